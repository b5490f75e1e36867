"""Figures. In JupyterLab they zoom and show values on hover; in batch runs they are static."""

from workbench.plots.convergence import trajectories
from workbench.plots.figure import Plot
from workbench.plots.solutions import LARGEST_DIAGRAM, network, solution
from workbench.plots.studies import components, iteration_spread, lumping, scaling, security
from workbench.plots.sweeps import sweep

__all__ = [
    "LARGEST_DIAGRAM",
    "Plot",
    "components",
    "iteration_spread",
    "lumping",
    "network",
    "scaling",
    "security",
    "solution",
    "sweep",
    "trajectories",
]
