"""The prices of violations, and how those that stand in for hard limits rise.

An ℓ1 penalty is exact once it exceeds the limit's multiplier. So while hard limits stay violated their price rises,
until they are met, or the violation stops falling, or the cost has become too small to matter. Finite prices can still
leave a limit violated only because meeting it is dear, so a solve without costs has the last word.
"""

import numpy as np

from workbench.model.limits import Penalties
from workbench.model.penalty_prices import PenaltyPrices
from workbench.outages.screener import Screener

GROWTH = 10.0  # a warm start survives this much, and penalties that are this many times the cost outweigh it
_HIGHEST = Penalties(1.0, 1e9, 1e6)  # beyond them the cost is lost in the penalties' round-off
_PRIORITY = 100.0  # of the intact grid's limits over those after outages
_LESS_VIOLATION = 0.01  # of the total; a dispatch this near the least violation is as good to an operator
_FEWER_OUTAGES = 0.05  # of the violated ones; in a long list, a few marginal ones differ between any two solves


class Schedule:
    def __init__(self, screener: Screener) -> None:
        self._model, self._options, scenarios = screener.model, screener.options, screener.scenarios
        self._has_outages = len(scenarios) > 1
        self._weights = np.array([scenario.weight for scenario in scenarios])
        self.is_priced = self._options.is_priced and self._has_outages
        self.reset()

    def reset(self) -> None:
        self.prices = self._options.penalty_prices(self._model, self._weights)
        self.penalties = Penalties(self._model.typical_price)
        self._intact_before = self._outages_before = np.inf  # the violations at the last rise
        if self.is_priced:
            unit = max(self.penalties.unit, 1e-3 * self.prices.of_power)  # keeps multipliers in range
            self.penalties = Penalties(unit, max(self.penalties.intact, _PRIORITY * self.prices.dearest / unit))

    def _set(self, penalties: Penalties) -> None:
        self.penalties = penalties
        if not self.is_priced:
            flat = PenaltyPrices.flat(self._model, penalties.unit * penalties.outage, len(self._weights))
            self.prices = flat._replace(of_redispatch=self.prices.of_redispatch)

    def _is_cheap(self, cost: float, penalty: float) -> bool:
        """Serving the load counts as a cost, also if it is free."""
        return penalty < GROWTH * (abs(cost) + self.penalties.unit * np.abs(self._model.network.load[:, 0]).sum())

    def raise_for(self, cost: float, penalties: np.ndarray) -> bool:
        """Returns whether a price has risen. The first of the `penalties` is the intact grid's."""
        unit, intact, outage = self.penalties
        of_intact, of_outages = penalties[0], penalties[1:].sum()
        # An outage can outbid the intact grid's limits, so among outages a stalled violation proves nothing.
        is_falling = self._has_outages or of_intact / intact < (1 - _LESS_VIOLATION) * self._intact_before
        if of_intact and (is_falling or self._is_cheap(cost, of_intact)) and intact < _HIGHEST.intact:
            self._intact_before = of_intact / intact
            self._set(Penalties(unit, GROWTH * intact, outage))
            return True
        # The price of an outage that will be dropped matters only while it still lowers the violation.
        helps = not self._options.drop_insecure or of_outages / outage < (1 - _LESS_VIOLATION) * self._outages_before
        if (
            of_outages
            and not self.is_priced
            and outage < _HIGHEST.outage
            and helps
            and self._is_cheap(cost, of_outages)
        ):
            self._outages_before = of_outages / outage
            self._set(Penalties(unit, max(intact, _PRIORITY * GROWTH * outage), GROWTH * outage))
            return True
        return False

    def outweigh(self, dearer: float, saved: float) -> None:
        """Raise all prices until the penalties that a solve without costs has `saved` are worth what it is `dearer`."""
        self._set(self.penalties._replace(unit=GROWTH * max(dearer / saved, 1.0) * self.penalties.unit))


def avoidable(before: np.ndarray, after: np.ndarray, blur: float) -> float:
    """What a solve without costs saved of these penalties, by scenario; 0 unless that matters.

    A scenario's penalty under `blur` may be no more than a solve's inaccuracy.
    """
    if after.sum() < (1 - _LESS_VIOLATION) * before.sum():
        return float(before.sum() - after.sum())
    cleared, spoilt = (before > blur) & (after == 0), (after > blur) & (before == 0)
    fewer = cleared.sum() - spoilt.sum() > _FEWER_OUTAGES * np.count_nonzero(before)
    return float(before[cleared].sum()) if fewer else 0.0
