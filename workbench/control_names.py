"""Controls by name, such as `vm(4178)` for a bus's number and `pg(3)` for a row, in any topology."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result
from workbench.support.display import first_few
from workbench.support.errors import OptionError

_TABLES = {"vm": "bus", "pg": "gen", "qg": "gen", "tap": "branch", "shift": "branch"}
_NAME = re.compile(rf"({'|'.join(_TABLES)})\(([0-9]{{1,18}})\)")


def with_names(controls: pd.DataFrame) -> pd.DataFrame:
    """For a table of each `quantity`, `element` and `bus`."""
    is_at_bus = controls["quantity"].map(_TABLES) == "bus"
    numbers = np.where(is_at_bus, controls["bus"], controls["element"])
    names = [f"{quantity}({number})" for quantity, number in zip(controls["quantity"], numbers, strict=True)]
    return controls.assign(name=pd.array(names, dtype=str))


def named_controls(case: Case, names: Iterable[Any]) -> pd.DataFrame:
    """The `quantity`, `element` and `bus` of each `name`, which may be of something that is out of service."""
    rows, row_of_bus = [], dict(zip(case.bus["bus"].tolist(), case.bus["row"].tolist(), strict=True))
    buses = {
        "bus": case.bus["bus"].tolist(),
        "gen": case.gen["bus"].tolist(),
        "branch": case.branch["from_bus"].tolist(),
    }
    for name in names:
        if not (found := isinstance(name, str) and _NAME.fullmatch(name)):
            raise OptionError(f"{name!r:.60} is no name of a control. Those read like 'vm(4178)' or 'pg(3)'.")
        quantity, number, table = found[1], int(found[2]), _TABLES[found[1]]
        element = row_of_bus.get(number, 0) if table == "bus" else number
        if not 1 <= element <= len(buses[table]):
            raise OptionError(f"{name}: {case.name} has no {'bus' if table == 'bus' else f'{table} row'} {number}.")
        rows.append((quantity, element, buses[table][element - 1], f"{quantity}({number})"))
    controls = pd.DataFrame(rows, columns=["quantity", "element", "bus", "name"]).astype({"element": int, "bus": int})
    if len(repeated := controls.loc[controls["name"].duplicated(), "name"]):
        raise OptionError(f"The control {repeated.iloc[0]} is named twice.")
    return controls


def places(wanted: pd.Series, among: Iterable[str], source: str) -> np.ndarray:
    found = pd.Index(list(among), dtype=object).get_indexer(wanted.astype(object))
    if (found < 0).any():
        raise OptionError(f"{source} lacks {first_few(wanted[found < 0].tolist())}, which this grid has as controls.")
    return found


def is_by_name(values: Any) -> bool:
    """A Series with any other index goes by position."""
    return isinstance(values, Mapping) or (
        isinstance(values, pd.Series) and any(isinstance(label, str) for label in values.index)
    )


def _columns(case: Case, solved: Any) -> dict[str, np.ndarray]:
    """Of a result or a power flow; or of scenarios, whose arrays have a row for each."""
    if isinstance(solved, Result | PowerFlow):
        if solved.gen["pg"].isna().any():
            raise OptionError(f"This state of {solved.case.name} has no operating point, and so no controls.")
        is_same = np.array_equal(solved.bus["bus"], case.bus["bus"]) and np.array_equal(
            solved.gen["bus"], case.gen["bus"]
        )
        tables = {
            "bus": solved.bus,
            "gen": solved.gen,
            "branch": solved.branch if "tap" in solved.branch else solved.case.branch,
        }
        columns = {quantity: tables[table][quantity].to_numpy() for quantity, table in _TABLES.items()}
    elif all(isinstance(getattr(solved, name, None), np.ndarray) for name in ("bus", *_TABLES)):
        columns = {quantity: getattr(solved, quantity) for quantity in _TABLES}
        is_same = np.array_equal(solved.bus, case.bus["bus"]) and solved.pg.shape[1] == len(case.gen)
    else:
        raise OptionError(f"point takes a result, a power flow or scenarios, not {type(solved).__name__}.")
    if not is_same:
        raise OptionError(f"That belongs to another grid: its buses or generators differ from {case.name}'s.")
    return columns


def control_values(case: Case, controls: pd.DataFrame, solved: Any) -> np.ndarray:
    """In per unit and radians. A bus that is cut off there has the voltage that the case gives it."""
    columns = _columns(case, solved)
    has_state = np.isfinite(columns["pg"]).all(axis=-1, keepdims=True)
    columns["vm"] = np.where(np.isnan(columns["vm"]) & has_state, case.bus["vm"].to_numpy(), columns["vm"])
    values = np.zeros((*has_state.shape[:-1], len(controls)))
    for quantity, own in controls.groupby("quantity").indices.items():
        if _TABLES[str(quantity)] == "branch" and columns[str(quantity)].shape[-1] != len(case.branch):
            raise OptionError(f"That has other branches than {case.name}, so its taps and shifts do not fit.")
        given = columns[str(quantity)][..., controls["element"].to_numpy()[own] - 1]
        scale = {"pg": case.base_mva, "qg": case.base_mva, "shift": np.degrees(1.0)}.get(str(quantity), 1.0)
        values[..., own] = np.where(given == 0, 1.0, given) if quantity == "tap" else given / scale
    return values
