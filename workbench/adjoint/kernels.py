"""Compiled adjoint and tangent solves for one scenario.

Set-points s move the state by M⁻¹ds, and each control adds to one set-point. So Z = ∂w/∂u is made of columns of
M⁻¹, and the reduced gradient of any c(w) is made of entries of M⁻ᵀ∇c. `places` lists those set-points, −1 for none.
State, set-points and M are all extended by the free taps and shifts; see `network/settings.py`.
"""

from typing import Any

import numpy as np

from workbench.network import block_lu
from workbench.network.equations import (
    Pattern,
    Workspace,
    output_offsets,
    update_injections,
    update_jacobian,
)
from workbench.network.grid import Grid
from workbench.network.settings import extend_factors, extended_curvature, extended_slopes, substitute_settings
from workbench.support.compiled import LANES, inlined, kernel
from workbench.support.matrices import Compressed, add_transposed, multiply_block

_flag: Any = np.bool_  # as `variable` is for integers


@kernel
def linearize(grid: Grid, held: np.ndarray, pattern: Pattern, state: np.ndarray, work: Workspace) -> Compressed:
    """Factor M at `state`, in the scenario that `work` holds. Returns ∂outputs/∂state."""
    update_injections(grid, state, work)
    update_jacobian(grid, state, work)
    block_lu.factor(grid, work.jacobian, held, work.factors)
    extend_factors(grid, held, state, work)
    return Compressed(pattern.start, pattern.column, extended_slopes(grid, pattern, state, work))


@inlined
def _extended_size(grid: Grid) -> int:
    return 2 * len(grid.shunt) + len(grid.settings.value)


@kernel
def solve(grid: Grid, factors: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with M⁻¹x."""
    substitute_settings(grid, factors, x.reshape(-1, 1), _flag(False))
    block_lu.solve(grid, factors, x[: 2 * len(grid.shunt)].reshape(-1, 2))


@kernel
def solve_transposed(grid: Grid, factors: np.ndarray, x: np.ndarray) -> None:
    block_lu.solve_transposed(grid, factors, x)
    substitute_settings(grid, factors, x.reshape(-1, 1), _flag(True))


@kernel
def _solve_block(grid: Grid, factors: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    if not transposed:
        substitute_settings(grid, factors, x, transposed)
    block_lu.solve_block(grid, factors, x, transposed)
    if transposed:
        substitute_settings(grid, factors, x, transposed)


@inlined
def _add_gradient(slopes: Compressed, output: int, weight: float, block: np.ndarray, lane: int) -> None:
    for p in range(slopes.start[output], slopes.start[output + 1]):
        block[slopes.column[p], lane] += weight * slopes.value[p]


@kernel
def add_gradients(
    grid: Grid,
    factors: np.ndarray,
    slopes: Compressed,
    seeds: Compressed,
    first: int,
    last: int,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to out[k] the reduced gradient of seeds[k]·outputs, for first ≤ k < last, by one adjoint solve each."""
    block = np.empty((_extended_size(grid), LANES))
    for head in range(first, last, LANES):
        lanes = min(LANES, last - head)
        block[:] = 0.0
        for lane in range(lanes):
            for p in range(seeds.start[head + lane], seeds.start[head + lane + 1]):
                _add_gradient(slopes, seeds.column[p], seeds.value[p], block, lane)
        _solve_block(grid, factors, block, _flag(True))
        for j in range(len(places)):
            if places[j] >= 0:
                for lane in range(lanes):
                    out[head + lane, j] += block[places[j], lane]


@kernel
def adjoint(grid: Grid, factors: np.ndarray, slopes: Compressed, weights: np.ndarray) -> np.ndarray:
    """The derivative of weights·outputs by every set-point."""
    gradient = np.zeros(_extended_size(grid))
    add_transposed(slopes, weights, gradient)
    solve_transposed(grid, factors, gradient)
    return gradient


@kernel
def lagrangian(
    grid: Grid,
    held: np.ndarray,
    pattern: Pattern,
    state: np.ndarray,
    slopes: Compressed,
    weights: np.ndarray,
    work: Workspace,
) -> tuple[np.ndarray, np.ndarray]:
    """The `adjoint` of weights·outputs, and the Hessian W by state with that as the bus balances' multiplier."""
    first_injection = output_offsets(grid)[2]
    sensitivity = adjoint(grid, work.factors, slopes, weights)
    total = weights.copy()
    for k in range(held.size):
        if not held[k >> 1, k & 1]:
            total[first_injection + k] -= sensitivity[k]
    return sensitivity, extended_curvature(grid, pattern, state, total, work)


@kernel
def add_reduction(
    grid: Grid, factors: np.ndarray, matrix: Compressed, places: np.ndarray, first: int, last: int, out: np.ndarray
) -> None:
    """Add rows first ≤ j < last of the lower triangle of ZᵀKZ to `out`. Only LANES columns of Z exist at a time."""
    columns = np.empty((_extended_size(grid), LANES))
    products = np.empty_like(columns)
    for head in range(first, last, LANES):
        lanes = min(LANES, last - head)
        columns[:] = 0.0
        for lane in range(lanes):
            if places[head + lane] >= 0:
                columns[places[head + lane], lane] = 1.0
        _solve_block(grid, factors, columns, _flag(False))
        multiply_block(matrix, columns, products)
        _solve_block(grid, factors, products, _flag(True))
        for i in range(head + lanes):
            if places[i] >= 0:
                for lane in range(max(0, i - head), lanes):
                    out[head + lane, i] += products[places[i], lane]


@kernel
def curvature_products(
    grid: Grid, factors: np.ndarray, matrix: Compressed, places: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """ZᵀKZ times each row of `steps`."""
    columns, out = np.empty((_extended_size(grid), LANES)), np.zeros_like(steps)
    products = np.empty_like(columns)
    for head in range(0, len(steps), LANES):
        lanes = min(LANES, len(steps) - head)
        columns[:] = 0.0
        for j in range(len(places)):
            for lane in range(lanes if places[j] >= 0 else 0):
                columns[places[j], lane] += steps[head + lane, j]
        _solve_block(grid, factors, columns, _flag(False))
        multiply_block(matrix, columns, products)
        _solve_block(grid, factors, products, _flag(True))
        for j in range(len(places)):
            for lane in range(lanes if places[j] >= 0 else 0):
                out[head + lane, j] = products[places[j], lane]
    return out
