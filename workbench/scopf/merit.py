"""What the proximal master minimizes: the cost, the penalties, and the shortfalls at a price above any penalty."""

import numpy as np

from workbench.engines.solution import Verdict
from workbench.model.pairs import Pairs
from workbench.outages.correction import Accuracy
from workbench.outages.screen import Screen
from workbench.scopf.master import Context, Step
from workbench.scopf.schedule import Schedule

_TOL = 2e-6  # of the cost; penalties count five times, since their kinks make the last digit dear
_SMALL_GRID = 600  # buses; on larger ones, both the kinks and the time of a round grow with the size


class Merit:
    """In $/h, at the schedule's present prices. `pairs` are the intact grid's."""

    def __init__(self, context: Context, schedule: Schedule) -> None:
        self._context, self.schedule, self._allowed = context, schedule, context.options.feasibility_tol / 2
        self.pairs = Pairs(context.intact, with_costs=context.with_costs)
        self.least_multiplier = 1e-2 * context.model.typical_price  # a cut with less holds nothing back

    def __call__(self, at: Screen) -> float:
        shortfall = sum(each.value for each in at.shortfalls.values())
        penalty = at.penalties(self.schedule.prices).sum() + self.of_collapse * shortfall
        return self.cost(at.values) + self.intact_penalty(at.values) + float(penalty)

    @property
    def of_collapse(self) -> float:
        prices = self.schedule.prices
        dearest = prices.of_power * prices.rise.prices[-1] * prices.weights.max()
        return 10 * max(dearest, 100 * self._context.model.typical_price)

    def cost(self, values: np.ndarray) -> float:
        return self._context.intact.cost(values) * self._context.with_costs

    def intact_penalty(self, values: np.ndarray) -> float:
        limits = self.pairs.limits
        violation = np.maximum(limits.violation(values) * self.pairs.limited - self._allowed, 0.0)
        return float(self.schedule.penalties.prices(limits) @ violation)

    def tolerance(self, at: Screen) -> float:
        """Penalties that dwarf the cost must not blur it. Those that only stand for hard limits matter less.

        No round resolves less than the subproblems of a redispatch do.
        """
        context, schedule = self._context, self.schedule
        cost = max(abs(self.cost(at.values)), 1e-2 * schedule.penalties.unit)
        tol = context.options.tol or _TOL * max(at.model.network.n_bus / _SMALL_GRID, 1.0) ** 2
        penalties = at.penalties(schedule.prices).sum()
        of_penalties = min(tol * penalties, 6e-4 * cost if context.with_costs else np.inf)
        of_subproblems = Accuracy.final(schedule.prices, 0.0).relative * penalties * bool(len(at.model.ramps))
        return float(tol * cost + (5 if schedule.is_priced else 25) * of_penalties + of_subproblems)

    def step(self, centre: Screen, gap: float, verdict: Verdict | None, taken: bool) -> Step:
        penalties = centre.penalties(self.schedule.prices, self._allowed)
        penalties[0] = self.intact_penalty(centre.values)
        of_redispatch = centre.redispatch_costs(self.schedule.prices)
        return Step(self.cost(centre.values), penalties, gap, verdict, taken, centre, of_redispatch)
