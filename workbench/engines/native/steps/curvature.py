"""Which outages need their own curvature.

Each outage adds ZᵀWZ to the Hessian, with its own Z. An outage with small multipliers can use the intact grid's Z
instead, and all such outages together cost no more than one. With large multipliers that error would stall the method.
Gradients are always exact, so none of this changes the solution.
"""

import numpy as np

from workbench.engines.native.steps.system import Quadratic

_LARGE_MULTIPLIER = 1.0  # in prices of power: the outage then curves the problem as much as the intact grid does
_NEGLIGIBLE = 1e-3  # of the largest outage's multipliers; leaving such an outage out saves factoring it
_VIOLATED = 1e2  # the multiplier of a violated limit; larger ones must not make the binding outages look negligible


def weighty_outages(quadratic: Quadratic) -> tuple[np.ndarray, np.ndarray]:
    """The scenarios with large multipliers, largest first, and y without the multipliers of negligible outages."""
    problem, y = quadratic.derivatives.problem, quadratic.y
    outaged = slice(np.searchsorted(problem.explicit, len(problem.model.rows)), len(problem.explicit))
    scenario = problem.pairs.scenario[problem.explicit[outaged]]
    size = np.bincount(scenario, np.abs(y[outaged] / problem.limits.weight[outaged]), len(problem.pairs.numbers))
    large = np.argsort(-size, kind="stable")[: np.count_nonzero(size > _LARGE_MULTIPLIER)]
    negligible = size < _NEGLIGIBLE * min(size.max(), _VIOLATED)
    y = y.copy()
    y[outaged][negligible[scenario]] = 0.0
    return large, y
