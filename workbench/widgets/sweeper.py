"""Vary one or two parameters."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

import ipywidgets as widgets

from workbench.plots.convergence import Trajectory, trajectory_chart
from workbench.plots.sweeps import MEASURES, sweep_chart, value_name
from workbench.studies.sweep import DEFAULT_STORE, Sweep, sweep
from workbench.support.checks import parse_value
from workbench.widgets.display import RUN_FORMATS, Canvas, plain_html, security_columns, table_html
from workbench.widgets.panel import NO_OUTAGES, Panel, call_text
from workbench.widgets.suggestions import OF_THE_PATH, SUGGESTIONS

_AXES = {"vary": "values", "also_vary": "its_values"}
_NOTHING = "nothing"
_MOST_TRAJECTORIES = 15


class Sweeper(Panel):
    """A front end to `wb.sweep`. `last` is the latest sweep. Cancel stops it once the next run has finished."""

    def __init__(self, case: str = "case30", store: str | PathLike[str] = DEFAULT_STORE) -> None:
        super().__init__(case, "Sweep")
        self.last: Sweep | None = None
        self._shown: Sweep | None = None
        self._store = {} if store == DEFAULT_STORE else {"store": str(store)}
        self._switched: dict[str, tuple[Any, Any]] = {}  # by control: its value before a parameter needed another
        self.controls |= {
            "n_jobs": widgets.IntText(1),
            "vary": widgets.Dropdown(options=list(SUGGESTIONS)),
            "values": widgets.Text(SUGGESTIONS["load_scale"].values),
            "show": widgets.Dropdown(options=list(MEASURES)),
            "also_vary": widgets.Dropdown(options=[_NOTHING, *SUGGESTIONS]),
            "its_values": widgets.Text(placeholder="separated by commas"),
        }
        for axis in _AXES:
            self.controls[axis].observe(partial(self._suggest, axis), "value")
        self.controls["show"].observe(lambda _: self._post(self._show_measure), "value")
        self.progress = widgets.IntProgress(max=1)
        self._figure, self._trajectories, self._table = Canvas(), Canvas(), plain_html()
        self._lay_out([self.progress], [self._figure, self._trajectories, self._table])

    @property
    def _varied(self) -> list[str]:
        return [name for axis in _AXES if (name := self.controls[axis].value) != _NOTHING]

    @property
    def _needs(self) -> dict[str, Any]:
        needs = {name: value for varied in self._varied for name, value in SUGGESTIONS[varied].needs.items()}
        return {name: value for name, value in needs.items() if name not in self._varied}

    def _suggest(self, axis: str, change: Any) -> None:
        """Fill in values, switch on what the parameters need, and switch back what only an earlier one needed."""
        self.controls[_AXES[axis]].value = SUGGESTIONS[change.new].values if change.new != _NOTHING else ""
        self.controls["show"].value = "iterations" if OF_THE_PATH & set(self._varied) else "objective"
        for name, (before, needed) in self._switched.items():
            if self.controls[name].value == needed:
                self.controls[name].value = before
        self._switched = {}
        for name, needed in self._needs.items():
            control = self.controls.get(name)
            if control and not (name == "contingencies" and control.value != NO_OUTAGES):
                shown = str(needed) if isinstance(control, widgets.Text) else needed
                self._switched[name] = control.value, shown
                control.value = shown

    def _arguments(self) -> tuple[str, dict[str, list[Any]], dict[str, Any]]:
        value = {name: control.value for name, control in self.controls.items()}
        parameters: dict[str, list[Any]] = {}
        for axis, listed in _AXES.items():
            if (name := value[axis]) != _NOTHING:
                words = value[listed].replace(",", " ").split()
                values = [
                    None if (name, word) == ("contingencies", NO_OUTAGES) else parse_value(word) for word in words
                ]
                parameters.setdefault(name, []).extend(values)
        needs = {name: needed for name, needed in self._needs.items() if name not in self.controls}
        fixed = {name: option for name, option in self._changed_options().items() if name not in parameters}
        return value["case"], parameters, fixed | needs | self._store

    @property
    def call(self) -> str:
        case, parameters, options = self._arguments()
        return call_text("sweep", case, parameters, **options)

    def _prepare(self) -> Callable[[], Callable[[], None]]:
        case, parameters, options = self._arguments()
        self._shown, self._table.value, self.progress.value = None, "", 0
        self._figure.show(None)
        self._trajectories.show(None)

        def watch(done: int, total: int) -> bool:
            self._post(partial(self._show_progress, done, total))
            return self._cancelled.is_set()

        def work() -> Callable[[], None]:
            self.last = sweep(case, parameters, callback=watch, progress=False, **options)
            return partial(self._show_sweep, self.last)

        return work

    def _show_progress(self, done: int, total: int) -> None:
        self.progress.max, self.progress.value = total, done
        self._say_progress(f"{done} of {total} done")

    def _show_measure(self) -> None:
        self._figure.show(sweep_chart(self._shown, self.controls["show"].value) if self._shown else None)

    def _show_sweep(self, runs: Sweep) -> None:
        self._shown, table = runs, runs.table
        counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
        self._say(f"Sweep ended: {counts}.", error=(table["status"] == "error").any())
        of_security = ["cost_of_security"] if table["cost_of_security"].notna().any() else []
        columns = ["status", "objective", *of_security, *security_columns(runs.results)]
        columns += ["iterations", "seconds", "message"]
        self._table.value = table_html(table[[*runs.parameters, *columns]], RUN_FORMATS)
        self._show_measure()

        points = table[runs.parameters].to_dict("records")
        labels = [", ".join(f"{name}={value_name(value)}" for name, value in point.items()) for point in points]
        solved = [(label, result) for label, result in zip(labels, runs.results, strict=True) if result]
        drawn = [Trajectory.of(*run) for run in solved[:_MOST_TRAJECTORIES]]
        which = f"the first {len(drawn)} of {len(solved)} runs" if len(drawn) < len(solved) else "every run"
        cases = ", ".join(dict.fromkeys(result.case.name for _, result in solved))
        title = f"{cases}: trajectories of {which}"
        self._trajectories.show(trajectory_chart(drawn, {}, title, by_setting=True) if drawn else None)
