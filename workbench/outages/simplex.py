"""A dual simplex method for small dense programs:  minimize cost·x  subject to  matrix·x ≤ limit,  0 ≤ x ≤ room.

A run solves thousands of these, with a few rows and hundreds of short segments. A general solver spends
milliseconds on taking one in, and holds the GIL meanwhile. Here one pivot fills or empties many segments at once.
"""

from typing import NamedTuple

import numpy as np

from workbench.outages.controls import Moves
from workbench.support.compiled import kernel

_FEASIBLE, _LEAST_PIVOT = 1e-10, 1e-9
_PIVOTS_PER_ROW = 60  # a few are usual; so many mean cycling


class Program(NamedTuple):
    """Rows excess + slopes·moves, by control. The worst of each `group` fills that group's blocks at their prices."""

    excess: np.ndarray
    slopes: np.ndarray
    group: np.ndarray
    edges: np.ndarray
    prices: np.ndarray


@kernel
def _entering(row: np.ndarray, reduced: np.ndarray, room: np.ndarray, side: np.ndarray, excess: float) -> int:
    """The variable at which the cheapest way to remove `excess` ends. Those before it change their `side`.

    `side` is 1 at the lower bound, −1 at the upper and 0 in the basis. `row` is what each removes as it rises.
    """
    candidates, ratio, count = np.empty(len(row), np.int64), np.empty(len(row)), 0
    for j in range(len(row)):
        if side[j] * row[j] > _LEAST_PIVOT:
            candidates[count], ratio[count] = j, (abs(reduced[j]) + 1e-12) / abs(row[j])
            count += 1
    while count:
        best = 0
        for k in range(count):
            best = k if ratio[k] < ratio[best] else best
        j, count = candidates[best], count - 1
        excess -= abs(row[j]) * room[j]
        if excess <= 0:
            return j
        side[j], candidates[best], ratio[best] = -side[j], candidates[count], ratio[count]
    return -1


@kernel
def dual_simplex(tableau: np.ndarray, cost: np.ndarray, room: np.ndarray, x: np.ndarray) -> bool:
    """`tableau` is [matrix, I, limit], and the rest have an entry for each column but the last. A negative cost needs a
    finite room. If it succeeds, `x` holds the solution, and `cost` the reduced costs: a slack's is its multiplier.
    """
    rows, count = len(tableau), len(cost)
    basis, side = np.empty(rows, np.int64), np.empty(count)
    for j in range(count):
        side[j] = -1.0 if cost[j] < 0 else 1.0
    for i in range(rows):
        basis[i], side[count - rows + i] = count - rows + i, 0.0
    row = np.empty(count)
    for _ in range(_PIVOTS_PER_ROW * (rows + 1)):
        for j in range(count):
            x[j] = room[j] if side[j] < 0 else 0.0
        leaving, worst, excess = -1, 0.0, 0.0
        for i in range(rows):
            value, length = tableau[i, count], 0.0
            for j in range(count):
                value -= tableau[i, j] * x[j] * (side[j] < 0)
            for j in range(count - rows, count):
                length += tableau[i, j] ** 2
            x[basis[i]] = value
            beyond = min(value, 0.0) + max(value - room[basis[i]], 0.0)
            if abs(beyond) > _FEASIBLE and beyond**2 / length > worst:  # the steepest edge
                leaving, worst, excess = i, beyond**2 / length, beyond
        if leaving < 0:
            return True

        heading = 1.0 if excess > 0 else -1.0
        for j in range(count):
            row[j] = heading * tableau[leaving, j]
        entering = _entering(row, cost, room, side, abs(excess))
        if entering < 0:
            return False
        side[basis[leaving]], side[entering], basis[leaving] = -heading, 0.0, entering
        pivot, reduced = tableau[leaving, entering], cost[entering]
        for j in range(count + 1):
            tableau[leaving, j] /= pivot
        for j in range(count):
            cost[j] -= reduced * tableau[leaving, j]
        for i in range(rows):
            factor = tableau[i, entering] * (i != leaving)
            for j in range(count + 1 if factor else 0):
                tableau[i, j] -= factor * tableau[leaving, j]
    return False


def cheapest_moves(program: Program, moves: Moves, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """How far each move goes, and each row's multiplier."""
    excess, slopes, group, edges, prices = program
    columns = slopes[:, moves.control] * moves.direction
    limit, block = np.indices(prices.shape).reshape(2, -1)
    slacks, count = np.eye(len(excess)), len(moves.price)
    tableau = np.column_stack([columns, -1.0 * (group[:, None] == limit), slacks, -excess])
    cost = np.concatenate([moves.price, prices[limit, block], np.zeros(len(excess))]) / unit
    room = np.concatenate([moves.length, np.diff(edges)[limit, block], np.full(len(excess), np.inf)])
    filled = np.zeros(len(room))
    if not dual_simplex(np.ascontiguousarray(tableau), cost, room, filled):
        return np.zeros(count), np.zeros(len(excess))
    return filled[:count], np.maximum(unit * cost[len(cost) - len(excess) :], 0.0)
