"""From MATPOWER's matrices to tables with named columns."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.support.errors import CaseError, CaseWarning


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
_NOT_MODELLED = {
    "DC lines": ("dcline", "dclinecost"),
    "user constraints": ("A", "l", "u"),
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "user functions": ("userfcn",),
    "reserves": ("reserves",),
    "interface limits": ("if",),
    "soft limits": ("softlims",),
    "three-phase elements": ("bus3p", "gen3p", "line3p", "load3p", "xfmr3p", "buslink"),
}


def numeric_matrix(value: Any, name: str, source: str) -> np.ndarray:
    try:
        given = np.asarray(value)
    except ValueError:
        lengths = [np.size(row) for row in value]
        row = next((k for k, length in enumerate(lengths) if length != lengths[0]), 0)
        raise CaseError(
            f"{source}: {name} row {row + 1} has {lengths[row]} entries, and row 1 has {lengths[0]}."
        ) from None
    if given.dtype.kind not in "biuf" or given.ndim > 2:
        raise CaseError(f"{source}: {name} is not a matrix of real numbers.")
    if given.size > MAX_MATRIX_ENTRIES:
        raise CaseError(f"{source}: {name} has more than the limit of {MAX_MATRIX_ENTRIES:,} entries.")
    return np.array(given, dtype=float, ndmin=2)


def _table(name: str, matrix: np.ndarray, version_1: bool, source: str) -> pd.DataFrame:
    layout = LAYOUTS[name]
    least = len(layout.required)
    if not matrix.size:
        matrix = np.zeros((0, least))
    if matrix.shape[1] < least:
        raise CaseError(f"{source}: the {name} table has {matrix.shape[1]} columns, and needs at least {least}.")
    # In version 1, whatever follows the required columns is results.
    columns = dict(zip(layout.required if version_1 else layout.columns, matrix.T, strict=False))
    for column in layout.required[: layout.whole_numbers]:
        values = columns[column]
        if len(wrong := np.flatnonzero(~((np.abs(values) < 2**53) & (values == np.floor(values))))):
            found = f"{values[wrong[0]]:g}".replace("nan", "NaN")
            raise CaseError(f"{source}: {name} row {wrong[0] + 1}: {column} is {found}, not a whole number.")
        columns[column] = values.astype(np.int64)
    defaults = {
        column: np.full(len(matrix), value) for column, value in layout.optional.items() if column not in columns
    }
    return pd.DataFrame(columns | defaults)


def _is_given(value: Any) -> bool:
    return value is not None and getattr(value, "size", 1) > 0 and not (isinstance(value, list | dict) and not value)


def _number(value: Any, name: str, source: str) -> float:
    matrix = numeric_matrix(value, name, source)
    if matrix.size != 1:
        raise CaseError(f"{source}: {name} must be one number.")
    return matrix.item()


def case_fields(mpc: Mapping[str, Any], source: str) -> dict[str, Any]:
    """The fields of a `Case` for those of a MATPOWER struct."""
    for name in ("baseMVA", *LAYOUTS):
        if name not in mpc:
            raise CaseError(f"{source}: {name} is missing. The file is truncated, or is not a MATPOWER case.")
    matrices = {name: numeric_matrix(mpc[name], name, source) for name in LAYOUTS}
    version = mpc.get("version")
    if version is None:  # as MATPOWER guesses it, except that 13 branch columns can only be version 2
        version = "1" if matrices["gen"].shape[1] < 21 and matrices["branch"].shape[1] != 13 else "2"
    elif not isinstance(version, str):
        version = f"{_number(version, 'version', source):g}"
    if version not in ("1", "2"):
        raise CaseError(f"{source}: case format version {version!r} is unknown; versions 1 and 2 are read.")

    fields: dict[str, Any] = {name: _table(name, matrix, version == "1", source) for name, matrix in matrices.items()}
    fields["base_mva"] = _number(mpc["baseMVA"], "baseMVA", source)
    fields["gencost"] = numeric_matrix(mpc["gencost"], "gencost", source) if _is_given(mpc.get("gencost")) else None
    if "constant_power_factor" in mpc:
        fields["constant_power_factor"] = bool(_number(mpc["constant_power_factor"], "constant_power_factor", source))
    if "zip_loads" in mpc:
        fields["zip_loads"] = tuple(numeric_matrix(mpc["zip_loads"], "zip_loads", source).ravel().tolist())

    if _is_given(names := mpc.get("bus_name")):
        names = (
            list(names)
            if isinstance(names, list | tuple | np.ndarray) and getattr(names, "shape", None) != ()
            else [names]
        )
        if len(names) == len(fields["bus"]):
            fields["bus"]["name"] = [str(name) if isinstance(name, str) else "" for name in names]
        else:
            warnings.warn(
                f"{source}: bus_name is ignored: it has {len(names)} names for {len(fields['bus'])} buses.",
                CaseWarning,
                4,
            )
    for feature, keys in _NOT_MODELLED.items():
        if given := [key for key in keys if _is_given(mpc.get(key))]:
            warnings.warn(f"{source}: {feature} ({', '.join(given)}) are not modelled and are ignored.", CaseWarning, 4)
    return fields
