"""The iteration and its stopping tests."""

from dataclasses import replace

import numpy as np

from workbench.engines.candidate import NO_FIRST_FLOW, Candidate, Penalties, Status, candidate_at, violation_sums
from workbench.engines.monitor import OPTIMAL, Monitor, Verdict
from workbench.engines.native.barrier import Barrier
from workbench.engines.native.curvature import OutageCurvature
from workbench.engines.native.iterate import Elastic, Iterate
from workbench.engines.native.line_search import FilterSearch
from workbench.engines.native.newton_system import NewtonSystem, NotFactored, Step
from workbench.engines.options import Options
from workbench.formulations.reduced import ReducedProblem

DEFAULT_TOL = 1e-7
FIRST_BARRIER = 0.1
_STALL_WINDOW = 4
_MOST_RESTORATIONS = 8
_OUTGROWN = 0.2  # of a rating or range
_WILD_STEP = 2.0  # in ranges of a control
_REMEDY = "The power flow may be near voltage collapse here. Try a warm start or method='full'."


class InteriorPoint:
    """One run of the method. With `level`, it ends on the central path at that barrier parameter instead of at zero."""

    def __init__(self, options: Options, monitor: Monitor, curvature: OutageCurvature, level: float | None) -> None:
        self.options, self.monitor, self.curvature, self.level = options, monitor, curvature, level
        self._tol = options.tol or DEFAULT_TOL
        self._merits: list[float] = []
        self._last_regularization = self._damping = 0.0

    def solve(self, problem: ReducedProblem, start: Candidate, penalties: Penalties) -> Candidate:
        elastic = Elastic(problem, penalties)
        mu = start.barrier / elastic.price if start.barrier else self.options.barrier_init or FIRST_BARRIER
        first = elastic.first_iterate(start, mu)
        if first is None:
            return replace(start, status=Status.FAILED, message=NO_FIRST_FLOW)
        self.monitor.begin_round()
        at, verdict = self._iterate(first, Barrier(mu, self.options.barrier == "adaptive"))
        y, w = at.multipliers
        intact, outage = violation_sums(problem.limits, at.point.constraints, self.options.feasibility_tol)
        return replace(
            candidate_at(problem, at.point, elastic.price * y, elastic.price * w),
            **verdict._asdict(),
            barrier=elastic.price * max(at.complementarity, self.level or 0.0),
            cost=problem.cost(at.point),
            intact_violation=intact,
            outage_violation=outage,
        )

    def _iterate(self, at: Iterate, barrier: Barrier) -> tuple[Iterate, Verdict]:
        problem, search = at.elastic.problem, FilterSearch(at)
        best, best_cost = None, np.inf  # the cheapest point within limits
        length, tiny_steps, restorations = 0.0, 0, 0
        while True:
            cost, violation = problem.cost(at.point), problem.limits.violation(at.point.constraints).max(initial=0.0)
            if violation <= self.options.feasibility_tol / 2 and cost < best_cost:
                best, best_cost = replace(at), cost
            self._merits.append(at.merit)
            verdict = self.monitor.record(cost, violation, at.dual_error, barrier.mu, length)
            least = max(0.2 * self._tol * _size(at) / max(len(at.primal), 1), self.level or 0.0)
            if self._converged(at) or (not verdict and self._reached_level(at, least)):
                return at, OPTIMAL
            if verdict:
                return (best or at) if verdict.status.stopped else at, verdict

            mu = barrier.mu
            barrier.update(
                at, least, self._stalled(at, 0.03 * mu * len(at.primal), max(10 * mu, self.options.feasibility_tol))
            )
            if barrier.mu < mu:
                del self._merits[:-1]
            try:
                system = NewtonSystem(at, self.curvature)
                step = self._step(system, barrier, least)
                accepted = search.search(system, step, barrier.mu)
                del system  # its two dense matrices
            except NotFactored:
                return best or at, Verdict(Status.FAILED, f"The reduced Hessian is not finite. {_REMEDY}")
            except KeyboardInterrupt:
                return best or at, self.monitor.interrupt()

            length = accepted.length if accepted else 0.0
            barrier.note_step(length)
            tiny_steps = tiny_steps + 1 if length < 1e-3 else 0
            if not accepted or accepted.backtracks >= 3:
                self._damping = max(10 * self._damping, 1e-4)
            elif not accepted.backtracks:
                self._damping = self._damping / 10 if self._damping > 1e-6 else 0.0
            if accepted and tiny_steps <= 8:
                at = accepted.iterate
                continue
            restorations, tiny_steps = restorations + 1, 0
            if restorations > _MOST_RESTORATIONS:
                return best or at, Verdict(Status.FAILED, f"The line search makes no progress. {_REMEDY}")
            barrier.hold(max(barrier.mu, at.complementarity))
            search.clear()
            at = at.recentred(barrier.mu)
            self._merits.clear()

    def _step(self, system: NewtonSystem, barrier: Barrier, least: float) -> Step:
        """A nearly singular matrix gives a wild step that the bounds cut to nothing. More regularization tames it."""
        problem = system.at.elastic.problem
        system.factor(self._damping, max(self._last_regularization / 4, 1e-8) if self._last_regularization else 1e-4)
        step = barrier.step(system, least)
        for _ in range(4):
            if step.primal_length > 0.2 or np.all(np.abs(step.x) <= _WILD_STEP * (problem.upper - problem.lower)):
                break
            system.factor(max(10 * system.regularization, barrier.mu), 0.0)
            step = barrier.step(system, least)
        if system.regularization > self._damping:
            self._last_regularization = system.regularization
        return step

    def _stalled(self, at: Iterate, change: float, infeasibility: float) -> bool:
        recent = self._merits[-_STALL_WINDOW:]
        return len(recent) == _STALL_WINDOW and np.ptp(recent) <= change and at.primal_error <= infeasibility

    def _converged(self, at: Iterate) -> bool:
        """The duality gap, the residuals and the Lagrangian's gradient are all small.

        Along the flat valleys of a degenerate problem the gradient falls very slowly, while the objective has long
        stopped changing. There a stalled objective makes up for a larger gradient.
        """
        tol, feasibility = self._tol, self.options.feasibility_tol
        if at.primal @ at.dual > tol * _size(at):
            return False
        if at.primal_error <= feasibility / 10 and at.dual_error <= 10 * tol:
            return True
        return self._stalled(at, tol * _size(at), feasibility / 2) and at.dual_error <= 1e3 * tol

    def _reached_level(self, at: Iterate, least: float) -> bool:
        lumps, settings = at.point.lumps, self.options.lumps
        if lumps and settings and settings.adaptive and len(self._merits) > 1 and lumps.h.max() > _OUTGROWN:
            return True  # a lumped row is so far out that it should get its own constraint first
        if self.level is None or len(self._merits) < 2 or at.complementarity > 2 * least:
            return False
        s, t, _ = at.elastic.split(at.primal)
        if np.any(np.abs(at.residual) > np.maximum(s, t) + self.options.feasibility_tol):
            return False
        return at.dual_error <= np.sqrt(min(least, 1.0)) or self._stalled(at, 0.03 * least * len(at.primal), np.inf)


def _size(at: Iterate) -> float:
    return max(abs(at.merit), 1e-2)
