"""The proximal master: Benders cuts of the outages, inside a proximal SQP method.

Each round minimizes the cost, a local model of the outages' penalty and ½·weight·‖move‖² within the intact grid's own
limits. It then solves the outages by their exact rules, and takes the step if the merit has fallen.
"""

from collections import deque
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from workbench.engines.engine import Engine
from workbench.engines.solution import NO_FIRST_FLOW, Start
from workbench.formulations.linearized import LinearizedProblem
from workbench.formulations.reduced import ReducedProblem
from workbench.model.model import OperatingPoint
from workbench.model.pairs import VOLTAGE_WEIGHT, Multipliers, Pairs, PairSet
from workbench.model.rows import Kind
from workbench.outages.controls import Controls
from workbench.outages.kinks import voltage_stiffness
from workbench.outages.screen import Screen, watched_margin
from workbench.outages.slopes import Differentiator
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import Accuracy
from workbench.scopf.bundle import Bundle
from workbench.scopf.curvature import Curvature
from workbench.scopf.cuts import CLEARLY, choose_cuts, known_multipliers
from workbench.scopf.guards import Guards
from workbench.scopf.local_model import OutageModel
from workbench.scopf.lumps import AdaptiveLumps
from workbench.scopf.master import Context, Ended, Pull, Step
from workbench.scopf.schedule import Schedule
from workbench.scopf.stopping import Progress
from workbench.scopf.working_set import WorkingSet

_TOL = 2e-6  # of the cost; penalties count five times, since their kinks make the last digit dear
_SMALL_GRID = 600  # buses; on larger ones, both the kinks and the time of a round grow with the size
_INEXACT = 0.03  # of the expected gain: the error that a round allows its master and its subproblems
_FIRST_WEIGHT = 0.05  # of the price of violations: a p.u. of violation then moves a few units by some p.u.
_FIRST_REACH = 0.3  # p.u.; what the first step from a plain OPF moves a typical unit
_RESUMED = 100.0  # times shorter is the first step from an earlier solution, which only has to be adjusted
_RADIUS = 1e-2  # p.u.; the gap is what the model's slope would gain this far, however short the step
_POOR, _GOOD = 0.2, 0.5  # of the promised gain
_ENOUGH = 80  # iterations; a model that needs more is so far from the centre that it is wrong anyway
_MEMORY = 8  # rounds for which a limit that a trial violated keeps its cut


class Proposal(NamedTuple):
    point: OperatingPoint
    values: np.ndarray
    promised: float  # the fall of the merit, by the model
    of_curvature: float  # the part of the outages' curvature in its change
    cuts: np.ndarray  # their values there
    multipliers: np.ndarray


class ProximalMaster:
    name, takes_single_limits = "proximal", False

    def __init__(self, context: Context, working: WorkingSet, schedule: Schedule, start: Start) -> None:
        self._context, self._working, self._schedule, self.end = context, working, schedule, start
        self._options, self._monitor, self._prices = context.options, context.monitor, schedule.prices
        model, inputs = context.model, context.screener.inputs
        self._engine = Engine(context.route, context.options, context.monitor)
        self._pairs = Pairs(context.intact, with_costs=context.with_costs)
        self._intact = ReducedProblem(self._pairs, self._engine.flows, self._monitor.timings)
        self._lumps = AdaptiveLumps(self._pairs, self._options)
        self._curvature = Curvature(self._intact)
        self._guards, self._progress, self._margin = Guards(inputs.rows), Progress(), watched_margin(model.rows)
        self._is_dispatch = np.isin(model.rows.kind, (Kind.PG, Kind.QG, Kind.SHUNT))
        self._metric = 1.0 * self._is_dispatch
        self._metric[: model.network.n_bus] = VOLTAGE_WEIGHT**2 * model.network.has_generator
        self._metric[model.setting_rows] = VOLTAGE_WEIGHT**2

        earlier, values = start.multipliers.pairs, start.multipliers.values
        sides = PairSet(earlier.scenario, 2 * earlier.row + (values > 0))
        self._known = Multipliers(sides, np.abs(values))
        shorter = _RESUMED if earlier.scenario.any() else 1.0
        self._reach, self._weight = _FIRST_REACH / shorter, _FIRST_WEIGHT * shorter * schedule.prices.of_power
        self._expected = 0.0  # gain of the next round
        self._bundle = Bundle.empty(len(inputs.rows))
        self._moved = np.zeros(len(model.rows))
        self._ambiguous = set(working.ambiguous)
        self._centre: Screen | None = None
        self._stiffness: np.ndarray | None = None
        self._missed: deque[PairSet] = deque(maxlen=_MEMORY)
        self._rounds, self._was_null, self._is_stale = 0, False, False

    def step(self) -> Step:
        # 1. Model the outages about the centre, and minimize. Give up those that no step brings near a power flow.
        centre, end = self._follow(), self.end
        proposal = self._propose(centre)
        if hopeless := self._guards.out_of_reach(centre, proposal.cuts[self._model.guards], self._working.never_solved):
            self._give_up(hopeless)
            self.end = end
            return self.step()
        self._known = self._model.remembered(proposal.multipliers)

        # 2. Solve the outages there. Take the step if it only restores power flows, or else leaves as many and gains.
        trial = self._solve_outages(proposal.point, centre.numbers, centre)
        before = self._soft_merit(centre)
        gained, promised = before - self._soft_merit(trial), proposal.promised - (self._merit(centre) - before)
        taken = trial.diverged < centre.diverged or (len(trial.diverged) <= len(centre.diverged) and gained > 0)

        # 3. Learn from it: new cuts, the proximal weight, and how far the next step will go.
        change, weight = proposal.values - centre.values, self._weight
        length = float(np.sqrt(self._metric @ change**2))
        self._bundle = self._bundle.aged(proposal.multipliers[self._model.bundle] > self._least_multiplier)
        if gained < _GOOD * promised:
            error = self._model.errors(trial, proposal.cuts, proposal.multipliers)
            self._bundle = self._bundle.with_cuts_at(trial, self._context.screener, error, _INEXACT * abs(promised))
        self._adapt(centre, trial, taken, gained, promised, length, proposal)
        self._reach = max(float(np.sqrt(np.mean(change[self._is_dispatch] ** 2))), self._reach / 3)
        self._moved = np.maximum(np.abs(change), 0.7 * self._moved)
        self._expected = max(proposal.promised, self._expected / 10)
        if taken:
            self._centre = centre = trial
            self.end = self.end._replace(point=proposal.point)
            self._working.corrections.update(trial.corrections)

        # 4. Estimate what is left. A weight that can fall has hidden that much more of it.
        slope, tolerance = weight * length * max(weight / self._weight, 1.0), self._tolerance(centre)
        gap, of_guards = abs(proposal.promised) + slope * max(length, _RADIUS), proposal.multipliers[self._model.guards]
        gap += self._guards.after_round(centre, trial, of_guards, self._least_multiplier, max(gap, tolerance))
        if centre.diverged:
            self._progress = Progress()
        self._rounds += 1
        self._progress.note(self._merit(centre), gap, tolerance, self._rounds)
        verdict = self._progress.final_verdict(self._is_polished(centre), self._schedule.is_priced)
        if self._progress.verdict and not verdict:  # shorter steps, which only mend the limits
            self._weight = min(10 * max(self._weight, weight), 10 * self._prices.of_power)
        penalties = centre.penalties(self._prices, self._options.feasibility_tol / 2)
        penalties[0] = self._intact_penalty(centre.values)
        return Step(self._cost(centre.values), penalties, self._progress.gap, verdict, taken, centre)

    def lagrangian(self) -> Pull:
        return self._model.pull(self.end.multipliers.of_model, self._least_multiplier)

    @property
    def _least_multiplier(self) -> float:
        return 1e-2 * self._context.model.typical_price

    @property
    def _of_collapse(self) -> float:
        """The price of a shortfall, well above that of any violation."""
        prices = self._prices
        dearest = prices.of_power * prices.rise.prices[-1] * prices.weights.max()
        return 10 * max(dearest, 100 * self._context.model.typical_price)

    def _cost(self, values: np.ndarray) -> float:
        return self._context.intact.cost(values) * self._context.with_costs

    def _intact_penalty(self, values: np.ndarray) -> float:
        limits, allowed = self._pairs.limits, self._options.feasibility_tol / 2
        violation = np.maximum(limits.violation(values) * self._pairs.limited - allowed, 0.0)
        return float(self._schedule.penalties.prices(limits) @ violation)

    def _merit(self, at: Screen) -> float:
        shortfall = sum(each.value for each in at.shortfalls.values())
        penalty = at.penalties(self._prices).sum() + self._of_collapse * shortfall
        return self._cost(at.values) + self._intact_penalty(at.values) + float(penalty)

    def _soft_merit(self, at: Screen) -> float:
        """With each limit that has a cut at twice its multiplier, if that is less than its price.

        That is exact too. At the full price, the second-order error of a good step would outweigh its gain.
        """
        model, known = at.model, known_multipliers(self._known, at.scenario, at.side)
        first_end = model.rows.first_end[at.row]
        limit = PairSet(at.scenario, first_end).find(at.scenario, first_end)
        least = 0.1 * model.typical_price * np.where(model.rows.is_voltage[at.row], VOLTAGE_WEIGHT, 1.0)
        soft = 2 * np.bincount(limit, np.nan_to_num(known))[limit] + least
        has_cut = np.isfinite(known) & ~np.isin(at.scenario, list(at.corrections))
        discount = np.maximum(self._prices.of(at.scenario, at.row) - soft, 0.0) * has_cut
        return self._merit(at) - float(discount @ at.violation)

    def _is_polished(self, at: Screen) -> bool:
        multiplier = known_multipliers(self._known, at.scenario, at.side)
        is_left = (at.violation > self._options.feasibility_tol / 2) & (at.violation < 10 * CLEARLY)
        is_left &= multiplier < 0.45 * self._prices.of(at.scenario, at.row)
        return not (is_left & ~self._prices.is_hard[at.row]).any()

    def _tolerance(self, at: Screen) -> float:
        """Penalties that dwarf the cost must not blur it. Those that only stand for hard limits matter less."""
        cost = max(abs(self._cost(at.values)), 1e-2 * self._schedule.penalties.unit)
        tol = self._options.tol or _TOL * max(at.model.network.n_bus / _SMALL_GRID, 1.0) ** 2
        of_penalties = min(tol * at.penalties(self._prices).sum(), 6e-4 * cost if self._context.with_costs else np.inf)
        return float(tol * cost + (5 if self._schedule.is_priced else 25) * of_penalties)

    def _follow(self) -> Screen:
        """The centre, with the prices and the outages that there now are."""
        centre, numbers = self._centre, self._working.numbers
        if self._prices is not self._schedule.prices:
            growth = self._schedule.prices.of_power / self._prices.of_power
            self._prices, self._progress, self._expected = self._schedule.prices, Progress(), 0.0
            self._known, self._weight = self._known.scaled(growth), growth * self._weight
            self.end = self.end._replace(multipliers=self.end.multipliers.scaled(growth))
        self._is_stale |= self._ambiguous != self._working.ambiguous
        self._ambiguous = set(self._working.ambiguous)
        if centre is None or self._is_stale or not np.array_equal(centre.numbers, numbers):
            earlier = centre
            kept = (
                earlier.only(np.intersect1d(numbers, list(earlier.diverged)) if self._is_stale else numbers)
                if earlier
                else None
            )
            centre = self._solve_outages(self.end.point, np.setdiff1d(numbers, kept.numbers if kept else []), earlier)
            centre = centre.joined(kept) if kept else centre
            added = abs(self._merit(centre) - self._merit(earlier)) if earlier and self._expected else np.inf
            added = min(added, self._merit(centre) - self._cost(centre.values))
            self._centre, self._is_stale, self._expected = centre, False, max(self._expected, added / 3)
            if added > self._tolerance(centre):
                self._progress = Progress()
        self._expected = self._expected or _INEXACT * float(centre.penalties(self._prices).sum())
        if hopeless := self._guards.without_progress(centre, self._working.never_solved):
            self._give_up(hopeless)
            return self._follow()
        return centre

    def _give_up(self, numbers: set[int]) -> None:
        self._working.give_up(numbers)
        self._guards.forget(numbers)
        self._expected, self._known = 0.0, Multipliers()

    def _solve_outages(self, point: OperatingPoint, numbers: np.ndarray, near: Screen | None) -> Screen:
        """From their states and actions at the dispatch `near`."""
        screener, prices = self._context.screener, self._prices
        solved = self._context.solved(point)
        if solved is None:
            raise Ended(NO_FIRST_FLOW)
        starts = np.full((len(numbers), solved.state.size + screener.model.network.island.max() + 1), np.nan)
        leeway = 0.0
        if near is not None and len(near.numbers):
            _, here, there = np.intersect1d(numbers, near.numbers[near.found.converged], return_indices=True)
            starts[here] = near.found.change[near.found.converged][there]
            starts[np.isin(numbers, list(self._working.ambiguous))] = np.nan
            leeway = _INEXACT * min(self._expected, 1e3 * self._tolerance(near)) / max(len(near.corrections), 1)
        leeway = max(leeway / prices.weights.max(), 1e-4 * prices.of_power)
        left = min(leeway / prices.of_power / VOLTAGE_WEIGHT, 2 * CLEARLY)
        accuracy = Accuracy(1e-3, leeway, left if self._schedule.is_priced else self._options.feasibility_tol / 2)
        known = self._working.corrections | (near.corrections if near else {})
        self._monitor.timings.counts["power_flows"] += len(numbers)
        with self._monitor.timings("power_flow"):
            at = screener.screen(solved, numbers, 1e-9, self._margin, prices, accuracy, known, starts)
            at.shortfalls = screener.shortfalls(at, sorted(at.diverged), _INEXACT)
        self._guards.add(at)
        return at

    def _propose(self, centre: Screen) -> Proposal:
        """The model is solved more exactly while its promise could be mere inexactness."""
        screener, tolerance = self._context.screener, self._tolerance(centre)
        expected, missed = max(self._expected, tolerance), reduce(or_, self._missed, PairSet())
        self._guards.expected = expected
        with self._monitor.timings("jacobian"):
            solver = OutageSolver.of(centre.model, centre.point, np.inf, np.inf)
            if self._stiffness is None:
                self._stiffness = voltage_stiffness(solver, screener.inputs)
            controls = Controls.of(self._prices, solver.intact, screener.options.switched_shunts)
            slopes = Differentiator(
                solver,
                screener.inputs,
                controls,
                self._stiffness,
                self._reach,
                self._moved,
                1e-3 * expected,
                np.zeros(0),
            )
            entries = choose_cuts(centre, self._prices, self._known, missed, screener.options.has_actions)
            has_cut = np.append(entries.has_cut, False)[centre.find(self._bundle.scenario, self._bundle.side)]
            self._bundle = self._bundle.take(
                np.flatnonzero(has_cut & ~np.isin(self._bundle.scenario, list(centre.corrections)))
            )
            self._model = OutageModel(
                centre,
                entries,
                self._bundle,
                self._guards,
                self._known,
                screener,
                slopes,
                self._intact,
                self._curvature,
                self._of_collapse,
            )
        proposal = self._minimize(centre, _INEXACT * expected)
        while proposal.promised < 3 * _INEXACT * expected and expected > tolerance:
            expected = max(_INEXACT * expected, tolerance)
            proposal = self._minimize(centre, _INEXACT * expected)
        self._curvature.note_step(self._intact.x_of(proposal.point) - self._model.local.controls)
        return proposal

    def _minimize(self, centre: Screen, duality_gap: float) -> Proposal:
        intact, penalties, local = self._context.intact, self._schedule.penalties, self._model.local
        flows, timings, proximal = self._engine.flows, self._monitor.timings, self._weight * self._metric
        while True:
            problem = LinearizedProblem(
                self._pairs, flows, timings, local, proximal, self._options.lumps, self._lumps.lumped
            )
            lumps = len(problem.lumps.scenario) if problem.lumps else 0
            self._monitor.note_size(self._pairs, int(problem.lumped.sum()), lumps)
            self._monitor.note_cuts(len(centre.numbers), len(local.cuts.price))
            barrier = duality_gap / (2 * len(problem.limits.lower) + 2 * len(problem.lower) + 1)
            start = Start(self.end.point, self.end.multipliers._replace(of_model=self._model.guess), barrier / _INEXACT)
            reached = self._engine.solve_reduced(problem, start, penalties, barrier / penalties.unit, _ENOUGH)
            if reached.status.stopped and not self._monitor.ran_out(reached.status):
                raise Ended(reached.verdict)
            values = intact.row_values(intact.controls(reached.point), reached.point.state)
            if not self._lumps.unlump(self._pairs, values):
                break
        self.end, found = reached.end._replace(point=self.end.point), reached.end.multipliers
        there = values, self._intact.x_of(reached.point), found.extras
        promised = self._cost(centre.values) + local.penalty(centre.values, local.controls, local.extras.centre)
        promised += self._intact_penalty(centre.values) - self._intact_penalty(values) * bool(reached.intact_violation)
        promised -= self._cost(values) + local.penalty(*there) + self._model.of_aiming_inside
        is_kept = np.array([guard.number not in centre.diverged for guard in self._guards.each], dtype=bool)
        promised -= self._of_collapse * np.maximum(self._guards.values(centre), 0.0) @ is_kept  # clearance is no gain
        of_cuts = np.maximum(found.of_model[len(local.hinges.row) :], 0.0)
        return Proposal(
            reached.point, values, promised, local.quadratic(there[1]), self._model.cut_values(*there), of_cuts
        )

    def _adapt(
        self,
        centre: Screen,
        trial: Screen,
        taken: bool,
        gained: float,
        promised: float,
        length: float,
        proposal: Proposal,
    ) -> None:
        """A step that failed only for want of a cut is a *null step*: it gets that cut, and keeps its weight once."""
        there = centre.find(trial.scenario, trial.side)
        charges = trial.charges(self._prices)
        is_new = (charges > 0) & np.isnan(known_multipliers(self._known, trial.scenario, trial.side))
        is_new &= np.append(centre.charges(self._prices), 0)[there] == 0
        worst = is_new & (trial.ranked(-charges * is_new) < 2)
        self._missed.append(PairSet(trial.scenario[worst], trial.side[worst]))
        unwatched = np.unique(trial.row[worst & (there < 0)])
        self._margin[unwatched] *= 3
        self._is_stale = len(unwatched) > 0 and not taken

        lacked_a_cut = bool(trial.diverged - centre.diverged) or gained + charges[is_new].sum() > _POOR * promised
        was_misled = gained < _POOR * promised and proposal.of_curvature < -_GOOD * abs(promised)
        self._curvature.trust = self._curvature.trust / 30 if was_misled else min(2 * self._curvature.trust, 1.0)
        self._was_null = (lacked_a_cut or was_misled) and not (taken or self._was_null)
        is_noise = not taken and promised < _INEXACT * self._tolerance(centre) and trial.diverged == centre.diverged
        if self._was_null or is_noise or (taken and trial.diverged != centre.diverged):
            return
        ratio = gained / promised if promised > 0 else float(taken)
        if not taken:  # at least so much that the same step would not pay again
            self._weight = max(4 * self._weight, promised / 2 / (length**2 or np.inf))
        elif ratio < _POOR:
            self._weight *= 2
        elif ratio > _GOOD and self._weight * length**2 > 0.05 * promised:
            self._weight /= 10 if ratio > 0.85 else 3
