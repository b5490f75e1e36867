"""The checks that a case passes when it is loaded and before each solve. Offline rows may hold any limits."""

import math
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefile.costs import check_costs
from workbench.casefile.tables import BRANCH, BUS, GEN, RAMP_COLUMNS, Columns, refuse_rows
from workbench.casefile.topology import bus_positions, find_topology
from workbench.errors import CaseError

if TYPE_CHECKING:
    from workbench.casefile.case import Case

_RATINGS = ("rate_a", "rate_b", "rate_c")
_UNBOUNDED = dict.fromkeys(("vmin", "pmin", "qmin", "angmin"), -math.inf) | dict.fromkeys(
    ("vmax", "pmax", "qmax", "angmax", *_RATINGS, *RAMP_COLUMNS), math.inf
)


class _Rows(NamedTuple):
    """The rows of one table that a check applies to."""

    source: str
    table: str
    columns: Columns
    live: np.ndarray | bool = True

    def __call__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def refuse(self, faulty: np.ndarray, cause: str | Callable[[int], str]) -> None:
        """A `cause` given as text may name columns in braces, to show the faulty row's values."""

        def describe(row: int) -> str:
            if callable(cause):
                return cause(row)
            return cause.format_map({name: _shown(values[row]) for name, values in self.columns.items()})

        refuse_rows(self.source, self.table, faulty & self.live, describe)

    def check_numbers(self, *names: str) -> None:
        for name in names or self.columns:
            finite = np.isfinite(self(name))
            if not finite.all():
                allowed = finite | (self(name) == _UNBOUNDED.get(name, 0))
                self.refuse(~allowed, f"{name} is {{{name}}}, where a finite number is needed")

    def check_order(self, low: str, high: str) -> None:
        self.refuse(self(low) > self(high), f"the limits are crossed: {low} {{{low}}} is above {high} {{{high}}}")


def _shown(value: float) -> str:
    return f"{value:.15g}".replace("nan", "NaN").replace("inf", "Inf")


def is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def validate_case(case: "Case", opf: bool) -> None:
    _check_settings(case)
    bus, gen, branch = (
        _Rows(case.source, layout.name, layout.checked_columns(frame, case.source))
        for layout, frame in ((BUS, case.bus), (GEN, case.gen), (BRANCH, case.branch))
    )
    _check_connections(case.bus, bus, gen, branch)

    topology = find_topology(case)
    bus = bus._replace(live=topology.island >= 0)
    gen = gen._replace(live=topology.gen_live)
    branch = branch._replace(live=topology.branch_live)
    _check_values(bus, gen, branch)
    if not topology.gen_live.any():
        raise CaseError(f"{case.source}: the case has no generator in service.")
    bus.refuse(
        ~topology.powered & ((bus("pd") != 0) | (bus("qd") != 0)),
        "bus {bus} has load but lies in an island with no generator in service. Connect it, or give it type 4",
    )
    if case.gencost is not None:
        check_costs(case.gencost, topology.gen_live, case.source)
    if opf:
        require_costs(case)
        _check_opf_limits(bus, gen, case.constant_power_factor)


def require_costs(case: "Case") -> np.ndarray:
    if case.gencost is None:
        raise CaseError(
            f"{case.source}: the case has no generator costs (gencost), so it allows a power flow but no OPF."
        )
    return case.gencost


def _check_settings(case: "Case") -> None:
    if not is_finite_number(case.base_mva) or case.base_mva <= 0:
        raise CaseError(f"{case.source}: baseMVA must be a positive number, not {case.base_mva!r}.")
    if not isinstance(case.constant_power_factor, bool | np.bool_):
        raise CaseError(
            f"{case.source}: constant_power_factor must be True or False, not {case.constant_power_factor!r}."
        )
    shares = case.zip_loads
    three_numbers = isinstance(shares, tuple | list) and len(shares) == 3 and all(map(is_finite_number, shares))
    if not three_numbers or abs(sum(shares) - 1) > 1e-9:
        raise CaseError(
            f"{case.source}: the ZIP shares of constant power, current and impedance must be three numbers "
            f"that sum to 1, not {shares!r}."
        )


def _check_connections(bus_table: pd.DataFrame, bus: _Rows, gen: _Rows, branch: _Rows) -> None:
    """What must hold, in every row, before it can be told which rows are live."""
    numbers = bus("bus")
    if not len(numbers):
        raise CaseError(f"{bus.source}: the bus table is empty.")
    bus.refuse(numbers < 0, "the bus number {bus} is negative")
    bus.refuse(
        bus_table["bus"].duplicated().to_numpy(),
        lambda row: f"duplicate bus number {numbers[row]:.0f}, also in row {np.argmax(numbers == numbers[row]) + 1}",
    )
    bus.refuse(
        (bus("type") < 1) | (bus("type") > 4), "type {type} is not 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)"
    )
    for rows, column in ((gen, "bus"), (branch, "from_bus"), (branch, "to_bus")):
        unknown = bus_positions(bus_table, rows(column).astype(np.int64)) < 0
        rows.refuse(unknown, f"unknown bus {{{column}}}: it is not in the bus table")
    gen.check_numbers("status")
    # MATPOWER multiplies a branch's admittance by its status, so any other value would not mean on or off.
    branch.refuse((branch("status") != 0) & (branch("status") != 1), "status is {status}, not 0 or 1")


def _check_values(bus: _Rows, gen: _Rows, branch: _Rows) -> None:
    for rows in (bus, gen, branch):
        rows.check_numbers()
    bus.check_order("vmin", "vmax")
    gen.check_order("pmin", "pmax")
    gen.check_order("qmin", "qmax")
    branch.check_order("angmin", "angmax")
    branch.refuse(
        (branch("r") == 0) & (branch("x") == 0),
        "zero impedance between buses {from_bus} and {to_bus}. Merge them, or give the branch a small reactance",
    )
    for rating in _RATINGS:
        branch.refuse(branch(rating) < 0, f"{rating} is negative ({{{rating}}}). Use 0 for no limit")


def _check_opf_limits(bus: _Rows, gen: _Rows, constant_power_factor: bool) -> None:
    bus.refuse(bus("vmax") <= 0, "vmax is {vmax}, but an OPF needs a positive voltage limit")
    curved = gen._replace(live=gen.live & ((gen("pc1") != 0) | (gen("pc2") != 0)))
    curved.refuse(gen("pc1") >= gen("pc2"), "the capability curve needs pc1 ({pc1}) below pc2 ({pc2})")
    curved.refuse(
        (gen("qc1min") > gen("qc1max")) & (gen("qc2min") > gen("qc2max")),
        "the capability curve is crossed: its lower line lies above its upper line",
    )
    if constant_power_factor:
        loads = gen._replace(live=gen.live & (gen("pmin") < 0) & (gen("pmax") == 0))
        remedy = "Load the case with constant_power_factor=False to drop that rule"
        loads.refuse(
            (gen("qmin") != 0) & (gen("qmax") != 0),
            f"a dispatchable load keeps a constant power factor, so qmin ({{qmin}}) or qmax ({{qmax}}) must be 0. {remedy}",
        )
        reactive = np.where(gen("qmin") == 0, gen("qmax"), gen("qmin"))
        loads.refuse(
            (reactive != 0) & (np.isinf(reactive) | np.isinf(gen("pmin"))),
            f"a dispatchable load keeps a constant power factor, which infinite limits leave undefined. {remedy}",
        )
