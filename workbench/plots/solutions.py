"""An operating point: voltages, loadings, prices and the network."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.markers import MarkerStyle

from workbench.plots.figure import PAPER_GREY, Plot, plain
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result
from workbench.support.errors import OptionError

LARGEST_DIAGRAM = 300  # buses


def _title(solved: Result | PowerFlow) -> str:
    if isinstance(solved, Result):
        return f"{solved.case.name}: {solved.status}{solved.caveat}"
    return f"{solved.case.name}: power flow" + ("" if solved.converged else " (not a solution)")


def _has_prices(solved: Result | PowerFlow) -> bool:
    return "lmp" in solved.bus and solved.bus["lmp"].notna().any()


def solution(solved: Result | PowerFlow) -> Plot:
    """Voltages within their limits, branch loadings and nodal prices, by table row."""
    plot = Plot(10.5, 3.2, _title(solved))
    voltage, loading, *price = plot.panels(1, 2 + _has_prices(solved))
    dots: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 4 if len(solved.bus) < 200 else 1.5}
    rows = np.arange(1, len(solved.bus) + 1)
    for limit in ("vmin", "vmax"):
        voltage.plot(rows, solved.case.bus[limit], drawstyle="steps-mid", color=PAPER_GREY, linewidth=0.8, label=limit)
    voltage.plot(rows, solved.bus["vm"], label="vm", **dots)
    voltage.set(xlabel="bus row", ylabel="voltage (p.u.)")

    rated = solved.branch["loading"].notna().any()
    flow = 100 * solved.branch["loading"] if rated else np.hypot(solved.branch["pf"], solved.branch["qf"])
    loading.plot(solved.branch["row"], flow, color="C1", **dots)
    loading.set(xlabel="branch row", ylabel="loading (% of rate A)" if rated else "flow (MVA; no ratings)")
    if rated:
        loading.axhline(100, color=PAPER_GREY, linewidth=0.8)
    for panel in price:
        panel.plot(rows, solved.bus["lmp"], color="C2", **dots)
        panel.set(xlabel="bus row", ylabel=r"nodal price (\$/MWh)")
    return plot


def network(solved: Result | PowerFlow) -> Plot:
    """Buses coloured by price (or voltage), branches by loading. Squares have a generator."""
    import networkx

    topology = solved.case.topology()
    live = np.flatnonzero(topology.island >= 0)
    if len(live) > LARGEST_DIAGRAM:
        raise OptionError(
            f"A diagram is legible up to {LARGEST_DIAGRAM} buses, and {solved.case.name} has {len(live)}."
        )
    ends = topology.ends[topology.branch_live]
    graph = networkx.Graph(ends.tolist())
    graph.add_nodes_from(live.tolist())
    roots = live[np.unique(topology.island[live], return_index=True)[1]].tolist()
    networkx.add_path(graph, roots, weight=4)  # undrawn links that set islands side by side
    place = np.zeros((len(solved.bus), 2))
    for bus, position in networkx.kamada_kawai_layout(graph).items():
        place[bus] = position

    plot = Plot(8.5, 5.6, _title(solved))
    panel = plot.add_subplot()
    panel.set_axis_off()
    loading = 100 * solved.branch["loading"].to_numpy()[topology.branch_live]
    panel.add_collection(LineCollection(list(place[ends]), colors="0.75", linewidths=3.4))
    if np.isfinite(loading).any():
        lines = LineCollection(list(place[ends]), array=loading, cmap="YlOrRd", norm=Normalize(0, 100), linewidths=2.4)
        plot.colorbar(panel.add_collection(lines), label="branch loading (%)", shrink=0.7, extend="max")

    column, label = ("lmp", r"nodal price (\$/MWh)") if _has_prices(solved) else ("vm", "voltage (p.u.)")
    values = solved.bus[column].to_numpy()
    scale, size = Normalize(), float(np.clip(9000 / len(live), 25, 300))
    scale.autoscale(np.ma.masked_invalid(values))
    generating = np.isin(live, topology.gen_bus[topology.gen_live])
    for buses, marker in ((live[~generating], MarkerStyle("o")), (live[generating], MarkerStyle("s"))):
        dots = panel.scatter(
            place[buses, 0],
            place[buses, 1],
            size,
            values[buses],
            marker=marker,
            cmap="summer_r",
            norm=scale,
            edgecolors="0.2",
            zorder=3,
        )
    plot.colorbar(dots, label=label, shrink=0.7)
    for bus in live if len(live) <= 60 else ():
        x, y = place[bus]
        panel.text(x, y, plain(solved.bus["bus"].iloc[bus]), ha="center", va="center", fontsize=7, zorder=4)
    return plot
