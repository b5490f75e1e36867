"""How the penalties on violated limits rise.

An ℓ1 penalty is exact once it exceeds the limit's multiplier. So while limits stay violated their penalty rises,
until they are met, or the violation stops falling, or the cost has become too small to matter.
"""

import numpy as np

from workbench.engines.candidate import Candidate, Penalties
from workbench.model.model import Model

_GROWTH = 10.0
_HIGHEST = Penalties(intact=1e9, outage=1e6)
_PRIORITY = 100.0  # of the intact grid's limits over post-outage limits
_DOMINANCE = 10.0  # of the penalties over the cost; the violation is then within a tenth of its least, or far closer


class PenaltySchedule:
    def __init__(self, model: Model, has_outages: bool) -> None:
        self.penalties = Penalties()
        self._model, self._has_outages = model, has_outages
        self._intact_before = np.inf

    def raise_for(self, at: Candidate) -> float:
        """Returns the factor by which the multipliers will grow, or 0 if the penalties are high enough."""
        intact, outage = self.penalties
        cost = abs(at.cost) / self._model.typical_price + np.abs(self._model.network.load[:, 0]).sum()
        # An outage can outbid the intact grid's limits, so among outages a stalled violation proves nothing.
        falling = self._has_outages or at.intact_violation < 0.99 * self._intact_before
        worthwhile = falling or intact * at.intact_violation < _DOMINANCE * cost
        if at.intact_violation and worthwhile and intact < _HIGHEST.intact:
            self._intact_before = at.intact_violation
            self.penalties = Penalties(_GROWTH * intact, outage)
            return 1.0 if self._has_outages else _GROWTH
        worthwhile = outage * at.outage_violation < _DOMINANCE * cost
        if at.outage_violation and worthwhile and outage < _HIGHEST.outage:
            self.penalties = Penalties(max(intact, _PRIORITY * _GROWTH * outage), _GROWTH * outage)
            return _GROWTH
        return 0.0
