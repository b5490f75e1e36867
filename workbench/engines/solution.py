"""What engines take and return."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers


class Status(StrEnum):
    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INSECURE = "insecure"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    FEASIBLE = "feasible"  # these two are for a point that no engine of ours has optimized
    VIOLATED = "violated"

    @property
    def converged(self) -> bool:
        return self in (Status.OPTIMAL, Status.ACCEPTABLE)

    @property
    def stopped(self) -> bool:
        """Whether a limit or the user ended the run."""
        return self in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Verdict(NamedTuple):
    status: Status
    message: str


OPTIMAL = Verdict(Status.OPTIMAL, "Converged to a local optimum.")
STALLED = Verdict(Status.ACCEPTABLE, "The rounds stalled, so this is no proven optimum.")
INTERRUPTED = Verdict(Status.INTERRUPTED, "Interrupted before convergence.")
NO_FIRST_FLOW = Verdict(
    Status.FAILED, "A power flow diverges at the starting point. Try method='full', which needs no solved start."
)


class Start(NamedTuple):
    """A start is warm if it has a barrier parameter to resume from, in $/h."""

    point: OperatingPoint
    multipliers: Multipliers = Multipliers()
    barrier: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """Where an engine ended. A converged status means a minimum of cost plus penalties, so limits may be violated."""

    end: Start
    verdict: Verdict
    cost: float = np.nan
    violation: np.ndarray = field(default_factory=lambda: np.zeros(1))  # weighted sums, by scenario number
    unserved: np.ndarray | None = None  # (P, Q) by bus, where not even the balances can be met
    gap: float = np.nan  # the duality gap, in $/h

    @property
    def point(self) -> OperatingPoint:
        return self.end.point

    @property
    def status(self) -> Status:
        return self.verdict.status

    @property
    def intact_violation(self) -> float:
        return float(self.violation[0])

    @property
    def outage_violation(self) -> float:
        return float(self.violation[1:].sum())
