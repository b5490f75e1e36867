"""Lists that are Python objects: sequences, mappings, arrays and iterators of rows."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, repeat
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.lists.changes import read_changes
from workbench.contingencies.lists.columns import names_buses
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import (
    MAX_BRANCHES,
    Entry,
    check_size,
    checked_weight,
    element_rows,
    shown,
    table_row,
)
from workbench.contingencies.lists.net_elements import NetElements, element_name, is_table
from workbench.support.errors import CaseError, OptionError

# These can be iterated, but not into rows: bytes would give their character codes, and a table its column names.
_NOT_SEQUENCES = (str, bytes, bytearray, memoryview, pd.DataFrame)
_BUSES_IN_FILES = "A Python list takes rows only. To name branches by their buses, use a CSV file."


def entries_from_rows(listed: Any, case: Case | None = None) -> list[Entry]:
    """Each item is a branch row, a generator such as "G3", a change as in a .con file, or several.

    A mapping gives the labels. A `case` from pandapower also knows elements such as ("line", 5).
    """
    # Gathering comes before the slower checks, so that an endless list is refused quickly.
    gathered: list[tuple[Any, tuple[Any, ...], tuple[Any, ...], Any]] = []
    elements = 0
    for label, item in _labelled(listed):
        generators: tuple[int, ...] = ()
        changes: tuple[str, ...] = ()
        weight = 1.0
        if isinstance(item, Contingency):
            generators, weight, changes = item.generators, item.weight, tuple(map(str, item.changes))
            label, item = item
        values = _values(item, MAX_BRANCHES + 1 - elements) + changes
        gathered.append((label, values, generators, weight))
        elements += len(values) + len(generators)
        check_size("contingencies", len(gathered), elements)
    named = NetElements(case)
    return [_entry(*parts, named, f"contingencies, entry {number}") for number, parts in enumerate(gathered, 1)]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, _NOT_SEQUENCES) and getattr(value, "ndim", 1) > 0


def _in_order(values: Iterable[Any]) -> Iterable[Any]:
    """A set of texts has another order in each run, which would change labels and results."""
    unstable = isinstance(values, set | frozenset) and not all(isinstance(value, int) for value in values)
    return sorted(values, key=_sorting_key) if unstable else values


def _sorting_key(value: Any) -> tuple[int, str]:
    text = str(value)
    return len(text), text  # 9 before 10


def _labelled(listed: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(listed, Contingency) or (isinstance(listed, tuple) and element_name(listed)):
        listed = [listed]
    if not _is_sequence(listed):
        given = "a DataFrame. Pass its column of rows, or save it as a CSV file"
        given = given if isinstance(listed, pd.DataFrame) else shown(listed)
        raise OptionError(f"contingencies must be a keyword such as 'n-1', a file or a list of rows, not {given}.")
    if not isinstance(listed, Mapping):
        return zip(repeat(""), _in_order(listed))
    if listed and all(
        is_table(key) and isinstance(value, Mapping) and "index" in value for key, value in listed.items()
    ):
        # as pandapower's run_contingency takes them
        return (("", (table, index)) for table, value in listed.items() for index in value["index"])
    if len(listed) <= 3 and names_buses(map(str, listed)):  # two buses and a circuit
        raise CaseError(f"contingencies: the keys {shown(list(listed))} would be labels. {_BUSES_IN_FILES}")
    return iter(listed.items())


def _is_change(value: Any) -> bool:
    return isinstance(value, str) and " " in value and bool(read_changes(value))


def _values(item: Any, most: int) -> tuple[Any, ...]:
    if isinstance(item, int) or element_name(item):
        return (item,)
    if isinstance(item, str):  # as in the tables' column `branches`
        return (item,) if _is_change(item) else tuple(item.split("+", most))
    fields = item._fields if isinstance(item, tuple) and hasattr(item, "_fields") else ()
    is_record = isinstance(item, Mapping) or (fields and ("Index" in fields or names_buses(fields)))
    if is_record or not _is_sequence(item):
        return (item,)
    return tuple(islice(_in_order(item), most))


def _entry(
    label: Any, values: tuple[Any, ...], generators: tuple[Any, ...], weight: Any, named: NetElements, place: str
) -> Entry:
    if not (values or generators):
        raise CaseError(f"{place}: the contingency has no branch or generator.")
    if values and isinstance(values[0], bool | np.bool_):
        raise CaseError(f"{place}: {values[0]} is not a branch row. For a mask, pass np.flatnonzero(mask) + 1.")
    changes = [change for value in filter(_is_change, values) for change in read_changes(value)]
    names = list(dict.fromkeys(filter(None, map(element_name, values))))
    numbers = (
        [value for value in values if not (_is_change(value) or element_name(value))] if changes or names else values
    )
    rows, marked = element_rows(numbers, place)
    marked += [table_row(value, place, table="generator") for value in generators]
    if names:
        others = Contingency.of(rows, "", marked, changes=changes).label
        label = str(label) or "+".join(filter(None, [*names, others]))
        named_rows, named_generators, lost_loads = named.failing(names, place)
        rows, marked, changes = named_rows + rows, named_generators + marked, lost_loads + changes
    return Entry(Contingency.of(rows, str(label), marked, checked_weight(weight, place), changes), place)
