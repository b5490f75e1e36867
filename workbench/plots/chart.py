"""What a figure shows, whatever draws it. `static` renders a chart with matplotlib, and `interactive` with plotly.

All text is plain text. Marks that share a name share one entry in the legend, and are hidden together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.plots.colours import GREY, SERIES

Line = Literal["", "solid", "dashed", "dashdot", "dotted", "steps"]
Marker = Literal["", "dot", "diamond", "triangle", "cross", "up", "down", "ring"]  # a cross marks a failure
HOLLOW = ("diamond", "triangle")


@dataclass(frozen=True)
class Axis:
    label: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    ticks: Sequence[str] = ()  # names for the places 0, 1, 2, …; an empty one has no tick
    whole_numbers: bool = False

    @property
    def named_places(self) -> dict[int, str]:
        return {place: name for place, name in enumerate(self.ticks) if name}


class View(NamedTuple):
    """A part of a map."""

    x: tuple[float, float]
    y: tuple[float, float]

    @property
    def size(self) -> float:
        return max(self.x[1] - self.x[0], self.y[1] - self.y[0])

    def contains(self, places: np.ndarray) -> np.ndarray:
        x, y = places.T
        return (self.x[0] <= x) & (x <= self.x[1]) & (self.y[0] <= y) & (y <= self.y[1])

    def node_size(self, places: np.ndarray) -> float:
        """In pixels: the fewer buses in view, the larger."""
        return float(np.clip(110 / np.sqrt(max(self.contains(places).sum(), 1)), 2.5, 18))


@dataclass(frozen=True)
class Curve:
    x: ArrayLike
    y: ArrayLike
    name: str = ""
    colour: str = SERIES[0]
    line: Line = "solid"
    marker: Marker = ""
    size: float = 5.0  # of the markers, in pixels
    listed: bool = True  # whether it may stand for its name in the legend
    hover: Sequence[str] = ()  # by point; by default its coordinates
    labels: Sequence[str] = ()  # written beside the points
    other_x: ArrayLike | None = None  # along the chart's `other_x`
    width: float = 1.8  # of the line, in pixels
    on_top: bool = False  # of a map's buses, with labels in its own colour


@dataclass(frozen=True)
class Bars:
    x: ArrayLike
    y: ArrayLike
    width: float
    name: str
    colour: str
    opacity: float = 1.0
    horizontal: bool = False  # then x is along the y axis


@dataclass(frozen=True)
class Level:
    """A horizontal line across the panel."""

    y: float
    name: str = ""
    colour: str = GREY
    line: Line = "solid"


@dataclass(frozen=True)
class Shades:
    """Values that are shown as colours. `palette` is one of matplotlib's, and NaN is grey."""

    values: np.ndarray
    label: str
    palette: str = "viridis"
    limits: tuple[float, float] | None = None

    @property
    def span(self) -> tuple[float, float]:
        if self.limits:
            return self.limits
        known = self.values[np.isfinite(self.values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        margin = 1e-3 * max(abs(low), 1.0) if high - low < 1e-6 * max(abs(low), 1.0) else 0.0
        return low - margin, high + margin


@dataclass(frozen=True)
class Cells:
    """A heat map, with the first row of its values at the bottom."""

    shades: Shades


@dataclass(frozen=True)
class Nodes:
    """The first of the `shades` is shown, and an interactive figure offers the others by their names."""

    places: np.ndarray
    shades: Mapping[str, Shades]
    is_square: np.ndarray
    size: float
    hover: Sequence[str]
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Links:
    ends: np.ndarray  # (links, 2, 2)
    shades: Shades
    width: float
    hover: Sequence[str]


Mark = Curve | Bars | Level | Cells | Nodes | Links


@dataclass
class Panel:
    """Without axes it is a map."""

    x: Axis | None
    y: Axis | None
    marks: list[Mark] = field(default_factory=list)
    title: str = ""
    group: int = 0  # in a linked chart, only the panels of one group zoom together
    other_x: Axis | None = None  # in place of the chart's
    views: Mapping[str, View] = field(default_factory=dict)  # of a map: it opens on the first, and offers the others
    to_scale: bool = False  # whether a map's x and y have one unit


@dataclass(frozen=True)
class Chart:
    """The size is in inches, of 100 pixels each. An interactive figure takes the width that there is."""

    panels: Sequence[Panel]
    title: str = ""
    width: float = 9.0
    height: float = 3.8
    columns: int = 3
    linked: Literal["", "x", "y"] = ""  # the axis that all panels zoom together
    other_x: Axis | None = None  # one that a button puts in place of the panels' own

    @property
    def grid(self) -> tuple[int, int]:
        columns = min(self.columns, len(self.panels))
        return -(-len(self.panels) // columns), columns

    def leader(self, index: int) -> int:
        """The first panel in the group of this one."""
        return [panel.group for panel in self.panels].index(self.panels[index].group)


def numbers(values: ArrayLike) -> np.ndarray:
    """Floats, with NaN for whatever cannot be drawn."""
    floats = np.asarray(values, dtype=float)
    return np.where(np.isfinite(floats), floats, np.nan)


def legend_key(name: str, marker: Marker) -> Curve:
    """Explains a marker."""
    return Curve([np.nan], [np.nan], name, "#000000", line="", marker=marker)


def above(values: ArrayLike, log: bool, lane: int = 0) -> float:
    """A height over all of these values, at which to mark what has none. Each lane is a little higher."""
    known = numbers(values)
    known = known[known > 0] if log else known[np.isfinite(known)]
    scaled = np.log10(known) if log else known
    low, high = (scaled.min(), scaled.max()) if len(known) else (0.0, 0.0)
    height = high + (0.12 + 0.07 * lane) * (high - low or max(0.01 * abs(high), 1.0))
    return float(10**height if log else height)
