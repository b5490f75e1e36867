"""The check behind every `insecure` and `infeasible`: costs must not decide a verdict.

Finite penalties can leave a limit violated only because meeting it is dear. So the same limits are solved once more
with no costs at all. The working set is a relaxation of the whole list, so a violation that stays in it stays in all.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.engine import FULL, NATIVE, Engine, Route
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import Solution
from workbench.model.limits import Penalties
from workbench.security.working_set import WorkingSet

MOST_REPRICINGS = 3  # each goes as far as the solve without costs asks, so only the last MW can need another
_LESS_VIOLATION = 0.01  # of the total; a dispatch this near the least violation is as good to an operator
_FEWER_OUTAGES = 0.05  # of the violated ones; in a long list, a few marginal ones differ between any two solves
_TOL = 1e-4  # a hundredth of the difference that is to be told
_FIRST_GAP = 1e-3  # of the penalties; the barrier that leaves this gap gives the iterates room to move


class Check(NamedTuple):
    least: Solution  # where the solve without costs ended
    saved: float  # the penalties in $/h that it avoids; 0 if the violations stand
    confirmed: bool  # whether the verdict stands, if not for every outage


def avoidable(before: np.ndarray, after: np.ndarray, blur: float) -> float:
    """What a solve without costs saved of these penalties, by scenario; 0 unless that matters.

    A scenario's penalty under `blur` may be no more than a solve's inaccuracy.
    """
    if after.sum() < (1 - _LESS_VIOLATION) * before.sum():
        return float(before.sum() - after.sum())
    cleared, spoilt = (before > blur) & (after == 0), (after > blur) & (before == 0)
    fewer = cleared.sum() - spoilt.sum() > _FEWER_OUTAGES * np.count_nonzero(before)
    return float(before[cleared].sum()) if fewer else 0.0


class WithoutCosts:
    def __init__(self, route: Route, penalties: Penalties, options: Options, monitor: Monitor) -> None:
        self._route, self._penalties, self._monitor = FULL if route == FULL else NATIVE, penalties, monitor
        fixed_lumps = options.lumps and not options.lumps.adaptive  # adaptive ones only stand for the raw limits
        lumping = options.lumping if fixed_lumps else "none"
        self._options = Options(
            lumping=lumping, n_jobs=options.n_jobs, feasibility_tol=options.feasibility_tol, tol=_TOL
        )

    def check(self, reached: Solution, working_set: WorkingSet) -> Check:
        if working_set.diverged and (solvable := self._with_a_power_flow(reached, working_set)):
            return Check(solvable, saved=np.inf, confirmed=bool(reached.violation.any()))
        if not reached.violation.any():
            return Check(reached, saved=0.0, confirmed=True)

        least = self._solve(reached, working_set)
        before, after = (_charges(at, self._penalties, len(working_set.scenarios)) for at in (reached, least))
        if reached.intact_violation:
            before, after = before[:1], after[:1]
        confirmed = least.status.converged and bool(after.any() or working_set.diverged)
        blur = (reached.end.barrier or 0.0) * len(reached.end.multipliers.pairs)  # what the barrier may leave violated
        return Check(least, avoidable(before, after, blur), confirmed)

    def _with_a_power_flow(self, reached: Solution, working_set: WorkingSet) -> Solution | None:
        """A point at which a diverged outage has a power flow. Trying them without the other outages first is quick."""
        for alone in (True, False):
            trial = working_set.with_fresh_attempts(reached.point, alone)
            least = self._solve(reached, trial)
            while least.status.converged and trial.steer_towards_diverged(least.point):
                least = self._solve(least, trial)
            if trial.diverged == working_set.diverged:
                return None
        return least

    def _solve(self, start: Solution, working_set: WorkingSet) -> Solution:
        pairs, penalties = working_set.pairs(with_costs=False), self._penalties
        charge = max(float(_charges(start, penalties, len(working_set.scenarios)).sum()), penalties.unit)
        resumed = start.end._replace(barrier=_FIRST_GAP * charge / len(pairs))
        with self._monitor.off_the_record():
            engine = Engine(self._route, self._options, self._monitor)
            return engine.solve(pairs, resumed, penalties)


def _charges(at: Solution, penalties: Penalties, scenarios: int) -> np.ndarray:
    """The penalties in $/h, by scenario number."""
    charges = penalties.unit * penalties.outage * np.pad(at.violation, (0, scenarios - len(at.violation)))
    charges[0] = penalties.unit * penalties.intact * at.intact_violation
    return charges
