"""`sensitivity`: how an optimum moves with the load at some buses, and how far that holds."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from workbench.casefiles.loads import bus_positions
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.options import Options
from workbench.formulations.full import FullProblem
from workbench.formulations.smoothed import SmoothedProblem
from workbench.formulations.tangent import Change, Tangent
from workbench.model.model import OperatingPoint
from workbench.model.naming import LIMIT_TABLES, limit_buses, limit_table
from workbench.model.pairs import Pairs
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.outages.limits import watched_margin
from workbench.outages.screener import Screener
from workbench.powerflow.intact import VERIFICATION_TOL, solved_point
from workbench.powerflow.tables import by_file_row, table_point
from workbench.results.prices import BINDING_DISTANCE, table_multipliers
from workbench.results.result import Result
from workbench.solving.task import Task
from workbench.support.errors import CaseWarning, OptionError
from workbench.support.timings import Timings

_SOON = 1.0  # MW; a limit that binds or releases within this gets a warning
_NEAR_OUTAGES = 10  # that do not bind, and are watched in case they are about to
_AT_A_KINK = 1e-5  # p.u., from a cost's hinge or a generator's limit after an outage
_STILL = 1e-6  # p.u. for a p.u. of load; what moves less than this only repeats a binding limit


@dataclass(frozen=True, eq=False)
class Moves:
    """Changes for a MW more load, with a column for each bus that was asked for.

    `pg` is in MW, `vm` in p.u. and `lmp` in $/MWh. They hold while the same limits bind. For more and for less load at
    each bus, `limits` names the first one that would bind or release, and after how many MW.
    `tap` is in p.u. and `shift` in degrees, and both are 0 unless the solve has set them. `bus` has the number of each
    row of `vm` and `lmp`.
    """

    pg: pd.DataFrame
    vm: pd.DataFrame
    lmp: pd.DataFrame
    limits: pd.DataFrame
    tap: pd.DataFrame = field(default_factory=pd.DataFrame)
    shift: pd.DataFrame = field(default_factory=pd.DataFrame)
    bus: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))


def _check(result: Result) -> None:
    if not isinstance(result, Result):
        raise OptionError(f"sensitivity takes a result of wb.solve, not {type(result).__name__}.")
    if not result.has_prices:
        raise OptionError(f"The result is {result.status}, which is no optimum, so it has no sensitivities.")
    if result.cost_of_lumping is not None or result.options.get("slack_cost_all_scenarios"):
        raise OptionError(
            "sensitivity needs the true problem's optimum: solve without fixed lumps or slack_cost_all_scenarios."
        )


def _outages_that_matter(task: Task, point: OperatingPoint, result: Result) -> dict[int, Scenario]:
    """By number: those that bind or are violated, and a few that come nearest to a limit of their own."""
    if not task.outages:
        return {}
    model, table = task.model, result.outages.set_index("contingency")
    screener, numbers = Screener(model, task.outages, task.options), np.arange(len(task.outages))
    found = screener.screen(point, numbers, VERIFICATION_TOL, watched_margin(model.rows, 0.02)).found
    intact = model.row_values(model.controls(point), point.state)[found.row]
    pushed = found.excess - model.rows.excess(found.row, intact, np.ones(len(intact))) > BINDING_DISTANCE
    nearest = pd.unique(found.scenario[pushed][np.argsort(-found.excess[pushed])])
    listed = table.loc[[outage.label for outage in task.outages]]
    matters = (listed["binding"] | ~listed["secure"]).to_numpy(copy=True)
    matters[nearest[~matters[nearest]][:_NEAR_OUTAGES]] = True
    return {k + 1: task.outages[k] for k in np.flatnonzero(matters & found.converged).tolist()}


class _Optimum:
    def __init__(self, result: Result) -> None:
        options = Options.of_problem(result.options)
        kept = ContingencyList.of_table(result.outages[~result.outages["dropped"]])
        self._task = task = Task(Network(result.case), kept, options, None)
        if task.needs_the_reduced_space:
            raise OptionError(
                "sensitivity does not cover actions after an outage, prices in blocks or a response by area."
            )
        self.model = model = task.model
        given = table_point(model, result.bus, result.gen, result.branch)
        point = given and solved_point(model, model.controls(given), given.state)
        if point is None:
            raise OptionError(f"The result's tables solve no power flow of {result.case.name}.")
        problem: FullProblem | SmoothedProblem
        if outages := _outages_that_matter(task, point, result):
            weights = np.array([1.0, *(outage.weight for outage in task.outages)])
            # A hard limit gets no price, so no multiplier can reach one and release it.
            prices = PenaltyPrices.priced(model, options.violation_price, weights)
            problem = SmoothedProblem(Pairs(model), outages, point, prices, 0.0, Timings())
            self.intact, x = problem.intact, problem.start_with_excess(BINDING_DISTANCE)
        else:
            self.intact = problem = FullProblem(Pairs(model), Timings())
            x = problem.variables(point)
        self.tangent = tangent = Tangent(problem, x, model.typical_price)

        position, scenario, row = problem.limited_rows(tangent.n_constraints)
        self._scenario, self._row = np.full((2, len(tangent.values)), -1)
        self._scenario[position], self._row[position] = scenario, row
        listed = np.zeros(len(tangent.values), dtype=bool)
        listed[position] = table_multipliers(model, result.multipliers, task.outages).pairs.find(scenario, row) >= 0
        is_kink = np.isfinite(tangent.price) | (self._row < 0)
        distance = np.abs(tangent.distance)
        tangent.factor(np.where(is_kink, distance < _AT_A_KINK, listed & (distance < 10 * BINDING_DISTANCE)))

    def _words(self, position: int) -> str:
        row, scenario, tangent = self._row[position], self._scenario[position], self.tangent
        if row < 0:
            return (
                "a limit after an outage"
                if position >= tangent.n_constraints
                else "a generator's limit after an outage"
            )
        limits = limit_table(self.model, np.array([row]), tangent.is_upper[[position]])
        limit, element, _ = limits.iloc[0]
        at_bus = f" (bus {limit_buses(self.model.network.case, limits)[0]})" * (LIMIT_TABLES.get(limit) == "bus")
        after = f" after outage {self._task.outages[scenario - 1].label}" if scenario else ""
        return (f"{limit} of row {element}{at_bus}" if element else f"the constraint {limit!r}") + after

    def first_event(self, change: Change, column: int, sign: int) -> tuple[float, str, str]:
        """The load in p.u. at which a limit first binds or releases, what it does, and its name."""
        tangent = self.tangent
        side, is_hinge = np.where(tangent.is_upper, 1.0, -1.0), np.isfinite(tangent.price)
        pressure, relief = side * tangent.multipliers, -sign * side * change.multipliers[:, column]
        pressure = np.where(is_hinge & (relief < 0), tangent.price - pressure, pressure)
        approach = sign * side * change.values[:, column] * np.where(is_hinge & (tangent.distance < 0), -1, 1)
        room = np.where(tangent.binding, pressure, np.abs(tangent.distance))
        speed = np.where(tangent.binding, np.where(is_hinge, np.abs(relief), relief), approach)
        moving = (speed > _STILL) & (room >= 0) & (tangent.lower < tangent.upper)
        reach = np.divide(room, speed, out=np.full(len(room), np.inf), where=moving)
        first = int(reach.argmin())
        if np.isinf(reach[first]):
            return np.inf, "", ""
        return float(reach[first]), "releases" if tangent.binding[first] else "binds", self._words(first)


def sensitivity(result: Result, loads: Iterable[int] | int) -> Moves:
    """How the optimum moves for a MW of constant-power load at each of these buses, from one factorization.

    It warns where a limit binds or releases within a MW, since the slopes change there.
    """
    _check(result)
    case = result.case
    positions = bus_positions(
        case, list(loads) if isinstance(loads, Iterable) and not isinstance(loads, str) else [loads]
    )
    buses, optimum = case.bus["bus"].to_numpy()[positions], _Optimum(result)
    network, base = optimum.model.network, case.base_mva
    index = pd.Index(network.bus_rows).get_indexer(positions)
    if (index < 0).any():
        raise OptionError(f"Bus {buses[np.argmax(index < 0)]} of {case.name} is isolated.")
    change = optimum.tangent.along(2 * index)

    def table(values: np.ndarray, rows: np.ndarray, like: pd.DataFrame, offline: float) -> pd.DataFrame:
        return pd.DataFrame(by_file_row(values, rows, like, offline), columns=pd.Index(buses, name="load at bus"))

    events = []
    for column, bus in enumerate(buses.tolist()):
        for sign in (1, -1):
            reach, event, limit = optimum.first_event(change, column, sign)
            events.append((bus, sign * reach * base, event, limit))
    limits = pd.DataFrame(events, columns=["bus", "mw", "event", "limit"])
    if soon := [
        f"at {mw:+.2g} MW on bus {bus}, {limit} {event}" for bus, mw, event, limit in events if abs(mw) < _SOON
    ]:
        more = f"; and {len(soon) - 3} more in `limits`" * (len(soon) > 3)
        warnings.warn(f"These slopes change soon: {'; '.join(soon[:3])}{more}.", CaseWarning, stacklevel=2)
    settings, moved = network.grid.settings, change.x[optimum.intact.settings[0]] / base
    rows, is_shift = network.branch_rows[settings.branch], settings.is_shift
    return Moves(
        pg=table(change.x[optimum.intact.dispatch[0, : network.n_gen]], network.gen_rows, case.gen, 0.0),
        vm=table(change.x[optimum.intact.state[0, 1::2]] / base, network.bus_rows, case.bus, np.nan),
        lmp=table(change.prices[::2] / base**2, network.bus_rows, case.bus, np.nan),
        limits=limits,
        tap=table(moved[~is_shift], rows[~is_shift], case.branch, 0.0),
        shift=table(np.degrees(moved[is_shift]), rows[is_shift], case.branch, 0.0),
        bus=case.bus["bus"].to_numpy(),
    )
