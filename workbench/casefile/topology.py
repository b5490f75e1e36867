"""Which rows take part in the grid, and in which island."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench.casefile.constants import CONSTANTS

if TYPE_CHECKING:
    from workbench.casefile.case import Case


class Topology(NamedTuple):
    island: np.ndarray  # per bus row, from 0 without gaps; -1 for a bus that takes no part
    powered: np.ndarray  # per bus row: its island has a live generator
    gen_live: np.ndarray
    branch_live: np.ndarray


def bus_positions(bus: pd.DataFrame, numbers: ArrayLike) -> np.ndarray:
    """The 0-based table positions of bus numbers; -1 for an unknown one."""
    return pd.Index(bus["bus"].values).get_indexer(np.ravel(numbers)).reshape(np.shape(numbers))


def find_topology(case: "Case") -> Topology:
    bus, gen, branch = case.bus, case.gen, case.branch
    attached = np.concatenate([gen["bus"].values, branch["from_bus"].values, branch["to_bus"].values])
    gen_bus, from_bus, to_bus = np.split(case.bus_rows(attached), [len(gen), len(gen) + len(branch)])
    present = bus["type"].to_numpy() != CONSTANTS["NONE"]
    gen_live = (gen["status"].to_numpy() > 0) & present[gen_bus]
    closed = (branch["status"].to_numpy() > 0) & present[from_bus] & present[to_bus]

    links = coo_array((np.ones(closed.sum()), (from_bus[closed], to_bus[closed])), shape=(len(bus), len(bus)))
    count, component = connected_components(links, directed=False)
    loaded = present & ((bus["pd"].to_numpy() != 0) | (bus["qd"].to_numpy() != 0))
    powered = np.bincount(component[gen_bus[gen_live]], minlength=count) > 0
    alive = powered | (np.bincount(component[loaded], minlength=count) > 0)
    island = np.where(alive, np.cumsum(alive) - 1, -1)[component]
    return Topology(island, powered[component], gen_live, closed & (island[from_bus] >= 0))
