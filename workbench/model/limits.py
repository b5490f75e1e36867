"""Two-sided limits on a problem's constraint functions, and what exceeding them costs."""

from typing import NamedTuple

import numpy as np

from workbench.support.matrices import scattered


class Limits(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray  # of exceeding a hinge of the cost; infinite for a true limit
    weight: np.ndarray  # in a sum of violations; infinite for what can never be relaxed
    scenario: np.ndarray  # its number; 0 is the intact grid

    def take(self, index: np.ndarray) -> "Limits":
        return Limits(*(field[index] for field in self))

    def joined(self, other: "Limits") -> "Limits":
        return Limits(*map(np.concatenate, zip(self, other, strict=True)))

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(values - self.upper, self.lower - values), 0)

    def violation(self, values: np.ndarray) -> np.ndarray:
        """The excess over true limits; zero for hinges."""
        return np.where(np.isinf(self.price), self.excess(values), 0)

    def hinge_cost(self, values: np.ndarray) -> float:
        hinge = np.flatnonzero(np.isfinite(self.price))
        return float(self.price[hinge] @ self.take(hinge).excess(values[hinge]))

    def violation_by_scenario(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """The weighted sums of the violations above `tolerance`, by scenario number."""
        violation = self.violation(values)
        counted = (violation > tolerance) & np.isfinite(self.weight)
        return np.bincount(self.scenario[counted], violation[counted] * self.weight[counted], 1).astype(float)


class Penalties(NamedTuple):
    """The prices of exceeding a limit, in multiples of `unit`, a price of power in $/h per p.u.

    An ℓ1 penalty is exact once it exceeds the limit's multiplier. After an outage few multipliers are a hundred times
    the price of power, and the intact grid's limits come a hundred times before those.
    """

    unit: float
    intact: float = 1e4
    outage: float = 1e2

    def prices(self, limits: Limits) -> np.ndarray:
        penalty = self.unit * limits.weight * np.where(limits.scenario > 0, self.outage, self.intact)
        return np.where(np.isfinite(limits.price), limits.price, penalty)


class Sides:
    """The finite sides of lower ≤ c ≤ upper, each as sign·(c[index] − bound) ≤ 0. Upper sides come first."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray, among: np.ndarray | bool = True) -> None:
        above, below = (np.flatnonzero(np.isfinite(side) & among) for side in (upper, lower))
        self.index = np.concatenate([above, below])
        self.sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.bound = np.concatenate([upper[above], lower[below]])
        self.width = (upper - lower)[self.index]
        self._count = len(lower)
        self._net = scattered(self.sign, self.index, np.arange(len(self.index)), (len(lower), len(self.index)))

    def __len__(self) -> int:
        return len(self.index)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return self.sign * (values.take(self.index) - self.bound)

    def signed(self, values: np.ndarray) -> np.ndarray:
        return self.sign * values.take(self.index)

    def total(self, by_side: np.ndarray) -> np.ndarray:
        """For each c, the sum over its sides."""
        return np.bincount(self.index, by_side, self._count).astype(float, copy=False)

    def net(self, by_side: np.ndarray) -> np.ndarray:
        """For each c, its upper side's value less its lower side's."""
        return self._net @ by_side
