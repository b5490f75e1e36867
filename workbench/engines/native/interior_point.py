"""The primal-dual interior-point method. `InteriorPoint._minimize` is the algorithm.

On the reduced problem it is the paper's method with an exact Hessian: x is the controls, every trial point solves its
power flows, and adjoint solves give the derivatives.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from workbench.engines.monitor import Monitor
from workbench.engines.native.barrier import FIRST_BARRIER, Barrier
from workbench.engines.native.iterate import Elastic, Iterate
from workbench.engines.native.line_search import FilterSearch
from workbench.engines.native.newton import Newton
from workbench.engines.native.regularization import NotFactored, Regularization
from workbench.engines.native.steps.system import Build
from workbench.engines.native.stopping import DEFAULT_TOL, Stopping
from workbench.engines.options import Options
from workbench.engines.solution import NO_FIRST_FLOW, OPTIMAL, Solution, Start, Status, Verdict
from workbench.formulations.problem import Problem
from workbench.model.limits import Penalties

_MOST_RESTORATIONS = 8  # a run that converges needs two or three at most
_OUTGROWN = 0.2  # of a rating or range; a lump that is this far from its rows no longer stands in for them
_REMEDY = "The power flow may be near voltage collapse here. Try a warm start or method='full'."
_NOT_FINITE = Verdict(Status.FAILED, f"The reduced Hessian is not finite. {_REMEDY}")
_NO_PROGRESS = Verdict(Status.FAILED, f"The line search makes no progress. {_REMEDY}")


class InteriorPoint:
    """One run. `build` makes its Newton systems. With `level`, it ends on the central path at that μ.

    After `enough` iterations it also ends at any point that meets the limits.
    """

    def __init__(
        self, options: Options, monitor: Monitor, build: Build, level: float | None = None, enough: int | None = None
    ) -> None:
        self._enough = enough
        self._options, self._monitor, self._build, self._level = options, monitor, build, level
        self._best: tuple[float, Iterate] | None = None  # the cheapest iterate within the limits

    def solve(self, problem: Problem, start: Start, penalties: Penalties) -> Solution:
        options, unit = self._options, penalties.unit
        mu = start.barrier / unit if start.barrier else options.barrier_init or FIRST_BARRIER
        first = Elastic(problem, penalties).first_iterate(start, mu)
        if first is None:
            return Solution(start, NO_FIRST_FLOW)
        self._monitor.begin_round()
        at, verdict = self._minimize(first, Barrier(mu, options.barrier == "adaptive"))
        if self._best and not verdict.status.converged:
            at = self._best[1]

        y, w = at.multipliers
        multipliers = problem.joined_multipliers(at.point, unit * y, unit * w)
        end = Start(problem.operating_point(at.point), multipliers, unit * max(at.complementarity, self._level or 0.0))
        violation = problem.limits.violation_by_scenario(at.point.constraints, options.feasibility_tol)
        return Solution(end, verdict, problem.cost(at.point), violation, gap=unit * at.gap)

    def _minimize(self, at: Iterate, barrier: Barrier) -> tuple[Iterate, Verdict]:
        stopping = Stopping(self._options.tol or DEFAULT_TOL, self._options.feasibility_tol, self._level)
        regularization, line_search = Regularization(), FilterSearch(at)
        length, restorations, leaves_saddles = 0.0, 0, False
        for iteration in count():
            # 1. Stop at an optimum, or when a limit or the user says so.
            stopping.note(at)
            stopped = self._record(at, barrier.mu, length)
            if stopping.converged(at):
                return at, OPTIMAL
            if stopped:
                return at, stopped
            if stopping.reached_level(at) or (length and self._has_outgrown_a_lump(at)):
                return at, OPTIMAL
            if self._enough and iteration >= self._enough and stopping.meets_limits(at):
                return at, OPTIMAL

            # 2. Lower the barrier parameter μ once its barrier problem is solved. Each μ has saddles of its own
            #    among the taps, so it does not pay to wait until those have been left.
            least_mu = stopping.least_barrier(at)
            if barrier.update(at, least_mu, leaves_saddles or stopping.stalled_at(at, barrier.mu)):
                stopping.forget(keep=1)

            try:
                # 3. Find Newton's step towards the central path.
                newton = Newton(at, self._build)
                step = regularization.step(newton, barrier, least_mu)
                leaves_saddles = newton.leaves_saddles

                # 4. Go along it as far as the filter accepts. Each trial point solves its power flows.
                accepted = line_search.search(newton, step, barrier.mu)
                del newton  # frees its matrices before the next ones are made
            except NotFactored:
                return at, _NOT_FINITE
            except KeyboardInterrupt:
                return at, self._monitor.interrupt()
            length = accepted.length if accepted else 0.0
            barrier.note_step(length)
            regularization.note(accepted)
            if accepted and not line_search.is_jammed:
                at = accepted.iterate
                continue

            # 5. If the steps have jammed, let the slacks take up every residual, and go on from there.
            restorations += 1
            if restorations > _MOST_RESTORATIONS:
                return at, _NO_PROGRESS
            barrier.hold(max(barrier.mu, at.complementarity))
            line_search.reset()
            stopping.forget(keep=0)
            at = at.recentred(barrier.mu)
        raise AssertionError("unreachable")

    def _record(self, at: Iterate, mu: float, length: float) -> Verdict | None:
        problem = at.elastic.problem
        cost, violation = problem.cost(at.point), problem.violation(at.point)
        if violation <= self._options.feasibility_tol / 2 and cost < (self._best[0] if self._best else np.inf):
            self._best = cost, replace(at)  # a copy without the cached derivatives
        return self._monitor.record(
            cost, violation, at.dual_error, mu, length, lambda: (problem.model, problem.operating_point(at.point))
        )

    def _has_outgrown_a_lump(self, at: Iterate) -> bool:
        """Whether an adaptively lumped row is so far out that it should get its own constraint first."""
        lumps, settings = at.point.lumps, self._options.lumps
        return bool(lumps and settings and settings.adaptive and lumps.h.max() > _OUTGROWN)
