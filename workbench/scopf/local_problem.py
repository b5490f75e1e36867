"""One solve of the proximal master's problem: the intact grid, with a local model in place of the outages."""

from typing import NamedTuple

import numpy as np

from workbench.engines.engine import Engine
from workbench.engines.solution import Solution, Start
from workbench.formulations.linearized import LinearizedProblem, LocalModel
from workbench.formulations.reduced import ReducedProblem
from workbench.model.model import OperatingPoint
from workbench.scopf.lumps import AdaptiveLumps
from workbench.scopf.master import Context, Ended
from workbench.scopf.merit import Merit
from workbench.scopf.model_parts import ModelParts

INEXACT = 0.03  # of the expected gain: the error that a round allows its master and its subproblems
_ENOUGH = 80  # iterations; a model that needs more is so far from the centre that it is wrong anyway


class Proposal(NamedTuple):
    end: Start
    values: np.ndarray  # of the intact grid's rows
    promised: float  # the fall of the merit, by the model
    of_curvature: float  # the part of the outages' curvature in its change
    cuts: np.ndarray  # their values there, before any violation is taken up
    multipliers: np.ndarray

    @property
    def point(self) -> OperatingPoint:
        return self.end.point


class LocalProblem:
    def __init__(self, context: Context, merit: Merit) -> None:
        self._context, self._merit, self._monitor = context, merit, context.monitor
        self._engine = Engine(context.route, context.options, context.monitor)
        self._lumps = AdaptiveLumps(merit.pairs, context.options)
        self.intact = ReducedProblem(merit.pairs, self._engine.flows, self._monitor.timings)

    def minimize(
        self, local: LocalModel, parts: ModelParts, proximal: np.ndarray, start: Start, duality_gap: float
    ) -> Proposal:
        """`proximal` is the weight by row."""
        model, merit = self._context.intact, self._merit
        start = start._replace(multipliers=start.multipliers._replace(of_model=parts.guess))
        while True:
            reached = self._solve(local, parts, proximal, start, duality_gap)
            values = model.row_values(model.controls(reached.point), reached.point.state)
            if not self._lumps.unlump(merit.pairs, values):
                break
        found, controls = reached.end.multipliers, self.intact.x_of(reached.point)
        before = merit.cost(local.centre) + local.penalty(local.centre, local.controls, local.extras.centre)
        before += merit.intact_penalty(local.centre) - parts.of_clearance
        after = merit.cost(values) + local.penalty(values, controls, found.extras)
        after += merit.intact_penalty(values) * bool(reached.intact_violation)
        promised = max(before - after, min(before - after + parts.of_clearance, 0.0))  # if there is no room for it
        cuts = local.cut_values(values, controls, found.extras * ~parts.is_violation)
        of_cuts = np.maximum(found.of_model[len(local.hinges.row) :], 0.0)
        return Proposal(reached.end, values, promised, local.quadratic(controls), cuts, of_cuts)

    def _solve(
        self, local: LocalModel, parts: ModelParts, proximal: np.ndarray, start: Start, duality_gap: float
    ) -> Solution:
        pairs, penalties, monitor = self._merit.pairs, self._merit.schedule.penalties, self._monitor
        lumping = self._context.options.lumps, self._lumps.lumped
        problem = LinearizedProblem(pairs, self._engine.flows, monitor.timings, local, proximal, *lumping)
        monitor.note_size(pairs, int(problem.lumped.sum()), len(problem.lumps.scenario) if problem.lumps else 0)
        monitor.note_cuts(len(parts.centre.numbers), len(local.cuts.price))
        barrier = duality_gap / (2 * len(problem.limits.lower) + 2 * len(problem.lower) + 1)
        start = start._replace(barrier=barrier / INEXACT)
        reached = self._engine.solve_reduced(problem, start, penalties, barrier / penalties.unit, _ENOUGH)
        if reached.status.stopped and not monitor.ran_out(reached.status):
            raise Ended(reached.verdict)
        return reached
