"""A matplotlib figure that shows itself in a notebook, through plotly if it was made from a chart."""

import io
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from workbench.plots.chart import Chart
from workbench.plots.interactive import MIME_TYPE, figure_json
from workbench.plots.static import INVISIBLE, draw, plain
from workbench.support.errors import OptionError

_HOVER_PIXELS = 12


def is_interactive() -> bool:
    """Whether a person runs this cell. Batch runners such as papermill do not allow input."""
    from IPython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def _forget_chart(plot: Any, _: bool) -> None:
    plot.chart = None


class Plot(Figure):
    """Made without pyplot, so it needs no backend and is never shown twice.

    Once it is changed through matplotlib, its `chart` no longer describes it, and notebooks show it as a picture.
    """

    def __init__(self, width: float = 9.0, height: float = 3.4, title: str = "") -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self._tip: Annotation | None = None
        self.hover_texts: dict[Line2D, Sequence[str]] = {}
        self.chart: Chart | None = None
        if title:
            self.suptitle(plain(title), wrap=True)

    @classmethod
    def of(cls, chart: Chart) -> "Plot":
        plot = cls(chart.width, chart.height, chart.title)
        is_one_group = len({panel.group for panel in chart.panels}) == 1
        sharing = {f"share{chart.linked}": True} if chart.linked and is_one_group else {}
        drawn = draw(plot, plot.panels(*chart.grid, **sharing), chart)
        plot.add_legend(drawn.handles, drawn.labels, drawn.legend_columns)
        plot.hover_texts = drawn.hover_texts
        plot.chart, plot.stale_callback = chart, _forget_chart
        return plot

    def plotly_json(self) -> dict[str, Any] | None:
        """The `data`, `layout` and `config` of its interactive twin, if it has one."""
        return figure_json(self.chart) if self.chart else None

    def plotly(self) -> Any:
        """Its interactive twin, as a plotly figure."""
        from plotly.graph_objects import Figure as PlotlyFigure

        if (twin := self.plotly_json()) is None:
            raise OptionError("This figure was drawn or changed through matplotlib, so it has no plotly twin.")
        return PlotlyFigure(twin["data"], twin["layout"])

    def savefig(self, *arguments: Any, **settings: Any) -> None:
        chart = self.chart
        super().savefig(*arguments, **settings)
        self.chart = chart  # laying it out counts as a change

    def panels(self, rows: int = 1, columns: int = 1, **sharing: Any) -> list[Axes]:
        panels = list(self.subplots(rows, columns, squeeze=False, **sharing).flat)
        for panel in panels:
            panel.grid(alpha=0.25)
            panel.set_axisbelow(True)
            panel.spines[["top", "right"]].set_visible(False)
        return panels

    def legend_below(self, panel: Axes, columns: int = 3) -> None:
        self.add_legend(*panel.get_legend_handles_labels(), columns)

    def add_legend(self, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
        for legend in list(self.legends):
            legend.remove()
        if handles:
            legend = self.legend(
                handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
            )
            for text in legend.get_texts():
                text.set_text(text.get_text().removeprefix(INVISIBLE))

    def widget(self) -> Any:
        """An ipympl canvas with zoom and hover."""
        from ipympl.backend_nbagg import Canvas, FigureManager

        if not isinstance(self.canvas, Canvas):
            canvas = Canvas(self)
            FigureManager(canvas, 0)
            canvas.header_visible = False
            canvas.mpl_connect("motion_notify_event", self.hover)
        return self.canvas

    def hover(self, event: Any) -> None:
        """Label the plotted point nearest to the mouse."""
        nearest, found = _HOVER_PIXELS, None
        for line in event.inaxes.lines if event.inaxes else ():
            points = np.asarray(line.get_xydata())
            distances = np.hypot(*(line.get_transform().transform(points) - (event.x, event.y)).T)
            if np.isfinite(distances).any() and np.nanmin(distances) < nearest:
                nearest, found = np.nanmin(distances), (line, int(np.nanargmin(distances)))
        if self._tip is None and found is None:
            return
        if self._tip is not None and self._tip.axes and self._tip in self._tip.axes.texts:
            self._tip.remove()
        self._tip = None
        if found:
            line, index = found
            x, y = np.asarray(line.get_xydata())[index]
            name = "" if line.get_label().startswith("_") else f"{line.get_label().removeprefix(INVISIBLE)}\n"
            right = event.x > (event.inaxes.bbox.x0 + event.inaxes.bbox.x1) / 2
            self._tip = event.inaxes.annotate(
                plain(self.hover_texts[line][index]) if line in self.hover_texts else f"{name}{x:g}: {y:.8g}",
                (x, y),
                (-8 if right else 8, 8),
                textcoords="offset points",
                ha="right" if right else "left",
                fontsize="small",
                bbox={"facecolor": "white", "edgecolor": "0.7"},
                in_layout=False,
            )
        self.canvas.draw_idle()

    def _ipython_display_(self) -> None:
        """Never as a widget, which a saved notebook would lose. Batch runs add a picture for other viewers."""
        from IPython.display import display

        shown: dict[str, Any] = {"text/plain": repr(self)}
        if twin := self.plotly_json():
            shown[MIME_TYPE] = twin
        if not (twin and is_interactive()):
            image = io.BytesIO()
            self.savefig(image, format="png")
            shown["image/png"] = b64encode(image.getvalue()).decode()
        display(shown, raw=True)
