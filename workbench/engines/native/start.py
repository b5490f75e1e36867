"""A start for the reduced method: controls at which the power flow converges."""

from dataclasses import replace

import numpy as np

from workbench.engines.guess import neutral_guess, rebalanced
from workbench.engines.monitor import Monitor
from workbench.engines.native.barrier import FIRST_BARRIER
from workbench.engines.native.interior_point import InteriorPoint
from workbench.engines.native.steps.relaxed import RelaxedSteps
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start
from workbench.formulations.relaxed import RelaxedProblem
from workbench.model.limits import Penalties
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs
from workbench.powerflow.intact import solved_point
from workbench.powerflow.roots import flaw

_REBALANCING_PASSES = 3  # each corrects the change in losses that the last one made
_NEARLY_BALANCED = 1e-2  # p.u. a bus; Newton's method converges from there


def solve_relaxed(pairs: Pairs, start: Start, monitor: Monitor, level: float | None = None) -> Solution:
    """Run the interior-point method on the relaxed problem, whose points need solve no power flow."""
    problem, penalties = RelaxedProblem(pairs, monitor.timings), Penalties(pairs.model.typical_price)
    options = Options() if level is None else Options(feasibility_tol=_NEARLY_BALANCED)
    with monitor.off_the_record():
        reached = InteriorPoint(options, monitor, RelaxedSteps(problem).build, level).solve(problem, start, penalties)
    balances = problem.evaluate(problem.x_of(reached.point), reached.point.state).constraints[-problem.n_balances :]
    return replace(reached, unserved=balances.reshape(-1, 2))


def physical_point(model: Model, guess: OperatingPoint) -> OperatingPoint | None:
    """The power flow at the controls of `guess`, unless it diverges or ends on a root that is not physical."""
    point = solved_point(model, model.controls(guess), guess.state)
    return None if point is None or flaw(model.network.at(point.settings), model.held, point.state) else point


def _with_slack_in_range(model: Model, point: OperatingPoint) -> OperatingPoint:
    """Spread what the slacks supply beyond their limits over all units."""
    network, dispatch = model.network, model.dispatch
    slack = network.slack_gens
    for _ in range(_REBALANCING_PASSES):
        pg = point.dispatch[: network.n_gen]
        if ((dispatch.lower[slack] <= pg[slack]) & (pg[slack] <= dispatch.upper[slack])).all():
            break
        generation = np.bincount(network.island[network.gen_bus], pg)
        moved = solved_point(model, rebalanced(model, model.controls(point), generation), point.state)
        if moved is None:
            break
        point = moved
    return point


def solved_start(model: Model, guess: OperatingPoint, monitor: Monitor) -> Start:
    """From `guess` or else from a neutral one. If neither has a power flow, the relaxed problem leads to one."""
    point = physical_point(model, guess) or physical_point(model, neutral_guess(model, monitor.options))
    if point is not None:
        return Start(_with_slack_in_range(model, point))
    centre = solve_relaxed(Pairs(model), Start(guess), monitor, FIRST_BARRIER).end
    point = solved_point(model, model.controls(centre.point), centre.point.state)
    return Start(guess) if point is None else centre._replace(point=point)
