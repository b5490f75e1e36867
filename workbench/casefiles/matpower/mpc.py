"""From MATPOWER's `mpc` struct, whichever file or dict it came in, to the fields of a case."""

import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from workbench.casefiles.extras import read_extras
from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.casefiles.matpower.dc_lines import EDIT_FIELDS, add_terminals, restore_edits
from workbench.casefiles.matpower.matlab.values import Struct, Unknown
from workbench.casefiles.matpower.pandapower import add_branch_shunts, has_voltage_dependent_loads
from workbench.casefiles.tables import LAYOUTS, full_width, numeric_matrix, one_number, table_from_matrix
from workbench.support.errors import CaseError, CaseWarning

VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")

_NOT_MODELLED = {
    "user costs": ("N", "Cw", "H", "fparm"),
    "user variables": ("z0", "zl", "zu"),
    "user functions": ("userfcn",),
    "reserves": ("reserves",),
    "soft limits": ("softlims",),
    "three-phase elements": ("bus3p", "gen3p", "line3p", "load3p", "xfmr3p", "buslink"),
    "pandapower's FACTS devices": ("svc", "tcsc", "ssc"),
    "pandapower's DC elements": ("vsc", "bus_dc", "branch_dc", "source_dc"),
    "impedances that differ by direction": ("branch_r_asym", "branch_x_asym"),
}


def _warn(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=5)


def _is_given(value: Any) -> bool:
    return value is not None and getattr(value, "size", 1) > 0 and not (isinstance(value, list | dict) and not value)


def _field(mpc: Mapping[str, Any], name: str) -> Any:
    """None if it is absent."""
    value = mpc.get(name, getattr(mpc, "others", None))
    if isinstance(value, Struct):
        value = value.others or value
    if isinstance(value, Unknown):
        raise CaseError(f"{value}. The case's {name} depends on that line.")
    return value


def _required(mpc: Mapping[str, Any], name: str, source: str) -> Any:
    value = _field(mpc, name)
    if value is None:
        raise CaseError(f"{source}: {name} is missing. The file is truncated, or is not a MATPOWER case.")
    return value


def _is_version_1(mpc: Mapping[str, Any], source: str) -> bool:
    version = _field(mpc, "version")
    if version is None:  # as MATPOWER guesses it, except that 13 branch columns can only be version 2
        gen, branch = (numeric_matrix(_required(mpc, name, source), name, source) for name in ("gen", "branch"))
        return gen.shape[1] < 21 and branch.shape[1] != 13
    if not isinstance(version, str):
        version = f"{one_number(version, 'version', source):g}"
    if version not in ("1", "2"):
        raise CaseError(f"{source}: case format version {version[:20]!r} is unknown; versions 1 and 2 are read.")
    return version == "1"


def as_version_2(mpc: Mapping[str, Any], source: str) -> Struct:
    """In version 1, whatever follows the required columns is results."""
    converted = Struct(mpc, version="2")
    converted.others = getattr(mpc, "others", None)
    if _is_version_1(mpc, source):
        for name in ("gen", "branch"):
            matrix = numeric_matrix(_required(mpc, name, source), name, source)
            converted[name] = full_width(name, matrix[:, : len(LAYOUTS[name].required)], source)
    return converted


def _costs(mpc: Mapping[str, Any], source: str) -> dict[str, Any]:
    try:
        gencost = _field(mpc, "gencost")
        return {"gencost": numeric_matrix(gencost, "gencost", source) if _is_given(gencost) else None}
    except CaseError as error:
        return {"gencost": None, "gencost_error": str(error)}


def _bus_names(given: Any, count: int, source: str) -> list[str] | None:
    if isinstance(given, Unknown):
        _warn(f"{given}. bus_name depends on that line, and is ignored.")
        return None
    if isinstance(given, np.ndarray):
        given = given.ravel().tolist()
    names = given if isinstance(given, list | tuple) else [given]
    if len(names) != count:
        _warn(f"{source}: bus_name is ignored: it has {len(names)} names for {count} buses.")
        return None
    return [str(name) if isinstance(name, str) else "" for name in names]


def _matrix(mpc: Mapping[str, Any], name: str, source: str, columns: int = 1) -> np.ndarray:
    value = _required(mpc, name, source)
    if sparse.issparse(value) and math.prod(value.shape) <= MAX_MATRIX_ENTRIES:
        value = value.toarray()
    matrix = numeric_matrix(value, name, source)
    if matrix.shape[1] < columns:
        raise CaseError(f"{source}: {name} has {matrix.shape[1]} columns, and needs at least {columns}.")
    return matrix


def _user_constraints(mpc: Mapping[str, Any], fields: dict[str, Any], source: str) -> None:
    """MATPOWER always applies these."""
    matrix, variables = _matrix(mpc, "A", source), 2 * (len(fields["bus"]) + len(fields["gen"]))
    if matrix.shape[1] != variables:
        excess = (
            "They have variables of their own" if matrix.shape[1] > variables else "They are not those of an AC OPF"
        )
        raise CaseError(f"{excess}: A has {matrix.shape[1]} columns, and not {variables}.")
    sides = [
        _matrix(mpc, name, source).ravel() if _is_given(mpc.get(name)) else np.full(len(matrix), none)
        for name, none in (("l", -np.inf), ("u", np.inf))
    ]
    if any(len(side) != len(matrix) for side in sides):
        raise CaseError(f"l and u need {len(matrix)} entries, one for each row of A.")
    fields["extensions"] |= {"A": matrix, "lu": np.column_stack(sides)}


def _interface_limits(mpc: Mapping[str, Any], fields: dict[str, Any], source: str) -> None:
    given = _field(mpc, "if")
    if not isinstance(given, Mapping) or not {"map", "lims"} <= given.keys():
        raise CaseError(f"{source}: `if` must be a struct with the fields map and lims.")
    fields["extensions"] |= {"if_map": _matrix(given, "map", source, 2), "if_lims": _matrix(given, "lims", source, 3)}


def _dc_lines(mpc: Mapping[str, Any], fields: dict[str, Any], source: str) -> None:
    costs, edits, further_costs = (
        _matrix(mpc, name, source) if _is_given(mpc.get(name)) else None for name in ("dclinecost", *EDIT_FIELDS)
    )
    add_terminals(fields, _matrix(mpc, "dcline", source), costs, source)
    restore_edits(fields, edits, further_costs, source)
    elements = np.ravel(np.array(mpc.get("dcline_element"), dtype=object)).astype(str)
    if len(elements) == 2 * len(fields["extensions"]["dcline"]):
        fields["gen"].loc[len(fields["gen"]) - len(elements) :, "element"] = elements


# MATPOWER applies these only on request. By the name of the request: the field, the words for it, and its reader.
_ON_REQUEST = {
    "interface_limits": ("if", "interface limits", _interface_limits),
    "dc_lines": ("dcline", "DC lines", _dc_lines),
}


def _extend(mpc: Mapping[str, Any], fields: dict[str, Any], source: str, requests: Mapping[str, bool]) -> Iterator[str]:
    """Yields the warnings."""
    fields["extensions"] = {}
    if _is_given(mpc.get("A")):
        try:
            _user_constraints(mpc, fields, source)
        except CaseError as error:
            yield f"{source}: user constraints (A, l, u) are ignored. {error}"
    for request, (field, words, read) in _ON_REQUEST.items():
        in_file = request in mpc and bool(one_number(_field(mpc, request), request, source))
        if not _is_given(mpc.get(field)):
            if requests.get(request):
                yield f"{source}: {request} has no effect, since the case has no {words} ({field})."
        elif requests.get(request, in_file):
            read(mpc, fields, source)
        elif request not in requests:
            how = f"load_case(..., {request}=True) or --{request.replace('_', '-')}"
            yield f"{source}: {words} ({field}) are ignored, as in MATPOWER. To apply them, use {how}."


def case_fields(mpc: Mapping[str, Any], source: str, requests: Mapping[str, bool]) -> dict[str, Any]:
    """The fields of a `Case`. What is neither a table nor a setting, nor among the `requests`, never blocks them."""
    for name in ("baseMVA", *LAYOUTS):
        _required(mpc, name, source)
    mpc = as_version_2(mpc, source)
    fields: dict[str, Any] = {name: table_from_matrix(name, mpc[name], source) for name in LAYOUTS}
    fields["base_mva"] = one_number(mpc["baseMVA"], "baseMVA", source)
    fields |= _costs(mpc, source)
    if "constant_power_factor" in mpc:
        switch = _field(mpc, "constant_power_factor")
        fields["constant_power_factor"] = bool(one_number(switch, "constant_power_factor", source))
    if "zip_loads" in mpc:
        fields["zip_loads"] = tuple(numeric_matrix(_field(mpc, "zip_loads"), "zip_loads", source).ravel().tolist())
    if _is_given(mpc.get("bus_name")) and (names := _bus_names(mpc["bus_name"], len(fields["bus"]), source)):
        fields["bus"]["name"] = names

    read_extras(mpc, fields, source)
    add_branch_shunts(mpc, fields["branch"], source)
    if has_voltage_dependent_loads(mpc, source):
        _warn(f"{source}: pandapower's voltage-dependent loads are read as constant power. See `with_zip_loads`.")
    for message in _extend(mpc, fields, source, requests):
        _warn(message)
    for feature, keys in _NOT_MODELLED.items():
        if given := [key for key in keys if _is_given(mpc.get(key))]:
            _warn(f"{source}: {feature} ({', '.join(given)}) are not modelled and are ignored.")
    if mpc.others:
        _warn(f"{mpc.others}. Any field that only this line sets is ignored.")
    return fields
