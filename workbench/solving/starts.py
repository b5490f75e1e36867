"""Where an attempt starts: from an earlier result, from the OPF's optimum, or from the file."""

from workbench.engines.engine import FULL, NATIVE, Route
from workbench.engines.guess import first_guess, perturbed
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import physical_point, solved_start
from workbench.engines.solution import Solution, Start
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs
from workbench.powerflow.tables import table_point
from workbench.results.prices import table_multipliers
from workbench.results.result import Result
from workbench.solving.task import Task

_WARM_BARRIER = 1e-5  # of the typical price; two iterations from the end of a central path
_HAIR = 1e-10  # of a control's range: strictly inside its bounds, but not visibly moved


def _just_inside(model: Model, point: OperatingPoint) -> OperatingPoint:
    return model.with_controls(point, model.inside(model.controls(point), _HAIR))


def first_start(task: Task, model: Model, route: Route, monitor: Monitor) -> Start:
    earlier, options = task.warm_start, task.options
    guess = None if earlier is None else table_point(model, earlier.bus, earlier.gen)
    if guess is None:
        guess = first_guess(model, options)
    elif options.perturbation:  # the multipliers no longer fit, so this is a cold start near the earlier point
        guess = perturbed(model, guess, options)
    elif point := physical_point(model, guess := _just_inside(model, guess)):
        guess = point
        if isinstance(earlier, Result) and earlier.has_prices:
            multipliers = table_multipliers(model, earlier.multipliers, task.outages)
            return Start(point, multipliers, (options.barrier_init or _WARM_BARRIER) * model.typical_price)
    return Start(guess) if route == FULL else solved_start(model, guess, monitor)


def feasible_start(task: Task, model: Model, monitor: Monitor) -> Start | None:
    """The warm start, if it meets the intact grid's limits."""
    start = first_start(task, model, NATIVE, monitor)
    point = physical_point(model, start.point)
    if point is None:
        return None
    violation = Pairs(model).limits.violation(model.row_values(model.controls(point), point.state))
    return start._replace(point=point) if violation.max() <= task.options.feasibility_tol else None


def start_from_opf(model: Model, opf: Solution) -> Start:
    """The OPF's optimum as a point of the model with outages, which may have another slack."""
    state = model.network.turned(opf.point.state, model.network.slack_buses)
    point = _just_inside(model, opf.point._replace(state=state))
    return Start(point, opf.end.multipliers, _WARM_BARRIER * model.typical_price)
