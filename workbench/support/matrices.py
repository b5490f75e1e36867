"""Sparse matrices, for SciPy and for kernels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.support.compiled import add_scaled, kernel, load, store, zero


class Compressed(NamedTuple):
    """A sparse matrix by rows, for kernels."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Compressed":
        return cls(matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data)

    def combined(self, function: np.ndarray, row: np.ndarray, weight: np.ndarray, count: int) -> "Compressed":
        """`count` sums of weighted rows, in a twentieth of the time of a SciPy product. `function` is sorted."""
        lengths = self.start[row + 1] - self.start[row]
        ends = np.cumsum(lengths)
        entry = np.arange(lengths.sum()) + np.repeat(self.start[row] + lengths - ends, lengths)
        start = np.append(0, ends)[np.searchsorted(function, np.arange(count + 1))]
        return Compressed(start.astype(np.int32), self.column[entry], self.value[entry] * np.repeat(weight, lengths))


def scattered(
    values: np.ndarray | float, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """The matrix with these values at these places. Values at the same place add up."""
    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape=shape)


def scale_rows(matrix: sparse.csr_array, scale: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


@kernel
def multiply_block(matrix: Compressed, block: np.ndarray, out: np.ndarray) -> None:
    """out = matrix·block, for arrays with LANES columns."""
    start, column, value = matrix
    for i in range(len(out)):
        total = zero()
        for p in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total = add_scaled(total, value[p], load(block, np.uint32(column[p])))
        store(out, i, total)


@kernel
def add_row_values(matrix: Compressed, rows: np.ndarray, vector: np.ndarray, values: np.ndarray) -> None:
    """values += matrix[rows] @ vector."""
    start, column, weight = matrix
    for k in range(len(rows)):
        for p in range(np.uint32(start[rows[k]]), np.uint32(start[rows[k] + 1])):
            values[k] += weight[p] * vector[np.uint32(column[p])]


@kernel
def multiply(matrix: Compressed, vector: np.ndarray, out: np.ndarray) -> None:
    """out = matrix·vector, for as many of the first rows as `out` has."""
    start, column, value = matrix
    for i in range(len(out)):
        total = 0.0
        for p in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total += value[p] * vector[np.uint32(column[p])]
        out[i] = total


@kernel
def add_transposed(matrix: Compressed, weights: np.ndarray, out: np.ndarray) -> None:
    """out += matrixᵀ·weights. A row without weight costs nothing."""
    start, column, value = matrix
    for i in range(len(weights)):
        if weights[i] != 0.0:
            for p in range(np.uint32(start[i]), np.uint32(start[i + 1])):
                out[np.uint32(column[p])] += weights[i] * value[p]
