"""RAWX, the JSON form of a RAW file: a table for each section, with the names of its fields."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from workbench.casefiles.limits import MAX_PSSE_WORK
from workbench.casefiles.psse.grid_file import GridFile
from workbench.casefiles.psse.layouts import PARTS, SECTIONS, rawx_names
from workbench.casefiles.psse.records import Line, Records
from workbench.casefiles.psse.workload import TOO_MUCH, work
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

_FIRST_REVISION = 35
_TABLES = {"header": "caseid"} | {section.name: section.table for section in SECTIONS} | PARTS
_SETTINGS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating", "swdratnam")
_DETAILS = ("ntermdcbus", "ntermdclink", "subswd", "subterm")  # of what a warning names
_FIRST_WINDING_LINE = 2
_MOST_FIELDS = 1000  # a transformer has about a hundred
_SHRUNK = 1e-7  # PSS/E 35.4 writes some whole numbers times this: the status of fixed shunts, and counts of steps


class _Rows(Records):
    """Their `lines` are a table's rows, in which numbers are still text."""

    unit = "row"

    def _cells(self, name: str) -> list[str]:
        cells: list[Any] = super()._cells(name)
        if set(map(type, cells)) <= {str}:
            return cells
        nested = np.array([isinstance(cell, list | dict) for cell in cells])
        self.refuse(nested, lambda _: f"{name} is neither a number nor a text")
        return ["" if cell is None else str(cell) for cell in cells]

    def texts(self, name: str, default: str = "") -> list[str]:
        return [cell.strip() or default for cell in self._cells(name)]

    def _whole(self, values: np.ndarray) -> np.ndarray:
        restored = np.round(values / _SHRUNK)
        is_shrunk = (np.abs(restored) < 10) & np.isclose(restored * _SHRUNK, values, atol=0)
        return np.where(is_shrunk, restored, values)


def _network(path: Path, source: str) -> dict[str, Any]:
    text = read_text(path)
    if work(text, text.count("[") + text.count("{"), text.count(",") + text.count(":")) > MAX_PSSE_WORK:
        raise CaseError(f"{source}: {TOO_MUCH}.")
    try:
        content = json.loads(text, parse_float=str, parse_int=str, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        cause = f"a RAWX file is JSON, and this is cut short or damaged: {error.msg}"
        raise CaseError(f"{source}, line {error.lineno}: {cause}.") from None
    except RecursionError:
        raise CaseError(f"{source}: this is no RAWX file: its brackets are nested too deeply.") from None
    network = content.get("network") if isinstance(content, dict) else None
    if not isinstance(network, dict) or "caseid" not in network:
        raise CaseError(f"{source}: this JSON is no RAWX file, which has a 'network' with the table 'caseid'.")
    return network


class RawxFile(GridFile):
    def __init__(self, path: Path, source: str) -> None:
        self.source, network = source, _network(path, source)
        self._tables = {name: self._table(name, network.get(name)) for name in _TABLES.values()}
        header = self.records("header")
        if len(header) != 1:
            raise CaseError(f"{source}: the table 'caseid' has {len(header)} rows, and needs one.")
        super().__init__(source, header, header.integers("REV", _FIRST_REVISION).item())
        known = {*self._tables, *_SETTINGS, *_DETAILS}
        filled = (name for name, table in network.items() if isinstance(table, dict) and table.get("data"))
        if unknown := [name for name in filled if name not in known]:
            self.doubts.append(f"these tables are unknown, and are ignored: {', '.join(unknown):.200}")

    def _table(self, name: str, table: Any) -> tuple[list[str], list[Line]]:
        """Its fields and rows. One that has a single row may leave out the outer brackets."""
        if not table:
            return [], []
        place = f"{self.source}: the table {name!r}"
        fields, rows = (table.get("fields"), table.get("data")) if isinstance(table, dict) else (None, None)
        if not (isinstance(fields, list) and isinstance(rows, list) and all(isinstance(each, str) for each in fields)):
            raise CaseError(f"{place} needs a list of names under 'fields', and a list of rows under 'data'.")
        if len(fields) > _MOST_FIELDS:
            raise CaseError(f"{place} has more than the limit of {_MOST_FIELDS:,} fields.")
        fields = [field.strip().lower() for field in fields]
        if len(set(fields)) < len(fields):
            raise CaseError(f"{place} names a field twice.")
        rows = [rows] if rows and not isinstance(rows[0], list) else rows
        for number, row in enumerate(rows, 1):
            if not isinstance(row, list) or len(row) > len(fields):
                raise CaseError(f"{place} has {len(fields)} fields, which its row {number} does not fit.")
        return fields, [Line(number, row, "") for number, row in enumerate(rows, 1) if row]

    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        """One row holds all the lines of a record."""
        table, winding = _TABLES[section], 1 + line - _FIRST_WINDING_LINE
        fields, rows = self._tables[table]
        names = rawx_names(layout or section, winding)
        records = _Rows(self.source, table, " ".join(names.get(field, "-") for field in fields), rows)
        return records.where(self.records(section).integers("K", 0) != 0) if winding == 3 else records
