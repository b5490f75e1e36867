"""One door to all engines."""

from typing import NamedTuple

import numpy as np

from workbench.engines.ipopt.programs import solve_full, solve_reduced
from workbench.engines.monitor import Monitor
from workbench.engines.native.interior_point import InteriorPoint
from workbench.engines.native.steps.choice import cheaper_step, step_costs
from workbench.engines.native.steps.dense import DenseSteps
from workbench.engines.native.steps.sparse import SparseSteps
from workbench.engines.native.steps.system import Build
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.model.limits import Penalties
from workbench.model.pairs import Pairs, PairSet
from workbench.support.memory import available_memory


class Route(NamedTuple):
    method: str
    engine: str


NATIVE, FULL, REDUCED_IPOPT = Route("reduced", "native"), Route("full", "ipopt"), Route("reduced", "ipopt")


class Engine:
    """Solves one problem of a model after another. Keep it while the multipliers keep their size."""

    def __init__(self, route: Route, options: Options, monitor: Monitor) -> None:
        self.route, self._options, self._monitor = route, options, monitor
        self._memory = available_memory() if route == NATIVE else 0
        self.flows = FlowSettings(options.pf_tol, options.pf_method, options.n_jobs)
        self._dense_steps = DenseSteps()
        self._sparse_steps: SparseSteps | None = None

    def solve(
        self,
        pairs: Pairs,
        start: Start,
        penalties: Penalties | None,
        level: float | None = None,
        lumped: PairSet | None = None,
    ) -> Solution:
        """Without `penalties`, IPOPT holds the limits hard. The native engine needs them, and alone obeys `level`."""
        options, monitor = self._options, self._monitor
        if self.route == FULL:
            monitor.note_size(pairs, lumped_rows=0, lumps=0)
            return solve_full(pairs, start, penalties, options, monitor)
        problem = ReducedProblem(pairs, self.flows, monitor.timings, options.lumps, lumped)
        monitor.note_size(pairs, int(problem.lumped.sum()), len(problem.limits.lower) - len(problem.explicit))
        return self.solve_reduced(problem, start, penalties, level)

    def solve_reduced(
        self,
        problem: ReducedProblem,
        start: Start,
        penalties: Penalties | None,
        level: float | None,
        enough: int | None = None,
    ) -> Solution:
        """After `enough` iterations, the native engine settles for any point within the limits."""
        options, monitor = self._options, self._monitor
        if self.route == REDUCED_IPOPT:
            return solve_reduced(problem, start, penalties, options, monitor)
        assert penalties is not None
        return InteriorPoint(options, monitor, self._steps(problem), level, enough).solve(problem, start, penalties)

    def _steps(self, problem: ReducedProblem) -> Build:
        step = self._options.step
        if step == "auto":
            dense_rows = len(problem.limits.lower) - len(problem.intact_rows)
            rows = problem.model.rows
            dense_rows += int(np.count_nonzero(rows.own.cost[2, rows.own.is_wide]))  # squares
            if problem.lumps:  # each adds up to three terms to the Hessian, and so does each of an outage's members
                dense_rows += len(problem.lumps.scenario) + int(problem.lumped[len(problem.model.rows) :].sum())
            costs = step_costs(problem.model, dense_rows, len(problem.pairs.numbers) - 1, len(problem.lower))
            step = cheaper_step(costs, self._memory)
        if step == "dense":
            return self._dense_steps.build
        self._sparse_steps = self._sparse_steps or SparseSteps(problem)
        return self._sparse_steps.build
