"""Finding a CSV list's header among titles and comments."""

import re
from typing import NamedTuple

from workbench.contingencies.lists.columns import Columns, Role, bus_columns, find_columns, names_generators
from workbench.contingencies.lists.sheet import Line, Sheet, spells_rows
from workbench.support.errors import CaseError

# Bounds on the search, far above any real heading, so that a long list without a header is read quickly.
_MOST_TITLES = 100
_MOST_COMMENTS = 1000
_LONGEST_HEADER = 5000  # characters


class Header(NamedTuple):
    line: Line
    delimiter: str
    columns: Columns

    @property
    def known(self) -> int:
        return len(self.line.cells) - len(self.columns[Role.UNKNOWN]) - len(self.columns[Role.INDEX])

    @property
    def commented(self) -> bool:
        """As NumPy writes a header. A cell that is only # names a numbering column instead."""
        return self.line.hashed and self.line.cells[0] != "#"


def only_numbers(text: str) -> bool:
    return spells_rows(re.sub(r'[,;|"]', " ", text))


def find_header(sheet: Sheet) -> Header | None:
    """The last line above the data that names the columns of an outage. A title such as "Branches" does too."""
    header: Header | None = None
    titles, numbers_seen = 0, False
    for number, text in enumerate(sheet.texts, 1):
        if not text.strip(' \t,;|"') or (header and number <= header.line.last):
            continue
        if text.lstrip().startswith("#"):
            if number > _MOST_COMMENTS or numbers_seen:
                continue
        elif header and any(map(spells_rows, re.split(r'[,;|\t"]', text))):
            return _confirmed(sheet, header, sheet.line(number, header.delimiter))
        elif (titles := titles + 1) > _MOST_TITLES:
            break
        numbers_seen = numbers_seen or only_numbers(text)
        found = _as_header(sheet, number) if len(text) <= _LONGEST_HEADER else None
        if found and (header is None or _rank(found) >= _rank(header)):
            header = found
    return None if header is None or header.commented else header


def _rank(header: Header) -> tuple[bool, int]:
    return not header.commented, header.known


def _as_header(sheet: Sheet, number: int) -> Header | None:
    readings = []
    for delimiter in f"{sheet.delimiters} ":
        try:
            line = sheet.line(number, delimiter)
        except CaseError:  # the quotes do not suit this delimiter
            continue
        if delimiter == " " and line.cells[:1] == ["#"]:
            line = line._replace(cells=line.cells[1:])
        columns = find_columns(line.cells)
        if delimiter == " ":  # any sentence has spaces, so every word must be a column's name
            strays = columns[Role.UNKNOWN] + columns[Role.BUS]  # "From Bus" is one name
            usable = bool(bus_columns(columns)) and not strays
        else:
            usable = any([bus_columns(columns), columns[Role.ROW], columns[Role.ROW_NUMBER], columns[Role.OUTAGE]])
            is_remark = line.hashed and line.cells[0] != "#" and columns[Role.UNKNOWN]
            usable = usable or (names_generators(columns) and not is_remark)
        if usable:
            readings.append(Header(line, delimiter, columns))
    return max(readings, key=lambda header: (header.known, len(header.line.cells)), default=None)


def _confirmed(sheet: Sheet, header: Header, first: Line) -> Header | None:
    """A comment is the header only if the first line of data has such columns."""
    if not header.commented:
        return header
    width = len(header.line.cells)
    if 1 in (width, len(first.cells)) or len(header.columns[Role.ROW]) == width:
        return None
    if bus_columns(header.columns) or header.known == width or not only_numbers(" ".join(first.cells)):
        return header
    if len(first.cells) != width:
        return None
    raise CaseError(
        f"{sheet.place(header.line.number)}: this may be a comment or the header. If it is the header, remove the #. "
        "If not, join the rows of each contingency with '+'."
    )
