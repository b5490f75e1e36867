"""What some outages do to one dispatch: their states, the limits that are near, their actions and their penalties."""

from functools import cached_property

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind
from workbench.outages.correction import Correction, Tangent
from workbench.outages.findings import Findings
from workbench.outages.limits import limit_numbers
from workbench.outages.solver import OutageSolver


class Screen:
    """`found` counts within `numbers`, which is sorted. `solver` is the one that found it.

    The *entries* are the limits that are violated or near, sorted by scenario number and row. Those of an outage with
    a correction are as its actions leave them.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint,
        solver: OutageSolver,
        numbers: np.ndarray,
        found: Findings,
        corrections: dict[int, Correction],
        shortfalls: dict[int, Tangent] | None = None,
    ) -> None:
        self.model, self.point, self.solver, self.numbers, self.found = model, point, solver, numbers, found
        self.corrections, self.shortfalls = corrections, shortfalls or {}
        order = np.lexsort((found.row, found.scenario))
        self.scenario, self.row = numbers[found.scenario[order]], found.row[order]
        self.excess, self.upper = found.excess[order], found.upper[order]
        self.diverged = set(numbers[~found.converged].tolist())

    @cached_property
    def values(self) -> np.ndarray:
        """Of the intact grid's rows."""
        return self.model.row_values(self.model.controls(self.point), self.point.state)

    def joined(self, other: "Screen") -> "Screen":
        """With other outages at the same dispatch."""
        numbers = np.union1d(self.numbers, other.numbers)
        parts = [(np.searchsorted(numbers, at.numbers), at.found) for at in (self, other) if len(at.numbers)]
        solved = self.corrections | other.corrections, self.shortfalls | other.shortfalls
        return Screen(self.model, self.point, self.solver, numbers, Findings.gathered(len(numbers), parts), *solved)

    def only(self, numbers: np.ndarray) -> "Screen":
        """Those of its outages that are among these."""
        is_kept, kept = np.isin(self.numbers, numbers), set(numbers.tolist())
        if is_kept.all():
            return self
        corrections = {number: each for number, each in self.corrections.items() if number in kept}
        shortfalls = {number: each for number, each in self.shortfalls.items() if number in kept}
        found = self.found.only(is_kept)
        return Screen(self.model, self.point, self.solver, self.numbers[is_kept], found, corrections, shortfalls)

    def without_states(self) -> "Screen":
        return Screen(
            self.model,
            self.point,
            self.solver,
            self.numbers,
            self.found.without_states(),
            self.corrections,
            self.shortfalls,
        )

    def change_of(self, number: int) -> np.ndarray:
        return self.found.change[np.searchsorted(self.numbers, number)]

    def entries_of(self, number: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self.scenario, [number, number + 1]))

    def penalties(self, prices: PenaltyPrices, tolerance: float = 0.0) -> np.ndarray:
        """By scenario number, for the violations beyond `tolerance`, and for any redispatch."""
        counted = self.violation > tolerance
        charges = prices.charge(self.row[counted], self.violation[counted])
        penalties = np.bincount(self.scenario[counted], charges, len(prices.weights)).astype(float)
        left = np.array([each.penalty - each.of_redispatch for each in self.corrections.values()])
        penalties[list(self.corrections)] = left * (left > tolerance * max(prices.of_power, prices.of_voltage))
        return prices.weights * penalties + self.redispatch_costs(prices)

    def redispatch_costs(self, prices: PenaltyPrices) -> np.ndarray:
        """By scenario number."""
        costs = np.zeros(len(prices.weights))
        costs[list(self.corrections)] = [each.of_redispatch for each in self.corrections.values()]
        return prices.weights * costs

    def charges(self, prices: PenaltyPrices) -> np.ndarray:
        """The penalties by entry. That of a corrected outage is shared among its limits by their multipliers."""
        charges = prices.charge(self.row, self.violation)
        for number, correction in self.corrections.items():
            if not correction.penalty:
                charges[self.entries_of(number)] = 0.0
            elif (share := self.multipliers_of(number, correction)).any():
                charges[self.entries_of(number)] = correction.penalty * share / share.sum()
        return prices.weights[self.scenario] * charges

    def multipliers_of(self, number: int, correction: Correction) -> np.ndarray:
        """By entry of that outage, before its weight."""
        own = self.entries_of(number)
        place = PairSet(0, correction.limit).find(0, limit_numbers(self.model.rows, self.row[own], self.upper[own]))
        is_other_end = ~self.is_worse_end[own] & (self.model.rows.kind[self.row[own]] == Kind.FLOW)
        return np.append(correction.multiplier, 0.0)[place] * ~is_other_end

    @cached_property
    def is_worse_end(self) -> np.ndarray:
        return self.model.rows.is_worse_end(self.scenario, self.row, self.excess)

    @cached_property
    def violation(self) -> np.ndarray:
        """The one that counts, which is that of a branch's worse end."""
        return np.maximum(self.excess, 0.0) * self.is_worse_end

    @cached_property
    def slopes(self) -> np.ndarray:
        """The derivative of each entry's excess by its row's value."""
        return self.model.rows.excess_slopes(self.row, self.excess, self.upper)

    @cached_property
    def side(self) -> np.ndarray:
        """A number for each side of each limit."""
        return 2 * self.row + self.upper

    def ranked(self, key: np.ndarray) -> np.ndarray:
        """Each entry's place among those of the same side of the same limit; 0 for the least key."""
        order = np.lexsort((key, self.side))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.side[order], self.side[order])
        return rank

    def count_by_side(self, among: np.ndarray) -> np.ndarray:
        """For each entry, how many of those on its side of its limit are `among` these."""
        return np.bincount(self.side[among], minlength=2 * len(self.model.rows))[self.side]

    @cached_property
    def push(self) -> np.ndarray:
        """How far the outage moves each row towards its limit."""
        return self.excess - self.model.rows.excess(self.row, self.values[self.row], np.ones(len(self.row)))

    @cached_property
    def _sides(self) -> PairSet:
        return PairSet(self.scenario, self.side)

    def find(self, scenario: np.ndarray, side: np.ndarray) -> np.ndarray:
        """The position of each of these among the entries, or −1."""
        return self._sides.find(scenario, side)
