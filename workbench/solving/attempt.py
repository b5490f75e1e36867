"""One attempt at a task, on one route."""

from dataclasses import replace

import numpy as np

from workbench.engines.engine import FULL, NATIVE, Route
from workbench.engines.guess import first_guess
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import solve_relaxed
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.network.scenario import Scenario
from workbench.outages.screener import Screener
from workbench.results.verification import Outcome
from workbench.scopf.driver import Driver, Found
from workbench.scopf.master import Context, Master
from workbench.scopf.newton import NewtonMaster
from workbench.scopf.proximal import ProximalMaster
from workbench.scopf.smoothing import SmoothingMaster
from workbench.solving.routes import choose_routes
from workbench.solving.starts import earlier_actions, first_start, resumed_start, start_from_opf
from workbench.solving.task import Task

_CLEAR_VIOLATION = 1e-3  # p.u.; after a breakdown, less than this is no ground for a verdict


def attempt(task: Task, route: Route, options: Options, monitor: Monitor) -> Outcome:
    try:
        if len(task.contingencies):
            return _secure(task, route, options, monitor)
        return Outcome(route, task.model, _opf(task, route, options, monitor), task.solvable)
    except KeyboardInterrupt:
        stopped = Solution(Start(first_guess(task.model, options)), monitor.interrupt())
        return Outcome(route, task.model, Found(stopped), task.solvable)


def plain_opf(model: Model, start: Start, route: Route, options: Options, monitor: Monitor) -> Found:
    context = Context(model, model, Screener(model, [Scenario()], options), route, options, monitor)
    return Driver(context, NewtonMaster).solve(start)


def _opf(task: Task, route: Route, options: Options, monitor: Monitor) -> Found:
    model = task.opf_model
    found = plain_opf(model, first_start(task, model, route, monitor), route, options, monitor)
    if not monitor.broke_down(found.solution.status):
        return found
    # The grid may be unable to serve its load even at no cost, and with no power flow solved.
    least = solve_relaxed(Pairs(model, with_costs=False), Start(first_guess(model, Options())), monitor)
    return Found(least) if least.status.converged and np.sum(least.violation) > _CLEAR_VIOLATION else found


def _secure(task: Task, route: Route, options: Options, monitor: Monitor) -> Outcome:
    """After a breakdown, try what is left. The result then says so."""
    kind: type[Master] = NewtonMaster
    if task.goes_beyond_the_paper:
        kind = SmoothingMaster if route == FULL else ProximalMaster
    outcome, notes = _drive(task, kind, route, options, monitor), []

    def newton_broke_down() -> bool:
        return kind is NewtonMaster and monitor.broke_down(outcome.found.solution.status) and bool(outcome.found.master)

    if newton_broke_down() and not options.uses_working_set:
        # Most likely an outage has no power flow, which only a screen can tell.
        notes.append("The run with all limits at once broke down, so a working set was used.")
        options = replace(options, working_set=True)
        outcome = _drive(task, kind, route, options, monitor)
    if newton_broke_down() and route == NATIVE and not task.paper_only_option:
        # Newton's steps jam at the edge of an outage's collapse, which guards keep away from.
        notes.append("Newton's master broke down, so the proximal master took over.")
        outcome = _drive(task, ProximalMaster, route, options, monitor)
    return replace(outcome, found=outcome.found._replace(note=" ".join(notes)))


def _drive(task: Task, kind: type[Master], route: Route, options: Options, monitor: Monitor) -> Outcome:
    """From the warm start, or else from the OPF's optimum. The paper's complete problem needs neither."""
    model, intact = task.model, task.master_model if kind is ProximalMaster else task.model
    start = resumed_start(task, intact)
    opf = _reference_opf(task, monitor) if start and _violates(intact, start, options) else None
    if opf and opf.intact_violation:  # outages would only slow the way to that verdict
        start = None
    if start is None and kind is NewtonMaster and not options.uses_working_set:
        start = first_start(task, model, route, monitor)
    elif start is None:
        opf = _opf(task, route, options, monitor).solution
        if not opf.status.converged or opf.intact_violation:
            return Outcome(route, model, Found(replace(opf, end=start_from_opf(model, opf))), task.solvable)
        start = start_from_opf(intact, opf)
    screener = Screener(model, [Scenario(), *task.outages], options, lambda: bool(monitor.deadline()))
    found = Driver(Context(model, intact, screener, route, options, monitor), kind, earlier_actions(task)).solve(start)
    found = found._replace(solution=replace(found.solution, end=start_from_opf(model, found.solution)))
    opf_cost = _opf_cost(task, opf, monitor) if found.solution.status.converged else None
    return Outcome(route, model, found, task.solvable, opf_cost)


def _violates(model: Model, start: Start, options: Options) -> bool:
    values = model.row_values(model.controls(start.point), start.point.state)
    return bool(Pairs(model).limits.violation(values).max() > options.feasibility_tol)


def _reference_opf(task: Task, monitor: Monitor) -> Solution:
    with monitor.off_the_record():
        return _opf(task, choose_routes(task.opf_model, 0, Options())[0], Options(), monitor).solution


def _opf_cost(task: Task, opf: Solution | None, monitor: Monitor) -> float | None:
    opf = opf or _reference_opf(task, monitor)
    return opf.cost if opf.status.converged and not opf.intact_violation else None
