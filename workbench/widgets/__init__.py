"""Live widgets for JupyterLab."""

from workbench.widgets.explorer import Explorer
from workbench.widgets.network_map import NetworkMap
from workbench.widgets.sweeper import Sweeper

__all__ = ["Explorer", "NetworkMap", "Sweeper"]
