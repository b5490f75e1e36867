"""The map of one result, with a choice of colour and outage."""

from html import escape
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from workbench.plots.maps import COLOURINGS, network_chart
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result
from workbench.support.errors import CaseError
from workbench.widgets.display import Canvas, plain_html, row

_MOST_OFFERED = 300  # outages; any other can be typed
_ANY_COLOUR = "default"


class NetworkMap:
    """`outage` offers a result's own, worst first, and takes any other as `12`, `G3` or `12+G5`.

    The map's own menu zooms to the violations. `coordinates` are as for `plots.network`.
    """

    def __init__(self, solved: Result | PowerFlow | None = None, coordinates: Any = None) -> None:
        self._coordinates = coordinates
        self.colour = widgets.Dropdown(description="colour", options=[_ANY_COLOUR, *COLOURINGS])
        self.outage = widgets.Combobox(description="outage", placeholder="none; or 12, G3", continuous_update=False)
        self.status, self._canvas = plain_html(), Canvas()
        self.view = widgets.VBox([row(self.colour, self.outage, self.status), self._canvas])
        self._solved: Result | PowerFlow | None = None
        for control in (self.colour, self.outage):
            control.observe(self._draw, "value")
        self.show(solved)

    def show(self, solved: Result | PowerFlow | None) -> None:
        if solved is self._solved:
            return
        self._solved = None
        self.outage.value, self.colour.value = "", _ANY_COLOUR
        if solved is not None:
            listed = solved.outages["contingency"] if isinstance(solved, Result) else ()
            offered = listed if len(listed) else solved.branch.query("in_service")["row"]
            self.outage.options = [str(label) for label in list(offered)[:_MOST_OFFERED]]
        self._solved = solved
        self._draw()

    def _draw(self, _: object = None) -> None:
        colour, chart = None if self.colour.value == _ANY_COLOUR else self.colour.value, None
        self.status.value = ""
        try:
            if self._solved:
                outage = self.outage.value.strip() or None
                chart = network_chart(self._solved, colour, outage, coordinates=self._coordinates)
        except CaseError as error:
            self.status.value = f'<span style="color:var(--jp-error-color1, red)">{escape(str(error))}</span>'
        self._canvas.show(chart)

    def _ipython_display_(self) -> None:
        display(self.view)
