"""Operators and elementary functions on two-dimensional arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.casefiles.matlab.syntax import Refused

NAMED_VALUES = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "eps": np.finfo(float).eps,
    "true": True,
    "false": False,
}

# Element by element, with broadcasting. Functions of two arguments are here too.
BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
    "min": np.fmin,
    "max": np.fmax,
    "mod": lambda a, b: np.where(b == 0, a, np.mod(a, b)),
    "power": np.power,
    "atan2": np.arctan2,
    "hypot": np.hypot,
}


def scalar(value: np.ndarray) -> float:
    if value.size != 1:
        raise Refused(f"expected one number, not a {value.shape[0]}×{value.shape[1]} matrix")
    return float(value.item())


def _along_first_long_axis(reduce: Callable[..., Any]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda a: reduce(a, axis=int(a.shape[0] == 1), keepdims=True)


def _find(a: np.ndarray) -> np.ndarray:
    found = np.flatnonzero(a.T) + 1.0
    return found[None, :] if a.shape[0] == 1 else found[:, None]


UNARY: dict[str, Callable[[np.ndarray], Any]] = {
    "+": np.positive,
    "-": np.negative,
    "~": np.logical_not,
    "!": np.logical_not,
    **{
        name: getattr(np, name)
        for name in "abs sqrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh floor ceil sign".split()  # noqa: SIM905
    },
    **{name: getattr(np, name) for name in ("isinf", "isnan", "isfinite", "deg2rad", "rad2deg", "fix")},
    **{name: _along_first_long_axis(getattr(np, name)) for name in ("sum", "any", "all")},
    "min": _along_first_long_axis(np.fmin.reduce),
    "max": _along_first_long_axis(np.fmax.reduce),
    "sind": lambda a: np.sin(np.radians(a)),
    "cosd": lambda a: np.cos(np.radians(a)),
    "tand": lambda a: np.tan(np.radians(a)),
    "round": lambda a: np.sign(a) * np.floor(np.abs(a) + 0.5),  # halves go away from zero
    "find": _find,
    "size": lambda a: np.array(a.shape, dtype=float),
    "numel": lambda a: float(a.size),
    "length": lambda a: float(max(a.shape) if a.size else 0),
    "isempty": lambda a: a.size == 0,
}
