"""Places for the buses of a grid, by sparse stress majorization (Ortmann, Klimenta and Brandes, 2016).

The stress Σ w·(‖x_i − x_j‖ − d_ij)², with d the number of branches between two buses and w = 1/d², has a term for every
pair. Here each bus keeps only its terms with its neighbours, with theirs, and with a few *pivots* that stand for the
regions around them. Classical scaling of the distances to the pivots gives the start.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from workbench.network.grid import adjacency

LARGEST_DIAGRAM = 300  # buses; up to here every bus is a pivot, and the stress is exact
_PIVOTS, _SWEEPS = 60, 80  # more of either changes little that the eye sees
_ISLAND_DISTANCE = 4.0


def _distances(links: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Pivots that are far from each other, and the distance of every bus from each."""
    buses = links.shape[0]
    if buses <= LARGEST_DIAGRAM:
        return np.arange(buses), shortest_path(links, "D")
    pivots, rows, nearest = [0], [], np.full(buses, np.inf)
    for _ in range(_PIVOTS):
        rows.append(shortest_path(links, "D", indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    return np.array(pivots[:-1]), np.array(rows).T


def _scaled(distances: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """As complex numbers. A little noise parts the buses that have the same neighbours."""
    centred = distances**2 - (distances**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    x, y = (centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]).T
    places = y + 1j * x
    places *= distances.sum() / np.abs(places[:, None] - places[pivots]).sum()
    return places + np.random.default_rng(0).normal(0, 0.1, (len(places), 2)) @ [1, 1j]


def _terms(links: sparse.csr_array, pivots: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, ...]:
    """The bus that each term moves, the other bus, their distance and the weight."""
    bus, pivot = np.nonzero(distances)
    far, region = distances[bus, pivot], np.bincount(distances.argmin(axis=1), minlength=len(pivots))
    terms = [(bus, pivots[pivot], far, np.minimum(region[pivot], far) / far**2)]
    if len(pivots) < links.shape[0]:
        for pairs, length in ((links.tocoo(), 1.0), ((links @ links).tocoo(), 2.0)):
            apart = pairs.row != pairs.col
            lengths = np.full(apart.sum(), length)
            terms.append((pairs.row[apart], pairs.col[apart], lengths, 2 / lengths**3))
    return tuple(map(np.concatenate, zip(*terms, strict=True)))


@lru_cache(maxsize=4)
def _layout(buses: int, packed_ends: bytes) -> np.ndarray:
    if buses < 3:
        return np.column_stack([np.arange(buses), np.zeros(buses)])
    links = adjacency(buses, np.frombuffer(packed_ends, dtype=np.int64).reshape(-1, 2)).sign()
    roots = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    links += _ISLAND_DISTANCE * adjacency(buses, np.column_stack([roots[:-1], roots[1:]]))
    pivots, distances = _distances(links)
    places = _scaled(distances, pivots)
    bus, other, length, weight = _terms(links, pivots, distances)
    mean = sparse.csr_array((weight / np.bincount(bus, weight)[bus], (bus, np.arange(len(bus)))))
    for _ in range(_SWEEPS):
        away = places[bus] - places[other]
        places = 0.2 * places + 0.8 * (mean @ (places[other] + away * (length / np.maximum(np.abs(away), 1e-9))))
    return np.column_stack([places.real, places.imag])


def layout(buses: int, ends: np.ndarray) -> np.ndarray:
    """An (x, y) for each bus, with neighbours about 1 apart. `ends` has the two buses of each branch."""
    return _layout(buses, ends.astype(np.int64).tobytes())
