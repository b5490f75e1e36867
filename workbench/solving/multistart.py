"""Multistart: a second start, for problems that are likely to have several optima.

Where power has a negative price, the dispatch gains by wasting it. Losses are convex, so that gain is concave, and
local optima are common. A start from the optimum without the branch limits, which cause such prices, often
ends at another.
"""

from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.engine import NATIVE
from workbench.engines.monitor import Monitor
from workbench.engines.native.barrier import FIRST_BARRIER
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start
from workbench.model.model import Model
from workbench.network.network import Network
from workbench.results.result import Result
from workbench.solving.attempt import plain_opf
from workbench.solving.starts import first_start
from workbench.solving.task import Task

_WIDESPREAD = 0.1  # of the buses; one congested line gives a few of them negative prices in many ordinary cases


def deserves_multistart(task: Task, result: Result) -> bool:
    """Only where the user has left the path to us."""
    free = {name: getattr(task.options, name) for name in ("n_jobs", "fixed_reference_voltage")}
    chosen = Options(**free, transformers=bool(task.options.transformers))
    left_to_us = task.options == chosen and task.warm_start is None and not len(task.contingencies)
    return left_to_us and (result.bus["lmp"] < 0).mean() >= _WIDESPREAD


def through_free_branches(task: Task, monitor: Monitor) -> Solution:
    case, options = task.network.case, task.options
    unlimited = case.replace(branch=case.branch.assign(rate_a=0.0, angmin=-360.0, angmax=360.0))
    free = Task(Network(unlimited), ContingencyList(), options, None)

    def solved(model: Model, start: Start) -> Solution:
        return plain_opf(model, start, NATIVE, options, monitor).solution

    with monitor.off_the_record():
        end = solved(free.model, first_start(free, free.model, NATIVE, monitor)).end
        return solved(task.model, end._replace(barrier=FIRST_BARRIER * task.model.typical_price))
