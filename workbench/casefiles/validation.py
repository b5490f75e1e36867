"""Which rows of a case are live, and whether they make sense."""

import reprlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from workbench.casefiles.costs import read_costs
from workbench.casefiles.data import CaseData
from workbench.casefiles.extras import EXTRAS, LOADS, column, element_in_brackets
from workbench.casefiles.matpower.dc_lines import check_terminals
from workbench.casefiles.tables import LAYOUTS
from workbench.support.errors import CaseError

REFERENCE_BUS, ISOLATED_BUS = 3, 4
_RATINGS = ("rate_a", "rate_b", "rate_c")
# A power flow needs these to be finite. It also shares reactive power by qmin and qmax.
_FLOW_COLUMNS = {
    "bus": ("pd", "qd", "gs", "bs", "vm", "va"),
    "gen": ("pg", "qg", "vg"),
    "branch": ("r", "x", "b", "tap", "shift"),
}
# NaN in these would be taken for no limit. Rates B and C are left to whoever asks for one of them.
_LIMIT_COLUMNS = {"bus": ("vmax", "vmin"), "gen": ("pmax", "pmin"), "branch": ("rate_a", "angmin", "angmax")}
_CAPABILITY_COLUMNS = ("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max")
_RANGES = (("bus", "vmin", "vmax"), ("gen", "pmin", "pmax"), ("gen", "qmin", "qmax"), ("branch", "angmin", "angmax"))


class Topology(NamedTuple):
    """By row of each table. Buses are given by their 0-based row, or −1 if an offline row names an unknown one."""

    island: np.ndarray  # −1 for a bus that is not live
    gen_bus: np.ndarray
    gen_live: np.ndarray
    ends: np.ndarray
    branch_live: np.ndarray


def _refuse(case: CaseData, table: str, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
    if wrong.any():
        row, more = int(np.argmax(wrong)), np.count_nonzero(wrong) - 1
        place = f"{case.source}: {table} row {row + 1}{element_in_brackets(getattr(case, table), row)}"
        raise CaseError(f"{place}: {cause(row)}" + (f" (and {more} more rows)." if more else "."))


def islands(buses: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A number for each bus, which it shares with those that these branches link it to."""
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    return connected_components(links, directed=False)[1]


def topology(case: CaseData) -> Topology:
    """A bus is live unless it has type 4, or lies in an island with neither a generator nor a load."""
    number, kind = case.bus["bus"].to_numpy(), case.bus["type"].to_numpy()
    index = pd.Index(number)
    _refuse(case, "bus", index.duplicated(), lambda row: f"duplicate bus number {number[row]}")
    _refuse(case, "bus", number < 0, lambda row: f"the bus number {number[row]} is negative")
    _refuse(case, "bus", ~np.isin(kind, (1, 2, 3, 4)), lambda row: f"the bus type is {kind[row]}, not 1, 2, 3 or 4")
    connected = np.append(kind != ISOLATED_BUS, False)

    def locate(table: str, field: str) -> tuple[np.ndarray, np.ndarray]:
        status, named = (getattr(case, table)[name].to_numpy() for name in ("status", field))
        _refuse(case, table, np.isnan(status), lambda _: "status is NaN")
        rows, on = index.get_indexer(named), status > 0 if table == "gen" else status != 0
        _refuse(case, table, on & (rows < 0), lambda row: f"unknown bus {named[row]}, which is not in the bus table")
        return rows, on & connected[rows]

    check_terminals(case)
    gen_bus, gen_live = locate("gen", "bus")
    gen_live[case.dc_ends] = gen_live[case.dc_ends].all(axis=1, keepdims=True)  # a DC line needs both its ends
    (start, start_live), (end, end_live) = locate("branch", "from_bus"), locate("branch", "to_bus")
    on = start_live & end_live
    island = islands(len(number), start[on], end[on])
    supplied = np.isin(island, island[gen_bus[gen_live]])
    if not supplied.any():
        raise CaseError(f"{case.source}: there is no generator in service.")
    loaded = connected[:-1] & np.any([case.bus[name].to_numpy() != 0 for name in LOADS if name in case.bus], axis=0)
    _refuse(
        case, "bus", loaded & ~supplied, lambda row: f"bus {number[row]} has a load, but its island has no generator"
    )
    return Topology(
        np.where(supplied, island, -1), gen_bus, gen_live, np.column_stack([start, end]), on & supplied[start]
    )


class _LiveValues:
    """Checks of the live rows' values."""

    def __init__(self, case: CaseData) -> None:
        self._case = case
        live = topology(case)
        self.live = {"bus": live.island >= 0, "gen": live.gen_live, "branch": live.branch_live}

    def column(self, table: str, name: str) -> np.ndarray:
        return column(getattr(self._case, table), table, name)

    def present(self, table: str, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name in getattr(self._case, table))

    def refuse(self, table: str, wrong: np.ndarray, cause: str, *shown: str) -> None:
        """`cause` has a {} for the name and value of each column that is shown."""

        def describe(row: int) -> str:
            found = (f"{name} = {self.column(table, name)[row]:g}".replace("= nan", "is NaN") for name in shown)
            return cause.format(*found)

        _refuse(self._case, table, self.live[table] & wrong, describe)

    def need_numbers(self, table: str, names: tuple[str, ...], finite: bool = False) -> None:
        for name in names:
            values = self.column(table, name)
            if not np.isfinite(values).all():
                self.refuse(table, np.isnan(values), "{}", name)
                self.refuse(table, np.isinf(values) & finite, "{} is not finite", name)


def _check_fields(case: CaseData) -> None:
    for table, layout in LAYOUTS.items():
        frame = getattr(case, table)
        kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()} if isinstance(frame, pd.DataFrame) else {}
        if wrong := [
            name for name in (*layout.columns, *kinds.keys() & EXTRAS[table]) if kinds.get(name, "O") not in "biuf"
        ]:
            raise CaseError(f"{case.source}: the {table} table needs a numeric column {wrong[0]!r}.")
    if not 0 < case.base_mva < np.inf:
        raise CaseError(f"{case.source}: baseMVA is {case.base_mva:g}, and must be positive.")
    if len(case.zip_loads) != 3 or not abs(sum(case.zip_loads) - 1) < 1e-9:
        shares = reprlib.repr(case.zip_loads)
        raise CaseError(f"{case.source}: the ZIP load shares {shares} must be three numbers that sum to 1.")


def _check_flow(values: _LiveValues) -> None:
    for table, names in _FLOW_COLUMNS.items():
        values.need_numbers(table, names, finite=True)
    values.need_numbers("gen", ("qmax", "qmin"))
    for table in EXTRAS:
        present = values.present(table, EXTRAS[table])
        values.need_numbers(table, tuple(name for name in present if "emergency" not in name), finite=True)
        values.need_numbers(table, present)
    for table, setting in (("bus", "bs"), ("branch", "tap"), ("branch", "shift")):
        least, most = f"{setting}_min", f"{setting}_max"
        values.refuse(table, values.column(table, least) > values.column(table, most), "{} is above {}", least, most)
    lowest, highest = values.column("branch", "tap_min"), values.column("branch", "tap_max")
    values.refuse("branch", (lowest < highest) & (lowest <= 0), "{}, but a tap's range must be positive", "tap_min")
    shorted = (values.column("branch", "r") == 0) & (values.column("branch", "x") == 0)
    values.refuse("branch", shorted, "zero impedance (r = x = 0); merge its buses or give it a small reactance")


def _check_limits(values: _LiveValues) -> None:
    for table, names in _LIMIT_COLUMNS.items():
        values.need_numbers(table, names)
    values.need_numbers("gen", _CAPABILITY_COLUMNS, finite=True)
    for name in _RATINGS:
        values.refuse("branch", values.column("branch", name) < 0, "{} is negative", name)


def _check_opf(case: CaseData, values: _LiveValues) -> None:
    for table, *names in _RANGES:
        lower, upper = (values.column(table, name) for name in names)
        values.refuse(table, lower > upper, "{} is above its crossed limit {}", *names)
        values.refuse(table, (lower == np.inf) | (upper == -np.inf), "{} leaves no room under {}", *names)
    gen = {name: values.column("gen", name) for name in ("pmin", "pmax", "qmin", "qmax", "pc1", "pc2")}
    values.refuse("gen", gen["pc1"] > gen["pc2"], "the capability curve needs Pc1 below Pc2")
    is_load = (gen["pmin"] < 0) & (gen["pmax"] == 0) & case.constant_power_factor
    is_load[case.dc_ends] = False
    cause = "a dispatchable load needs Qmin = 0 or Qmax = 0, unless you load with constant_power_factor=False"
    values.refuse("gen", is_load & (gen["qmin"] != 0) & (gen["qmax"] != 0), cause)


def _check_costs(case: CaseData, values: _LiveValues) -> None:
    if case.gencost is None:
        missing = (
            f"{case.source}: there are no generator costs (gencost). Minimize another objective, such as 'losses'."
        )
        raise CaseError(case.gencost_error or missing)
    read_costs(case.gencost, values.live["gen"], case.source)


def validate(case: CaseData, opf: bool, limits: bool, costs: bool) -> None:
    _check_fields(case)
    values = _LiveValues(case)
    _check_flow(values)
    if limits or opf:
        _check_limits(values)
    if opf:
        _check_opf(case, values)
    if opf and costs:
        _check_costs(case, values)
