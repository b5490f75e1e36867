"""Reading, setting and deleting entries of matrices and cell arrays. An index None is a bare colon."""

import numpy as np

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget, OverLimit
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.values import Refused, Value, flat, normalized

_INDEX_ENTRY = 3  # checking an index takes about as long as this many additions


def extents(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """What `end` means in each of `count` indices."""
    if count not in (1, 2):
        raise Refused("a matrix takes one or two indices")
    return shape if count == 2 else (shape[0] * shape[1],)


def true_places(mask: np.ndarray) -> np.ndarray:
    """0-based, in the shape that `find` gives them."""
    found = np.flatnonzero(mask.T)
    if mask.shape == (0, 0) or (mask.size == 1 and not found.size):
        return found.reshape(0, 0)
    return found[None, :] if len(mask) == 1 else found[:, None]


def _single_place(shape: tuple[int, ...], indices: list[Value]) -> tuple[int, int] | None:
    """The fast path: the one existing entry that plain numbers name."""
    for index, length in zip(indices, extents(shape, len(indices)), strict=True):
        if type(index) is not float or not index.is_integer() or not 1 <= index <= length:
            return None
    if len(indices) == 2:
        return int(indices[0]) - 1, int(indices[1]) - 1
    column, row = divmod(int(indices[0]) - 1, shape[0])
    return row, column


def _places(index: Value, length: int, budget: Budget, grow: bool = False) -> np.ndarray:
    """0-based, in the shape of the index."""
    budget.compute(length if index is None else _INDEX_ENTRY * np.size(index))
    if index is None:
        budget.spend(4)
        return np.arange(length)[:, None]
    if type(index) is float and index.is_integer() and 1 <= index <= length:
        budget.spend(4)
        return np.array([[int(index) - 1]])
    budget.spend(ARRAY_STEPS)
    given = values.matrix(index)
    given = true_places(given) + 1.0 if given.dtype == bool else values.reals(given)
    wrong = ~((given >= 1) & (given <= (np.inf if grow else length)) & (given == np.floor(given)))
    if wrong.any():
        raise Refused(f"index {given[wrong][0]:g} is not a whole number from 1 {'up' if grow else f'to {length}'}")
    if given.max(initial=0) > MAX_MATRIX_ENTRIES:
        raise OverLimit(f"index {given.max():g} is beyond the limit of {MAX_MATRIX_ENTRIES:,} entries")
    return given.astype(int) - 1


def indexed(value: Value, indices: list[Value], budget: Budget) -> Value:
    if isinstance(value, str):
        budget.spend(len(value))
        letters = indexed(values.cell_row(list(value)), indices, budget)
        if len(letters) > 1:
            raise Refused("text of several rows is not supported")
        budget.spend(letters.size)
        return "".join(letters.flat)
    source = values.array(value)
    if source.dtype.kind in "bf" and (place := _single_place(source.shape, indices)):
        return source.item(place)
    budget.spend(ARRAY_STEPS / 2)
    lengths = extents(source.shape, len(indices))
    first, *second = (_places(index, length, budget) for index, length in zip(indices, lengths, strict=True))
    if second:
        budget.reserve(first.size, second[0].size)
        return normalized(source[flat(first)[:, None], flat(second[0])])
    picked = source.T.flat[first.ravel()].reshape(first.shape)
    if indices[0] is not None and 1 in source.shape and 1 in first.shape and source.size != 1:
        picked = picked.reshape((1, -1) if len(source) == 1 else (-1, 1))  # a vector keeps its direction
    return normalized(picked)


def deleted(source: np.ndarray, indices: list[Value], budget: Budget) -> np.ndarray:
    """source(indices) = []"""
    budget.spend(2 * ARRAY_STEPS)
    budget.reserve(*source.shape)
    lengths = extents(source.shape, len(indices))
    places = [flat(_places(index, length, budget)) for index, length in zip(indices, lengths, strict=True)]
    if len(indices) == 2 and (indices[0] is None or indices[1] is None):
        axis = int(indices[1] is not None)
        return np.delete(source, places[axis], axis)
    if not all(len(along) for along in places):
        return source
    if len(indices) == 2 or indices[0] is None or 1 not in source.shape:
        raise Refused("only whole rows or columns, named with ':', can be deleted")
    return np.delete(source, places[0], int(len(source) == 1))


def _grown(target: np.ndarray, shape: tuple[int, int], budget: Budget) -> np.ndarray:
    if shape == target.shape:
        return target
    budget.reserve(*shape)
    grown = np.zeros(shape, target.dtype)
    if values.is_cell(target):
        budget.spend(grown.size / 8)
        grown.fill(np.zeros((0, 0)))
    grown[: target.shape[0], : target.shape[1]] = target
    return grown


def _assigned_linearly(target: np.ndarray, index: Value, given: np.ndarray, budget: Budget) -> np.ndarray:
    is_row = len(target) == 1 or target.shape == (0, 0)
    places = flat(_places(index, target.size, budget, grow=is_row or target.shape[1] == 1))
    if given.size not in (1, len(places)):
        raise Refused(f"cannot assign a {given.shape[0]}×{given.shape[1]} matrix to {len(places)} entries")
    needed = places.max(initial=-1) + 1
    if needed > target.size:
        target = _grown(target, (1, needed) if is_row else (needed, 1), budget)
    target.T.flat[places] = flat(given)
    return target


def _assigned_by_axes(target: np.ndarray, indices: list[Value], given: np.ndarray, budget: Budget) -> np.ndarray:
    lengths = list(target.shape)
    if target.shape == (0, 0):  # a colon takes its length from the value
        is_line = 1 in given.shape and any(index is not None and np.size(index) == 1 for index in indices)
        lengths = [given.size] * 2 if is_line else list(given.shape)
    rows, columns = (
        flat(_places(index, length, budget, grow=True)) for index, length in zip(indices, lengths, strict=True)
    )
    shape = len(rows), len(columns)
    if given.size == 0 and 0 in shape:
        return target
    if given.size != 1 and [n for n in shape if n != 1] != [n for n in given.shape if n != 1]:
        raise Refused(f"cannot assign a {given.shape[0]}×{given.shape[1]} matrix to {shape[0]}×{shape[1]} entries")
    budget.reserve(*shape)
    height = max(target.shape[0], rows.max(initial=-1) + 1)
    width = max(target.shape[1], columns.max(initial=-1) + 1)
    target = _grown(target, (height, width), budget)
    target[rows[:, None], columns] = given if given.size == 1 else given.reshape(shape)
    return target


def assigned(old: Value, indices: list[Value], new: Value, budget: Budget) -> Value:
    """old(indices) = new, in place where it can be. `old` is None if there is no such variable yet."""
    given = values.array(new)
    target = np.zeros((0, 0), given.dtype) if old is None else values.array(old)
    if target.dtype == given.dtype == float and given.size == 1 and (place := _single_place(target.shape, indices)):
        target[place] = given.item()
        return target
    budget.spend(ARRAY_STEPS)
    if values.is_cell(target) != values.is_cell(given) and (target.size or values.is_cell(target)):
        raise Refused("cannot mix a cell array and numbers in an assignment")
    if target.dtype == bool and target.size and given.dtype != bool:  # a mask stays one, as in MATLAB
        budget.compute(2 * given.size)
        if ((given != 0) & (given != 1)).any():
            raise Refused("only 0 and 1 can be assigned to the entries of a logical array")
        given = given != 0
    kind = np.result_type(target, given)
    if kind != target.dtype or kind.kind == "c":
        budget.compute(2 * target.size)
        target = target.astype(kind)
    if len(extents(target.shape, len(indices))) == 1:
        return normalized(_assigned_linearly(target, indices[0], given, budget))
    return normalized(_assigned_by_axes(target, indices, given, budget))
