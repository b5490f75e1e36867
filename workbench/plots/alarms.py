"""What a map marks beyond its colours: violated limits and what an outage takes away, and views that zoom to them."""

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.model.naming import FLOW_LIMITS, INTERIM_LIMITS, LIMIT_TABLES, rounded
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.plots.chart import Curve, Marker, View
from workbench.plots.colours import ALARM

_LOST, _LOW, _OTHER = "#000000", "#0050ff", "#7a1fa2"
# In the order of drawing: the name, colour and marker, and its least size in pixels.
_ANY_OTHER: tuple[str, str, Marker, int] = ("other violation", _OTHER, "ring", 6)
_LOOKS: dict[str, tuple[str, str, Marker, int]] = {
    "vmax": ("overvoltage", ALARM, "up", 14),
    "vmin": ("undervoltage", _LOW, "down", 14),
    **dict.fromkeys(FLOW_LIMITS + INTERIM_LIMITS, ("overload", ALARM, "ring", 26)),
}
_LABELLED = 6  # violations, the worst of all
_APART = np.array([0.25, 0.06])  # of the view; a label that is nearer to an earlier one would cover it


def _path(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of one line with gaps, through these (lines, 2, 2) ends."""
    x, y = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    return x, y


def located(case: Case, violations: pd.DataFrame) -> pd.DataFrame:
    """Those of a bus, a generator or a branch, with the rows `start` and `end` of their buses."""
    topology, buses = case.topology(), np.arange(len(case.bus))
    kept = violations[(violations["element"] > 0) & (violations["limit"] != "reserve")]
    ends = {
        "bus": np.column_stack([buses] * 2),
        "gen": np.column_stack([topology.gen_bus] * 2),
        "branch": topology.ends,
    }
    rows = [
        ends[LIMIT_TABLES[limit]][element - 1] for limit, element in zip(kept["limit"], kept["element"], strict=True)
    ]
    start, end = np.reshape(np.array(rows, dtype=int), (-1, 2)).T
    return kept.assign(start=start, end=end).reset_index(drop=True)


def _labels(
    faults: pd.DataFrame, bus: pd.DataFrame, branch: pd.DataFrame, middles: np.ndarray, view: View
) -> np.ndarray:
    """For the worst flows and voltages in view."""
    labels, written = np.full(len(faults), "", dtype=object), list[int]()
    for k in np.flatnonzero(faults["limit"].isin(_LOOKS) & view.contains(middles)).tolist():
        if len(written) == _LABELLED:
            break
        if (np.abs(middles[written] - middles[k]) < _APART * view.size).all(axis=1).any():
            continue
        written.append(k)
        limit, element, amount = faults[["limit", "element", "amount"]].iloc[k]
        if limit not in FLOW_LIMITS + INTERIM_LIMITS:
            labels[k] = (
                f"bus {bus['bus'].iloc[element - 1]}: {rounded(amount)} p.u. {'over' if limit == 'vmax' else 'under'}"
            )
        elif np.isfinite(loading := branch["loading"].iloc[element - 1]):
            labels[k] = f"branch {element}: {100 * loading:.0f} %"
        else:  # it has only an emergency rating
            labels[k] = f"branch {element}: {rounded(amount)} MVA over"
    return labels


def violation_marks(
    faults: pd.DataFrame, bus: pd.DataFrame, branch: pd.DataFrame, places: np.ndarray, view: View, node: float
) -> list[Curve]:
    """`faults` are `located`, and `node` is the size of a bus in pixels."""
    ends = places[faults[["start", "end"]].to_numpy()]
    middles, marks = ends.mean(axis=1), []
    labels, looks = (
        _labels(faults, bus, branch, middles, view),
        [_LOOKS.get(each, _ANY_OTHER) for each in faults["limit"]],
    )
    for look in dict.fromkeys(each for each in (_ANY_OTHER, *_LOOKS.values()) if each in looks):
        (name, colour, marker, least), own = look, np.array([each == look for each in looks])
        if (lines := own & (faults["start"] != faults["end"]).to_numpy()).any():
            marks.append(Curve(*_path(ends[lines]), name, colour, width=4.5, listed=False, on_top=True))
        (x, y), hover = middles[own].T, faults["description"][own].tolist()
        size = max(node + 4, least)
        marks.append(Curve(x, y, name, colour, "", marker, size, hover=hover, labels=list(labels[own]), on_top=True))
    return marks


def loss_marks(network: Network, outage: Scenario, places: np.ndarray) -> tuple[list[Curve], np.ndarray]:
    """Also returns the rows of the buses at which something is lost."""
    ends, units = network.bus_rows[network.ends[list(outage.branches)]], np.array(outage.generators, dtype=int)
    at_units, is_dc = network.bus_rows[network.gen_bus[units]], network.is_dc_end[units]
    cut_off = network.bus_rows[list(outage.cut_off)]
    marks = [Curve(*_path(places[ends]), "lost branch", _LOST, "dashed", listed=False, width=2.5, on_top=True)]
    spots: list[tuple[str, np.ndarray, Marker]] = [
        ("lost branch", places[ends].mean(axis=1), "cross"),
        ("lost generator", places[at_units[~is_dc]], "cross"),
        ("lost DC line", places[at_units[is_dc]], "cross"),
        ("cut off", places[cut_off], "diamond"),
    ]
    for name, points, marker in spots:
        if len(points):
            x, y = points.T
            marks.append(Curve(x, y, name, _LOST, "", marker, 9, hover=[name] * len(x), on_top=True))
    return marks, np.concatenate([ends.ravel(), at_units, cut_off])


def view_of(case: Case, places: np.ndarray, buses: np.ndarray) -> View:
    """These rows of the bus table, with room for their neighbours."""
    topology = case.topology()
    ends = topology.ends[topology.branch_live]
    lengths = np.linalg.norm(places[ends[:, 0]] - places[ends[:, 1]], axis=1)
    is_near = np.isin(ends, buses).any(axis=1) & (lengths > 0)
    typical = lengths[is_near] if is_near.any() else lengths[lengths > 0]
    room = 1.5 * np.median(typical) if len(typical) else 1.0
    (left, bottom), (right, top) = places[buses].min(axis=0) - room, places[buses].max(axis=0) + room
    return View((left, right), (bottom, top))
