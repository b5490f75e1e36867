"""The table of violated limits, and what it amounts to."""

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.contingency_list import outage_table
from workbench.contingencies.lists import Contingency
from workbench.model.model import Model
from workbench.model.naming import limit_buses, limit_table, rounded, sentences, unit_size
from workbench.model.rows import Kind
from workbench.network.actions import Action, Actions
from workbench.network.network import Network
from workbench.support.display import counted

# By limit: what one violation is called, and what it is found at.
_KINDS = {
    "vmax": ("overvoltage", "bus"),
    "vmin": ("undervoltage", "bus"),
    **dict.fromkeys(("flow_from", "flow_to"), ("overload", "branch")),
    **dict.fromkeys(("interim_flow_from", "interim_flow_to"), ("interim overload", "branch")),
    **dict.fromkeys(("angmin", "angmax"), ("angle violation", "branch")),
    **dict.fromkeys(("pmin", "pmax"), ("active power violation", "generator")),
    **dict.fromkeys(("qmin", "qmax"), ("reactive power violation", "plant")),
    "reserve": ("reserve violation", ""),
    "balance": ("unmet balance", "bus"),
    "mismatch": ("shedding outage", ""),
    "diverged": ("diverged power flow", ""),
    "islanded": ("islanding outage", ""),
}
_KINDS_NAMED = 5
_TOLERANCE = 1e-6  # p.u., the default `feasibility_tol`


def intact_excesses(model: Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each limited row of the intact grid, its excess at these values, and whether that is over its upper limit."""
    rows = model.rows
    row = np.flatnonzero(rows.kind != Kind.HINGE)
    return row, rows.excess(row, values[row], 0 * row), values[row] > rows.lower[0, row]


def exceeded_limits(model: Model, row: np.ndarray, upper: np.ndarray, excess: np.ndarray) -> pd.DataFrame:
    """`amount` is in `unit`, and `violation` in per unit."""
    limits = limit_table(model, row, upper).assign(amount=excess * unit_size(model, row), violation=excess)
    return limits[["limit", "element", "amount", "unit", "violation"]]


def whole_grid_faults(limit: np.ndarray | list[str], amount: np.ndarray, unit: str, base_mva: float) -> pd.DataFrame:
    """Rows like those of `exceeded_limits` for what belongs to no one element, such as a diverged power flow."""
    columns = {"limit": pd.array(limit, dtype=str), "element": 0, "amount": amount}
    return pd.DataFrame(columns | {"unit": pd.array([unit] * len(amount), dtype=str), "violation": amount / base_mva})


def described(case: Case, table: pd.DataFrame, descriptions: list[str]) -> pd.DataFrame:
    return table.assign(description=pd.array(descriptions, dtype=str), bus=limit_buses(case, table))


def shedding_sentence(network: Network, actions: Actions) -> str:
    kinds = Action.ACTIVE_MISMATCH, Action.REACTIVE_MISMATCH
    by_bus = np.abs([actions.by_element(kind, network.n_bus) for kind in kinds]).T
    (mw, mvar), buses = network.case.base_mva * by_bus.sum(axis=0), np.count_nonzero(by_bus.any(axis=1))
    return f"{mw:.3g} MW and {mvar:.3g} MVAr are shed, at {counted(int(buses), 'bus')}"


def shedding_faults(network: Network, mismatch: np.ndarray) -> pd.DataFrame:
    base = network.case.base_mva
    return whole_grid_faults(["mismatch"] * len(mismatch), base * mismatch, "MW and MVAr", base)


def state_violations(
    model: Model,
    outage: Contingency,
    row: np.ndarray,
    excess: np.ndarray,
    upper: np.ndarray,
    actions: Actions | None = None,
) -> pd.DataFrame:
    """Those of one scenario, worst first."""
    order = np.argsort(row)
    row, excess, upper = row[order], excess[order], upper[order]
    listed = np.flatnonzero((excess > _TOLERANCE) & model.rows.is_worse_end(0 * row, row, excess))
    limits = exceeded_limits(model, row[listed], upper[listed], excess[listed])
    words = sentences(model, row[listed], upper[listed], limits["amount"].to_numpy())
    if actions is not None and (shed := actions.mismatch.sum()) > _TOLERANCE:
        limits = pd.concat([shedding_faults(model.network, np.array([shed])), limits], ignore_index=True)
        words.insert(0, shedding_sentence(model.network, actions))
    table = described(model.network.case, _of_outage(outage, limits), words)
    return table.sort_values("violation", ascending=False, kind="stable", ignore_index=True)


def no_state(case: Case, outage: Contingency, limit: str, description: str) -> pd.DataFrame:
    """The one violation of a scenario without a power flow."""
    fault = whole_grid_faults([limit], np.array([np.inf]), "", case.base_mva)
    return described(case, _of_outage(outage, fault), [description])


def _of_outage(outage: Contingency, limits: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([outage_table([outage] * len(limits)).iloc[:, :2], limits], axis=1)


def violation_kinds(violations: pd.DataFrame) -> pd.DataFrame:
    """By `kind`, commonest first: the `count`, in how many `scenarios`, at how many `elements`, and the `worst`."""
    names = {limit: _KINDS.get(limit, (f"{limit!r} violation",))[0] for limit in violations["limit"].unique()}
    groups = violations.assign(kind=violations["limit"].map(names)).groupby(["kind", "unit"], sort=False)
    kinds = groups.agg(
        count=("amount", "size"),
        scenarios=("contingency", "nunique"),
        elements=("element", "nunique"),
        worst=("amount", "max"),
    ).reset_index()
    kinds = kinds.sort_values("count", ascending=False, kind="stable", ignore_index=True)
    return kinds[["kind", "count", "scenarios", "elements", "worst", "unit"]]


def kinds_in_words(kinds: pd.DataFrame) -> str | None:
    """For example "24,205 overvoltages at 212 buses, up to 0.012 p.u.; 3 overloads at 1 branch, up to 45 MVA"."""
    places, phrases = dict(_KINDS.values()), []
    for kind, count, _, elements, worst, unit in kinds.head(_KINDS_NAMED).itertuples(index=False):
        where = f" at {counted(elements, places[kind])}" if places.get(kind) and elements < count else ""
        size = f", {'up to' if count > 1 else 'by'} {rounded(worst)} {unit}".rstrip() if np.isfinite(worst) else ""
        phrases.append(counted(count, kind) + where + size)
    if others := kinds["count"].iloc[_KINDS_NAMED:].sum():
        phrases.append(f"and {others:,} more")
    return "; ".join(phrases) or None


def violation_summary(kinds: pd.DataFrame) -> dict[str, object]:
    return {"n_violations": int(kinds["count"].sum()), "violated": kinds_in_words(kinds)}
