"""The sections of a RAW file, and the revision that they are written in."""

import re
from collections.abc import Iterator
from pathlib import Path

from workbench.casefiles.psse.grid_file import KNOWN_REVISIONS, GridFile
from workbench.casefiles.psse.layouts import FIRST_REVISION, SECTIONS, raw_layout, sections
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
        self._sections: dict[str, list[list[Line]]] = {section.name: [] for section in SECTIONS}
        self.is_whole = True
        if self.revision >= 34:
            self._skip_system_data()
        self._read_sections()
        self._tell_29_from_30()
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
        fields = list(self._line.fields) if self._line else []
        while fields and not fields[-1]:  # a spreadsheet pads lines with commas
            fields.pop()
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
        while self._line and unquoted(self._line.first) not in ("0", "Q", "q"):
            record = [self._line]
            for _ in range(_further_lines(section, self._line)):
                record.append(self._lines.needed(f"a {section}"))
            yield record
            if section in ("GNE device", "substation"):  # only noticed: their records hold lines that begin with 0
                return
            self._line = self._lines.needed(within)

    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        lines = [record[line] for record in self._sections[section] if line < len(record)]
        return Records(self.source, section, raw_layout(layout or section, self.revision), lines)
