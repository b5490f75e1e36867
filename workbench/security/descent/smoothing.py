"""The full-space method for any outage: round the clips less and less, and then hold each on its side."""

from typing import Any

import numpy as np

from workbench.engines.ipopt.driver import Ending, run_ipopt
from workbench.engines.solution import OPTIMAL, Start, Status, Verdict
from workbench.formulations.smoothed import SmoothedProblem
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import Assessment
from workbench.security.descent.minimizer import Pull, Setting

# The rounding ε in p.u., and the barrier parameter at which each run ends. A rounded clip is itself a point on a
# central path, with ε² for μ. IPOPT stalls on sharper clips, so the last run only lowers μ.
_STAGES = ((3e-2, 1e-2), (1e-2, 1e-3), (3e-3, 1e-4), (1e-3, 1e-5), (1e-3, 1e-8))
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_RESUMING = {"warm_start_init_point": "yes"} | {f"warm_start_{name}": 1e-12 for name in _PUSHES}
_LAST_RUN = {"tol": 1e-6, "mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5}
_SCALE = 10.0  # of the objective, over the geometric mean of the prices of power and of violations
_LOST = Verdict(Status.FAILED, "The smoothed problem's optimum has no power flow. Try method='reduced'.")


class Smoothing:
    """Outages that have no power flow at the start are left out."""

    def __init__(self, setting: Setting, start: Start) -> None:
        self._setting, self.end = setting, start
        self.given_up: set[int] = set()
        self._solved: tuple[SmoothedProblem, Ending] | None = None

    def _solvable(self, numbers: np.ndarray) -> tuple[OperatingPoint | None, np.ndarray]:
        """The power flow at `end`, and those of these outages that have one there. The others are given up."""
        if point := self._setting.solved(self.end.point):
            self.given_up |= set(Assessment.of(self._setting, point, numbers, 0.0).diverged)
        return point, np.setdiff1d(numbers, list(self.given_up))

    def _ipopt(self, problem: SmoothedProblem, tariff: Tariff, resumed: Ending | None, **settings: Any) -> Ending:
        model, options, monitor = self._setting.model, self._setting.options, self._setting.monitor
        scale = _SCALE / float(np.sqrt(model.typical_price * tariff.of_power))
        settings |= {"obj_scaling_factor": scale, "nlp_scaling_method": "none", "mu_strategy": "monotone"}
        x, iterate = (resumed.x, resumed.iterate) if resumed else (problem.start, ())
        ending = run_ipopt(problem, x, problem.limits.price, options, monitor, iterate, patient=True, **settings)
        multipliers = problem.intact_multipliers(ending.y, ending.bound_multipliers)
        self.end, self._solved = Start(problem.operating_point(ending.x), multipliers), (problem, ending)
        return ending

    def _problem(self, numbers: np.ndarray, tariff: Tariff, rounding: float) -> SmoothedProblem | None:
        model, scenarios, monitor = self._setting.model, self._setting.scenarios, self._setting.monitor
        point, numbers = self._solvable(numbers)
        if point is None or not len(numbers):
            return None
        outages = {number: scenarios[number] for number in numbers.tolist()}
        return SmoothedProblem(Pairs(model), outages, point, tariff, rounding, monitor.timings)

    def run(self, numbers: np.ndarray, tariff: Tariff, rough: bool) -> Verdict:
        self.given_up -= set(numbers.tolist())
        if rough:
            self._solvable(numbers)
            return OPTIMAL
        problem = self._problem(numbers, tariff, _STAGES[0][0])
        if problem is None:
            return OPTIMAL if self.given_up >= set(numbers.tolist()) else _LOST
        if self._setting.model.response:
            ending, before = None, 0.1
            for problem.rounding, barrier in _STAGES:
                tolerances = {"tol": 30 * barrier**0.75, "constr_viol_tol": problem.rounding / 10, "compl_inf_tol": 1e9}
                settings = tolerances | {"dual_inf_tol": 1e9, "mu_init": before, "mu_target": barrier}
                reached = self._ipopt(problem, tariff, ending, **settings | (_RESUMING if ending else {}))
                if reached.verdict.status.stopped and not self._setting.monitor.ran_out(reached.verdict.status):
                    return reached.verdict
                if not reached.verdict.status.converged:
                    break
                ending, before = reached, barrier
            self.end = Start(problem.operating_point((ending or reached).x))
            problem = self._problem(numbers, tariff, 0.0)
        return self._ipopt(problem, tariff, None, **_LAST_RUN).verdict if problem else _LOST

    def pull(self) -> Pull:
        model, nothing = self._setting.model, np.zeros(0, dtype=int)
        if self._solved is None:
            return Pull(np.zeros(len(model.rows)), np.zeros(model.held.shape), *[nothing] * 5)
        problem, (x, y, *_) = self._solved
        scenario, row, upper, multiplier = problem.outage_multipliers(x, y)
        return Pull(*problem.pull(x, y), scenario, row, upper, multiplier, nothing)
