"""A chart drawn by matplotlib."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator

from workbench.plots.chart import HOLLOW, Axis, Bars, Cells, Chart, Curve, Level, Links, Nodes, Panel, Shades, numbers
from workbench.plots.colours import LIGHT_GREY

INVISIBLE = "\N{ZERO WIDTH SPACE}"
_POINTS = 0.72  # for a pixel
_LINES = {"": "none", "solid": "-", "steps": "-", "dashed": "--", "dashdot": "-.", "dotted": ":"}
_MARKERS = {"": "none", "dot": "o", "diamond": "D", "triangle": "v", "cross": "x", "up": "^", "down": "v", "ring": "o"}


class Drawn(NamedTuple):
    """What a figure needs for its legend and its hover."""

    handles: list[Any]
    labels: list[str]
    legend_columns: int
    hover_texts: dict[Line2D, Sequence[str]]


def plain(text: object) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(text).replace("$", r"\$")


def _label(name: str) -> str:
    """matplotlib takes a name that starts with `_` for none, so that gets a prefix."""
    return INVISIBLE + plain(name) if name.startswith("_") else plain(name) or "_"


def _colouring(shades: Shades) -> dict[str, Any]:
    return {"cmap": colormaps[shades.palette].with_extremes(bad=LIGHT_GREY), "norm": Normalize(*shades.span)}


def _curve(axes: Axes, curve: Curve) -> Any:
    x, y = numbers(curve.x), numbers(curve.y)
    style: dict[str, Any] = {"markersize": 8, "markeredgewidth": 2}
    if curve.marker != "cross":
        style = {"markersize": _POINTS * curve.size, "markerfacecolor": "white" if curve.marker in HOLLOW else None}
    if curve.marker == "ring":
        style |= {"markerfacecolor": "none", "markeredgewidth": _POINTS * curve.size / 8}
    (line,) = axes.plot(
        x,
        y,
        color=curve.colour,
        linestyle=_LINES[curve.line],
        linewidth=_POINTS * curve.width,
        drawstyle="steps-mid" if curve.line == "steps" else "default",
        marker=_MARKERS[curve.marker],
        label=_label(curve.name),
        zorder=5 if curve.marker == "cross" or curve.on_top else 2,
        **style,
    )
    offset, look = 4.0, dict[str, Any](fontsize=8)
    if curve.on_top:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        offset, look = 0.45 * curve.size, {"color": curve.colour, "weight": "bold", "bbox": backing, "zorder": 6}
    for *place, text in zip(x, y, curve.labels, strict=False):
        if text:
            axes.annotate(plain(text), (place[0], place[1]), (offset, offset), textcoords="offset points", **look)
    return line


def _unseen(axes: Axes, places: np.ndarray) -> Line2D:
    """Points to hover over."""
    return axes.plot(*places.T, linestyle="none")[0]


def _links(figure: Figure, axes: Axes, links: Links) -> None:
    axes.add_collection(LineCollection(list(links.ends), colors=LIGHT_GREY, linewidths=_POINTS * 1.4 * links.width))
    if np.isfinite(links.shades.values).any():
        width, values = _POINTS * links.width, links.shades.values
        lines = LineCollection(list(links.ends), array=values, linewidths=width, **_colouring(links.shades))
        figure.colorbar(axes.add_collection(lines), label=plain(links.shades.label), shrink=0.7)


def _nodes(figure: Figure, axes: Axes, nodes: Nodes) -> None:
    shades, *_ = nodes.shades.values()
    style = _colouring(shades) | {"edgecolors": "0.2", "linewidths": min(nodes.size / 20, 0.8), "plotnonfinite": True}
    for chosen, marker in ((~nodes.is_square, "o"), (nodes.is_square, "s")):
        (x, y), area = nodes.places[chosen].T, (_POINTS * nodes.size) ** 2
        dots = axes.scatter(x, y, area, shades.values[chosen], marker=MarkerStyle(marker), zorder=3, **style)
    figure.colorbar(dots, label=plain(shades.label), shrink=0.7)
    for (x, y), text in zip(nodes.places, nodes.labels, strict=False):
        if text:
            offset = (0.45 * nodes.size,) * 2
            axes.annotate(plain(text), (x, y), offset, textcoords="offset points", fontsize=7, zorder=4)


def _set_axis(axes: Axes, which: str, axis: Axis) -> None:
    axes.set(**{f"{which}label": plain(axis.label)})
    ruler = axes.xaxis if which == "x" else axes.yaxis
    if axis.log:
        axes.set(**{f"{which}scale": "log"})
    elif axis.ticks:
        ruler.set_ticks(list(axis.named_places), [plain(name) for name in axis.named_places.values()])
    else:
        ruler.set_major_locator(MaxNLocator(6, integer=axis.whole_numbers, steps=[1, 2, 5, 10]))
        ruler.get_major_formatter().set_useOffset(False)  # type: ignore[attr-defined]
    if axis.limits:
        axes.set(**{f"{which}lim": axis.limits})


def _set_view(axes: Axes, panel: Panel) -> None:
    axes.set_axis_off()
    if view := next(iter(panel.views.values()), None):
        axes.set(xlim=view.x, ylim=view.y)
    if panel.to_scale:
        axes.set_aspect("equal", anchor="C")


def draw(figure: Figure, panels: Sequence[Axes], chart: Chart) -> Drawn:
    hover_texts: dict[Line2D, Sequence[str]] = {}
    legend: dict[str, Any] = {}
    for index, (axes, panel) in enumerate(zip(panels, chart.panels, strict=False)):
        if chart.linked and chart.leader(index) != index:
            getattr(axes, f"share{chart.linked}")(panels[chart.leader(index)])
        axes.set_title(plain(panel.title), fontsize="medium")
        axes.tick_params(labelbottom=True)
        for mark in panel.marks:
            match mark:
                case Curve():
                    line = _curve(axes, mark)
                    if mark.on_top and len(mark.hover):
                        hover_texts[line] = mark.hover
                    if mark.listed:
                        legend.setdefault(mark.name, line)
                case Bars():
                    add_bars = axes.barh if mark.horizontal else axes.bar
                    bars = add_bars(numbers(mark.x), numbers(mark.y), mark.width, color=mark.colour, alpha=mark.opacity)
                    legend.setdefault(mark.name, bars)
                case Level():
                    level = axes.axhline(mark.y, color=mark.colour, linestyle=_LINES[mark.line], linewidth=1)
                    legend.setdefault(mark.name, level)
                case Cells():
                    cells = axes.imshow(mark.shades.values, origin="lower", aspect="auto", **_colouring(mark.shades))
                    figure.colorbar(cells, label=plain(mark.shades.label))
                    axes.grid(False)
                case Links():
                    _links(figure, axes, mark)
                    hover_texts[_unseen(axes, mark.ends.mean(axis=1))] = mark.hover
                case Nodes():
                    _nodes(figure, axes, mark)
                    hover_texts[_unseen(axes, mark.places)] = mark.hover
        if panel.x and panel.y:
            if panel.y.log and not axes.dataLim.y1 > 0:  # nothing can be drawn, which matplotlib would warn of
                axes.set_ylim(0.1, 1)
            _set_axis(axes, "x", panel.x)
            _set_axis(axes, "y", panel.y)
        else:
            _set_view(axes, panel)
            axes.format_coord = lambda *_: ""  # type: ignore[method-assign]
    legend.pop("", None)
    longest = max(map(len, legend), default=1)
    columns = max(int(12 * chart.width / (longest + 8)), 1)
    return Drawn(list(legend.values()), list(map(_label, legend)), columns, hover_texts)
