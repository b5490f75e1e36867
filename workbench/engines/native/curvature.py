"""The Hessian of many scenarios at the price of a few.

Each outage adds ZᵀWZ with its own Z, at the cost of a whole reduction. An outage with small multipliers can use the
intact grid's Z instead, and all such outages together cost one. With large multipliers that error stalls the method,
so the largest get their own Z at every iteration, and the error of the others is corrected every few iterations.
Gradients are always exact, so none of this changes the solution.
"""

import numpy as np

from workbench.engines.native.iterate import Iterate

_SECONDS_FOR_OWN = 0.02  # of estimated work an iteration
_FEWEST_OWN = 4
_LARGE_MULTIPLIER = 1.0
_NEGLIGIBLE = 1e-3  # of the largest outage's multipliers; such an outage's curvature is left out
_CORRECTION_LIFETIME = 5
_CORRECT_BELOW = 2e-2  # barrier parameter; above it multipliers still change too fast to be worth correcting for


class OutageCurvature:
    """One instance serves all rounds of a solve, as long as the penalties stay the same."""

    def __init__(self) -> None:
        self._own = np.zeros(0, dtype=int)  # by scenario number
        self._correction: np.ndarray | None = None
        self._age = 0

    def hessian(self, at: Iterate, stiffness: np.ndarray) -> np.ndarray:
        problem, y = at.elastic.problem, at.multipliers[0]
        pairs, derivatives = problem.pairs, at.derivatives
        self._age += 1
        outaged = problem.explicit >= pairs.start[1]
        size = np.abs(y[: len(outaged)] / problem.limits.weight[: len(outaged)])[outaged]
        size = np.bincount(pairs.scenario[problem.explicit[outaged]], size, len(pairs.numbers))
        if self._correction is None or self._age >= _CORRECTION_LIFETIME:
            large = np.argsort(-size, kind="stable")[: np.count_nonzero(size > _LARGE_MULTIPLIER)]
            own, others = np.split(large, [max(_FEWEST_OWN, int(_SECONDS_FOR_OWN / derivatives.reduction_seconds))])
            self._own, self._correction, self._age = pairs.numbers[own], None, 0
            if len(others) and at.complementarity < _CORRECT_BELOW:
                self._correction = derivatives.sharing_error(y, others)
        negligible = size < _NEGLIGIBLE * min(size.max(), 1e2)
        y = y.copy()
        y[: len(outaged)][outaged & negligible[pairs.scenario[problem.explicit]]] = 0.0
        matrix = derivatives.hessian(1 / at.elastic.price, y, stiffness, ~np.isin(pairs.numbers, self._own))
        if self._correction is not None:
            matrix += self._correction
        return matrix
