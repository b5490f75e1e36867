"""The step of the relaxed problem: the bus system itself, with balances as soft as their slacks make them."""

import numpy as np

from workbench.engines.native.steps.bus_system import BusLayout, BusSystem
from workbench.engines.native.steps.system import Direction, Quadratic
from workbench.formulations.relaxed import RelaxedProblem


class RelaxedSystem:
    def __init__(self, layout: BusLayout, quadratic: Quadratic) -> None:
        at = quadratic.derivatives
        self._problem = problem = at.problem
        stiffness, of_balances = np.split(problem.by_functions(quadratic.stiffness), [problem.space.n_rows])
        stiffness += quadratic.cost_factor * problem.pairs.smooth_cost(at.point.values, 2)
        stiffness[problem.model.rows.first_wide :] = 0.0
        self._softness = 1 / of_balances
        self._buses = BusSystem(
            layout, at.slopes, at.curvature(quadratic.y, quadratic.cost_factor), stiffness, self._softness
        )

    def _by_variables(self, by_x: np.ndarray) -> np.ndarray:
        return np.bincount(self._problem.x_variables, by_x, self._problem.space.n_variables)

    def setting_diagonal(self) -> np.ndarray:
        return self._buses.setting_diagonal()

    def factor(self, diagonal: np.ndarray) -> bool:
        return self._buses.factor(self._by_variables(diagonal)) == 0

    def solve(self, gradient: np.ndarray, pull: np.ndarray) -> Direction:
        problem, space = self._problem, self._problem.space
        on_rows, on_balances = np.split(problem.by_functions(pull), [space.n_rows])
        change, rows, multipliers = self._buses.solve(
            -self._by_variables(gradient), -on_rows, -self._softness * on_balances
        )
        constraints = np.append(rows[problem.explicit], self._softness * (multipliers - on_balances))
        return Direction(change[problem.x_variables], constraints, change[: space.n_state])


class RelaxedSteps:
    def __init__(self, problem: RelaxedProblem) -> None:
        unknown = np.zeros(problem.space.n_variables, dtype=bool)
        unknown[problem.x_variables] = True
        self._layout = BusLayout(problem.space, unknown)

    def build(self, quadratic: Quadratic) -> RelaxedSystem:
        return RelaxedSystem(self._layout, quadratic)
