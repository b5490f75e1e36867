"""The intact grid's power flow at given controls."""

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.powerflow.newton import ITERATION_LIMITS, solve_intact

VERIFICATION_TOL = 1e-10  # p.u. a bus; over 10,000 buses the slack still gathers less than a limit's tolerance


def solved_point(model: Model, controls: np.ndarray, near: np.ndarray) -> OperatingPoint | None:
    """By Newton's method from the state `near`. None if it diverges."""
    setpoints, limit = model.setpoints(controls), ITERATION_LIMITS["newton"]
    state, outcome = solve_intact(model.grid_at(controls), model.held, setpoints, near, VERIFICATION_TOL, limit)
    return model.point(controls, state) if outcome.converged else None


def largest_mismatch(model: Model, point: OperatingPoint) -> float:
    controls = model.controls(point)
    return solve_intact(model.grid_at(controls), model.held, model.setpoints(controls), point.state, np.inf, 0)[
        1
    ].mismatch
