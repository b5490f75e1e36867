"""The sections of a RAW file, and the revision that they are written in."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from workbench.casefiles.psse.grid_file import KNOWN_REVISIONS, GridFile
from workbench.casefiles.psse.layouts import FIRST_REVISION, PARTS, SECTIONS, raw_layout, sections
from workbench.casefiles.psse.records import Line, Lines, Records, parsed_number, unquoted
from workbench.support.errors import CaseError

_SIGNATURE = re.compile(r"PSS\S{0,4}E[- ](\d\d)\b|RAWD?(\d\d)\b", re.IGNORECASE)  # in the comment on the first line
_REVISION_BY_BUS_FIELDS = {10: 30, 11: 30, 13: 33}
# Other programs leave these out. The comment after the last section's closing 0 then says that the next one begins.
_LEFT_OUT_BEFORE = {
    "voltage droop control": "BEGIN GENERATOR",
    "rating set": "BEGIN BRANCH",
    "switching device": "BEGIN TRANSFORMER",
    **dict.fromkeys(("load type", "interface", "interface element"), "BEGIN SUBSTATION"),
}
# What that comment may say has ended. It shows a file that is not of its stated revision.
_ENDED = re.compile(r"END OF (BUS|LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) DATA", re.IGNORECASE)
_ENDS_OF_DATA = ("0", "Q", "q")
_MOST_CORRECTION_FIELDS = 1_000_000  # each point becomes a record; a continent's grid has a few hundred tables
_FULL_LINE = 18  # values of a correction table from revision 34 on: six points, after which it goes on in the next line


def _filled(line: Line) -> list[str]:
    """A spreadsheet pads lines with commas."""
    fields = list(line.fields)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _within(parent: Line, line: Line) -> Line:
    """With the name or number of the record that it is part of in front."""
    return line._replace(fields=[parent.first, *line.fields])


def _further_lines(section: str, first: Line) -> int:
    if section not in ("transformer", "multi-terminal DC line"):
        return 2 if section in ("two-terminal DC line", "VSC DC line") else 0
    counts = [parsed_number(field.strip('"')) for field in [*first.fields[1:4], "", "", ""][:3]]
    if section == "transformer":
        return 4 if abs(counts[1]) > 0 else 3
    return int(sum(count for count in counts if count > 0))


class RawFile(GridFile):
    """`is_whole` is false if the file stops between sections, without a Q, before its switched shunts."""

    def __init__(self, path: Path, source: str) -> None:
        self.source, self._lines = source, Lines(path, source)
        header = self._header()
        for _ in range(2):  # the titles, which may be blank
            self._lines.any_line()
        self._line = self._lines.next()
        signed = _SIGNATURE.search(header.lines[0].text)
        stated = header.integers("REV", 0).item() or (int(signed[1] or signed[2]) if signed else 0)
        super().__init__(source, header, stated or self._apparent_revision())
        kinds = (*(section.name for section in SECTIONS), *PARTS)
        self._sections: dict[str, list[list[Line]]] = {kind: [] for kind in kinds}
        self.is_whole = True
        if self.revision >= 34:
            self._skip_system_data()
        self._read_sections()
        self._tell_29_from_30()
        self._unnest()
        if not stated:
            self.doubts.append(f"the file does not state its revision, and is read as {self.revision}")
        if not self.is_whole:
            self.doubts.append("the file ends without a Q before its switched shunts, so it may be cut short")
        if self._sections["GNE device"]:
            self.doubts.append("induction machines and substations after a GNE device are not read")

    def _header(self) -> Records:
        first = self._lines.next()
        if first is None or not parsed_number(first.first.strip('"') or "0") >= 0:
            found = f"its first line is {first.text!r:.60}" if first else "it is empty"
            hint = ". A file of JSON needs the suffix .rawx" if first and first.first.startswith("{") else ""
            raise CaseError(f"{self.source}: this is no RAW file, which begins with IC and SBASE: {found}{hint}.")
        return Records(self.source, "header", raw_layout("header", FIRST_REVISION), [first])

    def _apparent_revision(self) -> int:
        """Up to revision 30 the header has no field for it."""
        fields = _filled(self._line) if self._line else []
        if len(fields) not in _REVISION_BY_BUS_FIELDS:
            cause = "the file does not state its revision, nor does its first bus show it"
            raise CaseError(f"{self.source}: {cause}. Put it after SBASE on the first line; {KNOWN_REVISIONS}.")
        return _REVISION_BY_BUS_FIELDS[len(fields)]

    def _tell_29_from_30(self) -> None:
        """Only their switched shunts differ: 29 has a name in quotes where 30 has RMPCT."""
        place = raw_layout("switched shunt", 30).split().index("RMPCT")
        shunts = self._sections["switched shunt"]
        if self.revision <= 30 and shunts and (cell := "".join(shunts[0][0].fields[place : place + 1])):
            self.revision = 29 if cell.startswith("'") or not unquoted(cell) else 30

    def _unnest(self) -> None:
        """Make a record of each part of a longer one, as a RAWX file has them."""
        tables, converters = self._sections["impedance correction"], self._sections["multi-terminal converter"]
        if sum(len(line.fields) for table in tables for line in table) > _MOST_CORRECTION_FIELDS:
            cause = f"the impedance correction tables have more than the limit of {_MOST_CORRECTION_FIELDS:,} fields"
            raise self._lines.error(tables[0][0].number, cause)
        self._sections["impedance correction"] = [[point] for table in tables for point in self._points(table)]
        for first, *others in self._sections["multi-terminal DC line"]:
            count = np.nan_to_num(parsed_number("".join(first.fields[1:2]).strip('"')))
            converters += [[_within(first, line)] for line in others[: int(count)]]
        if self._sections["substation"]:
            with self.dispensable("substation"):
                self._read_substations()

    def _points(self, table: list[Line]) -> Iterator[Line]:
        """From revision 34 on a factor has two parts, though some programs go on writing one."""
        number, *values = (field for line in table for field in _filled(line))
        width = 3 if self.revision >= 34 and len(values) % 3 == 0 else 2
        for start in range(0, len(values), width):
            yield Line(table[0].number, [number, *values[start : start + width]], "")

    def _read_substations(self) -> None:
        """Each has lists of its nodes, its switching devices and its terminals."""
        stations, nodes = self._sections["substation"], []
        while True:
            while unquoted((line := self._lines.needed("a substation")).first) != "0":
                nodes.append([_within(stations[-1][0], line)])
            self._lines.skip_past_zero()
            self._lines.skip_past_zero()
            following = self._lines.next()
            if following is None or unquoted(following.first) in _ENDS_OF_DATA:
                break
            stations.append([following])
        self._sections["substation node"] = nodes

    def _goes_on(self, table: list[Line], line: Line) -> bool:
        """Whether this line belongs to that correction table. One that begins a table has its number in front."""
        is_full = len(_filled(table[-1])) - (len(table) == 1) == _FULL_LINE
        return self.revision >= 34 and is_full and len(_filled(line)) % 3 == 0

    def _skip_system_data(self) -> None:
        """Its records begin with a word. Some files leave the section out."""
        while self._line and self._line.first[:2].isalpha() and len(self._line.first) > 1:
            self._line = self._lines.next()
        if self._line and unquoted(self._line.first) == "0":
            self._line = self._lines.next()

    def _read_sections(self) -> None:
        closing, order = "", sections(self.revision)
        for place, section in enumerate(order):
            if section in _LEFT_OUT_BEFORE and _LEFT_OUT_BEFORE[section] in closing.upper():
                continue
            if self._line is None:
                self.is_whole = place > order.index("switched shunt")
                return
            self._sections[section] = list(self._records(section))
            if self._line is None or unquoted(self._line.first) != "0":
                return
            closing = self._line.text
            if (ended := _ENDED.search(closing)) and ended[1].lower() != section:
                cause = (
                    f"this closes the {ended[1].lower()} data, where revision {self.revision} has its {section} data"
                )
                raise self._lines.error(self._line.number, cause)
            self._line = self._lines.next()

    def _records(self, section: str) -> Iterator[list[Line]]:
        """Up to the section's 0, or the file's Q."""
        within = f"the {section} data"
        while self._line and unquoted(self._line.first) not in _ENDS_OF_DATA:
            record = [self._line]
            for _ in range(_further_lines(section, self._line)):
                record.append(self._lines.needed(f"a {section}"))
            if section in ("GNE device", "substation"):  # their records hold lines that begin with 0
                yield record
                return
            self._line = self._lines.needed(within)
            while section == "impedance correction" and self._goes_on(record, self._line):
                record.append(self._line)
                self._line = self._lines.needed(within)
            yield record

    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        lines = [record[line] for record in self._sections[section] if line < len(record)]
        return Records(self.source, section, raw_layout(layout or section, self.revision), lines)
