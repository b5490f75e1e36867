"""The full and the reduced problem as programs for IPOPT."""

from functools import cached_property
from typing import Any

import numpy as np

from workbench.engines.ipopt.driver import Diverged, Ending, Program, run_ipopt
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import NO_FIRST_FLOW, Solution, Start
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.full import FullProblem
from workbench.formulations.hessian import exact_hessian
from workbench.formulations.problem import Point
from workbench.formulations.reduced import ReducedProblem
from workbench.model.limits import Penalties
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs


class ReducedProgram:
    """The reduced problem as IPOPT's callbacks, with dense derivatives. Power flows start from the last iterate."""

    def __init__(self, problem: ReducedProblem, first: Point) -> None:
        self.problem, self.model = problem, problem.model
        self.lower, self.upper, self.limits = problem.lower, problem.upper, problem.limits
        self._trial, self._derivatives = first, problem.derivatives(first)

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
            self._derivatives = self.problem.derivatives(self.point(x))
        return self._derivatives

    def operating_point(self, x: np.ndarray) -> OperatingPoint:
        return self.problem.operating_point(self.point(x))

    def objective(self, x: np.ndarray) -> float:
        return self.point(x).objective

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.point(x).constraints

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x).gradient

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x).jacobian().ravel()

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        return exact_hessian(self.derivatives(x), objective_factor, y)[self.hessian_structure]


def _run(
    program: Program, x: np.ndarray, penalties: Penalties | None, options: Options, monitor: Monitor, **settings: Any
) -> Ending:
    prices = program.limits.price
    if penalties:
        prices = penalties.prices(program.limits)
        # Scale by the cost, not by the penalties, or the cost would drop below the tolerance.
        scale = 1e3 / (penalties.unit * max(penalties.outage, 1e-3 * penalties.intact))
        settings |= {"nlp_scaling_obj_target_gradient": scale * float(prices[np.isfinite(prices)].max(initial=1.0))}
    return run_ipopt(program, x, prices, options, monitor, **settings)


def _solution(program: Program, ending: Ending, end: Start, elastic: bool, options: Options) -> Solution:
    values = program.constraints(ending.x)
    cost = program.objective(ending.x) + program.limits.hinge_cost(values)
    violation = program.limits.violation_by_scenario(values, options.feasibility_tol if elastic else np.inf)
    return Solution(end, ending.verdict, cost, violation, gap=ending.gap)


def solve_full(pairs: Pairs, start: Start, penalties: Penalties | None, options: Options, monitor: Monitor) -> Solution:
    """Limits are hard unless `penalties` are given."""
    problem = FullProblem(pairs, monitor.timings, elastic=penalties is not None)
    ending = _run(problem, problem.variables(start.point), penalties, options, monitor)
    end = Start(problem.operating_point(ending.x), problem.joined_multipliers(ending.y, ending.bound_multipliers))
    return _solution(problem, ending, end, bool(penalties), options)


def solve_reduced(
    problem: ReducedProblem, start: Start, penalties: Penalties | None, options: Options, monitor: Monitor
) -> Solution:
    """Limits are hard unless `penalties` are given."""
    first = problem.evaluate(problem.x_of(start.point), start.point.state)
    if first is None:
        return Solution(start, NO_FIRST_FLOW)
    program = ReducedProgram(problem, first)
    # The start is already inside its bounds, and moving it further could lose the power flow.
    settings = {"bound_push": 1e-6, "bound_frac": 1e-6}
    if len(problem.lower) > len(problem.free):  # a priced variable that is a hair under 0 would promise a false gain
        settings["bound_relax_factor"] = 0.0
    ending = _run(program, first.x, penalties, options, monitor, **settings)
    point = program.point(ending.x)
    end = Start(problem.operating_point(point), problem.joined_multipliers(point, ending.y, ending.bound_multipliers))
    return _solution(program, ending, end, bool(penalties), options)
