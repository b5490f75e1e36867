"""The colours of all figures. A method has the same one everywhere."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

GREY, LIGHT_GREY, ALARM = "#8c8c8c", "#c4c4c4", "#e0007f"
SERIES = ("#3b5b92", "#b5651d", "#5f9e3f", "#a23b72", "#2aa7b8", "#6b6b2f")  # for what is not a method
METHODS = {
    "full exact": "#0072b2",
    "full quasi-Newton": "#e69f00",
    "reduced quasi-Newton": "#d1352b",
    "reduced exact": "#9257c9",
    "native": "#009e73",
}
_TINTS = (0.0, -0.55, 0.45, -0.3, 0.22)


def method_name(method: str, engine: str, hessian: str) -> str:
    return "native" if engine == "native" else f"{method} {'exact' if hessian == 'exact' else 'quasi-Newton'}"


def series_colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


def ramp(count: int) -> list[str]:
    """In the order of a rainbow, for the values of one setting."""
    return [to_hex(tuple(colour)) for colour in colormaps["turbo"](np.linspace(0.02, 0.98, count))]


def tinted(colour: str, repeat: int) -> str:
    """The colour itself at first, and then darker and lighter in turn."""
    tint = _TINTS[repeat % len(_TINTS)]
    red, green, blue = (part + tint * (1 - part if tint > 0 else part) for part in to_rgb(colour))
    return to_hex((red, green, blue))
