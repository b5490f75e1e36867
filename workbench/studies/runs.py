"""One run of a sweep: what it solves, and the key under which its result is kept."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from workbench.casefiles import Case, load_case
from workbench.casefiles.loads import load_factors
from workbench.contingencies.choosing import is_keyword
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.options import Options
from workbench.lumping import Lumping
from workbench.outages.selection import select_contingencies
from workbench.powerflow.flow import Solved, check_same_grid
from workbench.results.result import Result
from workbench.results.storage import FORMAT_VERSION
from workbench.solving.solve import solve
from workbench.studies.provenance import versions

# Cases and warm starts by fingerprint. They are large and shared by many runs, so they travel apart from the runs.
Inputs = dict[str, Any]
_START_TABLES = ("bus", "gen", "branch", "multipliers", "outages")  # not the history, whose times never repeat


def _content(value: Any) -> Any:
    """JSON would write a contingency as a pair, without its generators and its weight."""
    return repr(vars(value)) if isinstance(value, ContingencyList) else vars(value)


class Run(NamedTuple):
    """`fingerprint` is that of the case, and `start` that of the warm start."""

    fingerprint: str
    start: str | None
    load_scale: float | list[float]
    contingencies: Any
    options: dict[str, Any]

    def key(self) -> str:
        identity = {"run": self._asdict(), "versions": versions(), "format": FORMAT_VERSION}
        return hashlib.sha256(json.dumps(identity, sort_keys=True, default=_content).encode()).hexdigest()[:32]

    @property
    def can_be_kept(self) -> bool:
        """Nothing tells whether a user's function is still the same."""
        lumping = self.options["lumping"]
        return isinstance(lumping, str) or lumping["function"] is None

    def own(self, inputs: Inputs) -> Inputs:
        return {fingerprint: inputs[fingerprint] for fingerprint in (self.fingerprint, self.start) if fingerprint}

    def solve(self, case: Case, start: Solved | None = None) -> Result:
        scaled = case.scale_loads(self.load_scale)
        return solve(scaled, contingencies=self.contingencies, warm_start=start, progress=False, **self.options)


def _start_fingerprint(start: Any) -> str:
    digest = hashlib.sha256(f"{type(start).__name__} {getattr(start, 'status', '')}".encode())
    for name in _START_TABLES:
        if isinstance(table := getattr(start, name, None), pd.DataFrame):
            digest.update(f"{name} {list(table)} {len(table)}".encode())
            digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    if hasattr(start, "case"):
        digest.update(start.case.fingerprint().encode())
    return digest.hexdigest()


def plan(point: Mapping[str, Any], inputs: Inputs) -> Run:
    """Check a point's settings, and add its case and warm start to `inputs`."""
    settings = dict(point)
    settings.pop("label", None)
    case, load_scale = load_case(settings.pop("case")), settings.pop("load_scale", 1.0)
    factors = load_factors(case, load_scale)
    contingencies = settings.pop("contingencies", None)
    if not is_keyword(contingencies):
        contingencies = select_contingencies(case, contingencies)  # a file counts by its content
    start = None
    if (warm_start := settings.pop("warm_start", None)) is not None:
        check_same_grid(case, warm_start)
        start = _start_fingerprint(warm_start)
        inputs.setdefault(start, warm_start)
    details = {name.removeprefix("lumping."): settings.pop(name) for name in point if name.startswith("lumping.")}
    options = Options(**settings)
    if details:
        options = replace(options, lumping=replace(options.lumps or Lumping(), **details))
    fingerprint = f"{case.name}:{case.fingerprint()}"
    inputs.setdefault(fingerprint, case)
    return Run(fingerprint, start, factors.tolist(), contingencies, options.to_dict())
