"""The Newton step, condensed onto the controls.

For target products τ of slacks and multipliers, let R = (τ − primal·dual) / dual. Eliminating all but dx gives

    (H + AᵀDA + Σ + δ·S)·dx = −∇f − Aᵀ(z + D·e) − (w + R_b·w/b),    dz = D·(A·dx + e),

with D = 1 / (s/z + t/v), Σ = w/b and e = r + R_s − R_t. The matrix is dense, and is factored by Cholesky. A failure
shows negative curvature, and δ grows until there is none. S measures each control against its range.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from workbench.engines.native.curvature import OutageCurvature
from workbench.engines.native.iterate import Iterate

_DUAL_REGULARIZATION = 1e-10  # caps D, or equal bounds would drown the Hessian in round-off
_CORRECTORS = 4
_NARROWEST, _WIDEST = 0.1, 10.0


class NotFactored(ArithmeticError):
    """No regularization helps, so the matrix is not finite."""


class Step(NamedTuple):
    target: np.ndarray | float
    x: np.ndarray
    primal: np.ndarray
    dual: np.ndarray
    primal_length: float  # the longest that keep slacks and multipliers positive
    dual_length: float


def _longest(values: np.ndarray, change: np.ndarray, fraction: float) -> float:
    return fraction / max(-float(np.min(change / values, initial=0.0)), fraction)


class NewtonSystem:
    def __init__(self, at: Iterate, curvature: OutageCurvature) -> None:
        self.at, self._elastic = at, at.elastic
        elastic, problem = at.elastic, at.elastic.problem
        (s, t, b), (z, v, w) = elastic.split(at.primal), elastic.split(at.dual)
        self._stiffness = 1 / (s / z + t / v + _DUAL_REGULARIZATION)
        self._matrix = curvature.hessian(at, elastic.limits.total(self._stiffness))
        self._diagonal = self._matrix.diagonal() + elastic.bounds.total(w / b)
        self._metric = np.clip(problem.upper - problem.lower, _NARROWEST, _WIDEST) ** -2
        self._factor = np.empty_like(self._matrix)
        self.regularization = 0.0

    def factor(self, least: float, guess: float) -> None:
        """Factor with δ = `least` if that is enough, or else with the first that is, starting from `guess`."""
        self.regularization = least
        with self._elastic.problem.timings("kkt"):
            while self.regularization < 1e20:
                np.copyto(self._factor, self._matrix)
                diagonal = self._diagonal + 1e-15 * np.abs(self._diagonal) + self.regularization * self._metric
                np.fill_diagonal(self._factor, diagonal)
                failed = self._factor.size and dpotrf(self._factor.T, lower=False, overwrite_a=True, clean=False)[1]
                if not failed and np.isfinite(self._factor.diagonal()).all():
                    return
                self.regularization = max(guess, 6 * self.regularization)
        raise NotFactored

    def step(self, target: np.ndarray | float, fraction: float, residual: np.ndarray | None = None) -> Step:
        at, elastic = self.at, self._elastic
        (s, t, b), (z, v, w) = elastic.split(at.primal), elastic.split(at.dual)
        to_s, to_t, to_b = elastic.split(target / at.dual - at.primal)
        e = (at.residual if residual is None else residual) + to_s - to_t
        gradient = at.gradient + at.derivatives.transposed(elastic.limits.net(z + self._stiffness * e))
        gradient += elastic.bounds.net(w + to_b * w / b)
        with elastic.problem.timings("kkt"):
            dx = -dpotrs(self._factor.T, gradient, lower=False)[0] if len(gradient) else gradient
        dz = self._stiffness * (elastic.limits.signed(at.derivatives.times(dx)) + e)
        db = -elastic.bounds.signed(dx)
        primal = np.concatenate([to_s - s / z * dz, to_t + t / v * dz, db])
        dual = np.concatenate([dz, -dz, (to_b - db) * w / b])
        return Step(target, dx, primal, dual, _longest(at.primal, primal, fraction), _longest(at.dual, dual, fraction))

    def products_after(self, step: Step, primal_length: float, dual_length: float) -> np.ndarray:
        return (self.at.primal + primal_length * step.primal) * (self.at.dual + dual_length * step.dual)

    def centred_step(self, target: np.ndarray | float, mu: float) -> Step:
        """A step with Gondzio's correctors: aim further, and pull the products that would stray back towards μ."""
        fraction = boundary_fraction(mu)
        step = self.step(target, fraction)
        for _ in range(_CORRECTORS):
            lengths = np.array([step.primal_length, step.dual_length])
            if lengths.min() > 0.9:
                break
            products = self.products_after(step, *np.minimum(1.5 * lengths + 0.1, 1.0))
            pull = np.maximum(np.clip(products, 0.1 * mu, 10 * mu) - products, -10 * mu)
            better = self.step(step.target + pull, fraction)
            longer = np.array([better.primal_length, better.dual_length])
            if longer.sum() < 1.01 * lengths.sum() or longer.min() < lengths.min():
                break
            step = better
        return step


def boundary_fraction(mu: float) -> float:
    """The share of any slack or multiplier that one step may use up."""
    return float(np.clip(1 - mu, 0.99, 1 - 1e-8))
