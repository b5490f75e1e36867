"""Newton's master: the paper's problem, with the working set's limits as constraints of one run of an engine.

While the problem can still grow, the native engine only descends to a `level` of the barrier parameter in each round,
so that all rounds together follow one central path. Without outages it is the plain OPF.
"""

import numpy as np

from workbench.engines.engine import NATIVE, Engine
from workbench.engines.native.barrier import FIRST_BARRIER
from workbench.engines.solution import Solution, Start
from workbench.formulations.reduced import ReducedProblem
from workbench.model.pairs import Pairs, PairSet
from workbench.scopf.lumps import AdaptiveLumps
from workbench.scopf.master import Context, Ended, Step
from workbench.scopf.schedule import Schedule
from workbench.scopf.working_set import WorkingSet

_LEVEL_RATIO = 10.0  # two or three iterations cover it, and few new limits appear in between
_LAST_LEVEL_GAP = 1e-6  # the relative duality gap below which a round runs to the end
_SURPRISE_BARRIER = 2.0  # new limits find room when μ is about twice what they add to the merit, per limit
_SURPRISE_TO_STAY = 0.3  # of the level; less than this is absorbed on the way down
_GAP_FOR_A_RISE = 0.05  # of the penalties; under a smaller barrier, the steps that follow a rise jam


class NewtonMaster:
    name, takes_single_limits, restores = "newton", True, False

    def __init__(self, context: Context, working: WorkingSet, schedule: Schedule, start: Start) -> None:
        self._context, self._working, self._schedule, self.end = context, working, schedule, start
        self._model, self._options, self._monitor = context.model, context.options, context.monitor
        self._engine, self._penalties = Engine(context.route, self._options, self._monitor), schedule.penalties
        # IPOPT is quicker with hard limits, so it tries those unless they are known to be in doubt.
        self._is_elastic = context.route == NATIVE or not context.with_costs or bool(working.dropped)
        self._has_outages = len(context.screener.scenarios) > 1
        self._lumps = AdaptiveLumps(self._lumpable(), self._options)
        self._level: float | None = None  # in the penalties' unit
        self._reached: Solution | None = None
        self._unlumped = 0.0

    def lagrangian(self) -> Pairs:
        scenarios, working, with_costs = self._context.screener.scenarios, self._working, self._context.with_costs
        kept = PairSet.of_outages(self._model, scenarios, working.numbers) if working.complete else working.pairs
        is_averaged = self._options.slack_cost_all_scenarios and with_costs
        sharing = np.setdiff1d(working.listed, list(working.hopeless)).tolist() if is_averaged else []
        return Pairs(self._model, scenarios, kept, sharing, with_costs)

    def _lumpable(self) -> Pairs:
        """A working set has already picked the few limits of an outage that matter, so those stay as they are."""
        return self.lagrangian() if self._working.complete else Pairs(self._model)

    def step(self) -> Step:
        start = self._first_start() if self._reached is None else self._next_start(self._reached)
        self._working.added[:], pairs, (unit, intact, outage) = 0.0, self.lagrangian(), self._penalties
        reached = self._solve(pairs, start)
        if not self._is_elastic and self._monitor.broke_down(reached.status):
            self._is_elastic = True
            reached = self._solve(pairs, start)
        self._reached, self.end = reached, reached.end
        if not reached.status.converged:
            raise Ended(reached.verdict)

        self._unlumped = self._unlump()
        penalties = np.zeros(len(self._context.screener.scenarios))
        penalties[: len(reached.violation)] = unit * outage * reached.violation
        penalties[0] = unit * intact * reached.intact_violation
        gap = reached.gap + unit * intact * self._unlumped
        is_last = self._level is None and not self._unlumped
        return Step(reached.cost, penalties, gap, reached.verdict if is_last else None)

    def _solve(self, pairs: Pairs, start: Start) -> Solution:
        penalties = self._penalties if self._is_elastic else None
        return self._engine.solve(pairs, start, penalties, self._level, self._lumps.lumped)

    def _first_start(self) -> Start:
        start, unit, options = self.end, self._penalties.unit, self._options
        can_grow = self._lumps.lumped is not None or (self._has_outages and self._context.with_costs)
        if self._context.route == NATIVE and can_grow:
            barrier = start.barrier / unit if start.barrier else options.barrier_init or FIRST_BARRIER
            if options.barrier_init is None or self._monitor.history:  # the user's choice comes first
                barrier = max(barrier, _SURPRISE_BARRIER * self._surprise())
            self._level = min(barrier, FIRST_BARRIER)
            if self._has_outages:
                start = start._replace(barrier=unit * barrier)
        self._unlump()
        return start

    def _next_start(self, reached: Solution) -> Start:
        """Make room for new limits or for higher prices, or else go down a level."""
        end, before, surprise = self.end, self._penalties, self._surprise()
        self._penalties, barrier, count = self._schedule.penalties, end.barrier or 0.0, len(end.multipliers.pairs)
        if self._penalties != before:
            self._engine = Engine(self._context.route, self._options, self._monitor)
            now = self._penalties
            growth = now.outage / before.outage if self._has_outages else now.intact / before.intact
            room = _GAP_FOR_A_RISE * before.unit * before.intact * reached.intact_violation / count
            return Start(end.point, end.multipliers.scaled(growth), growth * max(barrier, room))
        if self._level is None or surprise > _SURPRISE_TO_STAY * self._level:
            return end._replace(barrier=max(barrier, _SURPRISE_BARRIER * surprise * before.unit))
        self._level = min(self._level, barrier / before.unit) / _LEVEL_RATIO
        merit = abs(reached.cost) / before.unit + before.outage * reached.outage_violation
        if self._level * count < _LAST_LEVEL_GAP * max(merit, 1e-2):
            self._level = None
        return end

    def _surprise(self) -> float:
        """What new limits will add to the merit, per limit. The barrier must be as large to make room for them."""
        n_rows, (unit, _, penalty) = len(self._model.rows), self._penalties
        known, added = self.end.multipliers, self._working.added
        price = penalty * added  # with nothing to go by, the larger the violation the dearer
        if known.pairs.scenario.any():  # a new outage should price a limit much as the kept ones do
            price = np.bincount(known.pairs.row, np.abs(known.values), n_rows)[:n_rows] / unit
        total = penalty * self._unlumped + np.clip(price, 0.1, penalty) @ added
        return float(total / (n_rows + len(self._working.pairs)))

    def _unlump(self) -> float:
        if self._lumps.lumped is None:
            return 0.0
        model, pairs, point = self._model, self._lumpable(), self.end.point
        values = model.row_values(model.controls(point), point.state)
        if len(pairs) > len(values):
            problem = ReducedProblem(pairs, self._engine.flows, self._monitor.timings)
            solved = problem.evaluate(problem.x_of(point), point.state)
            if solved is None:
                return 0.0
            values = solved.values
        return self._lumps.unlump(pairs, values)
