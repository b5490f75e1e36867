"""One attempt at a task, on one route."""

from dataclasses import replace

import numpy as np

from workbench.engines.engine import FULL, NATIVE, Route
from workbench.engines.guess import first_guess
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import solve_relaxed
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start, Status
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.model.scenario import Scenario
from workbench.results.verification import Outcome
from workbench.security.descent.minimizer import Setting
from workbench.security.descent.search import Search
from workbench.security.remedies.screen import Remedies
from workbench.security.rounds import Rounds
from workbench.solving.routes import choose_routes
from workbench.solving.starts import feasible_start, first_start, start_from_opf
from workbench.solving.task import Task

_CLEAR_VIOLATION = 1e-3  # p.u.; after a breakdown, less than this is no ground for a verdict


def attempt(task: Task, route: Route, options: Options, monitor: Monitor) -> Outcome:
    model = task.model
    try:
        if len(task.contingencies):
            return (_search if task.goes_beyond_the_paper else _secure)(task, route, options, monitor)
        return Outcome(route, Pairs(model), _opf(task, route, options, monitor), task.solvable)
    except KeyboardInterrupt:
        stopped = Solution(Start(first_guess(model, options)), monitor.interrupt())
        return Outcome(route, Pairs(model), stopped, task.solvable)


def _broke_down(reached: Solution, monitor: Monitor) -> bool:
    return reached.status == Status.FAILED or monitor.ran_out(reached.status)


def _opf(task: Task, route: Route, options: Options, monitor: Monitor) -> Solution:
    model = task.opf_model
    reached = Rounds(model, [], route, options, monitor).solve(first_start(task, model, route, monitor))
    if not _broke_down(reached, monitor):
        return reached
    return _proof_of_shortfall(model, monitor) or reached


def _proof_of_shortfall(model: Model, monitor: Monitor) -> Solution | None:
    """The point of least violation, if the grid cannot serve its load even at no cost and with no power flow solved."""
    least = solve_relaxed(Pairs(model, with_costs=False), Start(first_guess(model, Options())), monitor)
    return least if least.status.converged and np.sum(least.violation) > _CLEAR_VIOLATION else None


def _secure(task: Task, route: Route, options: Options, monitor: Monitor) -> Outcome:
    """A working set grows from the OPF's optimum. Otherwise the OPF only serves to price security, afterwards."""
    model, opf = task.model, None
    if options.uses_working_set and task.warm_start is None:
        opf = _opf(task, route, options, monitor)
        start = start_from_opf(model, opf)
        if not opf.status.converged or opf.intact_violation:
            return Outcome(route, Pairs(model), replace(opf, end=start), task.solvable)
    else:
        start = first_start(task, model, route, monitor)

    rounds = Rounds(model, task.outages, route, options, monitor)
    reached = rounds.solve(start)
    if not options.uses_working_set and _broke_down(reached, monitor):
        # Most likely an outage has no power flow, which only the working set can tell and get around.
        return _secure(task, route, replace(options, working_set=True), monitor)
    if route == NATIVE and _broke_down(reached, monitor) and not task.paper_only_option:
        # Newton's steps jam at the edge of an outage's collapse, which the search knows how to keep away from.
        return _search(task, route, options, monitor)
    opf_cost = _opf_cost(task, opf, monitor) if reached.status.converged else None
    kept = rounds.working_set
    return Outcome(route, kept.pairs(), reached, task.solvable, kept.dropped, opf_cost, kept.diverged)


def _search(task: Task, route: Route, options: Options, monitor: Monitor) -> Outcome:
    """For all that goes beyond the paper's model. An earlier result is a start only if it meets the intact limits."""
    model, master, opf = task.model, task.model if route == FULL else task.master_model, None
    start = None if task.warm_start is None else feasible_start(task, master, monitor)
    if start is None:
        opf = _opf(task, route, options, monitor)
        if not opf.status.converged or opf.intact_violation:
            return Outcome(route, Pairs(model), replace(opf, end=start_from_opf(model, opf)), task.solvable)
        start = start_from_opf(master, opf)
    remedies = Remedies(model, options, lambda: bool(monitor.deadline())) if task.options.needs_remedies else None
    found = Search(Setting(model, master, [Scenario(), *task.outages], options, monitor, remedies), route).solve(start)
    reached = replace(found.solution, end=start_from_opf(model, found.solution))
    opf_cost = _opf_cost(task, opf, monitor) if reached.status.converged else None
    return Outcome(
        route, Pairs(model), reached, task.solvable, found.dropped, opf_cost, searched=found, remedies=remedies
    )


def _opf_cost(task: Task, opf: Solution | None, monitor: Monitor) -> float | None:
    if opf is None:
        with monitor.off_the_record():
            opf = _opf(task, choose_routes(task.opf_model, 0, Options())[0], Options(), monitor)
    return opf.cost if opf.status.converged and not opf.intact_violation else None
