"""A pair is one row in one scenario. An optimization problem keeps all of the intact grid's, and some of the others."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.model.limits import Limits
from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.model.scenario import packed
from workbench.network.scenario import Scenario

# In a sum of violations, 0.01 p.u. of voltage or 0.01 rad counts as much as 0.1 p.u. of power.
VOLTAGE_WEIGHT = 10.0


def _keys(scenario: ArrayLike, row: ArrayLike) -> np.ndarray:
    return ((np.asarray(scenario, dtype=np.int64) << 32) + np.asarray(row, dtype=np.int64)).ravel()


def _limited_rows(model: Model, outage: Scenario) -> np.ndarray:
    """The rows that this outage could violate. What has failed has no limits."""
    failed = model.rows.on_branch & np.isin(model.rows.element, outage.branches)
    return np.flatnonzero(model.limited_after_outage & ~failed)


class PairSet:
    """Pairs without repeats, sorted by scenario and then by row. Scenario 0 is the intact grid."""

    def __init__(self, scenario: ArrayLike = (), row: ArrayLike = ()) -> None:
        keys = np.sort(_keys(scenario, row), kind="stable")
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self.scenario, self.row = np.divmod(self._keys, 1 << 32)

    @classmethod
    def of_outages(cls, model: Model, scenarios: Sequence[Scenario], numbers: Iterable[int]) -> "PairSet":
        """Every limit of the numbered scenarios."""
        rows = {number: _limited_rows(model, scenarios[number]) for number in numbers}
        counts = np.array([len(own) for own in rows.values()], dtype=int)
        return cls(np.repeat(list(rows), counts), np.concatenate([[], *rows.values()]))

    def __len__(self) -> int:
        return len(self._keys)

    def __or__(self, other: "PairSet") -> "PairSet":
        return PairSet(np.append(self.scenario, other.scenario), np.append(self.row, other.row))

    def without_scenarios(self, numbers: ArrayLike) -> "PairSet":
        kept = ~np.isin(self.scenario, numbers)
        return PairSet(self.scenario[kept], self.row[kept])

    def find(self, scenario: ArrayLike, row: ArrayLike) -> np.ndarray:
        """The position of each of these pairs, or −1 if it is not in the set."""
        keys = _keys(scenario, row)
        position = np.searchsorted(self._keys, keys)
        return np.where(np.append(self._keys, -1)[position] == keys, position, -1)


class Multipliers(NamedTuple):
    """By pair, in $/h per unit of the row; positive at an upper limit."""

    pairs: PairSet = PairSet()
    values: np.ndarray = np.zeros(0)
    of_model: np.ndarray = np.zeros(0)  # of the hinges and cuts, where a problem has those in place of outages
    extras: np.ndarray = np.zeros(0)

    def on(self, pairs: PairSet) -> np.ndarray:
        """The values for another set, with zero for the pairs that are new."""
        return np.append(self.values, 0.0)[self.pairs.find(pairs.scenario, pairs.row)]

    def scaled(self, factor: float) -> "Multipliers":
        return Multipliers(self.pairs, factor * self.values, factor * self.of_model)


class Pairs:
    """The pairs of one problem with their limits and costs: all rows of `scenarios[0]`, and the `post_outage` pairs.

    Only the scenarios that have a pair take part. `numbers` gives their places in the list, and `scenario` counts
    within those. Each of `slack_cost_scenarios` bears an equal share of the slack's cost with the intact grid.
    """

    def __init__(
        self,
        model: Model,
        scenarios: Sequence[Scenario] = (Scenario(),),
        post_outage: PairSet | None = None,
        slack_cost_scenarios: Sequence[int] = (),
        with_costs: bool = True,
    ) -> None:
        self.model = model
        rows = model.rows
        slack_cost = PairSet(np.array([0, *slack_cost_scenarios])[:, None], model.slack_cost_rows)
        self.members = PairSet(0, np.arange(len(rows))) | slack_cost | (post_outage or PairSet())
        self.row, outaged = self.members.row, self.members.scenario > 0
        self.numbers, self.scenario = np.unique(self.members.scenario, return_inverse=True)
        self.scenarios = [scenarios[number] for number in self.numbers]
        self.outages = packed(self.scenarios)
        self.start = np.searchsorted(self.scenario, np.arange(len(self.numbers) + 1))

        share = 1.0 * ~outaged
        share[self.members.find(slack_cost.scenario, slack_cost.row)] = 1 / (1 + len(slack_cost_scenarios))
        kind = rows.kind[self.row]
        self._costed = np.flatnonzero((share > 0) & np.isin(kind, (Kind.PG, Kind.QG, Kind.OBJECTIVE)) & with_costs)
        self._cost_variable = np.searchsorted(model.costed_rows, self.row[self._costed])
        self._cost_share = share[self._costed]
        self.limits = Limits(
            lower=rows.lower[outaged.astype(int), self.row],
            upper=rows.upper[outaged.astype(int), self.row],
            price=rows.price[self.row] * np.where(kind == Kind.HINGE, share, 1.0),
            weight=np.where(rows.is_voltage[self.row], VOLTAGE_WEIGHT, 1.0),
            scenario=self.members.scenario,
        )
        bounded = np.isfinite(self.limits.lower) | np.isfinite(self.limits.upper)
        self.limited = bounded & ~model.is_control[self.row] & (with_costs | (kind != Kind.HINGE))

    def __len__(self) -> int:
        return len(self.members)

    def smooth_cost(self, values: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Each pair's share of the polynomial cost, or its derivative by the pair's value."""
        cost = np.zeros(len(self))
        whole = self.model.polynomial_cost(self._cost_variable, values[self._costed], derivative)
        cost[self._costed] = self._cost_share * whole
        return cost
