"""The generator table of a net. pandapower's own is of no use: a power flow gives it other rows than an OPF."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.matpower.dc_lines import COLUMNS
from workbench.casefiles.pandapower.branches import labels
from workbench.casefiles.pandapower.library import Net, flags, numbers
from workbench.casefiles.tables import LAYOUTS

SIGNS = {
    "sgen": 1.0,
    "storage": -1.0,
    "load": -1.0,
}  # of the tables that set P and Q; −1 where they count what is drawn
_UNLIMITED = 1e9  # MW or MVAr; pandapower's stand-in


def _limits(table: pd.DataFrame, quantity: str) -> np.ndarray:
    limits = np.array([numbers(table, f"min_{quantity}", -np.inf), numbers(table, f"max_{quantity}", np.inf)])
    return np.where(np.abs(limits) >= _UNLIMITED, np.copysign(np.inf, limits), limits)


def _reactive_limits(net: Net, name: str) -> np.ndarray:
    """As for `runopp`, a capability curve counts at the present active power."""
    from pandapower.build_gen import _calculate_qmin_qmax_from_q_capability_characteristics as on_curves

    table = net[name]
    if "q_capability_characteristic" in net and flags(table, "reactive_capability_curve").any():
        table = on_curves(net, name).combine_first(table.filter(like="_q_mvar")).reindex(table.index)
    return _limits(table, "q_mvar")


def _rows(net: Net, name: str, active: Any, reactive: Any, **columns: Any) -> pd.DataFrame:
    table = net[name]
    columns |= {"pmin": active[0], "pmax": active[1], "qmin": reactive[0], "qmax": reactive[1]}
    common = {"bus": table["bus"].to_numpy(dtype=int), "status": 1.0 * flags(table, "in_service")}
    defaults = {"pg": 0.0, "qg": 0.0, "vg": numbers(table, "vm_pu", 1.0), "mbase": numbers(table, "sn_mva", net.sn_mva)}
    return pd.DataFrame(common | defaults | {"constant_q": 0.0} | columns | labels(net, name))


def _gens(net: Net) -> pd.DataFrame:
    pg = numbers(net.gen, "p_mw") * numbers(net.gen, "scaling")
    active = np.where(flags(net.gen, "controllable", True), _limits(net.gen, "p_mw"), pg)
    return _rows(net, "gen", active, _reactive_limits(net, "gen"), pg=pg, vg=numbers(net.gen, "vm_pu"))


def _injections(net: Net, name: str) -> pd.DataFrame:
    table, sign = net[name], SIGNS[name]
    pg, qg = (sign * numbers(table, column) * numbers(table, "scaling") for column in ("p_mw", "q_mvar"))
    active, reactive = (
        np.where(flags(table, "controllable"), limits if sign > 0 else -limits[::-1], value)
        for limits, value in ((_limits(table, "p_mw"), pg), (_reactive_limits(net, name), qg))
    )
    rows = _rows(net, name, active, reactive, pg=pg, qg=qg, constant_q=1.0)
    return rows[flags(table, "controllable")] if name == "load" else rows


def unit_table(net: Net) -> pd.DataFrame:
    """With the net's own bus indices. The source within an xward has that of its terminal."""
    external = _limits(net.ext_grid, "p_mw"), _limits(net.ext_grid, "q_mvar")
    parts = [_rows(net, "ext_grid", *external, vg=numbers(net.ext_grid, "vm_pu")), _gens(net)]
    parts += [_injections(net, name) for name in SIGNS]
    parts.append(_rows(net, "xward", (0.0, 0.0), (-np.inf, np.inf)))
    table = pd.concat([part for part in parts if len(part)], ignore_index=True).assign(**LAYOUTS["gen"].optional)
    return table[[*LAYOUTS["gen"].columns, "constant_q", "element", "name"]]


def sends_forward(dcline: pd.DataFrame) -> np.ndarray:
    """pandapower runs each DC line one way, which it takes from the sign of the set-point."""
    return numbers(dcline, "p_mw") > 0


def dc_lines(net: Net) -> np.ndarray:
    """MATPOWER's `dcline`, each from the end that sends, with the net's own bus indices."""
    table, forward = net.dcline, sends_forward(net.dcline)
    columns = {
        "BR_STATUS": flags(table, "in_service"),
        "PF": np.abs(numbers(table, "p_mw")),
        "PMAX": _limits(table, "p_mw")[1],
        "LOSS0": numbers(table, "loss_mw"),
        "LOSS1": numbers(table, "loss_percent") / 100,
    }
    at_from, at_to = (
        np.array([numbers(table, f"{end}_bus"), numbers(table, f"vm_{end}_pu"), *_limits(table, f"q_{end}_mvar")])
        for end in ("from", "to")
    )
    columns |= dict(zip(("F_BUS", "VF", "QMINF", "QMAXF"), np.where(forward, at_from, at_to), strict=True))
    columns |= dict(zip(("T_BUS", "VT", "QMINT", "QMAXT"), np.where(forward, at_to, at_from), strict=True))
    return np.column_stack([columns.get(name, np.zeros(len(table))) for name in COLUMNS])
