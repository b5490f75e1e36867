"""Which rows of a case are live, and whether they make sense."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from workbench.casefiles.costs import read_costs
from workbench.casefiles.tables import LAYOUTS
from workbench.support.errors import CaseError

if TYPE_CHECKING:
    from workbench.casefiles.case import Case

_ISOLATED = 4
_MAY_BE_INFINITE = ("vmax", "vmin", "qmax", "qmin", "pmax", "pmin", "rate_a", "rate_b", "rate_c", "angmin", "angmax")
_UNUSED = ("area", "zone", "base_kv", "mbase", "ramp_agc", "ramp_10", "ramp_30", "ramp_q", "apf")
_RANGES = {"bus": [("vmin", "vmax")], "gen": [("pmin", "pmax"), ("qmin", "qmax")], "branch": [("angmin", "angmax")]}


class Topology(NamedTuple):
    """By row of each table. Buses are given by their 0-based row, or −1 if an offline row names an unknown one."""

    island: np.ndarray  # −1 for a bus that is not live
    gen_bus: np.ndarray
    gen_live: np.ndarray
    ends: np.ndarray
    branch_live: np.ndarray


def _refuse(case: "Case", table: str, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
    if wrong.any():
        row, more = int(np.argmax(wrong)), np.count_nonzero(wrong) - 1
        raise CaseError(
            f"{case.source}: {table} row {row + 1}: {cause(row)}" + (f" (and {more} more rows)." if more else ".")
        )


def topology(case: "Case") -> Topology:
    """A bus is live unless it has type 4, or lies in an island with neither a generator nor a load."""
    number, kind = case.bus["bus"].to_numpy(), case.bus["type"].to_numpy()
    index = pd.Index(number)
    _refuse(case, "bus", index.duplicated(), lambda row: f"duplicate bus number {number[row]}")
    _refuse(case, "bus", number < 0, lambda row: f"the bus number {number[row]} is negative")
    _refuse(case, "bus", ~np.isin(kind, (1, 2, 3, 4)), lambda row: f"the bus type is {kind[row]}, not 1, 2, 3 or 4")
    connected = np.append(kind != _ISOLATED, False)

    def locate(table: str, column: str) -> tuple[np.ndarray, np.ndarray]:
        status, named = (getattr(case, table)[name].to_numpy() for name in ("status", column))
        _refuse(case, table, np.isnan(status), lambda _: "status is NaN")
        rows, on = index.get_indexer(named), status > 0 if table == "gen" else status != 0
        _refuse(case, table, on & (rows < 0), lambda row: f"unknown bus {named[row]}, which is not in the bus table")
        return rows, on & connected[rows]

    gen_bus, gen_live = locate("gen", "bus")
    (start, start_live), (end, end_live) = locate("branch", "from_bus"), locate("branch", "to_bus")
    on = start_live & end_live
    links = sparse.coo_array((np.ones(on.sum()), (start[on], end[on])), shape=(len(number),) * 2)
    island = connected_components(links, directed=False)[1]
    supplied = np.isin(island, island[gen_bus[gen_live]])
    if not supplied.any():
        raise CaseError(f"{case.source}: there is no generator in service.")
    loaded = connected[:-1] & ((case.bus["pd"].to_numpy() != 0) | (case.bus["qd"].to_numpy() != 0))
    _refuse(
        case, "bus", loaded & ~supplied, lambda row: f"bus {number[row]} has a load, but its island has no generator"
    )
    return Topology(
        np.where(supplied, island, -1), gen_bus, gen_live, np.column_stack([start, end]), on & supplied[start]
    )


def _check_values(case: "Case", table: str, live: np.ndarray) -> dict[str, np.ndarray]:
    columns = {name: getattr(case, table)[name].to_numpy() for name in LAYOUTS[table].columns if name not in _UNUSED}

    def refuse(wrong: np.ndarray, name: str, complaint: str = "", other: str = "") -> None:
        def cause(row: int) -> str:
            compared = f" {other} = {columns[other][row]:g}" if other else ""
            return f"{name} = {columns[name][row]:g}".replace("= nan", "is NaN") + complaint + compared

        _refuse(case, table, live & wrong, cause)

    for name, values in columns.items():
        refuse(np.isnan(values), name)
        if name not in _MAY_BE_INFINITE:
            refuse(np.isinf(values), name, " is not finite")
        elif name.startswith("rate"):
            refuse(values < 0, name, " is negative")
    for lower, upper in _RANGES[table]:
        refuse(columns[lower] > columns[upper], lower, " is above its crossed limit", upper)
        refuse((columns[lower] == np.inf) | (columns[upper] == -np.inf), lower, " leaves no room under", upper)
    return columns


def validate(case: "Case", opf: bool) -> None:
    for table, layout in LAYOUTS.items():
        frame = getattr(case, table)
        kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()} if isinstance(frame, pd.DataFrame) else {}
        if wrong := [name for name in layout.columns if kinds.get(name, "O") not in "biuf"]:
            raise CaseError(f"{case.source}: the {table} table needs a numeric column {wrong[0]!r}.")
    if not 0 < case.base_mva < np.inf:
        raise CaseError(f"{case.source}: baseMVA is {case.base_mva:g}, and must be positive.")
    if len(case.zip_loads) != 3 or not abs(sum(case.zip_loads) - 1) < 1e-9:
        raise CaseError(f"{case.source}: the ZIP load shares {case.zip_loads} must be three numbers that sum to 1.")

    live = topology(case)
    _check_values(case, "bus", live.island >= 0)
    gen, branch = _check_values(case, "gen", live.gen_live), _check_values(case, "branch", live.branch_live)
    shorted = live.branch_live & (branch["r"] == 0) & (branch["x"] == 0)
    _refuse(
        case, "branch", shorted, lambda _: "zero impedance (r = x = 0); merge its buses or give it a small reactance"
    )
    if case.gencost is not None:
        read_costs(case.gencost, live.gen_live, case.source)
    if not opf:
        return
    if case.gencost is None:
        raise CaseError(f"{case.source}: there are no generator costs (gencost), so only a power flow is possible.")
    reversed_curve = live.gen_live & (gen["pc1"] > gen["pc2"])
    _refuse(case, "gen", reversed_curve, lambda _: "the capability curve needs Pc1 below Pc2")
    is_load = live.gen_live & (gen["pmin"] < 0) & (gen["pmax"] == 0) & case.constant_power_factor
    cause = "a dispatchable load needs Qmin = 0 or Qmax = 0, unless you load with constant_power_factor=False"
    _refuse(case, "gen", is_load & (gen["qmin"] != 0) & (gen["qmax"] != 0), lambda _: cause)
