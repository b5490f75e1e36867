"""Figures. Each is a matplotlib figure that notebooks and the report show through plotly."""

from workbench.plots.chart import Axis, Bars, Chart, Curve, Level, Panel
from workbench.plots.convergence import trajectories
from workbench.plots.corrections import correction, cost_of_ramps
from workbench.plots.figure import Plot
from workbench.plots.layout import LARGEST_DIAGRAM
from workbench.plots.maps import network
from workbench.plots.outages import price_of_security, responses, scaling, security
from workbench.plots.readings import reinforcements, scenarios
from workbench.plots.solutions import solution
from workbench.plots.studies import components, iteration_spread, lumping
from workbench.plots.sweeps import sweep

__all__ = [
    "LARGEST_DIAGRAM",
    "Axis",
    "Bars",
    "Chart",
    "Curve",
    "Level",
    "Panel",
    "Plot",
    "components",
    "correction",
    "cost_of_ramps",
    "iteration_spread",
    "lumping",
    "network",
    "price_of_security",
    "reinforcements",
    "responses",
    "scaling",
    "scenarios",
    "security",
    "solution",
    "sweep",
    "trajectories",
]
