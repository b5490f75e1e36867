"""The power flow of a case as its file specifies it."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from workbench.casefiles import Case, CaseSource, load_case
from workbench.casefiles.extras import column
from workbench.casefiles.pandapower.writing import solved_net
from workbench.contingencies.lists import INTACT
from workbench.model.dispatch import share_reactive
from workbench.model.goal import Goal
from workbench.model.model import Model
from workbench.model.response import Response, ResponseSource, chosen_response
from workbench.model.violations import intact_excesses, no_state, state_violations
from workbench.network.dc_lines import following_slacks, warn_of_unmatched_ends
from workbench.network.equations import intact_outputs
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.powerflow.decoupled import fast_decoupled
from workbench.powerflow.newton import ITERATION_LIMITS, Convergence, solve_intact
from workbench.powerflow.outage import RespondingFlow
from workbench.powerflow.regime import Regime
from workbench.powerflow.roots import physical_root
from workbench.powerflow.stored import cause_of_divergence, departure, lack_of_solution, wanted_root
from workbench.powerflow.tables import operating_tables, solved_case, table_point, table_state
from workbench.support.checks import check_choice, check_count, check_positive
from workbench.support.display import summary_html
from workbench.support.errors import CaseWarning, OptionError
from workbench.support.table import number_tables


@runtime_checkable
class Solved(Protocol):
    """A power flow or a result."""

    @property
    def case(self) -> Case: ...

    @property
    def bus(self) -> pd.DataFrame: ...

    @property
    def gen(self) -> pd.DataFrame: ...


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A power flow. If it did not converge, its losses and the values in its tables are NaN.

    `x1` = (va at PV buses, va at PQ buses, vm at PQ buses) and `x2` = (P and Q at reference buses, Q at PV buses)
    are the paper's state vectors, in per unit and radians, with the buses of each group in file order.
    """

    converged: bool
    iterations: int
    mismatch: float
    losses: float
    case: Case = field(repr=False)
    bus: pd.DataFrame = field(repr=False)
    gen: pd.DataFrame = field(repr=False)
    branch: pd.DataFrame = field(repr=False)
    x1: np.ndarray = field(repr=False)
    x2: np.ndarray = field(repr=False)
    message: str = ""  # why it did not converge, or ended far from the solution that the case stores
    _regime: Regime | None = field(default=None, repr=False)  # None if the case's bus types say it all
    _after_outage: pd.DataFrame | None = field(default=None, repr=False)  # the violations, if it is such a state

    def __post_init__(self) -> None:
        number_tables(self)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """The limits that this state exceeds, as in a result. After an outage, those are the limits that then apply."""
        if self._after_outage is not None:
            return self._after_outage
        self.case.validate(limits=True)
        network = Network(self.case)
        model = Model(network, network.regulated_in_file, goal=Goal.of(self.case, {}))
        if (point := table_point(model, self.bus, self.gen)) is None:
            return no_state(self.case, INTACT, "diverged", "the power flow diverges")
        values = model.row_values(model.controls(point), point.state)
        return state_violations(model, INTACT, *intact_excesses(model, values))

    def summary(self) -> dict[str, object]:
        scalars = {name: getattr(self, name) for name in ("converged", "iterations", "mismatch", "losses")}
        extremes = {"min_vm": self.bus["vm"].min(), "max_vm": self.bus["vm"].max()}
        return {"case": self.case.name, **scalars, **extremes, "message": self.message or None}

    def to_case(self) -> Case:
        """The case with this solution in its tables, ready for `Case.save`."""
        if not self.converged:
            raise OptionError(f"The power flow of {self.case.name} did not converge, so there is no solved case.")
        return solved_case(self.case, self.bus, self.gen)

    def to_pandapower(self, net: Any) -> Any:
        """A copy of the net or .json file that the case was read from, with this state and its set-points."""
        return solved_net(self.to_case(), net)

    def _repr_html_(self) -> str:
        return summary_html("Power flow" if self.converged else "Power flow: not converged", self.summary())


def check_same_grid(case: Case, start: Solved) -> None:
    bus, gen = getattr(start, "bus", None), getattr(start, "gen", None)
    if not isinstance(bus, pd.DataFrame) or not isinstance(gen, pd.DataFrame):
        raise OptionError(f"warm_start must be an earlier power flow or result, not {type(start).__name__}.")
    if not (np.array_equal(bus["bus"], case.bus["bus"]) and np.array_equal(gen["bus"], case.gen["bus"])):
        raise OptionError(f"warm_start belongs to another grid: its buses or generators differ from {case.name}'s.")


def power_flow(
    case: CaseSource,
    *,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    method: str = "newton",
    warm_start: Solved | None = None,
    response: ResponseSource = "held",
) -> PowerFlow:
    """Solve the AC power flow by "newton" or "fast-decoupled" iterations.

    It enforces no limit, unless `response` is "automatic" or a `Response`. Then generators leave the file's voltage
    set-points at their reactive limits, and share the imbalance within their active limits. Under "swing", as in
    PSS/E, the reference bus has no limits and takes all the imbalance.

    `tol` bounds the largest mismatch in per unit; one under the grid's round-off floor ends at that floor. The
    start is `warm_start`'s voltages or else the file's, and DC angles if those lead to no physical solution.
    """
    check_positive("tol", tol)
    check_choice("method", method, ITERATION_LIMITS)
    limit = ITERATION_LIMITS[method] if max_iterations is None else check_count("max_iterations", max_iterations, 0)
    network, responding = Network(load_case(case)), chosen_response(response)
    if responding:
        if method != "newton":
            raise OptionError("A power flow with a response needs method='newton'.")
        network.case.validate(limits=True)
    flow = network_flow(network, tol, limit, method, warm_start, responding)
    warn_of_unmatched_ends(network, _active_power(network, flow))
    return compared_with_file(network, flow, responding)


def compared_with_file(network: Network, flow: PowerFlow, response: Response | None) -> PowerFlow:
    """With a message and a warning, if it ends far from a solution that the case stores."""
    if not flow.converged:
        return replace(flow, message=f"{flow.message} {cause_of_divergence(network, response)}".strip())
    state = table_state(network, flow.bus)
    if not (message := departure(network, state, response)):
        return replace(flow, message=lack_of_solution(network, state))
    warnings.warn(f"{network.case.source}: {message}", CaseWarning, stacklevel=3)
    return replace(flow, message=message)


def _active_power(network: Network, flow: PowerFlow) -> np.ndarray:
    return flow.gen["pg"].to_numpy()[network.gen_rows] / network.case.base_mva


def network_flow(
    network: Network,
    tol: float = 1e-8,
    limit: int = ITERATION_LIMITS["newton"],
    method: str = "newton",
    warm_start: Solved | None = None,
    response: Response | None = None,
) -> PowerFlow:
    power = network.gen_power("pg", "qg")
    flow = _flow_at(network, power.copy(), tol, limit, method, warm_start, response)
    for _ in network.slack_gens[network.is_dc_end[network.slack_gens]]:  # such an island may feed the next
        if flow.converged:
            followed = following_slacks(network, _active_power(network, flow))
            power[network.is_dc_end, 0] = followed[network.is_dc_end]
            flow = _flow_at(network, power.copy(), tol, limit, method, flow, response)
    return flow


def _flow_at(
    network: Network,
    power: np.ndarray,
    tol: float,
    limit: int,
    method: str,
    warm_start: Solved | None,
    response: Response | None,
) -> PowerFlow:
    held = network.held(network.regulated_in_file)
    voltages = network.file_state()
    voltages[network.gen_bus, 1] = network.gen("vg")
    setpoints = np.where(held, voltages, network.at_buses(power) - network.load)

    def solve(setpoints: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, Convergence]:
        state = np.where(held, setpoints, start)
        if method == "newton":
            return solve_intact(network.grid, held, setpoints, state, tol, limit)
        return state, fast_decoupled(network, Scenario(), held, setpoints, state, tol, limit)

    if warm_start is not None:
        check_same_grid(network.case, warm_start)
    given = network.file_state() if warm_start is None else table_state(network, warm_start.bus)
    responding = response and RespondingFlow(network, voltages, power, response, tol, limit)
    solver = responding.solve if responding else solve
    state, outcome, flaw = physical_root(network, held, setpoints, given, solver, wanted_root(network, response))
    if flaw:
        return unsolved(network, f"The only root found is not physical: it is {flaw}.", outcome)
    if not outcome.converged:
        return unsolved(network, "The iteration did not converge, from the given voltages or from DC angles.", outcome)
    if not responding:
        return packaged(network, held, state, power, outcome, network.gen("constant_q") != 0)
    flow = packaged(network, held, state, responding.power_at(setpoints, state), outcome)
    return replace(flow, _regime=Regime.of(network, responding.intact, responding.after, state))


def unsolved(network: Network, message: str, outcome: Convergence | None = None) -> PowerFlow:
    state, power = np.full((network.n_bus, 2), np.nan), np.full((network.n_gen, 2), np.nan)
    held = network.held(network.regulated_in_file)
    return replace(packaged(network, held, state, power, outcome or Convergence(False, 0, np.inf)), message=message)


def packaged(
    network: Network,
    held: np.ndarray,
    state: np.ndarray,
    power: np.ndarray,
    outcome: Convergence,
    keeps_q: np.ndarray | bool = False,
) -> PowerFlow:
    """The slacks, and the units of buses whose voltage is `held`, supply what the network draws beyond `power`.

    A unit that `keeps_q` takes no part, unless its bus has no other.
    """
    injection = intact_outputs(network.grid, state)[-state.size :].reshape(-1, 2)
    generation = injection + network.load  # x2 follows from x1, since g22 = −I
    power[network.slack_gens, 0] += (generation - network.at_buses(power))[network.slack_buses, 0]
    keeps_q = keeps_q & np.isin(network.gen_bus, network.gen_bus[~np.broadcast_to(keeps_q, network.n_gen)])
    sharing = held[network.gen_bus, 1] & ~keeps_q
    shared = generation[:, 1] - network.at_buses(power * keeps_q[:, None])[:, 1]
    lower, upper = network.gen_power("qmin", "qmax")[sharing].T
    power[sharing, 1] = share_reactive(shared, network.gen_bus[sharing], lower, upper)

    tables = operating_tables(network, state, power)
    in_file_order = np.argsort(network.bus_rows)
    pq, pv, reference = (in_file_order[held.sum(axis=1)[in_file_order] == count] for count in range(3))
    return PowerFlow(
        converged=bool(outcome.converged),
        iterations=int(outcome.iterations),
        mismatch=float(outcome.mismatch),
        losses=_losses(network, state, tables.branch) if outcome.converged else np.nan,
        case=network.case,
        x1=np.concatenate([state[pv, 0], state[pq, 0], state[pq, 1]]),
        x2=np.concatenate([generation[reference, 0], generation[reference, 1], generation[pv, 1]]),
        **tables._asdict(),
    )


def _losses(network: Network, state: np.ndarray, branch: pd.DataFrame) -> float:
    """In MW. What a shunt draws is no loss, at the end of a branch as at a bus."""
    table = network.case.branch
    conductance = np.column_stack([column(table, "branch", name) for name in ("g_from", "g_to")])[network.branch_rows]
    drawn = network.case.base_mva * (conductance * state[network.ends, 1] ** 2).sum()
    return float(branch[["pf", "pt"]].to_numpy().sum() - drawn)
