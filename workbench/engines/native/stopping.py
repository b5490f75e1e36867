"""When a run of the native engine has converged."""

import numpy as np

from workbench.engines.native.iterate import Iterate

DEFAULT_TOL = 1e-7  # a hundredth of the accuracy to which we agree with outside optima
_STALL_WINDOW = 4  # iterates; fewer can agree by chance


class Stopping:
    """With `level`, the run ends on the central path at that barrier parameter instead of at zero."""

    def __init__(self, tol: float, feasibility_tol: float, level: float | None) -> None:
        self._tol, self._feasibility_tol, self._level = tol, feasibility_tol, level
        self._merits: list[float] = []

    def note(self, at: Iterate) -> None:
        self._merits.append(at.merit)

    def forget(self, keep: int) -> None:
        """Merits under another barrier parameter say nothing of a stall."""
        del self._merits[: len(self._merits) - keep]

    def least_barrier(self, at: Iterate) -> float:
        """The μ at which the duality gap is well inside the tolerance."""
        return max(0.2 * self._tol * _size(at) / max(len(at.primal), 1), self._level or 0.0)

    def stalled_at(self, at: Iterate, mu: float) -> bool:
        """Whether the merit changes by far less than the gap that this μ leaves: under 3 % of it."""
        return self._stalled(at, 0.03 * mu * len(at.primal), max(10 * mu, self._feasibility_tol))

    def _stalled(self, at: Iterate, change: float, infeasibility: float) -> bool:
        recent = self._merits[-_STALL_WINDOW:]
        return len(recent) == _STALL_WINDOW and np.ptp(recent) <= change and at.primal_error <= infeasibility

    def converged(self, at: Iterate) -> bool:
        """The duality gap, the residuals and the Lagrangian's gradient are all small.

        Along the flat valleys of a degenerate problem the gradient falls very slowly, while the objective has long
        stopped changing. There a stalled objective makes up for a larger gradient.
        """
        tol, feasibility = self._tol, self._feasibility_tol
        if at.gap > tol * _size(at):
            return False
        if at.primal_error <= feasibility / 10 and at.dual_error <= 10 * tol:
            return True
        return self._stalled(at, tol * _size(at), feasibility / 2) and at.dual_error <= 1e3 * tol

    def meets_limits(self, at: Iterate) -> bool:
        """Those of the intact grid."""
        limits = at.elastic.problem.limits
        return (
            limits.violation(at.point.constraints)[limits.scenario == 0].max(initial=0.0) <= self._feasibility_tol / 2
        )

    def reached_level(self, at: Iterate) -> bool:
        least = self.least_barrier(at)
        if self._level is None or len(self._merits) < 2 or at.complementarity > 2 * least:
            return False
        s, t, _ = at.elastic.split(at.primal)
        if np.any(np.abs(at.residual) > np.maximum(s, t) + self._feasibility_tol):
            return False
        return at.dual_error <= np.sqrt(min(least, 1.0)) or self._stalled(at, 0.03 * least * len(at.primal), np.inf)


def _size(at: Iterate) -> float:
    """What the gap is measured against. A cost of zero counts as that of 1 % of a p.u. of power."""
    return max(abs(at.merit), 1e-2)
