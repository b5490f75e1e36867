"""What an engine sees of a problem:

    minimize f(x)   subject to   lower ≤ x ≤ upper,   limits.lower ≤ c(x) ≤ limits.upper

The first constraints are the `explicit` pairs, and the first entries of x are the intact grid's rows `x_rows`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from workbench.lumping import LumpValues
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.support.timings import Timings

LOWEST_VM = 0.1  # p.u., where no limit holds a voltage variable; the polar equations are singular at zero


@dataclass(frozen=True, eq=False)
class Point:
    """The problem's functions at x."""

    x: np.ndarray
    states: np.ndarray  # by scenario
    values: np.ndarray  # of the pairs
    objective: float  # without the hinges, which are among the constraints
    constraints: np.ndarray
    lumps: LumpValues | None = None


class FirstDerivatives(Protocol):
    @property
    def gradient(self) -> np.ndarray:
        """∇f."""

    def transposed(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy, with A the Jacobian of the constraints."""


class Problem(ABC):
    lower: np.ndarray
    upper: np.ndarray
    limits: Limits
    explicit: np.ndarray
    x_rows: np.ndarray
    n_balances = 0  # how many of the last constraints are bus balances

    def __init__(self, pairs: Pairs, timings: Timings) -> None:
        self.pairs, self.model, self.timings = pairs, pairs.model, timings

    @abstractmethod
    def x_of(self, point: OperatingPoint) -> np.ndarray: ...

    @abstractmethod
    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        """None if a power flow diverges. They start from the states `near`, or from one state for all."""

    @abstractmethod
    def derivatives(self, point: Point) -> FirstDerivatives: ...

    def cost(self, point: Point) -> float:
        """The objective with its hinges, in $/h."""
        return point.objective + self.limits.hinge_cost(point.constraints)

    def violation(self, point: Point) -> float:
        """The largest, in p.u."""
        return float(self.limits.violation(point.constraints).max(initial=0.0))

    def operating_point(self, point: Point) -> OperatingPoint:
        model = self.model
        solved = OperatingPoint(point.states[0], point.values[model.dispatch_rows])
        return model.with_controls(solved, point.values[model.control_rows])

    def pair_multipliers(self, point: Point, y: np.ndarray) -> np.ndarray:
        """The pairs' multipliers that the constraints' multipliers y amount to."""
        return np.bincount(self.explicit, y[: len(self.explicit)], len(self.pairs)).astype(float)

    def joined_multipliers(self, point: Point, y: np.ndarray, w: np.ndarray) -> Multipliers:
        """From those of the constraints, y, and of the bounds, w."""
        multipliers = self.pair_multipliers(point, y)
        multipliers[self.x_rows] = w[: len(self.x_rows)]
        return Multipliers(self.pairs.members, multipliers)

    def split_multipliers(self, multipliers: Multipliers) -> tuple[np.ndarray, np.ndarray]:
        """y and w, with zero for what is not a pair."""
        known = multipliers.on(self.pairs.members)
        y, w = np.zeros(len(self.limits.lower)), np.zeros(len(self.lower))
        y[: len(self.explicit)], w[: len(self.x_rows)] = known[self.explicit], known[self.x_rows]
        return y, w
