"""Convergence trajectories."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from workbench.plots.figure import FAILED, Plot, series_label
from workbench.results.result import Result

_PANELS = {
    "objective": r"objective (\$/h)",
    "primal_infeasibility": "primal infeasibility",
    "dual_infeasibility": "dual infeasibility",
}
_FLOOR = 1e-12  # where zero infeasibility is drawn


class Trajectory(NamedTuple):
    label: str
    history: pd.DataFrame
    failure: str = ""

    @classmethod
    def of(cls, label: str, result: Result) -> "Trajectory":
        return cls(label, result.history, "" if result.converged else str(result.status))


def _values(history: pd.DataFrame, column: str) -> np.ndarray:
    values = history[column].to_numpy(dtype=float)
    return values if column == "objective" else np.maximum(values, _FLOOR)


def draw_trajectories(plot: Plot, runs: Sequence[Trajectory], published: Mapping[str, pd.DataFrame]) -> None:
    """Draw into `plot`, in place of whatever it shows."""
    panels = plot.axes or plot.panels(1, len(_PANELS), sharex=True)
    for panel, (column, title) in zip(panels, _PANELS.items(), strict=True):
        for line in list(panel.lines):
            line.remove()
        panel.set(xlabel="iteration", ylabel=title, yscale="linear" if column == "objective" else "log")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        for index, (label, history, failure) in enumerate(runs):
            x, y, colour = history["iteration"].to_numpy(), _values(history, column), f"C{index % 10}"
            name = f"{label} (✕ {failure})" if failure else label
            panel.plot(x, y, color=colour, linewidth=1.4, label=series_label(name))
            panel.plot(x[-1:], y[-1:], color=colour, **(FAILED if failure else {"marker": "o", "markersize": 4}))
            if (theirs := published.get(label)) is not None:
                style: dict[str, Any] = {
                    "linestyle": ":",
                    "linewidth": 1.2,
                    "alpha": 0.7,
                    "label": series_label(f"{label}, paper"),
                }
                panel.plot(theirs["iteration"], _values(theirs, column), color=colour, **style)
        panel.relim()
        panel.autoscale_view()
    panels[0].ticklabel_format(axis="y", useOffset=False)
    plot.legend_below(panels[0])


def trajectories(
    results: Result | Sequence[Result] | Mapping[str, Result],
    published: Mapping[str, pd.DataFrame] | None = None,
    title: str = "",
) -> Plot:
    """Overlay runs, with the `published` history of the same label dotted. A cross ends one that did not converge."""
    if not isinstance(results, Mapping):
        listed = [results] if isinstance(results, Result) else results
        results = {f"{n}. {r.case.name}, {r.method}, {r.engine}": r for n, r in enumerate(listed, 1)}
    plot = Plot(10.5, 3.9, title)
    draw_trajectories(plot, [Trajectory.of(label, result) for label, result in results.items()], published or {})
    return plot
