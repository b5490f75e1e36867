"""How far a round may move the dispatch, and over what distance the slopes of its cuts are averaged.

The damping works like a trust region: it falls after a step that gains what it promised, and rises after a poor one.
The factors were chosen on thirty problems of 5 to 300 buses and three PEGASE grids.
"""

import numpy as np

from workbench.model.model import Model
from workbench.model.rows import Kind

FIRST_REACH = 0.3  # p.u.; a first step moves a typical unit about this far
_FIRST_DAMPING = 0.05  # of the price of a violation, for each p.u.; a unit with that much effect moves by 1 p.u.
_VOLTAGE_METRIC = 100.0  # 0.1 p.u. of voltage is as long a step as 1 p.u. of power
_POOR, _GOOD, _EXCELLENT = 0.25, 0.5, 0.8  # shares of the promised gain
_TRIES = 3  # with patience, that many steps must fail before the next is shorter; their cuts may find a way instead
_HOLDS_BACK = 0.05  # of the promised gain; less damping than that does not shorten a step
_BLAMED, _FORGIVING = 0.3, 0.75  # the share of a local curvature that is taken up, and what is left of it a round later


class Stride:
    def __init__(self, model: Model, price: float) -> None:
        self._is_dispatch = np.isin(model.rows.kind, (Kind.PG, Kind.QG, Kind.SHUNT))
        self._metric = 1.0 * self._is_dispatch
        self._metric[: model.network.n_bus] = _VOLTAGE_METRIC * model.network.has_generator
        self._first = self._damping = _FIRST_DAMPING * price
        self._local = np.zeros(len(model.rows))
        self._trust_in_bends, self._length = 1.0, 0.0
        self._tries = self._setbacks = 0  # since the last success; a setback is a step that has run out of tries
        self.reach = FIRST_REACH

    def damping(self, bend: np.ndarray) -> np.ndarray:
        """By row."""
        return self._damping * self._metric + self._trust_in_bends * bend + self._local

    def blame(self, curvature: np.ndarray) -> None:
        """Damp the rows that a mistake came from, so that one unruly region does not hold back a whole continent."""
        self._local = np.maximum(_FORGIVING * self._local, _BLAMED * curvature)

    def widen(self, reach: float) -> None:
        """For a fresh look at the problem."""
        self._damping, self.reach = min(self._damping, self._first), reach
        self._tries = self._setbacks = 0

    def shorten(self, least: float) -> None:
        self._damping = max(10 * self._damping, least)

    def propose(self, change: np.ndarray, is_negligible: bool) -> None:
        """The reach follows the steps down. `change` is by row."""
        self._length = float(self._metric @ change**2)
        typical = float(np.sqrt(np.mean(change[self._is_dispatch] ** 2)))
        self.reach = self.reach / 4 if is_negligible else max(typical, self.reach / 2)

    def succeed(self, gained: float, promised: float, is_negligible: bool) -> None:
        self._tries = self._setbacks = 0
        if gained > _EXCELLENT * promised:
            self._trust_in_bends /= 3
        if gained < _POOR * promised:
            self._damping *= 2
        elif gained > _GOOD * promised and self._damping * self._length > _HOLDS_BACK * promised:
            self._damping /= 10 if is_negligible and gained > _EXCELLENT * promised else 3

    def fail(self, promised: float, is_patient: bool) -> bool:
        """Returns whether the reach has shrunk so far that the centre needs new cuts.

        New cuts often mend a first failure. After a second, the damping is made to shorten that very step.
        """
        self._tries += 1
        if is_patient and self._tries < _TRIES:
            return False
        self._tries, self._setbacks = 0, self._setbacks + 1
        self.reach *= 0.7
        self._trust_in_bends = min(9 * self._trust_in_bends, 1.0)
        if promised > 0 and self._setbacks == 1:
            self._damping *= 1.5
        elif promised > 0:
            self._damping = max(2 * self._damping, 0.3 * promised / max(self._length, 1e-300))
        return self._setbacks % 2 == 0
