"""Run an engine until nothing outside its problem objects.

Between rounds the problem grows by the post-outage limits that a screen finds violated and by the lumped rows that
near their limits, and the penalties rise on what stays violated. While the problem can still grow, the native engine
only descends to a `level` of the barrier parameter in each round, so that all rounds together follow one central path.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.engines.engine import FULL, NATIVE, Engine, Route
from workbench.engines.monitor import Monitor
from workbench.engines.native.barrier import FIRST_BARRIER
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start, Status, Verdict
from workbench.formulations.reduced import ReducedProblem
from workbench.lumping import lumpable
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs, PairSet
from workbench.model.scenario import Scenario
from workbench.powerflow.intact import solved_point
from workbench.security.penalties import GROWTH, PenaltySchedule
from workbench.security.without_costs import MOST_REPRICINGS, WithoutCosts
from workbench.security.working_set import WorkingSet, near_margin

_MOST_ROUNDS = 200  # dropping half of the outages at a time, the longest lists need under a hundred
_LEVEL_RATIO = 10.0  # two or three iterations cover it, and few new limits appear in between
_LAST_LEVEL_GAP = 1e-6  # the relative duality gap below which a round runs to the end
_SETTLED_GAP = 1e-3  # the relative duality gap below which it is clear which outages stay violated
_SURPRISE_BARRIER = 2.0  # new limits find room when μ is about twice what they add to the merit, per limit
_SURPRISE_TO_STAY = 0.3  # of the level; less than this is absorbed on the way down
_GAP_FOR_A_RISE = 0.05  # of the penalties; under a smaller barrier, the steps that follow a rise jam

_STILL_GROWING = Verdict(Status.FAILED, f"The problem was still growing after {_MOST_ROUNDS} rounds.")
_UNCONFIRMED = Verdict(
    Status.FAILED, "Limits stay violated, but a solve without costs did not confirm that they cannot be met."
)


class Rounds:
    def __init__(
        self, model: Model, outages: Sequence[Scenario], route: Route, options: Options, monitor: Monitor
    ) -> None:
        self.model, self.route, self.options, self.monitor = model, route, options, monitor
        self.working_set = WorkingSet(model, outages, options)
        self._has_outages = bool(outages)
        self._engine = Engine(route, options, monitor)
        self._schedule = PenaltySchedule(model, self._has_outages, model.typical_price)
        self._elastic = route == NATIVE  # IPOPT is quicker with hard limits, so it tries those first
        self._level: float | None = None  # in the penalties' unit
        self._repricings = 0
        self._lumped: PairSet | None = None  # under adaptive lumping, the pairs that are still lumped
        if options.lumps and options.lumps.adaptive:
            pairs = self._lumpable_among()
            chosen = lumpable(pairs, options.lumps)
            self._lumped = PairSet(pairs.members.scenario[chosen], pairs.row[chosen])

    def _lumpable_among(self) -> Pairs:
        """A working set has already picked the few limits of an outage that matter, so those stay as they are."""
        return self.working_set.pairs() if self.working_set.complete else Pairs(self.model)

    @property
    def _unit(self) -> float:
        return self._schedule.penalties.unit

    def solve(self, start: Start) -> Solution:
        start = self._first_start(start)
        for _ in range(_MOST_ROUNDS):
            reached = self._run_engine(start)
            if not self._elastic and (reached.status == Status.FAILED or self.monitor.ran_out(reached.status)):
                self._elastic = True
                continue
            if not reached.status.converged:
                return reached
            following = self._after(reached)
            if isinstance(following, Solution):
                return following
            if verdict := self.monitor.deadline():
                return replace(reached, verdict=verdict)
            start = following
        return replace(reached, verdict=_STILL_GROWING)

    def _first_start(self, start: Start) -> Start:
        if self.route != FULL or not self.working_set.complete:
            self._screen(start.point)
        if self.route == NATIVE and (self._lumped is not None or self._has_outages):
            barrier = start.barrier / self._unit if start.barrier else self.options.barrier_init or FIRST_BARRIER
            if self.options.barrier_init is None or self.monitor.history:  # the user's choice comes first
                barrier = max(barrier, _SURPRISE_BARRIER * self._surprise(start, 0.0))
            self._level = min(barrier, FIRST_BARRIER)
            if self._has_outages:
                start = start._replace(barrier=self._unit * barrier)
        self._unlump(start.point)
        return start

    def _run_engine(self, start: Start) -> Solution:
        pairs = self.working_set.pairs()
        if self._has_outages:
            size = f"{len(self.working_set.kept)} limits of {len(pairs.numbers) - 1} outages"
            self.monitor.describe(f"Round {self.monitor.round + 1}, {size}")
        penalties = self._schedule.penalties if self._elastic else None
        return self._engine.solve(pairs, start, penalties, self._level, self._lumped)

    def _after(self, reached: Solution) -> Start | Solution:
        """The next round's start, or the final solution."""
        end = reached.end
        unlumped, screened = self._unlump(end.point), self._screen(end.point)
        surprise = self._surprise(end, unlumped)
        if (unlumped or screened) and (self._level is None or surprise > _SURPRISE_TO_STAY * self._level):
            return end._replace(barrier=max(end.barrier or 0.0, _SURPRISE_BARRIER * surprise * self._unit))
        if self._elastic and (start := self._with_higher_penalties(reached)):
            return start

        to_drop = self.options.drop_insecure and not screened and self._relative_gap(reached) <= _SETTLED_GAP
        violated = reached.violation.any() or self.working_set.diverged
        if violated and (to_drop or self._level is None):
            if objection := self._objection_without_costs(reached):
                return objection
            if to_drop and not reached.intact_violation and self.working_set.drop_worst():
                self._repricings = 0
                return self._afresh(end.point, self._unit)
        if self._level is None:
            return reached

        self._level = min(self._level, (end.barrier or 0.0) / self._unit) / _LEVEL_RATIO
        if self._relative_gap(reached) < _LAST_LEVEL_GAP:
            self._level = None
        return end

    def _relative_gap(self, at: Solution) -> float:
        """What the present level leaves."""
        merit = abs(at.cost) / self._unit + self._schedule.penalties.outage * at.outage_violation
        return (self._level or 0.0) * len(at.end.multipliers.pairs) / max(merit, 1e-2)

    def _with_higher_penalties(self, reached: Solution) -> Start | None:
        end, charge = reached.end, self._unit * self._schedule.penalties.intact * reached.intact_violation
        growth = self._schedule.raise_for(reached)
        if not growth:
            return None
        self._engine = Engine(self.route, self.options, self.monitor)
        room = _GAP_FOR_A_RISE * charge / len(end.multipliers.pairs)
        return Start(end.point, end.multipliers.scaled(growth), growth * max(end.barrier or 0.0, room))

    def _objection_without_costs(self, reached: Solution) -> Start | Solution | None:
        """None if the violations remain without costs. Otherwise a start with penalties that outweigh those costs."""
        penalties = self._schedule.penalties
        without_costs = WithoutCosts(self.route, penalties, self.options, self.monitor)
        least, saved, confirmed = without_costs.check(reached, self.working_set)
        if verdict := self.monitor.deadline():
            return replace(reached, verdict=verdict)
        if not saved or self._repricings == MOST_REPRICINGS:
            return None if confirmed else replace(reached, verdict=_UNCONFIRMED)

        self._repricings += 1
        self.working_set.forget_attempts()
        self._screen(least.point)
        model = self.model
        dearer = model.cost(model.row_values(model.controls(least.point), least.point.state)) - reached.cost
        start = self._afresh(least.point, GROWTH * max(dearer / saved, 1.0) * penalties.unit)
        self._schedule.penalties = penalties._replace(unit=self._unit)
        return start

    def _afresh(self, point: OperatingPoint, unit: float) -> Start:
        """Begin a new central path."""
        self._schedule = PenaltySchedule(self.model, self._has_outages, unit)
        self._engine = Engine(self.route, self.options, self.monitor)
        can_grow = self._has_outages or self._lumped is not None
        self._level = FIRST_BARRIER if self.route == NATIVE and can_grow else None
        return Start(point, barrier=FIRST_BARRIER * unit)

    def _surprise(self, at: Start, unlumped: float) -> float:
        """What new limits will add to the merit, per limit. The barrier must be as large to make room for them."""
        n_rows, penalty = len(self.model.rows), self._schedule.penalties.outage
        known, added = at.multipliers, self.working_set.added_violation
        price = penalty * added  # with nothing to go by, the larger the violation the dearer
        if known.pairs.scenario.any():  # a new outage should price a limit much as the kept ones do
            price = np.bincount(known.pairs.row, np.abs(known.values), n_rows)[:n_rows] / self._unit
        total = penalty * unlumped + np.clip(price, 0.1, penalty) @ added
        return float(total / (n_rows + len(self.working_set.kept)))

    def _screen(self, point: OperatingPoint) -> bool:
        """Returns whether the working set changed."""
        if not self._has_outages:
            return False
        with self.monitor.timings("screening"):
            solved = solved_point(self.model, self.model.controls(point), point.state)
            return solved is not None and self.working_set.update(solved)

    def _unlump(self, point: OperatingPoint) -> float:
        """If lumped pairs are violated, unlump every pair near its limit. Returns their total violation."""
        if self._lumped is None:
            return 0.0
        model, pairs = self.model, self._lumpable_among()
        values = model.row_values(model.controls(point), point.state)
        if len(pairs) > len(values):
            problem = ReducedProblem(pairs, self._engine.flows, self.monitor.timings)
            solved = problem.evaluate(problem.x_of(point), point.state)
            if solved is None:
                return 0.0
            values = solved.values
        pair = np.flatnonzero(self._lumped.find(pairs.members.scenario, pairs.row) >= 0)
        scenario, row = pairs.members.scenario[pair], pairs.row[pair]
        excess = model.rows.excess(row, values[pair], scenario > 0)
        violation = float(excess[excess > self.options.feasibility_tol / 2].sum())
        if violation:
            far = excess <= -near_margin(model)[row]
            self._lumped = PairSet(scenario[far], row[far])
        return violation
