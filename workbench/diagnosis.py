"""`diagnose`: why each outage of a result stays violated, and what each binding one costs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from workbench.contingencies.contingency_list import ContingencyList
from workbench.contingencies.lists import Contingency
from workbench.contingencies.lists.net_elements import element_name
from workbench.engines.engine import NATIVE
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import Status
from workbench.model.naming import FLOW_LIMITS, VOLTAGE_LIMITS
from workbench.network.network import Network
from workbench.outages.report import screen
from workbench.results.result import Result
from workbench.solving.fallbacks import verified_attempt
from workbench.solving.task import Task
from workbench.support.checks import check_jobs
from workbench.support.errors import OptionError
from workbench.support.parallel import in_threads, spans
from workbench.support.progress import progress_bar

_DIGITS = 4  # of a rating or margin, rounded up so that the figure shown is enough
_CAUSES = {
    "unsecurable": "No dispatch found secures it, even alone.",
    "conflict": "It can be secured alone, but not together with the other outages.",
    "price": "It can be secured, but that costs more than its violation does.",
    "unknown": "The solves that would tell why did not converge.",
    "binding": "It is secure, and holds the dispatch back.",
}


class _Solves:
    """Variants of a result's problem, each from its dispatch."""

    def __init__(self, result: Result) -> None:
        self._result, self._network = result, Network(result.case)
        self._options = Options.of_problem(result.options)
        self._monitors: list[Monitor] = []
        self._stopped = False
        listed = result.outages
        self.every = ContingencyList.of_table(listed)
        self.kept = ContingencyList.of_table(listed[~listed["dropped"]])

    def solve(self, outages: ContingencyList, is_hard: bool) -> Result:
        options = replace(self._options, violation_price=None, mismatch_price=None) if is_hard else self._options
        self._monitors.append(monitor := Monitor(options))
        if self._stopped:
            raise KeyboardInterrupt
        return verified_attempt(Task(self._network, outages, options, self._result), NATIVE, options, monitor)

    def alone(self, label: str) -> Result:
        return self.solve(ContingencyList(tuple(each for each in self.every.outages if each.label == label)), True)

    def without(self, label: str) -> Result:
        return self.solve(ContingencyList(tuple(each for each in self.kept.outages if each.label != label)), False)

    def stop(self) -> None:
        self._stopped = True
        for monitor in self._monitors:
            monitor.interrupt()


def _is_answer(result: Result) -> bool:
    return result.converged or result.status == Status.INSECURE


def _cause(label: str, alone: Result, at_any_price: Result | None) -> str:
    if not _is_answer(alone) or (alone.converged and at_any_price and not _is_answer(at_any_price)):
        return "unknown"
    if not alone.converged:
        return "unsecurable"
    return (
        "price" if at_any_price and at_any_price.outages.set_index("contingency")["secure"].get(label) else "conflict"
    )


def _rounded_up(value: float) -> float:
    return float(np.ceil(value * 10**_DIGITS) / 10**_DIGITS)


def _without_shedding(result: Result) -> Result:
    """An outage that sheds meets every limit, which hides what it would need to be secure."""
    if not result.options.get("mismatch_price"):
        return result
    return replace(result, options=result.options | {"mismatch_price": None})


def _clearing_limits(result: Result, label: str) -> tuple[float, float, str]:
    """The rating and the voltage margin that clear this outage at the result's dispatch, and a sentence on them."""
    outage = ContingencyList.of_table(result.outages[result.outages["contingency"] == label])
    report = screen(_without_shedding(result), outage)
    after, own = report.post_outage(label), report.violations
    if not after.converged:
        return np.nan, np.nan, after.message
    if own.empty:
        return np.nan, np.nan, "At this dispatch, it is secure without shedding."
    vm, limits = after.bus["vm"].to_numpy(), result.case.bus
    needs = after.branch["loading"].max(), np.nanmax([vm - limits["vmax"], limits["vmin"] - vm])
    is_flow, is_voltage = own["limit"].isin(FLOW_LIMITS), own["limit"].isin(VOLTAGE_LIMITS)
    rating = _rounded_up(needs[0]) if is_flow.any() else np.nan
    margin = _rounded_up(needs[1]) if is_voltage.any() else np.nan
    settings = {"post_outage_rating": rating, "post_outage_voltage": margin}
    named = " and ".join(f"{name}={value:g}" for name, value in settings.items() if np.isfinite(value))
    others = own[~is_flow & ~is_voltage]
    if len(others):
        return rating, margin, f"No rating or voltage margin clears it: {others['description'].iloc[0]}."
    return rating, margin, f"At this dispatch, {named} would clear it."


def _chosen(result: Result, labels: Iterable[Any] | None) -> pd.DataFrame:
    table = result.outages
    if labels is None:
        return table[~table["secure"] | table["binding"]]
    listed, wanted = ContingencyList.of_table(table), []
    is_one = isinstance(labels, str | Contingency) or element_name(labels) or not isinstance(labels, Iterable)
    for outage in [labels] if is_one else labels:
        if (found := listed.find(outage, result.case)) is None:
            raise OptionError(f"diagnose: the result has no outage {outage!r}.{listed.hint(outage)}")
        wanted.append(found.label)
    return table[(~table["secure"] | table["binding"]) & table["contingency"].isin(wanted)]


def diagnose(
    result: Result, outages: Iterable[Any] | None = None, *, n_jobs: int = -1, progress: bool | None = None
) -> pd.DataFrame:
    """A row for each outage that is not secure or that binds, or for those of them among `outages`: labels or rows.

    `cause` is "unsecurable", "conflict", "price" or, for a secure outage, "binding". `rating` (a multiple of rate A)
    and `voltage_margin` (p.u.) would clear the outage at this dispatch. `least_violation` is its largest violation in
    p.u. when it is the only outage. `saving` is the fall of cost plus penalty in $/h if a binding outage were dropped.
    Each of the last two takes a solve. `n_diverged` counts the outages without an operating point in the solve behind
    `saving`, and `shortfall` is what a diverged outage lacks, in MW plus MVAr.
    """
    if not isinstance(result, Result):
        raise OptionError(f"diagnose takes a result of wb.solve, not {type(result).__name__}.")
    if not _is_answer(result):
        raise OptionError(f"The result is {result.status}, so its outages say nothing about security.")
    check_jobs(n_jobs)
    table, solves = _chosen(result, outages).reset_index(drop=True), _Solves(result)
    labels, is_secure = table["contingency"].tolist(), table["secure"].to_numpy()
    jobs = [("alone", label) for label in table["contingency"][~is_secure]]
    jobs += [("without", label) for label in table["contingency"][table["binding"]]]
    if result.has_prices and not is_secure.all():
        jobs.insert(0, ("at any price", ""))

    with progress_bar(progress, "Diagnosing", len(jobs)) as bar, threadpool_limits(1, "blas"):

        def run(first: int, _: int) -> Result:
            kind, label = jobs[first]
            solved = getattr(solves, kind)(label) if label else solves.solve(solves.kept, is_hard=True)
            bar.update()
            return solved

        try:
            found = dict(zip(jobs, in_threads(run, spans(len(jobs), 1), n_jobs, np.inf), strict=True))
        finally:
            solves.stop()

    rows = []
    diverged = int((result.outages["status"][~result.outages["dropped"]] == "diverged").sum())
    for label, secure, shortfall in zip(labels, is_secure, table["shortfall"], strict=True):
        alone, without = found.get(("alone", label)), found.get(("without", label))
        cause = _cause(label, alone, found.get(("at any price", ""))) if alone else "binding"
        rating, margin, advice = (np.nan, np.nan, "") if secure else _clearing_limits(result, label)
        least = alone.max_violation if alone and _is_answer(alone) else np.nan
        lack = f"Its shortfall is {shortfall:,.4g} MW plus MVAr." if shortfall > 0 else ""
        saving, left, worth = np.nan, np.nan, ""
        if without and _is_answer(without):
            saving = result.objective + result.penalty - without.objective - without.penalty
            saving = max(saving, 0.0) if result.has_prices else saving
            left = without.n_diverged
            count = f", with {left} diverged where {diverged} are now" if left or diverged else ""
            worth = f"Dropping it would save {saving:,.2f} $/h{count}."
        explanation = " ".join(filter(None, (_CAUSES[cause], advice, lack, worth)))
        rows.append((cause, rating, margin, least, saving, left, explanation))
    measures = ("rating", "voltage_margin", "least_violation", "saving", "n_diverged")
    columns = {"cause": str, **dict.fromkeys(measures, float)}
    findings = pd.DataFrame(rows, columns=[*columns, "explanation"]).astype(columns | {"explanation": str})
    shown = ("contingency", "outage", "status", "binding", "max_violation", "penalty", "shortfall")
    return pd.concat([table[[name for name in shown if name in table]], findings], axis=1)
