"""Which result to return, when more than one attempt is worth making."""

from dataclasses import replace

from workbench.engines.engine import NATIVE, Route
from workbench.engines.ipopt.driver import ipopt_is_installed
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import Status
from workbench.results.result import Result
from workbench.results.verification import Outcome, verified_result
from workbench.solving.attempt import attempt, plain_opf
from workbench.solving.multistart import deserves_multistart, through_free_branches
from workbench.solving.routes import choose_routes
from workbench.solving.task import Task

_SAME_COST = 1e-6  # relative; ten times the engines' tolerance


def verified_attempt(task: Task, route: Route, options: Options, monitor: Monitor) -> Result:
    return verified_result(attempt(task, route, options, monitor), task.contingencies, monitor)


def best_result(task: Task, routes: list[Route], monitor: Monitor) -> Result:
    """Where the first route finds no feasible point, the second one gets its turn."""
    result = verified_attempt(task, routes[0], task.options, monitor)
    no_answer = monitor.ran_out(result.status) or result.status in (Status.FAILED, Status.INFEASIBLE)
    if no_answer and len(routes) > 1 and ipopt_is_installed():
        result = _better(result, verified_attempt(task, routes[1], task.options, monitor))
    if deserves_multistart(task, result):
        result = _after_multistart(task, result, monitor)
    lumps = task.options.lumps
    if lumps and not lumps.adaptive and not result.status.stopped:
        result = _compared_with_unlumped(task, result, monitor)
    return result


def _after_multistart(task: Task, result: Result, monitor: Monitor) -> Result:
    """The trajectory goes on to the other optimum only if that one is cheaper."""
    other = through_free_branches(task, monitor)
    saving = result.objective - other.cost
    if not other.status.converged or other.violation.any() or saving <= _SAME_COST * abs(result.objective):
        return result
    reached = plain_opf(task.model, other.end, NATIVE, task.options, monitor)
    second = verified_result(Outcome(NATIVE, task.model, reached, task.solvable), task.contingencies, monitor)
    if not second.converged:
        return result
    return replace(second, message=f"{second.message} A first path had ended at one that is {saving:,.2f} $/h dearer.")


def _compared_with_unlumped(task: Task, result: Result, monitor: Monitor) -> Result:
    """Fixed lumps are stricter than the limits. Solve without them, and say what they did."""
    plain = Options(n_jobs=task.options.n_jobs, drop_insecure=task.options.drop_insecure)
    with monitor.off_the_record():
        exact = verified_attempt(task, choose_routes(task.model, len(task.outages), plain)[0], plain, monitor)
    remedy = "lumping='adaptive' keeps the true optimum."
    if not exact.converged:
        return replace(result, message=f"{result.message} Without lumping the run ends as {exact.status}.")
    if not result.converged:
        blame = "Lumping is the cause: without" if result.status != Status.FAILED else "Without"
        note = f"{blame} lumping the problem is feasible, at {exact.objective:,.2f} $/h. {remedy}"
        return replace(result, message=f"{result.message} {note}")
    extra = result.objective - exact.objective
    if extra > _SAME_COST * abs(exact.objective):
        note = f"With lumping this is {extra:,.2f} $/h ({extra / abs(exact.objective):.3%}) dearer than without."
        result = replace(result, message=f"{result.message} {note} {remedy}")
    return replace(result, cost_of_lumping=extra)


def _better(first: Result, second: Result) -> Result:
    """The second attempt's result, unless it only failed or confirmed the first one's diagnosis."""
    if second.converged or second.status == Status.INSECURE or first.status != Status.INFEASIBLE:
        return replace(second, message=f"{second.message} The {first.method} method had ended as {first.status}.")
    note = f"The {second.method} method ended as {second.status}."
    message = f"{first.message} {note}"
    return replace(first, message=message, history=second.history, rounds=second.rounds, iterations=second.iterations)
