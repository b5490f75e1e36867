"""What both widgets share: settings, Run and Cancel, a status line and a background thread.

Running code blocks the kernel's widget messages, Cancel included, so the work happens on a thread. Widgets and
figures are only touched on the event loop that handled the click.
"""

import asyncio
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from workbench.casefiles import available_cases
from workbench.contingencies.choosing import KEYWORDS
from workbench.engines.options import CHOICES, Options
from workbench.lumping import PRESETS
from workbench.support.checks import parse_value
from workbench.support.errors import CaseError
from workbench.support.relay import Note, with_warnings
from workbench.widgets.display import plain_html, row

NO_OUTAGES = "none"

# IPOPT holds the GIL for a whole factorization, during which the kernel cannot answer. So the browser itself
# acknowledges a click on Cancel.
_ACKNOWLEDGEMENT = """<style>
.wb-acknowledgement, .wb-panel:has(.wb-cancel:enabled:focus:not(:focus-visible)) .wb-status { display: none }
.wb-panel:has(.wb-cancel:enabled:focus:not(:focus-visible)) .wb-acknowledgement { display: flex }
</style>Cancelling…"""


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
            "contingencies": widgets.Dropdown(options=[NO_OUTAGES, *KEYWORDS]),
            "response": widgets.Dropdown(options=["held", "automatic", "swing"]),
            "post_outage_rating": widgets.Text(placeholder="A, or 1.2"),
            "post_outage_voltage": widgets.Text(placeholder="0, or 0.05"),
            "violation_price": widgets.Text(placeholder="hard limits"),
            "redispatch": widgets.Text(placeholder="none, or 0.1"),
            "redispatch_price": widgets.Text(placeholder="0"),
            "interim_rating": widgets.Text(placeholder="none, or 1.5"),
            "drop_insecure": widgets.Checkbox(),
            "transformers": widgets.Dropdown(
                options=[("as in the case", False), ("free", True), ("corrective", "corrective")]
            ),
        }
        self.controls["contingencies"].observe(self._never_blank, "value")
        self.run_button = widgets.Button(description=action, button_style="primary", icon="play")
        self.cancel_button = widgets.Button(description="Cancel", icon="stop", disabled=True)
        self.run_button.on_click(lambda _: self.start())
        self.cancel_button.on_click(lambda _: self.cancel())
        self.status, self._code = plain_html(), plain_html()
        self.view = widgets.VBox().add_class("wb-panel")
        self.cancel_button.add_class("wb-cancel")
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

    def _never_blank(self, change: Any) -> None:
        """`solve` takes None for no outages, but a dropdown takes it for no choice."""
        if change.new is None:
            change.owner.value = NO_OUTAGES

    def _lay_out(self, buttons: list[widgets.Widget], below: list[widgets.Widget]) -> None:
        for name, control in self.controls.items():
            control.description = name.replace("_", " ")
            control.style.description_width, control.layout.width = "140px", "300px"
            control.observe(self._show_call, "value")
        self._show_call()
        actions = row(self.run_button, self.cancel_button, *buttons)
        acknowledgement = widgets.HTML(_ACKNOWLEDGEMENT).add_class("wb-acknowledgement")
        status = row(self.status).add_class("wb-status")
        self.view.children = [row(*self.controls.values()), self._code, actions, acknowledgement, status, *below]

    def _changed_options(self) -> dict[str, Any]:
        """The options of `solve` that differ from their defaults. Empty text leaves the default."""
        defaults = Options().to_dict() | {"contingencies": NO_OUTAGES}
        values = {name: control.value for name, control in self.controls.items() if name in defaults}
        values = {
            name: parse_value(value.strip()) if isinstance(value, str) else value for name, value in values.items()
        }
        return {name: value for name, value in values.items() if value not in ("", defaults[name])}

    def _show_call(self, _: object = None) -> None:
        self._code.value = f'<code style="white-space:pre-wrap">{escape(self.call, quote=False)}</code>'

    def _say(self, text: str, error: bool = False) -> None:
        self.status.value = (
            f'<span style="color:{"var(--jp-error-color1, red)" if error else "inherit"}">{escape(text)}</span>'
        )

    def _say_progress(self, text: str) -> None:
        if not self._cancelled.is_set():
            self._say(f"Running: {text}")

    def _warn(self, notes: list[Note]) -> None:
        for text in dict.fromkeys(text for text, _ in notes):
            self.status.value += f'<div style="color:var(--jp-warn-color0, orange)">Warning: {escape(text)}</div>'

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
                show, notes = with_warnings(work)
                self._post(show)
                self._post(partial(self._warn, notes))
            except Exception as error:
                self._post(partial(self._fail, error))
            self._post(partial(self._set_running, False))

        self._cancelled.clear()
        self._set_running(True)
        self._say("Running… (the first run compiles its kernels)")
        self._thread = threading.Thread(target=background, daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """What the Cancel button does."""
        if self.run_button.disabled and not self._cancelled.is_set():
            self._cancelled.set()
            self._say("Cancelling…")
            self.cancel_button.disabled = True

    def wait(self) -> None:
        """Block until the current run has ended."""
        if self._thread:
            self._thread.join()

    def _ipython_display_(self) -> None:
        display(self.view)
