"""The (scenario, row) pairs that one optimization problem keeps."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network.grid import Outages, Scenario

# In a sum of violations, 0.01 p.u. of voltage or 0.01 rad counts as much as 0.1 p.u. of power.
_VOLTAGE_WEIGHT = 10.0


class Constraints(NamedTuple):
    """Limits on a problem's constraint functions, and what exceeding each one costs."""

    lower: np.ndarray
    upper: np.ndarray
    price: np.ndarray  # finite for a hinge of the cost
    weight: np.ndarray  # in a sum of violations
    outaged: np.ndarray

    def take(self, index: np.ndarray) -> "Constraints":
        return Constraints(*(field[index] for field in self))

    def joined(self, other: "Constraints") -> "Constraints":
        return Constraints(*map(np.concatenate, zip(self, other, strict=True)))

    def excess(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(values - self.upper, self.lower - values), 0)

    def violation(self, values: np.ndarray) -> np.ndarray:
        """The excess over true limits; zero for hinges."""
        return np.where(np.isinf(self.price), self.excess(values), 0)

    def hinge_cost(self, values: np.ndarray) -> float:
        hinge = np.isfinite(self.price)
        return float(self.price[hinge] @ self.excess(values)[hinge])


def post_outage_limits(model: Model) -> np.ndarray:
    """Which rows an outage can violate."""
    rows = model.rows
    return model.varies & (rows.kind != Kind.HINGE) & (np.isfinite(rows.lower) | np.isfinite(rows.upper[1]))


def all_keys(model: Model, scenarios: Sequence[Scenario], numbers: Iterable[int]) -> np.ndarray:
    """The keys of every limit in the numbered scenarios, except those of each one's outaged branches."""
    rows, limits, on_branch = model.rows, post_outage_limits(model), model.rows.on_branch
    keys = [
        number * len(rows) + np.flatnonzero(limits & ~(on_branch & np.isin(rows.element, scenarios[number].branches)))
        for number in numbers
    ]
    return np.concatenate([np.zeros(0, dtype=int), *keys])


class Pairs:
    """All rows of the intact grid, `scenarios[0]`, and the pairs with the given keys, scenario·len(rows) + row.

    Each scenario in `slack_cost_scenarios` bears an equal share of the slack's cost with the intact grid.
    """

    def __init__(
        self,
        model: Model,
        scenarios: Sequence[Scenario] = (Scenario(),),
        keys: np.ndarray | None = None,
        slack_cost_scenarios: Sequence[int] = (),
    ) -> None:
        self.model = model
        rows, n_rows = model.rows, len(model.rows)
        slack_cost = np.flatnonzero(abs(rows.on_dispatch[:, model.network.slack_gens]).sum(axis=1))
        slack_cost = slack_cost[np.isin(rows.kind[slack_cost], (Kind.PG, Kind.HINGE))]
        cost_keys = (n_rows * np.array([0, *slack_cost_scenarios])[:, None] + slack_cost).ravel()
        self.keys = np.unique(np.concatenate([np.arange(n_rows), cost_keys, *([] if keys is None else [keys])]))
        self.row, outaged = self.keys % n_rows, self.keys >= n_rows
        self.numbers, self.scenario = np.unique(self.keys // n_rows, return_inverse=True)
        self.scenarios = [scenarios[number] for number in self.numbers]
        self.outages = Outages.pack(self.scenarios)
        self.start = np.searchsorted(self.scenario, np.arange(len(self.numbers) + 1))

        share = np.where(np.isin(self.keys, cost_keys), 1 / (1 + len(slack_cost_scenarios)), 1.0 * ~outaged)
        kind = rows.kind[self.row]
        self._costed = np.flatnonzero((share > 0) & np.isin(kind, (Kind.PG, Kind.QG)))
        self._cost_share = share[self._costed]
        self.limits = Constraints(
            lower=rows.lower[self.row],
            upper=rows.upper[outaged.astype(int), self.row],
            price=rows.price[self.row] * np.where(kind == Kind.HINGE, share, 1.0),
            weight=np.where(np.isin(kind, (Kind.VM, Kind.ANGLE)), _VOLTAGE_WEIGHT, 1.0),
            outaged=outaged,
        )
        self.limited = (np.isfinite(self.limits.lower) | np.isfinite(self.limits.upper)) & ~model.is_control[self.row]

    def __len__(self) -> int:
        return len(self.keys)

    def smooth_cost(self, values: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Each pair's share of the polynomial cost, or its derivative by the pair's value."""
        cost = np.zeros(len(self))
        variable = self.row[self._costed] - self.model.network.n_bus
        cost[self._costed] = self._cost_share * self.model.polynomial_cost(variable, values[self._costed], derivative)
        return cost

    def look_up(self, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Carry values over from other keys; zero for pairs that are new."""
        _, here, there = np.intersect1d(self.keys, keys, assume_unique=True, return_indices=True)
        carried = np.zeros(len(self))
        carried[here] = values[there]
        return carried
