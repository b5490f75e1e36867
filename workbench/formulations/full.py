"""The full-space problem: every scenario's voltages and dispatch are variables, and its power flow is a constraint.

Each scenario has its own states, and all of them share the controls. The constraints are each scenario's bus
balances, then the limited pairs. A limit on a single variable is a bound instead, unless the problem is `elastic`.
Each part of a user's objective is a variable too, which an equation after the balances ties to its row.
"""

import numpy as np
from scipy import sparse

from workbench.formulations.problem import LOWEST_VM
from workbench.formulations.stacked import Stacked, balances_by_load
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.model.rows import Kind
from workbench.network.equations import intact_outputs, output_offsets
from workbench.network.settings import grid_at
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
        demand = np.pad(demand, (0, len(self._parts)))
        never = np.full(len(demand), np.inf)
        self._n_equations = len(demand)
        self.limits = Limits(demand, demand, never, never, np.zeros(len(demand), dtype=int))
        self.limits = self.limits.joined(pairs.limits.take(self.explicit))
        self._build_structure()

    def _number_variables(self) -> None:
        model, pairs = self.model, self.pairs
        n_state, n_bus = model.held.size, model.network.n_bus
        n_dispatch = len(model.dispatch_rows)
        of_row = np.concatenate([2 * np.arange(n_bus) + 1, n_state + np.arange(n_dispatch + len(model.setting_rows))])
        own = np.ones(of_row[-1] + 1, dtype=bool)
        own[of_row[model.control_rows]] = False
        index = np.empty((len(pairs.numbers), len(own)), dtype=int)
        self._size = len(index) * own.sum() + len(model.control_rows)
        self._controls = np.arange(self._size - len(model.control_rows), self._size)
        index[:, own] = np.arange(len(index) * own.sum()).reshape(len(index), -1)
        index[:, of_row[model.control_rows]] = self._controls
        self.state, self.dispatch, self.settings = np.split(index, [n_state, n_state + n_dispatch], axis=1)
        row = np.minimum(pairs.row, len(of_row) - 1)
        self._pair_variable = np.where(pairs.row == row, index[pairs.scenario, of_row[row]], -1)
        self._parts = np.flatnonzero(model.rows.kind == Kind.OBJECTIVE)
        self._pair_variable[self._parts] = self._size + np.arange(len(self._parts))
        self._size += len(self._parts)

    def _build_structure(self) -> None:
        model, pairs, rows = self.model, self.pairs, self.model.rows
        n_scenarios, n_state = self.state.shape
        _, _, first_injection, n_outputs = output_offsets(model.grid)
        pair = np.append(self._parts, self.explicit)
        row, n_balances = pairs.row[pair], self.state.size
        scenario = np.append(np.repeat(np.arange(n_scenarios), n_state), pairs.scenario[pair])
        balance = np.arange(n_balances)
        injections = scattered(1.0, balance, first_injection + balance % n_state, (n_balances, n_outputs))
        on_outputs = sparse.vstack([injections, rows.on_outputs[row]], format="csr")

        coupling, shape = rows.on_dispatch[row].tocoo(), (len(scenario), self._size)
        supply = (n_state * np.arange(n_scenarios)[:, None] + model.dispatch.place).ravel()
        coupled = n_balances + coupling.row
        linear = scattered(coupling.data, coupled, self.dispatch[scenario[coupled], coupling.col], shape)
        linear -= scattered(1.0, supply, self.dispatch.ravel(), shape)
        linear -= scattered(1.0, n_balances + np.arange(len(self._parts)), self._pair_variable[self._parts], shape)
        extended = np.hstack([self.state, self.settings])
        self._stacked = Stacked(model, pairs.outages, extended, scenario, on_outputs, linear)
        self.jacobian_structure = self._stacked.jacobian_structure
        self._costed = np.flatnonzero(np.isin(pairs.row, model.costed_rows))
        costed = self._pair_variable[self._costed]
        self.hessian_structure = tuple(np.append(part, costed) for part in self._stacked.hessian_structure)

    def variables(self, point: OperatingPoint) -> np.ndarray:
        """The x at which every scenario is at this point."""
        x = np.empty(self._size)
        x[self.state], x[self.dispatch], x[self.settings] = point.state.ravel(), point.dispatch, point.settings
        rows, outputs = self.model.rows, intact_outputs(grid_at(self.model.grid, point.settings), point.state)
        values = rows.on_outputs @ outputs + rows.on_dispatch @ point.dispatch
        x[self._pair_variable[self._parts]] = values[self._parts]
        return x

    def operating_point(self, x: np.ndarray) -> OperatingPoint:
        return OperatingPoint(x[self.state[0]].reshape(-1, 2), x[self.dispatch[0]], x[self.settings[0]])

    def joined_multipliers(self, y: np.ndarray, bound_multipliers: np.ndarray) -> Multipliers:
        multipliers = np.zeros(len(self.pairs))
        multipliers[self.explicit] = y[self._n_equations :]
        multipliers[self._bounded] = bound_multipliers[self._pair_variable[self._bounded]]
        multipliers[self.model.control_rows] = bound_multipliers[self._controls]
        return Multipliers(self.pairs.members, multipliers)

    def by_load(self) -> sparse.csr_array:
        """The slope of each constraint by each bus's load (P, Q), flattened."""
        balances = np.arange(self.state.size).reshape(self.state.shape)
        return balances_by_load(balances, self.pairs.scenarios, len(self.limits.lower))

    def limited_rows(self, n_constraints: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each limit's position among `n_constraints` constraints and then the variables, its scenario and row."""
        bounded = np.append(self._bounded, self.model.control_rows)
        pair = np.append(self.explicit, bounded)
        position = np.append(
            self._n_equations + np.arange(len(self.explicit)), n_constraints + self._pair_variable[bounded]
        )
        return position, self.pairs.members.scenario[pair], self.pairs.row[pair]

    def _cost(self, x: np.ndarray, derivative: int) -> np.ndarray:
        return self.pairs.smooth_cost(x[self._pair_variable], derivative)[self._costed]

    def objective(self, x: np.ndarray) -> float:
        with self.timings("functions"):
            return float(self._cost(x, 0).sum())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        with self.timings("gradient"):
            return np.bincount(self._pair_variable[self._costed], self._cost(x, 1), self._size)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        with self.timings("functions"):
            return self._stacked.values(x)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        with self.timings("jacobian"):
            return self._stacked.jacobian(x)

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        with self.timings("hessian"):
            return np.append(self._stacked.hessian(x, y), objective_factor * self._cost(x, 2))
