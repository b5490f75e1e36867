"""The grid as a map, intact or after an outage."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.loads import drawn_load
from workbench.outages.report import screen
from workbench.plots.chart import Chart, Curve, Links, Mark, Nodes, Panel, Shades
from workbench.plots.colours import ALARM
from workbench.plots.figure import Plot
from workbench.plots.layout import layout
from workbench.plots.wording import branch_names, bus_names, headline
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result
from workbench.support.checks import check_choice
from workbench.support.errors import OptionError

COLOURINGS = ("voltage", "price", "loading")
_MOST_LABELS = 60  # buses
_LOADING_PALETTE = "YlOrRd"


def _after(solved: Result | PowerFlow, outage: Any) -> PowerFlow:
    return (solved if isinstance(solved, Result) else screen(solved, [], progress=False)).post_outage(outage)


def _hover(names: list[str], *facts: tuple[str, Any]) -> np.ndarray:
    """Each name with its values, each in its format. NaN is left out."""
    columns = [["" if value != value else "\n" + form.format(value) for value in values] for form, values in facts]
    return np.array(["".join(parts) for parts in zip(names, *columns, strict=True)], dtype=object)


def _shades(shown: Result | PowerFlow, ends: np.ndarray, live: np.ndarray) -> dict[str, Shades]:
    """Those of the buses that have values. A bus's loading is that of its most loaded branch."""
    loading = np.full(len(shown.bus), np.nan)
    np.fmax.at(loading, ends, 100 * shown.branch["loading"].to_numpy()[:, None])
    prices = np.asarray(shown.bus.get("lmp", np.nan * loading))
    shades = {
        "price": Shades(prices[live], "nodal price ($/MWh)"),
        "voltage": Shades(shown.bus["vm"].to_numpy()[live], "voltage (p.u.)", "YlGnBu"),
        "loading": Shades(loading[live], "highest loading at the bus (%)", _LOADING_PALETTE, (0, 100)),
    }
    return {name: each for name, each in shades.items() if name == "voltage" or np.isfinite(each.values).any()}


def _losses(intact: Result | PowerFlow, after: PowerFlow, places: np.ndarray) -> list[Mark]:
    topology, (x, y) = intact.case.topology(), places.T
    lost = topology.ends[topology.branch_live & (after.case.branch["status"].to_numpy() == 0)]
    marks: list[Mark] = [Curve(x[ends], y[ends], "lost branch", ALARM, "dashed") for ends in lost]
    marks.append(Curve(x[lost].mean(axis=1), y[lost].mean(axis=1), "lost branch", ALARM, "", "cross", listed=False))
    is_lost = topology.gen_live & (after.case.gen["status"].to_numpy() <= 0)
    is_unit = np.arange(len(is_lost)) < intact.case.n_generators
    for name, kind in (("lost generator", is_unit), ("lost DC line", ~is_unit)):
        if len(buses := topology.gen_bus[is_lost & kind]):
            marks.append(Curve(x[buses], y[buses], name, ALARM, "", "cross"))
    return marks


def network_chart(solved: Result | PowerFlow, colour: str | None = None, outage: Any = None) -> Chart:
    case, topology = solved.case, solved.case.topology()
    after = None if outage is None else _after(solved, outage)
    shown = after or solved
    live = np.flatnonzero(topology.island >= 0)
    places = np.zeros((len(case.bus), 2))
    places[live] = layout(len(live), np.searchsorted(live, topology.ends[topology.branch_live]))

    shades = _shades(shown, topology.ends, live)
    if colour is not None:
        check_choice("colour", colour, COLOURINGS)
        if colour not in shades:
            raise OptionError(f"This state of {case.name} has no {colour}s. It can show: {', '.join(shades)}.")
        shades = {colour: shades[colour]} | shades
    bus, branch, is_unit = shown.bus, shown.branch, np.arange(len(case.gen)) < case.n_generators
    running, ends = (shown.gen["in_service"].to_numpy() & kind for kind in (is_unit, ~is_unit))

    def supply(rows: np.ndarray) -> pd.Series:
        by_bus = pd.Series(shown.gen["pg"].to_numpy()[rows]).groupby(topology.gen_bus[rows]).sum(min_count=1)
        return by_bus.reindex(range(len(bus)))

    bus_hover = _hover(
        bus_names(case),
        ("voltage {:.4f} p.u.", bus["vm"]),
        ("angle {:.2f}°", bus["va"]),
        ("price {:,.2f} $/MWh", bus.get("lmp", np.nan * bus["vm"])),
        ("load {:,.1f} MW", pd.Series(drawn_load(case, "pd", bus["vm"].fillna(1.0).to_numpy())).replace(0, np.nan)),
        ("generation {:,.1f} MW", supply(running)),
        ("from DC lines {:,.1f} MW", supply(ends)),
    )
    loading, drawn = 100 * branch["loading"].to_numpy(), branch["in_service"].to_numpy()
    flows = ("{:,.1f} MW", branch["pf"]), ("{:,.1f} MVAr", branch["qf"]), ("loading {:.1f} %", loading)
    size = float(np.clip(110 / np.sqrt(len(live)), 2.5, 18))
    marks: list[Mark] = [
        Links(
            ends=places[topology.ends[drawn]],
            shades=Shades(loading[drawn], "branch loading (%)", _LOADING_PALETTE, (0, 100)),
            width=float(np.clip(size / 5, 0.7, 3)),
            hover=_hover(branch_names(case), *flows)[drawn].tolist(),
        ),
        Nodes(
            places=places[live],
            shades=shades,
            is_square=np.isin(live, topology.gen_bus[running]),
            size=size,
            hover=bus_hover[live].tolist(),
            labels=list(map(str, case.bus["bus"].to_numpy()[live])) if len(live) <= _MOST_LABELS else (),
        ),
    ]
    title = headline(solved)
    if after:
        marks += _losses(solved, after, places)
        title += f", after outage {outage}" if after.converged else f". No power flow: {after.message}"
    return Chart([Panel(None, None, marks)], title, 9.5, 6.2)


def network(solved: Result | PowerFlow, colour: str | None = None, outage: Any = None) -> Plot:
    """Buses in the `colour` of their "price", "voltage" or "loading", and branches in that of their loading.

    By default that is the price where there is one. Squares have a generator. With `outage`, which is a label or an
    entry of a list, the map shows the grid after it. Places follow the topology, and are not geographic.
    """
    return Plot.of(network_chart(solved, colour, outage))
