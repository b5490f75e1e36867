"""The branch table of a net: a row for each row of pandapower's own matrix."""

import numpy as np
import pandas as pd

from workbench.casefiles.pandapower.library import Matrices, Net, branch_rows
from workbench.casefiles.pandapower.taps import WINDINGS, TapChanger, with_ranges
from workbench.casefiles.tables import as_text


def labels(net: Net, name: str, rows: np.ndarray | slice = slice(None), suffix: str = "") -> dict[str, list[str]]:
    """The columns `element` and `name` for these rows of one of the net's tables."""
    table = net[name].iloc[rows]
    names = as_text(table["name"]).tolist() if "name" in table else [""] * len(table)
    return {"element": [f"{name} {index}{suffix}" for index in table.index], "name": names}


def branch_labels(net: Net) -> pd.DataFrame:
    """In the order of the matrix."""
    parts = [labels(net, "line"), labels(net, "trafo")]
    parts += [labels(net, "trafo3w", suffix=f" {winding}") for winding in WINDINGS]
    parts += [labels(net, "impedance"), labels(net, "xward")]
    parts.append(labels(net, "switch", np.flatnonzero(net["_impedance_bb_switches"])))
    return pd.DataFrame({column: [text for part in parts for text in part[column]] for column in parts[0]})


def _ratings(net: Net, given: np.ndarray) -> np.ndarray:
    """As for `runopp`, a table without `max_loading_percent` has none."""
    ratings = np.where(np.isfinite(given), given, 0.0)
    for name in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" not in net[name]:
            ratings[branch_rows(net, name)] = 0.0
    return ratings


def branch_table(net: Net, ppc: Matrices, bus_numbers: np.ndarray, changers: list[TapChanger]) -> pd.DataFrame:
    """`bus_numbers` go by the rows of pandapower's bus matrix.

    A branch with the complex ratio t at its from end equals one in the other direction with the ratio 1/t, whose
    admittances are divided by |t|². Turned so, it has an impedance that a tap changer at the other end leaves alone.
    """
    from pandapower.pypower import idx_brch as at

    given = ppc["branch"].real.T
    ends = bus_numbers[given[[at.F_BUS, at.T_BUS]].astype(int)]
    impedance, tap, shift = given[at.BR_R] + 1j * given[at.BR_X], given[at.TAP].copy(), given[at.SHIFT].copy()
    at_from = given[at.BR_G] + 1j * given[at.BR_B]
    shunts = np.array([at_from, at_from + given[at.BR_G_ASYM] + 1j * given[at.BR_B_ASYM]])  # twice each end's

    turned = [changer.row for changer in changers if changer.is_at_to_end]
    ends[:, turned], shunts[:, turned] = ends[::-1, turned], shunts[::-1, turned] / tap[turned] ** 2
    impedance[turned] *= tap[turned] ** 2
    tap[turned], shift[turned] = 1 / tap[turned], -shift[turned]

    transformers = np.append(branch_rows(net, "trafo"), branch_rows(net, "trafo3w"))
    more_at_to = (shunts[1] - shunts[0]) / 2
    extras = {"g_shunt": shunts[0].real, "g_to": more_at_to.real, "b_to": more_at_to.imag}
    table = pd.DataFrame(
        {
            "from_bus": ends[0],
            "to_bus": ends[1],
            "r": impedance.real,
            "x": impedance.imag,
            "b": shunts[0].imag,
            **dict.fromkeys(("rate_a", "rate_b", "rate_c"), _ratings(net, given[at.RATE_A])),
            "tap": np.where(np.isin(np.arange(len(tap)), transformers), tap, 0.0),
            "shift": shift,
            "status": given[at.BR_STATUS],
            "angmin": -360.0,
            "angmax": 360.0,
            **{name: values for name, values in extras.items() if values.any()},
            "current_limit": 1.0,
        }
    )
    return with_ranges(table, changers).join(branch_labels(net))
