"""Named numbers, and functions that work entry by entry."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.constants import INDEX_FUNCTIONS
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.operators import SLOW_ENTRY, binary, broadcast
from workbench.casefiles.matpower.matlab.values import Refused, Value, numbers, reals, truths, whole

_EPSILON = np.finfo(float).eps
_NAMED = {
    "pi": np.pi,
    "eps": _EPSILON,
    "i": 1j,
    "j": 1j,
    "realmax": np.finfo(float).max,
    "realmin": np.finfo(float).tiny,
}


def _remainder(exact: Callable[..., Any]) -> Callable[..., Any]:
    """MATLAB takes a quotient within round-off of a whole number for one: mod(0.3, 0.1) is 0."""

    def remainder(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        nearest = np.round(a / b)
        if (np.isfinite(a) & (b != 0) & (np.abs(nearest) > 1 / _EPSILON)).any():
            raise Refused("the remainder is lost in round-off")
        divides = (b != np.round(b)) & (np.abs(a / b - nearest) < _EPSILON * np.abs(nearest))
        return np.where(divides, 0.0, exact(a, b))

    return remainder


def _arc(function: Callable[..., Any]) -> Callable[..., Any]:
    """Outside its real domain, libraries differ on the sign of the imaginary part."""

    def within_domain(a: np.ndarray) -> np.ndarray:
        if (np.abs(a) > 1).any():
            raise Refused("the inverse sine or cosine of a number beyond ±1 is not supported")
        return function(a)

    return within_domain


_CHEAP: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "real", "imag", "conj", "isinf", "isnan", "isfinite")},
    "double": np.asarray,
    "full": np.asarray,
}
_ON_COMPLEX: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "angle")},
    **{name: getattr(np.emath, name) for name in ("sqrt", "log", "log2", "log10")},
}
_ON_REALS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("atan", "floor", "ceil", "sign", "deg2rad", "rad2deg")},
    "fix": np.trunc,
    "asin": _arc(np.asin),
    "acos": _arc(np.acos),
    "sind": lambda a: np.where(a % 180 == 0, 0.0, np.sin(np.radians(a))),
    "cosd": lambda a: np.where(a % 180 == 90, 0.0, np.cos(np.radians(a))),
    "tand": lambda a: _ON_REALS["sind"](a) / _ON_REALS["cosd"](a),
    "asind": _arc(lambda a: np.degrees(np.asin(a))),
    "acosd": _arc(lambda a: np.degrees(np.acos(a))),
    "atand": lambda a: np.degrees(np.atan(a)),
}
_ON_TWO_REALS: dict[str, Callable[..., Any]] = {
    "mod": _remainder(lambda a, b: np.where(b == 0, a, np.mod(a, b))),
    "rem": _remainder(np.fmod),
    "atan2": np.atan2,
    "atan2d": lambda a, b: np.degrees(np.atan2(a, b)),
    "hypot": np.hypot,
    "complex": lambda a, b: a + 1j * b,
    "xor": np.logical_xor,
}
_OPERATORS = {"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power": ".^", "and": "&", "or": "|"}


@builtin(*_NAMED)
def _named(call: Call) -> Value:
    return _NAMED[call.name]


@builtin(*INDEX_FUNCTIONS)
def _named_indices(call: Call) -> Value:
    return tuple(INDEX_FUNCTIONS[call.name].values())


@builtin(*_CHEAP)
def _cheap(call: Call, value: Value) -> Value:
    return _CHEAP[call.name](numbers(value))


@builtin(*_ON_COMPLEX, weight=SLOW_ENTRY)
def _on_complex(call: Call, value: Value) -> Value:
    call.budget.spend(ARRAY_STEPS / 2)
    return _ON_COMPLEX[call.name](numbers(value))


@builtin(*_ON_REALS, weight=SLOW_ENTRY)
def _on_reals(call: Call, value: Value) -> Value:
    return _ON_REALS[call.name](reals(value))


@builtin(*_ON_TWO_REALS)
def _on_two_reals(call: Call, left: Value, right: Value) -> Value:
    result = broadcast(_ON_TWO_REALS[call.name], reals(left), reals(right), call.budget)
    call.budget.spend(ARRAY_STEPS)
    call.budget.compute(SLOW_ENTRY * np.size(result))
    return result


@builtin(*_OPERATORS)
def _operator(call: Call, left: Value, right: Value) -> Value:
    return binary(_OPERATORS[call.name], left, right, call.budget)


@builtin("logical", "not")
def _logical(call: Call, value: Value) -> Value:
    return truths(value) ^ (call.name == "not")


@builtin("round", weight=SLOW_ENTRY)
def _round(call: Call, value: Value, digits: Value = 0.0) -> Value:
    """Halves go away from zero."""
    scale = 10.0 ** whole(digits)
    scaled = reals(value) * scale
    towards_zero = np.trunc(scaled)
    return (towards_zero + np.sign(scaled) * (np.abs(scaled - towards_zero) >= 0.5)) / scale
