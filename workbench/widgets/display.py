"""The parts of a widget that show text, tables and figures."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import monotonic
from typing import Any

import ipywidgets as widgets
import pandas as pd

from workbench.plots.chart import Chart
from workbench.plots.interactive import MIME_TYPE, figure_json
from workbench.results.result import Result
from workbench.support.display import NO_MATH_CLASSES

_SECONDS_BETWEEN_FRAMES = 1.0
_RECEIPT_MILLISECONDS = 200  # enough for plotly to have begun drawing, which holds the receipt back
_LONGEST_WAIT = 60.0  # s; a widget that is not on show sends no receipt

RUN_FORMATS = {
    "objective": "{:,.2f}".format,
    "cost_of_security": "{:,.2f}".format,
    "penalty": "{:,.2f}".format,
    "n_diverged": "{:.0f}".format,
    "gap": "{:.3g}".format,
    "iterations": "{:.0f}".format,
    "max_violation": "{:.1e}".format,
    "seconds": "{:.2f}".format,
}


def row(*children: widgets.Widget) -> widgets.Widget:
    return widgets.HBox(children, layout={"flex_flow": "row wrap"})


def plain_html() -> widgets.HTML:
    shown = widgets.HTML()
    for name in NO_MATH_CLASSES:
        shown.add_class(name)
    return shown


def table_html(table: pd.DataFrame, formats: Mapping[str, Any]) -> str:
    html = table.to_html(index=False, border=0, na_rep="", formatters=dict(formats))
    return f'<div class="jp-RenderedHTMLCommon">{html}</div>'


def security_columns(results: Iterable[Result | None]) -> list[str]:
    """Those that a table of these runs needs beside the objective."""
    has_outages = any(result and len(result.outages) for result in results)
    return ["penalty", "n_diverged", "gap", "stop_reason"] if has_outages else []


class Pacer:
    """Says when the browser is ready for another frame, so that frames are dropped and never queue up.

    The browser stops a `Play` widget without steps as soon as it gets round to it. Started after a frame, that is the
    frame's receipt. The browser then gets as long again for the user's clicks.
    """

    def __init__(self) -> None:
        self.view = widgets.Play(max=0, interval=_RECEIPT_MILLISECONDS, layout={"display": "none"})
        self.view.observe(self._received, "playing")
        self._sent = self._next = -math.inf

    @property
    def is_ready(self) -> bool:
        return monotonic() >= self._next

    @contextmanager
    def frame(self) -> Iterator[None]:
        self._sent = monotonic()
        yield
        self.view.playing = False  # it is still on if the last receipt never came
        self._next = monotonic() + _LONGEST_WAIT
        self.view.playing = True

    def _received(self, change: Any) -> None:
        if not change.new:
            self._next = self._sent + max(2 * (monotonic() - self._sent), _SECONDS_BETWEEN_FRAMES)


class Canvas(widgets.Output):
    """Shows one chart or none. It holds plain data, so a notebook that saves its widgets' state keeps the figure."""

    outputs: tuple[dict[str, Any], ...]

    def show(self, chart: Chart | None) -> None:
        if chart is None:
            self.outputs, self.layout.min_height = (), None
            return
        figure = figure_json(chart)
        self.layout.min_height = f"{figure['layout']['height'] + 10}px"  # keeps the page still while it is redrawn
        self.outputs = ({"output_type": "display_data", "data": {MIME_TYPE: figure}, "metadata": {}},)
