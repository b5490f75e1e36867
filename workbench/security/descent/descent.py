"""Minimize cost plus penalties over some outages, by a proximal bundle method. `Descent._round` is the algorithm.

Each round solves the intact grid's problem with cuts in place of the outages, and then solves the outages' power flows
at the dispatch that it proposes, by the exact rules. The dispatch moves only if it is really better. If not, its cuts
still teach the next round what this one missed.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.engine import Engine, Route
from workbench.engines.solution import OPTIMAL, Start, Status, Verdict
from workbench.formulations.linearized import LinearizedProblem
from workbench.model.limits import Penalties
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import CLEARLY_VIOLATED, Assessment
from workbench.security.descent.bundle import Bundle, Trial
from workbench.security.descent.cuts import Cutter
from workbench.security.descent.minimizer import Ended, Pull, Setting
from workbench.security.descent.precision import ROUGH_TOL, TOL, Effort
from workbench.security.descent.props import Props
from workbench.security.descent.rescue import Rescue, is_better
from workbench.security.descent.stride import FIRST_REACH, Stride
from workbench.security.remedies.screen import ROUGH, USUAL, Care
from workbench.security.working_set import watched_margin

_CONFIRMATIONS = 3  # negligible promises in a row, each with less damping than the last
_WINDOW = 8  # rounds; a run also ends once they gain no more than three negligible ones
_MOST_ROUNDS = 400  # of one descent; by then the loosest tolerance has long applied
_ROUGH_ROUNDS = 6  # they bring most of the gain, and so show which other outages matter
_SCALES, _MOST_PASSES = (0.03, 0.008, 0.002), 3  # reaches in p.u. with which a small grid's optimum is tried again
_RESUMED_REACH = 0.01  # p.u., at the least, after new outages have come in
_MOST_FINISHES = 10  # short steps that remove what is left of violations; each takes off a digit or more

_GAP = 0.03  # of the expected gain: how well a round's problem is solved
_BUFFER = 0.1  # of the expected gain: what may be spent on keeping clear of limits
_LEEWAY = 0.2  # of the expected gain: how far the penalties of remedies may be off
_WARM_BARRIER = 30.0  # times that at which a round ends, so that new cuts find room
_ENOUGH_ITERATIONS = 30  # of a round, which usually takes ten
_PRIORITY, _HIGHEST_INTACT = 100.0, 1e9  # of the intact grid's penalty: over the dearest violation, and in all

_NO_END = Verdict(Status.FAILED, f"The dispatch was still improving after {_MOST_ROUNDS} rounds.")


class _Proposal(NamedTuple):
    point: OperatingPoint
    change: np.ndarray  # of the intact grid's rows
    promised: float  # the fall of the merit, by the cuts


class Descent:
    def __init__(self, setting: Setting, route: Route, start: Start, with_costs: bool = True) -> None:
        self._setting, self._monitor, self._with_costs = setting, setting.monitor, with_costs
        self._engine, self._cutter = Engine(route, setting.options, setting.monitor), Cutter(setting)
        self._pairs = Pairs(setting.master, with_costs=with_costs)
        self._near = watched_margin(setting.model)
        self._tariff = Tariff(setting.model, 0.0, 0.0, np.zeros(0))
        self._rounds = 0
        self._props = Props(setting)
        self._rescue = Rescue(self._props)
        self.end = start
        self.given_up: set[int] = set()

    def run(self, numbers: np.ndarray, tariff: Tariff, rough: bool) -> Verdict:
        self.given_up -= set(numbers.tolist())
        self._numbers, self._tol = numbers, ROUGH_TOL if rough else self._setting.options.tol or TOL
        if tariff is self._tariff:
            self._resume()
        else:
            self._begin(tariff)
        if rough:
            self._descend(1, _ROUGH_ROUNDS if self._setting.options.is_priced else None)
            return OPTIMAL
        self._descend(_CONFIRMATIONS if self._effort.is_small else _CONFIRMATIONS - 1)
        if self._effort.is_small:
            self._look_at_every_scale()
        stays_insecure = self._bundle.centre.at.amount.max(initial=0.0) > CLEARLY_VIOLATED
        if not tariff.mismatch:  # or else the remedies meet the limits
            self._finish(_MOST_FINISHES if self._effort.is_small or not stays_insecure else 1)
        return OPTIMAL

    @property
    def _effort(self) -> Effort:
        at = self._bundle.centre.at
        violations = int(np.count_nonzero(at.amount)) + sum(len(each.actions.lever) for each in at.remedies.values())
        return Effort(self._setting.model.network.n_bus, violations, self._rounds)

    def _look_at_every_scale(self) -> None:
        """Kinks make shallow local optima of all widths. Only slopes that are averaged over that width see past one."""
        for _ in range(_MOST_PASSES):
            before = self._merit(self._bundle.centre)
            for reach in _SCALES:
                self._stride.widen(reach)
                self._bundle.move(self._try(self.end.point))
                self._bundle.forget_the_past()
                self._descend(1)
            if before - self._merit(self._bundle.centre) < 30 * self._negligible:
                return

    def _begin(self, tariff: Tariff) -> None:
        self._tariff, self._stride, self._rounds = tariff, Stride(self._setting.model, tariff.of_lump), 0
        unit = max(self._setting.master.typical_price, 1e-3 * tariff.of_power)  # keeps multipliers in range
        self._penalties = Penalties(unit, max(Penalties(unit).intact, _PRIORITY * tariff.dearest / unit))
        self._bundle = Bundle(self._cutter, tariff, unit, self._assess(self.end.point, ROUGH), self._near, FIRST_REACH)
        self._expected = 0.3 * (self._merit(self._bundle.centre) - self._cost(self._bundle.centre.at.values))

    def _resume(self) -> None:
        """With other outages. If they add more than was left to gain, the steps may be long again."""
        before = self._merit(self._bundle.centre)
        self._bundle.move(self._try(self.end.point))
        added = 0.3 * abs(self._merit(self._bundle.centre) - before)
        if added > self._expected:
            self._stride.widen(max(self._stride.reach, _RESUMED_REACH))
            self._expected = added

    def _descend(self, confirmations: int, enough: int | None = None) -> None:
        merits: list[float] = []
        in_a_row = 0
        for rounds in range(_MOST_ROUNDS):
            if rounds == enough:
                return
            if self._give_up_the_hopeless():
                merits = []
            negligible, before = self._negligible, self._merit(self._bundle.centre)
            promised = self._round(_GAP * max(self._expected, negligible), _GAP * negligible)
            self._expected = max(promised, self._expected / 10)
            merits.append(self._merit(self._bundle.centre))
            is_healing = bool(self._setting.remedies) and before - merits[-1] > negligible  # no cut promises that
            in_a_row = in_a_row + 1 if abs(promised) < negligible and not is_healing else 0
            windows = 1 if promised < 10 * negligible else 3  # a large promise deserves more tries
            earlier = merits[-windows * _WINDOW - 1] if len(merits) > windows * _WINDOW else np.inf
            is_settled = in_a_row >= confirmations or earlier - merits[-1] < 3 * windows * negligible
            if is_settled and not self._bundle.centre.at.unsolved:
                return
        raise Ended(_NO_END)

    def _round(self, gap: float, least_gap: float) -> float:
        """Returns the gain that the cuts promised. `gap` is the duality gap in $/h to which they are solved."""
        bundle, stride, centre = self._bundle, self._stride, self._bundle.centre
        self._rounds += 1

        # 1. Solve the intact grid's problem with the cuts, and more exactly if the gap blurs what that gains.
        proposal = self._propose(gap)
        while proposal.promised < 3 * gap and gap > least_gap:
            gap = max(gap / 30, least_gap)
            proposal = self._propose(gap)
        promised, is_negligible = proposal.promised, proposal.promised < self._negligible
        stride.propose(proposal.change, is_negligible)

        # 2. Solve the outages at that dispatch, and cut there.
        trial = self._try(proposal.point)
        gained = self._merit(centre) - self._merit(trial)
        self._rescue.note(trial, centre)
        if not self._effort.is_small:
            stride.blame(bundle.blame(trial))

        # 3. Move if it is better. If not, keep the cuts, and at times renew the centre's with the shorter reach.
        if is_better(trial, centre, gained):
            bundle.move(trial)
            stride.succeed(gained, promised, is_negligible)
            self.end = self.end._replace(point=proposal.point)
        else:
            bundle.stay(trial)
            has_taught = promised > 0 and trial.at.diverged.keys() <= centre.at.diverged.keys()
            if stride.fail(promised, is_patient=self._effort.is_small and has_taught):
                bundle.move(self._try(self.end.point))
        return promised

    def _propose(self, gap: float) -> _Proposal:
        master, bundle, unit = self._setting.master, self._bundle, self._penalties.unit
        local, is_guard = bundle.local_model(self._stride.damping(bundle.centre.bend))
        buffered = local._replace(constant=local.constant + bundle.buffers(_BUFFER * self._expected))
        problem = LinearizedProblem(self._pairs, self._engine.flows, self._monitor.timings, buffered)
        self._monitor.note_cuts(self._pairs, len(self._numbers), len(local.group))
        level = gap / unit / (2 * len(problem.limits.lower) + 2 * len(problem.lower) + 1)
        multipliers = self.end.multipliers._replace(of_cuts=bundle.cuts.multiplier)
        start = Start(self.end.point, multipliers, unit * _WARM_BARRIER * level)
        reached = self._engine.solve_reduced(problem, start, self._penalties, level, _ENOUGH_ITERATIONS)
        if reached.status.stopped and not self._monitor.ran_out(reached.status):
            raise Ended(reached.verdict)
        if reached.intact_violation and reached.status.converged and self._penalties.intact < _HIGHEST_INTACT:
            self._penalties = self._penalties._replace(intact=10 * self._penalties.intact)
        bundle.note(reached.end.multipliers.of_cuts)
        self.end = reached.end._replace(point=self.end.point)

        def modelled(point: OperatingPoint, values: np.ndarray) -> float:
            excess = local.excess(values, self._cutter.controls(point))
            return self._cost(values) + float(local.price @ (excess * ~is_guard))

        values = master.row_values(master.controls(reached.point), reached.point.state)
        promised = modelled(self.end.point, local.centre) - modelled(reached.point, values)
        return _Proposal(reached.point, values - local.centre, promised + self._intact_penalty(local.centre))

    def _assess(self, point: OperatingPoint, care: Care) -> Assessment:
        self._monitor.timings.counts["power_flows"] += len(self._numbers)
        with self._monitor.timings("power_flow"):
            props = None if self._tariff.mismatch else self._props
            at = Assessment.of(
                self._setting, point, self._numbers, self._near, props=props, treatment=(self._tariff, care)
            )
        if self._setting.remedies and (verdict := self._monitor.deadline()):  # the last remedies were cut short
            raise Ended(verdict)
        return at

    def _try(self, point: OperatingPoint) -> Trial:
        reach, care = self._stride.reach, USUAL._replace(leeway=_LEEWAY * self._expected)
        return self._bundle.trial(self._assess(point, care), self._near * min(3 * reach + 0.05, 1.0), reach)

    def _cost(self, values: np.ndarray) -> float:
        return self._setting.master.cost(values) * self._with_costs

    def _penalty(self, at: Assessment) -> float:
        return float(at.penalties(self._tariff).sum())

    def _intact_penalty(self, values: np.ndarray) -> float:
        limits, allowed = self._pairs.limits, self._setting.options.feasibility_tol / 2
        violation = np.maximum(limits.violation(values) * self._pairs.limited - allowed, 0.0)
        return float(self._penalties.prices(limits) @ violation)

    def _merit(self, trial: Trial) -> float:
        at, collapses = trial.at, float(self._bundle.of_collapse[trial.cuts.scenario] @ trial.lacking)
        penalties = self._penalty(at) + self._intact_penalty(at.values) + collapses
        return self._cost(at.values) + penalties

    @property
    def _negligible(self) -> float:
        at = self._bundle.centre.at
        cost = max(abs(self._cost(at.values)), 1e-2 * self._penalties.unit)
        return self._effort.negligible(self._tol, cost, self._penalty(at))

    def _give_up_the_hopeless(self) -> bool:
        """Returns whether the merit has changed."""
        bundle = self._bundle
        hopeless, dearer = self._rescue.review(bundle, self._tariff.of_collapse, self._penalty(bundle.centre.at))
        if hopeless:
            self.given_up |= hopeless
            self._numbers = np.setdiff1d(self._numbers, list(hopeless))
            bundle.move(self._try(self.end.point))
        return bool(hopeless or dearer)

    def _finish(self, most: int) -> None:
        """A long step leaves a binding limit violated by its square, at a negligible price. Short steps mend that."""
        for _ in range(most):
            at = self._bundle.centre.at
            multiplier = np.nan_to_num(self._bundle.multipliers_of(at.scenario, at.row))
            is_left = (at.amount > self._setting.options.feasibility_tol / 2) & (at.amount < CLEARLY_VIOLATED)
            if not (is_left & (multiplier < 0.9 * self._tariff.of(at.scenario, at.row))).any():
                return
            self._stride.shorten(least=1e-2 * self._penalties.unit)
            gap = 0.1 * _GAP * min(self._negligible, self._tol * max(abs(self._cost(at.values)), self._penalties.unit))
            self._round(gap, gap)

    def pull(self) -> Pull:
        """The multipliers come from one more solve of the cuts, to a gap that leaves the idle limits none."""
        self._expected = 0.0
        with self._monitor.off_the_record():
            self._propose(0.1 * TOL * max(abs(self._cost(self._bundle.centre.at.values)), self._penalties.unit))
            return self._bundle.pull()
