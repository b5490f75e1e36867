"""Faults of a net that pandapower's conversion would pass on as wrong numbers, or report without the element."""

import numpy as np
import pandas as pd

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.casefiles.pandapower.library import Net, flags, numbers
from workbench.support.errors import CaseError

_POWER = ("p_mw", "q_mvar", "scaling")
# By table: the columns that name buses, and those that must be finite. A NaN in one load spreads to all the others.
_NEEDED = {
    "bus": ((), ("vn_kv",)),
    "load": (("bus",), _POWER),
    "sgen": (("bus",), _POWER),
    "storage": (("bus",), _POWER),
    "motor": (("bus",), ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling")),
    "asymmetric_load": (("bus",), ("scaling",)),
    "asymmetric_sgen": (("bus",), ("scaling",)),
    "shunt": (("bus",), ("p_mw", "q_mvar", "step")),
    "ward": (("bus",), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "xward": (("bus",), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "ext_grid": (("bus",), ()),
    "gen": (("bus",), ()),
    "line": (("from_bus", "to_bus"), ()),
    "impedance": (("from_bus", "to_bus"), ()),
    "dcline": (("from_bus", "to_bus"), ()),
    "trafo": (("hv_bus", "lv_bus"), ()),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), ()),
    "switch": (("bus",), ()),
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def _refuse(source: str, name: str, table: pd.DataFrame, wrong: np.ndarray, column: str, cause: str) -> None:
    if wrong.any():
        first = np.argmax(wrong)
        raise CaseError(f"{source}: {name} {table.index[first]}: {column} is {table[column].iloc[first]}, {cause}.")


def _check_index(source: str, name: str, index: pd.Index) -> None:
    """pandapower looks up elements in arrays that are as long as the largest index."""
    if len(index) and (index.dtype.kind not in "iu" or index.has_duplicates or index.min() < 0):
        raise CaseError(f"{source}: the index of net.{name} must hold distinct whole numbers from 0 up.")
    if name in ("bus", "ext_grid", "gen") and len(index) and index.max() > MAX_MATRIX_ENTRIES:
        raise CaseError(
            f"{source}: net.{name} has the index {index.max()}, beyond the limit of {MAX_MATRIX_ENTRIES:,}. "
            "pandapower.toolbox.create_continuous_elements_index numbers it anew."
        )


def check_net(net: Net, source: str) -> None:
    for name, (buses, finite) in _NEEDED.items():
        table = net.get(name)
        if not isinstance(table, pd.DataFrame):
            raise CaseError(f"{source}: net.{name} is not a table.")
        _check_index(source, name, table.index)
        state = "closed" if name == "switch" else "in_service"
        if missing := [column for column in (*buses, *finite, state) if column not in table]:
            raise CaseError(f"{source}: net.{name} lacks the column {missing[0]}.")
        _refuse(source, name, table, ~table[state].isin([0, 1]).to_numpy(), state, "not True or False")
        for column in buses:
            is_unknown = ~table[column].isin(net.bus.index).to_numpy()
            _refuse(source, name, table, is_unknown, column, "which is not in net.bus")
        for column in finite:
            _refuse(source, name, table, ~np.isfinite(numbers(table, column)), column, "not a finite number")
    for kind, name in _SWITCHED.items():
        is_unknown = (net.switch["et"] == kind) & ~net.switch["element"].isin(net[name].index)
        _refuse(source, "switch", net.switch, is_unknown.to_numpy(), "element", f"which is not in net.{name}")
    if not (flags(net.ext_grid, "in_service").any() or (flags(net.gen, "in_service") & flags(net.gen, "slack")).any()):
        raise CaseError(f"{source}: the net has no slack. It needs an ext_grid, or a gen with slack=True, in service.")
