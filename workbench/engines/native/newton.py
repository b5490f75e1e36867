"""Newton's step on the optimality conditions of the barrier problem.

For target products τ of slacks and multipliers, let R = τ/dual − primal. Eliminating all but dx gives

    (H + AᵀDA + Σ + δ·S)·dx = −∇L − Aᵀ·D·e − R_b·w/b,    dz = D·(A·dx + e),

with D = 1 / (s/z + t/v), Σ = w/b and e = residual + R_s − R_t. `steps` has the ways to solve that system. Where the
matrix is not positive definite, δ grows until it is. S measures each control against its range.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.native.iterate import Iterate
from workbench.engines.native.steps.system import Build, Direction, Quadratic

_DUAL_REGULARIZATION = 1e-10  # caps D, or equal bounds would drown the Hessian in round-off
_NARROWEST, _WIDEST = 0.1, 10.0  # p.u.: a voltage band and a large plant; S treats no range as beyond them
_MOST_CORRECTORS = 4  # each costs a solve, and a fifth hardly ever lengthens the step


class Step(NamedTuple):
    target: np.ndarray | float
    direction: Direction
    primal: np.ndarray
    dual: np.ndarray
    primal_length: float  # the longest that keep slacks and multipliers positive
    dual_length: float


def boundary_fraction(mu: float) -> float:
    """The share of any slack or multiplier that one step may use up."""
    return float(np.clip(1 - mu, 0.99, 1 - 1e-8))


def _longest(values: np.ndarray, change: np.ndarray, fraction: float) -> float:
    return fraction / max(-float(np.min(change / values, initial=0.0)), fraction)


class Newton:
    """The linearized optimality conditions at one iterate."""

    def __init__(self, at: Iterate, build: Build) -> None:
        self.at, self._elastic = at, at.elastic
        elastic, problem = at.elastic, at.elastic.problem
        (s, t, b), (z, v, w) = elastic.split(at.primal), elastic.split(at.dual)
        self._s_over_z, self._t_over_v, self._w_over_b = s / z, t / v, w / b
        self._stiffness = 1 / (self._s_over_z + self._t_over_v + _DUAL_REGULARIZATION)
        self._sigma = elastic.bounds.total(self._w_over_b)
        self._metric = np.clip(problem.upper - problem.lower, _NARROWEST, _WIDEST) ** -2
        stiffness = elastic.limits.total(self._stiffness)
        with problem.timings("hessian"):
            self._system = build(
                Quadratic(at.derivatives, 1 / elastic.unit, at.multipliers[0], stiffness, at.complementarity)
            )

    def factor(self, delta: float) -> bool:
        """Returns whether this δ makes the matrix positive definite."""
        with self._elastic.problem.timings("kkt"):
            return self._system.factor(self._sigma + delta * self._metric)

    def step(self, target: np.ndarray | float, fraction: float, residual: np.ndarray | None = None) -> Step:
        at, limits, bounds = self.at, self._elastic.limits, self._elastic.bounds
        to_s, to_t, to_b = self._elastic.split(target / at.dual - at.primal)
        e = (at.residual if residual is None else residual) + to_s - to_t
        gradient = at.lagrangian_gradient + bounds.net(to_b * self._w_over_b)
        pull = limits.net(self._stiffness * e)
        with self._elastic.problem.timings("kkt"):
            direction = self._system.solve(gradient, pull)
        dz = self._stiffness * (limits.signed(direction.constraints) + e)
        db = -bounds.signed(direction.x)
        primal = np.concatenate([to_s - self._s_over_z * dz, to_t + self._t_over_v * dz, db])
        dual = np.concatenate([dz, -dz, (to_b - db) * self._w_over_b])
        lengths = _longest(at.primal, primal, fraction), _longest(at.dual, dual, fraction)
        return Step(target, direction, primal, dual, *lengths)

    def products_after(self, step: Step, primal_length: float, dual_length: float) -> np.ndarray:
        return (self.at.primal + primal_length * step.primal) * (self.at.dual + dual_length * step.dual)

    def centred_step(self, target: np.ndarray | float, mu: float) -> Step:
        """A step with Gondzio's correctors: aim further, and pull the products that would stray back towards μ."""
        fraction = boundary_fraction(mu)
        step = self.step(target, fraction)
        for _ in range(_MOST_CORRECTORS):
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
