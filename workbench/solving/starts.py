"""Where an attempt starts: from an earlier result, from the OPF's optimum, or from the file."""

from workbench.engines.engine import FULL, Route
from workbench.engines.guess import first_guess, perturbed
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import physical_point, solved_start
from workbench.engines.solution import Solution, Start
from workbench.model.model import Model, OperatingPoint
from workbench.outages.correction import Correction, reported_corrections
from workbench.powerflow.tables import table_point
from workbench.results.prices import table_multipliers
from workbench.results.result import Result
from workbench.solving.task import Task

_WARM_BARRIER = 1e-5  # of the typical price; two iterations from the end of a central path
_HAIR = 1e-10  # of a control's range: strictly inside its bounds, but not visibly moved


def _just_inside(model: Model, point: OperatingPoint) -> OperatingPoint:
    return model.with_controls(point, model.inside(model.controls(point), _HAIR))


def _earlier_point(task: Task, model: Model) -> OperatingPoint | None:
    earlier, options = task.warm_start, task.options
    point = None if earlier is None else table_point(model, earlier.bus, earlier.gen, getattr(earlier, "branch", None))
    return point and (perturbed(model, point, options) if options.perturbation else _just_inside(model, point))


def resumed_start(task: Task, model: Model) -> Start | None:
    """The warm start, if it has a power flow in this problem. It may violate limits."""
    earlier, options, guess = task.warm_start, task.options, _earlier_point(task, model)
    point = guess and physical_point(model, guess)
    if point is None:
        return None
    if options.perturbation or not (isinstance(earlier, Result) and earlier.has_prices):  # no multipliers fit
        return Start(point)
    multipliers = table_multipliers(model, earlier.multipliers, task.outages)
    return Start(point, multipliers, (options.barrier_init or _WARM_BARRIER) * model.typical_price)


def first_start(task: Task, model: Model, route: Route, monitor: Monitor) -> Start:
    resumed = resumed_start(task, model)
    if resumed and resumed.barrier:
        return resumed
    guess = resumed.point if resumed else _earlier_point(task, model) or first_guess(model, task.options)
    return Start(guess) if route == FULL else solved_start(model, guess, monitor)


def earlier_actions(task: Task) -> dict[str, Correction]:
    """By label. Those that this problem does not allow are left out when they are taken."""
    earlier = task.warm_start
    return reported_corrections(task.network, earlier.actions) if isinstance(earlier, Result) else {}


def start_from_opf(model: Model, opf: Solution) -> Start:
    """The OPF's optimum as a point of the model with outages, which may have another slack."""
    state = model.network.turned(opf.point.state, model.network.slack_buses)
    point = _just_inside(model, opf.point._replace(state=state))
    return Start(point, opf.end.multipliers, _WARM_BARRIER * model.typical_price)
