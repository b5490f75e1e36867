"""The choice of δ, which makes the Newton matrix positive definite and keeps its steps in reach."""

import numpy as np

from workbench.engines.native.barrier import Barrier
from workbench.engines.native.line_search import Accepted
from workbench.engines.native.newton import Newton, Step

# IPOPT's scheme: a first guess, a gentle decay from one iterate to the next, and a faster rise within one.
_FIRST, _LEAST, _GREATEST = 1e-4, 1e-8, 1e20
_DECAY, _RISE = 4.0, 6.0
_WILD_STEP = 2.0  # in ranges of a control
_MOST_TAMINGS = 4  # each multiplies δ by ten


class NotFactored(ArithmeticError):
    """No regularization helps, so the matrix is not finite."""


class Regularization:
    def __init__(self) -> None:
        self._last = 0.0  # the latest δ that the inertia asked for
        self._damping = 0.0  # the least δ, which rises while the line search cuts steps back

    def step(self, newton: Newton, barrier: Barrier, least_mu: float) -> Step:
        """A nearly singular matrix gives a wild step that the bounds cut to nothing. More regularization tames it."""
        problem = newton.at.elastic.problem
        delta = _factor(newton, self._damping, max(self._last / _DECAY, _LEAST) if self._last else _FIRST)
        step = barrier.step(newton, least_mu)
        for _ in range(_MOST_TAMINGS):
            in_reach = np.abs(step.direction.x) <= _WILD_STEP * (problem.upper - problem.lower)
            if step.primal_length > 0.2 or in_reach.all():
                break
            delta = _factor(newton, max(10 * delta, barrier.mu), 0.0)
            step = barrier.step(newton, least_mu)
        if delta > self._damping:
            self._last = delta
        return step

    def note(self, accepted: Accepted | None) -> None:
        """Like a trust region: shrink it after a poor step, and widen it after a full one."""
        if not accepted or accepted.backtracks >= 3:
            self._damping = max(10 * self._damping, _FIRST)
        elif not accepted.backtracks:
            self._damping = self._damping / 10 if self._damping > 100 * _LEAST else 0.0


def _factor(newton: Newton, delta: float, guess: float) -> float:
    """Factor with `delta` if that is enough, or else with the first δ from `guess` upwards that is."""
    while not newton.factor(delta):
        delta = max(guess, _RISE * delta)
        if delta > _GREATEST:
            raise NotFactored
    return delta
