"""An operating point as tables with one row per row of the case file."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.extras import ELEMENT
from workbench.model.model import Model, OperatingPoint
from workbench.network.equations import branch_flows, new_workspace, update_injections
from workbench.network.network import Network


class Tables(NamedTuple):
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame


def by_file_row(values: np.ndarray, rows: np.ndarray, table: pd.DataFrame, offline: float = 0.0) -> np.ndarray:
    spread = np.full((len(table), *values.shape[1:]), offline)
    spread[rows] = values
    return spread


def operating_tables(network: Network, state: np.ndarray, power: np.ndarray) -> Tables:
    """Tables for a voltage state and the generators' (P, Q). Offline rows carry no power and no voltage."""
    case, base = network.case, network.case.base_mva
    work = new_workspace(network.grid)
    update_injections(network.grid, state, work)
    flows = branch_flows(network.grid, work)
    rating = network.rating()

    bus = case.bus[[column for column in ("bus", "name") if column in case.bus]].assign(
        vm=by_file_row(state[:, 1], network.bus_rows, case.bus, np.nan),
        va=by_file_row(np.degrees(state[:, 0]), network.bus_rows, case.bus, np.nan),
    )
    gen = {"row": np.arange(1, len(case.gen) + 1), "bus": case.gen["bus"].to_numpy(), "in_service": network.gen_live}
    for name, values in zip(("pg", "qg"), power.T, strict=True):
        gen[name] = by_file_row(base * values, network.gen_rows, case.gen)
    branch = {"row": np.arange(1, len(case.branch) + 1)}
    branch |= {end: case.branch[end].to_numpy() for end in ("from_bus", "to_bus")} | {"in_service": network.branch_live}
    for name, values in zip(("pf", "qf", "pt", "qt"), flows.view(float).T, strict=True):
        branch[name] = by_file_row(base * values, network.branch_rows, case.branch)
    rated = np.abs(flows) / np.where(network.grid.limits_current[:, None], state[network.ends, 1], 1.0)
    loading = np.where(np.isfinite(rating) & (rating > 0), rated.max(axis=1) / rating, np.nan)
    branch["loading"] = by_file_row(loading, network.branch_rows, case.branch, np.nan)
    branch |= network.setting_columns()
    for columns, table in ((gen, case.gen), (branch, case.branch)):
        if ELEMENT in table:
            columns[ELEMENT] = table[ELEMENT].to_numpy()
    return Tables(bus.reset_index(drop=True), pd.DataFrame(gen), pd.DataFrame(branch))


def point_tables(model: Model, point: OperatingPoint) -> Tables:
    """With the angle references at the file's angles."""
    network = model.network.at(point.settings)
    state = network.turned(point.state, network.angle_references)
    tables = operating_tables(network, state, model.dispatch.power(point.dispatch))
    if model.switches_shunts:
        added = network.case.base_mva * model.dispatch.susceptance(point.dispatch, state)
        tables.bus["bs"] = network.case.bus["bs"].to_numpy() + by_file_row(added, network.bus_rows, tables.bus)
    return tables


def table_state(network: Network, bus: pd.DataFrame) -> np.ndarray:
    """The state in a bus table, turned to put the slack buses at the file's angles; the file's where it has none."""
    state = network.file_state()
    given = np.column_stack([np.radians(bus["va"].to_numpy()), bus["vm"].to_numpy()])[network.bus_rows]
    given = network.turned(given, network.slack_buses)
    return network.unwound(np.where(np.isfinite(given), given, state))


def _table_settings(network: Network, branch: pd.DataFrame | None) -> np.ndarray:
    """The free taps and shifts in a branch table. They are the case's unless it has them for the same branches."""
    ends = ["from_bus", "to_bus"]
    if branch is None or "tap" not in branch or not np.array_equal(branch[ends], network.case.branch[ends]):
        return network.grid.settings.value
    tap, shift = (branch[name].to_numpy()[network.branch_rows] for name in ("tap", "shift"))
    return network.by_setting(np.where(tap == 0, 1.0, tap), shift)


def table_point(
    model: Model, bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame | None = None
) -> OperatingPoint | None:
    """The operating point in these tables; None for those of a power flow that did not converge."""
    network = model.network.at(_table_settings(model.network, branch))
    power = gen[["pg", "qg"]].to_numpy()[network.gen_rows] / network.case.base_mva
    if np.isnan(power).any():
        return None
    state = table_state(network, bus)
    variables = model.dispatch.variables(power)
    if "bs" in bus:
        added = (bus["bs"].to_numpy()[network.bus_rows] - network.bus("bs")) / network.case.base_mva
        variables[model.dispatch.shunt_variable] = (added * state[:, 1] ** 2)[model.dispatch.shunt_bus]
    return OperatingPoint(state, variables, network.grid.settings.value)


def as_switched(case: Case, bus: pd.DataFrame, branch: pd.DataFrame | None = None) -> Case:
    """The case with its shunts, taps and phase shifts as a result's tables have them."""
    if branch is not None and "tap" in branch:
        case = replace(case, branch=case.branch.assign(tap=branch["tap"].to_numpy(), shift=branch["shift"].to_numpy()))
    return replace(case, bus=case.bus.assign(bs=bus["bs"].to_numpy())) if "bs" in bus else case


def solved_case(case: Case, bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame | None = None) -> Case:
    """The case with this operating point as its voltages, dispatch, voltage set-points, shunts, taps and shifts."""
    case = as_switched(case, bus, branch)
    vm, va = (bus[column].fillna(case.bus[column]).to_numpy() for column in ("vm", "va"))
    _, gen_bus, live, _, _ = case.topology()
    vg = np.where(live, vm[gen_bus], case.gen["vg"])
    pg, qg = (np.where(live, gen[column], case.gen[column]) for column in ("pg", "qg"))
    return case.replace(bus=case.bus.assign(vm=vm, va=va), gen=case.gen.assign(pg=pg, qg=qg, vg=vg))
