"""From a name, a path or a dict to a validated case."""

import dataclasses
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.casefile.building import build_case
from workbench.casefile.case import Case
from workbench.casefile.catalog import find_case
from workbench.casefile.text import read_text
from workbench.errors import CaseError


def load_case(
    source: Case | str | os.PathLike[str] | Mapping[str, Any], *, constant_power_factor: bool | None = None
) -> Case:
    if isinstance(source, Case):
        return source if constant_power_factor is None else source.replace(constant_power_factor=constant_power_factor)
    if isinstance(source, Mapping):
        case = build_case(source, "case", "the case dict")
    else:
        path = find_case(os.fspath(source))
        text = read_text(path)
        code = re.sub("%.*", "", text)
        fields = {
            k: [[float(x) for x in r.split()] for r in re.split("[;\n]", v) if r.strip()]
            for k, v in re.findall(r"mpc\.(\w+) = \[(.*?)\]", code, re.S)
        }
        if re.search(r"mpc\.\w+\(", code):
            raise CaseError(f"{path}: statements after the tables are not read yet.")
        fields |= {
            "version": "2",
            "baseMVA": float(re.search(r"baseMVA = ([\d.]+)", code)[1]),
            "constant_power_factor": "pglib" not in text,
        }
        case = build_case(fields, path.stem, str(path))
    if constant_power_factor is not None:
        case = dataclasses.replace(case, constant_power_factor=constant_power_factor)
    case.validate()
    return case


def read_change_table(path: str | os.PathLike[str]) -> np.ndarray:
    raise CaseError(f"{path}: change tables are not read yet.")
