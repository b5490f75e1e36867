"""The proximal master: Benders cuts of the outages, inside a proximal SQP method.

Each round minimizes the cost, a local model of the outages' penalty and ½·weight·‖move‖² within the intact grid's own
limits. It then solves the outages by their exact rules, and takes the step if the merit has fallen.
"""

import numpy as np

from workbench.engines.solution import NO_FIRST_FLOW, Start
from workbench.model.model import OperatingPoint
from workbench.model.pairs import VOLTAGE_WEIGHT, Multipliers, PairSet
from workbench.outages.correction import Accuracy
from workbench.outages.screen import Screen
from workbench.scopf.benders import BendersCuts
from workbench.scopf.cuts import CLEARLY
from workbench.scopf.guards import Guards
from workbench.scopf.limit_cuts import LimitCuts
from workbench.scopf.local_problem import INEXACT, LocalProblem, Proposal
from workbench.scopf.master import Context, Ended, LimitPull, Pull, Step
from workbench.scopf.merit import Merit
from workbench.scopf.model_parts import ModelParts
from workbench.scopf.proximal_weight import GOOD, POOR, ProximalWeight
from workbench.scopf.schedule import Schedule
from workbench.scopf.stopping import Progress
from workbench.scopf.working_set import WorkingSet

_NULL_STEPS = 3  # in a row that keep the weight, where outages have actions; each gives such an outage only one cut


class ProximalMaster:
    name, takes_single_limits, restores = "proximal", False, True

    def __init__(self, context: Context, working: WorkingSet, schedule: Schedule, start: Start) -> None:
        self._context, self._working, self._schedule, self.end = context, working, schedule, start
        self._monitor, self._prices, inputs = context.monitor, schedule.prices, context.screener.inputs
        self._merit = Merit(context, schedule)
        self._local, self._progress = LocalProblem(context, self._merit), Progress()
        earlier, values = start.multipliers.pairs, start.multipliers.values
        known = Multipliers(PairSet(earlier.scenario, 2 * earlier.row + (values > 0)), np.abs(values))
        self._limits = LimitCuts(context.screener, self._local.intact, known)
        self._benders, self._guards = BendersCuts(inputs), Guards(inputs.rows)
        self._weight = ProximalWeight(context.model, schedule.prices.of_power, bool(earlier.scenario.any()))
        self._ambiguous = set(working.ambiguous)
        self._centre: Screen | None = None
        self._expected = 0.0  # gain of the next round
        self._rounds, self._is_stale = 0, False

    def step(self) -> Step:
        # 1. Model the outages about the centre, and minimize. Give up those that no step brings near a power flow.
        centre, end, merit = self._follow(), self.end, self._merit
        proposal = self._propose(centre)
        if hopeless := self._guards.out_of_reach(centre, proposal.cuts, self._working.never_solved):
            self._give_up(hopeless)
            self.end = end
            return self.step()
        for cuts in (self._limits, self._benders, self._guards):
            cuts.remember(proposal.multipliers)

        # 2. Solve the outages there. Take the step if it only restores power flows, or else leaves as many and gains.
        trial, discount = self._solve_outages(proposal.point, centre.numbers, centre), self._discount(centre)
        gained, promised = merit(centre) - discount - merit(trial) + self._discount(trial), proposal.promised - discount
        gains = gained > 0 or merit(trial) < merit(centre)
        taken = trial.diverged < centre.diverged or (len(trial.diverged) <= len(centre.diverged) and gains)

        # 3. Learn from it: new cuts, the proximal weight, and how far the next step will go.
        change, weight = proposal.values - centre.values, self._weight.value
        self._learn(centre, trial, proposal, taken, gained, promised)
        self._weight.note_step(change)
        self._expected = max(proposal.promised, self._expected / 10)
        if taken:
            self._centre = centre = trial
            self.end = self.end._replace(point=proposal.point)
            self._working.corrections.update(trial.corrections)
        self._benders.age(centre, merit.least_multiplier)

        # 4. Estimate what is left, and stop if that is little or if the merit has stalled.
        gap, tolerance = abs(proposal.promised) + self._weight.hidden_gain(change, weight), merit.tolerance(centre)
        gap += self._guards.after_round(centre, trial, merit.least_multiplier, max(gap, tolerance))
        if centre.diverged:
            self._progress = Progress()
        self._rounds += 1
        self._progress.note(merit(centre), gap, tolerance, self._rounds)
        verdict = self._progress.final_verdict(self._is_polished(centre), self._schedule.is_priced)
        if self._progress.verdict and not verdict:
            self._weight.shorten(weight, self._prices.of_power)
        return merit.step(centre, self._progress.gap, verdict, taken)

    def lagrangian(self) -> Pull:
        assert self._centre is not None
        of_model, least = np.maximum(self.end.multipliers.of_model, 0.0), self._merit.least_multiplier
        of_hinges, of_cuts = np.split(of_model, [len(self._model.hinges.row)])
        pulls = (
            self._limits.pull(of_cuts, least),
            self._benders.pull(self._centre, self._prices),
            self._guards.pull(least),
        )
        by_load, *by_limit = zip(*pulls, strict=True)
        limits = LimitPull(np.reshape(sum(by_load), (-1, 2)), *map(np.concatenate, by_limit))
        return Pull(self._parts.pull(of_hinges, of_cuts), *limits)

    def _discount(self, at: Screen) -> float:
        """In the test of a step, what the model meets counts at twice its multiplier, if that is less than its price.

        That is exact too. At the full price, the second-order error of a good step would outweigh its gain.
        """
        return self._limits.discount(at, self._prices) + self._benders.discount(at, self._prices)

    def _is_polished(self, at: Screen) -> bool:
        tolerance = self._context.options.feasibility_tol / 2
        return all(cuts.is_polished(at, self._prices, tolerance) for cuts in (self._limits, self._benders))

    def _follow(self) -> Screen:
        """The centre, with the prices and the outages that there now are."""
        centre, numbers = self._centre, self._working.numbers
        if self._prices is not self._schedule.prices:
            growth = self._schedule.prices.of_power / self._prices.of_power
            self._prices, self._progress, self._expected = self._schedule.prices, Progress(), 0.0
            self._limits.known, self._weight.value = self._limits.known.scaled(growth), growth * self._weight.value
            self.end = self.end._replace(multipliers=self.end.multipliers.scaled(growth))
            self._is_stale |= bool(centre and centre.corrections)
        self._is_stale |= self._ambiguous != self._working.ambiguous
        self._ambiguous = set(self._working.ambiguous)
        if centre is None or self._is_stale or not np.array_equal(centre.numbers, numbers):
            centre = self._centre = self._with_outages(centre, numbers)
        self._expected = self._expected or INEXACT * float(centre.penalties(self._prices).sum())
        if hopeless := self._guards.without_progress(centre, self._working.never_solved):
            self._give_up(hopeless)
            return self._follow()
        return centre

    def _with_outages(self, earlier: Screen | None, numbers: np.ndarray) -> Screen:
        """A centre for these outages. Of a stale one only the shortfalls are kept, which are dear."""
        merit, kept = self._merit, None
        if earlier:
            kept = earlier.only(np.intersect1d(numbers, list(earlier.diverged)) if self._is_stale else numbers)
        centre = self._solve_outages(self.end.point, np.setdiff1d(numbers, kept.numbers if kept else []), earlier)
        centre = centre.joined(kept) if kept else centre
        added = abs(merit(centre) - merit(earlier)) if earlier and self._expected else np.inf
        added = min(added, merit(centre) - merit.cost(centre.values))
        self._is_stale, self._expected = False, max(self._expected, added / 3)
        if added > merit.tolerance(centre):
            self._progress = Progress()
        return centre

    def _give_up(self, numbers: set[int]) -> None:
        self._working.give_up(numbers)
        self._guards.forget(numbers)
        self._expected, self._limits.known = 0.0, Multipliers()

    def _solve_outages(self, point: OperatingPoint, numbers: np.ndarray, near: Screen | None) -> Screen:
        """From their states and actions at the dispatch `near`."""
        screener, prices, solved = self._context.screener, self._prices, self._context.solved(point)
        if solved is None:
            raise Ended(NO_FIRST_FLOW)
        starts, leeway = np.full((len(numbers), screener.width), np.nan), 0.0
        if near is not None and len(near.numbers):
            _, here, there = np.intersect1d(numbers, near.numbers[near.found.converged], return_indices=True)
            starts[here] = near.found.change[near.found.converged][there]
            starts[np.isin(numbers, list(self._working.ambiguous))] = np.nan
            leeway = INEXACT * min(self._expected, 1e3 * self._merit.tolerance(near)) / max(len(near.corrections), 1)
        finest = Accuracy.final(prices, screener.options.feasibility_tol / 2)
        leeway = max(leeway / prices.weights.max(), finest.absolute)
        left = min(leeway / prices.of_power / VOLTAGE_WEIGHT, 2 * CLEARLY) * self._schedule.is_priced
        accuracy = Accuracy(finest.relative, leeway, max(left, finest.feasibility))
        known = self._working.corrections | (near.corrections if near else {})
        self._monitor.timings.counts["power_flows"] += len(numbers)
        with self._monitor.timings("power_flow"):
            at = screener.screen(solved, numbers, 1e-9, self._limits.margin, prices, accuracy, known, starts)
            at.shortfalls = screener.shortfalls(at, INEXACT)
        self._guards.add(at)
        self._benders.add(at, prices)
        return at

    def _propose(self, centre: Screen) -> Proposal:
        """The model is solved more exactly while its promise could be mere inexactness."""
        merit, reach = self._merit, self._weight.reach
        expected = max(self._expected, tolerance := merit.tolerance(centre))
        with self._monitor.timings("jacobian"):
            self._parts = parts = ModelParts(centre, self._local.intact, self._context.screener.inputs.rows)
            self._limits.add_to(parts, centre, self._prices, reach, 1e-3 * expected, merit.of_collapse)
            self._benders.add_to(parts, centre, self._prices, reach)
            self._guards.add_to(parts, centre, merit.of_collapse, INEXACT * expected)
            self._model = parts.local_model()
        while True:
            proposal = self._local.minimize(self._model, parts, self._weight.by_row, self.end, INEXACT * expected)
            self.end = proposal.end._replace(point=self.end.point)
            if proposal.promised >= 3 * INEXACT * expected or expected <= tolerance:
                return proposal
            expected = max(INEXACT * expected, tolerance)

    def _learn(
        self, centre: Screen, trial: Screen, proposal: Proposal, taken: bool, gained: float, promised: float
    ) -> None:
        limits, curvature = self._limits, self._limits.curvature
        curvature.note_step(self._local.intact.x_of(proposal.point) - self._model.controls)
        limits.age_tangents(proposal.multipliers > self._merit.least_multiplier)
        if gained < GOOD * promised:
            limits.add_tangents(trial, proposal.cuts, proposal.multipliers, INEXACT * abs(promised))
        unforeseen, is_stale = limits.note_missed(trial, self._prices)
        unforeseen += self._benders.understated(trial, self._prices, proposal.cuts)
        self._is_stale = is_stale and not taken

        was_misled = gained < POOR * promised and proposal.of_curvature < -GOOD * abs(promised)
        curvature.trust = curvature.trust / 30 if was_misled else min(2 * curvature.trust, 1.0)
        lacked_a_cut = bool(trial.diverged - centre.diverged) or gained + unforeseen > POOR * promised
        is_noise = not taken and promised < INEXACT * self._merit.tolerance(centre)
        tells_nothing = is_noise if trial.diverged == centre.diverged else taken
        nulls = _NULL_STEPS if centre.corrections or trial.corrections else 1
        if not (self._weight.is_null_step((lacked_a_cut or was_misled) and not taken, nulls) or tells_nothing):
            self._weight.adapt(proposal.values - centre.values, taken, gained, promised)
