"""Nodal prices and limit multipliers, in the file's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.engines.candidate import Candidate
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.model.model import Model
from workbench.model.naming import limit_table, unit_size
from workbench.model.pairs import Pairs
from workbench.model.rows import Kind
from workbench.powerflow.tables import Tables, by_file_row
from workbench.security.contingencies import outage_table
from workbench.security.lists import Contingency
from workbench.support.timings import Timings

_BINDING_DISTANCE = 1e-4  # p.u.
_SMALLEST_MULTIPLIER = 1e-6  # of the typical price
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


def no_duals(model: Model) -> Duals:
    return Duals(np.full(model.held.shape, np.nan), np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


def duals_at(pairs: Pairs, candidate: Candidate, n_jobs: int) -> Duals:
    """One adjoint solve a scenario turns the limits' multipliers into those of the bus balances."""
    model, rows = pairs.model, pairs.model.rows
    problem = ReducedProblem(pairs, FlowSettings(n_jobs=n_jobs), Timings())
    point = problem.evaluate(candidate.controls[problem.free], candidate.state)
    if point is None:
        return no_duals(model)
    multipliers = pairs.look_up(candidate.keys, candidate.multipliers)
    multipliers[model.control_rows] = 0.0
    prices, control_gradient = Derivatives(problem, point).sensitivities(multipliers)
    multipliers[model.control_rows] = -control_gradient

    # An interior point leaves every limit a tiny multiplier. At a binding one it outweighs the distance.
    distance = -rows.excess(pairs.row, point.values, pairs.limits.outaged)
    size = np.abs(multipliers) / model.typical_price
    bound = np.where(multipliers > 0, pairs.limits.upper, pairs.limits.lower)
    binding = (size > np.maximum(distance, _SMALLEST_MULTIPLIER)) & (distance < _BINDING_DISTANCE) & np.isfinite(bound)
    row = pairs.row[binding]
    by_flow = 2 * rows.scale[row] * rows.physical(row, bound[binding])  # d(scale·F²)/dF
    physical = multipliers[binding] * np.where(rows.kind[row] == Kind.FLOW, by_flow, 1.0)
    return Duals(prices, pairs.numbers[pairs.scenario[binding]], row, physical)


def multiplier_table(model: Model, duals: Duals, contingencies: list[Contingency]) -> pd.DataFrame:
    """A row for each binding limit, with the saving in $/h from relaxing it by one `unit`."""
    keep = model.rows.kind[duals.row] != Kind.HINGE
    row, multiplier = duals.row[keep], duals.multiplier[keep]
    names = outage_table(contingencies).iloc[duals.scenario[keep], :2].reset_index(drop=True)
    table = pd.concat([names, limit_table(model, row, multiplier > 0)], axis=1)
    return table.assign(multiplier=np.abs(multiplier) / unit_size(model, row))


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
    return Tables(*(pd.concat([getattr(tables, name), pd.DataFrame(added[name])], axis=1) for name in _COLUMNS))


def with_multipliers(model: Model, start: Candidate, table: pd.DataFrame, labels: list[str]) -> Candidate:
    """`start` with the multipliers of an earlier result's table, for the limits and contingencies that still exist."""
    n_rows = len(model.rows)
    row, upper = np.tile(np.arange(n_rows), 2), np.repeat([True, False], n_rows)
    known = limit_table(model, row, upper).assign(row=row, sign=2 * upper - 1).drop_duplicates(["limit", "element"])
    scenarios = pd.DataFrame({"contingency": labels, "scenario": np.arange(len(labels))})
    found = table.merge(known, on=["limit", "element"]).merge(scenarios, on="contingency")
    keys, first = np.unique((found["scenario"] * n_rows + found["row"]).to_numpy(dtype=int), return_index=True)
    multipliers = (found["multiplier"] * found["sign"]).to_numpy(dtype=float)[first] * unit_size(model, keys % n_rows)
    return replace(start, keys=keys, multipliers=multipliers)
