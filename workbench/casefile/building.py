"""From the fields of a MATPOWER struct or a PYPOWER dict to a case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.casefile.case import CONSTANT_POWER, Case
from workbench.casefile.tables import BRANCH, BUS, GEN
from workbench.errors import CaseError

_UNMODELLED = {
    "DC lines": ("dcline", "dclinecost"),
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "callbacks": ("userfcn",),
    "reserves": ("reserves",),
    "interface limits": ("if",),
    "soft limits": ("softlims",),
    "DC grids": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "storage": ("storage",),
    "switches": ("switch",),
    "three-phase elements": ("bus3p", "buslink", "gen3p", "line3p", "load3p", "shunt3p", "xfmr3p"),
}


def build_case(fields: Mapping[str, Any], name: str, source: str) -> Case:
    """The case is not yet validated, and shares no array with `fields`."""
    if missing := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in fields]:
        raise CaseError(f"{source}: the case has no {' and no '.join(missing)}. It is truncated, or not a case.")

    def matrix(key: str, default: Any = ()) -> np.ndarray:
        return _matrix(fields.get(key, default), f"{source}: {key}")

    def scalar(key: str, default: float = np.nan) -> float:
        values = matrix(key, default)
        if values.size != 1:
            raise CaseError(f"{source}: {key} must be a single number.")
        return values.item()

    gen, branch, gencost = matrix("gen"), matrix("branch"), matrix("gencost")
    if _is_version_1(fields, gen, branch, source):
        # What follows the required columns is then a solution, not capability curves and angle limits.
        gen, branch = gen[:, : len(GEN.required)], branch[:, : len(BRANCH.required)]
    bus = BUS.frame(matrix("bus"), source)
    if _has_content(fields.get("bus_name")):
        bus["name"] = _bus_names(fields["bus_name"], len(bus), source)
    return Case(
        name,
        source,
        scalar("baseMVA"),
        bus,
        GEN.frame(gen, source),
        BRANCH.frame(branch, source),
        gencost if gencost.size else None,
        scalar("constant_power_factor", 1) != 0,
        tuple(matrix("zip_loads", CONSTANT_POWER).ravel().tolist()),
    )


def unmodelled_parts(fields: Mapping[str, Any]) -> list[str]:
    """What the case holds that would change the answer if it were modelled."""
    found = {part: [key for key in keys if _has_content(fields.get(key))] for part, keys in _UNMODELLED.items()}
    return [f"{part} ({', '.join(keys)})" for part, keys in found.items() if keys]


def _has_content(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return value is not None and (not hasattr(value, "__len__") or len(value) > 0)


def _matrix(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(() if value is None else value)
    except ValueError:
        row = next((number for number, row in enumerate(value, 1) if np.size(row) != np.size(value[0])), 1)
        raise CaseError(f"{what} is ragged: row {row} differs in length from the first.") from None
    if array.dtype.kind == "c" and not array.imag.any():  # pandapower stores its branch table as complex
        array = array.real
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise CaseError(f"{what} must be a number or a matrix of real numbers.")
    return np.array(array, float, ndmin=2)


def _is_version_1(fields: Mapping[str, Any], gen: np.ndarray, branch: np.ndarray, source: str) -> bool:
    if "version" not in fields:
        # Version 1 has no branch table as wide as one that ends in the angle limits.
        return gen.shape[1] < len(GEN.columns) and branch.shape[1] != len(BRANCH.columns)
    version = fields["version"]
    version = str(version.item() if isinstance(version, np.ndarray) and version.size == 1 else version)
    if version.removesuffix(".0") not in ("1", "2"):
        raise CaseError(f"{source}: case format version {version[:20]!r} is unknown. Versions '1' and '2' are read.")
    return version.startswith("1")


def _bus_names(value: Any, count: int, source: str) -> list[str]:
    names = np.asarray(value, object).ravel().tolist()
    if len(names) != count or not all(isinstance(name, str) for name in names):
        raise CaseError(f"{source}: bus_name must hold one string for each of the {count} buses.")
    return [str(name) for name in names]
