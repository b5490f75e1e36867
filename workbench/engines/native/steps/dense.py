"""The dense step: form the reduced matrix, and factor it by Cholesky.

    Σ_scenarios Zᵀ·(W + BᵀDB)·Z + GᵀDG + Σ

G holds the gradients of post-outage rows and lumps. Time and memory grow with the square of the controls and more,
but only in proportion to those rows.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from workbench.engines.native.steps.curvature import weighty_outages
from workbench.engines.native.steps.system import ROUND_OFF, Direction, Quadratic
from workbench.formulations.derivatives import Derivatives, SecondOrder
from workbench.formulations.hessian import dense_hessian, reduction_seconds, sharing_error
from workbench.support.matrices import scale_rows

_SECONDS_FOR_OWN = 0.02  # of estimated work an iteration, within which a small grid gives every outage its own Z
_FEWEST_OWN = 4  # a few outages usually hold most of the multipliers' weight
_CORRECTION_LIFETIME = 5  # iterations; about one round, after which the multipliers have moved on
_CORRECT_BELOW = 2e-2  # barrier parameter; above it multipliers still change too fast to be worth correcting for


class DenseSystem:
    def __init__(self, derivatives: Derivatives, parts: SecondOrder, matrix: np.ndarray) -> None:
        self._parts = parts
        self._derivatives, self._matrix, self._factor = derivatives, matrix, np.empty_like(matrix)

    def setting_diagonal(self) -> np.ndarray:
        at, (weights, stiffness, _) = self._derivatives, self._parts
        model, scenarios = at.problem.model, np.unique(at.problem.pairs.scenario[weights != 0])
        curvature = model.by_state(at.lagrangians(weights, scenarios)[1]).diagonal()[model.held.size :]
        slopes = model.rows.on_outputs @ at.intact.slopes[:, model.held.size :]
        return curvature + stiffness[: len(model.rows)] @ slopes.power(2)

    def factor(self, diagonal: np.ndarray) -> bool:
        np.copyto(self._factor, self._matrix)
        diagonal = self._matrix.diagonal() + diagonal
        np.fill_diagonal(self._factor, diagonal + ROUND_OFF * np.abs(diagonal))
        failed = self._factor.size and dpotrf(self._factor.T, lower=False, overwrite_a=True, clean=False)[1]
        return not failed and bool(np.isfinite(self._factor.diagonal()).all())

    def solve(self, gradient: np.ndarray, pull: np.ndarray) -> Direction:
        gradient = gradient + self._derivatives.transposed(pull)
        dx = -dpotrs(self._factor.T, gradient, lower=False)[0] if len(gradient) else gradient
        return Direction(dx, *self._derivatives.times(dx))


class DenseSteps:
    """The weightiest outages get their own Z at every iteration. The error of the other weighty ones is computed every
    few iterations and kept in between, also from round to round.
    """

    def __init__(self) -> None:
        self._own = np.zeros(0, dtype=int)  # by scenario number
        self._correction: np.ndarray | None = None
        self._age = 0

    def build(self, quadratic: Quadratic) -> DenseSystem:
        at, stiffness = quadratic.derivatives, quadratic.stiffness
        numbers, intact_rows = at.problem.pairs.numbers, at.problem.intact_rows
        large, y = weighty_outages(quadratic)
        parts = at.second_order(quadratic.cost_factor, y)
        np.add.at(parts.diagonal, intact_rows, stiffness[: len(intact_rows)])
        parts.outer.append((at.dense_rows, stiffness[len(intact_rows) :]))

        self._age += 1
        if self._correction is None or self._age >= _CORRECTION_LIFETIME:
            own, others = np.split(large, [max(_FEWEST_OWN, int(_SECONDS_FOR_OWN / reduction_seconds(at)))])
            self._own, self._correction, self._age = numbers[own], None, 0
            if len(others) and quadratic.barrier < _CORRECT_BELOW:
                self._correction = sharing_error(at, parts.weights, others)
        matrix = dense_hessian(at, parts, np.flatnonzero(~np.isin(numbers, self._own)))
        if self._correction is not None:
            matrix += self._correction
        return DenseSystem(at, parts, _with_extras(at, matrix, stiffness))


def _with_extras(at: Derivatives, matrix: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Bordered by the variables beyond the controls, which only the last constraints feel."""
    on_extras = at.problem.on_extras
    count, extras = on_extras.shape
    if not extras:
        return matrix
    stiff, bordered = scale_rows(on_extras, stiffness[-count:]).T, np.pad(matrix, (0, extras))
    bordered[-extras:] = np.hstack([stiff @ at.dense_rows[-count:], (stiff @ on_extras).toarray()])
    return bordered
