"""A topology for each scenario: the case without what has failed, and the problem as it then reads."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.contingency_list import ContingencyList, spelled_out
from workbench.contingencies.lists import INTACT, Contingency, shown
from workbench.model.goal import in_service
from workbench.studies.runs import Run
from workbench.support.errors import CaseError, OptionError
from workbench.terms import as_form

NO_OUTAGE = Contingency(INTACT.label, ())


def _checked(case: Case, label: Any, given: Any) -> Contingency:
    if isinstance(given, float) and given.is_integer():  # pandas turns a column with gaps into floats
        given = int(given)
    is_gap = given is None or given is pd.NA or (isinstance(given, Real) and given != given)
    if is_gap or (isinstance(given, str) and given == NO_OUTAGE.label):
        return NO_OUTAGE
    outage = spelled_out(given, case)
    if outage is None or outage.changes:
        raise OptionError(f"Scenario {label}: {shown(given)} is no outage such as 12, 'G3' or (12, 'G5').")
    for kind, rows, table in (("branch", outage.rows, case.branch), ("generator", outage.generators, case.gen)):
        if wrong := [row for row in rows if not 1 <= row <= len(table)]:
            raise CaseError(
                f"Scenario {label}: {case.name} has no {kind} row {wrong[0]}; its rows are 1 to {len(table)}."
            )
    return outage


def listed(outages: Any) -> Any:
    """As a list, unless they go by label."""
    if isinstance(outages, ContingencyList):
        return list(outages.outages)
    if isinstance(outages, str | bytes | pd.DataFrame | set) or not isinstance(outages, Iterable | None):
        raise OptionError(
            f"outages must be a list with one for each scenario, or a dict by label, not {shown(outages)}."
        )
    return outages if isinstance(outages, Mapping | pd.Series | None) else list(outages)


def scenario_outages(case: Case, labels: np.ndarray, outages: Any) -> list[Contingency]:
    """From what `listed` returns. A Series goes by label if it has those of the scenarios, and else by position."""
    names = labels.tolist()
    if isinstance(outages, pd.Series):
        by_label = outages.index.is_unique and set(outages.index) <= set(names)
        outages = outages.to_dict() if by_label else outages.tolist()
    if isinstance(outages, Mapping | None):
        if unknown := set(outages or ()) - set(names):
            raise OptionError(f"outages: no scenario has the label {shown(unknown.pop())}.")
        outages = [(outages or {}).get(name) for name in names]
    if len(outages) != len(names):
        raise OptionError(
            f"There are {len(outages)} outages for {len(names)} scenarios. Give None for the intact grid."
        )
    return [_checked(case, name, given) for name, given in zip(names, outages, strict=True)]


def statuses(case: Case, outage: Contingency) -> dict[str, np.ndarray]:
    """The status column of the "branch" and the "gen" table."""
    lost = {"branch": (case.branch, outage.rows), "gen": (case.gen, outage.generators)}
    return {name: np.where(np.isin(table["row"], rows), 0.0, table["status"]) for name, (table, rows) in lost.items()}


def without(case: Case, outage: Contingency) -> Case:
    if outage == NO_OUTAGE:
        return case
    return case.replace(
        **{name: getattr(case, name).assign(status=each) for name, each in statuses(case, outage).items()}
    )


def posed_on(case: Case, run: Run) -> Run:
    """What is out of service here cannot fail again, and counts as zero in the objective and the constraints."""

    def kept(data: Any) -> Any:
        return data if isinstance(data, str) else data | in_service(case, as_form(data, "A term")).to_data()

    constraints = {name: kept(data) for name, data in (run.options["constraints"] or {}).items()}
    options = run.options | {"objective": kept(run.options["objective"]), "constraints": constraints or None}
    if not isinstance(run.contingencies, ContingencyList):
        return run._replace(options=options)
    topology = case.topology()
    left: dict[Any, Contingency] = {}
    for each in run.contingencies.outages:
        rows = tuple(row for row in each.rows if topology.branch_live[row - 1])
        rest = each._replace(rows=rows, generators=tuple(row for row in each.generators if topology.gen_live[row - 1]))
        if any(rest.elements):
            left.setdefault(rest.elements, rest)
    return run._replace(contingencies=ContingencyList(tuple(left.values())), options=options)
