"""Convergence trajectories."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.engines.monitor import round_table
from workbench.engines.options import PROBLEM_OPTIONS, Options
from workbench.engines.solution import Status
from workbench.plots.chart import Axis, Chart, Curve, Line, Panel, legend_key
from workbench.plots.colours import METHODS, method_name, ramp, tinted
from workbench.plots.figure import Plot
from workbench.plots.rounds import round_panels
from workbench.results.result import Result
from workbench.support.checks import check_choice
from workbench.support.errors import OptionError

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
    rounds: pd.DataFrame = round_table()
    stalled: bool = False
    in_dollars: bool = True
    insecure: bool = False

    @property
    def is_one_solve(self) -> bool:
        """Whether it has ended within one round of its start, so that its iterations tell the story."""
        return bool(self.method) and len(self.rounds) <= 2

    @classmethod
    def of(cls, label: str, result: Result) -> "Trajectory":
        options, kept = Options().to_dict() | result.options, result.outages[~result.outages["dropped"]]
        posed = repr([options[name] for name in PROBLEM_OPTIONS])
        insecure = result.status == Status.INSECURE
        return cls(
            label=str(label),
            history=result.history,
            failure="" if result.converged or insecure else str(result.status),
            method=method_name(result.method, result.engine, options["hessian"]),
            problem=(result.case.fingerprint(), frozenset(kept["contingency"]), posed),
            optimum=result.objective if result.has_prices else np.nan,
            rounds=result.rounds,
            stalled=result.stop_reason == "stalled",
            in_dollars=options["objective"] == "cost",
            insecure=insecure,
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


def _looks(runs: Sequence[Trajectory], by_setting: bool) -> list[Curve]:
    """For each run, a curve without points that has its name, colour and line."""
    repeats: Counter[str] = Counter()
    by_setting, looks = by_setting and len(runs) > 1 and len({run.method for run in runs}) == 1, []
    for run, of_setting in zip(runs, ramp(len(runs)), strict=True):
        repeat = repeats[run.method]
        repeats[run.method] += not by_setting
        colour = of_setting if by_setting else tinted(METHODS.get(run.method, _UNDER_WAY), repeat)
        notes = ", ".join(
            [f"✕ {run.failure}"] * bool(run.failure) + ["insecure"] * run.insecure + ["stalled"] * run.stalled
        )
        looks.append(
            Curve([], [], f"{run.label} ({notes})" if notes else run.label, colour, _LINES[repeat % len(_LINES)])
        )
    return looks


def _iteration_panels(
    runs: Sequence[tuple[Trajectory, Curve, float]], published: Mapping[str, pd.DataFrame], along: str, other: str
) -> list[Panel]:
    """Each run has its look, and the optimum that its gap is measured against."""
    panels = {column: Panel(_ALONG[along], Axis(name, log=column != "objective")) for column, name in _PANELS.items()}
    for run, look, optimum in runs:
        history = run.history
        for column, panel in panels.items():
            values = _values(history, column, optimum)
            panel.marks += _marks(run, replace(look, x=history[along], y=values, other_x=history[other]))
            if (theirs := published.get(run.label)) is not None and column in theirs:
                x, other_x = (theirs.get(axis, np.full(len(theirs), np.nan)) for axis in (along, other))
                values = _values(theirs, column, np.nan)
                panel.marks.append(Curve(x, values, f"{run.label}, paper", look.colour, "dotted", other_x=other_x))
    if any(run.history["round"].nunique() > 1 for run, _, _ in runs):
        panels["step"].marks.append(legend_key("new round", "diamond"))
    return list(panels.values())


def trajectory_chart(
    runs: Sequence[Trajectory],
    published: Mapping[str, pd.DataFrame],
    title: str = "",
    along: str = "iteration",
    optimum: float | None = None,
    by_setting: bool = False,
    rounds: bool | None = None,
) -> Chart:
    """Six panels for the runs that are drawn by iteration, and below them six for those that are drawn by round."""
    (other,) = _ALONG.keys() - {along}
    rounds = not published if rounds is None else rounds
    by_iteration, by_round = [], []
    for run, look in zip(runs, _looks(runs, by_setting), strict=True):
        if rounds and len(run.rounds):
            by_round.append((run.rounds, look, bool(run.failure)))
        if not (rounds and len(run.rounds)) or run.is_one_solve or run.label in published:
            best = np.fmin.reduce([each.optimum for each in runs if each.problem == run.problem])
            by_iteration.append((run, look, best if optimum is None else optimum))
    panels = _iteration_panels(by_iteration, published, along, other) if by_iteration or not by_round else []
    if by_round:
        panels += round_panels(by_round, along == "time", all(run.in_dollars for run in runs), optimum)
    height = 0.8 + 0.8 * len(panels) + 0.09 * (len(runs) + len(published))
    return Chart(panels, title, 10.5, height, linked="x", other_x=_ALONG[other])


def trajectories(
    results: Result | Sequence[Result] | Mapping[str, Result],
    published: Mapping[str, pd.DataFrame] | None = None,
    title: str = "",
    *,
    along: str = "iteration",
    optimum: float | None = None,
    by_setting: bool = False,
    rounds: bool | None = None,
) -> Plot:
    """Overlay runs `along` "iteration" or "time", with the `published` history of the same label dotted.

    A cross ends a run that did not converge. The gap is relative to `optimum` or, by default, to the best one that a
    run of the same problem found. Where none did, no gap is drawn. Each method has its own colour.
    With `by_setting`, runs that all use one method are coloured in their order instead.

    A security run is drawn round by round, in panels of its own, with its own estimate of the gap and a triangle on
    each rejected step. One that took a single round shows its iterations too. With `rounds=False` all runs show only
    their iterations, which is the default beside `published` ones.
    """
    check_choice("along", along, _ALONG)
    if not isinstance(rounds, bool | np.bool_ | None):
        raise OptionError(f"rounds must be True, False or None, not {rounds!r}.")
    if not isinstance(results, Mapping):
        listed = [results] if isinstance(results, Result) else results
        results = {f"{n}. {r.case.name}, {r.method}, {r.engine}": r for n, r in enumerate(listed, 1)}
    runs = [Trajectory.of(label, result) for label, result in results.items()]
    return Plot.of(trajectory_chart(runs, published or {}, title, along, optimum, by_setting, rounds))
