"""Write a result as the two solution files, one contingency at a time."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from workbench.go.problem import Problem
from workbench.go.rules import Mark, Rules
from workbench.go.scoring import Score
from workbench.go.solution_files import NAMES, Writer, as_written
from workbench.go.states import States
from workbench.results.result import Result
from workbench.support.files import replaced_atomically
from workbench.support.parallel import in_threads, spans

_BATCH = 16  # contingencies whose text is held at once


def submit(
    problem: Problem, result: Result, folder: Path, n_jobs: int = 1, is_late: Callable[[int], bool] = lambda _: False
) -> tuple[Score, int]:
    """Every state meets the hard constraints. Returns their score, and how many contingencies were hurried.

    The base state stands in, with the outage as mismatch, where that is cheaper than the power flow or there is none.
    It also does so for the contingencies that are left once `is_late` says so of their number.
    """
    rules, writer, states = Rules(problem), Writer(problem), States(problem, result)
    base = as_written(rules.admissible(states.base))
    marks: dict[str, Mark] = {}
    unmoved = writer.buses(rules.admissible(base, base, next(iter(problem.outages.values()), None)))

    def written(label: str, hurried: bool) -> str:
        outage, solved = problem.outages[label], None if hurried else states.after(label)
        candidates = [as_written(rules.admissible(state, base, outage)) for state in (base, solved) if state]
        judged = [rules.mark(state, base, outage) for state in candidates]
        best = int(np.argmin([mark.penalty for mark in judged]))
        marks[label] = judged[best]
        return writer.contingency(label, candidates[best], "" if best else unmoved)

    def batch_text(labels: list[str], hurried: bool) -> list[str]:
        return in_threads(lambda k, _: written(labels[k], hurried), spans(len(labels), 1), n_jobs, np.inf)

    every, n_hurried = list(problem.outages), 0
    with replaced_atomically(folder / NAMES[0]) as first, replaced_atomically(folder / NAMES[1]) as second:
        first.write_text(writer.buses(base) + writer.units(base), encoding="utf-8", newline="\n")
        with second.open("w", encoding="utf-8", newline="\n") as stream:
            for start, stop in spans(len(every), _BATCH):
                hurried = bool(n_hurried) or is_late(len(every) - start)
                n_hurried += hurried * (stop - start)
                stream.writelines(batch_text(every[start:stop], hurried))
    return Score.of(rules.cost(base), rules.mark(base), {label: marks[label] for label in every}), n_hurried
