"""Run an engine until nothing outside its problem objects.

Between rounds the problem grows by the post-outage limits that a screen finds violated and by the lumped rows that
near their limits. While limits stay violated, their penalties rise until the cost no longer matters.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.lumping import lumpable
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.network.grid import Scenario
from workbench.security.screening import intact_state, row_values
from workbench.solvers.candidate import Candidate, Penalties, Status
from workbench.solvers.ipopt_engines import solve_full, solve_reduced
from workbench.solvers.monitor import Monitor
from workbench.solvers.native.method import InteriorPoint
from workbench.solvers.native.curvature import OutageCurvature
import os
def P(n,d): return float(os.environ.get(n,d))
VERB=P('VERB',0)
from workbench.solvers.options import Options
from workbench.solvers.routes import FULL, NATIVE, Route, uses_working_set
from workbench.solvers.working_set import WorkingSet, near_margin

_MOST_ROUNDS = 80
_ROUGH_TOL = P("RT",1e-4)
_PENALTY_GROWTH = P('PG',10)
_HIGHEST = Penalties(intact=1e9, outage=2e6)
_PRIORITY = 100.0  # of the intact grid's limits over post-outage limits


class Rounds:
    def __init__(
        self, model: Model, outages: Sequence[Scenario], route: Route, options: Options, monitor: Monitor
    ) -> None:
        self.model, self.route, self.options, self.monitor = model, route, options, monitor
        self.working_set = WorkingSet(model, outages, options, complete=not uses_working_set(options))
        self.penalties = Penalties(P('RI',1e4), P('RO',100)) if route == NATIVE else None  # IPOPT first tries hard limits
        self._adaptive = bool(options.lumps and options.lumps.adaptive)
        self._unlumped = np.zeros(0, dtype=int)
        self._has_outages = bool(outages)
        # While the problem is still growing, the native engine solves it only roughly.
        self._level = P('L0', .1) if route == NATIVE and (self._adaptive or self._has_outages) else None
        self._before_raise = (np.inf, np.inf)
        self._curvature = OutageCurvature()

    def solve(self, start: Candidate) -> Candidate:
        working_set, monitor = self.working_set, self.monitor
        if self._has_outages and self.route != FULL and (working_set.complete or not self._level):
            self._screen(start)
        for _ in range(_MOST_ROUNDS):
            reached = self._run_engine(start)
            if VERB or P("RV",0): print(f"ROUND {monitor.round} it={len(monitor.history)} t={monitor.timings.elapsed:.1f} {reached.status} cost={reached.cost:.4f} v={reached.intact_violation:.2e},{reached.outage_violation:.5e} pairs={len(working_set.keys)} scen={len(np.unique(working_set.keys//len(self.model.rows)))} div={len(working_set.diverged)} {self.penalties} level={self._level}",flush=True)
            if reached.status == Status.FAILED and self.penalties is None:
                self.penalties = Penalties()
                continue
            if not reached.status.converged:
                return reached
            start = self._next_start(reached)
            if verdict := monitor.deadline():
                return reached if start is reached and not self._level else replace(reached, **verdict._asdict())
            if start is reached:
                return reached
        return replace(reached, status=Status.FAILED, message=f"The working set had not settled in {_MOST_ROUNDS} rounds.")

    def _run_engine(self, start: Candidate) -> Candidate:
        options, monitor = self.options, self.monitor
        pairs = self.working_set.pairs()
        if self._has_outages:
            kept = f"{len(self.working_set.keys)} limits of {len(pairs.numbers) - 1} outages"
            monitor.describe(f"Round {monitor.round + 1}, {kept}")
        sizes = {"scenarios": len(pairs.numbers), "explicit_rows": int(pairs.limited.sum()), "lumped_rows": 0, "lumps": 0}
        if self.route == FULL:
            self._note(sizes)
            return solve_full(pairs, start, self.penalties, options, monitor)
        flows = FlowSettings(options.pf_tol, options.pf_method, options.n_jobs)
        unlumped = np.append(self._unlumped, self.working_set.keys) if self._adaptive else None
        problem = ReducedProblem(pairs, flows, monitor.timings, options.lumps, unlumped)
        explicit = len(problem.explicit)
        lumps = len(problem.limits.lower) - explicit
        self._note(sizes | {"explicit_rows": explicit, "lumped_rows": int(problem.lumped.sum()), "lumps": lumps})
        if self.route == NATIVE:
            return InteriorPoint(options, monitor, self._curvature, self._level).solve(problem, start, self.penalties)
        return solve_reduced(problem, start, self.penalties, options, monitor)

    def _note(self, sizes: dict[str, int]) -> None:
        if self.monitor.recording:
            dict.update(self.monitor.timings.counts, sizes)

    def _next_start(self, reached: Candidate) -> Candidate:
        """`reached` itself if it is final; otherwise the problem has changed, and this is where to resume."""
        price, count = self.model.typical_price, len(reached.keys)
        grown = self._promote(reached)
        if self._has_outages and not (self.working_set.complete and self.route == FULL and not reached.outage_violation):
            grown |= self._screen(reached)
        surprise = self.working_set.surprise * (self.penalties or Penalties()).outage
        if self._level:
            if self.penalties.outage < 100 and reached.outage_violation:
                self.penalties = Penalties(1e4, self.penalties.outage * 10)
                return replace(reached)
            if grown and surprise > P("SUR", .3) * count * self._level:
                return replace(reached, barrier=max(reached.barrier, price * P("C", 0) * surprise / count))
            if growth := self._raise_penalties(reached):
                self._curvature = OutageCurvature()
                return replace(reached, multipliers=reached.multipliers * growth ** P('GM', 0), barrier=reached.barrier * growth ** P('GM', 0))
            self._level /= P("LG", 10)
            if self._level < P("LEND", 1e-6) * abs(reached.cost) / price / count * (1 + self.penalties.outage * reached.outage_violation * price / abs(reached.cost)):
                self._level = None
            return replace(reached)
        if grown:
            return replace(reached, barrier=max(reached.barrier or 0, P("BACK", .1) * surprise / count * price))
        if growth := self._raise_penalties(reached):
            return replace(reached, barrier=1e-2 * price)
        if self.options.drop_insecure and self._drop_worst(reached):
            return replace(reached, multipliers=0 * reached.multipliers, barrier=1e-1 * price)
        return reached

    def _screen(self, at: Candidate) -> bool:
        with self.monitor.timings("screening"):
            state = intact_state(self.model, at.controls, at.state)
            tolerance = self.options.feasibility_tol / 2
            return state is not None and self.working_set.update(replace(at, state=state), tolerance)

    def _promote(self, at: Candidate) -> bool:
        """If a lumped row is violated, give every row near its limit a constraint of its own."""
        if not self.options.lumps or not self._adaptive:
            return False
        model = self.model
        row = np.setdiff1d(np.flatnonzero(lumpable(Pairs(model), self.options.lumps)), self._unlumped)
        excess = model.rows.excess(row, row_values(model, at.controls, at.state)[row], 0 * row)
        if not (excess > self.options.feasibility_tol / 2).any():
            return False
        self._unlumped = np.append(self._unlumped, row[excess > -near_margin(model)[row]])
        return True

    def _raise_penalties(self, at: Candidate) -> float:
        """Returns the factor by which the multipliers should grow, or 0 if the penalties are high enough."""
        if self.penalties is None:
            return 0.0
        intact, outage = self.penalties
        intact_before, outage_before = self._before_raise
        self._before_raise = (at.intact_violation or np.inf, at.outage_violation or np.inf)
        if at.intact_violation and intact < _HIGHEST.intact and (self._has_outages or at.intact_violation < 0.99 * intact_before):
            self.penalties = Penalties(intact * _PENALTY_GROWTH, outage)
            return 1.0 if self._has_outages else _PENALTY_GROWTH
        # Once the penalties outweigh any saving in cost tenfold, the violation is within a tenth of its least.
        power = abs(at.cost) / self.model.typical_price + np.abs(self.model.network.load[:, 0]).sum()
        if 0 < at.outage_violation < min(0.99 * outage_before, 10 * power / outage) and outage < _HIGHEST.outage:
            outage *= _PENALTY_GROWTH
            self.penalties = Penalties(max(intact, _PRIORITY * outage), outage)
            return _PENALTY_GROWTH
        return 0.0

    def _drop_worst(self, at: Candidate) -> bool:
        """Drop the worse half of the violated outages. The others may only be victims of the compromise."""
        working_set = self.working_set
        working_set.drop(list(working_set.diverged))
        violated = np.argsort(-working_set.violation, kind="stable")[: np.count_nonzero(working_set.violation)]
        if at.intact_violation or not len(violated):
            return False
        working_set.drop(violated[: (len(violated) + 1) // 2].tolist())
        self._before_raise = (np.inf, np.inf)
        self.penalties = Penalties()
        return True
