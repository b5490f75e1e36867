"""The free-format records of PSS/E: fields parted by commas or blanks, text in quotes, and comments after a slash."""

import math
import re
from collections.abc import Callable, Sequence
from copy import copy
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workbench.casefiles.limits import MAX_PSSE_LINE_LENGTH, MAX_PSSE_WORK
from workbench.casefiles.psse.workload import TOO_MUCH, work
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

# A name may hold an apostrophe, so a quote closes only before what can follow a field. Before a blank it is still an
# apostrophe if the text then closes at a comma, a slash or the line's end, and no other text opens on the way.
# Every repeat is bounded and gives nothing back, so that no line takes long.
_TEXT, _WORDS = "[^']{0,80}+", "[^',/]{0,80}+"
_AFTER_APOSTROPHE = rf"'\s{_WORDS}(?:(?<!\s)'{_WORDS}){{0,3}}?"
_QUOTED = rf"'{_TEXT}(?:'(?!\s){_TEXT}){{0,3}}?(?:{_AFTER_APOSTROPHE})??'(?=\s{{0,80}}+(?:[,/]|$))"
_QUOTED_BEFORE_BLANK = rf"'{_TEXT}(?:'{_TEXT}){{0,3}}?'(?=\s)"
_BARE, _EMPTY, _COMMENT = r"[^\s,/]++", "(?=,)", "/.*"
_FIELD = re.compile(rf"""({_QUOTED}|{_QUOTED_BEFORE_BLANK}|"[^"]{{0,80}}+"|{_BARE}|{_EMPTY}|{_COMMENT})\s*+,?\s*+""")
_CLOSING = re.compile(r"""\n[ \t"]{0,80}+0(?![^\s,/"])[^\n]*+""")
_LARGEST = 1e30  # what is larger is no datum of a grid, and its square might overflow
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


class Line(NamedTuple):
    number: int
    fields: list[str]
    text: str

    @property
    def first(self) -> str:
        return self.fields[0] if self.fields else ""


def _fields(text: str) -> list[str]:
    """Two commas in a row leave an empty field between them, which takes its default."""
    fields = _FIELD.findall(text.lstrip())
    return fields[:-1] if fields and fields[-1].startswith("/") else fields


def unquoted(field: str) -> str:
    for quote in "\"'":
        if len(field) > 1 and field[0] == field[-1] == quote:
            field = field[1:-1]
    return field.strip()


class Lines:
    """A file's lines, less those that begin with `@!`, which are comments.

    `effort` is how many times the work of a RAW file's line it takes to use one of these.
    """

    def __init__(self, path: Path, source: str, effort: int = 1) -> None:
        self.source, self._text = source, read_text(path)
        self._start = self._number = 0
        self._work_left = MAX_PSSE_WORK // effort

    def any_line(self) -> Line | None:
        """Only what is read counts as work, which leaves out most lines of a file's substations."""
        while self._start <= len(self._text):
            end = self._text.find("\n", self._start)
            text = self._text[self._start : end] if end >= 0 else self._text[self._start :]
            self._start += len(text) + 1
            self._number += 1
            if len(text) > MAX_PSSE_LINE_LENGTH:
                cause = f"the line is longer than the limit of {MAX_PSSE_LINE_LENGTH:,} characters"
                raise self.error(self._number, cause)
            is_comment = text.lstrip().startswith("@!")
            fields = [] if is_comment else _fields(text)
            self._work_left -= work(text, 1, len(fields))
            if self._work_left < 0:
                raise self.error(self._number, TOO_MUCH)
            if not is_comment:
                return Line(self._number, fields, text)
        return None

    def next(self) -> Line | None:
        """The next line that has a field."""
        while (line := self.any_line()) and not any(line.fields):
            pass
        return line

    def skip_past_zero(self) -> None:
        """To the end of the next line that closes a list, without the work of reading those before it."""
        found = _CLOSING.search(self._text, self._start - 1)
        end = found.end() if found else len(self._text)
        self._number += self._text.count("\n", self._start - 1, end)
        self._start = end + 1

    def needed(self, what: str) -> Line:
        if (line := self.next()) is None:
            raise CaseError(f"{self.source}: the file ends within {what}, so it is cut short.")
        return line

    def error(self, number: int, cause: str) -> CaseError:
        return CaseError(f"{self.source}, line {number}: {cause}.")


def parsed_number(text: str) -> float:
    """NaN for what is none. Fortran writes an exponent with D."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            return math.nan
    return value if abs(value) < _LARGEST and "_" not in text else math.nan


def _parsed_numbers(cells: list[str]) -> np.ndarray:
    """As `parsed_number`, but quicker for a column that is all numbers. A spreadsheet may have put them in quotes."""
    try:
        values = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        cells = [cell.strip('" ').lower().replace("d", "e") or "nan" for cell in cells]
        try:
            values = np.array(list(map(float, cells)))
        except ValueError:
            values = np.array(list(map(parsed_number, cells)))
    if "_" in "".join(cells):  # Python's own way to group digits
        values[["_" in cell for cell in cells]] = math.nan
    return np.where(np.abs(values) < _LARGEST, values, math.nan)


class Records:
    """Lines of one kind, read a field at a time. `layout` names the fields in their order."""

    unit = "line"  # what a message counts

    def __init__(self, source: str, kind: str, layout: str, lines: Sequence[Line]) -> None:
        self._source, self._kind, self.lines = source, kind, lines
        self._place = {name: place for place, name in enumerate(layout.split())}
        self._width = max((len(line.fields) for line in lines), default=0)

    def __len__(self) -> int:
        return len(self.lines)

    def _has(self, name: str) -> bool:
        return self._place.get(name, self._width) < self._width

    def _cells(self, name: str) -> list[str]:
        """Empty where the line ends before the field, or the revision lacks it."""
        if not self._has(name):
            return [""] * len(self)
        place = self._place[name]
        return [fields[place] if place < len(fields) else "" for _, fields, _ in self.lines]

    def refuse(self, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
        if np.any(wrong):
            k = int(np.argmax(wrong))
            raise CaseError(f"{self._source}, {self.unit} {self.lines[k].number} ({self._kind}): {cause(k)}.")

    def texts(self, name: str, default: str = "") -> list[str]:
        cells = self._cells(name)
        unclosed = [cell.startswith(("'", '"')) and (len(cell) < 2 or cell[-1] != cell[0]) for cell in cells]
        self.refuse(np.array(unclosed), lambda k: f"the quote of {name}, {cells[k]:.40}, is not closed")
        return [unquoted(cell) or default for cell in cells]

    def numbers(self, name: str, default: float | np.ndarray = math.nan) -> np.ndarray:
        """Without a default, the field is required."""
        if not self._has(name):
            values = np.zeros(len(self)) + default
            self.refuse(np.isnan(values), lambda _: f"{name} is missing")
            return values
        return self._numbers(name, default, {})

    def limits(self, name: str, default: float) -> np.ndarray:
        """Numbers that may be infinite, as MATPOWER writes them."""
        return self._numbers(name, default, _INFINITIES)

    def _numbers(self, name: str, default: float | np.ndarray, words: dict[str, float]) -> np.ndarray:
        cells = self._cells(name)
        values = _parsed_numbers(cells)
        unread = np.flatnonzero(np.isnan(values))
        texts = [cells[k].strip('" \t').lower() for k in unread.tolist()]
        defaults = np.broadcast_to(default, len(self))[unread]
        values[unread] = np.where([not text for text in texts], defaults, [words.get(text, math.nan) for text in texts])
        self.refuse(
            np.isnan(values),
            lambda k: f"{name} is {cells[k]!r:.40}, not a number" if cells[k] else f"{name} is missing",
        )
        return values

    def _whole(self, values: np.ndarray) -> np.ndarray:
        """Where a format has its own way to write whole numbers."""
        return values

    def integers(self, name: str, default: float = math.nan, among: Sequence[int] | None = None) -> np.ndarray:
        values = self._whole(self.numbers(name, default))
        self.refuse(
            (values % 1 != 0) | (np.abs(values) > 2**53), lambda k: f"{name} is {values[k]:g}, not a whole number"
        )
        if among is not None:
            self.refuse(~np.isin(values, among), lambda k: f"{name} is {values[k]:g}, and not one of {list(among)}")
        return values.astype(np.int64)

    def where(self, chosen: np.ndarray) -> "Records":
        subset = copy(self)
        subset.lines = list(compress(self.lines, chosen))
        return subset
