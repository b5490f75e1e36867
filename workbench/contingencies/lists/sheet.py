"""A CSV file as lines of cells."""

import csv
import re
import warnings
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from workbench.casefiles import read_text
from workbench.contingencies.lists.entries import check_size, element_rows, marked_generator, shown, whole_number
from workbench.support.errors import CaseError, CaseWarning

_LONGEST_LINE = 2**17  # characters; the csv module's own limit on a cell
_MOST_CELLS = 40_000_000  # the longest list, as a table of screening results
_MOST_BREAKS = 200  # in the cells of one line, so that each stray quote does not search the whole file
_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'\s*"?sep=(.)')
# #N/A, #REF!, #NAME? and the like, in any language, and LibreOffice's Err:502.
_ERROR_CELL = re.compile(r"#(?i:N/[ADB]|NV|GETTING_DATA)(?: N/A)?|#[¡¿]?[A-ZÀ-ÞА-Я/0_.]+[!?]|Err:[0-9]{3}")
_WORD = re.compile(r"(?:(?<=[0-9])[eE]\+|[^+\s])+")  # a + parts rows, except in an exponent
_GROUPED_DIGITS = re.compile(r"[0-9]{1,3}[.\u00a0\u2009\u202f][0-9]{3}")


class Line(NamedTuple):
    number: int  # of its first line in the file
    last: int  # a later one, if a quoted cell holds a line break
    cells: list[str]
    hashed: bool  # whether it starts with #, as a comment does

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_error(cell: str) -> bool:
    return _ERROR_CELL.fullmatch(cell) is not None


def words(cell: str) -> list[str]:
    return _WORD.findall(cell)


def spells_rows(cell: str) -> bool:
    found = words(cell)
    return bool(found) and all(whole_number(word) is not None or marked_generator(word) is not None for word in found)


def check_no_error(cell: str, place: str) -> None:
    if is_error(cell):
        raise CaseError(f"{place}: {shown(cell)} is a spreadsheet's error value. Repair the cell, or delete the line.")


def cell_rows(cell: str, place: str, case_rows: int, advice: str = "") -> tuple[list[int], list[int]]:
    """The plain rows and the generators in a cell such as `12+G5`, for a table of `case_rows` rows."""
    check_no_error(cell, place)
    if _GROUPED_DIGITS.fullmatch(cell) and 1000 <= (row := int(re.sub(r"\D", "", cell))) <= case_rows:
        raise CaseError(f"{place}: {shown(cell)} may be row {row}. Write rows without separators or decimals.")
    return element_rows(words(cell), place, advice)


class Sheet:
    """Lines are split anew for each pass, because the cells of a long list would not fit in memory together."""

    def __init__(self, path: Path) -> None:
        self._name = str(path)
        text = read_text(path)
        if "\0" in text.rstrip("\0"):
            raise CaseError(f"{path}: not a text file. Save a spreadsheet as CSV.")
        check_size(str(path), text.count("\n"))
        self.texts = text.split("\n")
        for number, line in enumerate(self.texts, 1):
            if len(line) > _LONGEST_LINE:
                raise CaseError(f"{self.place(number)}: longer than the limit of {_LONGEST_LINE:,} characters.")
        self.delimiters = _DELIMITERS
        if declared := _DECLARED.match(text):
            self.delimiters = declared[1]
            self.texts[text.count("\n", 0, declared.end())] = ""
        if max(map(text.count, self.delimiters)) > _MOST_CELLS:
            raise CaseError(f"{path}: the file has more than the limit of {_MOST_CELLS:,} cells.")

    def place(self, number: int) -> str:
        return f"{self._name}, line {number}"

    def warn(self, number: int, message: str) -> None:
        warnings.warn(f"{self.place(number)}: {message}", CaseWarning, 2)

    def lines(self, delimiter: str, after: int = 0) -> Iterator[Line]:
        """The lines that have anything in them."""
        while after < len(self.texts):
            line = self.line(after + 1, delimiter)
            after = line.last
            if any(line.cells):
                yield line

    def line(self, number: int, delimiter: str) -> Line:
        text, last = self.texts[number - 1], number
        hashed = text.lstrip().startswith("#")
        if '"' not in text:
            cells = text.split(None if delimiter == " " else delimiter)
        else:
            cells = next(csv.reader([f"{text}\n"], delimiter=delimiter, skipinitialspace=True))
            if cells[-1].endswith("\n") and not text.lstrip().startswith("# "):  # a quote is still open
                with suppress(CaseError) if hashed else nullcontext():  # a comment need not close it
                    cells, last = self._continued(number, delimiter)
        cells = [cell.strip() for cell in cells]
        quoted_comment = bool(cells) and cells[0].startswith("# ") and not any(cells[1:])
        return Line(number, last, cells, hashed or quoted_comment)

    def _continued(self, number: int, delimiter: str) -> tuple[list[str], int]:
        """Strictly, so that a stray quote cannot swallow the lines after it."""
        rest = (f"{text}\n" for text in self.texts[number - 1 : number + _MOST_BREAKS])
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            return next(reader), number + reader.line_num - 1
        except csv.Error as error:
            raise CaseError(f"{self.place(number)}: a quoted cell is not closed, or is too long ({error}).") from None
