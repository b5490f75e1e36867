"""One scenario of the competition, from its four files."""

import warnings
from collections import defaultdict
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.psse.con import read_con
from workbench.casefiles.psse.sections import RawFile
from workbench.go import grid, units
from workbench.support.errors import CaseError, CaseWarning
from workbench.support.files import user_path

PENALTY_BLOCKS = ((2.0, 1e3), (50.0, 5e3), (np.inf, 1e6))  # MW, MVAr or MVA, and $ for each
BASE_WEIGHT = 0.5  # the contingencies share the rest equally
_REVISION = 33


class Outage(NamedTuple):
    """The 0-based rows that a contingency names, whether in service or not."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()


class Problem(NamedTuple):
    name: str
    source: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    curves: list[np.ndarray]
    outages: dict[str, Outage]  # by label

    def bus_rows(self, numbers: pd.Series) -> np.ndarray:
        return pd.Index(self.bus["bus"]).get_indexer(numbers)


class State(NamedTuple):
    """As the solution files have it: in p.u., degrees, MVAr at 1 p.u., MW and MVAr. `delta` is the response's Δ."""

    vm: np.ndarray
    va: np.ndarray
    b: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    delta: float = 0.0


def _find(folder: Path, suffix: str, or_parent: bool = False) -> Path:
    """`case.raw` and so on, or else the only file of its kind."""
    for place in (folder, folder.resolve().parent)[: 1 + or_parent]:
        found = sorted(path for path in place.iterdir() if path.suffix.lower() == suffix and path.name[0] != ".")
        found = [path for path in found if path.stem.lower() == "case"] or found
        if len(found) > 1:
            raise CaseError(f"{place}: both {found[0].name} and {found[1].name} are here. Name one case{suffix}.")
        if found:
            return found[0]
    raise CaseError(f"{folder}: the scenario has no {suffix} file{', nor has its parent folder' * or_parent}.")


def _outages(path: Path, gen: pd.DataFrame, branch: pd.DataFrame) -> dict[str, Outage]:
    rows: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for table, key in ((branch, grid.BRANCH_KEY), (gen, grid.UNIT_KEY)):
        for row, name in enumerate(table[key].itertuples(index=False, name=None)):
            rows[name].append(row)
    outages, idle = {}, []
    for block in read_con(path):
        lost: dict[int, set[int]] = {1: set(), 2: set()}  # by the number of buses that an event names
        for event in block.events:
            if len(event.buses) not in lost:
                raise CaseError(f"{path}, line {event.line}: the competition only opens branches and removes units.")
            found = rows[(*event.buses, event.identifier or "1")]
            lost[len(event.buses)].update(found)
            idle += [event.line] * (not found)
        outages[block.label] = Outage(tuple(sorted(lost[2])), tuple(sorted(lost[1])))
    if idle:
        cause = "nothing in the RAW file has these buses, in this order, and this identifier. By the rules, none fails"
        more = f" The same goes for {len(idle) - 1} more." * (len(idle) > 1)
        warnings.warn(f"{path}, line {idle[0]}: {cause}.{more}", CaseWarning, stacklevel=4)
    return outages


def read_problem(scenario: str | PathLike[str]) -> Problem:
    folder = user_path(scenario)
    if not folder.is_dir():
        raise CaseError(f"{scenario}: there is no such folder. A scenario is one with a .raw and a .con file.")
    path, con = _find(folder, ".raw"), _find(folder, ".con")
    rop, inl = (_find(folder, suffix, or_parent=True) for suffix in (".rop", ".inl"))
    raw = RawFile(path, str(path))
    if raw.revision != _REVISION:
        raise CaseError(f"{path}: the file is of revision {raw.revision}, and the competition's are of {_REVISION}.")
    if not raw.is_whole:
        raise CaseError(f"{path}: the file ends before its switched shunts, so it is cut short.")
    bus = grid.buses(raw)
    gen, branch = grid.generators(raw, bus), grid.branches(raw, bus)
    gen["apf"] = units.participation(inl, gen)
    whole = folder.resolve()
    name = f"{whole.parent.name} {whole.name}" if whole.name.startswith("scenario") else whole.name
    curves, outages = units.cost_curves(rop, gen), _outages(con, gen, branch)
    return Problem(name, str(path), raw.base_mva, bus, gen, branch, curves, outages)
