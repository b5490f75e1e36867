"""What both widgets share: settings, Run and Cancel, a status line and a background thread.

Running code blocks the kernel's widget messages, Cancel included, so the work happens on a thread. Widgets and
figures are only touched on the event loop that handled the click.
"""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import display

from workbench.casefiles import available_cases
from workbench.engines.options import CHOICES, Options
from workbench.lumping import PRESETS
from workbench.plots import Plot
from workbench.support.checks import parse_value
from workbench.support.display import NO_MATH_CLASSES
from workbench.support.errors import CaseError


def _row(*children: widgets.Widget) -> widgets.Widget:
    return widgets.HBox(children, layout={"flex_flow": "row wrap"})


def plain_html() -> widgets.HTML:
    shown = widgets.HTML()
    for name in NO_MATH_CLASSES:
        shown.add_class(name)
    return shown


def table_html(table: pd.DataFrame, formats: Mapping[str, Any]) -> str:
    return f'<div class="jp-RenderedHTMLCommon">{table.to_html(index=False, border=0, formatters=dict(formats))}</div>'


def replace_figures(box: widgets.Box, figures: Sequence[Plot]) -> None:
    old, box.children = box.children, [figure.widget() for figure in figures]
    for canvas in old:
        canvas.close()


def call_text(function: str, *arguments: object, **keywords: object) -> str:
    written = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in keywords.items())]
    return f"wb.{function}({', '.join(written)})"


class Panel(ABC):
    """`controls` holds the input widgets by the name of the argument that each one sets."""

    def __init__(self, case: str, action: str) -> None:
        self.controls: dict[str, widgets.ValueWidget] = {
            "case": widgets.Combobox(value=str(case), options=available_cases()["name"].tolist()),
            **{name: widgets.Dropdown(options=CHOICES[name]) for name in ("method", "hessian", "engine")},
            "lumping": widgets.Dropdown(options=list(PRESETS)),
            "contingencies": widgets.Dropdown(options=[("none", None), ("n-1", "n-1"), ("credible", "credible")]),
        }
        self.run_button = widgets.Button(description=action, button_style="primary", icon="play")
        self.cancel_button = widgets.Button(description="Cancel", icon="stop", disabled=True)
        self.run_button.on_click(lambda _: self.start())
        self.cancel_button.on_click(lambda _: self.cancel())
        self.status, self._code = plain_html(), plain_html()
        self.view = widgets.VBox()
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    @property
    @abstractmethod
    def call(self) -> str:
        """The Python call for the current settings."""

    @abstractmethod
    def _prepare(self) -> Callable[[], Callable[[], None]]:
        """Read the settings. Returns the work for the thread, which returns what to show."""

    def _lay_out(self, buttons: list[widgets.Widget], below: list[widgets.Widget]) -> None:
        for name, control in self.controls.items():
            control.description = name.replace("_", " ")
            control.style.description_width, control.layout.width = "105px", "290px"
            control.observe(self._show_call, "value")
        self._show_call()
        actions = _row(self.run_button, self.cancel_button, *buttons)
        self.view.children = [_row(*self.controls.values()), self._code, actions, self.status, *below]

    def _changed_options(self) -> dict[str, Any]:
        """The options of `solve` that differ from their defaults. Empty text leaves the default."""
        defaults = Options().to_dict() | {"contingencies": None}
        values = {name: control.value for name, control in self.controls.items() if name in defaults}
        return {name: parse_value(value) for name, value in values.items() if value not in ("", defaults[name])}

    def _show_call(self, _: object = None) -> None:
        self._code.value = f'<code style="white-space:pre-wrap">{escape(self.call, quote=False)}</code>'

    def _say(self, text: str, error: bool = False) -> None:
        self.status.value = (
            f'<span style="color:{"var(--jp-error-color1, red)" if error else "inherit"}">{escape(text)}</span>'
        )

    def _fail(self, error: Exception) -> None:
        self._say(f"Error: {error}" if isinstance(error, CaseError) else f"{type(error).__name__}: {error}", error=True)

    def _post(self, update: Callable[[], None]) -> None:
        """Run a change of the display on the event loop, and show an error instead of losing it."""

        def guarded() -> None:
            try:
                update()
            except Exception as error:
                self._fail(error)

        if self._loop:
            self._loop.call_soon_threadsafe(guarded)
        else:
            guarded()

    def _set_running(self, running: bool) -> None:
        self.run_button.disabled, self.cancel_button.disabled = running, not running

    def start(self) -> None:
        """What the Run button does."""
        if self.run_button.disabled:
            return
        try:
            self._loop = asyncio.get_running_loop()
        except RuntimeError:
            self._loop = None
        work = self._prepare()

        def background() -> None:
            try:
                self._post(work())
            except Exception as error:
                self._post(partial(self._fail, error))
            self._post(partial(self._set_running, False))

        self._cancelled.clear()
        self._set_running(True)
        self._say("Running… (the first run compiles its kernels)")
        self._thread = threading.Thread(target=background, daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled.set()
        self._say("Cancelling…")

    def wait(self) -> None:
        """Block until the current run has ended."""
        if self._thread:
            self._thread.join()

    def _ipython_display_(self) -> None:
        display(self.view)
