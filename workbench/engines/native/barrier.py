"""The choice of the barrier parameter μ.

Monotone: keep μ until its barrier problem is solved, then shrink it. Adaptive: Mehrotra's predictor picks μ at every
iteration, and the monotone rule takes over while the optimality error is not falling. The factors of
the monotone rule and of the switch between the two are IPOPT's defaults, and the cube is Mehrotra's.
"""

import numpy as np

from workbench.engines.native.iterate import Iterate
from workbench.engines.native.newton import Newton, Step

FIRST_BARRIER = 0.1  # IPOPT's default; with costs in prices of power it holds a limit about 10 MW away
_ERRORS_REMEMBERED = 4  # as in IPOPT's safeguard of its adaptive rule
_SHORT_STEP = 0.1  # two of these in a row are the start of a jam


class Barrier:
    def __init__(self, mu: float, adaptive: bool) -> None:
        self.mu, self._adaptive, self._free = mu, adaptive, adaptive
        self._errors: list[float] = []
        self._short_steps = 0

    def note_step(self, length: float) -> None:
        self._short_steps = self._short_steps + 1 if length < _SHORT_STEP else 0

    def hold(self, mu: float) -> None:
        self.mu, self._free = mu, False

    def update(self, at: Iterate, least: float, stalled: bool) -> bool:
        """Switch between the two modes, and move μ if it is monotone. Returns whether μ fell."""
        before = self.mu
        average, infeasibility = at.complementarity, max(at.dual_error, at.primal_error)
        error = max(infeasibility, average)
        if self._free and len(self._errors) >= _ERRORS_REMEMBERED and error >= max(self._errors[-_ERRORS_REMEMBERED:]):
            self.hold(max(0.8 * average, least))
        self._errors.append(error)

        # A violated limit gives way over a distance of μ/ρ. If that is short next to its residual, steps jam.
        # Raising μ fivefold at a time then frees them without losing the multipliers' estimates.
        needed = 0.1 * float(np.max(at.elastic.rho * np.abs(at.residual), initial=0.0))
        if self._short_steps >= 2 and needed > 5 * average:
            self.hold(5 * average)
        elif not self._free and self.mu > least:
            off_centre = np.abs(at.primal * at.dual - self.mu).max(initial=0.0)
            if max(infeasibility, off_centre) <= 10 * self.mu or (stalled and average < 2 * self.mu):
                self._free, self._errors = self._adaptive, []
                self.mu = max(min(0.2 * self.mu, self.mu**1.5), least)
        return self.mu < before

    def step(self, newton: Newton, least: float) -> Step:
        if not self._free:
            return newton.centred_step(self.mu, self.mu)
        at = newton.at
        predictor = newton.step(0.0, 1.0)
        lengths = predictor.primal_length, predictor.dual_length
        average = at.complementarity
        centring = np.clip((newton.gap_after(predictor) / at.gap) ** 3, 0.01, 1.0)
        # μ must not run far ahead of feasibility, or the iterates hug the boundary. The square keeps the end quadratic.
        error = max(at.primal_error, at.dual_error)
        self.mu = max(centring * average, least, min(average, 1e-3 * error, error**2))
        return newton.centred_step(self.mu - min(lengths) * predictor.primal * predictor.dual, self.mu)
