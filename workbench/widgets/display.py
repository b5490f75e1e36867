"""The parts of a widget that show text, tables and figures."""

from collections.abc import Iterable, Mapping
from typing import Any

import ipywidgets as widgets
import pandas as pd

from workbench.plots.chart import Chart
from workbench.plots.interactive import MIME_TYPE, figure_json
from workbench.results.result import Result
from workbench.support.display import NO_MATH_CLASSES

RUN_FORMATS = {
    "objective": "{:,.2f}".format,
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
