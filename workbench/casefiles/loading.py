"""Reading cases and change tables."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import find_case
from workbench.casefiles.matfile import read_mat
from workbench.casefiles.matlab.interpreter import run
from workbench.casefiles.tables import case_fields, numeric_matrix
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

CaseSource = Case | str | os.PathLike[str] | Mapping[str, Any]

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_PGLIB = re.compile(r"function\s+mpc\s*=\s*pglib_|PES Power Grid Library")


def struct_from_text(text: str, source: str) -> dict[str, Any]:
    outputs, variables = run(text, source)
    if len(outputs) > 1:
        given = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
        return {field: variables[name] for field, name in given if name in variables} | {"version": "1"}
    mpc = variables.get(outputs[0] if outputs else "mpc", variables)
    if not isinstance(mpc, dict):
        raise CaseError(f"{source}: this is not a MATPOWER case: its function returns no struct.")
    # PGLib's model has no constant power factor, and some of its files would break that rule.
    return ({"constant_power_factor": False} if _PGLIB.search(text[:5000]) else {}) | mpc


def load_case(source: CaseSource, *, constant_power_factor: bool | None = None) -> Case:
    """A case by name, by the path of a .m or .mat file, or from a PYPOWER dict. Raises `CaseError`.

    `constant_power_factor` overrides whether dispatchable loads keep their power factor, which they do except in PGLib.
    """
    if isinstance(source, Case):
        case = source
    else:
        if isinstance(source, Mapping):
            name, label, mpc = "case", "the case dict", source
        elif isinstance(source, str | os.PathLike):
            path = find_case(os.fspath(source))
            name, label = path.stem, path.name if source == path.stem else str(path)
            mpc = read_mat(path) if path.suffix.lower() == ".mat" else struct_from_text(read_text(path), label)
        else:
            raise CaseError(f"A case is a name, a path or a PYPOWER dict, not {type(source).__name__}.")
        case = Case(name, label, **case_fields(mpc, label))
    case.validate()
    return case if constant_power_factor is None else case.replace(constant_power_factor=bool(constant_power_factor))


def read_change_table(path: Path) -> np.ndarray:
    """The rows (label, probability, table, row, column, change, value) of a MATPOWER contab file."""
    outputs, variables = run(read_text(path), str(path))
    table = variables.get(outputs[0] if outputs else "chgtab")
    if not isinstance(table, np.ndarray) or table.shape[1] != 7:
        raise CaseError(f"{path}: this is not a change table: it must return a matrix of 7 columns.")
    return numeric_matrix(table, "the change table", str(path))
