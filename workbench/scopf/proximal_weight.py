"""The proximal weight, which does the work of a trust radius, and how far the next step is expected to go."""

import numpy as np

from workbench.model.model import Model
from workbench.model.pairs import VOLTAGE_WEIGHT
from workbench.model.rows import Kind
from workbench.outages.kinks import Reach

POOR, GOOD = 0.2, 0.5  # of the promised gain
_FIRST_WEIGHT = 0.05  # of the price of violations: a p.u. of violation then moves a few units by some p.u.
_FIRST_REACH = 0.3  # p.u.; what the first step from a plain OPF moves a typical unit
_RESUMED = 100.0  # times shorter is the first step from an earlier solution, which only has to be adjusted
_RADIUS = 1e-2  # p.u.; the gap is what the model's slope would gain this far, however short the step


class ProximalWeight:
    """A `change` is that of the intact grid's rows in one step."""

    def __init__(self, model: Model, of_power: float, is_resumed: bool) -> None:
        shorter = _RESUMED if is_resumed else 1.0
        self.value = _FIRST_WEIGHT * shorter * of_power
        self.reach = Reach(_FIRST_REACH / shorter, np.zeros(len(model.rows)))
        self._is_dispatch = np.isin(model.rows.kind, (Kind.PG, Kind.QG, Kind.SHUNT))
        self._metric = 1.0 * self._is_dispatch
        self._metric[: model.network.n_bus] = VOLTAGE_WEIGHT**2 * model.network.has_generator
        self._metric[model.setting_rows] = VOLTAGE_WEIGHT**2
        self._nulls = 0

    @property
    def by_row(self) -> np.ndarray:
        return self.value * self._metric

    def is_null_step(self, lacked_a_cut: bool, most: int) -> bool:
        """A step that failed only for want of a cut gets that cut, and keeps its weight `most` times in a row."""
        self._nulls = self._nulls + 1 if lacked_a_cut and self._nulls < most else 0
        return self._nulls > 0

    def adapt(self, change: np.ndarray, taken: bool, gained: float, promised: float) -> None:
        square, ratio = self._metric @ change**2, gained / promised if promised > 0 else float(taken)
        if not taken:  # at least so much that the same step would not pay again
            self.value = max(4 * self.value, promised / 2 / (square or np.inf))
        elif ratio < POOR:
            self.value *= 2
        elif ratio > GOOD and self.value * square > 0.05 * promised:
            self.value /= 10 if ratio > 0.85 else 3

    def shorten(self, before: float, of_power: float) -> None:
        """For steps that only mend the limits."""
        self.value = min(10 * max(self.value, before), 10 * of_power)

    def note_step(self, change: np.ndarray) -> None:
        typical = max(float(np.sqrt(np.mean(change[self._is_dispatch] ** 2))), self.reach.typical / 3)
        self.reach = Reach(typical, np.maximum(np.abs(change), 0.7 * self.reach.by_row))

    def hidden_gain(self, change: np.ndarray, before: float) -> float:
        """What the weight `before` kept that step from gaining. One that has been able to fall hid that much more."""
        length = float(np.sqrt(self._metric @ change**2))
        return before * length * max(before / self.value, 1.0) * max(length, _RADIUS)
