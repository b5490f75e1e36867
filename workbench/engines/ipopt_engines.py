"""The full and the reduced problem through IPOPT."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from workbench.engines.candidate import NO_FIRST_FLOW, Candidate, Penalties, Status, candidate_at, violation_sums
from workbench.engines.ipopt import Diverged, Program, Solution, run_ipopt
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.full import FullProblem
from workbench.formulations.reduced import Point, ReducedProblem
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.security.screening import row_values


class ReducedProgram:
    """The reduced problem as IPOPT's callbacks, with dense derivatives. Power flows start from the last iterate."""

    def __init__(self, problem: ReducedProblem, first: Point) -> None:
        self.problem = problem
        self.lower, self.upper, self.limits = problem.lower, problem.upper, problem.limits
        self._trial, self._derivatives = first, Derivatives(problem, first)

    @cached_property
    def jacobian_structure(self) -> tuple[np.ndarray, ...]:
        return tuple(np.indices((len(self.limits.lower), len(self.lower))).reshape(2, -1))

    @cached_property
    def hessian_structure(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.lower))

    def point(self, x: np.ndarray) -> Point:
        for known in (self._trial, self._derivatives.point):
            if np.array_equal(x, known.x):
                return known
        trial = self.problem.evaluate(x, self._derivatives.point.states)
        if trial is None:
            raise Diverged("A power flow diverges at these controls.")
        self._trial = trial
        return trial

    def derivatives(self, x: np.ndarray) -> Derivatives:
        if not np.array_equal(x, self._derivatives.point.x):
            self._derivatives = Derivatives(self.problem, self.point(x))
        return self._derivatives

    def objective(self, x: np.ndarray) -> float:
        return self.point(x).objective

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.point(x).constraints

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x).gradient

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x).jacobian().ravel()

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        return self.derivatives(x).hessian(objective_factor, y)[self.hessian_structure]


def _run(
    program: Program,
    x: np.ndarray,
    model: Model,
    penalties: Penalties | None,
    options: Options,
    monitor: Monitor,
    **settings: Any,
) -> Solution:
    prices = program.limits.price
    if penalties:
        prices = penalties.prices(program.limits, model.typical_price)
        # Scale by the cost, not by the penalties, or the cost would drop below the tolerance.
        scale = 1e3 / (model.typical_price * max(penalties.outage, 1e-3 * penalties.intact))
        settings |= {"nlp_scaling_obj_target_gradient": scale * float(prices[np.isfinite(prices)].max(initial=1.0))}
    return run_ipopt(program, x, prices, options, monitor, **settings)


def _completed(
    candidate: Candidate, program: Program, solution: Solution, elastic: bool, options: Options
) -> Candidate:
    values = program.constraints(solution.x)
    intact, outage = violation_sums(program.limits, values, options.feasibility_tol) if elastic else (0.0, 0.0)
    cost = program.objective(solution.x) + program.limits.hinge_cost(values)
    return replace(candidate, **solution.verdict._asdict(), cost=cost, intact_violation=intact, outage_violation=outage)


def solve_full(
    pairs: Pairs, start: Candidate, penalties: Penalties | None, options: Options, monitor: Monitor, **settings: Any
) -> Candidate:
    """Limits are hard unless `penalties` are given."""
    model = pairs.model
    problem = FullProblem(pairs, monitor.timings, elastic=penalties is not None)
    dispatch = row_values(model, start.controls, start.state)[model.dispatch_rows]
    if start.dispatch is not None:
        dispatch = start.dispatch
    solution = _run(problem, problem.variables(start.state, dispatch), model, penalties, options, monitor, **settings)
    multipliers = problem.pair_multipliers(solution.y, solution.bound_multipliers)
    candidate = Candidate(*problem.controls_and_state(solution.x), keys=pairs.keys, multipliers=multipliers)
    return _completed(candidate, problem, solution, bool(penalties), options)


def solve_reduced(
    problem: ReducedProblem, start: Candidate, penalties: Penalties | None, options: Options, monitor: Monitor
) -> Candidate:
    """Limits are hard unless `penalties` are given."""
    first = problem.evaluate(start.controls[problem.free], start.state)
    if first is None:
        return replace(start, status=Status.FAILED, message=NO_FIRST_FLOW)
    program = ReducedProgram(problem, first)
    # The start is already inside its bounds, and moving it further could lose the power flow.
    push = {"bound_push": 1e-6, "bound_frac": 1e-6}
    solution = _run(program, first.x, problem.model, penalties, options, monitor, **push)
    point = program.point(solution.x)
    return _completed(
        candidate_at(problem, point, solution.y, solution.bound_multipliers),
        program,
        solution,
        bool(penalties),
        options,
    )
