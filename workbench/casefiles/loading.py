"""Loading a case from whatever names or holds it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakSet

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import find_case
from workbench.casefiles.matpower.budget import Budget
from workbench.casefiles.matpower.matfile import read_mat
from workbench.casefiles.matpower.matlab.syntax import Source
from workbench.casefiles.matpower.mfile import read_m
from workbench.casefiles.matpower.mpc import case_fields
from workbench.casefiles.psse.raw import READERS, read_raw
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError, CaseWarning

CaseSource = Case | str | os.PathLike[str] | Mapping[str, Any]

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
    """A case by name, by the path of a .m, .mat, .raw or .rawx file, or from a PYPOWER dict. Raises `CaseError`.

    `constant_power_factor` overrides whether dispatchable loads keep their power factor, which they do except in PGLib.
    `dc_lines` and `interface_limits` apply those extensions, which MATPOWER too applies only on request.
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
    elif isinstance(source, Mapping):
        case = Case("case", "the case dict", **case_fields(source, "the case dict", requests))
    elif isinstance(source, str | os.PathLike):
        _refuse_python(os.fspath(source))
        path = find_case(os.fspath(source))
        label = path.name if source == path.stem else str(path)
        is_raw = path.suffix.lower() in READERS
        if is_raw and any(requests.values()):
            raise CaseError(f"{label}: {min(requests)} belongs to MATPOWER cases, and this is a RAW file.")
        try:
            fields = read_raw(path, label) if is_raw else case_fields(_read_struct(path, label), label, requests)
        except MemoryError:
            raise CaseError(f"{label}: reading the file takes more memory than there is.") from None
        case = Case(path.stem, label, **fields)
        if is_raw:
            _FROM_PSSE.add(case)
    else:
        raise CaseError(f"A case is a name, a path or a PYPOWER dict, not {type(source).__name__}.")
    if case is not source:
        _check_new(case)
    return case if constant_power_factor is None else case.replace(constant_power_factor=bool(constant_power_factor))
