"""The grid after one outage, as a power flow."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.loads import with_added_loads, with_shares_as_columns
from workbench.contingencies.lists import Contingency
from workbench.model.actions import table_actions
from workbench.model.model import Model, OperatingPoint
from workbench.model.scenario import packed
from workbench.model.violations import no_state, state_violations
from workbench.network.actions import Action, Actions
from workbench.network.network import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS, Network
from workbench.network.scenario import Scenario, Stage
from workbench.outages.solver import OutageSolver
from workbench.powerflow.flow import PowerFlow, packaged, unsolved
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.newton import Convergence
from workbench.powerflow.outage import VOLTAGE_RANGE, Aftermath, Intact, solve_outage, unit_power
from workbench.powerflow.regime import Regime
from workbench.powerflow.tables import by_file_row


def divergence(reached: float, stray_vm: float) -> str:
    """What became of an outage that has no power flow."""
    where = f" beyond {np.floor(100 * reached):.0f} % of the outage" if reached > 0 else ""
    if np.isnan(stray_vm):
        return f"the power flow diverges{where}"
    lowest, highest = VOLTAGE_RANGE
    return f"there is no operating point with all voltages from {lowest} to {highest} p.u.{where}"


def flow_after(
    model: Model, point: OperatingPoint | None, scenario: Scenario, actions: pd.DataFrame, interim: bool = False
) -> PowerFlow:
    """Its case is the grid as the outage leaves it, with the loads, slacks and voltage control of that state.

    Those of the `actions` that belong to this outage are taken, and show in that case's loads, shunts and transformers,
    unless it is the `interim` state.
    """
    network = model.network
    own = actions[actions["contingency"] == scenario.label][: 0 if interim else None]
    scenario = scenario._replace(actions=table_actions(network, own).get(scenario.label, Actions()))
    if len(model.ramps) and (interim or len(own)):
        scenario = (
            scenario._replace(stage=Stage.INTERIM)
            if interim
            else scenario._replace(stage=Stage.CORRECTED, holding=tuple(range(network.n_bus)))
        )
    outage = Contingency(scenario.label, tuple((network.branch_rows[list(scenario.branches)] + 1).tolist()))

    def failed(status: str, reason: str, message: str, outcome: Convergence | None = None) -> PowerFlow:
        violations = no_state(network.case, outage, status, reason)
        return replace(unsolved(network, message, outcome), _after_outage=violations)

    if point is None:
        return failed("diverged", "the power flow diverges", "The intact grid has no power flow.")
    if scenario.splits and model.response is None:
        return failed("islanded", "the grid splits", "The grid splits, which needs response='automatic'.")
    intact = Intact.of(model, point)
    after = Aftermath.of(intact)
    outcome, reached, stray_vm = solve_outage(intact, packed([scenario]), 0, VERIFICATION_TOL, after, False)
    if not outcome.converged:
        reason = divergence(reached, stray_vm)
        return failed("diverged", reason, f"After outage {scenario.label}, {reason}.", outcome)

    remaining = Network(_remaining_case(network, scenario, intact, after))
    remaining = remaining.with_slack(np.flatnonzero(np.isin(remaining.gen_rows, network.gen_rows[after.is_slack])))
    position = np.empty(len(network.case.bus), dtype=int)
    position[network.bus_rows] = np.arange(network.n_bus)
    state = network.turned(after.state, network.angle_references)
    held = remaining.held(remaining.regulated_in_file)
    keeps_q = (remaining.gen("constant_q") != 0) & (not intact.has_reactive_limits)
    flow = packaged(remaining, held, state[position[remaining.bus_rows]], unit_power(intact, after), outcome, keeps_q)
    found = OutageSolver.of(model, point, VERIFICATION_TOL).solve([scenario])
    violations = state_violations(model, outage, found.row, found.excess, found.upper, scenario.actions)
    return replace(flow, _regime=Regime.of(network, intact, after, after.state), _after_outage=violations)


def _remaining_case(network: Network, scenario: Scenario, intact: Intact, after: Aftermath) -> Case:
    case = deepcopy(network.case)
    if len(scenario.loads.bus):
        case = with_added_loads(case, network.bus_rows[scenario.loads.bus], case.base_mva * scenario.loads.added)
    if len(scenario.actions.mismatch):  # a mismatch is constant power, which a share of pd would not be
        case = with_shares_as_columns(case)
    kind = np.where(after.plan.switching | after.plan.held[:, 1], PV_BUS, PQ_BUS)
    kind[network.gen_bus[after.is_slack]] = REFERENCE_BUS
    kind[after.is_cut_off] = ISOLATED_BUS

    def changed(table: str, column: str, rows: np.ndarray, values: np.ndarray | int) -> pd.DataFrame:
        new = getattr(case, table)[column].to_numpy().copy()
        new[rows] = values
        return getattr(case, table).assign(**{column: new})

    active, reactive, shunt = (scenario.actions.by_element(kind, network.n_bus) for kind in list(Action)[:3])
    changes = {"pd": -active, "qd": -reactive, "bs": shunt + intact.switched}
    acted = {
        name: case.bus[name] + by_file_row(case.base_mva * change, network.bus_rows, case.bus)
        for name, change in changes.items()
    }
    settings = network.at(after.work.settings).setting_columns()
    return replace(
        case,
        name=f"{case.name} after {scenario.label}",
        bus=changed("bus", "type", network.bus_rows, kind).assign(**acted),
        gen=changed("gen", "status", network.gen_rows[list(scenario.generators)], 0),
        branch=changed("branch", "status", network.branch_rows[list(scenario.branches)], 0).assign(**settings),
    )
