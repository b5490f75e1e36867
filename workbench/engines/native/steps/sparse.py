"""The sparse step: the same step as the dense one, without forming the reduced matrix.

The last rows of the `bus_system` keep a step on the linearized power flow, so its state moves by Z·dx. Multiplying
its first rows by Zᵀ then removes λ and leaves the reduced system. Time and memory grow with the size of the factors.

Wide rows, post-outage rows and lumps span many buses, and form a `border`. Outages add their curvature W on the intact
grid's pattern, as if they shared its Z. For the weighty ones, conjugate gradients make up for the difference.
"""

import numpy as np
from scipy import sparse

from workbench.adjoint.linearization import Linearization
from workbench.engines.native.steps.border import Border, lower_product
from workbench.engines.native.steps.bus_system import BusLayout, BusSystem
from workbench.engines.native.steps.curvature import weighty_outages
from workbench.engines.native.steps.system import Direction, Quadratic
from workbench.formulations.derivatives import Derivatives, SecondOrder
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.unreduced import Unreduced
from workbench.support.matrices import scale_rows

CG_TOLERANCE = 1e-2  # of the first correction; Newton's method then still gains two digits an iteration
MOST_CG_ITERATIONS = 10  # beyond them, a new iterate is worth more than a better step
_NEGLIGIBLE_GAMMA = 1e-100  # such a row adds nothing, and 1/γ might overflow


class _OwnCurvature:
    """Σ ZᵀWZ over some outages, less what they add through the intact grid's Z."""

    def __init__(self, at: Derivatives, weights: np.ndarray, scenarios: np.ndarray) -> None:
        problem = at.problem
        self.total = np.zeros(len(problem.model.block_pattern.column))
        self._terms: list[tuple[Linearization, sparse.csr_array]] = []
        for scenario in scenarios:
            linear, own = at.linearization(scenario), slice(*problem.pairs.start[scenario : scenario + 2])
            curvature = linear.curvature(weights[own] @ problem.on_outputs[own])
            self._terms.append((linear, problem.model.by_state(curvature)))
            self.total += curvature
        if self._terms:
            self._terms.append((at.intact, problem.model.by_state(-self.total)))

    def __bool__(self) -> bool:
        return bool(self._terms)

    def times(self, dx: np.ndarray) -> np.ndarray:
        return np.sum([linear.reduced(curvature @ linear.tangent(dx)) for linear, curvature in self._terms], axis=0)


class SparseSystem:
    def __init__(self, layout: BusLayout, x_variables: np.ndarray, quadratic: Quadratic) -> None:
        at: Derivatives = quadratic.derivatives
        self._at, self._space, self._x_variables = at, layout.space, x_variables
        problem, n_rows = at.problem, layout.space.n_rows
        large, y = weighty_outages(quadratic)
        parts = at.second_order(quadratic.cost_factor, y)

        self._own = _OwnCurvature(at, parts.weights, large)
        sharing = np.setdiff1d(problem.pairs.scenario[n_rows:][parts.weights[n_rows:] != 0], large)
        curvature = at.intact.curvature(problem.model.on_outputs_t @ parts.weights[:n_rows])
        if len(large) or len(sharing):
            curvature += self._own.total + at.lagrangians(parts.weights, sharing)[1]

        of_intact, of_dense = np.split(quadratic.stiffness, [len(problem.intact_rows)])
        stiffness = parts.diagonal[:n_rows].copy()
        np.add.at(stiffness, problem.intact_rows, of_intact)
        self._buses = BusSystem(layout, at.intact.slopes.data, curvature, stiffness)
        self._dense: np.ndarray | None
        self._wide = problem.explicit[len(problem.intact_rows) :]
        if problem.has_only_wide_constraints and not parts.outer and not parts.diagonal[n_rows:].any():
            self._dense, self._border = None, Border(of_dense)  # their sparse gradients will do, without adjoint solves
        else:
            self._dense, gamma = _dense_rows(at, parts, of_dense)
            self._border = Border(gamma)
        self._cuts = slice(len(of_dense) - problem.on_extras.shape[0], len(of_dense))  # the rows that have extras
        self._extras_t = problem.on_extras.T.tocsr()

    def _by_variables(self, by_x: np.ndarray) -> np.ndarray:
        on_grid = by_x[: len(self._x_variables)]
        return np.bincount(self._x_variables, on_grid, self._space.n_variables).astype(float, copy=False)

    def _by_x(self, change: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The variables that are not the grid's feel nothing but their `force` and their bounds."""
        return np.append(change[self._x_variables], force[len(self._x_variables) :] / self._off_grid)

    def setting_diagonal(self) -> np.ndarray:
        return self._buses.setting_diagonal()

    def factor(self, diagonal: np.ndarray) -> bool:
        negative, border = self._buses.factor(self._by_variables(diagonal)), self._border
        if negative is None or negative > np.count_nonzero(border.gamma > 0):  # a row can mend one at most
            return False
        count = len(self._x_variables)
        self._off_grid = diagonal[count:]
        if not len(border.gamma):
            return True
        if self._dense is None:
            return border.factor(self._buses.compliance(self._wide), negative)
        responses = self._buses.responses(self._x_variables, self._dense, self._at.problem.flows.n_jobs)
        schur, on_extras = lower_product(responses, self._dense), self._at.problem.on_extras
        if len(self._off_grid):
            schur[self._cuts, self._cuts] += (on_extras @ scale_rows(self._extras_t, 1 / self._off_grid)).toarray()
        return border.factor(schur, negative)

    def _solve_shared(self, gradient: np.ndarray, pull: np.ndarray) -> Direction:
        """With every outage sharing the intact grid's Z."""
        border, intact_rows = self._border, self._at.problem.intact_rows
        on_intact, on_dense = np.split(pull, [len(intact_rows)])
        on_rows = -np.bincount(intact_rows, on_intact, self._space.n_rows).astype(float)
        force, dense = -gradient, on_dense
        change, rows, _ = self._buses.solve(self._by_variables(force), on_rows)
        if len(border.gamma):
            gamma = border.gamma[: len(on_dense)]
            unbordered = rows[self._wide] if self._dense is None else self._dense @ change[self._x_variables]
            if len(self._off_grid):
                unbordered[self._cuts] += self._at.problem.on_extras @ (
                    force[len(self._x_variables) :] / self._off_grid
                )
            unbordered[: len(on_dense)] += on_dense / gamma
            u = border.multipliers(unbordered)
            if self._dense is None:
                on_rows[self._wide] = -u
            else:
                force = force - np.append(u @ self._dense, self._extras_t @ u[self._cuts])
            change, rows, _ = self._buses.solve(self._by_variables(force), on_rows)
            dense = (u[: len(on_dense)] - on_dense) / gamma  # G·dx itself would lose what a stiff row needs
        return Direction(self._by_x(change, force), np.append(rows[intact_rows], dense), change[: self._space.n_state])

    def solve(self, gradient: np.ndarray, pull: np.ndarray) -> Direction:
        direction = self._solve_shared(gradient, pull)
        return self._with_own_curvature(direction) if self._own else direction

    def _with_own_curvature(self, direction: Direction) -> Direction:
        """Conjugate gradients, preconditioned by the factored matrix K. Its products come from the recurrence."""
        no_pull = np.zeros_like(direction.constraints)
        residual = -self._own.times(direction.x)
        search = self._solve_shared(-residual, no_pull)
        through_k, size = residual, residual @ search.x
        enough = CG_TOLERANCE**2 * size
        for _ in range(MOST_CG_ITERATIONS):
            product = through_k + self._own.times(search.x)
            curvature = search.x @ product
            if not curvature > 0:
                break
            direction = direction.plus(size / curvature, search)
            residual = residual - size / curvature * product
            preconditioned = self._solve_shared(-residual, no_pull)
            previous, size = size, residual @ preconditioned.x
            if size <= enough:
                break
            search, through_k = preconditioned.plus(size / previous, search), residual + size / previous * through_k
        return direction


def _dense_rows(at: Derivatives, parts: SecondOrder, stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G and γ: the dense constraints, and then whatever else in the Hessian is not on the intact grid's pattern."""
    n_rows = len(at.problem.model.rows)
    outaged = n_rows + np.flatnonzero(np.abs(parts.diagonal[n_rows:]) > _NEGLIGIBLE_GAMMA)
    if not (parts.outer or len(outaged)):
        return at.dense_rows, stiffness
    terms = [(at.dense_rows, stiffness), (at.pair_gradients(outaged), parts.diagonal[outaged])]
    for rows, gamma in parts.outer:
        kept = np.abs(gamma) > _NEGLIGIBLE_GAMMA
        terms.append((rows[kept], gamma[kept]))
    rows, gamma = map(np.concatenate, zip(*terms, strict=True))
    return rows, gamma


class SparseSteps:
    def __init__(self, problem: ReducedProblem) -> None:
        model = problem.model
        space = Unreduced(model)
        self._x_variables = space.variable_of_row[problem.x_rows]
        unknown = np.ones(space.n_variables, dtype=bool)
        unknown[: space.n_state : 2] = ~model.held[:, 0]
        unknown[space.variable_of_row[model.control_rows]] = model.lower < model.upper
        self._layout = BusLayout(space, unknown)

    def build(self, quadratic: Quadratic) -> SparseSystem:
        return SparseSystem(self._layout, self._x_variables, quadratic)
