"""The columns of a case's tables, and tables from plain matrices."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.support.errors import CaseError


class Layout(NamedTuple):
    required: tuple[str, ...]
    optional: dict[str, float]  # with defaults
    whole_numbers: int  # how many leading columns

    @property
    def columns(self) -> list[str]:
        return [*self.required, *self.optional]


_CAPABILITY_AND_RAMPS = (
    "pc1",
    "pc2",
    "qc1min",
    "qc1max",
    "qc2min",
    "qc2max",
    "ramp_agc",
    "ramp_10",
    "ramp_30",
    "ramp_q",
    "apf",
)
LAYOUTS = {
    "bus": Layout(
        ("bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"), {}, 2
    ),
    "gen": Layout(
        ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin"),
        dict.fromkeys(_CAPABILITY_AND_RAMPS, 0.0),
        1,
    ),
    "branch": Layout(
        ("from_bus", "to_bus", "r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "status"),
        {"angmin": -360.0, "angmax": 360.0},
        2,
    ),
}


def numeric_matrix(value: Any, name: str, source: str) -> np.ndarray:
    try:
        given = np.asarray(value)
    except ValueError:
        lengths = [len(row) if isinstance(row, list | tuple) else np.size(row) for row in value]
        row = next((k for k, length in enumerate(lengths) if length != lengths[0]), 0)
        if not row:
            raise CaseError(f"{source}: {name} is not a matrix of real numbers.") from None
        raise CaseError(
            f"{source}: {name} row {row + 1} has {lengths[row]} entries, and row 1 has {lengths[0]}."
        ) from None
    if given.dtype == object and not isinstance(value, np.ndarray) and all(isinstance(x, Real) for x in given.flat):
        given = np.array(given.tolist())  # such as a DataFrame of nullable columns
    if given.dtype.kind not in "biuf" or given.ndim > 2:
        raise CaseError(f"{source}: {name} is not a matrix of real numbers.")
    if given.size > MAX_MATRIX_ENTRIES:
        raise CaseError(f"{source}: {name} has more than the limit of {MAX_MATRIX_ENTRIES:,} entries.")
    return np.array(given, dtype=float, ndmin=2)


def one_number(value: Any, name: str, source: str) -> float:
    matrix = numeric_matrix(value, name, source)
    if matrix.size != 1:
        raise CaseError(f"{source}: {name} must be one number.")
    return matrix.item()


def as_text(column: pd.Series) -> pd.Series:
    """Empty where an entry is missing, which pandas 2 would spell "nan"."""
    return column.astype(str).mask(column.isna(), "")


def typed_columns(name: str, columns: dict[str, np.ndarray], source: str) -> dict[str, np.ndarray]:
    """The same columns of floats, with bus numbers and types as integers."""
    layout, typed = LAYOUTS[name], dict(columns)
    for column in layout.required[: layout.whole_numbers]:
        values = columns[column]
        if len(wrong := np.flatnonzero(~((np.abs(values) < 2**53) & (values == np.floor(values))))):
            found = f"{values[wrong[0]]:g}".replace("nan", "NaN")
            raise CaseError(f"{source}: {name} row {wrong[0] + 1}: {column} is {found}, not a whole number.")
        typed[column] = values.astype(np.int64)
    return typed


def full_width(name: str, matrix: np.ndarray, source: str) -> np.ndarray:
    """The matrix with defaults for the optional columns that it lacks."""
    layout = LAYOUTS[name]
    least = len(layout.required)
    if not matrix.size:
        matrix = np.zeros((0, least))
    if matrix.shape[1] < least:
        raise CaseError(f"{source}: the {name} table has {matrix.shape[1]} columns, and needs at least {least}.")
    missing = list(layout.optional.values())[matrix.shape[1] - least :]
    return np.hstack([matrix, np.tile(missing, (len(matrix), 1))]) if missing else matrix


def table_from_matrix(name: str, value: Any, source: str) -> pd.DataFrame:
    """Columns beyond the layout's are results, and are dropped."""
    matrix = full_width(name, numeric_matrix(value, name, source), source)
    return pd.DataFrame(typed_columns(name, dict(zip(LAYOUTS[name].columns, matrix.T, strict=False)), source))
