"""Newton's step on the optimality conditions of the barrier problem.

For target products τ of slacks and multipliers, let R = τ/dual − primal. Eliminating all but dx gives

    (H + AᵀDA + Σ + δ·S)·dx = −∇L − Aᵀ·D·e − R_b·w/b,    dz = D·(A·dx + e),

with D = 1 / (s/z + t/v), Σ = w/b and e = residual + R_s − R_t. `steps` has the ways to solve that system. Where the
matrix is not positive definite, δ grows until it is. S measures each control against its range.

Free taps bring many small saddles: where reactive power has a negative price, parallel transformers gain by driving it
in a circle. One δ would suit the steepest saddle, and leave them one at a time. So along with any δ, each setting whose
own second derivative is negative gets a little more than what cancels that, and all saddles are left at once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.engines.native.iterate import Iterate
from workbench.engines.native.steps.system import Build, Direction, Quadratic
from workbench.support.compiled import kernel

_DUAL_REGULARIZATION = 1e-10  # caps D, or equal bounds would drown the Hessian in round-off
_NARROWEST, _WIDEST = 0.1, 10.0  # p.u.: a voltage band and a large plant; S treats no range as beyond them
_UNEVENNESS = 0.2  # of S; twin units that were damped alike would stay for ever on the saddle between them
_OVERTURN = 0.05  # of a concave setting's curvature is left, with the other sign, so it leaves a saddle in a few steps
_MOST_CORRECTORS = 4  # each costs a solve, and a fifth hardly ever lengthens the step


class Step(NamedTuple):
    target: np.ndarray
    direction: Direction
    primal: np.ndarray
    dual: np.ndarray
    primal_length: float  # the longest that keep slacks and multipliers positive
    dual_length: float


def boundary_fraction(mu: float) -> float:
    """The share of any slack or multiplier that one step may use up."""
    return float(np.clip(1 - mu, 0.99, 1 - 1e-8))


@kernel
def _changes(
    primal: np.ndarray, dual: np.ndarray, target: np.ndarray, dz: np.ndarray, db: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The rest of the step, from dual·Δprimal + primal·Δdual = τ − primal·dual, and the largest relative falls."""
    primal_change, dual_change = np.empty(len(primal)), np.empty(len(primal))
    primal_fall = dual_fall = 0.0
    for i in range(len(primal)):
        missing = target[i] - primal[i] * dual[i]
        if i < 2 * len(dz):
            dual_change[i] = dz[i] if i < len(dz) else -dz[i - len(dz)]
            primal_change[i] = (missing - primal[i] * dual_change[i]) / dual[i]
        else:
            primal_change[i] = db[i - 2 * len(dz)]
            dual_change[i] = (missing - dual[i] * primal_change[i]) / primal[i]
        if -primal_change[i] > primal_fall * primal[i]:
            primal_fall = -primal_change[i] / primal[i]
        if -dual_change[i] > dual_fall * dual[i]:
            dual_fall = -dual_change[i] / dual[i]
    return primal_change, dual_change, primal_fall, dual_fall


@kernel
def _corrected(
    primal: np.ndarray,
    dual: np.ndarray,
    target: np.ndarray,
    primal_change: np.ndarray,
    dual_change: np.ndarray,
    lengths: tuple[float, float],
    mu: float,
) -> np.ndarray:
    """Targets that pull the products back to within a factor of ten of μ, where these lengths would take them out."""
    corrected = np.empty(len(primal))
    for i in range(len(primal)):
        product = (primal[i] + lengths[0] * primal_change[i]) * (dual[i] + lengths[1] * dual_change[i])
        corrected[i] = target[i] + max(min(max(product, 0.1 * mu), 10 * mu) - product, -10 * mu)
    return corrected


class Newton:
    """The linearized optimality conditions at one iterate."""

    def __init__(self, at: Iterate, build: Build) -> None:
        self.at, self._elastic = at, at.elastic
        elastic, problem = at.elastic, at.elastic.problem
        (s, t, b), (z, v, w) = elastic.split(at.primal), elastic.split(at.dual)
        self._stiffness = 1 / (s / z + t / v + _DUAL_REGULARIZATION)
        self._sigma = elastic.bounds.total(w / b)
        self._metric = np.clip(problem.upper - problem.lower, _NARROWEST, _WIDEST) ** -2
        self._uneven = 1 + _UNEVENNESS * np.cos(np.arange(len(self._metric)))
        self._metric *= self._uneven
        self.leaves_saddles = False  # whether the factors are of a matrix with overturned settings
        stiffness = elastic.limits.total(self._stiffness)
        with problem.timings("hessian"):
            self._system = build(
                Quadratic(at.derivatives, 1 / elastic.unit, at.multipliers[0], stiffness, at.complementarity)
            )

    @cached_property
    def _convexifying(self) -> np.ndarray:
        """By x, for each setting whose diagonal entry is negative with all voltages fixed.

        It overturns that entry. |gradient|/room then keeps the setting's step from passing the bound that it heads for.
        """
        problem, own = self._elastic.problem, np.zeros(len(self._sigma))
        if not len(settings := problem.model.setting_rows):
            return own
        free = np.flatnonzero(np.isin(problem.x_rows, settings))
        own[free] = self._system.setting_diagonal()[problem.x_rows[free] - settings[0]]
        concavity, gradient, x = -own - self._sigma, self.at.lagrangian_gradient, self.at.point.x
        room = np.maximum(np.where(gradient < 0, problem.upper - x, x - problem.lower), np.finfo(float).eps)
        return np.where(concavity > 0, (1 + _OVERTURN * self._uneven) * concavity + np.abs(gradient) / room, 0.0)

    def factor(self, delta: float) -> bool:
        """Returns whether this δ makes the matrix positive definite."""
        diagonal = self._sigma + delta * self._metric
        self.leaves_saddles = bool(delta and self._convexifying.any())
        if self.leaves_saddles:
            diagonal += self._convexifying
        with self._elastic.problem.timings("kkt"):
            return self._system.factor(diagonal)

    def step(self, target: np.ndarray | float, fraction: float, residual: np.ndarray | None = None) -> Step:
        at, elastic = self.at, self._elastic
        target = target if isinstance(target, np.ndarray) else np.full(len(at.primal), target)
        (s, t, b), (z, v, w), (of_s, of_t, of_b) = map(elastic.split, (at.primal, at.dual, target))
        e = (at.residual if residual is None else residual) + (of_s / z - s) - (of_t / v - t)
        gradient = at.lagrangian_gradient + elastic.bounds.net(of_b / b - w)
        pull = elastic.limits.net(self._stiffness * e)
        with elastic.problem.timings("kkt"):
            direction = self._system.solve(gradient, pull)
        dz = self._stiffness * (elastic.limits.signed(direction.constraints) + e)
        primal, dual, *falls = _changes(at.primal, at.dual, target, dz, -elastic.bounds.signed(direction.x))
        return Step(target, direction, primal, dual, *(fraction / max(fall, fraction) for fall in falls))

    def gap_after(self, step: Step) -> float:
        primal, dual = self.at.primal, self.at.dual
        return float((primal + step.primal_length * step.primal) @ (dual + step.dual_length * step.dual))

    def centred_step(self, target: np.ndarray | float, mu: float) -> Step:
        """A step with Gondzio's correctors: aim further, and pull the products that would stray back towards μ.

        Steps over 0.9 are long enough, and a corrector that gains under 1 % is not worth the next solve.
        """
        fraction = boundary_fraction(mu)
        step = self.step(target, fraction)
        for _ in range(_MOST_CORRECTORS):
            lengths = np.array([step.primal_length, step.dual_length])
            if lengths.min() > 0.9:
                break
            aim = tuple(np.minimum(1.5 * lengths + 0.1, 1.0))
            target = _corrected(self.at.primal, self.at.dual, step.target, step.primal, step.dual, aim, float(mu))
            better = self.step(target, fraction)
            longer = np.array([better.primal_length, better.dual_length])
            if longer.sum() < 1.01 * lengths.sum() or longer.min() < lengths.min():
                break
            step = better
        return step
