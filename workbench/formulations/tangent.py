"""How the optimum of a full-space problem moves with the loads, while the same limits bind.

With J the Jacobian of the equations and the binding limits, and H the Lagrangian's Hessian, a change of load solves

    ⎡ H   Jᵀ ⎤ ⎡ dx ⎤   ⎡    0    ⎤
    ⎣ J   0  ⎦ ⎣ dy ⎦ = ⎣ −dload  ⎦       in the rows of the bus balances, in every scenario.

Bounds count as limits on x itself, after the constraints.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from workbench.formulations.full import FullProblem
from workbench.formulations.smoothed import SmoothedProblem

# These keep the matrix regular where units share a task in any ratio, and where limits repeat each other.
_PRIMAL_REGULARIZATION, _DUAL_REGULARIZATION = 1e-9, 1e-11


class Change(NamedTuple):
    """For a p.u. of load. Each has a column for each place that was asked for."""

    x: np.ndarray
    prices: np.ndarray  # by place
    values: np.ndarray  # of every constraint and variable
    multipliers: np.ndarray


def _factors(upper_left: sparse.csr_array, jacobian: sparse.csr_array) -> SuperLU:
    softness = -_DUAL_REGULARIZATION * sparse.eye_array(jacobian.shape[0])
    return splu(sparse.block_array([[upper_left, jacobian.T], [jacobian, softness]], format="csc"))


class Tangent:
    """`values` are the constraints and then x, and `distance` is each one's from its nearer limit.

    The objective is divided by `unit`, and so are the multipliers.
    """

    def __init__(self, problem: FullProblem | SmoothedProblem, x: np.ndarray, unit: float) -> None:
        self._problem, self._x, self._unit = problem, x, unit
        self.n_constraints = len(problem.limits.lower)
        self.values = np.append(problem.constraints(x), x)
        self.lower, self.upper = (
            np.append(problem.limits.lower, problem.lower),
            np.append(problem.limits.upper, problem.upper),
        )
        self.price = np.append(problem.limits.price, np.full(len(x), np.inf)) / unit
        self.is_upper = self.upper - self.values < self.values - self.lower
        self.distance = np.minimum(self.upper - self.values, self.values - self.lower)
        own = sparse.csr_array((problem.jacobian(x), problem.jacobian_structure), (self.n_constraints, len(x)))
        self._jacobian = sparse.vstack([own, sparse.eye_array(len(x))], format="csr")

    def factor(self, binding: np.ndarray) -> None:
        """The multipliers are those that best make the point stationary."""
        problem, x, identity = self._problem, self._x, sparse.eye_array(len(self._x), format="csr")
        self.binding = binding | (self.lower == self.upper)
        self.multipliers = np.where(np.isfinite(self.price) & (self.distance < 0) & ~self.binding, self.price, 0.0)
        gradient, jacobian = (
            problem.gradient(x) / self._unit + self.multipliers @ self._jacobian,
            self._jacobian[self.binding],
        )
        fitted = _factors(identity, jacobian).solve(np.append(-gradient, np.zeros(jacobian.shape[0])))
        self.multipliers[self.binding] = fitted[len(x) :]

        entries = problem.hessian(x, self.multipliers[: self.n_constraints], 1 / self._unit)
        lower = sparse.csr_array((entries, problem.hessian_structure), identity.shape)
        hessian = lower + lower.T - sparse.diags_array(lower.diagonal())
        self._factors = _factors(hessian + _PRIMAL_REGULARIZATION * identity, jacobian)

    def along(self, places: np.ndarray) -> Change:
        balances = self._problem.by_load()
        balances.resize(len(self.values), balances.shape[1])  # no bound depends on a load
        loads = balances[self.binding][:, places].toarray()
        solved = self._factors.solve(np.vstack([np.zeros((len(self._x), len(places))), -loads]))
        dx, dy = solved[: len(self._x)], np.zeros((len(self.values), len(places)))
        dy[self.binding] = solved[len(self._x) :]
        return Change(dx, self._unit * (balances.T @ dy), self._jacobian @ dx, dy)
