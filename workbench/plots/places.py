"""Where a map puts each bus: at its coordinates if it has any, and else where the topology suggests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from workbench.casefiles import Case
from workbench.casefiles.extras import COORDINATES
from workbench.casefiles.loads import bus_positions
from workbench.network.grid import adjacency
from workbench.plots.layout import layout
from workbench.support.errors import OptionError

_TETHER = 1e-6  # holds an island without any coordinates beside the rest
_FORMS = "a table with the columns x and y by bus, a dict of (x, y) by bus, or an (x, y) for each row of the bus table"


def _given(case: Case, coordinates: Any) -> np.ndarray:
    """By row of the bus table, with NaN for what is unknown."""
    points, buses = np.full((len(case.bus), 2), np.nan), None
    if coordinates is False:
        return points
    if coordinates is None or coordinates is True:
        return case.bus.reindex(columns=COORDINATES).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if isinstance(coordinates, Mapping):
        buses, coordinates = list(coordinates), list(coordinates.values())
    elif isinstance(coordinates, pd.DataFrame):
        if not set(COORDINATES) <= set(coordinates):
            raise OptionError(f"coordinates must be {_FORMS}. This table lacks x or y.")
        is_by_row = coordinates.index.name != "bus" and coordinates.index.equals(case.bus.index)
        buses = coordinates["bus"].tolist() if "bus" in coordinates else None if is_by_row else list(coordinates.index)
        coordinates = coordinates[list(COORDINATES)]
    rows = np.arange(len(points)) if buses is None else bus_positions(case, buses)
    try:
        values = np.array(coordinates, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(rows), 2):
        raise OptionError(f"coordinates must be {_FORMS}.")
    points[rows] = values
    return points


def _completed(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Each bus without coordinates goes to the middle of its neighbours, and a little aside as the topology has it."""
    is_known = np.isfinite(points).all(axis=1)
    known, unknown = np.flatnonzero(is_known), np.flatnonzero(~is_known)
    if not len(unknown):
        return points
    links, drawn = adjacency(len(points), ends).sign(), layout(len(points), ends)
    laplacian = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)[unknown]
    extent = np.ptp(points[known], axis=0).max()
    drawn = drawn * 0.3 * extent / np.sqrt(len(points))
    beside = points[known].max(axis=0) + drawn[unknown] - drawn[unknown].min(axis=0)
    pull = _TETHER * beside - laplacian[:, known] @ points[known] + laplacian @ drawn
    completed = points.copy()
    completed[unknown] = spsolve((laplacian[:, unknown] + _TETHER * sparse.eye_array(len(unknown))).tocsc(), pull)
    return completed


def bus_places(case: Case, coordinates: Any) -> tuple[np.ndarray, bool]:
    """By row of the bus table, and whether they are true to scale."""
    topology = case.topology()
    live = np.flatnonzero(topology.island >= 0)
    ends, points = np.searchsorted(live, topology.ends[topology.branch_live]), _given(case, coordinates)[live]
    is_to_scale = len(np.unique(points[np.isfinite(points).all(axis=1)], axis=0)) > 1
    places = np.full((len(case.bus), 2), np.nan)
    places[live] = _completed(points, ends) if is_to_scale else layout(len(live), ends)
    return places, is_to_scale
