"""Sparse LDLᵀ of a symmetric indefinite matrix in 4×4 bus blocks, on the grid's fixed pattern.

Buses are eliminated in their order, and pivoting stays within each diagonal block P. Bunch and Parlett's rule finds
row operations T with bounded entries such that D = T·P·Tᵀ has only 1×1 and 2×2 pivots, whose signs give the inertia.
Each block B to the right of P becomes X = D⁻¹·T·B. Going through T and D, and never through P⁻¹ itself, keeps a stiff
limit at one bus from drowning everything else there in round-off.

A block is stored by rows as 16 numbers, which is one SIMD value.
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.network.grid import Grid
from workbench.support.compiled import add_block_product, add_scaled, inlined, kernel, load, store, variable, zero
from workbench.support.matrices import Compressed

_BUNCH_PARLETT = (1 + np.sqrt(17)) / 8  # the threshold for a 1×1 pivot that minimizes the bound on growth


class Triangle(NamedTuple):
    """The upper triangle of the factors' pattern in compressed rows, each of which begins on the diagonal."""

    start: np.ndarray
    column: np.ndarray
    position: np.ndarray  # of each entry of Y, or of its mirror image

    @classmethod
    def of(cls, grid: Grid) -> "Triangle":
        row = np.repeat(np.arange(len(grid.shunt)), np.diff(grid.lu_start))
        upper = grid.lu_column >= row
        index = (np.cumsum(upper) - 1).astype(np.uint32)
        position = np.where(upper, index, index[grid.lu_mirror])[grid.lu_position]
        return cls(np.append(index[grid.lu_diagonal], index[-1] + 1), grid.lu_column[upper], position)


@inlined
def _eliminate(work: np.ndarray, row: int, pivot: int, multiple: float) -> None:
    for c in range(8):
        work[row, c] -= multiple * work[pivot, c]


@inlined
def _pivot(block: np.ndarray, inverse: np.ndarray, work: np.ndarray) -> int:
    """Overwrite P with Tᵀ, and fill `inverse` with D⁻¹. Returns the number of negative eigenvalues."""
    for r in range(4):
        for c in range(4):
            work[r, c], work[r, 4 + c], inverse[4 * r + c] = block[4 * min(r, c) + max(r, c)], r == c, 0.0
    remaining, negative = 0b1111, 0
    while remaining:
        diagonal = off_diagonal = -1.0
        single = p = q = 0
        for r in range(4):
            if remaining >> r & 1:
                if not abs(work[r, r]) <= diagonal:
                    diagonal, single = abs(work[r, r]), r
                for c in range(r):
                    if remaining >> c & 1 and abs(work[r, c]) > off_diagonal:
                        off_diagonal, p, q = abs(work[r, c]), c, r
        if diagonal < _BUNCH_PARLETT * off_diagonal:  # a 2×2 pivot, with one eigenvalue of each sign
            scale = 1 / (work[p, p] * work[q, q] - work[q, p] * work[q, p])
            a, b, d = work[q, q] * scale, -work[q, p] * scale, work[p, p] * scale
            negative += 1
        else:
            p = q = single
            a, b, d = 1 / work[p, p], 0.0, 0.0
            negative += a < 0
        inverse[4 * p + q] = inverse[4 * q + p] = b
        inverse[5 * q] = d
        inverse[5 * p] = a
        remaining &= ~(1 << p | 1 << q)
        for r in range(4):
            if remaining >> r & 1:
                left, right = work[r, p], work[r, q]
                _eliminate(work, r, p, left * a + right * b)
                _eliminate(work, r, q, left * b + right * d)
    for r in range(4):
        for c in range(4):
            block[4 * c + r] = work[r, 4 + c]
    return negative


@kernel
def factor(pattern: Triangle, blocks: np.ndarray, inverses: np.ndarray) -> int:
    """Overwrite the matrix with its factors, Tᵀ on the diagonal and X beside it. Returns its negative eigenvalues.

    If a pivot is singular, `inverses` is not finite.
    """
    start, column = pattern.start, pattern.column
    work, unscaled = np.empty((4, 8)), np.empty(inverses.shape)
    negative = 0
    for k in range(len(inverses)):
        first, last = np.int64(start[k]) + 1, np.int64(start[k + 1])
        negative += _pivot(blocks[first - 1], inverses[k], work)
        for p in range(first, last):
            turned = add_block_product(zero(), load(blocks, first - 1), load(blocks, p))
            store(unscaled, p - first, add_scaled(zero(), -1.0, turned))
            store(blocks, p, add_block_product(zero(), load(inverses, k), turned))
        for p in range(first, last):
            left, target = load(unscaled, p - first), np.uint64(start[column[p]])
            for q in range(np.uint64(p), np.uint64(last)):
                while column[target] != column[q]:
                    target += np.uint64(1)
                store(blocks, target, add_block_product(load(blocks, target), left, load(blocks, q)))
    return negative


Four = tuple[float, float, float, float]


@inlined
def _times(blocks: np.ndarray, p: int, x: Four) -> Four:
    a, b, c, d = x
    return (
        blocks[p, 0] * a + blocks[p, 1] * b + blocks[p, 2] * c + blocks[p, 3] * d,
        blocks[p, 4] * a + blocks[p, 5] * b + blocks[p, 6] * c + blocks[p, 7] * d,
        blocks[p, 8] * a + blocks[p, 9] * b + blocks[p, 10] * c + blocks[p, 11] * d,
        blocks[p, 12] * a + blocks[p, 13] * b + blocks[p, 14] * c + blocks[p, 15] * d,
    )


@inlined
def _transposed_times(blocks: np.ndarray, p: int, x: Four, c: int) -> float:
    return blocks[p, c] * x[0] + blocks[p, 4 + c] * x[1] + blocks[p, 8 + c] * x[2] + blocks[p, 12 + c] * x[3]


@kernel
def solve(pattern: Triangle, blocks: np.ndarray, inverses: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Solve in place. `first` has the first two unknowns of each bus, and `second` the other two."""
    start, column = pattern.start, pattern.column
    x = np.empty((len(inverses), 4))
    for k in range(len(x)):
        x[k, 0], x[k, 1], x[k, 2], x[k, 3] = first[2 * k], first[2 * k + 1], second[2 * k], second[2 * k + 1]
    for k in range(len(x)):
        given, diagonal = (x[k, 0], x[k, 1], x[k, 2], x[k, 3]), start[k]
        for c in range(4):
            x[k, c] = _transposed_times(blocks, diagonal, given, c)
        turned = (x[k, 0], x[k, 1], x[k, 2], x[k, 3])
        for p in range(np.uint32(diagonal + 1), start[k + 1]):
            for c in range(4):
                x[column[p], c] -= _transposed_times(blocks, p, turned, c)
    for k in range(len(x) - 1, -1, -1):
        a, b, e, d = _times(inverses, k, (x[k, 0], x[k, 1], x[k, 2], x[k, 3]))
        for p in range(np.uint32(start[k] + 1), start[k + 1]):
            j = column[p]
            known = _times(blocks, p, (x[j, 0], x[j, 1], x[j, 2], x[j, 3]))
            a, b, e, d = a - known[0], b - known[1], e - known[2], d - known[3]
        x[k, 0], x[k, 1], x[k, 2], x[k, 3] = _times(blocks, start[k], (a, b, e, d))
        first[2 * k], first[2 * k + 1], second[2 * k], second[2 * k + 1] = x[k, 0], x[k, 1], x[k, 2], x[k, 3]


@inlined
def _add_row(total: Any, blocks: np.ndarray, p: int, first: int, stride: int, sign: float, x: tuple[Any, ...]) -> Any:
    """`total` plus `sign` times a row (stride 1) or a column (stride 4) of a block, applied to four lane values."""
    total = add_scaled(add_scaled(total, sign * blocks[p, first], x[0]), sign * blocks[p, first + stride], x[1])
    total = add_scaled(total, sign * blocks[p, first + 2 * stride], x[2])
    return add_scaled(total, sign * blocks[p, first + 3 * stride], x[3])


@inlined
def _bus(x: np.ndarray, k: int) -> tuple[Any, ...]:
    return load(x, 4 * k), load(x, 4 * k + 1), load(x, 4 * k + 2), load(x, 4 * k + 3)


@kernel
def solve_block(pattern: Triangle, blocks: np.ndarray, inverses: np.ndarray, x: np.ndarray) -> None:
    """Solve in place, for x of shape (4·buses, LANES)."""
    start, column = pattern.start, pattern.column
    for k in range(len(inverses)):
        given = _bus(x, k)
        for c in range(4):
            store(x, 4 * k + c, _add_row(zero(), blocks, start[k], c, 4, 1.0, given))
        turned = _bus(x, k)
        for p in range(np.uint32(start[k] + 1), start[k + 1]):
            for c in range(4):
                store(x, 4 * column[p] + c, _add_row(load(x, 4 * column[p] + c), blocks, p, c, 4, -1.0, turned))
    for k in range(len(inverses) - 1, -1, -1):
        turned = _bus(x, k)
        for r in range(4):
            total = _add_row(zero(), inverses, k, 4 * r, 1, 1.0, turned)
            for p in range(np.uint32(start[k] + 1), start[k + 1]):
                total = _add_row(total, blocks, p, 4 * r, 1, -1.0, _bus(x, column[p]))
            store(x, 4 * k + r, total)
        solved = _bus(x, k)
        for r in range(4):
            store(x, 4 * k + r, _add_row(zero(), blocks, start[k], 4 * r, 1, 1.0, solved))


@kernel
def _reached(pattern: Triangle, vectors: Compressed, buses: int) -> tuple[np.ndarray, np.ndarray]:
    """For each bus in turn, the vectors whose forward sweep reaches it: those with an entry below it in the tree."""
    start, members = np.zeros(buses + 2, np.int64), np.zeros(0, np.int64)
    for is_filling in (False, True):
        seen_by = np.full(buses, -1)
        for r in range(len(vectors.start) - 1):
            for p in range(vectors.start[r], vectors.start[r + 1]):
                k = variable(vectors.column[p] >> 2)
                while seen_by[k] != r:
                    seen_by[k] = r
                    if is_filling:
                        members[start[k + 1]] = r
                    start[k + 2 - is_filling] += 1
                    if pattern.start[k] + 1 < pattern.start[k + 1]:
                        k = variable(pattern.column[pattern.start[k] + 1])
        if not is_filling:
            for bus in range(buses):
                start[bus + 2] += start[bus + 1]
            members = np.empty(start[-1], np.int64)
    return start, members


@kernel
def products(pattern: Triangle, blocks: np.ndarray, inverses: np.ndarray, vectors: Compressed) -> np.ndarray:
    """The lower triangle of V·K⁻¹·Vᵀ for sparse rows V, by forward sweeps over only the buses that each one reaches."""
    count, (start, members) = len(vectors.start) - 1, _reached(pattern, vectors, len(inverses))
    x, out, place = np.zeros((len(members), 4)), np.zeros((count, count)), np.empty(count, np.int64)
    for r in range(count):
        for p in range(vectors.start[r], vectors.start[r + 1]):
            q = start[vectors.column[p] >> 2]
            while members[q] != r:
                q += 1
            x[q, vectors.column[p] & 3] += vectors.value[p]
    for k in range(len(inverses)):
        first, last = start[k], start[k + 1]
        for q in range(first, last):
            given = (x[q, 0], x[q, 1], x[q, 2], x[q, 3])
            for c in range(4):
                x[q, c] = _transposed_times(blocks, pattern.start[k], given, c)
            a, b, e, d = _times(inverses, k, (x[q, 0], x[q, 1], x[q, 2], x[q, 3]))
            for other in range(first, q + 1):
                out[members[q], members[other]] += a * x[other, 0] + b * x[other, 1] + e * x[other, 2] + d * x[other, 3]
        for p in range(np.int64(pattern.start[k]) + 1, np.int64(pattern.start[k + 1]) * (first < last)):
            for q in range(start[pattern.column[p]], start[pattern.column[p] + 1]):
                place[members[q]] = q
            for q in range(first, last):
                turned, target = (x[q, 0], x[q, 1], x[q, 2], x[q, 3]), place[members[q]]
                for c in range(4):
                    x[target, c] -= _transposed_times(blocks, p, turned, c)
    return out
