"""Operators, ranges and concatenation."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.values import Refused, Value, normalized, numbers, truths

SLOW_ENTRY = 8  # a power or a sine takes about as long as this many additions
_RANGE_ROUNDING = 1e-10  # of a step, so that 0:0.1:0.3 reaches its end

_ARITHMETIC = {"+": operator.add, "-": operator.sub, ".*": operator.mul, "./": operator.truediv}
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EQUALITY = {"==": operator.eq, "~=": operator.ne, "!=": operator.ne}
_LOGIC = {"&": operator.and_, "|": operator.or_}
_ON_FLOATS: dict[str, Callable[..., Any]] = {
    **_ARITHMETIC,
    **_ORDER,
    **_EQUALITY,
    "*": operator.mul,
    "/": operator.truediv,
}


def broadcast(function: Callable[..., Any], left: np.ndarray, right: np.ndarray, budget: Budget) -> Value:
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise Refused(f"cannot combine matrices of the shapes {left.shape} and {right.shape}")
    rows, columns = map(max, left.shape, right.shape)
    budget.reserve(rows, columns)
    if complex in (left.dtype, right.dtype):
        budget.spend(ARRAY_STEPS)
        budget.compute(SLOW_ENTRY * rows * columns)
    return normalized(function(left, right))


def _power(base: np.ndarray, exponent: np.ndarray, budget: Budget) -> Value:
    result = broadcast(np.power, base, exponent, budget)
    budget.compute(SLOW_ENTRY * np.size(result))
    if base.dtype != complex and np.isnan(result).any():  # perhaps a root of a negative number
        roots = broadcast(np.power, base.astype(complex), exponent, budget)
        return normalized(np.where(np.isnan(result) & ~np.isnan(roots), roots, result))
    return result


def _comparable(value: Value, budget: Budget) -> np.ndarray:
    if not isinstance(value, str):
        return numbers(value)
    budget.spend(len(value))
    return np.array([ord(character) for character in value], dtype=float).reshape(values.shape(value))


def binary(symbol: str, left: Value, right: Value, budget: Budget) -> Value:
    if type(left) is float and type(right) is float and symbol in _ON_FLOATS and (right or "/" not in symbol):
        return _ON_FLOATS[symbol](left, right)
    if type(left) is bool and type(right) is bool and symbol in _LOGIC:
        return _LOGIC[symbol](left, right)
    budget.spend(ARRAY_STEPS)
    if symbol in _EQUALITY:
        return broadcast(_EQUALITY[symbol], _comparable(left, budget), _comparable(right, budget), budget)
    if symbol in _LOGIC:
        return broadcast(_LOGIC[symbol], truths(left), truths(right), budget)
    left, right = numbers(left), numbers(right)
    if symbol in _ORDER:
        return broadcast(_ORDER[symbol], values.reals(left), values.reals(right), budget)
    elementwise = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if elementwise.get(symbol):
        symbol = f".{symbol}"
    if symbol in _ARITHMETIC:
        return broadcast(_ARITHMETIC[symbol], left, right, budget)
    if symbol == ".^":
        budget.spend(ARRAY_STEPS)
        return _power(left, right, budget)
    if symbol == "*" and left.shape[1] == len(right):
        budget.reserve(len(left), right.shape[1])
        budget.compute(left.size + right.size + left.size * right.shape[1])
        return normalized(left @ right)
    raise Refused(f"{symbol} cannot combine matrices of the shapes {left.shape} and {right.shape}")


def unary(symbol: str, value: Value, budget: Budget) -> Value:
    """A sign, a negation or a transpose."""
    if type(value) is float and symbol == "-":
        return -value
    if type(value) is bool and symbol in "~!":
        return not value
    budget.spend(ARRAY_STEPS / 2)
    budget.reserve(*values.shape(value))
    if symbol in ("'", ".'"):
        turned = values.array(value).T
        return turned.conj() if symbol == "'" and turned.dtype == complex else turned
    if symbol in "~!":
        return normalized(~truths(value))
    return normalized(-numbers(value) if symbol == "-" else numbers(value))


def spaced(parts: list[Value], budget: Budget) -> np.ndarray:
    """first:last, or first:step:last"""
    if len(parts) > 3:
        raise Refused("a range has at most three parts")
    budget.spend(ARRAY_STEPS)
    first, last = values.scalar(parts[0]), values.scalar(parts[-1])
    step = values.scalar(parts[1]) if len(parts) == 3 else 1.0
    count = np.floor((last - first) / step + _RANGE_ROUNDING) + 1 if step else 0
    if np.isnan(count):
        raise Refused("the range has no defined length")
    count = max(count, 0)
    budget.reserve(1, count)
    points = first + step * np.arange(int(count))[None, :]
    return np.minimum(points, last) if step > 0 else np.maximum(points, last)


def joined(parts: list[Value], axis: int, budget: Budget) -> Value:
    """One under another (axis 0) or side by side (axis 1). Empty parts that do not fit are left out."""
    budget.spend(ARRAY_STEPS / 2 + 6 * len(parts))
    if len(parts) == 1:
        return parts[0]
    if any(map(values.is_cell, parts)):
        kept = [part for part in parts if not (values.is_matrix(part) and np.size(part) == 0)]
        arrays = [part if values.is_cell(part) else values.cell_row([part]) for part in kept]
        budget.spend(sum(part.size for part in arrays) / 8)
    elif axis == 1 and parts and all(isinstance(part, str) for part in parts):
        budget.reserve(1, sum(map(len, parts)))
        return "".join(parts)
    else:
        arrays = [values.matrix(part) for part in parts]
    filled = [part for part in arrays if part.size]
    if not filled:
        filled = [part for part in arrays if part.shape != (0, 0)] or arrays or [np.zeros((0, 0))]
    across = filled[0].shape[1 - axis]
    if any(part.shape[1 - axis] != across for part in filled):
        raise Refused(f"the parts to be joined differ in {('width', 'height')[axis]}")
    budget.reserve(sum(part.shape[axis] for part in filled), across)
    return np.concatenate(filled, axis)
