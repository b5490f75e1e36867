"""What a saved result must contain, so that a file that opens can also be used."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.tables import LAYOUTS
from workbench.engines.monitor import Round
from workbench.engines.solution import Status

_NUMBER = (int, float)
_NOTHING = type(None)

# By field: its types or, for a table, the columns that the package itself reads back.
_RESULT: dict[str, Any] = {
    "status": str,
    "message": str,
    "objective": _NUMBER,
    "iterations": int,
    "max_violation": _NUMBER,
    "method": str,
    "engine": str,
    "cost_of_security": (*_NUMBER, _NOTHING),
    "cost_of_lumping": (*_NUMBER, _NOTHING),
    "options": dict,
    "timings": dict,
    "counts": dict,
    "case": dict,
    "history": ["objective"],
    "bus": ["bus", "vm", "va"],
    "gen": ["pg", "qg"],
    "branch": ["loading"],
    "violations": ["outage", "contingency", "limit", "element", "amount", "unit", "description"],
    "multipliers": ["contingency", "limit", "element", "multiplier"],
    "outages": ["outage", "contingency", "branches", "status", "shortfall", "binding", "dropped"],
    "excluded": ["outage", "reason"],
    "cost": _NUMBER,
    "constraints": ["value", "price"],
    "actions": ["contingency", "action", "bus", "amount"],
    "gap": _NUMBER,
    "stop_reason": str,
    "master": str,
    "rounds": list(Round._fields),
}
_SINCE_FORMAT_2 = ("constraints", "actions", "extensions")  # a result and a case have defaults for these
# Release 0.1 saved cases with any name and any truth value.
_CASE: dict[str, Any] = {
    "name": object,
    "source": object,
    "base_mva": _NUMBER,
    "gencost": (np.ndarray, pd.DataFrame, list, _NOTHING),
    "constant_power_factor": object,
    "zip_loads": (list, np.ndarray),
    "extensions": dict,
    **{name: list(layout.required) for name, layout in LAYOUTS.items()},
}


def check_contents(fields: Mapping[str, Any]) -> None:
    """Raise `ValueError` unless these are the fields of a result, with those of its case as a dict."""
    _check_fields("the result", fields, _RESULT)
    case = fields["case"]
    _check_fields("the case", {name: case[name] for name in case if name in _CASE}, _CASE)  # Case refuses other names
    if fields["status"] not in list(Status):
        raise ValueError(f"the status {fields['status']!r:.60} is unknown")
    if not isinstance(fields["timings"].get("total"), _NUMBER):
        raise ValueError("the timings lack their total")
    for table in LAYOUTS:
        if len(fields[table]) != len(case[table]):
            raise ValueError(f"the {table} table has {len(fields[table])} rows, and the case's has {len(case[table])}")
    if case["gencost"] is not None and np.ndim(case["gencost"]) != 2:
        raise ValueError("gencost is not a matrix")


def _check_fields(owner: str, fields: Mapping[str, Any], expected: Mapping[str, Any]) -> None:
    _check_present(owner, [name for name in expected if name not in _SINCE_FORMAT_2], fields)
    for name, value in fields.items():
        if name not in expected:
            raise ValueError(f"{owner} has the unknown field {name!r:.60}")
        is_table = isinstance(expected[name], list)
        if not isinstance(value, pd.DataFrame if is_table else expected[name]):
            raise ValueError(f"the field {name} of {owner} has the wrong type")
        if is_table:
            _check_present(f"the table {name} of {owner}", expected[name], value.columns)


def _check_present(owner: str, expected: Iterable[str], found: Any) -> None:
    if missing := [name for name in expected if name not in found]:
        raise ValueError(f"{owner} lacks {', '.join(missing)}")
