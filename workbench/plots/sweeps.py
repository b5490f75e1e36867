"""The table of a sweep as a curve or a heat map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from workbench.plots.figure import FAILED, Plot, plain, series_label
from workbench.studies.sweep import Sweep
from workbench.support.checks import check_choice
from workbench.support.errors import OptionError

MEASURES = {
    "objective": r"objective (\$/h)",
    "iterations": "iterations",
    "seconds": "seconds",
    "max_violation": "largest violation (p.u.)",
    "adjoint_solves": "adjoint solves",
}


def curve(
    panel: Axes, x: pd.Series, y: pd.Series, converged: pd.Series, colour: str, label: str, height: float = 0.96
) -> None:
    """A line through the converged runs. The others are crosses, at `height` in the panel if they have no value."""
    panel.plot(x, y.where(converged), marker="o", markersize=4, color=colour, label=series_label(label))
    panel.plot(x[~converged], y[~converged], color=colour, **FAILED)
    valueless = x[~converged & ~np.isfinite(y)]
    panel.plot(
        valueless, np.full(len(valueless), height), color=colour, transform=panel.get_xaxis_transform(), **FAILED
    )


def add_failure_key(panel: Axes) -> None:
    panel.plot([], [], color="black", label="not converged", **FAILED)


def _names(values: pd.Index) -> list[str]:
    return [f"{value:g}" if isinstance(value, float) else plain(value) for value in values]


def sweep(runs: Sweep, measure: str = "objective") -> Plot:
    """A curve for one parameter, a heat map for two."""
    check_choice("measure", measure, MEASURES)
    if len(runs.parameters) > 2:
        raise OptionError(f"A plot shows one or two parameters, and this sweep varies {', '.join(runs.parameters)}.")
    table, plot = runs.table, Plot(7, 3.8)
    (panel,) = plot.panels()
    first = table[runs.parameters[0]]
    panel.set_xlabel(runs.parameters[0])
    if len(runs.parameters) == 1:
        numeric = pd.api.types.is_numeric_dtype(first)
        curve(panel, first if numeric else first.map(plain), table[measure], table["converged"], "C0", "converged")
        if numeric and first.min() > 0 and first.max() > 100 * first.min():
            panel.set_xscale("log")
        panel.set_ylabel(MEASURES[measure])
    else:
        (column, columns), (row, rows) = (pd.factorize(table[name], use_na_sentinel=False) for name in runs.parameters)
        cells, failed = np.full((len(rows), len(columns)), np.nan), ~table["converged"].to_numpy()
        cells[row, column] = table[measure]
        plot.colorbar(panel.imshow(cells, origin="lower", aspect="auto"), label=MEASURES[measure])
        panel.plot(column[failed], row[failed], color="black", **FAILED)
        panel.set_xticks(range(len(columns)), _names(columns))
        panel.set_yticks(range(len(rows)), _names(rows))
        panel.set_ylabel(runs.parameters[1])
        panel.grid(False)
    if not table["converged"].all():
        add_failure_key(panel)
        plot.legend_below(panel)
    return plot
