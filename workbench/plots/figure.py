"""A matplotlib figure that shows itself in a notebook."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation

# How a run that did not converge is drawn.
FAILED: dict[str, Any] = {"marker": "x", "linestyle": "none", "markersize": 8, "markeredgewidth": 2}
PAPER_GREY = "0.55"
_HOVER_PIXELS = 12
_INVISIBLE = "\N{ZERO WIDTH SPACE}"


def plain(text: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(text).replace("$", r"\$")


def series_label(text: object) -> str:
    """A name for legends and hover. matplotlib takes one that starts with `_` for none, so that gets a prefix."""
    label = plain(text)
    return _INVISIBLE + label if label.startswith("_") else label


def is_interactive() -> bool:
    """Whether a person runs this cell. Batch runners such as papermill do not allow input."""
    from IPython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


class Plot(Figure):
    """Made without pyplot, so it needs no backend and is never shown twice."""

    def __init__(self, width: float = 9.0, height: float = 3.4, title: str = "") -> None:
        super().__init__(figsize=(width, height), layout="constrained")
        self._tip: Annotation | None = None
        if title:
            self.suptitle(plain(title))

    def panels(self, rows: int = 1, columns: int = 1, **sharing: Any) -> list[Axes]:
        panels = list(self.subplots(rows, columns, squeeze=False, **sharing).flat)
        for panel in panels:
            panel.grid(alpha=0.25)
            panel.set_axisbelow(True)
            panel.spines[["top", "right"]].set_visible(False)
        return panels

    def legend_below(self, panel: Axes, columns: int = 3) -> None:
        for legend in list(self.legends):
            legend.remove()
        handles, labels = panel.get_legend_handles_labels()
        if handles:
            legend = self.legend(
                handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize="small"
            )
            for text in legend.get_texts():
                text.set_text(text.get_text().removeprefix(_INVISIBLE))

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
                nearest, found = np.nanmin(distances), (line, points[np.nanargmin(distances)])
        if self._tip is None and found is None:
            return
        if self._tip is not None and self._tip.axes and self._tip in self._tip.axes.texts:
            self._tip.remove()
        self._tip = None
        if found:
            line, (x, y) = found
            name = "" if line.get_label().startswith("_") else f"{line.get_label().removeprefix(_INVISIBLE)}\n"
            right = event.x > (event.inaxes.bbox.x0 + event.inaxes.bbox.x1) / 2
            self._tip = event.inaxes.annotate(
                f"{name}{x:g}: {y:.8g}",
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
        from IPython.display import Image, display

        if is_interactive():
            display(self.widget())
        else:
            image = io.BytesIO()
            self.savefig(image, format="png")
            display(Image(image.getvalue()))
