"""What engines take and return."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from workbench.formulations.reduced import Point, ReducedProblem
from workbench.model.pairs import Constraints

NO_FIRST_FLOW = "A power flow diverges at the starting point. Try method='full', which needs no solved start."


class Status(StrEnum):
    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INSECURE = "insecure"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    @property
    def converged(self) -> bool:
        return self in (Status.OPTIMAL, Status.ACCEPTABLE)

    @property
    def stopped(self) -> bool:
        """Whether a limit or the user ended the run."""
        return self in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Penalties(NamedTuple):
    """The price of exceeding a limit, in multiples of the typical price of power."""

    intact: float = 1e4
    outage: float = 1e2

    def prices(self, limits: Constraints, typical_price: float) -> np.ndarray:
        penalty = typical_price * limits.weight * np.where(limits.outaged, self.outage, self.intact)
        return np.where(np.isfinite(limits.price), limits.price, penalty)


@dataclass(frozen=True, eq=False)
class Candidate:
    """An operating point, with whatever is known of its multipliers.

    From an engine, a converged status means a minimum of cost plus penalties, which may leave limits violated.
    """

    controls: np.ndarray
    state: np.ndarray  # of the intact grid
    status: Status = Status.FAILED
    message: str = ""
    keys: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    multipliers: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by key; positive at an upper limit
    dispatch: np.ndarray | None = None  # a guess, where the state solves no power flow
    barrier: float | None = None  # the barrier parameter to resume from, in $/h
    cost: float = np.nan
    intact_violation: float = 0.0  # weighted sums over the constraints that the engine saw
    outage_violation: float = 0.0
    unserved: np.ndarray | None = None  # (P, Q) by bus, where not even the balances can be met


def candidate_at(problem: ReducedProblem, point: Point, y: np.ndarray, bound_multipliers: np.ndarray) -> Candidate:
    multipliers = problem.pair_multipliers(point, y)
    multipliers[problem.model.control_rows[problem.free]] = bound_multipliers
    return Candidate(point.controls, point.states[0], keys=problem.pairs.keys, multipliers=multipliers)


def violation_sums(limits: Constraints, values: np.ndarray, tolerance: float) -> tuple[float, float]:
    """The weighted sums of violations above `tolerance`, in the intact grid and after outages."""
    violation = limits.violation(values)
    counted = (violation > tolerance) & np.isfinite(limits.weight)
    intact, outage = np.bincount(limits.outaged[counted], violation[counted] * limits.weight[counted], 2)
    return float(intact), float(outage)
