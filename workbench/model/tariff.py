"""What a violation after an outage costs."""

from typing import NamedTuple

import numpy as np

from workbench.model.model import Model

_PRICED_PER_VOLTAGE = 1000.0  # voltages and angles are priced by thousandths of a p.u. or radian
_COLLAPSE = 10.0  # times the price of power over a limit: any violation is better than no power flow
_LEAST_COLLAPSE = 100.0  # times the typical price, however cheap violations are


class Tariff(NamedTuple):
    """In $/h for each p.u. or radian."""

    model: Model
    of_power: float
    of_voltage: float
    weights: np.ndarray  # by scenario number

    @classmethod
    def priced(cls, model: Model, violation_price: float, weights: np.ndarray) -> "Tariff":
        return cls(model, violation_price * model.network.case.base_mva, violation_price * _PRICED_PER_VOLTAGE, weights)

    def times(self, factor: float) -> "Tariff":
        return self._replace(of_power=factor * self.of_power, of_voltage=factor * self.of_voltage)

    @property
    def by_row(self) -> np.ndarray:
        return np.where(self.model.rows.is_voltage, self.of_voltage, self.of_power)

    @property
    def of_collapse(self) -> float:
        """That of the power which an outage lacks to have a power flow."""
        return _COLLAPSE * max(self.of_power * self.weights.max(), _LEAST_COLLAPSE * self.model.typical_price)

    def of(self, scenario: np.ndarray, row: np.ndarray) -> np.ndarray:
        return self.weights[scenario] * self.by_row[row]
