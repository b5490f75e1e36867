"""A chart as plotly's JSON, which JupyterLab and the report draw without a kernel."""

from html import escape
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from workbench.plots.chart import HOLLOW, Axis, Bars, Cells, Chart, Curve, Level, Links, Nodes, Panel, Shades, numbers
from workbench.plots.colours import LIGHT_GREY

MIME_TYPE = "application/vnd.plotly.v1+json"
Json = dict[str, Any]

_DASHES = {"dashed": "dash", "dashdot": "dashdot", "dotted": "dot"}
_SYMBOLS = {"dot": "circle", "diamond": "diamond", "triangle": "triangle-down", "cross": "x"}
_SYMBOLS |= {"up": "triangle-up", "down": "triangle-down", "ring": "circle-open"}
_COLUMN_GAP, _ROW_GAP = 0.095, 0.16  # of the figure; room for tick labels and titles
_PLACE_DIGITS = 8  # a street, in degrees of longitude or in metres from the equator
_LINK_SHADES = 10  # plotly gives a line one colour, so links are drawn in this many groups
# Not `responsive`, with which a figure in JupyterLab loses its height at the first click on its legend.
_CONFIG = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}


def _text(text: str) -> str:
    """plotly reads tags, and hands whatever stands between dollar signs to MathJax."""
    return escape(text, quote=False).replace("$", "&#36;").replace("%{", "%&#123;").replace("\n", "<br>")


def _list(values: ArrayLike, digits: int = 9) -> list[float | None]:
    return [None if value != value else float(f"{value:.{digits}g}") for value in numbers(values).tolist()]


def _hover(texts: Any) -> Json:
    return {"hovertext": [_text(text) for text in texts], "hoverinfo": "text"}


def _colours(palette: str, shares: np.ndarray) -> list[str]:
    return [to_hex(tuple(colour)) for colour in colormaps[palette](shares)]


def _scale(shades: Shades) -> list[tuple[float, str]]:
    shares = np.linspace(0, 1, 9)
    return list(zip(shares.tolist(), _colours(shades.palette, shares), strict=True))


def _bar(shades: Shades, x: float = 1.01) -> Json:
    return {"title": {"text": _text(shades.label), "side": "right"}, "thickness": 14, "len": 0.8, "x": x}


def _curve(curve: Curve, log: bool) -> Json:
    modes = {"lines": curve.line, "markers": curve.marker, "text": len(curve.labels)}
    marker: Json = {"color": curve.colour, "size": 10 if curve.marker == "cross" else curve.size + 1}
    if curve.marker in HOLLOW:
        marker |= {"color": "white", "line": {"color": curve.colour, "width": 1}}
    if curve.marker == "ring":
        marker["line"] = {"width": curve.size / 8}
    trace: Json = {
        "type": "scatter",
        "x": _list(curve.x),
        "y": _list(curve.y, 4 if log else 9),
        "mode": "+".join(mode for mode, wanted in modes.items() if wanted),
        "line": {
            "color": curve.colour,
            "width": curve.width,
            "dash": _DASHES.get(curve.line, "solid"),
            "shape": "hvh" if curve.line == "steps" else "linear",
        },
        "marker": marker | {"symbol": _SYMBOLS.get(curve.marker, "circle")},
        "text": [_text(label) for label in curve.labels],
        "textposition": "top right",
    }
    if curve.on_top:
        shadow = ", ".join(["0 0 3px white"] * 4)
        trace |= {"textfont": {"color": curve.colour, "size": 13, "weight": "bold", "shadow": shadow}}
    if len(curve.hover) or curve.on_top:
        return trace | (_hover(curve.hover) if len(curve.hover) else {"hoverinfo": "skip"})
    name = f"{_text(curve.name)}<br>" if curve.name else ""
    return trace | {"hovertemplate": name + ("%{x}: %{y:.3e}" if log else "%{x}: %{y:,.8~r}") + "<extra></extra>"}


def _bars(bars: Bars) -> Json:
    along, size = ("y", "x") if bars.horizontal else ("x", "y")
    look = {"width": bars.width, "opacity": bars.opacity, "marker": {"color": bars.colour}}
    hover = {"hovertemplate": f"{_text(bars.name)}: %{{{size}:,.4~r}}<extra></extra>"}
    data = {"type": "bar", along: _list(bars.x), size: _list(bars.y), "orientation": "h" if bars.horizontal else "v"}
    return data | look | hover


def _links(links: Links) -> list[Json]:
    shades, (low, high) = links.shades, links.shades.span
    group = np.clip(np.floor(_LINK_SHADES * (shades.values - low) / (high - low)), 0, _LINK_SHADES - 1)
    groups = [(np.ones(len(group), dtype=bool), LIGHT_GREY, 1.4 * links.width)]
    colours = _colours(shades.palette, (np.arange(_LINK_SHADES) + 0.5) / _LINK_SHADES)
    groups += [(group == k, colour, links.width) for k, colour in enumerate(colours)]
    traces: list[Json] = []
    for chosen, colour, width in groups:
        if chosen.any():
            path = np.pad(links.ends[chosen], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
            line = {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}
            traces.append(
                {"type": "scatter", "x": _list(path[:, 0], _PLACE_DIGITS), "y": _list(path[:, 1], _PLACE_DIGITS)} | line
            )
    x, y = links.ends.mean(axis=1).T
    values = np.nan_to_num(shades.values, nan=low)  # these markers are unseen, and plotly refuses gaps in colours
    marker = {"size": 6, "opacity": 0, "color": _list(values, 4), "cmin": low, "cmax": high}
    key = {"colorscale": _scale(shades), "showscale": bool(np.isfinite(group).any()), "colorbar": _bar(shades, 1.12)}
    middles = {
        "type": "scatter",
        "x": _list(x, _PLACE_DIGITS),
        "y": _list(y, _PLACE_DIGITS),
        "mode": "markers",
        "marker": marker | key,
    }
    return [*traces, middles | _hover(links.hover)]


def _colouring(shades: Shades) -> Json:
    colours = [LIGHT_GREY if value is None else value for value in _list(shades.values, 6)]
    low, high = shades.span
    return {"color": colours, "cmin": low, "cmax": high, "colorscale": _scale(shades), "colorbar": _bar(shades)}


def _nodes(nodes: Nodes) -> Json:
    shades, *_ = nodes.shades.values()
    marker = {
        "size": nodes.size,
        "symbol": nodes.is_square.astype(int).tolist(),  # plotly's circle is 0, and its square 1
        "line": {"color": "#333333", "width": min(nodes.size / 14, 1.0)},
        "showscale": True,
    }
    return _hover(nodes.hover) | {
        "type": "scatter",
        "x": _list(nodes.places[:, 0], _PLACE_DIGITS),
        "y": _list(nodes.places[:, 1], _PLACE_DIGITS),
        "mode": "markers+text",
        "text": [_text(label) for label in nodes.labels],
        "textposition": "top right",
        "textfont": {"size": 10},
        "marker": marker | _colouring(shades),
    }


def _cells(cells: Cells) -> Json:
    shades = cells.shades
    key = {"colorscale": _scale(shades), "colorbar": _bar(shades), "zmin": shades.span[0], "zmax": shades.span[1]}
    hover = {"hovertemplate": "%{z:,.8~r}<extra></extra>", "hoverongaps": False}
    return {"type": "heatmap", "z": [_list(row) for row in shades.values]} | key | hover


def _axis(axis: Axis | None) -> Json:
    if axis is None:
        return {"visible": False}
    shown: Json = {
        "title": {"text": _text(axis.label), "standoff": 4},
        "type": "log" if axis.log else "linear",
        "exponentformat": "power" if axis.log else "none",
        "gridcolor": "#e8e8e8",
        "linecolor": "#444444",
        "ticks": "outside",
        "zeroline": False,
        "automargin": True,
    }
    if axis.ticks:
        shown |= {"tickvals": list(axis.named_places), "ticktext": list(map(_text, axis.named_places.values()))}
    if axis.limits:
        shown["range"] = _list(np.log10(axis.limits) if axis.log else axis.limits)
    return shown


def _domain(index: int, count: int, gap: float) -> list[float]:
    size = (1 - gap * (count - 1)) / count
    return [max(index * (size + gap), 0.0), min(index * (size + gap) + size, 1.0)]


class _Figure:
    def __init__(self, chart: Chart) -> None:
        self._chart, self._listed = chart, {""}
        self.data: list[Json] = []
        self._other_x: list[Any] = []  # by trace
        self._buttons: list[Json] = []
        self._views: list[Json] = []
        self.layout: Json = {
            "title": {
                "text": _text(chart.title),
                "x": 0.01,
                "y": 1,
                "yanchor": "top",
                "pad": {"t": 10 + 12 * ("\n" in chart.title)},
            },
            "height": round(100 * chart.height) + 60,
            "margin": {"l": 60, "r": 20, "t": 50 + 25 * len(chart.title.splitlines()), "b": 50},
            "font": {"size": 11},
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 0,
                "yref": "container",
                "yanchor": "bottom",
                "tracegroupgap": 0,
            },
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "hovermode": "closest",
            "barmode": "overlay",
            "shapes": [],
            "annotations": [],
        }
        for index, panel in enumerate(chart.panels):
            self._add_panel(index, panel)
        self.layout["showlegend"] = len(self._listed) > 1
        if chart.other_x and chart.panels[0].x:
            own = [panel.x or chart.panels[0].x for panel in chart.panels]
            self._offer_x(own, [trace["x"] for trace in self.data])
            self._offer_x([panel.other_x or chart.other_x for panel in chart.panels], self._other_x)
        if len(self._buttons) > 1:
            place = {"x": 0, "xanchor": "left", "y": 1, "yanchor": "bottom", "pad": {"b": 8}}
            self.layout["updatemenus"] = [{"type": "buttons", "direction": "right", "buttons": self._buttons} | place]
        if len(self._views) > 1:
            place = {"x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom", "pad": {"b": 8}}
            self.layout.setdefault("updatemenus", []).append({"type": "dropdown", "buttons": self._views} | place)

    def _offer_x(self, axes: list[Axis], values: list[Any]) -> None:
        """`axes` are by panel, and `values` by trace."""
        changes: Json = {}
        for name, axis in zip((name for name in self.layout if name.startswith("xaxis")), axes, strict=True):
            changes |= {f"{name}.title.text": _text(axis.label), f"{name}.autorange": True}
        label = " or ".join(dict.fromkeys(axis.label for axis in axes))
        self._buttons.append({"label": _text(label), "method": "update", "args": [{"x": values}, changes]})

    def _offer_views(self, panel: Panel, number: str, nodes: Nodes) -> None:
        """`nodes` are the last trace so far."""
        for name, view in panel.views.items():
            ranges = {f"xaxis{number}.range": _list(view.x), f"yaxis{number}.range": _list(view.y)}
            changes = [{"marker.size": [view.node_size(nodes.places)]}, ranges, [len(self.data) - 1]]
            self._views.append({"label": _text(name), "method": "update", "args": changes})

    def _legend_entry(self, name: str, listed: bool = True) -> Json:
        is_first = listed and name not in self._listed
        if listed:
            self._listed.add(name)
        return {"name": _text(name), "legendgroup": name, "showlegend": is_first}

    def _add_panel(self, index: int, panel: Panel) -> None:
        (rows, columns), number = self._chart.grid, str(index + 1) if index else ""
        row, column = divmod(index, columns)
        x, y = f"x{number}", f"y{number}"
        axes = {
            "x": _axis(panel.x) | {"anchor": y, "domain": _domain(column, columns, _COLUMN_GAP)},
            "y": _axis(panel.y) | {"anchor": x, "domain": _domain(rows - 1 - row, rows, _ROW_GAP * min(2 / rows, 1))},
        }
        if self._chart.linked and (leader := self._chart.leader(index)) != index:
            axes[self._chart.linked]["matches"] = f"{self._chart.linked}{leader + 1 if leader else ''}"
        if panel.to_scale:
            axes["y"]["scaleanchor"] = x
        if view := next(iter(panel.views.values()), None):
            axes["x"]["range"], axes["y"]["range"] = _list(view.x), _list(view.y)
        self.layout |= {f"{name}axis{number}": axis for name, axis in axes.items()}
        if panel.title:
            place = {"x": 0.5, "xref": f"{x} domain", "y": 1, "yref": f"{y} domain", "yanchor": "bottom"}
            self.layout["annotations"].append({"text": _text(panel.title), "showarrow": False} | place)

        def add(trace: Json, other_x: ArrayLike | None = None) -> None:
            self.data.append({"showlegend": False, "xaxis": x, "yaxis": y} | trace)
            self._other_x.append([None] if other_x is None else _list(other_x, 5))

        add({"type": "scatter", "x": [None], "y": [None]})  # plotly leaves out axes that have no trace
        for mark in panel.marks:
            match mark:
                case Curve():
                    add(
                        _curve(mark, bool(panel.y and panel.y.log)) | self._legend_entry(mark.name, mark.listed),
                        mark.other_x,
                    )
                case Bars():
                    add(_bars(mark) | self._legend_entry(mark.name))
                case Level() if np.isfinite(mark.y):
                    line = {"color": mark.colour, "width": 1.2, "dash": _DASHES.get(mark.line, "solid")}
                    across = {
                        "xref": f"{x} domain",
                        "x0": 0,
                        "x1": 1,
                        "yref": y,
                        "y0": float(mark.y),
                        "y1": float(mark.y),
                    }
                    self.layout["shapes"].append(
                        {"type": "line", "line": line} | across | self._legend_entry(mark.name)
                    )
                case Cells():
                    add(_cells(mark))
                case Links():
                    for trace in _links(mark):
                        add(trace)
                case Nodes():
                    add(_nodes(mark))
                    self._offer_views(panel, number, mark)
                    for name, shades in mark.shades.items():
                        changes = {f"marker.{key}": [value] for key, value in _colouring(shades).items()}
                        self._buttons.append(
                            {"label": name, "method": "restyle", "args": [changes, [len(self.data) - 1]]}
                        )


def figure_json(chart: Chart) -> Json:
    figure = _Figure(chart)
    return {"data": figure.data, "layout": figure.layout, "config": _CONFIG}
