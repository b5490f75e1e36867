"""First and second derivatives of the reduced problem at one point.

For the intact grid's own rows, the Jacobian A is only ever applied, by a tangent or an adjoint solve. Post-outage
rows and lumps are few, and keep their gradients in a dense matrix G.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk

from workbench.adjoint.linearization import Linearization
from workbench.adjoint.scenarios import add_own_reductions, add_scenario_gradients, sum_lagrangians
from workbench.formulations.reduced import SCENARIOS_PER_TASK, Point, ReducedProblem
from workbench.model.model import Compressed, scattered
from workbench.support.compiled import LANES
from workbench.support.parallel import in_threads, spans


class Derivatives:
    def __init__(self, problem: ReducedProblem, point: Point) -> None:
        self.problem, self.point = problem, point
        self._pairs, self._timings, self._n_jobs = problem.pairs, problem.timings, problem.flows.n_jobs
        self._n_rows = len(problem.model.rows)
        self._applied = problem.explicit[problem.explicit < self._n_rows]
        with self._timings("gradient"):
            self._intact = self._linearization(0)

    def _linearization(self, scenario: int) -> Linearization:
        state = self.point.states[scenario]
        return Linearization(self.problem.model, self._pairs.outages, scenario, state, self.problem.places)

    def _intact_gradient(self, weights: np.ndarray) -> np.ndarray:
        """The reduced gradient of a weighted sum of the intact grid's rows."""
        self._timings.counts["adjoint_solves"] += 1
        model = self.problem.model
        return self._intact.gradient(weights @ model.on_outputs) + (weights @ model.on_controls)[self.problem.free]

    def _gradients(self, combinations: sparse.csr_array, scenario: np.ndarray) -> np.ndarray:
        """The reduced gradients of combinations of pairs, each within its own `scenario`, which is sorted."""
        problem, states = self.problem, self.point.states
        self._timings.counts["adjoint_solves"] += len(scenario)
        seeds, out = Compressed.of(combinations @ problem.on_outputs), (combinations @ problem.on_x).toarray()
        start = np.searchsorted(scenario, np.arange(len(states) + 1))
        in_threads(
            lambda *span: add_scenario_gradients(problem.batch, states, seeds, start, problem.places, out, *span),
            spans(len(states), SCENARIOS_PER_TASK),
            self._n_jobs,
            (5 * len(states) + len(scenario) / 4) * problem.model.grid.sweep_seconds,
        )
        return out

    def _pair_gradients(self, pair: np.ndarray) -> np.ndarray:
        selection = scattered(1.0, np.arange(len(pair)), pair, (len(pair), len(self._pairs)))
        return self._gradients(selection, self._pairs.scenario[pair])

    @cached_property
    def gradient(self) -> np.ndarray:
        with self._timings("gradient"):
            slopes = self._pairs.smooth_cost(self.point.values, 1)
            gradient = self._intact_gradient(slopes[: self._n_rows])
            outaged = self._n_rows + np.flatnonzero(slopes[self._n_rows :])
            return gradient + slopes[outaged] @ self._pair_gradients(outaged) if len(outaged) else gradient

    @cached_property
    def _dense(self) -> np.ndarray:
        """G."""
        problem = self.problem
        with self._timings("jacobian"):
            outaged = problem.explicit[len(self._applied) :]
            dense = self._pair_gradients(outaged) if len(outaged) else np.zeros((0, len(problem.free)))
            if problem.lumps and self.point.lumps:
                lumps = self._gradients(problem.lumps.jacobian(self.point.lumps), problem.lumps.scenario)
                dense = np.vstack([dense, lumps])
            return dense

    def jacobian(self) -> np.ndarray:
        """All of A, by one adjoint solve a row."""
        with self._timings("jacobian"):
            return np.vstack([self._pair_gradients(self._applied), self._dense])

    def times(self, step: np.ndarray) -> np.ndarray:
        """A·step."""
        with self._timings("jacobian"):
            intact = self.problem.model.on_outputs @ self._intact.tangent(step)
            intact += (self.problem.on_x @ step)[: self._n_rows]
            return np.concatenate([intact[self._applied], self._dense @ step])

    def transposed(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy."""
        with self._timings("jacobian"):
            weights = np.zeros(self._n_rows)
            weights[self._applied] = y[: len(self._applied)]
            return self._intact_gradient(weights) + y[len(self._applied) :] @ self._dense

    def sensitivities(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Lagrangian's derivatives by each bus's load (P, Q) in all scenarios at once, and by every control."""
        model, pairs = self.problem.model, self._pairs
        weights = multipliers + pairs.smooth_cost(self.point.values, 1)
        by_setpoint = self._sum_lagrangians(weights, np.arange(len(self.point.states)))[0]
        by_row = np.bincount(pairs.row, weights)
        by_injection = (by_row @ model.on_outputs)[-model.held.size :]
        prices = by_injection - by_setpoint * ~model.held.ravel()
        by_control = by_row @ model.on_controls + by_setpoint[model.control_place] * (model.control_place >= 0)
        return prices.reshape(-1, 2), by_control

    def _sum_lagrangians(self, weights: np.ndarray, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        parts = in_threads(
            lambda first, last: sum_lagrangians(problem.batch, self.point.states, weights, scenarios[first:last]),
            spans(len(scenarios), SCENARIOS_PER_TASK),
            self._n_jobs,
            8 * len(scenarios) * problem.model.grid.sweep_seconds,
        )
        by_setpoint, curvature = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        return by_setpoint, curvature

    def hessian(
        self,
        objective_factor: float,
        y: np.ndarray,
        stiffness: np.ndarray | None = None,
        shares: np.ndarray | None = None,
    ) -> np.ndarray:
        """The lower triangle of ∇²(objective_factor·f + y·c) + Aᵀ·diag(stiffness)·A; the rest is meaningless.

        The scenarios marked in `shares` are reduced through the intact grid's Z, which is approximate.
        """
        problem, point, pairs = self.problem, self.point, self._pairs
        with self._timings("hessian"):
            out = np.zeros((len(problem.free),) * 2)
            weights = problem.pair_multipliers(point, y) + objective_factor * pairs.smooth_cost(point.values, 1)
            diagonal = objective_factor * pairs.smooth_cost(point.values, 2)
            if stiffness is not None:
                diagonal[self._applied] += stiffness[: len(self._applied)]
                _add_outer(out, self._dense, stiffness[len(self._applied) :])
            if problem.lumps and point.lumps:
                lump_diagonal, terms = problem.lumps.curvature(point.lumps, y[len(problem.explicit) :])
                diagonal += lump_diagonal
                for combinations, gamma in terms:
                    _add_outer(out, self._gradients(combinations, problem.lumps.scenario), gamma)

            general = np.union1d([0], pairs.scenario[diagonal != 0])
            others = np.setdiff1d(pairs.scenario[weights != 0], general)
            sharing = np.zeros(len(others), dtype=bool) if shares is None else shares[others]
            self._add_own_reductions(out, weights, others[~sharing])
            shared = self._sum_lagrangians(weights, others[sharing])[1] if sharing.any() else 0.0
            for scenario in general:
                self._add_scenario(out, scenario, weights, diagonal, shared if scenario == 0 else 0.0)
            return out

    def sharing_error(self, y: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        """What `hessian` misses of ∇²(y·c) when these scenarios share the intact grid's Z."""
        with self._timings("hessian"):
            out = np.zeros((len(self.problem.free),) * 2)
            weights = self.problem.pair_multipliers(self.point, y)
            self._add_own_reductions(out, weights, scenarios)
            self._intact.add_reduction(self._by_state(-self._sum_lagrangians(weights, scenarios)[1]), out, self._n_jobs)
            return out

    @property
    def reduction_seconds(self) -> float:
        """Roughly what one outage's own reduction costs."""
        return (8 + len(self.problem.free) / 4) * self.problem.model.grid.sweep_seconds

    def _by_state(self, curvature: np.ndarray) -> sparse.csr_array:
        model = self.problem.model
        return sparse.csr_array((curvature, *model.block_pattern[::-1]), shape=(model.held.size,) * 2)

    def _add_own_reductions(self, out: np.ndarray, weights: np.ndarray, scenarios: np.ndarray) -> None:
        if len(scenarios):
            arguments = (self.problem.batch, self.point.states, weights, scenarios, self.problem.places, out)
            in_threads(
                lambda first, last: add_own_reductions(*arguments, first, last),
                spans(len(out), LANES * max(8, -(-len(out) // (2 * LANES)))),
                self._n_jobs,
                len(scenarios) * self.reduction_seconds,
            )

    def _add_scenario(
        self, out: np.ndarray, scenario: int, weights: np.ndarray, diagonal: np.ndarray, shared: np.ndarray | float
    ) -> None:
        """Add Zᵀ(W + BᵀDB)Z, with B the rows' Jacobian by state, and the terms of rows that hold controls."""
        problem = self.problem
        linear = self._intact if scenario == 0 else self._linearization(scenario)
        part = slice(*self._pairs.start[scenario : scenario + 2])
        on_outputs, on_x, d = problem.on_outputs[part], problem.on_x[part], diagonal[part]
        matrix = self._by_state(linear.curvature(weights[part] @ on_outputs) + shared)
        by_state = on_outputs @ linear.slopes
        linear.add_reduction(matrix + by_state.T.tocsr() @ _scale_rows(by_state, d), out, self._n_jobs)

        scaled = _scale_rows(on_x, d)
        direct = (on_x.T @ scaled).tocoo()
        out[direct.row, direct.col] += direct.data
        mixed = np.flatnonzero((np.diff(on_x.indptr) > 0) & (np.diff(on_outputs.indptr) > 0) & (d != 0))
        if len(mixed):
            scaled = scaled[mixed]
            touched = np.unique(scaled.indices)
            cross = scaled[:, touched].T @ linear.gradients(on_outputs[mixed])
            out[touched] += cross
            out[:, touched] += cross.T


def _scale_rows(matrix: sparse.csr_array, scale: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _add_outer(out: np.ndarray, rows: np.ndarray, gamma: np.ndarray) -> None:
    """Add the lower triangle of rowsᵀ·diag(gamma)·rows in place."""
    for sign in (1.0, -1.0):
        chosen = sign * gamma > 0
        if chosen.any() and out.size:
            scaled = rows[chosen]
            scaled *= np.sqrt(sign * gamma[chosen])[:, None]
            dsyrk(sign, scaled.T, beta=1.0, c=out.T, lower=False, overwrite_c=True)
