"""Sums, extremes and other functions along rows or columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.arrays import counting_numbers, dimensions, working_axis
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.operators import SLOW_ENTRY, broadcast
from workbench.casefiles.matpower.matlab.values import Refused, Value, flat, numbers, reals


def _mean(given: np.ndarray, axis: int, keepdims: bool) -> np.ndarray:
    return given.sum(axis, keepdims=keepdims) / given.shape[axis]


_REDUCTIONS: dict[str, Callable[..., Any]] = {"sum": np.sum, "prod": np.prod, "mean": _mean, "all": np.all}
_REDUCTIONS["any"] = lambda given, **along: np.any((given != 0) & ~np.isnan(given), **along)


def _along(given: np.ndarray, dimension: Value) -> tuple[np.ndarray, int]:
    if isinstance(dimension, str) and dimension == "all":
        return flat(given)[:, None], 0
    return given, working_axis(given, dimension)


@builtin(*_REDUCTIONS, weight=2)
def _reduced(call: Call, value: Value, dimension: Value = None) -> Value:
    given = numbers(value)
    given, axis = _along(given, "all" if given.shape == (0, 0) and dimension is None else dimension)
    call.budget.reserve(given.shape[1 - axis])
    return _REDUCTIONS[call.name](given, axis=axis, keepdims=True)


@builtin("median", weight=SLOW_ENTRY)
def _median(call: Call, value: Value, dimension: Value = None) -> Value:
    given, axis = _along(reals(value), dimension)
    if not given.size:
        raise ValueError
    call.budget.spend(3 * ARRAY_STEPS)
    return np.median(given, axis, keepdims=True)


@builtin("cumsum", "cumprod", weight=2)
def _accumulated(call: Call, value: Value, dimension: Value = None) -> Value:
    given = numbers(value)
    return getattr(np, call.name)(given, working_axis(given, dimension))


@builtin("diff")
def _diff(call: Call, value: Value) -> Value:
    given = numbers(value)
    return np.zeros((0, 0)) if given.size <= 1 else np.diff(given, axis=working_axis(given))


@builtin("min", "max", weight=3)
def _extreme(call: Call, value: Value, other: Value = None, dimension: Value = None) -> Value:
    """NaN is passed over."""
    pick = np.fmin if call.name == "min" else np.fmax
    if other is not None and dimension is None:
        return broadcast(pick, reals(value), reals(other), call.budget)
    if other is not None and reals(other).size:
        raise ValueError
    given, axis = _along(reals(value), dimension)
    if not given.shape[axis]:
        return given, given
    extreme = pick.reduce(given, axis=axis, keepdims=True)
    place = np.argmax(given == extreme, axis=axis, keepdims=True) + 1
    return extreme.astype(values.matrix(value).dtype), place


@builtin("accumarray", weight=4)
def _accumarray(call: Call, groups: Value, value: Value, size: Value = None) -> Value:
    """Sums by group, for a column of groups."""
    places = counting_numbers(groups) - 1
    needed = places.max() + 1
    length, width = (needed, 1) if size is None else dimensions((size,))
    if places.shape[1] != 1 or width != 1 or length < needed:
        raise ValueError
    call.budget.spend(ARRAY_STEPS)
    call.budget.reserve(length)
    return np.bincount(places[:, 0], np.broadcast_to(flat(reals(value)), len(places)), length)[:, None]


@builtin("polyval")
def _polyval(call: Call, coefficients: Value, value: Value) -> Value:
    if 1 not in values.shape(coefficients):
        raise ValueError
    call.budget.spend(8 * np.size(coefficients))
    call.budget.compute(2 * np.size(coefficients) * np.size(value))
    return np.polyval(flat(reals(coefficients)), reals(value))


@builtin("nnz")
def _nnz(call: Call, value: Value) -> Value:
    return np.count_nonzero(values.matrix(value))


@builtin("norm", weight=2)
def _norm(call: Call, value: Value, order: Value = 2.0) -> Value:
    given = numbers(value)
    if 1 not in given.shape or values.scalar(order) not in (1, 2, np.inf):
        raise Refused("only the 1-, 2- and Inf-norm of a vector is supported")
    return np.linalg.norm(given.ravel(), values.scalar(order))


@builtin("dot", weight=2)
def _dot(call: Call, left: Value, right: Value) -> Value:
    if 1 not in values.shape(left) or 1 not in values.shape(right):
        raise ValueError
    return np.vdot(numbers(left), numbers(right))
