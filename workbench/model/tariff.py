"""What a violation after an outage costs, and what a mismatch does."""

from typing import NamedTuple

import numpy as np

from workbench.model.blocks import Blocks, Price
from workbench.model.model import Model
from workbench.model.pairs import VOLTAGE_WEIGHT
from workbench.model.rows import Kind

_PRICED_PER_VOLTAGE = 1000.0  # voltages and angles are priced by thousandths of a p.u. or radian
_COLLAPSE = 10.0  # times the price of power over a limit: any violation is better than no power flow
_LEAST_COLLAPSE = 100.0  # times the typical price, however cheap violations are
_HARD = 100.0  # times the dearest mismatch: a limit is held if any bus has a hundredth of a p.u. of effect on it
_LUMP = 10.0  # times the typical price: an outage's whole penalty is measured in the p.u. that this would buy


class Tariff(NamedTuple):
    """`of_power` and `of_voltage` are the $/h for the first p.u. or radian beyond a limit.

    With a `mismatch` price, any limit can be met, and those that are `is_hard` must be. Their first price is then
    roughly that of the mismatch which would meet them.
    """

    model: Model
    of_power: float
    of_voltage: float
    weights: np.ndarray  # by scenario number
    rise: Blocks = Blocks.of(1.0)  # of the price, by MVA or thousandths of a p.u. beyond the limit
    mismatch: Blocks | None = None  # in p.u.
    is_hard: np.ndarray | None = None  # by row

    @classmethod
    def priced(cls, model: Model, price: Price | None, weights: np.ndarray, mismatch: Price | None = None) -> "Tariff":
        base, blocks = model.network.case.base_mva, Blocks.of(price or mismatch or 0.0)
        first = float(blocks.prices[0])
        rise = blocks._replace(prices=blocks.prices / (first or 1.0))
        if not mismatch:
            return cls(model, first * base, first * _PRICED_PER_VOLTAGE, weights, rise)
        shedding = Blocks.of(mismatch).per_unit(base)
        is_hard = model.rows.is_voltage | (model.rows.kind == Kind.RESERVE) | (not price)
        return cls(model, first * base, VOLTAGE_WEIGHT * shedding.prices[0], weights, rise, shedding, is_hard)

    def times(self, factor: float) -> "Tariff":
        return self._replace(of_power=factor * self.of_power, of_voltage=factor * self.of_voltage)

    @property
    def is_flat(self) -> bool:
        """Whether each violation has one price, and nothing else has any."""
        return self.mismatch is None and len(self.rise.prices) == 1

    @property
    def by_row(self) -> np.ndarray:
        return np.where(self.model.rows.is_voltage, self.of_voltage, self.of_power)

    @property
    def of_lump(self) -> float:
        """That of a unit of a sum of violations."""
        return self.of_power if self.is_flat else max(self.of_power, _LUMP * self.model.typical_price)

    @property
    def dearest(self) -> float:
        """Of a p.u. of power or voltage, at the highest weight."""
        of_mismatch = VOLTAGE_WEIGHT * self.mismatch.prices[-1] if self.mismatch else 0.0
        return float(max(self.by_row.max() * self.rise.prices[-1], of_mismatch) * self.weights.max())

    @property
    def of_collapse(self) -> float:
        """That of the power which an outage lacks to have a power flow."""
        of_power = self.of_power * self.rise.prices[-1] * self.weights.max()
        return float(_COLLAPSE * max(of_power, _LEAST_COLLAPSE * self.model.typical_price))

    def of(self, scenario: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.weights[scenario] * self.by_row[row]

    def blocks(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of these rows, the edges of its blocks in p.u. or radians, and their prices."""
        is_voltage = self.model.rows.is_voltage[row, None]
        edges = self.rise.edges / np.where(is_voltage, _PRICED_PER_VOLTAGE, self.model.network.case.base_mva)
        prices = self.rise.prices * np.where(is_voltage, self.of_voltage, self.of_power)
        if self.mismatch and self.is_hard is not None:
            prices = np.where(
                self.is_hard[row, None],
                _HARD * self.mismatch.prices[-1] * np.where(is_voltage, VOLTAGE_WEIGHT, 1.0),
                prices,
            )
        return edges, prices

    def charge(self, row: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """For these violations, before any weight."""
        edges, prices = self.blocks(row)
        return (np.clip(amount[:, None] - edges[:, :-1], 0.0, np.diff(edges)) * prices).sum(axis=1)
