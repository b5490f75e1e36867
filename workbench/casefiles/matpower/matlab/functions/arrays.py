"""Making, measuring and rearranging arrays."""

import numpy as np

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.indexing import true_places
from workbench.casefiles.matpower.matlab.operators import joined, unary
from workbench.casefiles.matpower.matlab.values import Refused, Value, array, flat, reals, whole

_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_MEASURES = {
    "numel": lambda rows, columns: rows * columns,
    "length": lambda rows, columns: max(rows, columns) if rows and columns else 0,
    "ndims": lambda rows, columns: 2,
    "isempty": lambda rows, columns: 0 in (rows, columns),
    "isscalar": lambda rows, columns: rows == columns == 1,
    "isvector": lambda rows, columns: 1 in (rows, columns),
    "isrow": lambda rows, columns: rows == 1,
    "iscolumn": lambda rows, columns: columns == 1,
}


def axis_of(dimension: Value) -> int:
    if whole(dimension) not in (1, 2):
        raise Refused("only the dimensions 1 and 2 are supported")
    return whole(dimension) - 1


def counting_numbers(value: Value, least: int = 1) -> np.ndarray:
    given = reals(value)
    if not ((given >= least) & (given <= MAX_MATRIX_ENTRIES) & (given == np.floor(given))).all():
        raise Refused(f"expected whole numbers from {least} to {MAX_MATRIX_ENTRIES:,}")
    return given.astype(int)


def working_axis(given: np.ndarray, dimension: Value = None) -> int:
    """The one asked for, or else the first that is not of length 1."""
    return int(len(given) == 1) if dimension is None else axis_of(dimension)


def dimensions(sizes: tuple[Value, ...]) -> tuple[int, int]:
    """From no size, n, (m, n) or [m n]. A negative size counts as 0."""
    if len(sizes) == 1 and np.size(sizes[0]) == 2:
        sizes = tuple(reals(sizes[0]).ravel().tolist())
    if len(sizes) > 2:
        raise Refused("arrays of more than two dimensions are not supported")
    counts = [max(whole(size), 0) for size in sizes] or [1]
    return counts[0], counts[-1]


@builtin(*_FILLS, "eye")
def _filled(call: Call, *sizes: Value) -> Value:
    shape = dimensions(sizes)
    call.budget.reserve(*shape)
    return np.eye(*shape) if call.name == "eye" else np.full(shape, _FILLS[call.name])


@builtin("linspace")
def _linspace(call: Call, first: Value, last: Value, count: Value = 100.0) -> Value:
    points = max(whole(count), 0)
    call.budget.spend(ARRAY_STEPS)
    call.budget.reserve(1, points)
    return values.scalar(last) if points == 1 else np.linspace(values.scalar(first), values.scalar(last), points)


@builtin(*_MEASURES, weight=0)
def _measure(call: Call, value: Value) -> Value:
    return _MEASURES[call.name](*values.shape(value))


@builtin("size", weight=0)
def _size(call: Call, value: Value, dimension: Value = None) -> Value:
    shape = values.shape(value)
    if dimension is not None:
        return shape[axis_of(dimension)]
    return shape if call.wanted > 1 else np.array(shape)


@builtin("repmat")
def _repmat(call: Call, value: Value, size: Value, *more: Value) -> Value:
    down, across = dimensions((size, *more))
    rows, columns = values.shape(value)
    call.budget.reserve(down * max(rows, 1), across * max(columns, 1))
    if isinstance(value, str) and down == 1:
        return value * across
    return np.tile(array(value), (down, across))


@builtin("repelem")
def _repelem(call: Call, value: Value, *counts: Value) -> Value:
    given = array(value)
    if len(counts) == 1 and 1 in given.shape:
        counts = (1.0, *counts) if len(given) == 1 else (*counts, 1.0)
    for axis, count in zip((0, 1), counts, strict=True):
        times = np.broadcast_to(counting_numbers(count, least=0).ravel(), given.shape[axis])
        call.budget.spend(ARRAY_STEPS)
        call.budget.reserve(times.sum(), given.shape[1 - axis])
        given = np.repeat(given, times, axis)
    return given


@builtin("circshift")
def _circshift(call: Call, value: Value, shift: Value, dimension: Value = None) -> Value:
    call.budget.spend(ARRAY_STEPS)
    return np.roll(array(value), whole(shift), working_axis(array(value), dimension))


@builtin("sub2ind", weight=4)
def _sub2ind(call: Call, size: Value, rows: Value, columns: Value) -> Value:
    if values.shape(rows) != values.shape(columns) or np.size(size) != 2:
        raise ValueError
    call.budget.spend(ARRAY_STEPS)
    places = counting_numbers(rows) - 1, counting_numbers(columns) - 1
    return np.ravel_multi_index(places, dimensions((size,)), order="F") + 1


@builtin("kron")
def _kron(call: Call, left: Value, right: Value) -> Value:
    left, right = values.numbers(left), values.numbers(right)
    call.budget.spend(2 * ARRAY_STEPS)
    call.budget.reserve(len(left) * len(right), left.shape[1] * right.shape[1])
    return np.kron(left, right)


@builtin("reshape")
def _reshape(call: Call, value: Value, *sizes: Value) -> Value:
    if len(sizes) == 1:
        sizes = tuple(reals(sizes[0]).ravel()[:3].tolist())
    rows, columns = (-1 if np.size(size) == 0 else max(whole(size), 0) for size in sizes)
    call.budget.reserve(rows, columns)
    return array(value).reshape((rows, columns), order="F")


@builtin("horzcat", "vertcat")
def _joined(call: Call, *parts: Value) -> Value:
    return joined(list(parts), int(call.name == "horzcat"), call.budget)


@builtin("cat")
def _cat(call: Call, dimension: Value, *parts: Value) -> Value:
    return joined(list(parts), axis_of(dimension), call.budget)


@builtin("transpose", "ctranspose")
def _transpose(call: Call, value: Value) -> Value:
    return unary(".'" if call.name == "transpose" else "'", value, call.budget)


@builtin("flipud", "fliplr")
def _flipped(call: Call, value: Value) -> Value:
    return np.flip(array(value), int(call.name == "fliplr"))


@builtin("flip")
def _flip(call: Call, value: Value, dimension: Value = None) -> Value:
    return np.flip(array(value), working_axis(array(value), dimension))


@builtin("diag")
def _diag(call: Call, value: Value) -> Value:
    given = values.matrix(value)
    if 1 not in given.shape:
        return np.diag(given)[:, None] if given.size else given
    call.budget.reserve(given.size, given.size)
    return np.diag(given.ravel())


@builtin("find", weight=2)
def _find(call: Call, value: Value, count: Value = None, side: Value = "first") -> Value:
    given = values.matrix(value)
    places = true_places(given != 0)
    if count is not None:
        if whole(count) < 1 or values.text(side) not in ("first", "last"):
            raise ValueError
        kept = slice(whole(count)) if side == "first" else slice(-whole(count), None)
        places = places[:, kept] if len(given) == 1 else places[kept]
    if call.wanted < 2:
        return places + 1
    columns, rows = np.divmod(places, max(len(given), 1))
    return rows + 1, columns + 1, flat(given)[places]
