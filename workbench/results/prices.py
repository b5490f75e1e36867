"""Nodal prices and limit multipliers, in the file's units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.contingencies.contingency_list import outage_table
from workbench.contingencies.lists import Contingency
from workbench.engines.solution import Start
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.model.model import Model
from workbench.model.naming import limit_table, named_limits, unit_size
from workbench.model.pairs import Multipliers, Pairs, PairSet
from workbench.model.rows import Kind
from workbench.network.scenario import Scenario
from workbench.outages.screen import Screen
from workbench.outages.screener import Screener
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.tables import Tables, by_file_row
from workbench.results.price_parts import PRICE_PARTS, Pressure, price_parts
from workbench.scopf.master import Pull
from workbench.support.timings import Timings

BINDING_DISTANCE = 1e-4  # p.u.; an interior point keeps a binding limit closer than this
_SMALLEST_MULTIPLIER = 1e-6  # of the typical price; the engines' tolerance on the Lagrangian's gradient
_CLEARLY = 10.0  # an outage whose limit is only touched, with a multiplier as small as its distance, costs nothing
_SAME_VALUE, _SAME_SLOPE = 1e-7, 1e-4  # p.u., and relative: a tenth of what verification and prices can tell apart
_COLUMNS = {
    "bus": ("vmin", "vmax"),
    "gen": ("pmin", "pmax", "qmin", "qmax"),
    "branch": ("flow_from", "flow_to", "angmin", "angmax"),
}


class Duals(NamedTuple):
    prices: np.ndarray  # (buses, 2), in $/h per p.u.
    scenario: np.ndarray  # the rest is by binding limit
    row: np.ndarray
    multiplier: np.ndarray  # $/h per p.u. or radian; positive at an upper limit
    parts: np.ndarray  # (buses, 4): the `PRICE_PARTS` of the price of active power


def no_duals(model: Model) -> Duals:
    prices, parts = (np.full((model.network.n_bus, width), np.nan) for width in (2, len(PRICE_PARTS)))
    return Duals(prices, np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), parts)


def _credited_to_intact(at: Derivatives, multipliers: np.ndarray) -> np.ndarray:
    """An outage that leaves a row as it is only repeats the intact grid's limit, and an interior point splits the
    multiplier between the two. Dropping that outage would save nothing, so the intact grid gets it all.
    """
    pairs, values = at.problem.pairs, at.point.values
    row, limits = pairs.row, pairs.limits
    same_limit = np.where(multipliers > 0, limits.upper == limits.upper[row], limits.lower == limits.lower[row])
    same_value = np.abs(values - values[row]) <= _SAME_VALUE
    alike = np.flatnonzero((pairs.scenario > 0) & (multipliers != 0) & same_limit & same_value)
    alike = alike[np.abs(multipliers[alike]) > _SMALLEST_MULTIPLIER * pairs.model.typical_price]
    own, intact = at.pair_gradients(alike), at.pair_gradients(row[alike])
    repeats = alike[np.linalg.norm(own - intact, axis=1) <= _SAME_SLOPE * np.linalg.norm(intact, axis=1)]
    credited = multipliers + np.bincount(row[repeats], multipliers[repeats], len(pairs))
    credited[repeats] = 0.0
    return credited


def _is_binding(model: Model, multiplier: np.ndarray, distance: np.ndarray, outaged: np.ndarray | bool) -> np.ndarray:
    """An interior point leaves every limit a tiny multiplier. At a binding one it outweighs the distance."""
    least = np.maximum(distance * np.where(outaged, _CLEARLY, 1.0), _SMALLEST_MULTIPLIER)
    return (np.abs(multiplier) / model.typical_price > least) & (distance < BINDING_DISTANCE)


def duals_at(pairs: Pairs, end: Start, n_jobs: int, pull: Pressure | None = None) -> Duals:
    """One adjoint solve a scenario turns the limits' multipliers into those of the bus balances.

    `pull` is the outages' part of the Lagrangian, where `pairs` are only the intact grid's.
    """
    model, rows = pairs.model, pairs.model.rows
    problem = ReducedProblem(pairs, FlowSettings(n_jobs=n_jobs), Timings())
    point = problem.evaluate(problem.x_of(end.point), end.point.state)
    if point is None:
        return no_duals(model)
    derivatives = problem.derivatives(point)
    multipliers = _credited_to_intact(derivatives, end.multipliers.on(pairs.members))
    multipliers[model.control_rows] = 0.0
    prices, control_gradient = derivatives.sensitivities(multipliers + (pull.by_rows if pull else 0.0))
    prices += pull.by_load if pull else 0.0
    parts = price_parts(derivatives, multipliers, prices, pull)
    multipliers[model.control_rows] = -control_gradient

    distance = -rows.excess(pairs.row, point.values, pairs.scenario > 0)
    bound = np.where(multipliers > 0, pairs.limits.upper, pairs.limits.lower)
    binding = _is_binding(model, multipliers, distance, pairs.scenario > 0) & np.isfinite(bound)
    row = pairs.row[binding]
    by_flow = 2 * rows.scale[row] * rows.physical(row, bound[binding])  # d(scale·F²)/dF
    physical = multipliers[binding] * np.where(rows.kind[row] == Kind.FLOW, by_flow, 1.0)
    return Duals(prices, pairs.members.scenario[binding], row, physical, parts)


def with_pulling_limits(at: Screen, pull: Pull, screener: Screener) -> Screen:
    """A screen's margin is a share of the intact grid's room, so it misses a limit that binds there too."""
    bears = pull.multiplier > _SMALLEST_MULTIPLIER * at.model.typical_price
    missed = np.intersect1d(pull.scenario[bears & (at.find(pull.scenario, pull.side) < 0)], at.numbers)
    if not len(missed):
        return at
    near = screener.screen(at.point, missed, VERIFICATION_TOL, BINDING_DISTANCE, known=at.corrections)
    return at.without_states().joined(near)


def duals_with_pull(pairs: Pairs, end: Start, at: Screen, pull: Pull, n_jobs: int) -> Duals:
    """`pairs` are the intact grid's, and `at` has the limits that are near or violated after an outage."""
    model, rows = pairs.model, pairs.model.rows
    entry = at.find(pull.scenario, pull.side)
    multiplier = np.bincount(entry[entry >= 0], pull.multiplier[entry >= 0], len(at.row))
    signed = np.where(at.upper, multiplier, -multiplier)

    same_limit = np.where(at.upper, *(side[0, at.row] == side[1, at.row] for side in (rows.upper, rows.lower)))
    repeats = same_limit & (np.abs(at.push) <= _SAME_VALUE)  # as in `_credited_to_intact`
    credit = np.bincount(at.row[repeats], signed[repeats], len(rows))
    credited = Multipliers(pairs.members, end.multipliers.on(pairs.members) + credit)
    intact = duals_at(pairs, end._replace(multipliers=credited), n_jobs, Pressure(pull.by_rows - credit, pull.by_load))

    binding = _is_binding(model, multiplier, -at.excess, True) & ~repeats
    return intact._replace(
        scenario=np.append(intact.scenario, at.scenario[binding]),
        row=np.append(intact.row, at.row[binding]),
        multiplier=np.append(intact.multiplier, signed[binding]),
    )


def multiplier_table(model: Model, duals: Duals, contingencies: list[Contingency]) -> pd.DataFrame:
    """A row for each binding limit, with the saving in $/h from relaxing it by one `unit`."""
    keep = model.rows.kind[duals.row] != Kind.HINGE
    row, multiplier = duals.row[keep], duals.multiplier[keep]
    names = outage_table(contingencies).iloc[duals.scenario[keep], :2].reset_index(drop=True)
    table = pd.concat([names, limit_table(model, row, multiplier > 0)], axis=1)
    return named_limits(model.network.case, table.assign(multiplier=np.abs(multiplier) / unit_size(model, row)))


def constraint_prices(model: Model, duals: Duals) -> list[float]:
    """The saving for a unit of relief, in all scenarios together. For an equation, that is a unit more."""
    rows = model.rows
    totals = np.bincount(duals.row, duals.multiplier, len(rows))[rows.first_own :] / rows.own.size
    by_name = dict(zip(rows.own.name, totals.tolist(), strict=True))
    named = model.goal.constraints.items()
    return [by_name[name] if each.lower == each.upper else abs(by_name[name]) for name, each in named]


def with_prices(model: Model, tables: Tables, duals: Duals, multipliers: pd.DataFrame, solved: bool) -> Tables:
    """Add nodal prices and the intact grid's multipliers. They are NaN unless the run converged."""
    network = model.network
    prices = duals.prices / network.case.base_mva if solved else no_duals(model).prices
    added: dict[str, dict[str, np.ndarray]] = {name: {} for name in _COLUMNS}
    for price, values in zip(("lmp", "lmp_q"), prices.T, strict=True):
        added["bus"][price] = by_file_row(values, network.bus_rows, tables.bus, np.nan)
    intact = multipliers[multipliers["outage"] == 0]
    limit, element, value = (intact[column].to_numpy() for column in ("limit", "element", "multiplier"))
    for name, limits in _COLUMNS.items():
        for wanted in limits:
            column = by_file_row(value[limit == wanted], element[limit == wanted] - 1, getattr(tables, name))
            if wanted in ("qmin", "qmax"):  # units that share a reactive variable share its multiplier
                first = network.gen_rows[model.dispatch.gen[model.dispatch.reactive_variable]]
                column[network.gen_rows] = column[first]
            added[name][f"mu_{wanted}"] = column if solved else np.full(len(column), np.nan)
    settings = tables.branch[["tap", "shift"]]
    added["branch"] |= {name: settings[name].to_numpy() for name in settings}  # they stand after the multipliers
    tables = tables._replace(branch=tables.branch.drop(columns=settings.columns))
    parts = duals.parts / network.case.base_mva if solved else no_duals(model).parts
    added["bus"]["row"] = np.arange(1, len(tables.bus) + 1)  # in its released place, before the parts
    added["bus"] |= zip(PRICE_PARTS, by_file_row(parts, network.bus_rows, tables.bus, np.nan).T, strict=True)
    return Tables(*(pd.concat([getattr(tables, name), pd.DataFrame(added[name])], axis=1) for name in _COLUMNS))


def table_multipliers(model: Model, table: pd.DataFrame, outages: Sequence[Scenario]) -> Multipliers:
    """The multipliers in an earlier result's table, for the limits and outages that still exist."""
    n_rows = len(model.rows)
    row, upper = np.tile(np.arange(n_rows), 2), np.repeat([True, False], n_rows)
    known = limit_table(model, row, upper).assign(row=row, sign=2 * upper - 1)
    known = known[np.isfinite(np.append(model.rows.upper.min(axis=0), model.rows.lower.max(axis=0)))]
    known = known.drop_duplicates(["limit", "element"])
    labels = [scenario.label for scenario in (Scenario(), *outages)]
    scenarios = pd.DataFrame({"contingency": labels, "scenario": np.arange(len(labels))})
    found = table.merge(known, on=["limit", "element"]).merge(scenarios, on="contingency")
    pairs = PairSet(found["scenario"], found["row"])
    values = np.zeros(len(pairs))
    values[pairs.find(found["scenario"], found["row"])] = found["multiplier"] * found["sign"]
    return Multipliers(pairs, values * unit_size(model, pairs.row))
