"""Predict the power flows of `LANES` outages at once, on the intact grid's factors.

At the intact solution an outage changes M by E·Δ·Eᵀ, where E picks the four unknowns at the branch's ends. By
Woodbury's identity, with U = M⁻¹E and y = M⁻¹r, the step for a mismatch r is

    y − U·(I + Δ·EᵀU)⁻¹·Δ·Eᵀy.

Repeating it with these fixed matrices converges linearly, but each pass serves all lanes. The result is only a start:
Newton's method tests it against the exact equations, and takes over where it falls short.
"""

from typing import NamedTuple

import numpy as np

from workbench.network import block_lu
from workbench.network.equations import (
    end_gradient,
    end_terms,
    new_workspace,
    update_injections,
    update_jacobian,
)
from workbench.network.grid import Grid
from workbench.support.compiled import LANES, add_product, add_scaled, inlined, kernel, load, splat, store, zero

_MOST_PASSES = 14  # at the slowest rate, that takes a mismatch down by seven digits
_SLOWEST_RATE = 0.3  # of the mismatch from pass to pass; a slower lane is left to Newton


class Block(NamedTuple):
    """The intact solution and its factors, and arrays with a row per unknown and a column per lane."""

    held: np.ndarray
    state: np.ndarray
    injection: np.ndarray
    voltage: np.ndarray
    factors: np.ndarray
    change: np.ndarray  # of the state
    voltages: np.ndarray  # real and imaginary parts
    step: np.ndarray
    columns: np.ndarray  # U, one array for each of its four columns


@kernel
def new_block(grid: Grid, held: np.ndarray, state: np.ndarray) -> Block:
    work, shape = new_workspace(grid), (state.size, LANES)
    update_injections(grid, state, work)
    update_jacobian(grid, state, work)
    block_lu.factor(grid, work.jacobian, held, work.factors)
    change, voltages, step, columns = np.empty(shape), np.empty(shape), np.empty(shape), np.empty((4, *shape))
    return Block(held, state, work.injection, work.voltage, work.factors, change, voltages, step, columns)


@inlined
def _unknown(ends: np.ndarray, branch: int, k: int) -> int:
    return 2 * ends[branch, k >> 1] + (k & 1)


@kernel
def _coupling(grid: Grid, held: np.ndarray, block: Block, branch: int, lane: int) -> np.ndarray:
    """(I + Δ·EᵀU)⁻¹·Δ, by Gauss–Jordan elimination with row pivoting."""
    table = np.zeros((4, 8))
    for e in range(2):
        i, j = grid.ends[branch, e], grid.ends[branch, 1 - e]
        own, mutual = end_terms(
            grid.stamp[branch, e, e], grid.stamp[branch, e, 1 - e], block.voltage[i], block.voltage[j], 1.0
        )
        gradient = end_gradient(own, mutual, block.state[i, 1], block.state[j, 1])
        for k in range(4):
            table[2 * e, 4 + (k ^ (2 * e))] = 0.0 if held[i, 0] else -gradient[k].real
            table[2 * e + 1, 4 + (k ^ (2 * e))] = 0.0 if held[i, 1] else -gradient[k].imag
    for r in range(4):
        table[r, r] = 1.0
        for c in range(4):
            for k in range(4):
                table[r, c] += table[r, 4 + k] * block.columns[c, _unknown(grid.ends, branch, k), lane]
    for c in range(4):
        best = c
        for r in range(c, 4):
            best = r if abs(table[r, c]) > abs(table[best, c]) else best
        pivot = table[best, c]
        for k in range(8):
            table[best, k], table[c, k] = table[c, k], table[best, k] / pivot
        for r in range(4):
            factor = 0.0 if r == c else table[r, c]
            for k in range(8):
                table[r, k] -= factor * table[c, k]
    return table[:, 4:]


@kernel
def _update_voltages(block: Block) -> None:
    """Turn and scale the intact voltages. Taylor series give the sine and cosine of the small changes in angle."""
    state, voltage, change, voltages = block.state, block.voltage, block.change, block.voltages
    for i in range(len(state)):
        angle = load(change, 2 * i)
        square, cosine, sine = add_product(zero(), angle, angle), splat(1.0), splat(1.0)
        for n in (10.0, 8.0, 6.0, 4.0, 2.0):
            cosine = add_scaled(splat(1.0), -1 / (n * (n - 1)), add_product(zero(), square, cosine))
            sine = add_scaled(splat(1.0), -1 / (n * (n + 1)), add_product(zero(), square, sine))
        size = add_scaled(splat(1.0), 1 / state[i, 1], load(change, 2 * i + 1))
        cosine, sine = add_product(zero(), size, cosine), add_product(zero(), size, add_product(zero(), angle, sine))
        store(voltages, 2 * i, add_scaled(add_scaled(zero(), voltage[i].real, cosine), -voltage[i].imag, sine))
        store(voltages, 2 * i + 1, add_scaled(add_scaled(zero(), voltage[i].imag, cosine), voltage[i].real, sine))


@kernel
def _intact_mismatches(grid: Grid, held: np.ndarray, injection: np.ndarray, block: Block) -> None:
    start, column, admittance, current_load = grid.start, grid.column, grid.admittance, grid.current_load
    state, change, voltages, step = block.state, block.change, block.voltages, block.step
    for i in range(len(state)):
        real, imaginary = zero(), zero()  # of minus the current
        for p in range(start[i], start[i + 1]):
            a, b, y = load(voltages, 2 * column[p]), load(voltages, 2 * column[p] + 1), admittance[p]
            real = add_scaled(add_scaled(real, -y.real, a), y.imag, b)
            imaginary = add_scaled(add_scaled(imaginary, -y.real, b), -y.imag, a)
        a, b = load(voltages, 2 * i), load(voltages, 2 * i + 1)
        vm = add_scaled(splat(state[i, 1]), 1.0, load(change, 2 * i + 1))
        active = add_scaled(splat(injection[i].real), -current_load[i].real, vm)
        reactive = add_scaled(splat(injection[i].imag), -current_load[i].imag, vm)
        active = add_product(add_product(active, a, real), b, imaginary)
        reactive = add_scaled(add_product(reactive, b, real), -1.0, add_product(zero(), a, imaginary))
        store(step, 2 * i, zero() if held[i, 0] else active)
        store(step, 2 * i + 1, zero() if held[i, 1] else reactive)


@kernel
def _outage_mismatches(grid: Grid, held: np.ndarray, block: Block, branches: np.ndarray) -> np.ndarray:
    """Give back what each lane's branch would carry. Returns the 2-norm of each lane's mismatch."""
    voltages, step = block.voltages, block.step
    for lane, branch in enumerate(branches):
        for e in range(2):
            i, j = grid.ends[branch, e], grid.ends[branch, 1 - e]
            near = complex(voltages[2 * i, lane], voltages[2 * i + 1, lane])
            far = complex(voltages[2 * j, lane], voltages[2 * j + 1, lane])
            own, mutual = end_terms(grid.stamp[branch, e, e], grid.stamp[branch, e, 1 - e], near, far, 1.0)
            step[2 * i, lane] += 0.0 if held[i, 0] else (own + mutual).real
            step[2 * i + 1, lane] += 0.0 if held[i, 1] else (own + mutual).imag
    squares, norms = zero(), np.empty((1, LANES))
    for k in range(len(step)):
        squares = add_product(squares, load(step, k), load(step, k))
    store(norms, 0, squares)
    return np.sqrt(norms[0])


@kernel
def predict(grid: Grid, branches: np.ndarray, tol: float, block: Block) -> np.ndarray:
    """Fill a lane of `block.change` for the loss of each of these branches. Returns whether each is of use."""
    lanes, held, change, step = len(branches), block.held, block.change, block.step
    block.columns[:] = change[:] = 0.0
    for k in range(4):
        for lane in range(lanes):
            block.columns[k, _unknown(grid.ends, branches[lane], k), lane] = 1.0
        block_lu.solve_block(grid, block.factors, block.columns[k], False)
    couplings = [_coupling(grid, held, block, branches[lane], lane) for lane in range(lanes)]

    previous, weights = np.full(LANES, np.inf), np.zeros((4, LANES))
    useful = np.zeros(lanes, np.bool_)
    for count in range(_MOST_PASSES + 1):
        _update_voltages(block)
        _intact_mismatches(grid, held, block.injection, block)
        norms, gaining = _outage_mismatches(grid, held, block, branches), 0
        for lane in range(lanes):
            useful[lane] = norms[lane] < 1e-2
            gaining += norms[lane] > tol and (count < 2 or norms[lane] < _SLOWEST_RATE * previous[lane])
        if gaining < 2 or count == _MOST_PASSES:  # a pass costs as much as finishing one lane by Newton
            break
        previous = norms
        block_lu.solve_block(grid, block.factors, step, False)
        weights[:] = 0.0
        for lane in range(lanes):
            for r in range(4):
                for k in range(4):
                    weights[r, lane] -= couplings[lane][r, k] * step[_unknown(grid.ends, branches[lane], k), lane]
        u0, u1, u2, u3 = block.columns[0], block.columns[1], block.columns[2], block.columns[3]
        for k in range(len(step)):
            total = add_scaled(load(change, k), 1.0, load(step, k))
            total = add_product(add_product(total, load(weights, 0), load(u0, k)), load(weights, 1), load(u1, k))
            total = add_product(add_product(total, load(weights, 2), load(u2, k)), load(weights, 3), load(u3, k))
            store(change, k, total)
    return useful
