"""What pandapower's `to_ppc` and `to_mpc` keep beside MATPOWER's tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.extras import column
from workbench.casefiles.tables import numeric_matrix
from workbench.support.errors import CaseError

_SHUNT_FIELDS = ("branch_g", "branch_g_asym", "branch_b_asym")
_LOAD_SHARES = slice(13, 15)  # of constant current and impedance, in the bus columns where MATPOWER has results


def _by_branch(mpc: Mapping[str, Any], name: str, branches: int, source: str) -> np.ndarray:
    """The export drops the branches out of service from the table, but not from these fields."""
    if name not in mpc:
        return np.zeros(branches)
    values, internal = numeric_matrix(mpc[name], name, source).ravel(), mpc.get("internal")
    if len(values) != branches and isinstance(internal, Mapping) and "branch_is" in internal:
        exported = numeric_matrix(internal["branch_is"], "branch_is", source).ravel() != 0
        values = values[exported] if len(exported) == len(values) else values
    if len(values) != branches:
        raise CaseError(f"{source}: {name} has {len(values)} entries for {branches} branches.")
    return values


def add_branch_shunts(mpc: Mapping[str, Any], branch: pd.DataFrame, source: str) -> None:
    """`branch_g` holds iron losses and leakage. As with the charging, half stands at each end, behind the tap.

    The `_asym` fields say how much more the to end's half is taken of.
    """
    if not any(name in mpc for name in _SHUNT_FIELDS):
        return
    g, more_g, more_b = (_by_branch(mpc, name, len(branch), source) for name in _SHUNT_FIELDS)
    tap = np.where(branch["tap"] == 0, 1.0, branch["tap"])
    for name, added in (("g_from", g / 2 / tap**2), ("g_to", (g + more_g) / 2), ("b_to", more_b / 2)):
        if added.any():
            branch[name] = column(branch, "branch", name) + added


def has_voltage_dependent_loads(mpc: Mapping[str, Any], source: str) -> bool:
    is_export = isinstance(mpc.get("internal"), Mapping)
    return is_export and bool(numeric_matrix(mpc["bus"], "bus", source)[:, _LOAD_SHARES].any())
