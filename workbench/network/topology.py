"""Which branches hold the grid together."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from workbench.network.grid import adjacency


class Forest:
    """A breadth-first spanning tree of each island, grown from its bus among `roots`.

    `order` has every bus after its `parent`, to which `branch` joins it. A root has −1 for both.
    """

    def __init__(self, buses: int, ends: np.ndarray, roots: np.ndarray) -> None:
        self.ends = ends
        above_roots = np.column_stack([np.full(len(roots), buses), roots])
        order, parent = breadth_first_order(adjacency(buses + 1, np.vstack([ends, above_roots])), buses)
        self.order = order[1:]
        self.parent = np.where(parent[:buses] == buses, -1, parent[:buses])
        self.branch = np.full(buses, -1)
        for child, other in (ends.T, ends.T[::-1]):
            joining = np.flatnonzero(self.parent[child] == other)
            self.branch[child[joining]] = joining

    def sum_from_roots(self, by_bus: np.ndarray) -> np.ndarray:
        """For each bus, the sum of `by_bus` over its path from the root."""
        sums, parent = [*by_bus.tolist(), 0], self.parent.tolist()
        for bus in self.order.tolist():
            sums[bus] += sums[parent[bus]]
        return np.array(sums[:-1])

    def angles(self, drop: np.ndarray) -> np.ndarray:
        """Angles that are zero at the roots, and fall by `drop` from the from end to the to end of each tree branch."""
        child = np.flatnonzero(self.parent >= 0)
        branch = self.branch[child]
        rise = np.zeros(len(self.parent))
        rise[child] = np.where(self.ends[branch, 0] == child, drop[branch], -drop[branch])
        return self.sum_from_roots(rise)

    @cached_property
    def _children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in range(len(self.parent) + 1)]
        for bus, parent in enumerate(self.parent.tolist()):
            children[parent].append(bus)
        return children

    def beyond(self, branch: int) -> list[int]:
        """The buses whose path to their root leads through this branch of the forest."""
        buses = [bus for bus in self.ends[branch].tolist() if self.branch[bus] == branch]
        for bus in buses:
            buses += self._children[bus]
        return buses

    def bridges(self) -> np.ndarray:
        """For each branch, whether it lies on no cycle.

        Every branch outside the forest closes a cycle, along which we walk up to the ends' common ancestor.
        Stretches that a cycle already covers are skipped by path compression.
        """
        depth = self.sum_from_roots(np.ones(len(self.parent), dtype=int)).tolist()
        parent, parent_branch = self.parent.tolist(), self.branch.tolist()
        is_bridge = np.zeros(len(self.ends), dtype=bool)
        is_bridge[self.branch[self.branch >= 0]] = True
        skip_to = list(range(len(parent)))

        def uncovered(bus: int) -> int:
            while skip_to[bus] != bus:
                skip_to[bus] = skip_to[skip_to[bus]]
                bus = skip_to[bus]
            return bus

        for ends in self.ends[~is_bridge].tolist():
            deeper, other = map(uncovered, ends)
            while deeper != other:
                if depth[deeper] < depth[other]:
                    deeper, other = other, deeper
                is_bridge[parent_branch[deeper]] = False
                skip_to[deeper] = parent[deeper]
                deeper = uncovered(deeper)
        return is_bridge
