"""Whatever is given to `Case.replace`, as the type that its field has."""

import reprlib
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.tables import LAYOUTS, as_text, numeric_matrix, one_number, table_from_matrix, typed_columns
from workbench.support.errors import CaseError, suggestion


def _wrong(name: str, needed: str, value: Any, source: str) -> CaseError:
    return CaseError(f"{source}: {name} must be {needed}, not {reprlib.repr(value)}.")


def _text(value: Any, name: str, source: str) -> str:
    if not isinstance(value, str):
        raise _wrong(name, "text", value, source)
    return str(value)


def _switch(value: Any, name: str, source: str) -> bool:
    if not isinstance(value, Real | np.bool_) or value not in (0, 1):
        raise _wrong(name, "True or False", value, source)
    return bool(value)


def _shares(value: Any, name: str, source: str) -> tuple[float, ...]:
    try:
        if isinstance(value, list | tuple | np.ndarray | pd.Series):
            return tuple(float(share) for share in value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _wrong(name, "three numbers that sum to 1", value, source)


def _costs(value: Any, name: str, source: str) -> np.ndarray | None:
    if value is None:
        return None
    matrix = numeric_matrix(value, name, source)
    return matrix if matrix.size else None


def _matrices(value: Any, name: str, source: str) -> dict[str, np.ndarray]:
    if not isinstance(value, Mapping):
        raise _wrong(name, "a dict of matrices", value, source)
    return {str(key): numeric_matrix(matrix, str(key), source) for key, matrix in value.items()}


def _floats(column: Any) -> np.ndarray | None:
    """None unless it is one column of real numbers, of which some may be missing."""
    if not isinstance(column, pd.Series):
        return None
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    if all(isinstance(entry, Real) for entry in column.dropna()):
        return column.astype(object).to_numpy(na_value=np.nan).astype(float)
    return None


def _table(value: Any, name: str, source: str) -> pd.DataFrame:
    """Rows count by their order, whatever the index says. Further columns are kept."""
    if not isinstance(value, pd.DataFrame):
        return table_from_matrix(name, value, source)
    layout = LAYOUTS[name]
    indexed_by = [level for level in value.index.names if level in layout.columns and level not in value.columns]
    frame = (value.reset_index(indexed_by) if indexed_by else value).reset_index(drop=True)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise CaseError(f"{source}: the {name} table has more than one column {repeated!r}.")
    columns = {}
    for column in layout.columns:
        floats = _floats(frame.get(column))
        if floats is None:
            raise CaseError(f"{source}: the {name} table needs a numeric column {column!r}.")
        columns[column] = floats
    typed = typed_columns(name, columns, source)
    changed: dict[str, Any] = {
        column: values for column, values in typed.items() if frame[column].dtype != values.dtype
    }
    if name == "bus" and "name" in frame:
        changed["name"] = as_text(frame["name"])
    return frame.assign(**changed)


_CONVERTERS: dict[str, Callable[[Any, str, str], Any]] = {
    "name": _text,
    "source": _text,
    "base_mva": one_number,
    **dict.fromkeys(LAYOUTS, _table),
    "gencost": _costs,
    "constant_power_factor": _switch,
    "zip_loads": _shares,
    "gencost_error": _text,
    "extensions": _matrices,
}


def converted(name: str, value: Any, source: str) -> Any:
    if name not in _CONVERTERS:
        hint = suggestion(name.lower(), _CONVERTERS) or f" Its fields are {', '.join(_CONVERTERS)}."
        raise CaseError(f"{source}: a case has no field {name!r}.{hint}")
    return _CONVERTERS[name](value, name, source)
