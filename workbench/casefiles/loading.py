"""Loading a case from whatever names or holds it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakSet

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import find_case
from workbench.casefiles.foreign import refuse_foreign_object
from workbench.casefiles.matpower.budget import Budget
from workbench.casefiles.matpower.matfile import read_mat
from workbench.casefiles.matpower.matlab.syntax import Source
from workbench.casefiles.matpower.mfile import read_m
from workbench.casefiles.matpower.mpc import case_fields
from workbench.casefiles.pandapower.json_file import read_net
from workbench.casefiles.pandapower.library import NET_LABEL, Net, is_net, net_name
from workbench.casefiles.pandapower.reading import read
from workbench.casefiles.psse.raw import READERS, read_raw
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError, CaseWarning

CaseSource = Case | str | os.PathLike[str] | Mapping[str, Any]  # a pandapower net is a mapping too

_FROM_PSSE: WeakSet[Case] = WeakSet()  # every change makes a new case, which is not among them


def is_unchanged_psse(case: Case) -> bool:
    """Whether it is a PSS/E file as it was read, so that any solution which the file stores belongs to it."""
    return case in _FROM_PSSE


def _refuse_python(name: str) -> None:
    path = Path(name)
    if path.suffix.lower() == ".py":
        raise CaseError(
            f"{name}: a PYPOWER case is Python code, which is never run here. Import it yourself and pass its dict: "
            f"`from {path.stem} import {path.stem}`, then `wb.load_case({path.stem}())`. "
            f'For the command line, add `.save("{path.stem}.m")` and name that file.'
        )


def _read_struct(path: Path, label: str) -> Mapping[str, Any]:
    if path.suffix.lower() == ".mat":
        return read_mat(path, Budget())
    return read_m(Source(label, read_text(path), path.parent))


def _net_fields(net: Net, notes: list[str], label: str) -> dict[str, Any]:
    reading = read(net, label)
    for note in (*notes, *reading.notes):
        warnings.warn(f"{label}: {note}.", CaseWarning, stacklevel=4)
    return reading.fields


def _is_rawx(text: str) -> bool:
    """Of the two JSON formats. This also tells them apart in a file that is cut short."""
    return '"network"' in text and '"_module"' not in text


def _file_case(source: str | os.PathLike[str], requests: Mapping[str, bool]) -> Case:
    _refuse_python(os.fspath(source))
    path = find_case(os.fspath(source))
    label = path.name if source == path.stem else str(path)
    is_pandapower = path.suffix.lower() == ".json" and not _is_rawx(read_text(path))
    is_raw = path.suffix.lower() in READERS and not is_pandapower
    if is_raw:
        _refuse_requests({name: on for name, on in requests.items() if name != "dc_lines"}, label, "a RAW file")
    elif is_pandapower:
        _refuse_requests(requests, label, "a pandapower net")
    try:
        if is_pandapower:
            fields = _net_fields(*read_net(path, label), label)
        elif is_raw:
            fields = read_raw(path, label, requests.get("dc_lines", True))
        else:
            fields = case_fields(_read_struct(path, label), label, requests)
    except MemoryError:
        raise CaseError(f"{label}: reading the file takes more memory than there is.") from None
    case = Case(path.stem, label, **fields)
    if is_raw:
        _FROM_PSSE.add(case)
    return case


def _refuse_requests(requests: Mapping[str, bool], label: str, what: str) -> None:
    if any(requests.values()):
        raise CaseError(f"{label}: {min(requests)} belongs to MATPOWER cases, and this is {what}.")


def with_free_angles(case: Case) -> Case:
    """For an OPF, in which a bus with `free_angle` is no reference."""
    if "free_angle" not in case.bus:
        return case
    is_freed = (case.bus["free_angle"] != 0) & (case.bus["type"] == 3)
    return replace(case, bus=case.bus.assign(type=case.bus["type"].mask(is_freed, 2)))


def _check_new(case: Case) -> None:
    try:
        case.validate(limits=True)
    except CaseError as error:
        case.validate()
        warnings.warn(f"{error} Only a power flow is possible.", CaseWarning, stacklevel=4)


def load_case(
    source: CaseSource,
    *,
    constant_power_factor: bool | None = None,
    dc_lines: bool | None = None,
    interface_limits: bool | None = None,
) -> Case:
    """A case by name, by the path of a .m, .mat, .raw, .rawx or .json file, or from a PYPOWER dict or a pandapower net.

    Bad input raises `CaseError`.
    `constant_power_factor` overrides whether dispatchable loads keep their power factor, which they do except in PGLib.
    `dc_lines` and `interface_limits` apply those extensions, which MATPOWER too applies only on request.
    The DC lines of a PSS/E file apply unless `dc_lines` is false.
    """
    given = {"dc_lines": dc_lines, "interface_limits": interface_limits}
    requests = {name: bool(wanted) for name, wanted in given.items() if wanted is not None}
    if isinstance(source, Case):
        if requests:
            raise CaseError(
                f"{min(requests)} applies while a case is read. Give its file or its dict, not a loaded case."
            )
        case = source
        case.validate()
    elif is_net(source):
        _refuse_requests(requests, NET_LABEL, "a pandapower net")
        case = Case(net_name(source), NET_LABEL, **_net_fields(source, [], NET_LABEL))
    elif isinstance(source, Mapping):
        case = Case("case", "the case dict", **case_fields(source, "the case dict", requests))
    elif isinstance(source, str | os.PathLike):
        case = _file_case(source, requests)
    else:
        refuse_foreign_object(source)
        raise CaseError(f"A case is a name, a path, a PYPOWER dict or a pandapower net, not {type(source).__name__}.")
    if case is not source:
        _check_new(case)
    return case if constant_power_factor is None else case.replace(constant_power_factor=bool(constant_power_factor))
