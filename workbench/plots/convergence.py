"""Convergence trajectories."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.engines.options import PROBLEM_OPTIONS, Options
from workbench.plots.chart import Axis, Chart, Curve, Line, Panel, legend_key
from workbench.plots.colours import METHODS, method_name, ramp, tinted
from workbench.plots.figure import Plot
from workbench.results.result import Result
from workbench.support.checks import check_choice

_PANELS = {
    "objective": "objective",
    "primal_infeasibility": "primal infeasibility",
    "dual_infeasibility": "dual infeasibility",
    "gap": "gap to the best optimum",
    "barrier": "barrier parameter μ",
    "step": "step length",
}
_ALONG = {"iteration": Axis("iteration", whole_numbers=True), "time": Axis("seconds")}
_FLOOR = 1e-12  # where a gap or an infeasibility of zero is drawn
_LINES: tuple[Line, ...] = ("solid", "dashed", "dashdot")
_UNDER_WAY = "#444444"  # which method a run takes is known only once it has ended


class Trajectory(NamedTuple):
    """Runs with the same `problem` are measured against the same optimum."""

    label: str
    history: pd.DataFrame
    failure: str = ""
    method: str = ""
    problem: Hashable = None
    optimum: float = np.nan

    @classmethod
    def of(cls, label: str, result: Result) -> "Trajectory":
        options, kept = Options().to_dict() | result.options, result.outages[~result.outages["dropped"]]
        posed = repr([options[name] for name in PROBLEM_OPTIONS])
        return cls(
            label=str(label),
            history=result.history,
            failure="" if result.converged else str(result.status),
            method=method_name(result.method, result.engine, options["hessian"]),
            problem=(result.case.fingerprint(), frozenset(kept["contingency"]), posed),
            optimum=result.objective if result.has_prices else np.nan,
        )


def _values(history: pd.DataFrame, column: str, optimum: float) -> np.ndarray:
    if column == "gap":
        return np.maximum(np.abs(history["objective"].to_numpy(float) - optimum) / (abs(optimum) or 1.0), _FLOOR)
    values = history[column].to_numpy(dtype=float)
    if column == "step":
        return np.where(values > 0, values, np.nan)
    return values if column == "objective" else np.maximum(values, _FLOOR)


def _piece(whole: Curve, chosen: np.ndarray) -> Curve:
    x, y, other_x = (np.asarray(values)[chosen] for values in (whole.x, whole.y, whole.other_x))
    return replace(whole, x=x, y=y, other_x=other_x, line="", listed=False)


def _marks(run: Trajectory, whole: Curve) -> list[Curve]:
    """The curve, a diamond where each later round begins, and its end."""
    rounds = run.history["round"].to_numpy()
    begins = np.flatnonzero(np.diff(rounds)) + 1
    hover = [f"{run.label}\nround {number} begins" for number in rounds[begins]]
    end = replace(_piece(whole, np.arange(len(rounds))[-1:]), marker="cross" if run.failure else "dot", size=6)
    return [whole, replace(_piece(whole, begins), marker="diamond", hover=hover), end]


def trajectory_chart(
    runs: Sequence[Trajectory],
    published: Mapping[str, pd.DataFrame],
    title: str = "",
    along: str = "iteration",
    optimum: float | None = None,
    by_setting: bool = False,
) -> Chart:
    (other,) = _ALONG.keys() - {along}
    panels = {column: Panel(_ALONG[along], Axis(name, log=column != "objective")) for column, name in _PANELS.items()}
    repeats: Counter[str] = Counter()
    by_setting = by_setting and len(runs) > 1 and len({run.method for run in runs}) == 1
    for run, of_setting in zip(runs, ramp(len(runs)), strict=True):
        repeat, history = repeats[run.method], run.history
        repeats[run.method] += not by_setting
        colour = of_setting if by_setting else tinted(METHODS.get(run.method, _UNDER_WAY), repeat)
        name = f"{run.label} (✕ {run.failure})" if run.failure else run.label
        best = np.fmin.reduce([each.optimum for each in runs if each.problem == run.problem])
        for column, panel in panels.items():
            values = _values(history, column, best if optimum is None else optimum)
            curve = Curve(history[along], values, name, colour, _LINES[repeat % len(_LINES)], other_x=history[other])
            panel.marks += _marks(run, curve)
            if (theirs := published.get(run.label)) is not None and column in theirs:
                x, other_x = (theirs.get(axis, np.full(len(theirs), np.nan)) for axis in (along, other))
                values = _values(theirs, column, np.nan)
                panel.marks.append(Curve(x, values, f"{run.label}, paper", colour, "dotted", other_x=other_x))
    if any(run.history["round"].nunique() > 1 for run in runs):
        panels["step"].marks.append(legend_key("new round", "diamond"))
    height = 5.6 + 0.09 * (len(runs) + len(published))
    return Chart(list(panels.values()), title, 10.5, height, linked="x", other_x=_ALONG[other])


def trajectories(
    results: Result | Sequence[Result] | Mapping[str, Result],
    published: Mapping[str, pd.DataFrame] | None = None,
    title: str = "",
    *,
    along: str = "iteration",
    optimum: float | None = None,
    by_setting: bool = False,
) -> Plot:
    """Overlay runs `along` "iteration" or "time", with the `published` history of the same label dotted.

    A cross ends a run that did not converge. The gap is relative to `optimum` or, by default, to the best one that a
    run of the same problem found. Where none did, no gap is drawn. Each method has its own colour.
    With `by_setting`, runs that all use one method are coloured in their order instead.
    """
    check_choice("along", along, _ALONG)
    if not isinstance(results, Mapping):
        listed = [results] if isinstance(results, Result) else results
        results = {f"{n}. {r.case.name}, {r.method}, {r.engine}": r for n, r in enumerate(listed, 1)}
    runs = [Trajectory.of(label, result) for label, result in results.items()]
    return Plot.of(trajectory_chart(runs, published or {}, title, along, optimum, by_setting))
