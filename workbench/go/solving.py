"""Solve a scenario, and write its solution within a time limit."""

import threading
import time
from dataclasses import replace
from os import PathLike
from typing import Any

from workbench.casefiles import Case
from workbench.engines.solution import Status
from workbench.go.easing import easings
from workbench.go.posing import posed
from workbench.go.problem import read_problem
from workbench.go.scoring import Score
from workbench.go.solution_files import NAMES
from workbench.go.submission import submit
from workbench.results.result import Result
from workbench.solving.solve import solve as solve_case
from workbench.support.checks import check_positive
from workbench.support.files import check_writable, user_path
from workbench.support.interrupts import on_ctrl_c

_TEN_MINUTES = 600.0  # the competition's limit
# Seconds for a line of solution2.txt on a slow machine: with its power flows, and as a copy of the base state.
_FOR_A_LINE, _FOR_A_HURRIED_LINE = 1e-5, 1e-6
_SEARCH_SHARE = 0.78  # of the time; a stopped search is still verified, and Python has to start and end
_LEAST_SHARE, _WRITING_ENDS = 0.4, 0.96  # of the time limit


class NotSubmitted(OSError):
    """The solution files could not be written. The `result` is not lost with them."""

    result: Result


class _Clock:
    def __init__(self, limit: float | None, cancel: threading.Event | None) -> None:
        self._limit, self._start = limit, time.perf_counter()
        self.cancel, self.is_writing, self.must_hurry = cancel or threading.Event(), False, False

    def for_the_search(self, lines: int) -> float | None:
        if self._limit is None:
            return None
        share = max(_SEARCH_SHARE * (self._limit - _FOR_A_LINE * lines), _LEAST_SHARE * self._limit)
        return max(round(share - (time.perf_counter() - self._start), 1), 0.01)

    def is_late(self, lines: int) -> bool:
        end = time.perf_counter() - self._start + _FOR_A_HURRIED_LINE * lines
        return self.must_hurry or (self._limit is not None and end > _WRITING_ENDS * self._limit)

    def interrupt(self) -> None:
        """Ctrl-C ends the search, and then hurries the writing. It never leaves the files unfinished."""
        self.must_hurry = self.is_writing or self.cancel.is_set()
        self.cancel.set()


def solve_and_score(
    scenario: str | PathLike[str],
    output: str | PathLike[str] | None,
    n_jobs: int = 1,
    time_limit: float | None = _TEN_MINUTES,
    **options: Any,
) -> tuple[Result, Score | None]:
    """The score is that of the states which were written."""
    if time_limit is not None:
        check_positive("time_limit", time_limit)
    clock, folder = _Clock(time_limit, options.pop("cancel", None)), None if output is None else user_path(output)
    problem = read_problem(scenario)
    case, contingencies, rules = posed(problem)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for name in NAMES:
            check_writable(folder / name)
    rows = len(problem.bus) + len(problem.gen)

    def run(chosen: Case, **keywords: Any) -> Result:
        seconds = clock.for_the_search(rows * len(problem.outages))
        return solve_case(chosen, n_jobs=n_jobs, time_limit=seconds, cancel=clock.cancel, **keywords)

    with on_ctrl_c(clock.interrupt):
        result = run(case, contingencies=contingencies, **rules | options)
        if result.status == Status.INFEASIBLE:
            for eased in easings(case, result, lambda chosen: run(chosen, switched_shunts=True, progress=False)):
                result = run(eased, contingencies=contingencies, **rules | options)
                note = "The base state cannot meet its limits, so this case has eased ratings or loads."
                result = replace(result, message=f"{result.message} {note}")
                if result.status != Status.INFEASIBLE:
                    break
        if folder is None:
            return result, None
        clock.is_writing = True
        try:
            score, hurried = submit(problem, result, folder, n_jobs, lambda left: clock.is_late(rows * left))
        except (OSError, MemoryError) as error:
            cause = getattr(error, "strerror", None) or str(error) or "the memory ran out"
            failure = NotSubmitted(f"The solution files in {folder} were not written: {cause}")
            failure.errno, failure.result = getattr(error, "errno", None), result
            raise failure from error
    message = f"{result.message} The solution files score {score.objective:,.2f}."
    if hurried:
        message += f" For lack of time, they repeat the base state for {hurried} contingencies."
    status = (Status.INTERRUPTED if clock.must_hurry else Status.TIME_LIMIT) if hurried else result.status
    return replace(result, status=result.status if result.status.stopped else status, message=message), score


def solve(
    scenario: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    n_jobs: int = 1,
    time_limit: float | None = _TEN_MINUTES,
    **options: Any,
) -> Result:
    """Solve the scenario in this folder, and write solution1.txt and solution2.txt to `output`, if that is given.

    `time_limit` is in seconds, for all of it. Further keywords go to `wb.solve`. The files meet the hard constraints
    however the run ends, also on Ctrl-C. The result's `objective` is the cost, and its `penalty` the rest of the score.
    If the files cannot be written, the `OSError` has the `result`.
    """
    return solve_and_score(scenario, output, n_jobs, time_limit, **options)[0]
