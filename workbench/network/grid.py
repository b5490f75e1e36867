"""The arrays that compiled kernels read: admittances, and the fixed pattern of the Jacobian's LU factors.

Buses are numbered in elimination order. The power-flow Jacobian has one 2×2 block for each entry of the bus
admittance matrix Y, and an outage changes values only, so one ordering and one pattern serve every scenario.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


class Grid(NamedTuple):
    start: np.ndarray  # Y in compressed rows
    column: np.ndarray
    diagonal: np.ndarray
    admittance: np.ndarray
    strength: np.ndarray  # Σ_j |Y_ij|, which sets the round-off floor of bus i's mismatch
    lu_start: np.ndarray  # the pattern of L + U in compressed rows
    lu_column: np.ndarray
    lu_diagonal: np.ndarray
    lu_mirror: np.ndarray  # position of (j, i), given that of (i, j)
    lu_position: np.ndarray  # position in L + U of each entry of Y
    ends: np.ndarray  # (branches, 2): from bus, to bus
    stamp: np.ndarray  # (branches, 2, 2): each branch's admittance matrix
    stamp_position: np.ndarray  # (branches, 2, 2): where it lands in Y
    shunt: np.ndarray  # bus shunts and constant-impedance loads, as admittances
    current_load: np.ndarray  # constant-current loads at 1 p.u.

    @property
    def sweep_seconds(self) -> float:
        """Roughly the time of one pass over the factors; used to decide whether threads pay."""
        return 5e-9 * len(self.lu_column)


class Outages(NamedTuple):
    """Scenarios packed for kernels: the branches of each, and the share of their admittance that they lose."""

    start: np.ndarray
    branch: np.ndarray
    severity: np.ndarray


def adjacency(buses: int, ends: np.ndarray) -> sparse.csr_array:
    """Symmetric, with the number of branches between each two buses."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(buses, buses))
    return links + links.T


def elimination_rank(buses: int, ends: np.ndarray) -> np.ndarray:
    """Each bus's place in a minimum-degree order, from SuperLU on a matrix with the grid's pattern."""
    links = adjacency(buses, ends)
    dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1.0) - links)
    return splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).perm_c.astype(int)


def _filled_keys(buses: int, ends: np.ndarray) -> np.ndarray:
    """Sorted keys i·buses + j of L + U. Eliminating a bus hands its later neighbours to the first of them."""
    later: list[set[int]] = [set() for _ in range(buses)]
    for low, high in np.sort(ends, axis=1).tolist():
        if low != high:
            later[low].add(high)
    for neighbours in later:
        if neighbours:
            parent = min(neighbours)
            later[parent] |= neighbours - {parent}
    row = np.repeat(np.arange(buses), [len(neighbours) for neighbours in later])
    column = np.array([bus for neighbours in later for bus in neighbours], dtype=int)
    return np.sort(np.concatenate([row * buses + column, column * buses + row, np.arange(buses) * (buses + 1)]))


def build_grid(ends: np.ndarray, stamp: np.ndarray, shunt: np.ndarray, current_load: np.ndarray) -> Grid:
    buses = len(shunt)
    stamp_keys = ends[:, :, None] * buses + ends[:, None, :]
    diagonal_keys = np.arange(buses) * (buses + 1)
    row_keys = np.arange(buses + 1) * buses
    keys = np.union1d(stamp_keys, diagonal_keys)
    filled = _filled_keys(buses, ends)

    def find(among: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return np.searchsorted(among, wanted).astype(np.uint32)  # unsigned: kernels skip the negative-index test

    diagonal, stamp_position = find(keys, diagonal_keys), find(keys, stamp_keys)
    admittance = np.zeros(len(keys), dtype=complex)
    admittance[diagonal] = shunt
    np.add.at(admittance, stamp_position, stamp)
    return Grid(
        start=find(keys, row_keys),
        column=(keys % buses).astype(np.uint32),
        diagonal=diagonal,
        admittance=admittance,
        strength=np.bincount(keys // buses, np.abs(admittance), buses),
        lu_start=find(filled, row_keys),
        lu_column=(filled % buses).astype(np.uint32),
        lu_diagonal=find(filled, diagonal_keys),
        lu_mirror=find(filled, filled % buses * buses + filled // buses),
        lu_position=find(filled, keys),
        ends=np.ascontiguousarray(ends, dtype=np.uint32),
        stamp=np.ascontiguousarray(stamp),
        stamp_position=np.ascontiguousarray(stamp_position),
        shunt=shunt,
        current_load=current_load,
    )
