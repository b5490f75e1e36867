"""The bus table of a net. A bus keeps its index as its number, and those that pandapower adds come after the last."""

import json
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.pandapower.branches import branch_labels, labels
from workbench.casefiles.pandapower.library import Matrices, Net, bus_rows, flags, numbers
from workbench.casefiles.tables import LAYOUTS
from workbench.casefiles.validation import REFERENCE_BUS, islands

_LOWEST_VM, _HIGHEST_VM = 0.0, 2.0  # what pandapower takes for no limit


def _point(geo: Any) -> tuple[float, float]:
    """From GeoJSON."""
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (KeyError, TypeError, ValueError):
        return np.nan, np.nan


def _ends(ppc: Matrices) -> np.ndarray:
    return ppc["branch"][:, :2].real.astype(int)


def inner_rows(net: Net, table: str) -> np.ndarray:
    """In the matrices, of the bus within each xward or three-winding transformer."""
    return bus_rows(net, net["_pd2ppc_lookups"]["aux"].get(table, []))


def _inner_names(net: Net, ppc: Matrices) -> dict[int, str]:
    """By row. Those of star points and open ends tell the network what they are."""
    own, elements = set(bus_rows(net, net.bus.index).tolist()), branch_labels(net)["element"]
    names = {row: f"source of xward {k}" for row, k in zip(inner_rows(net, "xward"), net.xward.index, strict=True)}
    terminals = net.trafo3w[["hv_bus", "mv_bus", "lv_bus"]].to_numpy(dtype=int)
    for row, buses in zip(inner_rows(net, "trafo3w"), terminals, strict=True):
        names[row] = f"star of {'-'.join(map(str, buses))}"
    for element, ends in zip(elements, _ends(ppc).tolist(), strict=True):
        names |= {row: f"open end of {element}" for row in ends if row not in own and row not in names}
    return names


def _voltage_limits(net: Net, count: int) -> dict[str, np.ndarray]:
    """Buses that are joined get the tightest of their limits.

    A unit that is not controllable fixes its voltage. The bus's own limits then become those for after an outage.
    """
    lower, upper, fixed = np.full(count, _LOWEST_VM), np.full(count, _HIGHEST_VM), np.full(count, np.nan)
    gen, external = (net[name][flags(net[name], "in_service")] for name in ("gen", "ext_grid"))
    for table, rows in ((net.bus, bus_rows(net, net.bus.index)), (gen, bus_rows(net, gen["bus"]))):
        np.fmax.at(lower, rows, numbers(table, "min_vm_pu"))
        np.fmin.at(upper, rows, numbers(table, "max_vm_pu"))
    sources, terminals = inner_rows(net, "xward"), bus_rows(net, net.xward["bus"])
    lower[sources], upper[sources] = lower[terminals], upper[terminals]
    for table in (gen[~flags(gen, "controllable", True)], external[~flags(external, "controllable")]):
        fixed[bus_rows(net, table["bus"])] = numbers(table, "vm_pu")
    is_free = np.isnan(fixed)
    limits = {"vmin": np.where(is_free, lower, fixed), "vmax": np.where(is_free, upper, fixed)}
    return limits | {"vmin_emergency": np.fmin(lower, fixed), "vmax_emergency": np.fmax(upper, fixed)}


def _loads(ppc: Matrices, injected: np.ndarray) -> dict[str, np.ndarray]:
    """`runpp` applies the mean shares of a bus's loads to all that it draws, less the (P, Q) `injected` there."""
    from pandapower.pypower import idx_bus as at

    given, columns = ppc["bus"].T, {}
    parts = {"pd": (at.PD, at.CID_P, at.CZD_P), "qd": (at.QD, at.CID_Q, at.CZD_Q)}
    for (part, (drawn, *shares)), supplied in zip(parts.items(), injected, strict=True):
        current, impedance = given[shares] * (given[drawn] - supplied)
        columns[part] = given[drawn] - current - impedance
        if current.any() or impedance.any():
            columns |= {f"{part}_current": current, f"{part}_impedance": impedance}
    return columns


def susceptance_by_step(net: Net) -> np.ndarray:
    """In MVAr at 1 p.u., of each shunt that is a bank of like steps. Zero for the others."""
    shunt = net.shunt
    is_bank = (numbers(shunt, "max_step") > 1) & ~flags(shunt, "p_mw") & ~flags(shunt, "step_dependency_table")
    nominal = numbers(net.bus.loc[shunt["bus"]], "vn_kv")
    by_step = -numbers(shunt, "q_mvar") * (nominal / numbers(shunt, "vn_kv", nominal)) ** 2
    return np.where(is_bank & flags(shunt, "in_service"), by_step, 0.0)


def _shunt_ranges(net: Net, bs: np.ndarray) -> dict[str, np.ndarray]:
    by_step, step, rows = susceptance_by_step(net), numbers(net.shunt, "step"), bus_rows(net, net.shunt["bus"])
    if not by_step.any():
        return {}
    changes = np.sort([-step * by_step, (numbers(net.shunt, "max_step", 1) - step) * by_step], axis=0)
    return {f"bs_{end}": bs + np.bincount(rows, by, len(bs)) for end, by in zip(("min", "max"), changes, strict=True)}


def _further_slacks(ppc: Matrices, kind: np.ndarray) -> np.ndarray:
    """`runpp` holds the angle of every slack, and `runopp` only that of the first in each island."""
    from pandapower.pypower.idx_brch import BR_STATUS

    island = islands(len(kind), *_ends(ppc)[ppc["branch"][:, BR_STATUS] != 0].T)
    return (kind == REFERENCE_BUS) & pd.Series(np.where(kind == REFERENCE_BUS, island, -1)).duplicated().to_numpy()


def _coordinates(net: Net, ppc: Matrices) -> dict[str, np.ndarray]:
    """A bus that pandapower adds lies at a neighbour."""
    points, rows = np.full((len(ppc["bus"]), 2), np.nan), bus_rows(net, net.bus.index)
    given = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(rows))])
    known = np.flatnonzero(np.isfinite(given).all(axis=1))[::-1]  # of joined buses, the first counts
    points[rows[known]] = given[known]
    for _ in range(2):  # the open end of a winding is two steps away
        for inner, neighbour in (_ends(ppc).T[::-1], _ends(ppc).T):
            is_unplaced = ~np.isin(inner, rows) & np.isnan(points[inner, 0]) & ~np.isnan(points[neighbour, 0])
            points[inner[is_unplaced]] = points[neighbour[is_unplaced]]
    return {"x": points[:, 0], "y": points[:, 1]} if len(known) else {}


def bus_table(net: Net, ppc: Matrices, units: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the rows of pandapower's bus matrix. `units` is the table of `unit_table`."""
    from pandapower.pypower import idx_bus as at

    given, count = ppc["bus"].T, len(ppc["bus"])
    injecting = units[(units["constant_q"] * units["status"]) != 0]
    injected = np.array([np.bincount(bus_rows(net, injecting["bus"]), injecting[part], count) for part in ("pg", "qg")])
    kind = given[at.BUS_TYPE].astype(np.int64)
    columns = {"type": kind, "gs": given[at.GS], "bs": given[at.BS], "area": 1.0, "vm": 1.0, "va": given[at.VA]}
    columns |= {"base_kv": given[at.BASE_KV], **_loads(ppc, injected), **_voltage_limits(net, count)}
    columns |= _shunt_ranges(net, given[at.BS])
    if (further := _further_slacks(ppc, kind)).any():
        columns["free_angle"] = 1.0 * further

    zones = pd.to_numeric(net.bus.get("zone", pd.Series(1.0, net.bus.index)), errors="coerce").fillna(1.0)
    own = pd.DataFrame(
        {"bus": net.bus.index.to_numpy(np.int64), "zone": zones.to_numpy(float), "name": labels(net, "bus")["name"]},
        index=bus_rows(net, net.bus.index),
    )
    table = own[~own.index.duplicated()]
    if inner := _inner_names(net, ppc):
        added = {"bus": own["bus"].max() + 1 + np.arange(len(inner)), "zone": 1.0, "name": list(inner.values())}
        table = pd.concat([table, pd.DataFrame(added, index=list(inner))])
    table = table.join(pd.DataFrame(columns | _coordinates(net, ppc)))
    return table[list(dict.fromkeys([*LAYOUTS["bus"].columns, *table.columns]))]
