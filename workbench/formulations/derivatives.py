"""The derivatives of the reduced problem at one point, by adjoint solves.

For the intact grid's own rows, the Jacobian A is only ever applied, by a tangent or an adjoint solve. Wide rows,
post-outage rows and lumps are few, and keep their gradients in a dense matrix G.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.adjoint.linearization import Linearization
from workbench.adjoint.scenarios import SCENARIOS_PER_TASK, add_scenario_gradients, sum_lagrangians
from workbench.formulations.problem import Point
from workbench.formulations.reduction import Reduction
from workbench.support.matrices import Compressed, scattered
from workbench.support.parallel import in_threads, spans


class SecondOrder(NamedTuple):
    """A Hessian as Σ weights·∇²pair + Σ diagonal·∇pair·∇pairᵀ + Σ rowsᵀ·diag(γ)·rows, for each (rows, γ) in `outer`."""

    weights: np.ndarray
    diagonal: np.ndarray
    outer: list[tuple[np.ndarray, np.ndarray]]


class Derivatives:
    def __init__(self, problem: Reduction, point: Point) -> None:
        self.problem, self.point = problem, point
        self._pairs, self._timings, self._n_jobs = problem.pairs, problem.timings, problem.flows.n_jobs
        self._n_rows = len(problem.model.rows)
        self.batch = problem.batch_at(point.values[problem.model.control_rows])
        with self._timings("gradient"):
            self.intact = self.linearization(0)

    def linearization(self, scenario: int) -> Linearization:
        problem, state = self.problem, self.point.states[scenario]
        return Linearization(problem.model, self.batch.grid, self._pairs.outages, scenario, state, problem.places)

    def _intact_gradient(self, weights: np.ndarray) -> np.ndarray:
        """The reduced gradient of a weighted sum of the intact grid's rows."""
        self._timings.counts["adjoint_solves"] += 1
        problem = self.problem
        return self.intact.gradient(problem.model.on_outputs_t @ weights) + problem.intact_on_x_t @ weights

    def gradients(self, combinations: sparse.csr_array, scenario: np.ndarray) -> np.ndarray:
        """The reduced gradients of combinations of pairs, each within its own `scenario`, which is sorted."""
        problem, states = self.problem, self.point.states
        self._timings.counts["adjoint_solves"] += len(scenario)
        seeds, out = Compressed.of(combinations @ problem.on_outputs), (combinations @ problem.on_x).toarray()
        start = np.searchsorted(scenario, np.arange(len(states) + 1))
        in_threads(
            lambda *span: add_scenario_gradients(self.batch, states, seeds, start, problem.places, out, *span),
            spans(len(states), SCENARIOS_PER_TASK),
            self._n_jobs,
            (5 * len(states) + len(scenario) / 4) * problem.model.grid.sweep_seconds,
        )
        return out

    def pair_gradients(self, pair: np.ndarray) -> np.ndarray:
        if not len(pair):
            return np.zeros((0, len(self.problem.free)))
        selection = scattered(1.0, np.arange(len(pair)), pair, (len(pair), len(self._pairs)))
        return self.gradients(selection, self._pairs.scenario[pair])

    @cached_property
    def _cost_slopes(self) -> np.ndarray:
        return self.problem.smooth_cost(self.point.values, 1)

    @cached_property
    def gradient(self) -> np.ndarray:
        with self._timings("gradient"):
            slopes = self._cost_slopes
            outaged = self._n_rows + np.flatnonzero(slopes[self._n_rows :])
            return self._intact_gradient(slopes[: self._n_rows]) + slopes[outaged] @ self.pair_gradients(outaged)

    @cached_property
    def dense_rows(self) -> np.ndarray:
        """G."""
        problem = self.problem
        with self._timings("jacobian"):
            dense = self.pair_gradients(problem.explicit[len(problem.intact_rows) :])
            if problem.lumps and self.point.lumps:
                lumps = self.gradients(problem.lumps.jacobian(self.point.lumps), problem.lumps.scenario)
                dense = np.vstack([dense, lumps])
            return dense

    def jacobian(self) -> np.ndarray:
        """All of A, by one adjoint solve a row."""
        with self._timings("jacobian"):
            return np.vstack([self.pair_gradients(self.problem.intact_rows), self.dense_rows])

    def times(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A·step, and the intact state's change along the step."""
        problem = self.problem
        with self._timings("jacobian"):
            state = self.intact.tangent(step)
            intact = problem.model.on_outputs @ (self.intact.slopes @ state) + problem.intact_on_x @ step
            return np.concatenate([intact[problem.intact_rows], self.dense_rows @ step]), state[
                : problem.model.held.size
            ]

    def transposed(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy."""
        problem = self.problem
        rows = problem.explicit if problem.has_only_wide_constraints else problem.intact_rows
        with self._timings("jacobian"):
            weights = np.bincount(rows, y[: len(rows)], self._n_rows).astype(float)
            return self._intact_gradient(weights) + (y[len(rows) :] @ self.dense_rows if len(y) > len(rows) else 0.0)

    def second_order(self, objective_factor: float, y: np.ndarray) -> SecondOrder:
        """The parts of ∇²(objective_factor·f + y·c)."""
        problem, point = self.problem, self.point
        weights = problem.pair_multipliers(point, y) + objective_factor * self._cost_slopes
        diagonal = objective_factor * problem.smooth_cost(point.values, 2)
        outer, first_wide = [], problem.model.rows.first_wide
        if len(wide := first_wide + np.flatnonzero(diagonal[first_wide : self._n_rows])):
            outer.append((self.pair_gradients(wide), diagonal[wide]))
            diagonal[wide] = 0.0
        if problem.lumps and point.lumps:
            lump_diagonal, terms = problem.lumps.curvature(
                point.lumps, y[len(problem.explicit) :][: len(problem.lumps.scenario)]
            )
            diagonal += lump_diagonal
            outer += [(self.gradients(combinations, scenario), gamma) for combinations, scenario, gamma in terms]
        return SecondOrder(weights, diagonal, outer)

    def lagrangians(self, weights: np.ndarray, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For weights·pairs, summed over `scenarios`: the adjoint, and W as data of the model's block pattern."""
        problem = self.problem
        parts = in_threads(
            lambda first, last: sum_lagrangians(self.batch, self.point.states, weights, scenarios[first:last]),
            spans(len(scenarios), SCENARIOS_PER_TASK),
            self._n_jobs,
            8 * len(scenarios) * problem.model.grid.sweep_seconds,
        )
        model = problem.model
        adjoint = sum((part[0] for part in parts), np.zeros(model.n_extended))
        return adjoint, sum((part[1] for part in parts), np.zeros(len(model.block_pattern.column)))

    def sensitivities(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Lagrangian's derivatives by each bus's load (P, Q) in all scenarios at once, and by every control."""
        model, pairs = self.problem.model, self._pairs
        weights = multipliers + self._cost_slopes
        by_setpoint = self.intact.adjoint(model.on_outputs_t @ weights[: self._n_rows])
        by_setpoint += self.lagrangians(weights, np.arange(1, len(self.point.states)))[0]
        by_row = np.bincount(pairs.row, weights)
        by_injection = (model.on_outputs_t @ by_row)[-model.held.size :]
        prices = by_injection - by_setpoint[: model.held.size] * ~model.held.ravel()
        for number, scenario in enumerate(pairs.scenarios):
            if len(scenario.loads.bus):  # its own loads do not move one for one with the intact grid's
                own_rows = np.bincount(pairs.row, weights * (pairs.scenario == number))
                own = (model.on_outputs_t @ own_rows)[-model.held.size :]
                own -= self.lagrangians(weights, np.array([number]))[0][: model.held.size] * ~model.held.ravel()
                prices += scenario.loads.by_intact_load(own) - own
        by_control = by_row @ model.on_controls + by_setpoint[model.control_place] * (model.control_place >= 0)
        return prices.reshape(-1, 2), by_control
