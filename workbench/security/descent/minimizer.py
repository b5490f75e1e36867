"""What the search needs of a method that minimizes cost plus penalties over some of the outages."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import Start, Verdict
from workbench.model.model import Model, OperatingPoint
from workbench.model.scenario import Scenario
from workbench.model.tariff import Tariff
from workbench.powerflow.intact import solved_point
from workbench.security.remedies.screen import Remedies


class Ended(Exception):
    """A limit, the user or a failure has ended the search."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict


class Setting(NamedTuple):
    """The outages are those of `model`. `master` has the same rows, and whichever controls suit the optimizer."""

    model: Model
    master: Model
    scenarios: Sequence[Scenario]  # by number; 0 is the intact grid
    options: Options
    monitor: Monitor
    remedies: Remedies | None = None

    def solved(self, point: OperatingPoint) -> OperatingPoint | None:
        """The power flow of `model` at a minimizer's point, which may have the slack of `master`."""
        model, network = self.model, self.model.network
        return solved_point(model, model.controls(point), network.turned(point.state, network.slack_buses))


class Pull(NamedTuple):
    """The outages' part of the Lagrangian at an optimum."""

    by_rows: np.ndarray  # its derivatives by the intact grid's rows
    by_load: np.ndarray  # and by each bus's load (P, Q), with those rows fixed
    scenario: np.ndarray  # the rest is by side of a limit
    row: np.ndarray
    upper: np.ndarray
    multiplier: np.ndarray  # in $/h for a p.u. of excess
    near_collapse: np.ndarray  # the outages that hold the dispatch back by the need to have a power flow


class Minimizer(Protocol):
    end: Start  # the best dispatch so far, with the intact grid's multipliers
    given_up: set[int]  # outages for which it found no power flow

    def run(self, numbers: np.ndarray, tariff: Tariff, rough: bool) -> Verdict:
        """Go on from `end`, with these outages. A `rough` run only comes near enough to show which others matter."""

    def pull(self) -> Pull: ...
