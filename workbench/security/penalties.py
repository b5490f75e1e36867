"""How the penalties on violated limits rise.

An ℓ1 penalty is exact once it exceeds the limit's multiplier. So while limits stay violated their penalty rises,
until they are met, or the violation stops falling, or the present cost has become too small to matter. Whether
dearer generation would have helped is then for `without_costs` to say.
"""

import numpy as np

from workbench.engines.solution import Solution
from workbench.model.limits import Penalties
from workbench.model.model import Model

GROWTH = 10.0  # a warm start survives this much
_HIGHEST_INTACT, _HIGHEST_OUTAGE = 1e9, 1e6  # beyond them the cost is lost in the penalties' round-off
_PRIORITY = 100.0  # of the intact grid's limits over post-outage limits
_DOMINANCE = 10.0  # of the penalties over the cost


def _is_cheap(model: Model, cost: float, unit: float, penalty: float) -> bool:
    """Whether `penalty`, in units, has yet to dominate the cost. Serving the load counts as a cost, also if free."""
    return penalty < _DOMINANCE * (abs(cost) / unit + np.abs(model.network.load[:, 0]).sum())


def outage_penalty_can_rise(model: Model, cost: float, unit: float, price: float, penalty: float) -> bool:
    """`price` is that of a p.u. of violation, and `penalty` what all violations come to, both in units."""
    return bool(penalty) and price < _HIGHEST_OUTAGE and _is_cheap(model, cost, unit, penalty)


class PenaltySchedule:
    def __init__(self, model: Model, has_outages: bool, unit: float) -> None:
        self.penalties = Penalties(unit)
        self._model, self._has_outages = model, has_outages
        self._intact_before = np.inf

    def raise_for(self, at: Solution) -> float:
        """Returns the factor by which the multipliers will grow, or 0 if the penalties are high enough."""
        unit, intact, outage = self.penalties
        # An outage can outbid the intact grid's limits, so among outages a stalled violation proves nothing.
        falling = self._has_outages or at.intact_violation < 0.99 * self._intact_before
        worthwhile = falling or _is_cheap(self._model, at.cost, unit, intact * at.intact_violation)
        if at.intact_violation and worthwhile and intact < _HIGHEST_INTACT:
            self._intact_before = at.intact_violation
            self.penalties = Penalties(unit, GROWTH * intact, outage)
            return 1.0 if self._has_outages else GROWTH
        if outage_penalty_can_rise(self._model, at.cost, unit, outage, outage * at.outage_violation):
            self.penalties = Penalties(unit, max(intact, _PRIORITY * GROWTH * outage), GROWTH * outage)
            return GROWTH
        return 0.0
