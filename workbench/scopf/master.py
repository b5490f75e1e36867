"""What the driver needs of a *master*: a method that minimizes cost plus penalty over a working set."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from workbench.engines.engine import Route
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import Start, Verdict
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs
from workbench.outages.screen import Screen
from workbench.outages.screener import Screener
from workbench.powerflow.intact import solved_point
from workbench.scopf.schedule import Schedule
from workbench.scopf.working_set import WorkingSet


class Ended(Exception):
    """A limit, the user or a failure has ended the run."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Context(NamedTuple):
    """The outages are those of `model`. `intact` has the same rows, and whichever controls suit the optimizer."""

    model: Model
    intact: Model
    screener: Screener
    route: Route
    options: Options
    monitor: Monitor
    with_costs: bool = True

    def without_costs(self, route: Route, **options: Any) -> "Context":
        """For a solve off the record, with these options and otherwise the defaults."""
        plain = Options(n_jobs=self.options.n_jobs, feasibility_tol=self.options.feasibility_tol, **options)
        return self._replace(options=plain, route=route, with_costs=False)

    def solved(self, point: OperatingPoint) -> OperatingPoint | None:
        """The power flow of `model` at a master's point, which may have the slack of `intact`."""
        model, network = self.model, self.model.network
        return solved_point(model, model.controls(point), network.turned(point.state, network.slack_buses))


class Step(NamedTuple):
    """Where a round leaves a master. All is in $/h."""

    cost: float
    penalties: np.ndarray  # by scenario number; the first is that of the intact grid's limits
    gap: float  # what further rounds on this working set could gain
    verdict: Verdict | None  # once there is no need for them
    taken: bool = True
    screen: Screen | None = None  # the working set there, if the master has solved it by the exact rules
    of_redispatch: np.ndarray | float = 0.0  # the part of the penalties that is no violation

    @property
    def violations(self) -> np.ndarray:
        return self.penalties - self.of_redispatch

    @property
    def merit(self) -> float:
        return abs(self.cost) + float(self.penalties.sum())


class LimitPull(NamedTuple):
    """The part of a `Pull` that one sort of cuts adds."""

    by_load: np.ndarray
    scenario: np.ndarray
    side: np.ndarray
    multiplier: np.ndarray
    near_collapse: np.ndarray


class Pull(NamedTuple):
    """The outages' part of the Lagrangian at an optimum."""

    by_rows: np.ndarray  # its derivatives by the intact grid's rows
    by_load: np.ndarray  # and by each bus's load (P, Q), with those rows fixed
    scenario: np.ndarray  # the rest is by side of a limit
    side: np.ndarray
    multiplier: np.ndarray  # in $/h for a p.u. of excess
    near_collapse: np.ndarray  # the outages that hold the dispatch back by the need to have a power flow


class Master(Protocol):
    """It follows changes to its working set and to its schedule of prices."""

    name: str
    takes_single_limits: bool  # if not, it sees every limit of the outages in the working set
    restores: bool  # whether it can go on with outages that have no power flow, and lead them to one
    end: Start  # the best dispatch so far, with the intact grid's multipliers

    def __init__(self, context: Context, working: WorkingSet, schedule: Schedule, start: Start) -> None: ...

    def step(self) -> Step: ...

    def lagrangian(self) -> Pairs | Pull:
        """What the multipliers of `end` belong to, or what they leave out."""
