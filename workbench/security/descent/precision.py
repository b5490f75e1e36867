"""How exactly a descent can afford to find its optimum.

A gain is negligible under a share `tol` of the cost, plus ten times that share of the penalty. Where kinks are many,
the penalty falls slowly for a long time, so its factor grows with the size of the problem.
"""

from typing import NamedTuple

TOL, ROUGH_TOL = 1e-6, 1e-4
_PENALTY_FACTOR, _LARGEST_FACTOR = 10.0, 1000.0
_FEW_BUSES, _FEW_VIOLATIONS = 300, 50  # a problem of size 1
_MANY_ROUNDS, _DOUBLING = 120, 15  # after so many, `tol` doubles every few rounds: the descent is only creeping
_ROUGHEST = 1e-3  # of cost plus penalty; no larger gain is ever negligible


class Effort(NamedTuple):
    buses: int
    violations: int
    rounds: int

    @property
    def _size(self) -> float:
        return max((self.buses / _FEW_BUSES) ** 2, self.violations / _FEW_VIOLATIONS, 1.0)

    @property
    def is_small(self) -> bool:
        """Whether rounds are so cheap, and have been so few, that the descent can be thorough."""
        return self._size <= 4 and self.rounds < 2 * _MANY_ROUNDS

    def negligible(self, tol: float, cost: float, penalty: float) -> float:
        """A gain in $/h that is not worth another round."""
        share = tol * 2 ** (max(self.rounds - _MANY_ROUNDS, 0) / _DOUBLING)
        factor = min(_PENALTY_FACTOR * self._size, _LARGEST_FACTOR)
        return min(share * (cost + factor * penalty), max(tol, _ROUGHEST) * (cost + penalty))
