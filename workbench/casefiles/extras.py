"""Columns that a case's tables may have beyond MATPOWER's, and how MATPOWER's struct carries them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.tables import LAYOUTS, numeric_matrix
from workbench.support.errors import CaseError

# Each with what stands in for it where it is absent: a number, or another column.
EXTRAS: dict[str, dict[str, float | str]] = {
    "bus": {
        **dict.fromkeys(("pd_current", "qd_current", "pd_impedance", "qd_impedance"), 0.0),  # drawn at 1 p.u.
        "bs_min": "bs",  # the range over which switched shunts can move bs
        "bs_max": "bs",
        "vmin_emergency": "vmin",
        "vmax_emergency": "vmax",
        "free_angle": 0.0,  # 1 for a reference bus that is one only in a power flow
    },
    "gen": {"constant_q": 0.0},  # 1 for a unit that holds its reactive power, and never a voltage
    "branch": {
        **dict.fromkeys(("g_from", "b_from", "g_to", "b_to"), 0.0),  # p.u., at the bus's side of a transformer
        "g_shunt": 0.0,  # p.u.; the conductance beside the charging b, half at each end and behind the tap
        "current_limit": 0.0,  # 1 where the ratings are currents, in MVA at 1 p.u.
        "tap_min": "tap",  # a setting is a control only where its minimum is below its maximum
        "tap_max": "tap",
        "shift_min": "shift",  # degrees
        "shift_max": "shift",
    },
}
IDENTIFIERS = {"gen": "id", "branch": "circuit"}  # text that tells apart the units of a bus, and parallel branches
ELEMENT = "element"  # text that ties a generator or branch to a pandapower net, such as "line 5"
COORDINATES = ("x", "y")  # of the buses on a map, in any one unit; NaN where they are unknown
LOADS = ("pd", "qd", "pd_current", "qd_current", "pd_impedance", "qd_impedance")
_STAR_NAME = r"star of \d+-\d+-\d+|STAR_POINT_XFMR_\d+"  # ours, and that of MATPOWER's psse2mpc


def star_buses(bus: pd.DataFrame) -> np.ndarray:
    """Which are the star points of three-winding transformers. Only a name says so, as every format keeps that."""
    return _named(bus, _STAR_NAME)


def open_ends(bus: pd.DataFrame) -> np.ndarray:
    """Which are no more than the end of a branch at an open switch."""
    return _named(bus, r"open end of \w+ \d+( [hml]v)?")


def _named(bus: pd.DataFrame, pattern: str) -> np.ndarray:
    if "name" not in bus:
        return np.zeros(len(bus), dtype=bool)
    return bus["name"].astype(str).str.strip().str.fullmatch(pattern, na=False).to_numpy(dtype=bool)


def element_in_brackets(table: pd.DataFrame, position: int) -> str:
    """For a message on a row: a text with a leading space, or nothing."""
    return f" ({table[ELEMENT].iloc[position]})" if ELEMENT in table else ""


def column(table: pd.DataFrame, kind: str, name: str) -> np.ndarray:
    """Any numeric column of a bus, gen or branch table."""
    source = name if name in table else EXTRAS[kind][name]
    return table[source].to_numpy(dtype=float) if isinstance(source, str) else np.full(len(table), source)


def _folded(bus: pd.DataFrame, branch: pd.DataFrame, base_mva: float) -> dict[str, np.ndarray]:
    """What MATPOWER's own bus columns must gain for it to find the same power flow at the table's voltages."""
    vm, in_service = bus["vm"].to_numpy(), branch["status"].to_numpy() != 0
    added = {
        part: column(bus, "bus", f"{part}_current") * vm + column(bus, "bus", f"{part}_impedance") * vm**2
        for part in ("pd", "qd")
    }
    half, tap = column(branch, "branch", "g_shunt") / 2, branch["tap"].to_numpy()
    inner = {"g_from": half / np.where(tap == 0, 1.0, tap) ** 2, "g_to": half}
    for part, letter in (("gs", "g"), ("bs", "b")):
        added[part] = np.zeros(len(bus))
        for end in ("from", "to"):
            name = f"{letter}_{end}"
            shunts = pd.Series(base_mva * (column(branch, "branch", name) + inner.get(name, 0.0)) * in_service)
            added[part] += bus["bus"].map(shunts.groupby(branch[f"{end}_bus"].to_numpy()).sum()).fillna(0).to_numpy()
    return added


def write_extras(tables: Mapping[str, pd.DataFrame], mpc: dict[str, Any]) -> None:
    """As fields such as `bus_bs_min`."""
    numeric = [(kind, name) for kind, names in EXTRAS.items() for name in names if name in tables[kind]]
    mpc |= {f"{kind}_{name}": column(tables[kind], kind, name)[:, None].copy() for kind, name in numeric}
    mpc |= {
        f"{kind}_{name}": list(map(str, tables[kind][name]))
        for kind, identifier in IDENTIFIERS.items()
        for name in (identifier, ELEMENT)
        if name in tables[kind]
    }
    placed = tables["bus"].filter(COORDINATES).select_dtypes("number")
    mpc |= {f"bus_{name}": placed[[name]].to_numpy(float, copy=True, na_value=np.nan) for name in placed}
    if numeric:
        for name, added in _folded(tables["bus"], tables["branch"], mpc["baseMVA"]).items():
            mpc["bus"][:, LAYOUTS["bus"].columns.index(name)] += added


def read_extras(mpc: Mapping[str, Any], fields: dict[str, Any], source: str) -> None:
    """Into the tables among the `fields` of a case."""
    has_numbers = False
    for axis in (axis for axis in COORDINATES if f"bus_{axis}" in mpc):
        with suppress(CaseError, ValueError):  # a file may have fields of these names for another purpose
            fields["bus"][axis] = numeric_matrix(mpc[f"bus_{axis}"], f"bus_{axis}", source).ravel()
    for kind, names in EXTRAS.items():
        for name in (name for name in (*names, IDENTIFIERS.get(kind, ""), ELEMENT) if f"{kind}_{name}" in mpc):
            given = mpc[f"{kind}_{name}"]
            if name in names:
                values, has_numbers = numeric_matrix(given, f"{kind}_{name}", source).ravel(), True
            else:
                values = np.ravel(np.array(given, dtype=object)).astype(str)
            if len(values) == len(fields[kind]):
                fields[kind][name] = values
            elif name in names:
                raise CaseError(f"{source}: {kind}_{name} has {len(values)} entries for {len(fields[kind])} rows.")
    if has_numbers:
        for name, added in _folded(fields["bus"], fields["branch"], fields["base_mva"]).items():
            fields["bus"][name] -= added
