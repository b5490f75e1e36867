"""Live widgets for JupyterLab."""

from workbench.widgets.explorer import Explorer
from workbench.widgets.sweeper import Sweeper

__all__ = ["Explorer", "Sweeper"]
