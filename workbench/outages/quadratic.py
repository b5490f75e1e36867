"""An interior-point method for a subproblem's small dense programs, once they have curvature:

    minimize  price·x + ½·dᵀ·H·d   subject to  excess + A·d ≤ 0,   0 ≤ x ≤ length.

Each segment x adds to the move d of one control, in its direction. A violation is a control too, whose segments are
its blocks. H is dense on a few controls and zero on the others. With C the compliance that the bounds leave each
control, a Newton step therefore solves a small system for those few moves and the rows' multipliers y:

    ⎡ H + 1/C            Aᵀ         ⎤
    ⎣    A     −A·C·Aᵀ − slack / y  ⎦      where the lower right has only the other controls.
"""

from typing import NamedTuple

import numpy as np

from workbench.outages.controls import Moves
from workbench.outages.simplex import Program
from workbench.support.compiled import kernel

_MOST_ITERATIONS = 50  # twenty are usual
_START = 0.01  # p.u.; the first distance from every bound, a typical move
_FRACTION = 0.995  # of the way to a bound
_USEFUL, _DUST = 1e-6, 1e-9  # p.u.; the error up to which a solution serves, and the moves that are none
_FURTHEST = 100.0  # p.u.; the length of an endless block


class Curved(NamedTuple):
    """A convex Hessian on these controls."""

    control: np.ndarray
    hessian: np.ndarray


def cheapest_curved_moves(program: Program, moves: Moves, curved: Curved, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """As `cheapest_moves`, to this duality `gap`, or as near to it as round-off allows."""
    excess, slopes, group, edges, prices = program
    others = np.setdiff1d(moves.control, curved.control)
    control = np.append(curved.control, others)
    place = np.zeros(slopes.shape[1], dtype=int)
    place[control] = np.arange(len(control))
    limit, block = np.indices(prices.shape).reshape(2, -1)
    segments = Moves(
        np.append(place[moves.control], len(control) + limit),
        np.append(moves.direction, np.ones(len(limit))),
        np.minimum(np.append(moves.length, np.diff(edges)[limit, block]), _FURTHEST),
        np.append(moves.price, prices[limit, block]),
    )
    by_control = np.vstack([slopes[:, control].T, -1.0 * (np.arange(len(prices))[:, None] == group)])

    # The iterates hold x, length − x and the rows' slacks as `primal`, and their multipliers as `dual`.
    count, scale, x = len(segments.price), float(prices.min()), np.minimum(segments.length / 2, _START)
    endless = count - prices.size + np.flatnonzero(block == prices.shape[1] - 1)
    np.maximum.at(x, endless[group], np.minimum(excess + _START, _FURTHEST / 2))
    primal = np.concatenate([x, segments.length - x, np.maximum(x[endless[group]] - excess, _START)])
    dual = max(_START * scale, float(np.abs(segments.price) @ x) / len(primal)) / primal
    dual[:count] += np.maximum(segments.price, 0.0)
    _minimize(excess, np.ascontiguousarray(by_control), segments, curved.hessian, gap, scale, primal, dual)
    x, room, slack = np.split(primal, [count, 2 * count])
    filled, multiplier = np.where(x < _DUST, 0.0, np.where(room < _DUST, segments.length, x)), dual[2 * count :]
    return filled[: len(moves.price)], multiplier * (slack < _USEFUL + multiplier / scale)


@kernel
def _factor(matrix: np.ndarray) -> None:
    """Into Uᵀ·D·U on the upper triangle, which holds D·U. A quasi-definite matrix needs no pivoting."""
    for k in range(len(matrix)):
        for i in range(k + 1, len(matrix)):
            ratio, pivot_row, row = matrix[k, i] / matrix[k, k], matrix[k, i:], matrix[i, i:]
            for j in range(len(row)):
                row[j] -= ratio * pivot_row[j]


@kernel
def _substitute(factors: np.ndarray, vector: np.ndarray) -> None:
    for k in range(len(vector)):
        ratio = vector[k] / factors[k, k]
        for i in range(k + 1, len(vector)):
            vector[i] -= ratio * factors[k, i]
    for k in range(len(vector) - 1, -1, -1):
        for i in range(k + 1, len(vector)):
            vector[k] -= factors[k, i] * vector[i]
        vector[k] /= factors[k, k]


@kernel
def _gradient(by_control: np.ndarray, hessian: np.ndarray, move: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """H·move + Aᵀ·y."""
    for c in range(len(out)):
        total = 0.0
        for i in range(len(y)):
            total += by_control[c, i] * y[i]
        for j in range(len(hessian) if c < len(hessian) else 0):
            total += hessian[c, j] * move[j]
        out[c] = total


@kernel
def _add_moves(by_control: np.ndarray, move: np.ndarray, first: int, out: np.ndarray) -> None:
    """out += A·move, over the controls from `first` on."""
    for c in range(first, len(move)):
        for i in range(len(out)):
            out[i] += by_control[c, i] * move[c]


@kernel
def _assemble(
    by_control: np.ndarray, hessian: np.ndarray, compliance: np.ndarray, softness: np.ndarray, matrix: np.ndarray
) -> None:
    curved, rows = len(hessian), len(softness)
    for c in range(curved):
        for j in range(curved + rows):
            matrix[c, j] = hessian[c, j] + (j == c) / compliance[c] if j < curved else by_control[c, j - curved]
    for i in range(rows):
        row = matrix[curved + i, curved + i :]
        for j in range(len(row)):
            row[j] = 0.0
        for c in range(curved, len(compliance)):
            weight, slopes = compliance[c] * by_control[c, i], by_control[c, i:]
            for j in range(len(row) if weight else 0):
                row[j] -= weight * slopes[j]
        row[0] = row[0] * (1 + 1e-14) - softness[i]


@kernel
def _minimize(
    excess: np.ndarray,
    by_control: np.ndarray,
    segments: Moves,
    hessian: np.ndarray,
    gap: float,
    scale: float,
    best_primal: np.ndarray,
    best_dual: np.ndarray,
) -> None:
    """Mehrotra's method, from the last two arrays. They receive the best iterate."""
    (control, direction, _, price), primal, dual = segments, best_primal.copy(), best_dual.copy()
    n, rows, curved, width = len(price), len(excess), len(hessian), len(by_control)
    move, gradient, compliance, free = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    give, force, stationarity, residual, softness = (
        np.empty(n),
        np.empty(n),
        np.empty(n),
        np.empty(rows),
        np.empty(rows),
    )
    target, change, dual_change = primal.copy(), primal.copy(), primal.copy()
    matrix, step, least = np.empty((curved + rows, curved + rows)), np.empty(curved + rows), np.inf
    for _ in range(_MOST_ITERATIONS):
        # 1. Measure the residuals and the gap.
        for c in range(width):
            move[c], compliance[c] = 0.0, 1e-30
        for k in range(n):
            move[control[k]] += direction[k] * primal[k]
            give[k] = 1 / (dual[k] / primal[k] + dual[n + k] / primal[n + k])
            compliance[control[k]] += give[k]
        _gradient(by_control, hessian, move, dual[2 * n :], gradient)
        for k in range(n):
            stationarity[k] = price[k] + direction[k] * gradient[control[k]] - dual[k] + dual[n + k]
        error = products = 0.0
        for i in range(rows):
            residual[i], softness[i] = excess[i] + primal[2 * n + i], primal[2 * n + i] / dual[2 * n + i]
        _add_moves(by_control, move, 0, residual)
        for i in range(rows):
            error += scale * abs(residual[i])
        for k in range(len(primal)):
            target[k], products = -primal[k] * dual[k], products + primal[k] * dual[k]
        if error + products < least:
            least = error + products
            for k in range(len(primal)):
                best_primal[k], best_dual[k] = primal[k], dual[k]
        if not error + products > gap:
            break

        # 2. Eliminate the segments and the moves without curvature. Solve for the predictor, and then the corrector.
        _assemble(by_control, hessian, compliance, softness, matrix)
        _factor(matrix)
        for is_corrector in range(2):
            for c in range(width):
                free[c] = 0.0
            for k in range(n):
                force[k] = target[k] / primal[k] - target[n + k] / primal[n + k] - stationarity[k]
                free[control[k]] -= direction[k] * give[k] * force[k]
            for c in range(curved):
                step[c] = -free[c] / compliance[c]
            for i in range(rows):
                step[curved + i] = -residual[i] - target[2 * n + i] / dual[2 * n + i]
            _add_moves(by_control, free, curved, step[curved:])
            _substitute(matrix, step)
            _gradient(by_control, hessian, step, step[curved:], gradient)
            for k in range(n):
                change[k] = give[k] * (force[k] - direction[k] * gradient[control[k]])
                change[n + k] = -change[k]
            for i in range(rows):
                change[2 * n + i] = (target[2 * n + i] - primal[2 * n + i] * step[curved + i]) / dual[2 * n + i]

            # 3. Go as far as keeps both positive. The predictor only sets the target of the corrector.
            fall, left = _FRACTION, 0.0
            for k in range(len(primal)):
                dual_change[k] = (target[k] - dual[k] * change[k]) / primal[k]
                fall = max(fall, -change[k] / primal[k], -dual_change[k] / dual[k])
            reach = _FRACTION / fall
            for k in range(len(primal)):
                left += (primal[k] + reach * change[k]) * (dual[k] + reach * dual_change[k])
            centre = max((left / products) ** 3 * products, gap / 10) / len(primal)
            for k in range(len(primal)):
                target[k] += centre - reach * change[k] * dual_change[k]
                primal[k] += is_corrector * reach * change[k]
                dual[k] += is_corrector * reach * dual_change[k]
