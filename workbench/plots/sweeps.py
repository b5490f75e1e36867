"""The table of a sweep as a curve or a heat map."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.plots.chart import Axis, Cells, Chart, Curve, Mark, Panel, Shades, above, legend_key, numbers
from workbench.plots.colours import SERIES
from workbench.plots.figure import Plot
from workbench.studies.sweep import Sweep
from workbench.support.checks import check_choice
from workbench.support.errors import OptionError

MEASURES = {
    "objective": "objective ($/h)",
    "iterations": "iterations",
    "seconds": "seconds",
    "max_violation": "largest violation (p.u.)",
    "adjoint_solves": "adjoint solves",
}
FAILURE_KEY = legend_key("not converged", "cross")


def curve(x: ArrayLike, y: ArrayLike, converged: ArrayLike, colour: str, name: str, height: float) -> list[Mark]:
    """A line through the converged runs. The others are crosses, at this `height` if they have no value."""
    x, y, good = numbers(x), numbers(y), np.asarray(converged, dtype=bool)
    hover = [f"{name}\nnot converged".strip()] * int((~good).sum())
    return [
        Curve(x, np.where(good, y, np.nan), name, colour, marker="dot"),
        Curve(x[~good], np.nan_to_num(y[~good], nan=height), name, colour, "", "cross", listed=False, hover=hover),
    ]


def value_name(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _categories(values: pd.Series) -> tuple[np.ndarray, Axis]:
    place, distinct = pd.factorize(values, use_na_sentinel=False)
    return place, Axis(str(values.name), ticks=[value_name(value) for value in distinct])


def _curve_panel(table: pd.DataFrame, parameter: str, measure: str) -> Panel:
    x = table[parameter]
    if pd.api.types.is_numeric_dtype(x) and not pd.api.types.is_bool_dtype(x):
        axis = Axis(parameter, log=bool(x.min() > 0 and x.max() >= 100 * x.min()))
    else:
        x, axis = _categories(x)
    marks = curve(x, table[measure], table["converged"], SERIES[0], "", above(table[measure], log=False))
    return Panel(axis, Axis(MEASURES[measure]), marks)


def _heat_panel(table: pd.DataFrame, parameters: list[str], measure: str) -> Panel:
    (column, x), (row, y) = (_categories(table[name]) for name in parameters)
    cells, failed = np.full((len(y.ticks), len(x.ticks)), np.nan), ~table["converged"].to_numpy()
    cells[row, column] = numbers(table[measure])
    crosses = Curve(column[failed], row[failed], FAILURE_KEY.name, FAILURE_KEY.colour, "", "cross", listed=False)
    return Panel(x, y, [Cells(Shades(cells, MEASURES[measure])), crosses])


def sweep_chart(runs: Sweep, measure: str) -> Chart:
    check_choice("measure", measure, MEASURES)
    table, parameters = runs.table, runs.parameters
    if len(parameters) > 2:
        raise OptionError(f"A plot shows one or two parameters, and this sweep varies {', '.join(parameters)}.")
    panel = _heat_panel(table, parameters, measure) if parameters[1:] else _curve_panel(table, parameters[0], measure)
    if not table["converged"].all():
        panel.marks.append(FAILURE_KEY)
    cases = ", ".join(dict.fromkeys(result.case.name for result in runs.results if result)) or "No run has a result"
    return Chart([panel], f"{cases}: {measure} by {' and '.join(parameters)}", 7, 3.8)


def sweep(runs: Sweep, measure: str = "objective") -> Plot:
    """A curve for one parameter, a heat map for two."""
    return Plot.of(sweep_chart(runs, measure))
