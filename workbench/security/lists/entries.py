"""What every kind of list is read into, and the limits on its size."""

import re
import reprlib
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from workbench.support.errors import CaseError

MAX_ENTRIES = 2_000_000  # twice the pairs of case1354pegase's outages, and about 1 GB of memory
MAX_BRANCHES = 5_000_000  # in all entries together, so that a few endless ones are stopped too
ONLY_BRANCHES = "only branch outages are modelled"

_LARGEST_NUMBER = 2**53  # beyond it, floats skip whole numbers
_NUMBER = re.compile(r"-?[0-9]{1,16}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60  # characters: enough to find the value in its file


class Contingency(NamedTuple):
    """The loss of one or more branches, by their 1-based rows in the case's branch table."""

    label: str
    rows: tuple[int, ...]

    @classmethod
    def of(cls, rows: Iterable[int], label: str = "") -> "Contingency":
        rows = tuple(dict.fromkeys(rows))
        return cls(label or "+".join(map(str, rows)), rows)


INTACT = Contingency("intact", (0,))


class Entry(NamedTuple):
    """A contingency as listed, where it was listed, and why it is unsupported if it is."""

    contingency: Contingency
    place: str
    unsupported: str = ""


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


def branch_row(value: Any, place: str, advice: str = "") -> int:
    row = whole_number(value)
    if row is None:
        raise CaseError(
            f"{place}: {shown(value)} is not a branch row. Rows are whole numbers that count from 1.{advice}"
        )
    return row


def check_size(place: str, entries: int, branches: int = 0) -> None:
    if entries > MAX_ENTRIES:
        raise CaseError(f"{place}: the list is longer than the limit of {MAX_ENTRIES:,} lines or entries.")
    if branches > MAX_BRANCHES:
        raise CaseError(f"{place}: the list names more than the limit of {MAX_BRANCHES:,} branches in all.")


def merged(lines: Iterable[Entry]) -> list[Entry]:
    """Join a file's lines that share a label. A line without one stands alone, and is labelled by its rows."""
    groups: dict[str | tuple[int, ...], list[Entry]] = {}
    branches = 0
    for line in lines:
        label, rows = line.contingency
        branches += len(rows)
        check_size(line.place, len(groups), branches)
        groups.setdefault(label or rows, []).append(line)
    return [_joined(groups.pop(key)) for key in list(groups)]


def _joined(lines: list[Entry]) -> Entry:
    rows = [row for line in lines for row in line.contingency.rows]
    reasons = [line.unsupported for line in lines if line.unsupported]
    return Entry(Contingency.of(rows, lines[0].contingency.label), lines[0].place, reasons[0] if reasons else "")
