"""Parameter sweeps that run in parallel and lose nothing."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case, CaseSource, load_case
from workbench.engines.solution import Status
from workbench.results.result import Result
from workbench.studies.names import value_names
from workbench.studies.points import Point, Points, expand
from workbench.studies.runs import Inputs, Run, plan
from workbench.studies.store import Store
from workbench.support.checks import check_jobs, is_true
from workbench.support.display import without_math
from workbench.support.errors import CaseError, OptionError
from workbench.support.parallel import dask_is_active
from workbench.support.processes import in_processes
from workbench.support.progress import progress_bar
from workbench.support.relay import Note, Relay, noted_warnings, with_warnings

DEFAULT_STORE = "results/sweeps"
NOT_RUN = "not_run"
_COUNTS = ("adjoint_solves", "power_flows")
_OF_SECURITY = ("penalty", "n_diverged", "gap")
Outcome = Result | str  # or the reason why there is none
Report = tuple[tuple[int, Outcome], list[Note]]  # of one run: its index and outcome, and its warnings


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`table` has a row per run, and `results` the matching results: None where a run raised or never ran.

    `objective` and `penalty` are NaN unless the run converged or ended as insecure. `n_diverged` counts the
    outages that the penalty leaves out for lack of an operating point. The status is "error" for a run that raised.
    Edited cases of one name are told apart by their edits.
    """

    parameters: list[str]
    table: pd.DataFrame
    results: list[Result | None]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return without_math(self.table.to_html())


def _attempt(inputs: Inputs, index: int, run: Run) -> tuple[int, Outcome]:
    try:
        return index, run.solve(inputs[run.fingerprint], inputs[run.start] if run.start else None)
    except Exception as error:
        return index, reason_for(error)


def reason_for(error: Exception) -> str:
    """Why a run has no result. Compiled code may wrap Ctrl-C in an error of its own, which is no such reason."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from error
        cause = cause.__cause__
    return str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"


def _reports(runs: dict[int, Run], inputs: Inputs, n_jobs: int) -> Generator[Report, None, None]:
    """As the runs finish. IPOPT holds the GIL, so they go to processes."""
    task, pieces = partial(with_warnings, _attempt), list(runs.items())

    def died(position: int) -> Report:
        index, _ = pieces[position]
        return (index, "The worker process died, most likely for lack of memory."), []

    if dask_is_active():
        from workbench.support.cluster import on_cluster

        return on_cluster(task, inputs, pieces, ordered=False, if_fatal=died)
    return in_processes(task, [(run.own(inputs), index, run) for index, run in pieces], n_jobs, died)


def _row(row: dict[str, Any], outcome: Outcome | None, reused: bool) -> dict[str, Any]:
    measures = dict.fromkeys(("objective", "iterations", "max_violation", "seconds", *_COUNTS), np.nan)
    if not isinstance(outcome, Result):
        status, message = (NOT_RUN, "The sweep was stopped first.") if outcome is None else ("error", outcome)
        last = {"message": message, "reused": False, **dict.fromkeys(_OF_SECURITY, np.nan), "stop_reason": status}
        return row | {"status": status, "converged": False, **measures, **last, "cost_of_security": np.nan}
    known = outcome.summary() | {name: outcome.counts.get(name, 0) for name in _COUNTS}
    known |= {"reused": reused} | {name: getattr(outcome, name) for name in _OF_SECURITY}
    if not (outcome.converged or outcome.status == Status.INSECURE):
        known["objective"] = known["penalty"] = np.nan
    columns = ("status", "converged", *measures, "message", "reused", *_OF_SECURITY, "stop_reason")
    of_security = np.nan if outcome.cost_of_security is None else outcome.cost_of_security
    return row | {name: known[name] for name in columns} | {"cost_of_security": of_security}


class _Sweeping:
    """The state of a sweep, which can be tabulated wherever Ctrl-C stops it."""

    def __init__(self, points: list[Point], store: Store) -> None:
        self._points, self._store = points, store
        self._relay = Relay(stacklevel=3)
        self._inputs: Inputs = {}
        self._waiting: dict[int, Run] = {}  # not yet solved, or solved and not yet saved
        self._outcomes: dict[int, Outcome] = {}
        self._reused: set[int] = set()
        self._case: Case | None = None

    def prepare(self, case: CaseSource, fixed: Point) -> None:
        """Check each point, and take what the store has."""
        with noted_warnings() as notes:
            self._case = load_case(case)
            common = {"case": self._case} | fixed
            for index, point in enumerate(self._points):
                try:
                    run = plan(common | point, self._inputs)
                except Exception as error:
                    self._outcomes[index] = reason_for(error)
                    continue
                if stored := self._store.load(run):
                    self._reused.add(index)
                    self._outcomes[index] = stored
                else:
                    self._waiting[index] = run
        self._relay.warn(notes)

    def solve(self, n_jobs: int, progress: bool | None, callback: Callable[[int, int], object] | None) -> None:
        total = len(self._points)

        def told_to_stop() -> bool:
            return is_true(callback and callback(len(self._outcomes), total))

        reports = _reports(self._waiting, self._inputs, n_jobs)
        with progress_bar(progress, "Sweeping", total) as bar, closing(reports):
            bar.update(len(self._outcomes))
            if told_to_stop() or not self._waiting:
                return
            for (index, outcome), notes in reports:
                self._outcomes[index] = outcome
                self._relay.warn(notes + self._save(index))
                bar.update()
                if (isinstance(outcome, Result) and outcome.status == Status.INTERRUPTED) or told_to_stop():
                    return

    def save_the_rest(self) -> None:
        """Ctrl-C may have cut a write short."""
        for index in self._waiting.keys() & self._outcomes.keys():
            self._relay.warn(self._save(index))

    def _save(self, index: int) -> list[Note]:
        outcome = self._outcomes[index]
        notes = self._store.save(self._waiting[index], outcome) if isinstance(outcome, Result) else []
        del self._waiting[index]
        return notes

    def tabulated(self) -> Sweep:
        names = list(dict.fromkeys(name for point in self._points for name in point))
        outcomes = [self._outcomes.get(index) for index in range(len(self._points))]
        cells = {name: value_names([point.get(name, np.nan) for point in self._points], self._case) for name in names}
        rows = [
            _row({name: cells[name][index] for name in names}, outcome, index in self._reused)
            for index, outcome in enumerate(outcomes)
        ]
        return Sweep(names, pd.DataFrame(rows), [found if isinstance(found, Result) else None for found in outcomes])


def sweep(
    case: CaseSource,
    parameters: Points,
    *,
    n_jobs: int = 1,
    store: str | PathLike[str] | None = DEFAULT_STORE,
    progress: bool | None = None,
    callback: Callable[[int, int], object] | None = None,
    **fixed: Any,
) -> Sweep:
    """Solve `case` at every combination in a dict of lists, or at each dict in a list, with `fixed` options throughout.

    A parameter is an option of `solve`, "contingencies", "warm_start", "load_scale", "case", "lumping.alpha" and the
    like, or a free "label". Each finished run is saved in `store`, and is reused only for the same inputs and software.
    `callback(done, total)` is called as runs finish. If it returns True, or on Ctrl-C, the sweep returns what it has.
    """
    check_jobs(n_jobs)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of the runs done and their total, not {callback!r}.")
    points, fixed = expand(parameters, fixed)
    sweeping = _Sweeping(points, Store(store))
    try:
        sweeping.prepare(case, fixed)
        sweeping.solve(n_jobs, progress, callback)
    except KeyboardInterrupt:
        sweeping.save_the_rest()
    return sweeping.tabulated()
