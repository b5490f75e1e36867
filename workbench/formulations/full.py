"""The full-space problem: every scenario's voltages and dispatch are variables, and its power flow is a constraint.

Each scenario has its own states, and all of them share the controls. The constraints are each scenario's bus
balances, then the limited pairs. A limit on a single variable is a bound instead, unless the problem is `elastic`.
"""

import numpy as np

from workbench.formulations.problem import LOWEST_VM
from workbench.formulations.stacked import Stacked
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.network.equations import output_offsets
from workbench.support.matrices import scattered
from workbench.support.timings import Timings


class FullProblem:
    def __init__(self, pairs: Pairs, timings: Timings, elastic: bool = False) -> None:
        self.pairs, self.timings = pairs, timings
        self.model = model = pairs.model
        self._number_variables()

        is_variable = self._pair_variable >= 0
        self._bounded = np.flatnonzero(pairs.limited & is_variable & (not elastic))
        self.explicit = np.flatnonzero(pairs.limited & (~is_variable | elastic))
        self.lower, self.upper = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        self.lower[self.state[:, 1::2]] = LOWEST_VM
        for variable, lower, upper in (
            (self._pair_variable[self._bounded], *pairs.limits.take(self._bounded)[:2]),
            (self._controls, model.lower, model.upper),
            (
                self.state[:, 2 * np.flatnonzero(model.held[:, 0])],
                *[model.network.file_state()[model.held[:, 0], 0]] * 2,
            ),
        ):
            self.lower[variable], self.upper[variable] = lower, upper

        # A balance cannot be relaxed, which an infinite weight says.
        demand = np.tile(-model.network.load.ravel(), len(pairs.numbers))
        never = np.full(len(demand), np.inf)
        self._n_balances = len(demand)
        self.limits = Limits(demand, demand, never, never, np.zeros(len(demand), dtype=int))
        self.limits = self.limits.joined(pairs.limits.take(self.explicit))
        self._build_structure()

    def _number_variables(self) -> None:
        model, pairs = self.model, self.pairs
        n_state, n_bus = model.held.size, model.network.n_bus
        of_row = np.concatenate([2 * np.arange(n_bus) + 1, n_state + np.arange(len(model.dispatch_rows))])
        own = np.ones(of_row[-1] + 1, dtype=bool)
        own[of_row[model.control_rows]] = False
        index = np.empty((len(pairs.numbers), len(own)), dtype=int)
        self._size = len(index) * own.sum() + len(model.control_rows)
        self._controls = np.arange(self._size - len(model.control_rows), self._size)
        index[:, own] = np.arange(len(index) * own.sum()).reshape(len(index), -1)
        index[:, of_row[model.control_rows]] = self._controls
        self.state, self.dispatch = index[:, :n_state], index[:, n_state:]
        row = np.minimum(pairs.row, len(of_row) - 1)
        self._pair_variable = np.where(pairs.row == row, index[pairs.scenario, of_row[row]], -1)

    def _build_structure(self) -> None:
        model, pairs, rows = self.model, self.pairs, self.model.rows
        n_scenarios, n_state = self.state.shape
        first_injection = output_offsets(model.grid)[2]
        row = pairs.row[self.explicit]
        scenario = np.concatenate([np.repeat(np.arange(n_scenarios), n_state), pairs.scenario[self.explicit]])
        output = np.concatenate([np.tile(first_injection + np.arange(n_state), n_scenarios), rows.output[row]])
        scale = np.concatenate([np.ones(self._n_balances), rows.scale[row]])

        coupling = rows.on_dispatch[row].tocoo()
        supply = (n_state * np.arange(n_scenarios)[:, None] + model.dispatch.place).ravel()
        linear = scattered(
            np.concatenate([-np.ones(len(supply)), coupling.data]),
            np.concatenate([supply, self._n_balances + coupling.row]),
            np.concatenate(
                [self.dispatch.ravel(), self.dispatch[scenario[self._n_balances + coupling.row], coupling.col]]
            ),
            (len(output), self._size),
        )
        self._stacked = Stacked(model, pairs.outages, self.state, scenario, output, scale, linear)
        self.jacobian_structure = self._stacked.jacobian_structure
        self._dispatch_pairs = np.flatnonzero(np.isin(pairs.row, model.dispatch_rows))
        costed = self._pair_variable[self._dispatch_pairs]
        self.hessian_structure = tuple(np.append(part, costed) for part in self._stacked.hessian_structure)

    def variables(self, point: OperatingPoint) -> np.ndarray:
        """The x at which every scenario is at this point."""
        x = np.empty(self._size)
        x[self.state], x[self.dispatch] = point.state.ravel(), point.dispatch
        return x

    def operating_point(self, x: np.ndarray) -> OperatingPoint:
        return OperatingPoint(x[self.state[0]].reshape(-1, 2), x[self.dispatch[0]])

    def joined_multipliers(self, y: np.ndarray, bound_multipliers: np.ndarray) -> Multipliers:
        multipliers = np.zeros(len(self.pairs))
        multipliers[self.explicit] = y[self._n_balances :]
        multipliers[self._bounded] = bound_multipliers[self._pair_variable[self._bounded]]
        multipliers[self.model.control_rows] = bound_multipliers[self._controls]
        return Multipliers(self.pairs.members, multipliers)

    def _cost(self, x: np.ndarray, derivative: int) -> np.ndarray:
        return self.pairs.smooth_cost(x[self._pair_variable], derivative)[self._dispatch_pairs]

    def objective(self, x: np.ndarray) -> float:
        with self.timings("functions"):
            return float(self._cost(x, 0).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        with self.timings("gradient"):
            return np.bincount(self._pair_variable[self._dispatch_pairs], self._cost(x, 1), self._size)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        with self.timings("functions"):
            return self._stacked.values(x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        with self.timings("jacobian"):
            return self._stacked.jacobian(x)

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        with self.timings("hessian"):
            return np.append(self._stacked.hessian(x, y), objective_factor * self._cost(x, 2))
