"""What a violation after an outage costs, and what a mismatch does."""

from typing import NamedTuple

import numpy as np

from workbench.model.blocks import Blocks, Price
from workbench.model.model import Model
from workbench.model.pairs import VOLTAGE_WEIGHT
from workbench.model.rows import Kind

_PRICED_PER_VOLTAGE = 1000.0  # voltages and angles are priced by thousandths of a p.u. or radian
HARD = 100.0  # times the dearest mismatch: a limit is held if any bus has a hundredth of a p.u. of effect on it


class PenaltyPrices(NamedTuple):
    """`of_power` and `of_voltage` are the $/h for the first p.u. or radian beyond a limit.

    With a `mismatch` price, any limit can be met, and those that are `is_hard` must be. Their first price is then
    roughly that of the mismatch which would meet them.
    """

    model: Model
    of_power: float
    of_voltage: float
    weights: np.ndarray  # by scenario number
    is_hard: np.ndarray  # by row
    rise: Blocks = Blocks.of(1.0)  # of the price, by MVA or thousandths of a p.u. beyond the limit
    mismatch: Blocks | None = None  # in p.u.
    of_redispatch: np.ndarray = np.zeros(0)  # by scenario number, for a p.u. that a unit moves; `weights` apply to it

    @classmethod
    def flat(cls, model: Model, of_power: float, scenarios: int) -> "PenaltyPrices":
        """What stands in for hard limits. Those have no weights."""
        return cls(model, of_power, VOLTAGE_WEIGHT * of_power, np.ones(scenarios), np.zeros(len(model.rows), bool))

    @classmethod
    def priced(
        cls, model: Model, price: Price | None, weights: np.ndarray, mismatch: Price | None = None
    ) -> "PenaltyPrices":
        base, blocks = model.network.case.base_mva, Blocks.of(price or mismatch or 0.0)
        first = float(blocks.prices[0])
        rise = blocks._replace(prices=blocks.prices / (first or 1.0))
        if not mismatch:
            return cls(model, first * base, first * _PRICED_PER_VOLTAGE, weights, np.zeros(len(model.rows), bool), rise)
        shedding = Blocks.of(mismatch).per_unit(base)
        is_hard = model.rows.is_voltage | (model.rows.kind == Kind.RESERVE) | (not price)
        return cls(model, first * base, VOLTAGE_WEIGHT * shedding.prices[0], weights, is_hard, rise, shedding)

    def times(self, factor: float) -> "PenaltyPrices":
        return self._replace(of_power=factor * self.of_power, of_voltage=factor * self.of_voltage)

    @property
    def dearest(self) -> float:
        """Of a p.u. of power or voltage, at the highest weight."""
        of_violation = max(self.of_power, self.of_voltage) * self.rise.prices[-1]
        of_mismatch = VOLTAGE_WEIGHT * self.mismatch.prices[-1] if self.mismatch else 0.0
        return float(max(of_violation, of_mismatch) * self.weights.max())

    def first(self, row: np.ndarray) -> np.ndarray:
        """That of the first block, before any weight."""
        return np.where(self.model.rows.is_voltage[row], self.of_voltage, self.of_power)

    def of(self, scenario: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.weights[scenario] * self.first(row)

    def blocks(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of these rows, the edges of its blocks in p.u. or radians, and their prices."""
        is_voltage = self.model.rows.is_voltage[row, None]
        edges = self.rise.edges / np.where(is_voltage, _PRICED_PER_VOLTAGE, self.model.network.case.base_mva)
        prices = self.rise.prices * self.first(row)[:, None]
        if self.mismatch:
            of_hard = HARD * self.mismatch.prices[-1] * np.where(is_voltage, VOLTAGE_WEIGHT, 1.0)
            prices = np.where(self.is_hard[row, None], of_hard, prices)
        return edges, prices

    def charge(self, row: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """Before any weight. What actions leave of a hard limit is round-off, at its first price."""
        return block_charges(*self._replace(mismatch=None).blocks(row), amount)


def block_charges(edges: np.ndarray, prices: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """Each amount fills its own row of blocks. A negative one costs nothing."""
    return (np.clip(amount[:, None] - edges[:, :-1], 0.0, np.diff(edges)) * prices).sum(axis=1)
