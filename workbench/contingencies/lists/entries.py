"""What every kind of list is read into, and the limits on its size."""

import re
import reprlib
import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.extras import IDENTIFIERS
from workbench.contingencies.lists.contingency import Contingency
from workbench.support.errors import CaseError, OptionError

MAX_ENTRIES = 2_000_000  # twice the pairs of case1354pegase's outages, and about 1 GB of memory
MAX_BRANCHES = 5_000_000  # in all entries together, so that a few endless ones are stopped too
ONLY_OUTAGES = "only outages of branches and generators are modelled"

_LARGEST_NUMBER = 2**53  # beyond it, floats skip whole numbers
_NUMBER = re.compile(r"-?[0-9]{1,16}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")
_GENERATOR = re.compile(r"[Gg]([0-9]{1,15})")
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60  # characters: enough to find the value in its file


class Entry(NamedTuple):
    """A contingency as listed, where it was listed, and why it is unsupported if it is."""

    contingency: Contingency
    place: str
    unsupported: str = ""
    weighted: bool = False  # whether a file's line states the weight, or leaves it to the other lines of its label


def shown(value: Any) -> str:
    """The value for a message, cut short if it is long."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def whole_number(value: Any) -> int | None:
    """The whole number that a value is or spells, if any."""
    if isinstance(value, str):
        if not _NUMBER.fullmatch(value):
            return None
        value = float(value)
    elif isinstance(value, bool) or not isinstance(value, Real):
        return None
    number: Any = value
    return int(number) if abs(number) < _LARGEST_NUMBER and number == int(number) else None


class Siblings:
    """Tells apart the rows of a table that share their buses: by their identifiers, or else by counting."""

    def __init__(self, table: pd.DataFrame, kind: str) -> None:
        name = IDENTIFIERS[kind]
        self._names = [str(cell).strip().upper() for cell in table[name]] if name in table else None
        self.rule = "go by their identifiers" if self._names else "are counted from 1 in the order of the case file"

    def names(self, rows: list[int]) -> list[str]:
        return [self._names[row - 1] for row in rows] if self._names else [str(k + 1) for k in range(len(rows))]

    def chosen(self, rows: list[int], cell: str) -> int | None:
        """An empty cell names a row only where there is no other."""
        if not cell and len(rows) == 1:
            return rows[0]
        for spelling in (cell.upper(), str(whole_number(cell))):
            named = [row for row, name in zip(rows, self.names(rows), strict=True) if name == spelling]
            if named:
                return named[0] if len(named) == 1 else None
        return None

    def listed(self, noun: str, rows: list[int]) -> str:
        return ", ".join(f"{noun} {name} is row {row}" for name, row in zip(self.names(rows), rows, strict=True))


def marked_generator(value: Any) -> int | None:
    """The row in text such as `G3`, if it is such text."""
    match = _GENERATOR.fullmatch(value) if isinstance(value, str) else None
    return int(match[1]) if match else None


def table_row(value: Any, place: str, advice: str = "", table: str = "branch") -> int:
    row = whole_number(value)
    if row is None:
        raise CaseError(
            f"{place}: {shown(value)} is not a {table} row. Rows are whole numbers that count from 1, and a "
            f"generator's is written as G3.{advice}"
        )
    return row


def element_rows(
    values: Iterable[Any], place: str, advice: str = "", table: str = "branch"
) -> tuple[list[int], list[int]]:
    """The plain rows among the values, and those marked as generators."""
    rows, generators = [], []
    for value in values:
        if (generator := marked_generator(value)) is None:
            rows.append(table_row(value, place, advice, table))
        else:
            generators.append(generator)
    return rows, generators


def checked_weight(value: Any, place: str, advice: str = "") -> float:
    number: Any = value.item() if isinstance(value, np.generic) else value  # a float32 cannot hold the bound
    if isinstance(number, bool) or not isinstance(value, Real) or not 0 <= number <= sys.float_info.max:
        raise OptionError(f"{place}: the weight must be a finite number of at least 0, not {shown(value)}.{advice}")
    return float(value)


def check_size(place: str, entries: int, elements: int = 0) -> None:
    if entries > MAX_ENTRIES:
        raise CaseError(f"{place}: the list is longer than the limit of {MAX_ENTRIES:,} lines or entries.")
    if elements > MAX_BRANCHES:
        raise CaseError(f"{place}: the list names more than the limit of {MAX_BRANCHES:,} branches and generators.")


def merged(lines: Iterable[Entry]) -> list[Entry]:
    """Join a file's lines that share a label. A line without one stands alone, and is labelled by its rows."""
    groups: dict[str | tuple[tuple[Any, ...], ...], list[Entry]] = {}
    elements = 0
    for line in lines:
        listed = line.contingency
        elements += len(listed.rows) + len(listed.generators)
        check_size(line.place, len(groups), elements)
        groups.setdefault(listed.label or (listed.rows, listed.generators, listed.changes), []).append(line)
    return [_joined(groups.pop(key)) for key in list(groups)]


def _joined(lines: list[Entry]) -> Entry:
    rows = [row for line in lines for row in line.contingency.rows]
    generators = [row for line in lines for row in line.contingency.generators]
    changes = [change for line in lines for change in line.contingency.changes]
    reasons = [line.unsupported for line in lines if line.unsupported]
    stated = [line for line in lines if line.weighted] or lines[:1]
    joined = Contingency.of(rows, lines[0].contingency.label, generators, stated[0].contingency.weight, changes)
    for line in stated:
        if line.contingency.weight != joined.weight:
            raise CaseError(
                f"{line.place}: contingency {shown(joined.label)} has the weight {line.contingency.weight} here, but "
                f"{joined.weight} at {stated[0].place}. Give it one weight."
            )
    return Entry(joined, lines[0].place, reasons[0] if reasons else "")
