"""Sorting and sets."""

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.arrays import working_axis
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.values import Refused, Value, flat, reals

_SORTED_ENTRY = 30  # sorting takes about as long as this many additions for each entry
_SORTING_STEPS = 3 * ARRAY_STEPS


def _options(given: tuple[Value, ...], *allowed: str) -> set[str]:
    options = {values.text(option) for option in given}
    if not options <= set(allowed):
        raise ValueError
    return options


def _members(value: Value) -> np.ndarray:
    """Real numbers, or strings as a cell array."""
    if isinstance(value, str):
        return values.cell_row([value])
    if not values.is_cell(value):
        return reals(value)
    for entry in value.flat:
        values.text(entry)
    return value


def _ranks(call: Call, by_rows: bool, *parts: np.ndarray) -> list[np.ndarray]:
    """For each part, the place of each entry or row in the order of all. NaN equals nothing."""
    call.budget.spend(_SORTING_STEPS)
    if len({part.dtype for part in parts if part.size}) > 1:
        raise Refused("cannot compare text with numbers")
    if not by_rows:
        keys = [flat(part) for part in parts]
        ranks = np.unique(np.concatenate(keys), return_inverse=True, equal_nan=False)[1]
    else:
        keys = list(parts)
        rows = np.concatenate([reals(part) for part in parts])
        call.budget.spend(8 * rows.shape[1])
        order = np.lexsort(rows.T[::-1])
        ranks = np.zeros(len(rows), dtype=int)
        ranks[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return np.split(ranks, np.cumsum([len(key) for key in keys])[:-1])


def _picked(given: np.ndarray, places: np.ndarray, by_rows: bool, as_row: bool) -> np.ndarray:
    if by_rows:
        return given[places]
    return flat(given)[places][None, :] if as_row else flat(given)[places][:, None]


def _distinct(ranks: np.ndarray, stable: bool) -> np.ndarray:
    """Where each rank first stands."""
    first = np.unique(ranks, return_index=True)[1]
    return np.sort(first) if stable else first


@builtin("sort", weight=_SORTED_ENTRY)
def _sort(call: Call, value: Value, *more: Value) -> Value:
    given = values.array(value)
    dimension = more[0] if more and not isinstance(more[0], str) else None
    descending = "descend" in _options(more[dimension is not None :], "ascend", "descend")
    axis = working_axis(given, dimension)
    call.budget.spend(ARRAY_STEPS)
    if descending:  # equal entries keep their order, and NaN comes first
        backwards = np.argsort(np.flip(_members(given), axis), axis, kind="stable")
        order = given.shape[axis] - 1 - np.flip(backwards, axis)
    else:
        order = np.argsort(_members(given), axis, kind="stable")
    return np.take_along_axis(given, order, axis), order + 1


@builtin("sortrows", weight=_SORTED_ENTRY)
def _sortrows(call: Call, value: Value, columns: Value = None) -> Value:
    """A negative column is sorted downwards."""
    given = reals(value)
    chosen = np.arange(1, given.shape[1] + 1) if columns is None else flat(reals(columns))
    call.budget.spend(ARRAY_STEPS + 16 * len(chosen))
    call.budget.compute(_SORTED_ENTRY * len(given) * len(chosen))
    keys = []
    for column in reversed(chosen.tolist()):
        if not 1 <= abs(column) <= given.shape[1]:
            raise ValueError
        key = given[:, abs(values.whole(float(column))) - 1]
        keys += [key] if column > 0 else [-key, ~np.isnan(key)]
    order = np.lexsort(keys)
    return values.matrix(value)[order], order[:, None] + 1


@builtin("unique", weight=2 * _SORTED_ENTRY)
def _unique(call: Call, value: Value, *more: Value) -> Value:
    options = _options(more, "rows", "stable", "sorted", "first")
    given, by_rows = values.array(value), "rows" in options
    (ranks,) = _ranks(call, by_rows, _members(given))
    first = _distinct(ranks, "stable" in options)
    place_of_rank = np.argsort(ranks[first])
    distinct = _picked(given, first, by_rows, as_row=len(given) == 1)
    return distinct, first[:, None] + 1, place_of_rank[ranks][:, None] + 1


@builtin("ismember", weight=2 * _SORTED_ENTRY)
def _ismember(call: Call, value: Value, among: Value, *more: Value) -> Value:
    if isinstance(value, str) and isinstance(among, str):  # that would compare letter by letter
        raise ValueError
    by_rows, given = bool(_options(more, "rows")), _members(value)
    sought, held = _ranks(call, by_rows, given, _members(among))
    first = _distinct(held, stable=False)
    place_of_rank = np.zeros(len(sought) + len(held), dtype=int)
    place_of_rank[held[first]] = first + 1
    places = place_of_rank[sought].reshape((len(given), 1) if by_rows else given.shape, order="F")
    return places > 0, places


@builtin("union", "intersect", "setdiff", weight=2 * _SORTED_ENTRY)
def _combined(call: Call, left: Value, right: Value, *more: Value) -> Value:
    options = _options(more, "rows", "stable", "sorted")
    if isinstance(left, str) and isinstance(right, str):
        raise ValueError
    left, right, by_rows = _members(left), _members(right), "rows" in options
    first, second = _ranks(call, by_rows, left, right)
    call.budget.spend(_SORTING_STEPS)
    deciding = [left] if call.name == "setdiff" else [left, right]
    as_row = all(len(part) == 1 or part.shape == (0, 0) for part in deciding)
    if call.name == "union":
        both = np.concatenate([left, right]) if by_rows else np.concatenate([flat(left), flat(right)])
        return _picked(both, _distinct(np.concatenate([first, second]), "stable" in options), by_rows, as_row)
    places = _distinct(first, "stable" in options)
    places = places[np.isin(first[places], second, invert=call.name == "setdiff")]
    results = _picked(left, places, by_rows, as_row), places[:, None] + 1
    if call.name == "setdiff":
        return results
    in_second = _distinct(second, stable=False)
    return *results, in_second[np.searchsorted(second[in_second], first[places])][:, None] + 1
