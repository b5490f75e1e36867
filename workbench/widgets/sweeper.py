"""Vary one or two parameters."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from typing import Any

import ipywidgets as widgets

from workbench import plots
from workbench.plots.sweeps import MEASURES
from workbench.studies.points import PARAMETERS
from workbench.studies.sweep import DEFAULT_STORE, Sweep, sweep
from workbench.support.checks import parse_value
from workbench.widgets.panel import Panel, call_text, plain_html, replace_figures, table_html

_NOT_OFFERED = ("label", "warm_start", "ipopt_options", "n_jobs")


class Sweeper(Panel):
    """A front end to `wb.sweep`. `last` is the latest sweep. Cancel stops it once the next run has finished."""

    def __init__(self, case: str = "case30", store: str | PathLike[str] = DEFAULT_STORE) -> None:
        super().__init__(case, "Sweep")
        self.last: Sweep | None = None
        self._store = {} if store == DEFAULT_STORE else {"store": str(store)}
        offered = [name for name in PARAMETERS if name not in _NOT_OFFERED]
        self.controls |= {
            "vary": widgets.Dropdown(options=offered),
            "values": widgets.Text("0.8, 0.9, 1.0, 1.1"),
            "n_jobs": widgets.IntText(1),
            "also_vary": widgets.Dropdown(options=["nothing", *offered]),
            "its_values": widgets.Text(placeholder="separated by commas"),
            "show": widgets.Dropdown(options=list(MEASURES)),
        }
        self.controls["show"].observe(lambda _: self._post(self._show_sweep), "value")
        self.progress = widgets.IntProgress(max=1)
        self._figure, self._table = widgets.VBox(), plain_html()
        self._lay_out([self.progress], [self._figure, self._table])

    def _arguments(self) -> tuple[str, dict[str, list[Any]], dict[str, Any]]:
        value = {name: control.value for name, control in self.controls.items()}
        parameters: dict[str, list[Any]] = {}
        for name, listed in (("vary", "values"), ("also_vary", "its_values")):
            if value[name] != "nothing":
                words = value[listed].replace(",", " ").split()
                parameters.setdefault(value[name], []).extend(map(parse_value, words))
        return value["case"], parameters, self._changed_options() | self._store

    @property
    def call(self) -> str:
        case, parameters, options = self._arguments()
        return call_text("sweep", case, parameters, **options)

    def _prepare(self) -> Callable[[], Callable[[], None]]:
        case, parameters, options = self._arguments()

        def watch(done: int, total: int) -> bool:
            self._post(partial(self._show_progress, done, total))
            return self._cancelled.is_set()

        def work() -> Callable[[], None]:
            self.last = sweep(case, parameters, callback=watch, progress=False, **options)
            return self._show_sweep

        return work

    def _show_progress(self, done: int, total: int) -> None:
        self.progress.max, self.progress.value = total, done
        self._say(f"Running: {done} of {total} done")

    def _show_sweep(self) -> None:
        if self.last is None:
            return
        table = self.last.table
        counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
        self._say(f"Sweep ended: {counts}.", error=(table["status"] == "error").any())
        shown = table[[*self.last.parameters, "status", "objective", "iterations", "seconds", "message"]]
        self._table.value = table_html(
            shown, {"objective": "{:,.2f}".format, "iterations": "{:.0f}".format, "seconds": "{:.2f}".format}
        )
        replace_figures(self._figure, [plots.sweep(self.last, self.controls["show"].value)])
