"""The smoothing master: the working set in the full space, with the response's clips rounded less and less.

A last run holds each clip on the side that it has reached. That problem is smooth, and its solutions obey the exact
rules. Its optimum is one among the dispatches with those sides, and the gap is its duality gap.
"""

from typing import Any

import numpy as np

from workbench.engines.ipopt.driver import Ending, run_ipopt
from workbench.engines.ipopt.programs import solve_full
from workbench.engines.solution import Solution, Start, Status, Verdict
from workbench.formulations.smoothed import SmoothedProblem
from workbench.model.pairs import Pairs
from workbench.network.scenario import Stage
from workbench.outages.correction import Accuracy, Correction
from workbench.outages.limits import watched_margin
from workbench.outages.screen import Screen
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.scopf.master import Context, Ended, Pull, Step
from workbench.scopf.schedule import Schedule
from workbench.scopf.working_set import PUSHES_AWAY, WorkingSet

# The rounding ε in p.u., and the barrier parameter at which each run ends. A rounded clip is itself a point on a
# central path, with ε² for μ. IPOPT stalls on sharper clips, so the last run only lowers μ.
_STAGES = ((3e-2, 1e-2), (1e-2, 1e-3), (3e-3, 1e-4), (1e-3, 1e-5), (1e-3, 1e-8))
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_RESUMING = {"warm_start_init_point": "yes"} | {f"warm_start_{name}": 1e-12 for name in _PUSHES}
_LAST_RUN = {"mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5}  # it starts all but solved
_TOL = 1e-6  # a clip at its very corner makes the multipliers ambiguous, and IPOPT's own tolerance out of reach
_SCALE = 10.0  # of the objective, over the geometric mean of the prices of power and of violations
_LOST = Verdict(Status.FAILED, "The smoothed problem's optimum has no power flow. Try method='reduced'.")


class SmoothingMaster:
    name, takes_single_limits, restores = "smoothing", False, False

    def __init__(self, context: Context, working: WorkingSet, schedule: Schedule, start: Start) -> None:
        self._context, self._working, self._schedule, self.end = context, working, schedule, start
        self._model, self._options, self._monitor = context.model, context.options, context.monitor
        self._solved: tuple[SmoothedProblem, Ending] | None = None

    def step(self) -> Step:
        # 1. A run costs far more than an outage in it, so take in all that push a limit near its bound.
        working = self._working
        if not working.complete:
            at = self._screen(np.setdiff1d(working.listed, list(working.hopeless)))
            working.include(at.scenario[-at.excess < PUSHES_AWAY * at.push])

        # 2. Find the side of each clip, and solve with those sides.
        if self._model.response and (rounded := self._problem(_STAGES[0][0])):
            self._sharpen(rounded)
        reached = self._solve(self._problem(0.0))
        if not reached.status.converged:
            raise Ended(reached.verdict)

        # 3. Price the dispatch by the exact rules.
        at, prices = self._screen(working.numbers), self._schedule.prices
        penalties, cost = at.penalties(prices, self._options.feasibility_tol / 2), self._model.cost(at.values)
        return Step(cost, penalties, reached.gap, reached.verdict, True, at, at.redispatch_costs(prices))

    def lagrangian(self) -> Pairs | Pull:
        if self._solved is None:
            return Pairs(self._model)
        problem, (x, y, *_) = self._solved
        scenario, row, upper, multiplier = problem.outage_multipliers(x, y)
        return Pull(*problem.pull(x, y), scenario, 2 * row + upper, multiplier, np.zeros(0, dtype=int))

    def _screen(self, numbers: np.ndarray) -> Screen:
        point = self._context.solved(self.end.point)
        if point is None:
            raise Ended(_LOST)
        prices, margin, known = self._schedule.prices, watched_margin(self._model.rows), self._working.corrections
        accuracy = Accuracy.final(prices, self._options.feasibility_tol / 2)
        with self._monitor.timings("screening"):
            at = self._context.screener.screen(point, numbers, VERIFICATION_TOL, margin, prices, accuracy, known)
        known.update(at.corrections)
        return at

    def _problem(self, rounding: float) -> SmoothedProblem | None:
        """Of the outages that have a power flow at `end`, if any. The driver has the others restored afterwards."""
        at, scenarios = self._screen(self._working.numbers), self._context.screener.scenarios
        outages = {number: scenarios[number] for number in at.numbers[at.found.converged].tolist()}
        for number, outage in outages.items():
            if len(self._model.ramps) and outage.stage is not Stage.INTERIM:
                outage = outage._replace(stage=Stage.CORRECTED, holding=tuple(range(self._model.network.n_bus)))
            outages[number] = outage._replace(actions=at.corrections.get(number, Correction()).actions)
        if not outages:
            return None
        prices, timings = self._schedule.prices, self._monitor.timings
        return SmoothedProblem(Pairs(self._model), outages, at.point, prices, rounding, timings)

    def _sharpen(self, problem: SmoothedProblem) -> None:
        """Ends at the last stage that converges."""
        ending, before = None, 0.1
        for problem.rounding, barrier in _STAGES:
            tolerances = {"tol": 30 * barrier**0.75, "constr_viol_tol": problem.rounding / 10, "compl_inf_tol": 1e9}
            settings = tolerances | {"dual_inf_tol": 1e9, "mu_init": before, "mu_target": barrier}
            reached = self._ipopt(problem, ending, **settings | (_RESUMING if ending else {}))
            if reached.verdict.status.stopped and not self._monitor.ran_out(reached.verdict.status):
                raise Ended(reached.verdict)
            if not reached.verdict.status.converged:
                break
            ending, before = reached, barrier
        self.end = Start(problem.operating_point((ending or reached).x))
        self._keep_actions(problem, (ending or reached).x)

    def _keep_actions(self, problem: SmoothedProblem, x: np.ndarray) -> None:
        self._working.corrections.update({number: Correction(each) for number, each in problem.actions(x).items()})

    def _solve(self, problem: SmoothedProblem | None) -> Solution:
        """With no outages it is the plain OPF."""
        if problem is None:
            reached = solve_full(Pairs(self._model), self.end, None, self._options, self._monitor)
            self.end, self._solved = reached.end, None
            return reached
        ending = self._ipopt(problem, None, tol=self._options.tol or _TOL, **_LAST_RUN)
        self._keep_actions(problem, ending.x)
        return Solution(self.end, ending.verdict, gap=ending.gap)

    def _ipopt(self, problem: SmoothedProblem, resumed: Ending | None, **settings: Any) -> Ending:
        scale = _SCALE / float(np.sqrt(self._model.typical_price * self._schedule.prices.of_power))
        settings |= {"obj_scaling_factor": scale, "nlp_scaling_method": "none", "mu_strategy": "monotone"}
        x, iterate = (resumed.x, resumed.iterate) if resumed else (problem.start, ())
        options, monitor = self._options, self._monitor
        ending = run_ipopt(problem, x, problem.limits.price, options, monitor, iterate, patient=True, **settings)
        multipliers = problem.intact_multipliers(ending.y, ending.bound_multipliers)
        self.end, self._solved = Start(problem.operating_point(ending.x), multipliers), (problem, ending)
        return ending
