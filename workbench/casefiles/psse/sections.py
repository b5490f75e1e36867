"""The sections of a RAW file, and the fields of their records in each revision."""

import re
from collections.abc import Iterator
from pathlib import Path

from workbench.casefiles.psse.records import Line, Lines, Records, parsed_number, unquoted
from workbench.support.errors import CaseError

REVISIONS = (32, 33, 34, 35)
BLOCKS = range(1, 9)  # of a switched shunt

_ORDER = (
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "branch",
    "switching device",
    "transformer",
    "area",
    "two-terminal DC line",
    "VSC DC line",
    "impedance correction",
    "multi-terminal DC line",
    "multi-section line",
    "zone",
    "inter-area transfer",
    "owner",
    "FACTS device",
    "switched shunt",
    "GNE device",
    "induction machine",
    "substation",
)
_SINCE = {"switching device": 34, "induction machine": 33, "substation": 34}
_LAST_NEEDED = _ORDER.index("switched shunt")
# What the comment after a section's closing 0 may say has ended. It shows a file that is not of its stated revision.
_ENDED = re.compile(r"END OF (BUS|LOAD|FIXED SHUNT|GENERATOR|BRANCH|TRANSFORMER|SWITCHED SHUNT) DATA", re.IGNORECASE)


def _layouts(revision: int) -> dict[str, str]:
    ratings = "RATEA RATEB RATEC" + "".join(f" RATE{k}" for k in range(4, 13) if revision >= 34)

    def since(first: int, names: str) -> str:
        return names if revision >= first else ""

    owners = " ".join(f"O{k} F{k}" for k in range(1, 5))
    blocks = " ".join(f"{since(35, f'S{k}')} N{k} B{k}" for k in BLOCKS)
    return {
        "header": "IC SBASE REV",
        "bus": f"I NAME BASKV IDE AREA ZONE OWNER VM VA {since(33, 'NVHI NVLO EVHI EVLO')}",
        "load": f"I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT {since(34, 'DGENP DGENQ DGENF')}",
        "fixed shunt": "I ID STATUS GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        f"{since(35, 'BASLOD')} {owners} WMOD WPF",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {ratings} GI BI GJ BJ ST",
        "switching device": f"I J CKT X {ratings} ST",
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        "transformer impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "transformer winding": f"WINDV NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB",
        "switched shunt": f"I {since(35, 'ID')} MODSW ADJM STAT VSWHI VSWLO SWREG {since(35, 'NREG')} RMPCT RMIDNT "
        f"BINIT {blocks}",
    }


def _further_lines(section: str, first: Line) -> int:
    counts = [parsed_number(field.strip('"')) for field in [*first.fields, "", "", ""][1:4]]
    if section == "transformer":
        return 4 if abs(counts[1]) > 0 else 3
    if section == "multi-terminal DC line":
        return int(sum(count for count in counts if count > 0))
    return 2 if section in ("two-terminal DC line", "VSC DC line") else 0


class RawFile:
    """`sections` has the lines of each record. `is_whole` is false if the file stops between sections, without a Q."""

    def __init__(self, path: Path, source: str) -> None:
        self.source, self._lines = source, Lines(path, source)
        self._read_header()
        self.sections: dict[str, list[list[Line]]] = {name: [] for name in _ORDER}
        self.is_whole = True
        self._line = self._lines.next()
        if self.revision >= 34:
            self._skip_system_data()
        self._read_sections()
        if not self.sections["bus"]:
            raise CaseError(f"{source}: the file has no bus.")

    def _read_header(self) -> None:
        first = self._lines.next()
        if first is None or not parsed_number(first.first.strip('"') or "0") >= 0:
            found = f"its first line is {first.text!r:.60}" if first else "it is empty"
            raise CaseError(f"{self.source}: this is no RAW file, which begins with IC, SBASE and REV: {found}.")
        header = Records(self.source, "header", _layouts(REVISIONS[0])["header"], [first])
        (self.revision,), (self.base_mva,) = header.integers("REV", 0).tolist(), header.numbers("SBASE", 100).tolist()
        if self.revision not in REVISIONS:
            hinted = re.search(r"PSS\S{0,4}E-(\d\d)|RAW(\d\d)", first.text, re.IGNORECASE)
            stated = self.revision or (hinted and (hinted[1] or hinted[2]))
            which = (
                f"is of revision {stated}" if stated and int(stated) not in REVISIONS else "does not state its revision"
            )
            raise CaseError(
                f"{self.source}: the file {which}, and revisions 32 to 35 are read. Save it as one of those."
            )
        header.refuse(header.integers("IC", 0) != 0, lambda _: "IC is not 0, so the file only changes another case")
        header.refuse(header.numbers("SBASE", 100) <= 0, lambda _: "SBASE must be positive")
        self._layouts = _layouts(self.revision)
        for _ in range(2):  # the titles, which may be blank
            self._lines.any_line()

    def _skip_system_data(self) -> None:
        """Its records begin with a word. Some files leave the section out."""
        while self._line and self._line.first[:2].isalpha() and len(self._line.first) > 1:
            self._line = self._lines.next()
        if self._line and unquoted(self._line.first) == "0":
            self._line = self._lines.next()

    def _read_sections(self) -> None:
        closing = ""
        for place, section in enumerate(_ORDER):
            is_left_out = section == "switching device" and "BEGIN TRANSFORMER" in closing.upper()
            if self.revision < _SINCE.get(section, 0) or is_left_out:
                continue
            if self._line is None:
                self.is_whole = place > _LAST_NEEDED
                return
            self.sections[section] = list(self._records(section))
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
        """Up to the section's 0, or the file's Q. Those after the switched shunts are only noticed."""
        while self._line and unquoted(self._line.first).upper() not in ("0", "Q"):
            further = range(_further_lines(section, self._line))
            yield [self._line, *(self._lines.needed(f"a {section}") for _ in further)]
            if section in ("GNE device", "substation"):  # their records hold lines that begin with 0
                return
            self._line = self._lines.needed(f"the {section} data")

    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        """That line of each record that has it."""
        lines = [record[line] for record in self.sections[section] if line < len(record)]
        return Records(self.source, section, self._layouts[layout or section], lines)
