"""Bringing a net's elements in line with a solved case that was read from it, and perhaps changed since."""

from typing import NoReturn

import numpy as np
import pandas as pd

from workbench.casefiles.case import Case
from workbench.casefiles.loads import drawn_load
from workbench.casefiles.pandapower.buses import susceptance_by_step
from workbench.casefiles.pandapower.library import Net, flags, numbers
from workbench.casefiles.pandapower.reading import Reading
from workbench.casefiles.pandapower.taps import WINDINGS
from workbench.casefiles.pandapower.units import SIGNS, sends_forward
from workbench.casefiles.validation import REFERENCE_BUS
from workbench.support.errors import CaseError

_ADDED = "added by the workbench"
_LEAST_SENT = 1e-12  # MW; at 0, pandapower would turn a DC line round


def _differs(new: np.ndarray | pd.Series, old: np.ndarray | pd.Series) -> np.ndarray:
    return ~np.isclose(new, old, rtol=1e-12, atol=1e-12)


def _set(table: pd.DataFrame, column: str, where: np.ndarray, values: np.ndarray | pd.Series | float) -> None:
    if where.any():
        table[column] = np.where(where, values, numbers(table, column))


class Writer:
    """Changes `net`, of which `reading` was taken. What the case has left as it was is not touched."""

    def __init__(self, net: Net, reading: Reading, original: Case, case: Case) -> None:
        self._net, self._reading, self._original, self._case = net, reading, original, case
        topology = case.topology()
        self._gen = case.gen.assign(
            is_live=topology.gen_live,
            was_live=original.topology().gen_live,
            is_slack=case.bus["type"].to_numpy()[topology.gen_bus] == REFERENCE_BUS,
            va=case.bus["va"].to_numpy()[topology.gen_bus],
        ).set_index("element")

    def write(self) -> None:
        self._write_branch_status()
        self._write_taps()
        self._write_unit_status()
        self._write_units()
        self._write_dc_lines()
        self._write_loads()
        self._write_shunts()

    def _refuse(self, change: str) -> NoReturn:
        raise CaseError(f"{self._case.name}: a pandapower net cannot express {change}.")

    def _units(self, name: str) -> pd.DataFrame:
        """The generator rows of one table's elements, in its order. They are NaN for a load that has none."""
        once = self._gen[~self._gen.index.duplicated()]
        return once.reindex([f"{name} {index}" for index in self._net[name].index])

    def _bus_rows(self, table: pd.DataFrame) -> np.ndarray:
        return pd.Index(self._case.bus["bus"]).get_indexer(self._reading.bus_numbers.loc[table["bus"]])

    def _write_branch_status(self) -> None:
        from pandapower import create_switch

        net, status = self._net, pd.Series(self._case.branch["status"].to_numpy() != 0, self._case.branch["element"])
        for element, is_on in status[status.to_numpy() != (self._original.branch["status"].to_numpy() != 0)].items():
            name, index, *winding = element.split()
            if name == "xward":
                self._refuse(f"the loss of the impedance within {element}")
            if winding:
                has_any = status[[f"{name} {index} {each}" for each in WINDINGS]].any()
                if has_any and not is_on:
                    bus = net.trafo3w.loc[int(index), f"{winding[0]}_bus"]
                    create_switch(net, bus, int(index), "t3", closed=False, name=_ADDED)
                is_on = has_any
            net[name].loc[int(index), "closed" if name == "switch" else "in_service"] = bool(is_on)

    def _write_taps(self) -> None:
        """By the tap changer's position, which may lie between two steps, or else by the transformer's rating."""
        changers = {(changer.row, changer.setting): changer for changer in self._reading.changers}
        turned = {changer.row for changer in self._reading.changers if changer.is_at_to_end}
        for setting in ("tap", "shift"):
            wanted, present = (case.branch[setting].to_numpy() for case in (self._case, self._original))
            if setting == "tap":
                wanted, present = (np.where(taps == 0, 1.0, taps) for taps in (wanted, present))
            for row in np.flatnonzero(_differs(wanted, present)).tolist():
                element = self._case.branch["element"].iloc[row]
                name, index, *_ = element.split()
                table = self._net[name]
                is_it = table.index == int(index)
                if changer := changers.get((row, setting)):
                    _set(table, "tap_pos", is_it, changer.position_for(wanted[row], present[row]))
                elif name != "trafo":
                    self._refuse(f"another {setting} of {element}, which has no tap changer for it")
                elif setting == "tap":
                    _set(table, "vn_hv_kv", is_it, table["vn_hv_kv"] * wanted[row] / present[row])
                else:
                    change = (wanted[row] - present[row]) * (-1 if row in turned else 1)
                    _set(table, "shift_degree", is_it, table["shift_degree"] + change)

    def _write_unit_status(self) -> None:
        """A unit that an outage has cut off goes out of service too, or an ext_grid would keep its part alive."""
        for element, is_live in self._gen.loc[self._gen["is_live"] != self._gen["was_live"], "is_live"].items():
            name, index = element.split()
            if name != "xward":
                self._net[name].loc[int(index), "in_service"] = bool(is_live)

    def _write_units(self) -> None:
        net = self._net
        for name in ("ext_grid", "gen", "xward"):
            units = self._units(name)
            _set(net[name], "vm_pu", flags(units, "is_live") & _differs(units["vg"], net[name]["vm_pu"]), units["vg"])
        external, gens = self._units("ext_grid"), self._units("gen")
        is_turned = flags(external, "is_live") & _differs(external["va"], net.ext_grid["va_degree"])
        _set(net.ext_grid, "va_degree", is_turned, external["va"])

        is_live, was_slack = flags(gens, "is_live"), flags(net.gen, "slack")
        has_slack = gens["bus"].isin([*external["bus"][flags(external, "is_live")], *gens["bus"][is_live & was_slack]])
        is_first = ~gens["bus"].where(is_live).duplicated()
        is_slack = flags(gens, "is_slack") & (was_slack | (is_first & ~has_slack).to_numpy())
        net.gen["slack"] = np.where(is_live, is_slack, was_slack)

        for name, sign in {"gen": 1.0, **SIGNS}.items():
            table, units = net[name], self._units(name)
            columns = {"p_mw": "pg"} if name == "gen" else {"p_mw": "pg", "q_mvar": "qg"}
            wanted = sign * units[list(columns.values())].to_numpy(dtype=float).T
            present = np.array([numbers(table, column) * numbers(table, "scaling") for column in columns])
            is_moved = flags(units, "is_live") & _differs(wanted, present).any(axis=0)
            for column, values in (*zip(columns, wanted, strict=True), ("scaling", 1.0)):
                _set(table, column, is_moved, values)

    def _write_dc_lines(self) -> None:
        table, forward = self._net.dcline, sends_forward(self._net.dcline)
        sending, receiving = (self._gen.iloc[rows] for rows in self._case.dc_ends.T)
        is_live, sent = flags(sending, "is_live"), -sending["pg"].to_numpy()
        _set(table, "p_mw", is_live, np.where(forward, np.maximum(sent, _LEAST_SENT), -np.maximum(sent, 0.0)))
        _set(table, "vm_from_pu", is_live, np.where(forward, sending["vg"], receiving["vg"]))
        _set(table, "vm_to_pu", is_live, np.where(forward, receiving["vg"], sending["vg"]))

    def _write_loads(self) -> None:
        """The loads of a bus share its change in proportion. A bus without any gets a new one."""
        from pandapower import create_load

        load, case = self._net.load, self._case
        rows, is_fixed = self._bus_rows(load), flags(load, "in_service") & ~flags(load, "controllable")
        left = {}
        for part, column in (("pd", "p_mw"), ("qd", "q_mvar")):
            wanted, present = drawn_load(case, part), drawn_load(self._original, part)
            change = np.where(_differs(wanted, present), wanted - present, 0.0)
            total = np.bincount(rows, is_fixed * numbers(load, column) * numbers(load, "scaling"), len(change))
            growth = np.divide(change, total, out=np.zeros(len(change)), where=total != 0)[rows]
            _set(load, column, is_fixed & (growth != 0), numbers(load, column) * (1 + growth))
            left[column] = np.where(total == 0, change, 0.0)
        for row, bus in self._net_buses(*left.values()).items():
            create_load(self._net, bus, name=_ADDED, **{column: values[row] for column, values in left.items()})
        if case.zip_loads != (1, 0, 0):
            for letter, share in zip("iz", case.zip_loads[1:], strict=True):
                self._net.load[[f"const_{letter}_p_percent", f"const_{letter}_q_percent"]] = 100.0 * share

    def _write_shunts(self) -> None:
        """Banks move first, also to between two steps. A new shunt makes up the rest."""
        from pandapower import create_shunt

        shunt, by_step, rows = self._net.shunt, susceptance_by_step(self._net), self._bus_rows(self._net.shunt)
        gs, bs = ((self._case.bus[name] - self._original.bus[name]).to_numpy(copy=True) for name in ("gs", "bs"))
        step, most = numbers(shunt, "step"), numbers(shunt, "max_step")
        for k in np.flatnonzero((by_step != 0) & (bs[rows] != 0)):
            moved = np.clip(step[k] + bs[rows[k]] / by_step[k], 0.0, most[k])
            bs[rows[k]] -= (moved - step[k]) * by_step[k]
            step[k] = moved
        _set(shunt, "step", step != numbers(shunt, "step"), step)
        for row, bus in self._net_buses(gs, bs).items():
            create_shunt(self._net, bus, q_mvar=-bs[row], p_mw=gs[row], name=_ADDED)

    def _net_buses(self, *changes: np.ndarray) -> dict[int, int]:
        """By their row, the buses with any such change."""
        rows = np.flatnonzero(_differs(np.array(changes), np.zeros(1)).any(axis=0))
        buses = self._case.bus.iloc[rows]
        if len(inner := buses["name"][~buses["bus"].isin(self._net.bus.index)]):
            self._refuse(f"a load or a shunt at the {inner.iloc[0]}")
        return dict(zip(rows.tolist(), buses["bus"].tolist(), strict=True))
