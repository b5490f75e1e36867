"""From a pandapower net to the fields of a case."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.extras import LOADS
from workbench.casefiles.loads import load_code
from workbench.casefiles.matpower.dc_lines import F_BUS, T_BUS, add_terminals
from workbench.casefiles.pandapower.branches import branch_table, labels
from workbench.casefiles.pandapower.buses import bus_table, inner_rows
from workbench.casefiles.pandapower.checks import check_net
from workbench.casefiles.pandapower.costs import cost_notes, gencost
from workbench.casefiles.pandapower.library import Matrices, Net, bus_rows, flags, matrices, using_pandapower
from workbench.casefiles.pandapower.omissions import omissions, remove_unmodelled
from workbench.casefiles.pandapower.taps import TapChanger, tap_changers
from workbench.casefiles.pandapower.units import dc_lines, unit_table
from workbench.support.errors import CaseError


class Reading(NamedTuple):
    fields: dict[str, Any]
    notes: list[str]  # for warnings
    bus_numbers: pd.Series  # in the case, by the net's bus index
    changers: list[TapChanger]


def _grid_matrices(net: Net) -> Matrices:
    """Without the power of what becomes a generator row, and without the set-points, which may contradict."""
    passive = deepcopy(net)
    passive.sgen["scaling"] = passive.storage["scaling"] = 0.0
    passive.load.loc[flags(net.load, "controllable"), "scaling"] = 0.0
    passive.gen["vm_pu"] = passive.ext_grid["vm_pu"] = 1.0
    ppc, _ = matrices(passive)
    net.update({name: passive[name] for name in ("_pd2ppc_lookups", "_impedance_bb_switches")})
    return ppc


def _add_dc_lines(net: Net, fields: dict[str, Any], numbers: np.ndarray, source: str) -> None:
    lines, units = dc_lines(net), len(fields["gen"])
    lines[:, [F_BUS, T_BUS]] = numbers[bus_rows(net, lines[:, [F_BUS, T_BUS]])]
    add_terminals(fields, lines, None, source)
    for column, texts in labels(net, "dcline").items():
        fields["gen"].loc[units:, column] = 2 * texts


def _share_setpoints(gen: pd.DataFrame) -> None:
    """MATPOWER takes the voltage of a bus from any of its units, so one that holds none gets that of the others."""
    holding = gen[(gen["constant_q"] == 0) & (gen["status"] != 0)]
    of_bus = gen["bus"].map(holding.groupby("bus")["vg"].last()).fillna(1.0)
    gen["vg"] = gen["vg"].where(gen["constant_q"] == 0, of_bus)


def _single_loads(net: Net, bus: pd.DataFrame, numbers: np.ndarray) -> np.ndarray:
    """The extension "loads", by which an outage can remove one load. One more row for each bus has the rest."""
    load = net.load[flags(net.load, "in_service") & ~flags(net.load, "controllable")]
    at, power = numbers[bus_rows(net, load["bus"])], load[["p_mw", "q_mvar"]].mul(load["scaling"], axis=0).astype(float)
    totals = pd.concat([bus.filter(regex=f"^{part}").sum(axis=1) for part in ("pd", "qd")], axis=1).set_axis(bus["bus"])
    listed = power.groupby(at).sum()
    rest = np.round(totals.loc[listed.index].to_numpy() - listed.to_numpy(), 9)
    codes = np.append([load_code(str(index)) for index in load.index], np.zeros(len(rest)))
    rows = np.column_stack([np.append(at, listed.index), codes, np.vstack([power, rest])])
    return np.pad(rows, ((0, 0), (0, len(LOADS) - 2)))


def read(given: Net, source: str) -> Reading:
    """The net stays as it is."""
    with using_pandapower(source):
        check_net(given, source)
        net = deepcopy(given)
        _, notes = remove_unmodelled(net)
        ppc = _grid_matrices(net)
        changers, gen = tap_changers(net), unit_table(net)
        bus = bus_table(net, ppc, gen)
        numbers = bus["bus"].reindex(range(len(ppc["bus"])), fill_value=-1).to_numpy()
        gen["bus"] = numbers[bus_rows(net, gen["bus"])]
        gen.loc[len(gen) - len(net.xward) :, "bus"] = numbers[inner_rows(net, "xward")]
        fields: dict[str, Any] = {
            "base_mva": float(net.sn_mva),
            "bus": bus.reset_index(drop=True),
            "gen": gen,
            "branch": branch_table(net, ppc, numbers, changers),
            "gencost": None,
            "constant_power_factor": False,
            "extensions": {"loads": _single_loads(net, bus, numbers)},
        }
        if len(net.dcline):
            _add_dc_lines(net, fields, numbers, source)
        _share_setpoints(fields["gen"])
        try:
            fields["gencost"] = gencost(net, fields["gen"], source)
        except CaseError as error:
            fields["gencost_error"] = str(error)
        notes += [*omissions(net, fields["bus"], fields["gen"], changers), *cost_notes(net)]
        return Reading(fields, notes, pd.Series(numbers[bus_rows(net, net.bus.index)], net.bus.index), changers)
