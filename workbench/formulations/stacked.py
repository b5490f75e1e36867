"""Constraints on the stacked voltages of several scenarios, with their sparse derivatives.

Each is linear in the outputs of one scenario, plus a linear part in all variables.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.model.model import Model
from workbench.network import equations
from workbench.network.equations import Workspace
from workbench.network.grid import Outages
from workbench.network.scenario import Scenario
from workbench.network.settings import extended_curvature, extended_slopes, move_settings
from workbench.support.matrices import scattered


def balances_by_load(balances: np.ndarray, scenarios: Sequence[Scenario], count: int) -> sparse.csr_array:
    """The slopes of `count` constraints by the intact grid's flattened loads.

    `balances` has the constraint of each scenario and place, or −1 where there is none.
    """
    entries = [(np.ones(balances.size), balances.ravel(), np.tile(np.arange(balances.shape[1]), len(balances)))]
    for own, scenario in zip(balances, scenarios, strict=True):
        places, slopes = scenario.loads.places, sparse.coo_array(scenario.loads.slopes)
        entries.append((slopes.data, own[places[slopes.row]], places[slopes.col]))
    slope, constraint, place = map(np.concatenate, zip(*entries, strict=True))
    exists = constraint >= 0
    return scattered(slope[exists], constraint[exists], place[exists], (count, balances.shape[1]))


class Stacked:
    """`state` has the variables of each scenario's extended state.

    `scenario` and the rows of `on_outputs` are by constraint.
    """

    def __init__(
        self,
        model: Model,
        outages: Outages,
        state: np.ndarray,
        scenario: np.ndarray,
        on_outputs: sparse.csr_array,
        linear: sparse.csr_array,
    ) -> None:
        self._grid, self._outages, self._state, self._linear = model.grid, outages, state, linear.tocoo()
        self._model, self._work = model, equations.new_workspace(model.grid)
        parts, (count, n_outputs) = on_outputs.tocoo(), on_outputs.shape
        stacked = scenario[parts.row] * n_outputs + parts.col
        self._on_outputs = scattered(parts.data, parts.row, stacked, (count, len(state) * n_outputs))
        self._on_outputs_t = self._on_outputs.T

        column = model.output_pattern.column
        constraint, entry, self._entry_scale = equations.slope_entries(model.output_pattern, on_outputs)
        self._entry = scenario[constraint] * len(column) + entry
        self.jacobian_structure = (
            np.concatenate([constraint, self._linear.row]),
            np.concatenate([state[scenario[constraint], column[entry]], self._linear.col]),
        )

        start, column, _ = model.block_pattern
        block_row = np.repeat(np.arange(state.shape[1]), np.diff(start))
        self._triangle = np.flatnonzero(block_row >= column)
        one, other = (state[:, part[self._triangle]].ravel() for part in (block_row, column))
        self.hessian_structure = np.maximum(one, other), np.minimum(one, other)

    def _select(self, scenario: int, x: np.ndarray) -> tuple[np.ndarray, Workspace]:
        voltages, settings = np.split(x[self._state[scenario]], [self._model.held.size])
        state = voltages.reshape(-1, 2)
        equations.select_scenario(self._grid, self._outages, scenario, self._work)
        if len(settings):
            move_settings(self._grid, settings, self._work)
        equations.update_injections(self._grid, state, self._work)
        return state, self._work

    def values(self, x: np.ndarray) -> np.ndarray:
        solved = [equations.outputs(self._grid, *self._select(s, x)) for s in range(len(self._state))]
        return self._linear @ x + self._on_outputs @ np.concatenate(solved)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        slopes = []
        for scenario in range(len(self._state)):
            selected = self._select(scenario, x)
            equations.update_jacobian(self._grid, *selected)
            slopes.append(extended_slopes(self._grid, self._model.output_pattern, *selected))
        return np.concatenate([self._entry_scale * np.concatenate(slopes)[self._entry], self._linear.data])

    def hessian(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        weights = self._on_outputs_t @ y
        parts = []
        for scenario, own_weights in enumerate(weights.reshape(len(self._state), -1)):
            state, work = self._select(scenario, x)
            curvature = extended_curvature(self._grid, self._model.block_pattern, state, own_weights, work)
            parts.append(curvature[self._triangle])
        return np.concatenate(parts)
