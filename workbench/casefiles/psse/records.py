"""The free-format records of PSS/E: fields parted by commas or blanks, text in quotes, and comments after a slash."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workbench.casefiles.limits import MAX_LINE_LENGTH, MAX_LINES, MAX_MATRIX_ENTRIES
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

# A name may hold an apostrophe, so a quote closes only before what can follow a field. Before a blank it is still an
# apostrophe if the text then closes at a comma, a slash or the line's end, and no other text opens on the way.
_AFTER_APOSTROPHE = r"'\s(?:[^',/]|(?<!\s)'){0,80}?"
_QUOTED = rf"'(?:[^']|'(?!\s)){{0,80}}?(?:{_AFTER_APOSTROPHE})??'(?=\s*(?:[,/]|$))"
_TOKEN = re.compile(_QUOTED + r"""|'.{0,80}?'(?=\s)|"[^"]{0,80}"|[,/]|[^\s,/]+""")
_MOST_FIELDS = 200  # no record has half as many, and a spreadsheet may pad a line with commas
_LARGEST = 1e30  # what is larger is no datum of a grid, and its square might overflow


class Line(NamedTuple):
    number: int
    fields: list[str]
    text: str

    @property
    def first(self) -> str:
        return self.fields[0] if self.fields else ""


def _fields(text: str) -> list[str]:
    """Two commas in a row leave an empty field between them, which takes its default."""
    fields: list[str] = []
    after_comma = True
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token == "/" or len(fields) > _MOST_FIELDS:
            break
        if token != "," or after_comma:
            fields.append("" if token == "," else token)
        after_comma = token == ","
    return fields


def unquoted(field: str) -> str:
    for quote in "\"'":
        if len(field) > 1 and field[0] == field[-1] == quote:
            field = field[1:-1]
    return field.strip()


class Lines:
    """A file's lines, less those that begin with `@!`, which are comments."""

    def __init__(self, path: Path, source: str) -> None:
        self.source, text = source, read_text(path)
        if text.count("\n") > MAX_LINES:
            raise CaseError(f"{source}: the file has more than the limit of {MAX_LINES:,} lines.")
        self._lines, self._count = iter(enumerate(text.split("\n"), 1)), 0

    def any_line(self) -> Line | None:
        for number, text in self._lines:
            if len(text) > MAX_LINE_LENGTH:
                raise self.error(number, f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
            if not text.lstrip().startswith("@!"):
                fields = _fields(text)
                self._count += len(fields)
                if self._count > MAX_MATRIX_ENTRIES:
                    raise self.error(number, f"the file has more than the limit of {MAX_MATRIX_ENTRIES:,} fields")
                return Line(number, fields, text)
        return None

    def next(self) -> Line | None:
        """The next line that has a field."""
        while (line := self.any_line()) and not any(line.fields):
            pass
        return line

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


class Records:
    """Lines of one kind, read a field at a time. `layout` names the fields in their order."""

    def __init__(self, source: str, kind: str, layout: str, lines: Sequence[Line]) -> None:
        self._source, self._kind, self.lines = source, kind, lines
        self._place = {name: place for place, name in enumerate(layout.split())}

    def __len__(self) -> int:
        return len(self.lines)

    def _cells(self, name: str) -> list[str]:
        """Empty where the line ends before the field, or the revision lacks it."""
        place = self._place.get(name, _MOST_FIELDS + 1)
        return [line.fields[place] if place < len(line.fields) else "" for line in self.lines]

    def refuse(self, wrong: np.ndarray, cause: Callable[[int], str]) -> None:
        if np.any(wrong):
            k = int(np.argmax(wrong))
            raise CaseError(f"{self._source}, line {self.lines[k].number} ({self._kind}): {cause(k)}.")

    def texts(self, name: str, default: str = "") -> list[str]:
        cells = self._cells(name)
        unclosed = [cell.startswith(("'", '"')) and (len(cell) < 2 or cell[-1] != cell[0]) for cell in cells]
        self.refuse(np.array(unclosed), lambda k: f"the quote of {name}, {cells[k]:.40}, is not closed")
        return [unquoted(cell) or default for cell in cells]

    def numbers(self, name: str, default: float | np.ndarray = math.nan) -> np.ndarray:
        """Without a default, the field is required."""
        cells = [cell.strip('"').strip() for cell in self._cells(name)]
        given = np.array([parsed_number(cell) for cell in cells])
        values = np.where(np.array(list(map(bool, cells)), dtype=bool), given, default)
        self.refuse(
            np.isnan(values),
            lambda k: f"{name} is {cells[k]!r:.40}, not a number" if cells[k] else f"{name} is missing",
        )
        return values

    def integers(self, name: str, default: float = math.nan, among: Sequence[int] | None = None) -> np.ndarray:
        values = self.numbers(name, default)
        self.refuse(
            (values % 1 != 0) | (np.abs(values) > 2**53), lambda k: f"{name} is {values[k]:g}, not a whole number"
        )
        if among is not None:
            self.refuse(~np.isin(values, among), lambda k: f"{name} is {values[k]:g}, and not one of {list(among)}")
        return values.astype(np.int64)

    def where(self, chosen: np.ndarray) -> "Records":
        return Records(self._source, self._kind, " ".join(self._place), list(compress(self.lines, chosen)))
