"""Dense rows G that add Gᵀ·diag(γ)·G to a factored matrix K, through their Schur complement.

    ⎡ K    Gᵀ  ⎤ ⎡ dx ⎤   ⎡ force   ⎤
    ⎣ G  −1/γ  ⎦ ⎣ u  ⎦ = ⎣ −pull/γ ⎦        S = 1/γ + G·K⁻¹·Gᵀ,    u = pull + γ·G·dx

By Sylvester's law, K + GᵀγG has as many negative eigenvalues as K, plus those of γ, less those of S.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dsytrf, dsytrf_lwork, dsytrs

from workbench.engines.native.steps.system import ROUND_OFF

_PANEL = 256  # rows of S at a time: only its lower triangle is computed, at nearly the speed of one product


def lower_product(responses: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The lower triangle of G·K⁻¹·Gᵀ, for the `responses` G·K⁻¹."""
    product = np.zeros((len(rows), len(rows)))
    for first in range(0, len(rows), _PANEL):
        last = first + _PANEL
        product[first:last, :last] = responses[first:last] @ rows[:last].T
    return product


class Border:
    def __init__(self, gamma: np.ndarray) -> None:
        self.gamma = gamma

    def factor(self, schur: np.ndarray, negative: int) -> bool:
        """`schur` is G·K⁻¹·Gᵀ, and K has `negative` eigenvalues. Returns whether K + GᵀγG is positive definite."""
        count = len(self.gamma)
        diagonal = schur.diagonal() + 1 / self.gamma
        np.fill_diagonal(schur, diagonal + ROUND_OFF * np.abs(diagonal))

        expected = negative + np.count_nonzero(self.gamma < 0)
        if not expected:
            self._pivots = None
            self._factor, failed = dpotrf(schur.T, lower=False, overwrite_a=True, clean=False)
            return not failed and bool(np.isfinite(self._factor.diagonal()).all())
        self._factor, self._pivots, failed = dsytrf(schur.T, lwork=int(dsytrf_lwork(count)[0]), overwrite_a=True)
        in_pairs, pivots = self._pivots < 0, self._factor.diagonal()  # a 2×2 pivot has one eigenvalue of each sign
        found = np.count_nonzero(in_pairs) // 2 + np.count_nonzero(~in_pairs & (pivots < 0))
        return not failed and found == expected and bool(np.isfinite(pivots).all())

    def multipliers(self, unbordered: np.ndarray) -> np.ndarray:
        """u, for `unbordered` = G·K⁻¹·force + pull/γ."""
        if self._pivots is None:
            return dpotrs(self._factor, unbordered, lower=False)[0]
        return dsytrs(self._factor, self._pivots, unbordered)[0]
