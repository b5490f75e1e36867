"""One run of a sweep: what it solves, and the key under which its result is kept."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any, NamedTuple

from workbench.casefiles import Case, load_case
from workbench.engines.options import Options
from workbench.lumping import Lumping
from workbench.results.result import Result
from workbench.results.storage import FORMAT_VERSION
from workbench.security.contingencies import select_contingencies
from workbench.solving.solve import solve
from workbench.studies.provenance import versions
from workbench.support.errors import OptionError, suggestion

Points = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]]

PARAMETERS = (
    "load_scale",
    "case",
    "contingencies",
    "label",
    *(option.name for option in fields(Options)),
    *(f"lumping.{setting.name}" for setting in fields(Lumping)),
)


def expand(parameters: Points, fixed: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every combination of a dict of lists, or a list of dicts as it is. Unknown names are errors."""
    if isinstance(parameters, Mapping):
        lists = []
        for name, values in parameters.items():
            lists.append(list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [])
            if not lists[-1]:
                raise OptionError(f"The sweep needs a list of values for {name}, not {values!r}.")
        points = [dict(zip(parameters, values, strict=True)) for values in product(*lists)]
    else:
        points = [dict(point) for point in parameters]
    if not any(points):
        raise OptionError("The sweep has no parameter to vary.")
    for name in {name for point in (*points, fixed) for name in point} - set(PARAMETERS):
        raise OptionError(f"Unknown sweep parameter {name!r}.{suggestion(name, PARAMETERS)}")
    return points


class Run(NamedTuple):
    """Small enough to send to a worker. The case travels separately, once, under its fingerprint."""

    fingerprint: str
    load_scale: float
    contingencies: Any
    options: dict[str, Any]

    def key(self) -> str:
        identity = {"run": self._asdict(), "versions": versions(), "format": FORMAT_VERSION}
        return hashlib.sha256(json.dumps(identity, sort_keys=True, default=vars).encode()).hexdigest()[:32]

    def solve(self, case: Case) -> Result:
        scaled = case.scale_loads(self.load_scale)
        return solve(scaled, contingencies=self.contingencies, progress=False, **self.options)


def plan(point: Mapping[str, Any], cases: dict[str, Case]) -> Run:
    """Check a point's settings, and add its case to `cases`."""
    settings = dict(point)
    settings.pop("label", None)
    case, load_scale = load_case(settings.pop("case")), settings.pop("load_scale", 1.0)
    case.scale_loads(load_scale)
    contingencies = settings.pop("contingencies", None)
    if not (isinstance(contingencies, str) and contingencies.lower() in ("n-1", "credible")):
        contingencies = select_contingencies(case, contingencies)  # a file counts by its content
    details = {name.removeprefix("lumping."): settings.pop(name) for name in point if name.startswith("lumping.")}
    options = Options(**settings)
    if details:
        options = replace(options, lumping=replace(options.lumps or Lumping(), **details))
    fingerprint = f"{case.name}:{case.fingerprint()}"
    cases.setdefault(fingerprint, case)
    return Run(fingerprint, float(load_scale), contingencies, options.to_dict())
