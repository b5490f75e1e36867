"""Sparse LU of the power-flow matrix in 2×2 bus blocks, on the grid's fixed pattern.

Each bus has two unknowns (va, vm) and two equations (P, Q). Where an unknown is *held* (va at a slack bus, vm at a
voltage-controlled bus), the equation "unknown = set-point" replaces the balance. The resulting matrix M is the
paper's g11 bordered by identity rows, and a change ds of the set-points moves the state by M⁻¹ ds.

L has a unit diagonal. The diagonal blocks of U are stored inverted, which pivots within each bus.
"""

import numpy as np

from workbench.network.grid import Grid
from workbench.support import two_by_two
from workbench.support.compiled import add_scaled, kernel, load, store, zero

_SMALLEST_PIVOT = 1e-8  # relative to its row: √eps balances the perturbation against the growth of round-off


@kernel
def factor(grid: Grid, jacobian: np.ndarray, held: np.ndarray, lu: np.ndarray) -> None:
    start, column, diagonal = grid.lu_start, grid.lu_column, grid.lu_diagonal
    position = np.empty(len(held), np.uint32)
    lu[:] = 0.0
    for i in range(len(held)):
        for p in range(start[i], start[i + 1]):
            position[column[p]] = p
        keep_p, keep_q = 0.0 if held[i, 0] else 1.0, 0.0 if held[i, 1] else 1.0
        for p in range(grid.start[i], grid.start[i + 1]):
            q = grid.lu_position[p]
            lu[q, 0], lu[q, 1] = keep_p * jacobian[p, 0], keep_p * jacobian[p, 1]
            lu[q, 2], lu[q, 3] = keep_q * jacobian[p, 2], keep_q * jacobian[p, 3]
        pivot = diagonal[i]
        lu[pivot, 0] += 1.0 - keep_p
        lu[pivot, 3] += 1.0 - keep_q

        for p in range(start[i], pivot):
            k = column[p]
            multiplier = two_by_two.product(two_by_two.load(lu, p), two_by_two.load(lu, diagonal[k]))
            store(lu, p, multiplier)
            for r in range(np.uint32(diagonal[k] + 1), start[k + 1]):
                t = position[column[r]]
                updated = two_by_two.less_product(two_by_two.load(lu, t), multiplier, two_by_two.load(lu, r))
                store(lu, t, updated)

        size_p = size_q = 0.0
        for p in range(pivot, start[i + 1]):
            size_p += abs(lu[p, 0]) + abs(lu[p, 1])
            size_q += abs(lu[p, 2]) + abs(lu[p, 3])
        a, b, c, d = lu[pivot, 0], lu[pivot, 1], lu[pivot, 2], lu[pivot, 3]
        # A series capacitor can cancel a pivot of a regular matrix. Nudging it keeps the pattern fixed.
        if abs(a * d - b * c) <= _SMALLEST_PIVOT * ((abs(a) + abs(b)) * size_q + (abs(c) + abs(d)) * size_p):
            a += _SMALLEST_PIVOT * size_p
            d += _SMALLEST_PIVOT * size_q
        inverse = 1.0 / (a * d - b * c)
        lu[pivot, 0], lu[pivot, 1], lu[pivot, 2], lu[pivot, 3] = d * inverse, -b * inverse, -c * inverse, a * inverse


@kernel
def has_positive_determinant(grid: Grid, lu: np.ndarray) -> bool:
    positive = True
    for q in grid.lu_diagonal:
        positive ^= lu[q, 0] * lu[q, 3] < lu[q, 1] * lu[q, 2]
    return positive


@kernel
def solve(grid: Grid, lu: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x, of shape (buses, 2), with M⁻¹x."""
    start, column, diagonal = grid.lu_start, grid.lu_column, grid.lu_diagonal
    for i in range(len(x)):
        upper, lower = x[i, 0], x[i, 1]
        for p in range(start[i], diagonal[i]):
            k = column[p]
            upper -= lu[p, 0] * x[k, 0] + lu[p, 1] * x[k, 1]
            lower -= lu[p, 2] * x[k, 0] + lu[p, 3] * x[k, 1]
        x[i, 0], x[i, 1] = upper, lower
    for i in range(len(x) - 1, -1, -1):
        upper, lower, q = x[i, 0], x[i, 1], diagonal[i]
        for p in range(np.uint32(q + 1), start[i + 1]):
            k = column[p]
            upper -= lu[p, 0] * x[k, 0] + lu[p, 1] * x[k, 1]
            lower -= lu[p, 2] * x[k, 0] + lu[p, 3] * x[k, 1]
        x[i, 0], x[i, 1] = lu[q, 0] * upper + lu[q, 1] * lower, lu[q, 2] * upper + lu[q, 3] * lower


@kernel
def solve_pair(grid: Grid, lu: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with M⁻¹x for two right-hand sides. Each bus has a 2×2 block of x, with a column for each."""
    start, column, diagonal = grid.lu_start, grid.lu_column, grid.lu_diagonal
    for i in range(len(x)):
        block = two_by_two.load(x, i)
        for p in range(start[i], diagonal[i]):
            block = two_by_two.less_product(block, two_by_two.load(lu, p), two_by_two.load(x, column[p]))
        store(x, i, block)
    for i in range(len(x) - 1, -1, -1):
        block = two_by_two.load(x, i)
        for p in range(np.uint32(diagonal[i] + 1), start[i + 1]):
            block = two_by_two.less_product(block, two_by_two.load(lu, p), two_by_two.load(x, column[p]))
        store(x, i, two_by_two.product(two_by_two.load(lu, diagonal[i]), block))


@kernel
def solve_transposed(grid: Grid, lu: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x, of shape (2·buses,), with M⁻ᵀx."""
    start, column, diagonal = grid.lu_start, grid.lu_column, grid.lu_diagonal
    for i in range(len(diagonal)):
        q = diagonal[i]
        upper = lu[q, 0] * x[2 * i] + lu[q, 2] * x[2 * i + 1]
        lower = lu[q, 1] * x[2 * i] + lu[q, 3] * x[2 * i + 1]
        x[2 * i], x[2 * i + 1] = upper, lower
        for p in range(np.uint32(q + 1), start[i + 1]):
            x[2 * column[p]] -= lu[p, 0] * upper + lu[p, 2] * lower
            x[2 * column[p] + 1] -= lu[p, 1] * upper + lu[p, 3] * lower
    for i in range(len(diagonal) - 1, -1, -1):
        upper, lower = x[2 * i], x[2 * i + 1]
        for p in range(start[i], diagonal[i]):
            x[2 * column[p]] -= lu[p, 0] * upper + lu[p, 2] * lower
            x[2 * column[p] + 1] -= lu[p, 1] * upper + lu[p, 3] * lower


@kernel
def solve_block(grid: Grid, lu: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    """Overwrite x, of shape (2·buses, LANES), with M⁻¹x or M⁻ᵀx."""
    start, column, diagonal, mirror = grid.lu_start, grid.lu_column, grid.lu_diagonal, grid.lu_mirror
    buses = len(diagonal)
    above, below = (2, 1) if transposed else (1, 2)
    for forward in (True, False):
        for step in range(buses):
            i = step if forward else buses - 1 - step
            first, last = (start[i], diagonal[i]) if forward else (np.uint32(diagonal[i] + 1), start[i + 1])
            upper, lower = load(x, 2 * i), load(x, 2 * i + 1)
            for p in range(first, last):
                q = mirror[p] if transposed else p
                left, right = load(x, 2 * column[p]), load(x, 2 * column[p] + 1)
                upper = add_scaled(add_scaled(upper, -lu[q, 0], left), -lu[q, above], right)
                lower = add_scaled(add_scaled(lower, -lu[q, below], left), -lu[q, 3], right)
            if forward == transposed:  # the sweep through U or Uᵀ
                q = diagonal[i]
                upper, lower = (
                    add_scaled(add_scaled(zero(), lu[q, 0], upper), lu[q, above], lower),
                    add_scaled(add_scaled(zero(), lu[q, below], upper), lu[q, 3], lower),
                )
            store(x, 2 * i, upper)
            store(x, 2 * i + 1, lower)
