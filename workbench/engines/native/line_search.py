"""A filter line search (Wächter and Biegler, 2006) in which every trial point solves its power flows.

A trial is good if it lowers either θ, the sum of the residuals, or φ, the barrier objective, against the current point
and those in the filter. Near feasibility, a descent step must lower φ.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.native.iterate import Iterate
from workbench.engines.native.newton import Newton, Step, boundary_fraction

_MOST_BACKTRACKS = 12  # by then the step is under a thousandth of itself
_SECOND_ORDER_CORRECTIONS = 2  # each costs a solve and the power flows; a third seldom succeeds where two failed
_TINY_STEP, _MOST_TINY_STEPS = 1e-3, 8  # more of them in a row than this, and the iterates do not recover


class Accepted(NamedTuple):
    iterate: Iterate
    length: float
    backtracks: int


class _Trial(NamedTuple):
    iterate: Iterate
    raw_residual: np.ndarray


def _trial(at: Iterate, step: Step, length: float) -> _Trial | None:
    """None if a power flow diverges. A roomy slack absorbs its limit's curvature, which then is no infeasibility."""
    elastic = at.elastic
    predicted = at.point.states + length * step.direction.state.reshape(-1, 2)
    point = elastic.problem.evaluate(at.point.x + length * step.direction.x, predicted)
    if point is None:
        return None
    primal = at.primal + length * step.primal
    s, t, _ = elastic.split(primal)
    residual = elastic.limits.excess(point.constraints) + s - t
    inside = s >= t
    s -= residual * (inside & (residual <= 0.5 * s) & ~elastic.is_balance)
    t += residual * (~inside & (np.abs(residual) <= 0.5 * t))
    return _Trial(Iterate(elastic, point, primal, at.dual), residual)


def _theta(at: Iterate) -> float:
    return float(np.abs(at.residual).sum())


class FilterSearch:
    def __init__(self, first: Iterate) -> None:
        self._theta_scale = max(1.0, _theta(first))
        self._filter: list[tuple[float, float]] = []
        self._mu = np.nan
        self._tiny_steps = 0

    def reset(self) -> None:
        self._filter, self._tiny_steps = [], 0

    @property
    def is_jammed(self) -> bool:
        return self._tiny_steps > _MOST_TINY_STEPS

    def search(self, newton: Newton, step: Step, mu: float) -> Accepted | None:
        accepted = self._backtrack(newton, step, mu)
        self._tiny_steps = self._tiny_steps + 1 if accepted and accepted.length < _TINY_STEP else 0
        return accepted

    def _backtrack(self, newton: Newton, step: Step, mu: float) -> Accepted | None:
        at = newton.at
        if mu != self._mu:
            self._mu, self._filter = mu, []
        length = step.primal_length
        for backtracks in range(_MOST_BACKTRACKS):
            trial = _trial(at, step, length)
            if trial and self._accepts(at, trial.iterate, step, length):
                # After a cut, a full dual step would leave the multipliers far ahead of the point.
                dual_length = min(step.dual_length, max(length, 0.1)) if backtracks else step.dual_length
                return Accepted(trial.iterate.with_dual(at.dual + dual_length * step.dual), length, backtracks)
            if trial and not backtracks and (corrected := self._corrected(newton, step, trial)):
                return corrected
            length *= 0.5 if trial else 0.25  # a power flow that diverges is further off than one that is rejected
            if not backtracks and (step.target != mu).any():  # only the plain step is sure to descend
                step = newton.step(mu, boundary_fraction(mu))
                length = min(length, step.primal_length)
        return None

    def _corrected(self, newton: Newton, step: Step, trial: _Trial | None) -> Accepted | None:
        """Bend the step by the curvature that the last trial showed."""
        at, residual, length = newton.at, newton.at.residual, step.primal_length
        for _ in range(_SECOND_ORDER_CORRECTIONS):
            if trial is None:
                break
            residual = residual + (trial.raw_residual - (1 - length) * at.residual) / length
            bent = newton.step(step.target, boundary_fraction(self._mu), residual)
            if bent.primal_length < 0.5 * step.primal_length:
                break
            length = bent.primal_length
            trial = _trial(at, bent, length)
            if trial and self._accepts(at, trial.iterate, step, step.primal_length):
                return Accepted(trial.iterate.with_dual(at.dual + bent.dual_length * bent.dual), length, 0)
        return None

    def _accepts(self, at: Iterate, trial: Iterate, step: Step, length: float) -> bool:
        """The exponents and margins are Wächter and Biegler's. `noise` is what the power flows leave in φ."""
        mu, elastic = self._mu, at.elastic
        theta, phi = _theta(at), at.barrier_objective(mu)
        new_theta, new_phi = _theta(trial), trial.barrier_objective(mu)
        noise = 1e-12 * abs(at.merit) + 1e-13 * np.abs(at.multipliers[0]).sum()
        new_phi -= noise
        if not new_theta <= 10 * self._theta_scale or any(new_theta >= a and new_phi >= b for a, b in self._filter):
            return False
        slope = at.gradient @ step.direction.x + elastic.rho @ elastic.split(step.primal)[1]
        slope -= mu * (step.primal / at.primal).sum()
        if slope < 0 and theta < 1e-4 * self._theta_scale and length * (-slope) ** 2.3 > theta**1.1:
            return new_phi <= phi + 1e-8 * length * slope
        margins = (1 - 1e-5) * theta, phi - 1e-8 * theta
        if new_theta <= margins[0] or new_phi <= margins[1]:
            self._filter.append(margins)
            return True
        return new_theta < 1e-9 and abs(slope) < 1e3 * noise  # a step too small to measure
