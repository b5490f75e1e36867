"""`gradient`: how any term changes with every load and every control, by one adjoint solve."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from workbench.casefiles.extensions import extension_constraints
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.model.dispatch import share_reactive
from workbench.model.goal import Entries, Goal
from workbench.model.pairs import Pairs
from workbench.network.network import PQ_BUS, PV_BUS, REFERENCE_BUS, Network
from workbench.outages.operating_point import operating_point
from workbench.powerflow.flow import PowerFlow
from workbench.powerflow.regime import Regime
from workbench.powerflow.tables import as_switched, by_file_row
from workbench.results.result import Result
from workbench.results.values import linear_values, value_of
from workbench.support.errors import OptionError
from workbench.support.table import numbered
from workbench.support.timings import Timings
from workbench.terms import COST, Form, Term, as_form


@dataclass(frozen=True, eq=False)
class Slopes:
    """The term's `value`, and its change for a MW of `pd` or `pg`, a MVAr of `qd`, or a p.u. of `vg`.

    The slack makes up for every change, so its own `pg` has the slope 0. In a power flow with a response, the units
    do so by its rules, and a set-point that is not kept has the slope 0. The units of a bus share one `vg`.

    `branch` has the change for a p.u. of `tap` and a degree of `shift`, whether the branch has a range or not.
    """

    value: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame = field(default_factory=pd.DataFrame)


def _tangent(solved: Result | PowerFlow, form: Form) -> dict[tuple[str, int], float]:
    """The factors of the linear form that has the same slopes here."""
    factors: dict[tuple[str, int], float] = defaultdict(float, form.factors)
    values = linear_values(solved.case, solved, [squared for _, squared in form.squares])
    for (weight, squared), value in zip(form.squares, values.tolist(), strict=True):
        for key, factor in squared.factors.items():
            factors[key] += 2 * weight * value * factor
    return factors


def _share_plants(network: Network, factors: dict[tuple[str, int], float], regulated: np.ndarray) -> None:
    """In a power flow, the units of a bus share a change of its reactive power by their ranges."""
    rows = (network.gen_rows + 1).tolist()
    given = np.array([factors.pop(("qg", row), 0.0) for row in rows]) * regulated[network.gen_bus]
    total, limits = network.at_buses(network.gen_power("pg", "qg"))[:, 1], network.gen_power("qmin", "qmax").T
    above, below = (share_reactive(total + step, network.gen_bus, *limits) for step in (1e-4, -1e-4))
    of_plant = np.bincount(network.gen_bus, given * (above - below) / 2e-4)[network.gen_bus]
    factors |= {("qg", row): factor for row, factor in zip(rows, of_plant.tolist(), strict=True) if factor}


def _network_of(solved: Result | PowerFlow, regime: Regime | None) -> Network:
    """For a power flow, with the slacks and the voltage control of its state. Its angles are held at those slacks."""
    network = Network(solved.to_case() if solved.converged else as_switched(solved.case, solved.bus, solved.branch))
    if isinstance(solved, Result):
        return network
    slack_gens = np.flatnonzero(regime.is_slack[network.gen_rows]) if regime else network.slack_gens
    holds_voltage = regime.holds_voltage[network.bus_rows] if regime else network.regulated_in_file
    case, kind = network.case, network.case.bus["type"].to_numpy().copy()
    kind[network.bus_rows] = np.where(holds_voltage, PV_BUS, PQ_BUS)
    kind[network.bus_rows[network.gen_bus[slack_gens]]] = REFERENCE_BUS
    return Network(replace(case, bus=case.bus.assign(type=kind))).with_slack(slack_gens)


def _held_slopes(network: Network, solved: Result | PowerFlow, factors: dict[tuple[str, int], float]) -> np.ndarray:
    """By each unit's pg, each bus's vg, pd and qd, and each branch's tap and shift.

    The slacks hold their voltage and make up for power.
    """
    case, factors = network.case, dict(factors)
    _share_plants(
        network, factors, network.regulated_in_file if isinstance(solved, PowerFlow) else network.regulated_in_optimum
    )
    model, point = operating_point(network.with_free_settings(everywhere=True), solved, goal=Goal(Form(factors)))
    if point is None:
        raise OptionError(f"This state of {case.name} solves no power flow, so it has no gradient.")
    problem, controls = ReducedProblem(Pairs(model), FlowSettings(), Timings()), model.controls(point)
    at = problem.point(controls[problem.free], point.state[None], model.row_values(controls, point.state))

    hinges = np.where(np.isfinite(model.rows.price) & (at.values > model.rows.upper[0]), model.rows.price, 0.0)
    by_load, by_control = problem.derivatives(at).sensitivities(hinges)
    vm, (power, current, impedance) = point.state[:, 1:], case.zip_loads
    by_load *= (power + current * vm + impedance * vm**2) / case.base_mva
    by_row = np.bincount(model.control_rows, by_control, len(model.rows))
    by_pg = by_row[model.dispatch_rows[: network.n_gen]] / case.base_mva
    return np.concatenate([by_pg, by_row[: network.n_bus], *by_load.T, by_row[model.setting_rows]])


def _further_rules(
    network: Network, solved: Result | PowerFlow, regime: Regime | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Where a slack is not free: the held slopes of what must stay as it is, and the move of controls that keeps it."""
    case, rows, island = network.case, network.gen_rows + 1, network.island[network.gen_bus]
    for slack, bus in zip(network.slack_gens, network.slack_buses, strict=True):
        of_power, of_voltage = np.zeros((2, network.n_gen + 3 * network.n_bus + 2 * network.n_branch))
        if network.is_dc_end[slack]:  # the line's other end follows
            ends = network.dc_ends[(network.dc_ends == slack).any(axis=1)][0]
            line = extension_constraints(case)[f"dcline {rows[ends[0]] - case.n_generators}"]
            of_power[ends[ends != slack]] = 1.0
            yield _held_slopes(network, solved, line.form.factors), of_power
        elif regime and regime.uptake.any():  # the slack gives its set-point and its share, like any unit
            beyond_its_share = _held_slopes(network, solved, {("pg", rows[slack]): 1.0})
            beyond_its_share[slack] = -1.0
            of_power[: network.n_gen] = regime.uptake[network.gen_rows] * (island == island[slack])
            yield beyond_its_share, of_power
        if regime and not regime.holds_voltage[network.bus_rows[bus]]:  # it is at a reactive limit
            of_voltage[network.n_gen + bus] = 1.0
            yield _held_slopes(network, solved, {("qg", row): 1.0 for row in rows[network.gen_bus == bus]}), of_voltage


def gradient(solved: Result | PowerFlow, term: Term | str) -> Slopes:
    """The slopes of a term at a result or a power flow, while all other loads and controls stay as they are."""
    if not isinstance(solved, Result | PowerFlow):
        raise OptionError(f"gradient takes a result or a power flow, not {type(solved).__name__}.")
    case, form = solved.case, as_form(term, "The term")
    Entries(case, [form, *(squared for _, squared in form.squares)])  # refuses what is unknown or offline
    if COST in form.factors:
        case.validate(opf=True)
    regime = solved._regime if isinstance(solved, PowerFlow) else None
    network = _network_of(solved, regime)
    slopes = _held_slopes(network, solved, _tangent(solved, form))
    if rules := list(_further_rules(network, solved, regime)):
        kept, moves = map(np.array, zip(*rules, strict=True))
        slopes -= np.linalg.solve(moves @ kept.T, moves @ slopes) @ kept

    by_pg, by_bus, by_branch = np.split(slopes, [network.n_gen, network.n_gen + 3 * network.n_bus])
    by_bus, by_branch = by_bus.reshape(3, -1), by_branch.reshape(-1, 2) * [1.0, np.radians(1.0)]
    if regime:
        by_pg *= regime.follows[network.gen_rows]
    loads = {name: by_file_row(by_bus[k], network.bus_rows, case.bus, np.nan) for k, name in ((1, "pd"), (2, "qd"))}
    by_unit = {"pg": by_pg, "vg": by_bus[0, network.gen_bus]}
    units = {name: by_file_row(values, network.gen_rows, case.gen) for name, values in by_unit.items()}
    by_tap, by_shift = by_file_row(by_branch, network.branch_rows, case.branch).T
    branches = case.branch[["from_bus", "to_bus"]].assign(tap=by_tap, shift=by_shift)
    tables = case.bus[["bus"]].assign(**loads), case.gen[["bus"]].assign(**units), branches
    return Slopes(value_of(case, solved, form), *map(numbered, tables))
