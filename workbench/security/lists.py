"""Contingencies as users give them: branch rows, a CSV file or a MATPOWER change table."""

import csv
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.casefiles import CONSTANTS, read_change_table, read_text
from workbench.support.errors import CaseError

_BRANCH_HEADERS = ("branch", "branches", "branch_row", "branch_rows", "row", "rows", "outage")
_LABEL_HEADERS = ("label", "contingency", "name", "id")
_KIND_HEADERS = ("kind", "type")
_BRANCH_KINDS = ("", "branch", "line", "transformer")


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


def _row(value: Any, place: str) -> int:
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,12}(\.0*)?", value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise CaseError(f"{place}: {value!r} is not a branch row. Rows are whole numbers that count from 1.")
    return int(float(value))


def entries_from_rows(listed: Iterable[Any]) -> list[Entry]:
    """Each item is a row or several rows. A mapping gives the labels."""
    entries = []
    for position, (label, item) in enumerate(
        listed.items() if isinstance(listed, Mapping) else (("", x) for x in listed)
    ):
        place = f"contingencies, entry {position + 1}"
        if isinstance(item, Contingency):
            label, item = item
        several = isinstance(item, Iterable) and not isinstance(item, str)
        rows = [_row(row, place) for row in (item if several else [item])]
        if not rows:
            raise CaseError(f"{place}: the contingency has no branch.")
        entries.append(Entry(Contingency.of(rows, str(label)), place))
    return entries


def _merged(entries: Iterable[Entry]) -> list[Entry]:
    """Join the entries that share a label."""
    merged: dict[str, Entry] = {}
    for entry in entries:
        label, rows = entry.contingency
        first = merged.get(label, entry)
        joined = Contingency.of(first.contingency.rows + rows, label)
        merged[label] = Entry(joined, first.place, first.unsupported or entry.unsupported)
    return list(merged.values())


def _csv_entries(path: Path) -> list[Entry]:
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).splitlines(), 1)
        if line.strip(' \t,;"') and not line.lstrip().startswith(("#", "sep="))
    ]
    delimiter = max(",;\t", key=lines[0][1].count) if lines else ","
    table = [
        (
            f"{path}, line {number}",
            [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))],
        )
        for number, line in lines
    ]
    header = []
    if table and not re.fullmatch(r"[-+0-9.\s]*", "".join(table[0][1])):
        place, names = table.pop(0)
        header = [name.lower().replace(" ", "_") for name in names]
        if not set(header) & set(_BRANCH_HEADERS):
            raise CaseError(f"{place}: expected branch rows, or a header with a column named 'branch'; found {names}.")

    entries = []
    for place, cells in table:
        if header and any(cells[len(header) :]):
            raise CaseError(f"{place}: more cells than the header has. Join the rows of one contingency with '+'.")
        named = dict(zip(header, cells, strict=False))
        branches, label, kind = (
            next((named[name] for name in names if name in named), "")
            for names in (_BRANCH_HEADERS, _LABEL_HEADERS, _KIND_HEADERS)
        )
        if kind.lower() not in _BRANCH_KINDS:
            unsupported = f"unsupported kind {kind!r}: only branch outages are modelled"
            entries.append(Entry(Contingency(label or f"{kind} {branches}", ()), place, unsupported))
            continue
        rows = [_row(word, place) for word in re.findall(r"[^+\s]+", branches if header else " ".join(cells))]
        if not rows:
            raise CaseError(f"{place}: the contingency has no branch.")
        entries.append(Entry(Contingency.of(rows, label), place))
    return _merged(entries)


def _change_table_entries(path: Path) -> list[Entry]:
    tables = {
        CONSTANTS[f"CT_T{name}"]: word for name, word in (("BUS", "bus"), ("GEN", "generator"), ("BRCH", "branch"))
    }
    entries = []
    for position, (label, _, table, row, column, change, value) in enumerate(read_change_table(path), 1):
        place, name = f"{path}, table row {position}", np.format_float_positional(label, trim="-")
        zeroed = value == 0 and change in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
        if tables.get(table) == "branch" and column == CONSTANTS["BR_STATUS"] and zeroed and row != 0:
            entries.append(Entry(Contingency(name, (_row(row, place),)), place))
        else:
            target = f"{tables[table]} row {row:g}" if table in tables else f"table {table:g}"
            reason = f"unsupported change to {target}, column {column:g}: only branch outages are modelled"
            entries.append(Entry(Contingency(name, ()), place, reason))
    return _merged(entries)


def entries_from_file(path: Path) -> list[Entry]:
    entries = _change_table_entries(path) if path.suffix.lower() == ".m" else _csv_entries(path)
    if not entries:
        raise CaseError(f"{path}: the file lists no contingency.")
    return entries
