"""Run an engine until nothing outside its problem objects.

Between rounds the problem grows by the post-outage limits that a screen finds violated and by the lumped rows that
near their limits. While it can still grow, the native engine only descends to a `level` of the barrier parameter in
each round, so that all rounds together follow one central path.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.engines.candidate import Candidate, Status
from workbench.engines.ipopt_engines import solve_full, solve_reduced
from workbench.engines.monitor import Monitor
from workbench.engines.native.curvature import OutageCurvature
from workbench.engines.native.method import FIRST_BARRIER, InteriorPoint
from workbench.engines.options import Options
from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.lumping import lumpable
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.network.grid import Scenario
from workbench.security.penalties import PenaltySchedule
from workbench.security.screening import intact_state, row_values
from workbench.security.working_set import WorkingSet, near_margin
from workbench.solving.routes import FULL, NATIVE, Route, uses_working_set

_MOST_ROUNDS = 200
_LEVEL_RATIO = 10.0
_LAST_LEVEL_GAP = 1e-6  # the relative duality gap below which a round runs to the end
_SURPRISE_BARRIER = 2.0
_SURPRISE_TO_STAY = 0.3


class Rounds:
    def __init__(
        self, model: Model, outages: Sequence[Scenario], route: Route, options: Options, monitor: Monitor
    ) -> None:
        self.model, self.route, self.options, self.monitor = model, route, options, monitor
        self.working_set = WorkingSet(model, outages, options, complete=not uses_working_set(options))
        self._has_outages = bool(outages)
        self._schedule = PenaltySchedule(model, self._has_outages)
        self._elastic = route == NATIVE  # IPOPT is quicker with hard limits, so it tries those first
        self._curvature = OutageCurvature()
        self._adaptive = bool(options.lumps and options.lumps.adaptive)
        self._lumped = np.flatnonzero(lumpable(Pairs(model), options.lumps) if options.lumps and self._adaptive else [])
        self._level: float | None = None

    def solve(self, start: Candidate) -> Candidate:
        price = self.model.typical_price
        if self.route != FULL or not self.working_set.complete:
            self._screen(start)
        if self.route == NATIVE and (self._adaptive or self._has_outages):
            barrier = start.barrier / price if start.barrier else self.options.barrier_init or FIRST_BARRIER
            barrier = max(barrier, _SURPRISE_BARRIER * self._surprise(start, 0.0))
            self._level = min(barrier, FIRST_BARRIER)
            start = replace(start, barrier=price * barrier) if self._has_outages else start
        self._promote(start)
        for _ in range(_MOST_ROUNDS):
            reached = self._run_engine(start)
            if not self._elastic and (reached.status == Status.FAILED or self.monitor.ran_out(reached.status)):
                self._elastic = True
                continue
            if not reached.status.converged or (resumed := self._next_start(reached)) is None:
                return reached
            start = resumed
            if verdict := self.monitor.deadline():
                return replace(reached, **verdict._asdict())
        return replace(
            reached, status=Status.FAILED, message=f"The problem was still growing after {_MOST_ROUNDS} rounds."
        )

    def _run_engine(self, start: Candidate) -> Candidate:
        options, monitor = self.options, self.monitor
        pairs, penalties = self.working_set.pairs(), self._schedule.penalties
        if self._has_outages:
            monitor.describe(
                f"Round {monitor.round + 1}, {len(self.working_set.keys)} limits of {len(pairs.numbers) - 1} outages"
            )
        if self.route == FULL:
            monitor.note_size(pairs, lumped_rows=0, lumps=0)
            return solve_full(pairs, start, penalties if self._elastic else None, options, monitor)
        flows = FlowSettings(options.pf_tol, options.pf_method, options.n_jobs)
        problem = ReducedProblem(pairs, flows, monitor.timings, options.lumps, self._lumped if self._adaptive else None)
        monitor.note_size(pairs, int(problem.lumped.sum()), len(problem.limits.lower) - len(problem.explicit))
        if self.route == NATIVE:
            return InteriorPoint(options, monitor, self._curvature, self._level).solve(problem, start, penalties)
        return solve_reduced(problem, start, penalties if self._elastic else None, options, monitor)

    def _next_start(self, reached: Candidate) -> Candidate | None:
        """Where to resume if the problem has changed; None if `reached` is final."""
        price, penalties, count = self.model.typical_price, self._schedule.penalties, len(reached.keys)
        promoted, screened = self._promote(reached), self._screen(reached)
        surprise, barrier = self._surprise(reached, promoted), reached.barrier or 0.0
        if (promoted or screened) and (self._level is None or surprise > _SURPRISE_TO_STAY * self._level):
            return replace(reached, barrier=max(barrier, _SURPRISE_BARRIER * surprise * price))
        if self._elastic and (growth := self._schedule.raise_for(reached)):
            self._curvature = OutageCurvature()
            violated = growth * penalties.intact * reached.intact_violation / count
            return replace(
                reached,
                multipliers=growth * reached.multipliers,
                barrier=max(growth * barrier, 1e-3 * violated * price),
            )
        merit = abs(reached.cost) / price + penalties.outage * reached.outage_violation
        settled = not screened and (self._level or 0) * count <= 1e3 * _LAST_LEVEL_GAP * merit
        if self.options.drop_insecure and settled and self._drop(reached):
            return replace(reached, multipliers=0 * reached.multipliers, barrier=FIRST_BARRIER * price)
        if self._level is None:
            return None
        self._level = min(self._level, barrier / price) / _LEVEL_RATIO
        if self._level * count < _LAST_LEVEL_GAP * max(merit, 1e-2):
            self._level = None
        return reached

    def _surprise(self, at: Candidate, promoted: float) -> float:
        """What new limits will add to the merit, per limit. The barrier must be as large to make room for them."""
        n_rows, penalty = len(self.model.rows), self._schedule.penalties.outage
        price = penalty * self.working_set.surprise  # with nothing to go by, the larger the violation the dearer
        if (at.keys >= n_rows).any():  # a new outage should price a limit much as the kept ones do
            price = np.bincount(at.keys % n_rows, np.abs(at.multipliers), n_rows) / self.model.typical_price
        added = penalty * promoted + np.clip(price, 0.1, penalty) @ self.working_set.surprise
        return float(added / (n_rows + len(self.working_set.keys)))

    def _screen(self, at: Candidate) -> bool:
        if not self._has_outages:
            return False
        with self.monitor.timings("screening"):
            state = intact_state(self.model, at.controls, at.state)
            return state is not None and self.working_set.update(replace(at, state=state))

    def _promote(self, at: Candidate) -> float:
        """If lumped rows are violated, unlump every row near its limit. Returns their total violation."""
        model, row = self.model, self._lumped
        if not len(row):
            return 0.0
        excess = model.rows.excess(row, row_values(model, at.controls, at.state)[row], 0 * row)
        violation = float(excess[excess > self.options.feasibility_tol / 2].sum())
        if violation:
            self._lumped = row[excess <= -near_margin(model)[row]]
        return violation

    def _drop(self, at: Candidate) -> bool:
        """Give up the worse half of the violated outages. The others may only be victims of the compromise."""
        if at.intact_violation or not self.working_set.drop_worst():
            return False
        self._schedule, self._curvature = PenaltySchedule(self.model, has_outages=True), OutageCurvature()
        self._level = FIRST_BARRIER if self.route == NATIVE else None
        return True
