"""Newton–Raphson on the block matrix M of `block_lu`.

`setpoints[i]` holds bus i's net (P, Q), or its va or vm where `held[i]` says so. Held values are equations like the
others, so from a solved neighbouring point the first step is exactly the linear prediction.
"""

from typing import NamedTuple

import numpy as np

from workbench.network import block_lu
from workbench.network.equations import Workspace, new_workspace, update_injections, update_jacobian
from workbench.network.grid import Grid
from workbench.support.compiled import inlined, kernel

ITERATION_LIMITS = {"newton": 20, "fast-decoupled": 200}  # Newton's takes under ten where it converges at all
ROUND_OFF = 8 * np.finfo(float).eps  # of a mismatch, relative to the bus's strength
_LARGEST_VM_STEP = 0.3  # p.u.; a longer one tends to jump to a low-voltage root
_LAZY_STEPS = 4  # on old factors; about the price of two steps with new ones
COLLAPSED_VM = 0.05  # p.u.; the polar equations are singular at zero


class Convergence(NamedTuple):
    converged: bool
    iterations: int
    mismatch: float


@kernel
def mismatches(
    grid: Grid, held: np.ndarray, setpoints: np.ndarray, state: np.ndarray, tol: float, work: Workspace, out: np.ndarray
) -> tuple[float, bool]:
    """Fill `out` with set-point minus value. Returns the largest, and whether round-off explains all above `tol`."""
    update_injections(grid, state, work)
    largest, at_floor = 0.0, True
    for i in range(len(state)):
        out[i, 0] = setpoints[i, 0] - (state[i, 0] if held[i, 0] else work.injection[i].real)
        out[i, 1] = setpoints[i, 1] - (state[i, 1] if held[i, 1] else work.injection[i].imag)
        if not (abs(out[i, 0]) + abs(out[i, 1]) < np.inf and state[i, 1] > COLLAPSED_VM):
            return np.inf, False
        size = max(abs(out[i, 0]), abs(out[i, 1]))
        largest = max(largest, size)
        if size > tol and size > ROUND_OFF * grid.strength[i] * (1 + abs(state[i, 0])):
            at_floor = False
    return largest, at_floor


@inlined
def limited_length(step: np.ndarray) -> float:
    longest = _LARGEST_VM_STEP
    for i in range(len(step)):
        longest = max(longest, abs(step[i, 1]))
    return _LARGEST_VM_STEP / longest if longest > _LARGEST_VM_STEP else 1.0


@kernel
def newton(
    grid: Grid,
    held: np.ndarray,
    setpoints: np.ndarray,
    state: np.ndarray,
    tol: float,
    limit: int,
    work: Workspace,
    lazy: bool,
) -> Convergence:
    """Solve in place. A `tol` under the round-off floor is met when the mismatch stops falling at that floor.

    With `lazy`, the factors are kept while a few more steps at the present rate will do; a step costs a third as much.
    """
    step = np.empty_like(state)
    previous, rises = np.inf, 0
    for iteration in range(limit + 1):
        largest, at_floor = mismatches(grid, held, setpoints, state, tol, work, step)
        if largest <= tol or (at_floor and largest > 0.5 * previous):
            return Convergence(True, iteration, largest)
        rises += largest > previous
        if iteration == limit or largest == np.inf or rises > 3:
            break
        if not lazy or iteration == 0 or largest * (2 * largest / previous) ** _LAZY_STEPS > tol:
            update_jacobian(grid, state, work)
            block_lu.factor(grid, work.jacobian, held, work.factors)
        block_lu.solve(grid, work.factors, step)
        length = limited_length(step)
        for i in range(len(state)):
            state[i, 0] += length * step[i, 0]
            state[i, 1] += length * step[i, 1]
        previous = largest
    return Convergence(False, iteration, largest)


def solve_intact(
    grid: Grid, held: np.ndarray, setpoints: np.ndarray, start: np.ndarray, tol: float, limit: int
) -> tuple[np.ndarray, Convergence]:
    state = np.array(start, order="C")
    return state, newton(grid, held, setpoints, state, float(tol), limit, new_workspace(grid), False)
