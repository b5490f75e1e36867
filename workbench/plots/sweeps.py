"""The table of a sweep as a curve or a heat map."""

import textwrap

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.engines.solution import Status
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
    "penalty": "penalty ($/h)",
    "cost_of_security": "cost of security ($/h)",
    "n_diverged": "diverged outages",
}
FAILURE_KEY = legend_key("not converged", "cross")
_INSECURE_KEY = legend_key("insecure", "diamond")
_CHARACTERS_ACROSS = 75  # that the names along an axis share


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
    width = max(_CHARACTERS_ACROSS // len(distinct), 10)
    ticks = [textwrap.fill(value_name(value), width, break_long_words=False) for value in distinct]
    return place, Axis(str(values.name), ticks=ticks)


def _insecure(table: pd.DataFrame) -> np.ndarray:
    return (table["status"] == Status.INSECURE).to_numpy()


def _failed(table: pd.DataFrame) -> np.ndarray:
    """An insecure run has reached its answer, though that is no secure dispatch."""
    return ~table["converged"].to_numpy() & ~_insecure(table)


def _diamonds(x: np.ndarray, y: np.ndarray) -> Curve:
    return Curve(x, y, _INSECURE_KEY.name, _INSECURE_KEY.colour, "", "diamond", 8, listed=False)


def _curve_panel(table: pd.DataFrame, parameter: str, measure: str) -> Panel:
    x = table[parameter]
    if pd.api.types.is_numeric_dtype(x) and not pd.api.types.is_bool_dtype(x):
        axis = Axis(parameter, log=bool(x.min() > 0 and x.max() >= 100 * x.min()))
    else:
        x, axis = _categories(x)
    y, insecure = numbers(table[measure]), _insecure(table)
    marks = curve(x, y, ~_failed(table), SERIES[0], "", above(y, log=False))
    marks.append(_diamonds(numbers(x)[insecure], y[insecure]))
    return Panel(axis, Axis(MEASURES[measure]), marks)


def _heat_panel(table: pd.DataFrame, parameters: list[str], measure: str) -> Panel:
    (column, x), (row, y) = (_categories(table[name]) for name in parameters)
    cells, failed = np.full((len(y.ticks), len(x.ticks)), np.nan), _failed(table)
    cells[row, column] = numbers(table[measure])
    crosses = Curve(column[failed], row[failed], FAILURE_KEY.name, FAILURE_KEY.colour, "", "cross", listed=False)
    diamonds = _diamonds(column[_insecure(table)], row[_insecure(table)])
    return Panel(x, y, [Cells(Shades(cells, MEASURES[measure])), crosses, diamonds])


def sweep_chart(runs: Sweep, measure: str) -> Chart:
    check_choice("measure", measure, MEASURES)
    table, parameters = runs.table, runs.parameters
    if len(parameters) > 2:
        raise OptionError(f"A plot shows one or two parameters, and this sweep varies {', '.join(parameters)}.")
    panel = _heat_panel(table, parameters, measure) if parameters[1:] else _curve_panel(table, parameters[0], measure)
    panel.marks += [key for key, marked in ((FAILURE_KEY, _failed), (_INSECURE_KEY, _insecure)) if marked(table).any()]
    cases = ", ".join(dict.fromkeys(result.case.name for result in runs.results if result)) or "No run has a result"
    return Chart([panel], f"{cases}: {measure} by {' and '.join(parameters)}", 7, 3.8)


def sweep(runs: Sweep, measure: str = "objective") -> Plot:
    """A curve for one parameter, a heat map for two. A diamond marks an insecure run, and a cross one that failed."""
    return Plot.of(sweep_chart(runs, measure))
