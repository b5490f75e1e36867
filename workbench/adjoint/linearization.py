"""One scenario, linearized at a solved power flow."""

import numpy as np
from scipy import sparse

from workbench.adjoint import kernels
from workbench.model.model import Model
from workbench.network.equations import new_workspace, select_scenario
from workbench.network.grid import Grid, Outages
from workbench.support.compiled import LANES
from workbench.support.matrices import Compressed
from workbench.support.parallel import in_threads, spans


class Linearization:
    """Derivatives by the controls whose set-points are `places`. `grid` has the settings of that power flow."""

    def __init__(
        self, model: Model, grid: Grid, outages: Outages, scenario: int, state: np.ndarray, places: np.ndarray
    ) -> None:
        self.model, self._grid, self.state, self.places = model, grid, state, places
        self._moves = places >= 0
        self._work = new_workspace(grid)
        select_scenario(grid, outages, scenario, self._work)
        self._slopes = kernels.linearize(grid, model.held, model.output_pattern, state, self._work)
        self.factors = self._work.factors
        self.slopes = sparse.csr_array(self._slopes[::-1], shape=(model.on_outputs.shape[1], model.n_extended))

    def tangent(self, step: np.ndarray) -> np.ndarray:
        """Z·step, the change of the extended state along a step of the controls."""
        change = np.bincount(self.places[self._moves], step[self._moves], self.model.n_extended).astype(float)
        kernels.solve(self._grid, self.factors, change)
        return change

    def reduced(self, by_state: np.ndarray) -> np.ndarray:
        """Zᵀ·by_state."""
        by_setpoint = by_state.copy()
        kernels.solve_transposed(self._grid, self.factors, by_setpoint)
        return by_setpoint[self.places] * self._moves

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The derivative of weights·outputs by every set-point."""
        return kernels.adjoint(self._grid, self.factors, self._slopes, weights)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """The reduced gradient of weights·outputs."""
        return self.adjoint(weights)[self.places] * self._moves

    def gradients(self, seeds: sparse.csr_array) -> np.ndarray:
        """The reduced gradient of each row of seeds·outputs."""
        out = np.zeros((seeds.shape[0], len(self.places)))
        kernels.add_gradients(
            self._grid, self.factors, self._slopes, Compressed.of(seeds), 0, len(out), self.places, out
        )
        return out

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        """W for weights·outputs, as data of the model's block pattern."""
        held, pattern = self.model.held, self.model.block_pattern
        return kernels.lagrangian(self._grid, held, pattern, self.state, self._slopes, weights, self._work)[1]

    def add_reduction(self, matrix: sparse.csr_array, out: np.ndarray, n_jobs: int) -> None:
        """Add the lower triangle of Zᵀ·matrix·Z to `out`."""
        grid, packed = self._grid, Compressed.of(matrix)
        in_threads(
            lambda first, last: kernels.add_reduction(grid, self.factors, packed, self.places, first, last, out),
            spans(len(out), 8 * LANES),
            n_jobs,
            len(out) * grid.sweep_seconds / 2,
        )
