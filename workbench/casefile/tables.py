"""The columns of the bus, generator and branch tables, and the step between matrices and DataFrames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.errors import CaseError

Columns = dict[str, np.ndarray]

_LARGEST_EXACT_INTEGER = 2**53


def refuse_rows(source: str, table: str, faulty: np.ndarray, cause: Callable[[int], str]) -> None:
    """Raise for the first faulty row, if there is one. `cause` describes the row at a 0-based position."""
    if faulty.any():
        first, *others = np.flatnonzero(faulty).tolist()
        more = f" {len(others)} more row(s) have this fault." if others else ""
        raise CaseError(f"{source}, {table} row {first + 1}: {cause(first)}.{more}")


class Layout(NamedTuple):
    """A table's columns in file order: those that every file has, then those with a default."""

    name: str
    required: tuple[str, ...]
    optional: dict[str, float]
    integers: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return [*self.required, *self.optional]

    def frame(self, matrix: np.ndarray, source: str) -> pd.DataFrame:
        """Result and custom columns, which follow the known ones, are left out."""
        if not matrix.size:
            matrix = np.empty((0, len(self.required)))
        if matrix.shape[1] < len(self.required):
            raise CaseError(
                f"{source}: the {self.name} table has {matrix.shape[1]} columns but needs at least "
                f"{len(self.required)} ({', '.join(self.required)})."
            )
        columns = dict(zip(self.columns, matrix.T, strict=False))
        for name, default in self.optional.items():
            columns.setdefault(name, np.full(len(matrix), default))
        for name in self.integers:
            self._check_whole(name, columns[name], source)
            columns[name] = columns[name].astype(np.int64)
        return pd.DataFrame(columns)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        return np.array(frame[self.columns].to_numpy(float), order="C")

    def checked_columns(self, frame: pd.DataFrame, source: str) -> Columns:
        """The columns as floats, from a table that a user may have edited in any way."""
        if not isinstance(frame, pd.DataFrame) or not frame.columns.is_unique:
            raise CaseError(f"{source}: the {self.name} table must be a DataFrame with distinct column names.")
        if not frame.index.equals(pd.RangeIndex(len(frame))):
            raise CaseError(f"{source}: the {self.name} table's index has gaps. Renumber it by reset_index(drop=True).")
        columns = {}
        for name in self.columns:
            if name not in frame:
                raise CaseError(f"{source}: the {self.name} table has no column {name!r}.")
            values = np.asarray(frame[name].values)
            if values.dtype.kind not in "biuf":
                raise CaseError(f"{source}: column {name!r} of the {self.name} table is not numeric.")
            columns[name] = values.astype(float, copy=False)
        for name in self.integers:
            self._check_whole(name, columns[name], source)
        return columns

    def _check_whole(self, name: str, values: np.ndarray, source: str) -> None:
        whole = (values == np.floor(values)) & (abs(values) < _LARGEST_EXACT_INTEGER)
        refuse_rows(
            source,
            self.name,
            ~whole,
            lambda row: f"{name} must be a whole number below 2^53, not {values[row]:g}".replace("nan", "NaN"),
        )


BUS = Layout(
    "bus",
    ("bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin"),
    {},
    integers=("bus", "type"),
)
CAPABILITY_COLUMNS = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")
RAMP_COLUMNS = ("ramp_agc", "ramp_10", "ramp_30", "ramp_q")
GEN = Layout(
    "gen",
    ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status", "pmax", "pmin"),
    dict.fromkeys((*CAPABILITY_COLUMNS, *RAMP_COLUMNS, "apf"), 0.0),
    integers=("bus",),
)
BRANCH = Layout(
    "branch",
    ("from_bus", "to_bus", "r", "x", "b", "rate_a", "rate_b", "rate_c", "tap", "shift", "status"),
    {"angmin": -360.0, "angmax": 360.0},
    integers=("from_bus", "to_bus"),
)
