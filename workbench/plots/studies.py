"""The figures of the studies that reproduce the paper."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from workbench.plots.chart import Axis, Bars, Chart, Curve, Level, Line, Panel, above
from workbench.plots.colours import GREY, METHODS, series_colour, tinted
from workbench.plots.figure import Plot
from workbench.plots.sweeps import FAILURE_KEY, curve
from workbench.studies.paper import ITERATION_LIMIT

_NO_VIOLATION = 1e-7  # where a smaller one is drawn
_REFERENCE_LINES: tuple[Line, ...] = ("dashed", "dotted")


def iteration_spread(series: Mapping[str, pd.DataFrame], setting: str, title: str = "") -> Plot:
    """Bars for the paper's count and for our median, with a mark for each run."""
    everything = pd.concat(series.values())
    place = {label: index for index, label in enumerate(everything["label"].unique())}
    panel = Panel(Axis(setting, ticks=[str(label).replace(" ", "\n") for label in place]), Axis("iterations"))
    published = everything.groupby("label")["paper_iterations"].first().dropna()
    bars = len(series) + bool(len(published))
    width = 0.8 / bars
    offsets = list((np.arange(bars) - (bars - 1) / 2) * width)
    if len(published):
        x, failed = published.index.map(place).to_numpy() + offsets.pop(0), published >= ITERATION_LIMIT
        panel.marks.append(Bars(x, published, width, "paper", GREY))
        panel.marks.append(Curve(x[failed], published[failed], "paper", FAILURE_KEY.colour, "", "cross", listed=False))
    for index, ((label, runs), offset) in enumerate(zip(series.items(), offsets, strict=True)):
        x, counts, good = runs["label"].map(place) + offset, runs["iterations"], runs["converged"]
        medians = counts[good].groupby(x[good]).median()
        name, colour = f"{label}, median", tinted(METHODS["reduced quasi-Newton"], index)
        panel.marks += [
            Bars(medians.index, medians, width, name, colour, opacity=0.55),
            Curve(x[good], counts[good], name, colour, "", "dot", listed=False),
            Curve(x[~good], counts[~good].fillna(0), name, colour, "", "cross", listed=False),
        ]
    panel.marks.append(FAILURE_KEY)
    return Plot.of(Chart([panel], title, 9, 4))


def lumping(table: pd.DataFrame, title: str = "") -> Plot:
    """Cost and effort against α. Where lumps make the problem infeasible, the violation is shown for the iterations."""
    measures = {
        "extra_cost_percent": Axis("cost over the optimum (%)"),
        "max_violation": Axis("largest raw violation (p.u.)", log=True),
        "iterations": Axis("iterations"),
        "adjoints_per_iteration": Axis("adjoint solves an iteration"),
    }
    del measures["iterations" if (table["status"] == "infeasible").any() else "max_violation"]
    table = table.assign(max_violation=np.maximum(table["max_violation"], _NO_VIOLATION))
    panels = []
    for measure, axis in measures.items():
        panel = Panel(Axis("α", log=True), axis)
        for index, (label, runs) in enumerate(table.dropna(subset="alpha").groupby("label", sort=False)):
            height = above(table[measure], axis.log, index)
            panel.marks += curve(
                runs["alpha"], runs[measure], runs["converged"], series_colour(index), str(label), height
            )
        for (_, run), line in zip(table[table["alpha"].isna()].iterrows(), _REFERENCE_LINES, strict=True):
            name = f"lumping {run['label']}" + ("" if run["converged"] else f" (✕ {run['status']})")
            panel.marks.append(Level(run[measure], name, "#000000", line))
        panels.append(panel)
    panels[0].marks.append(FAILURE_KEY)
    return Plot.of(Chart(panels, title, 10.5, 4.2, linked="x"))


def components(table: pd.DataFrame, title: str = "") -> Plot:
    """The paper's bar chart, ours beside it."""
    labels, panels = table["label"].unique(), []
    for source, rows in table.groupby("source", sort=False):
        ticks = [name.replace("_", "\n") for name in rows["component"].unique()]
        panel = Panel(Axis(ticks=ticks), Axis("time (ms)", log=True), title=str(source))
        for index, label in enumerate(labels):
            times = rows.loc[rows["label"] == label, "milliseconds"]
            colour = METHODS.get(label, series_colour(index))
            panel.marks.append(Bars(np.arange(len(times)) + 0.2 * index - 0.3, times, 0.2, label, colour))
        panels.append(panel)
    return Plot.of(Chart(panels, title, 10.5, 3.9, linked="y"))
