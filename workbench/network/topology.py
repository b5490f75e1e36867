"""Which outages split the grid."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.csgraph import connected_components

from workbench.network.grid import adjacency
from workbench.network.network import Network

_KNOWN_BRIDGES: WeakKeyDictionary[Network, np.ndarray] = WeakKeyDictionary()


def _bridges(network: Network) -> np.ndarray:
    """For each branch, whether it lies on no cycle.

    Every branch outside a spanning forest closes a cycle, along which we walk up to the ends' common ancestor.
    Stretches that a cycle already covers are skipped by path compression.
    """
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(network.n_bus)]
    ends = network.ends.tolist()
    for branch, (start, end) in enumerate(ends):
        neighbours[start].append((end, branch))
        neighbours[end].append((start, branch))

    depth = [-1] * network.n_bus
    parent, parent_branch = depth.copy(), depth.copy()
    is_bridge = np.zeros(network.n_branch, dtype=bool)
    for root in np.unique(network.island, return_index=True)[1].tolist():
        depth[root], queue = 0, [root]
        for bus in queue:
            for other, branch in neighbours[bus]:
                if depth[other] < 0:
                    depth[other], parent[other], parent_branch[other] = depth[bus] + 1, bus, branch
                    is_bridge[branch] = True
                    queue.append(other)

    skip_to = list(range(network.n_bus))

    def uncovered(bus: int) -> int:
        while skip_to[bus] != bus:
            skip_to[bus] = skip_to[skip_to[bus]]
            bus = skip_to[bus]
        return bus

    for branch in np.flatnonzero(~is_bridge).tolist():
        deeper, other = map(uncovered, ends[branch])
        while deeper != other:
            if depth[deeper] < depth[other]:
                deeper, other = other, deeper
            is_bridge[parent_branch[deeper]] = False
            skip_to[deeper] = parent[deeper]
            deeper = uncovered(deeper)
    return is_bridge


def bridges(network: Network) -> np.ndarray:
    if network not in _KNOWN_BRIDGES:
        _KNOWN_BRIDGES[network] = _bridges(network)
    return _KNOWN_BRIDGES[network]


def splitting(network: Network, outages: Sequence[tuple[int, ...]]) -> np.ndarray:
    """For each set of branches, whether its loss makes more islands."""
    is_bridge = bridges(network)

    def splits(branches: tuple[int, ...]) -> bool:
        if len(branches) == 1:
            return is_bridge[branches[0]]
        remaining = adjacency(network.n_bus, np.delete(network.ends, branches, axis=0))
        return connected_components(remaining, directed=False)[0] > network.island.max() + 1

    return np.array([splits(branches) for branches in outages], dtype=bool)
