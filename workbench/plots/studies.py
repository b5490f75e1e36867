"""The figures of the studies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from workbench.plots.figure import FAILED, PAPER_GREY, Plot, plain, series_label
from workbench.plots.sweeps import add_failure_key, curve
from workbench.results.result import Result
from workbench.security.report import SecurityReport
from workbench.studies.paper import ITERATION_LIMIT

_SMALLEST_VIOLATION = 1e-6


def iteration_spread(series: Mapping[str, pd.DataFrame], setting: str, title: str = "") -> Plot:
    """Bars for the paper's count and for our median, with a mark for each run."""
    plot = Plot(9, 4, title)
    (panel,) = plot.panels()
    everything = pd.concat(series.values())
    place = {label: index for index, label in enumerate(everything["label"].unique())}
    published = everything.groupby("label")["paper_iterations"].first().dropna()
    bars = len(series) + bool(len(published))
    width = 0.8 / bars
    offsets = list((np.arange(bars) - (bars - 1) / 2) * width)
    if len(published):
        x = published.index.map(place).to_numpy() + offsets.pop(0)
        panel.bar(x, published, width, color=PAPER_GREY, label="paper")
        panel.plot(x[published >= ITERATION_LIMIT], published[published >= ITERATION_LIMIT], color="black", **FAILED)
    for index, ((name, runs), offset) in enumerate(zip(series.items(), offsets, strict=True)):
        x, good = runs["label"].map(place) + offset, runs["converged"]
        medians = runs["iterations"][good].groupby(x[good]).median()
        panel.bar(medians.index, medians, width, color=f"C{index}", alpha=0.55, label=series_label(f"{name}, median"))
        panel.plot(x[good], runs["iterations"][good], "o", color=f"C{index}", markersize=4)
        panel.plot(x[~good], runs["iterations"][~good].fillna(0), color=f"C{index}", **FAILED)
    add_failure_key(panel)
    panel.set_xticks(list(place.values()), [plain(label).replace(" ", "\n") for label in place])
    panel.set(xlabel=plain(setting), ylabel="iterations")
    plot.legend_below(panel, 4)
    return plot


def lumping(table: pd.DataFrame, title: str = "") -> Plot:
    """Cost, feasibility and adjoint solves against α."""
    plot = Plot(10.5, 4.2, title)
    measures = {
        "extra_cost_percent": "cost over the optimum (%)",
        "max_violation": "largest raw violation (p.u.)",
        "adjoints_per_iteration": "adjoint solves an iteration",
    }
    panels = plot.panels(1, 3, sharex=True)
    for panel, (measure, name) in zip(panels, measures.items(), strict=True):
        panel.set(xscale="log", xlabel="α", ylabel=name)
        for index, (label, runs) in enumerate(table.dropna(subset="alpha").groupby("label", sort=False)):
            curve(panel, runs["alpha"], runs[measure], runs["converged"], f"C{index}", str(label), 0.97 - 0.05 * index)
        for (_, run), style in zip(table[table["alpha"].isna()].iterrows(), ("--", ":"), strict=True):
            label = f"lumping {run['label']}" + ("" if run["converged"] else f" (✕ {run['status']})")
            panel.axhline(run[measure], color="black", linestyle=style, linewidth=1, label=plain(label))
    panels[0].margins(y=0.35)
    panels[0].set_ylim(bottom=min(-0.02 * panels[0].get_ylim()[1], table["extra_cost_percent"].fillna(0).min()))
    panels[1].set_yscale("symlog", linthresh=_SMALLEST_VIOLATION)
    panels[1].set_ylim(-_SMALLEST_VIOLATION / 2, max(10 * panels[1].get_ylim()[1], 10 * _SMALLEST_VIOLATION))
    add_failure_key(panels[0])
    plot.legend_below(panels[0], 4)
    return plot


def components(table: pd.DataFrame, title: str = "") -> Plot:
    """The paper's bar chart, ours beside it."""
    plot = Plot(10.5, 3.9, title)
    colours = {label: f"C{index}" for index, label in enumerate(table["label"].unique())}
    panels = plot.panels(1, table["source"].nunique(), sharey=True)
    for panel, (source, rows) in zip(panels, table.groupby("source", sort=False), strict=True):
        for index, label in enumerate(colours):
            times = rows.loc[rows["label"] == label, "milliseconds"]
            x = np.arange(len(times)) + 0.2 * index - 0.3
            panel.bar(x, times, 0.2, color=colours[label], label=series_label(label))
        names = rows["component"].unique()
        panel.set_xticks(range(len(names)), [name.replace("_", "\n") for name in names])
        panel.set(yscale="log", title=plain(source))
    panels[0].set_ylabel("time (ms)")
    plot.legend_below(panels[0], 4)
    return plot


def security(before: SecurityReport, after: Result) -> Plot:
    """Each outage's largest violation at the OPF optimum and at the SCOPF's dispatch, worst first."""
    plot = Plot(9, 3.8, f"{after.case.name}: {len(before.table)} outages")
    (panel,) = plot.panels()
    tables = {"OPF": before.table, f"SCOPF ({after.status})": after.outages}
    for index, (name, table) in enumerate(tables.items()):
        worst = table["max_violation"].to_numpy()
        rank, unsolved = np.arange(1, len(worst) + 1), np.isinf(worst)
        label = f"{name}: {(~table['secure']).sum()} not secure"
        panel.plot(
            rank[~unsolved],
            np.maximum(worst[~unsolved], _SMALLEST_VIOLATION),
            ".-",
            color=f"C{index}",
            markersize=3,
            label=label,
        )
        top = np.full(unsolved.sum(), 0.97 - 0.06 * index)
        panel.plot(rank[unsolved], top, color=f"C{index}", transform=panel.get_xaxis_transform(), **FAILED)
    if any(np.isinf(table["max_violation"]).any() for table in tables.values()):
        panel.plot([], [], color="black", label="no power flow", **FAILED)
    panel.set(xlabel="outages, worst first", ylabel="largest violation (p.u.)", yscale="log")
    panel.axhline(_SMALLEST_VIOLATION, color=PAPER_GREY, linewidth=0.8, label="secure")
    plot.legend_below(panel, 4)
    return plot


def scaling(table: pd.DataFrame, title: str = "") -> Plot:
    """The time to screen and to solve, against the number of outages."""
    plot = Plot(9, 3.6, title)
    screening, solving = plot.panels(1, 2)
    for index, (n_jobs, runs) in enumerate(table.groupby("n_jobs")):
        screening.plot(runs["outages"], runs["screening_seconds"], "o-", color=f"C{index}", markersize=4)
        curve(solving, runs["outages"], runs["solving_seconds"], runs["finished"], f"C{index}", f"n_jobs = {n_jobs}")
    for panel, name in ((screening, "screening"), (solving, "solving")):
        panel.set(xlabel="outages", ylabel=f"{name} time (s)", xlim=(0, None), ylim=(0, None))
    add_failure_key(solving)
    plot.legend_below(solving)
    return plot
