"""From the plain OPF to a dispatch for all outages: screen, take in what is violated, minimize, and screen again.

A screen of every outage is the dearest step on a large grid. So it also picks out the *suspects*, the outages that use
up much of some limit's room, and the screens in between test only those.

Without a price of violations, the limits are hard. Their price then rises until they are met, as in `penalties`.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.engine import FULL, NATIVE, Route
from workbench.engines.options import Options
from workbench.engines.solution import NO_FIRST_FLOW, Solution, Start, Status, Verdict
from workbench.model.model import OperatingPoint
from workbench.model.tariff import Tariff
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.security.descent.assessment import CLEARLY_VIOLATED, Assessment
from workbench.security.descent.cuts import SWEEPS_PER_OUTAGE
from workbench.security.descent.descent import Descent
from workbench.security.descent.minimizer import Ended, Minimizer, Pull, Setting
from workbench.security.descent.precision import TOL, Effort
from workbench.security.descent.smoothing import Smoothing
from workbench.security.penalties import GROWTH, outage_penalty_can_rise
from workbench.security.remedies.screen import FINAL, ROUGH, UNTREATED
from workbench.security.without_costs import MOST_REPRICINGS, avoidable
from workbench.security.working_set import worse_half

_MOST_SCREENS = 50  # of one search; each takes in all that is violated, or four times as many as the one before
_ALL_AT_ONCE = 300  # violated outages; of more, the worst few of each limit come first, and usually cure the rest
_TREATED_AT_ONCE, _TREATMENT = 40, 2e-3  # the same where each has a remedy, and the seconds that one takes at least
_FIRST_QUOTA = 4
_CHEAP_ROUND = 0.1  # s; while their power flows take less, every round solves all suspects
_SUSPECT = 0.25  # of a limit's room in the intact grid; a redispatch seldom quadruples what an outage does
_ROUGH_TOL = 1e-3  # p.u., of the power flows that only choose outages
_NEGLIGIBLE = 1e-4  # of the penalty; an outage that adds less is reported, and not worth another screen of them all
_NO_WEIGHT = 1e-9  # stands in for a weight of 0, since the barrier of a cut needs a price

_STILL_GROWING = Verdict(Status.FAILED, f"New outages were still violated after {_MOST_SCREENS} screens.")


class Found(NamedTuple):
    """`screen` has every outage at the solution. It and `pull` exist if the search converged."""

    solution: Solution
    dropped: set[int]
    screen: Assessment | None = None
    pull: Pull | None = None


class Search:
    def __init__(self, setting: Setting, route: Route) -> None:
        self._setting, self._route, self._options = setting, route, setting.options
        self._every = np.arange(1, len(setting.scenarios))
        self._working = self._suspects = np.zeros(0, dtype=int)
        self._dropped: set[int] = set()
        self._quota = _FIRST_QUOTA
        self._tariff = self._first_tariff()

    def _first_tariff(self) -> Tariff:
        weights = np.array([scenario.weight or _NO_WEIGHT for scenario in self._setting.scenarios])
        return self._options.tariff(self._setting.model, weights)

    def solve(self, start: Start) -> Found:
        self._start = start
        self._begin(start)
        try:
            first = self._screen_all(_ROUGH_TOL)
            self._hopeless_at_start = set(first.diverged)
            if not self._options.uses_working_set:
                self._working = self._every
            self._take_in(first)
            at = self._settle()
            while self._options.drop_insecure and self._drop(at):
                at = self._settle()
            pull = self._minimizer.pull()
        except Ended as ended:
            return Found(Solution(self._minimizer.end, ended.verdict), self._dropped)
        except KeyboardInterrupt:
            return Found(Solution(self._minimizer.end, self._setting.monitor.interrupt()), self._dropped)
        violation = self._violations(at) / self._tariff.of_power
        solution = Solution(self._minimizer.end, self._verdict, self._setting.model.cost(at.values), violation)
        return Found(solution, self._dropped, at, pull)

    def _begin(self, start: Start) -> None:
        is_full = self._route == FULL
        self._minimizer: Minimizer = (
            Smoothing(self._setting, start) if is_full else Descent(self._setting, self._route, start)
        )

    def _point(self, minimizer: Minimizer) -> OperatingPoint:
        solved = self._setting.solved(minimizer.end.point)
        if solved is None:
            raise Ended(NO_FIRST_FLOW)
        return solved

    def _screen(self, numbers: np.ndarray, tol: float, minimizer: Minimizer | None = None) -> Assessment:
        model, monitor, point = self._setting.model, self._setting.monitor, self._point(minimizer or self._minimizer)
        if verdict := monitor.deadline():
            raise Ended(verdict)
        monitor.describe(f"Screening {len(numbers)} outages")
        values, every_row = model.row_values(model.controls(point), point.state), np.arange(len(model.rows))
        room = np.nan_to_num(-model.rows.excess(every_row, values, np.ones(len(values))), posinf=0.0)
        with monitor.timings("screening"):
            treatment = self._tariff, FINAL if tol < _ROUGH_TOL else ROUGH if len(self._suspects) else UNTREATED
            at = Assessment.of(
                self._setting, point, numbers, (1 - _SUSPECT) * np.maximum(room, 0.0), tol, None, treatment
            )
        if self._setting.remedies and (verdict := monitor.deadline()):
            raise Ended(verdict)
        return at

    def _screen_all(self, tol: float, done: Assessment | None = None) -> Assessment:
        """Also renews the suspects. `done` has the outages that were just screened at this dispatch."""
        at = self._screen(np.setdiff1d(self._every, done.numbers) if done else self._every, tol)
        at = done.joined(at) if done else at
        self._suspects = np.union1d(at.scenario, [*at.diverged, *at.remedies]).astype(int)
        return at

    def _violations(self, at: Assessment) -> np.ndarray:
        """Their penalties, by scenario number."""
        penalties = at.penalties(self._tariff, self._options.feasibility_tol / 2)
        penalties[list(self._dropped)] = 0.0
        return penalties

    def _take_in(self, at: Assessment) -> bool:
        """Returns whether the new outages call for another run."""
        working = np.setdiff1d(self._working, list(self._minimizer.given_up))
        violated, known = at.excess > self._options.feasibility_tol / 2, np.isin(at.scenario, working)
        wanted = violated.copy()
        at_once = _TREATED_AT_ONCE if self._setting.remedies else _ALL_AT_ONCE
        if len(np.unique(at.scenario[violated & ~known])) > at_once:
            wanted &= at.rank < at.count_by_side(violated & known) + self._quota
            self._quota *= 4
        wanted |= (at.rank < 2) & (at.push > self._options.feasibility_tol) & (-at.excess < at.push / 2)
        seconds = SWEEPS_PER_OUTAGE * at.model.grid.sweep_seconds + _TREATMENT * bool(self._setting.remedies)
        if len(np.unique(at.scenario)) * seconds < _CHEAP_ROUND:
            wanted[:] = True
        charges = self._violations(at)
        costly = np.setdiff1d(list(at.costly), working).astype(int)
        costly = costly[np.argsort(-charges[costly])[: at_once + len(working)]]
        lost = np.setdiff1d(list(at.diverged), [*self._minimizer.given_up, *self._dropped]).astype(int)
        self._working = np.setdiff1d(np.concatenate([working, at.scenario[wanted], costly, lost]), list(self._dropped))
        missed = charges.sum() - charges[working].sum()
        cost = abs(at.model.cost(at.values)) if self._tariff.mismatch else 0.0  # no outage is then left beyond help
        blurred = Effort(at.model.network.n_bus, 0, 0).negligible(self._options.tol or TOL, cost, charges.sum())
        return bool(len(lost) or missed > max(_NEGLIGIBLE * charges.sum(), blurred))

    def _run(self, minimizer: Minimizer, rough: bool) -> None:
        self._verdict = minimizer.run(self._working, self._tariff, rough)
        if not self._verdict.status.converged:
            raise Ended(self._verdict)

    def _minimize(self, rough: bool) -> None:
        self._run(self._minimizer, rough)
        if self._minimizer.given_up - self._hopeless_at_start and self._route != FULL:
            # An outage lost its power flow while no one watched, and could not be led back. Now it is watched.
            self._hopeless_at_start |= self._minimizer.given_up
            self._begin(self._start)
            self._run(self._minimizer, rough)
        while self._should_raise_prices(rough):
            self._tariff = self._tariff.times(GROWTH)
            self._run(self._minimizer, rough)

    def _should_raise_prices(self, rough: bool) -> bool:
        if self._options.is_priced or (rough and self._route == FULL):
            return False
        model, at = self._setting.model, self._screen(self._solvable, VERIFICATION_TOL)
        if at.amount.max(initial=0.0) <= (CLEARLY_VIOLATED if rough else self._options.feasibility_tol / 2):
            return False
        unit = model.typical_price
        level, penalty = self._tariff.of_power / unit, self._violations(at).sum() / unit
        return outage_penalty_can_rise(model, model.cost(at.values), unit, level, penalty)

    @property
    def _solvable(self) -> np.ndarray:
        return np.setdiff1d(self._working, list(self._minimizer.given_up))

    def _settle(self) -> Assessment:
        """Returns a screen of all outages at a minimum, which finds nothing new."""
        rough, repricings = True, 0
        for _ in range(_MOST_SCREENS):
            self._minimize(rough)
            has_suspects = 2 * len(self._suspects) < len(self._every)
            tol = _ROUGH_TOL if rough and self._options.is_priced else VERIFICATION_TOL
            of_suspects = self._screen(self._suspects, tol) if rough or has_suspects else None
            if of_suspects and self._take_in(of_suspects):
                continue
            if rough:
                rough = False
            elif repricings < MOST_REPRICINGS and self._costs_decided():
                repricings += 1
            elif not self._take_in(at := self._screen_all(VERIFICATION_TOL, of_suspects)):
                return at
        raise Ended(_STILL_GROWING)

    def _costs_decided(self) -> bool:
        """Whether hard limits stay violated that can be met without costs. If so, go on from there at higher prices."""
        if self._options.is_priced:
            return False
        at = self._screen(self._solvable, VERIFICATION_TOL)
        if not (before := self._violations(at)).any():
            return False
        setting, plain = self._setting, Options(n_jobs=self._options.n_jobs)
        free = Descent(setting._replace(options=plain), NATIVE, self._minimizer.end, with_costs=False)
        with setting.monitor.off_the_record():
            free.run(self._solvable, self._tariff, rough=True)
        least = self._screen(at.numbers, VERIFICATION_TOL, free)
        saved = avoidable(before, self._violations(least), blur=CLEARLY_VIOLATED * self._tariff.of_power)
        if saved:
            dearer = setting.model.cost(least.values) - setting.model.cost(at.values)
            self._tariff, given_up = self._tariff.times(GROWTH * max(dearer / saved, 1.0)), self._minimizer.given_up
            self._begin(free.end._replace(multipliers=self._minimizer.end.multipliers))
            self._minimizer.given_up = given_up
        return bool(saved)

    def _drop(self, at: Assessment) -> bool:
        """Give up the outages that diverge and the worse half of the violated. Returns whether to solve again."""
        violated = worse_half(self._violations(at))
        self._dropped |= violated | set(at.diverged)
        if violated:
            self._working, self._tariff = np.setdiff1d(self._working, list(self._dropped)), self._first_tariff()
            self._begin(self._minimizer.end)
        return bool(violated)
