"""Parameter sweeps that run in parallel and lose nothing."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from joblib.externals.loky.process_executor import TerminatedWorkerError

from workbench.casefiles import Case, CaseSource, load_case
from workbench.engines.candidate import Status
from workbench.results.result import Result, load_result
from workbench.studies.runs import Points, Run, expand, plan
from workbench.support.checks import check_jobs
from workbench.support.errors import CaseError
from workbench.support.parallel import dask_is_active
from workbench.support.progress import progress_bar

DEFAULT_STORE = "results/sweeps"
_COUNTS = ("adjoint_solves", "power_flows")
Outcome = Result | str  # or the reason why there is none


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`table` has a row per run, and `results` the matching results: None where a run raised or never ran.

    `objective` is NaN unless the run converged or ended as insecure. The status is "error" for a run that raised.
    """

    parameters: list[str]
    table: pd.DataFrame
    results: list[Result | None]

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html()


def _attempt(cases: Mapping[str, Case], index: int, run: Run) -> tuple[int, Outcome]:
    try:
        return index, run.solve(cases[run.fingerprint])
    except Exception as error:
        return index, _reason(error)


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, CaseError) else f"{type(error).__name__}: {error}"


def _outcomes(runs: dict[int, Run], cases: dict[str, Case], n_jobs: int) -> Generator[tuple[int, Outcome], None, None]:
    """As the runs finish. IPOPT holds the GIL, so they go to processes."""
    if dask_is_active():
        from workbench.support.cluster import on_cluster

        yield from on_cluster(_attempt, cases, list(runs.items()), ordered=False)
        return
    tasks = {
        index: joblib.delayed(_attempt)({run.fingerprint: cases[run.fingerprint]}, index, run)
        for index, run in runs.items()
    }
    with suppress(TerminatedWorkerError):
        for index, outcome in joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(
            list(tasks.values())
        ):
            del tasks[index]
            yield index, outcome
    for index, task in tasks.items():  # a worker died; one at a time shows which run kills it
        try:
            yield joblib.Parallel(2)([task])[0]
        except TerminatedWorkerError:
            yield index, "The worker process died, most likely for lack of memory."


def _row(point: Mapping[str, Any], outcome: Outcome | None, reused: bool) -> dict[str, Any]:
    row = {
        name: value if isinstance(value, Real | str) else str(getattr(value, "name", value))
        for name, value in point.items()
    }
    measures = dict.fromkeys(("objective", "iterations", "max_violation", "seconds", *_COUNTS), np.nan)
    if not isinstance(outcome, Result):
        status, message = ("not_run", "The sweep was stopped first.") if outcome is None else ("error", outcome)
        return row | {"status": status, "converged": False, **measures, "message": message, "reused": False}
    known = outcome.summary() | {name: outcome.counts.get(name, 0) for name in _COUNTS}
    if not (outcome.converged or outcome.status == Status.INSECURE):
        known["objective"] = np.nan
    return row | {name: known[name] for name in ("status", "converged", *measures, "message")} | {"reused": reused}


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

    A parameter is an option of `solve`, "contingencies", "load_scale", "case", "lumping.alpha" and the like, or a free
    "label". Each finished run is saved in `store`, and is reused only for the same case, options and software.
    `callback(done, total)` is called as runs finish, and stops the sweep by returning True.
    """
    check_jobs(n_jobs)
    points, case = expand(parameters, fixed), load_case(case)
    cases: dict[str, Case] = {}
    runs: dict[int, Run] = {}
    outcomes: dict[int, Outcome] = {}
    for index, point in enumerate(points):
        try:
            runs[index] = plan({"case": case} | fixed | point, cases)
        except CaseError as error:
            outcomes[index] = _reason(error)

    paths = {} if store is None else {index: Path(store) / f"{run.key()}.npz" for index, run in runs.items()}
    for index, path in paths.items():
        with suppress(CaseError):  # missing or damaged: run it again
            outcomes[index] = load_result(path)
            del runs[index]
    reused = paths.keys() - runs.keys()

    with progress_bar(progress, "Sweeping", len(points)) as bar, closing(_outcomes(runs, cases, n_jobs)) as finished:
        bar.update(len(outcomes))
        while not (callback and callback(len(outcomes), len(points)) is True) and (done := next(finished, None)):
            index, outcome = done
            outcomes[index] = outcome
            bar.update()
            if isinstance(outcome, Result) and outcome.status == Status.INTERRUPTED:
                break
            if isinstance(outcome, Result) and paths:
                outcome.save(paths[index])

    names = list(dict.fromkeys(name for point in points for name in point))
    rows = [
        _row(dict.fromkeys(names, np.nan) | point, outcomes.get(index), index in reused)
        for index, point in enumerate(points)
    ]
    results = [found if isinstance(found := outcomes.get(index), Result) else None for index in range(len(points))]
    return Sweep(names, pd.DataFrame(rows), results)
