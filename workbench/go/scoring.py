"""The competition's score of a solution."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike

import pandas as pd

from workbench.go.problem import BASE_WEIGHT, read_problem
from workbench.go.rules import Mark, Rules
from workbench.go.solution_files import read_base, read_contingencies
from workbench.support.display import summary_html, summary_text
from workbench.support.files import user_path

HARD_TOLERANCE = 1e-4  # p.u.


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """`objective` is the sum of the next three, which have their weights in them.

    `table` has a row for each contingency, the dearest first, with its penalties before their weight.
    """

    objective: float
    cost: float
    base_penalty: float
    contingency_penalty: float
    max_hard_violation: float  # p.u.
    worst: str  # which that is
    table: pd.DataFrame

    @classmethod
    def of(cls, cost: float, base: Mark, marks: Mapping[str, Mark]) -> "Score":
        table = pd.DataFrame(list(marks.values()), columns=Mark._fields)
        table.insert(0, "contingency", list(marks))
        table.insert(1, "penalty", [mark.penalty for mark in marks.values()])
        of_outages = (1 - BASE_WEIGHT) * float(table["penalty"].sum()) / max(len(table), 1)
        parts = cost, BASE_WEIGHT * base.penalty, of_outages
        named = [("in the base state", base), *((f"after {label}", mark) for label, mark in marks.items())]
        where, worst = max(named, key=lambda pair: pair[1].hard_violation)
        table = table.sort_values("penalty", ascending=False, kind="stable", ignore_index=True)
        return cls(sum(parts), *parts, worst.hard_violation, worst.worst and f"{worst.worst} {where}", table)

    @property
    def feasible(self) -> bool:
        """Whether every hard constraint is met. If not, the competition does not count the objective."""
        return self.max_hard_violation <= HARD_TOLERANCE

    def summary(self) -> dict[str, object]:
        scalars = {name: value for name, value in vars(self).items() if name != "table"}
        return {"feasible": self.feasible, **scalars, "worst": self.worst or None, "contingencies": len(self.table)}

    def __repr__(self) -> str:
        return f"Score({'feasible' if self.feasible else 'infeasible'}, objective={self.objective:.2f})"

    def __str__(self) -> str:
        return summary_text(self.summary())

    def _repr_html_(self) -> str:
        return summary_html("Score", self.summary(), self.table)


def score(scenario: str | PathLike[str], solution: str | PathLike[str]) -> Score:
    """Score solution1.txt and solution2.txt in the folder `solution`. Either may be gzipped."""
    problem, folder = read_problem(scenario), user_path(solution)
    rules, base = Rules(problem), read_base(problem, folder)
    states = read_contingencies(problem, folder)
    marks = {label: rules.mark(state, base, problem.outages[label]) for label, state in states}
    return Score.of(rules.cost(base), rules.mark(base), marks)
