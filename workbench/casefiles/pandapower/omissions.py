"""What a net holds that the case does not, in words for a warning."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.casefiles.pandapower.library import Net, flags, numbers
from workbench.casefiles.pandapower.taps import TapChanger
from workbench.casefiles.psse.omissions import listed
from workbench.casefiles.validation import ISOLATED_BUS

_NOT_MODELLED = {
    "FACTS devices": ("svc", "ssc", "tcsc"),
    "DC grids and their converters": ("vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc", "bus_dc"),
}
_OPTIONS = {
    "enforce_q_lims": "; response='automatic' enforces reactive limits",
    "enforce_p_lims": "",
    "distributed_slack": "; wb.Response(participation=...) shares the slack's power",
    "tdpf": "",
}


def _named(net: Net, name: str, chosen: np.ndarray | bool = True) -> list[str]:
    """The chosen elements that are in service."""
    table = net.get(name, pd.DataFrame())
    return [f"{name} {index}" for index in table.index[flags(table, "in_service", True) & chosen]]


def remove_unmodelled(net: Net) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Returns their tables, out of service, and the warnings."""
    removed, notes = {}, []
    for words, tables in _NOT_MODELLED.items():
        if elements := [element for name in tables for element in _named(net, name)]:
            notes.append(f"{words} are not modelled, and are taken out of service: {listed(elements)}")
        for name in tables:
            removed[name], net[name] = net[name].assign(in_service=False), net[name].iloc[:0]
    return removed, notes


def _without_range(net: Net, changers: list[TapChanger]) -> Iterator[str]:
    for name in ("trafo", "trafo3w"):
        table = net[name]
        first, second = (numbers(table, f"{tap}_min") < numbers(table, f"{tap}_max") for tap in ("tap", "tap2"))
        acts = flags(table, "tap_step_percent") | flags(table, "tap_step_degree") | flags(table, "tap_dependency_table")
        is_modelled = table.index.isin([changer.element for changer in changers if changer.table == name])
        yield from _named(net, name, (first & acts & ~is_modelled) | second)


def omissions(net: Net, bus: pd.DataFrame, gen: pd.DataFrame, changers: list[TapChanger]) -> Iterator[str]:
    controllers = net.controller[flags(net.controller, "in_service", True)]
    if kinds := [type(each).__name__ for each in controllers["object"]]:
        yield f"controllers are not run, so what they set stays as it is: {listed(kinds)}"
    for option, advice in _OPTIONS.items():
        if (net.get("user_pf_options") or {}).get(option):
            yield f"{option} in user_pf_options is not applied{advice}"
    differs = [numbers(net.impedance, f"{part}ft_pu") != numbers(net.impedance, f"{part}tf_pu") for part in "rx"]
    if elements := _named(net, "impedance", differs[0] | differs[1]):
        yield f"impedances that differ by direction are not modelled, so rft_pu and xft_pu hold: {listed(elements)}"
    if elements := list(_without_range(net, changers)):
        yield (
            "a tap changer has a range only if it is the first, has no table, and sets the ratio alone or the shift "
            f"alone. These stay in their position: {listed(elements)}"
        )
    curves = [
        each for name in ("gen", "sgen") for each in _named(net, name, flags(net[name], "reactive_capability_curve"))
    ]
    if curves:
        yield f"as in runopp, a capability curve gives only the reactive limits at the present p_mw: {listed(curves)}"

    running = gen[gen["status"] != 0]
    setpoints = running[running["constant_q"] == 0].groupby("bus")["vg"]
    if len(torn := setpoints.size().index[setpoints.max() - setpoints.min() > 1e-8]):
        yield f"units of one bus differ in their vm_pu, so a power flow takes the last: buses {listed(torn)}"
    is_used = bus[["pd", "qd"]].any(axis=1) | bus["bus"].isin(running["bus"])
    is_in_service = bus["bus"].isin(net.bus.index[flags(net.bus, "in_service")])
    if len(dark := bus["bus"][(bus["type"] == ISOLATED_BUS) & is_used & is_in_service]):
        yield f"as in pandapower, what no slack reaches is left out, with its loads and units: buses {listed(dark)}"
