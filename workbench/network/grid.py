"""The arrays that compiled kernels read: admittances, and the fixed pattern of the Jacobian's LU factors.

Buses are numbered in elimination order. The power-flow Jacobian has one 2×2 block for each entry of the bus
admittance matrix Y, and an outage changes values only, so one ordering and one pattern serve every scenario.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from workbench.support.compiled import kernel
from workbench.support.matrices import scattered


class Settings(NamedTuple):
    """The taps and phase shifts that are variables, sorted by branch. A branch's tap comes before its shift."""

    branch: np.ndarray = np.zeros(0, dtype=np.int64)
    is_shift: np.ndarray = np.zeros(0, dtype=bool)
    partner: np.ndarray = np.zeros(0, dtype=np.int64)  # the branch's other setting, or itself
    from_shunt: np.ndarray = np.zeros(0, dtype=complex)  # the part of the stamp that lies before the transformer
    value: np.ndarray = np.zeros(0)  # a ratio or radians, as the stamps have it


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
    limits_current: np.ndarray  # by branch: whether its rating is one of current
    metered_ends: np.ndarray  # each 2·branch + end whose P and Q are outputs, sorted
    metered_buses: np.ndarray  # each bus whose va and vm² are
    settings: Settings

    def with_susceptance(self, added: np.ndarray) -> "Grid":
        """With this much more at each bus."""
        admittance = self.admittance.copy()
        admittance[self.diagonal] += 1j * added
        return self._replace(admittance=admittance, shunt=self.shunt + 1j * added)

    @property
    def sweep_seconds(self) -> float:
        """Roughly the time of one pass over the factors; used to decide whether threads pay."""
        return 5e-9 * len(self.lu_column)


class Outages(NamedTuple):
    """Scenarios packed for kernels. Each list of what is lost comes with the start of each scenario in it."""

    start: np.ndarray
    branch: np.ndarray
    generator_start: np.ndarray
    generator: np.ndarray
    cut_off_start: np.ndarray
    cut_off: np.ndarray  # buses
    held: np.ndarray
    is_corrected: np.ndarray
    holding_start: np.ndarray
    holding: np.ndarray  # buses
    action_start: np.ndarray
    action_kind: np.ndarray  # as `model.actions` numbers them
    action_element: np.ndarray
    action_amount: np.ndarray
    load_start: np.ndarray  # these three as in `LoadChanges`
    load_bus: np.ndarray
    load_added: np.ndarray
    output_start: np.ndarray  # and these as in `OutputChanges`
    output_unit: np.ndarray
    output_rule: np.ndarray


def adjacency(buses: int, ends: np.ndarray) -> sparse.csr_array:
    """Symmetric, with the number of branches between each two buses."""
    links = sparse.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(buses, buses))
    return links + links.T


def elimination_rank(buses: int, ends: np.ndarray) -> np.ndarray:
    """Each bus's place in a minimum-degree order, from SuperLU on a matrix with the grid's pattern."""
    links = adjacency(buses, ends)
    dominant = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1.0) - links)
    return splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).perm_c.astype(int)


@kernel
def _lower_pattern(start: np.ndarray, column: np.ndarray, out_row: np.ndarray, out_column: np.ndarray) -> int:
    """The entries of L below the diagonal, as many as fit into the outputs. Returns how many there are.

    Row i has every bus on the paths of the elimination tree from its earlier neighbours up to i.
    """
    parent, seen_from = np.full(len(start) - 1, -1), np.full(len(start) - 1, -1)
    count = 0
    for i in range(len(parent)):
        for p in range(start[i], start[i + 1]):
            k = np.int64(column[p])
            while k < i and seen_from[k] != i:
                if count < len(out_row):
                    out_row[count], out_column[count] = i, k
                count, seen_from[k] = count + 1, i
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
    return count


def _filled_pattern(start: np.ndarray, column: np.ndarray) -> sparse.csr_array:
    """L + U, with each entry's position as its value."""
    buses, nothing = len(start) - 1, np.zeros(0, dtype=np.int64)
    lower = np.empty((2, _lower_pattern(start, column, nothing, nothing)), dtype=np.int64)
    _lower_pattern(start, column, lower[0], lower[1])
    rows, columns = np.hstack([lower, lower[::-1], np.tile(np.arange(buses), (2, 1))])
    return _numbered(buses, rows, columns)


def _numbered(buses: int, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """The pattern with these entries, and each one's position as its value."""
    pattern = scattered(1, rows, columns, (buses, buses))
    pattern.data = np.arange(pattern.nnz, dtype=np.uint32)  # unsigned: kernels skip the negative-index test
    return pattern


def build_grid(
    ends: np.ndarray, stamp: np.ndarray, shunt: np.ndarray, current_load: np.ndarray, limits_current: np.ndarray
) -> Grid:
    buses = len(shunt)
    every_bus = np.arange(buses)
    stamp_rows, stamp_columns = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel()
    pattern = _numbered(buses, np.append(every_bus, stamp_rows), np.append(every_bus, stamp_columns))
    start, column = pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32)
    row = np.repeat(every_bus, np.diff(start))
    filled = _filled_pattern(start, column)

    def positions(among: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return among[rows, columns] if len(rows) else np.zeros(0, dtype=np.uint32)

    diagonal, stamp_position = pattern.diagonal(), positions(pattern, stamp_rows, stamp_columns).reshape(-1, 2, 2)
    admittance = np.zeros(len(column), dtype=complex)
    admittance[diagonal] = shunt
    np.add.at(admittance, stamp_position, stamp)
    return Grid(
        start=start,
        column=column,
        diagonal=diagonal,
        admittance=admittance,
        strength=np.bincount(row, np.abs(admittance), buses),
        lu_start=filled.indptr.astype(np.uint32),
        lu_column=filled.indices.astype(np.uint32),
        lu_diagonal=filled.diagonal(),
        lu_mirror=filled.tocsc().data,
        lu_position=positions(filled, row, column),
        ends=np.ascontiguousarray(ends, dtype=np.uint32),
        stamp=np.ascontiguousarray(stamp),
        stamp_position=np.ascontiguousarray(stamp_position),
        shunt=shunt,
        current_load=current_load,
        limits_current=limits_current,
        metered_ends=np.zeros(0, dtype=np.int64),
        metered_buses=np.zeros(0, dtype=np.int64),
        settings=Settings(),
    )
