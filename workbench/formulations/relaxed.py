"""The intact grid's OPF with its bus balances as elastic limits, so that a point need not solve the power flow.

x is every voltage, setting and dispatch variable that is not fixed. The problem always has a solution. The native
engine follows it until a power flow can be solved, and on a hopeless grid it shows which load cannot be served. It
leaves out the wide constraints, which do not fit its Newton system.
"""

from functools import cached_property

import numpy as np

from workbench.formulations.problem import LOWEST_VM, Point, Problem
from workbench.formulations.unreduced import Unreduced
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs
from workbench.network import equations
from workbench.network.settings import extended_curvature, extended_slopes, grid_at
from workbench.support.timings import Timings


class RelaxedProblem(Problem):
    def __init__(self, pairs: Pairs, timings: Timings) -> None:
        super().__init__(pairs, timings)
        model = self.model
        self.space = space = Unreduced(model)
        n_bus, n_variable_rows = model.network.n_bus, len(space.variable_of_row)
        lower, upper = model.rows.lower[0, :n_variable_rows].copy(), model.rows.upper[0, :n_variable_rows].copy()
        lower[:n_bus] = np.clip(LOWEST_VM, lower[:n_bus], upper[:n_bus])
        lower[model.control_rows], upper[model.control_rows] = model.lower, model.upper

        self.x_rows = np.flatnonzero(lower < upper)
        angles = 2 * np.flatnonzero(~model.held[:, 0])
        self.x_variables = np.append(space.variable_of_row[self.x_rows], angles)
        self.lower = np.append(lower[self.x_rows], np.full(len(angles), -np.inf))
        self.upper = np.append(upper[self.x_rows], np.full(len(angles), np.inf))
        self._fixed = np.pad(model.network.file_state().ravel(), (0, space.n_variables - space.n_state))
        self._fixed[space.variable_of_row] = lower

        self.n_balances = space.n_state
        self.explicit = n_variable_rows + np.flatnonzero(pairs.limited[n_variable_rows : model.rows.first_wide])
        self.functions = np.append(self.explicit, space.n_rows + np.arange(self.n_balances))
        zero = np.zeros(self.n_balances)
        balances = Limits(zero, zero, price=zero + np.inf, weight=zero + 1, scenario=zero.astype(int))
        self.limits = pairs.limits.take(self.explicit).joined(balances)

    def x_of(self, point: OperatingPoint) -> np.ndarray:
        variables = np.concatenate([point.state.ravel(), point.settings, point.dispatch])
        return np.clip(variables[self.x_variables], self.lower, self.upper)

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point:
        space, variables = self.space, self._fixed.copy()
        variables[self.x_variables] = x
        voltages, settings, dispatch = np.split(variables, [space.n_state, space.n_extended])
        state = voltages.reshape(-1, 2)
        values = space.functions(equations.intact_outputs(grid_at(self.model.grid, settings), state), dispatch)
        rows = values[: space.n_rows]
        return Point(x, state[None], rows, float(self.pairs.smooth_cost(rows).sum()), values[self.functions])

    def derivatives(self, point: Point) -> "RelaxedDerivatives":
        return RelaxedDerivatives(self, point)

    def by_functions(self, by_constraints: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.space.n_functions)
        spread[self.functions] = by_constraints
        return spread


class RelaxedDerivatives:
    def __init__(self, problem: RelaxedProblem, point: Point) -> None:
        self.problem, self.point = problem, point
        model, space, state = problem.model, problem.space, point.states[0]
        self._grid = grid = grid_at(model.grid, point.values[model.setting_rows])
        self._work = equations.new_workspace(grid)
        equations.update_injections(grid, state, self._work)
        equations.update_jacobian(grid, state, self._work)
        self.slopes = extended_slopes(grid, model.output_pattern, state, self._work)
        self.jacobian = space.jacobian(self.slopes)

    @cached_property
    def gradient(self) -> np.ndarray:
        slopes = np.append(self.problem.pairs.smooth_cost(self.point.values, 1), np.zeros(self.problem.n_balances))
        return self.jacobian.transposed(slopes)[self.problem.x_variables]

    def transposed(self, y: np.ndarray) -> np.ndarray:
        return self.jacobian.transposed(self.problem.by_functions(y))[self.problem.x_variables]

    def curvature(self, y: np.ndarray, cost_factor: float = 0.0) -> np.ndarray:
        """What the rows' own curvature adds to ∇²(cost_factor·f + y·c), as data of the model's block pattern."""
        weights = self.problem.by_functions(y)
        weights[: len(self.point.values)] += cost_factor * self.problem.pairs.smooth_cost(self.point.values, 1)
        weights = weights @ self.problem.space.by_outputs
        return extended_curvature(
            self._grid, self.problem.model.block_pattern, self.point.states[0], weights, self._work
        )
