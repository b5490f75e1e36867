"""CSV lists: the lines below a header become entries, and whatever casts doubt on them is reported."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from workbench.casefiles import Case
from workbench.casefiles.psse.con import is_event
from workbench.contingencies.lists.bare_list import bare_entries
from workbench.contingencies.lists.changes import read_changes
from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.columns import GENERATOR_KINDS, NOTHING, Role
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.elements import Elements
from workbench.contingencies.lists.entries import ONLY_OUTAGES, Entry, checked_weight, merged, shown, whole_number
from workbench.contingencies.lists.header import find_header, only_numbers
from workbench.contingencies.lists.layout import Layout
from workbench.contingencies.lists.net_list import net_entries
from workbench.contingencies.lists.sheet import Line, Sheet, is_error, spells_rows
from workbench.support.errors import CaseError, CaseWarning
from workbench.support.files import unguarded

_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")  # or as well three decimals
_WEIGHT_ADVICE = " Write it like 2.5. If the column holds no weights, give it another name."


def csv_entries(path: Path, case: Case) -> list[Entry]:
    sheet, circuits = Sheet(path), Circuits(case)
    if "element" in case.branch and (named := net_entries(sheet, case)):
        return named
    header = find_header(sheet)
    if header is None:
        return merged(bare_entries(sheet, circuits))
    layout = Layout(sheet, header, circuits)
    _check_titles(layout)
    elements = Elements(layout, circuits)
    entries = merged(_entry(layout, line, elements) for line in _data(layout, warn=True))
    for column in layout.rivals:
        _check_grouping(layout, column)
    if layout.label:
        _check_labels(entries)
    return entries


def _check_titles(layout: Layout) -> None:
    sheet, header = layout.sheet, layout.header
    for number, text in enumerate(sheet.texts[: header.line.number - 1], 1):
        title = Line(number, number, [cell.strip(' "') for cell in text.split(header.delimiter)], False)
        where = f"above the header on line {header.line.number}"
        if only_numbers(text):
            raise CaseError(f"{sheet.place(number)}: numbers {where}. Move them below it, or start the line with #.")
        if layout.names_outage(title) and not text.lstrip().startswith("#"):
            sheet.warn(number, f"skipped as a title, since it is {where}, but it looks like a contingency.")


def _data(layout: Layout, warn: bool = False) -> Iterator[Line]:
    """The lines that are no comments. Where the first column holds free text, # may also start a label."""
    fixed = [*layout.rows, *layout.circuit, *layout.kind, *(column for end in layout.ends for column in end)]
    fixed += layout.generators + layout.bus + layout.unit + layout.header.columns[Role.WEIGHT]
    if layout.rows:  # the workbench's own tables start with it
        fixed += layout.header.columns[Role.OUTAGE]
    doubts: dict[str, int] = {}
    for line in layout.lines():
        if not line.hashed or is_error(line.cells[0]):
            yield line
        elif 0 not in fixed and _could_be_entry(layout, line):
            first = line.cells[0]
            if re.match(r"#+(\s|$)", first):
                doubts.setdefault("skipped as a comment. If it is a contingency, put its label in quotes", line.number)
                continue
            if not re.match(r"#\d+\s*\D", first):
                doubts.setdefault("read as a contingency. If it is a comment, put a space after the #", line.number)
            yield line
    for doubt, number in doubts.items() if warn else ():
        layout.sheet.warn(number, f"this line, and any like it, is {doubt}.")


def _could_be_entry(layout: Layout, line: Line) -> bool:
    numbered = re.match(r"#\d", line.cells[0]) and len(line.cells) == len(layout.names)
    return bool(numbered) or layout.names_outage(line) or any(map(is_error, line.cells[1:]))


def _entry(layout: Layout, line: Line, elements: Elements) -> Entry:
    place, label = layout.sheet.place(line.number), unguarded(layout.value(line, layout.label))
    _check_unread_cells(layout, line, place)
    if kind := elements.other_kind(line):
        buses = " ".join(layout.value(line, end) for end in layout.ends).strip()
        element = layout.value(line, layout.rows) or buses or layout.value(line, layout.bus)
        reason = f"unsupported kind {shown(kind)}: {ONLY_OUTAGES}"
        if kind.lower() in GENERATOR_KINDS:
            reason = f"{shown(kind)} may only describe a branch. If a generator fails, say so in a column 'kind'"
        return Entry(Contingency(label or f"{kind} {element}".strip(), ()), place, reason)
    events = layout.value(line, layout.header.columns[Role.CHANGES])
    if not (changes := read_changes(events)) and is_event(events):
        return Entry(Contingency(label or events, ()), place, f"unsupported change {shown(events)}")
    rows, generators = elements.read(line, label, place, may_be_empty=bool(changes))
    stated = layout.value(line, layout.header.columns[Role.WEIGHT])
    weight = _weight(stated, layout.header.delimiter, place) if stated else 1.0
    return Entry(Contingency(label, tuple(rows), generators, weight, changes), place, weighted=bool(stated))


def _weight(cell: str, delimiter: str, place: str) -> float:
    decimal_comma = delimiter != "," and not _THOUSANDS.fullmatch(cell)
    text = cell.replace(",", ".") if decimal_comma else cell
    return checked_weight(float(text) if _DECIMAL.fullmatch(text) else cell, place, _WEIGHT_ADVICE)


def _check_unread_cells(layout: Layout, line: Line, place: str) -> None:
    """Refuse a cell that is not read if it seems to change what the line means."""
    columns = layout.header.columns
    if any(line.cells[len(layout.names) :]):
        raise CaseError(
            f"{place}: more cells than the header has. Join the rows of one contingency with '+', and quote any text "
            f"that holds {layout.header.delimiter!r}."
        )
    for column in layout.further:
        if spells_rows(line.cell(column)) and line.cell(column) not in NOTHING:
            raise CaseError(
                f"{place}: column {column + 1} ({shown(layout.names[column])}) holds {shown(line.cell(column))}, "
                "which may be a further branch or generator. If so, join the rows with '+'. If not, rename the column."
            )
    off = [column for column in columns[Role.ON_SWITCH] if line.cell(column).lower() in NOTHING[1:]]
    off += [column for column in columns[Role.OFF_SWITCH] if line.cell(column).lower() not in NOTHING]
    off += [column for column in columns[Role.ACTION] if line.cell(column).lower() in ("close", "connect")]
    if off:
        raise CaseError(
            f"{place}: the column {shown(layout.names[off[0]])} says {shown(line.cell(off[0]))}, but every line of a "
            "list is an outage. Delete the line, or else the column."
        )


def _check_labels(entries: list[Entry]) -> None:
    """Warn of the first label that seems a slip: another spelling of an earlier one, or a spreadsheet's total."""
    spellings: dict[str, str] = {}
    for (label, _), place, *_ in entries:
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        earlier = spellings.setdefault(plain, label)
        if earlier != label:
            doubt = f"is a separate contingency from {shown(earlier)}. If they fail together, spell them alike"
        elif plain in ("total", "sum", "grand total"):
            doubt = "is read as a contingency. If it is a spreadsheet's total, delete the line"
        else:
            continue
        warnings.warn(f"{place}: {shown(label)} {doubt}.", CaseWarning, 2)
        return


def _check_grouping(layout: Layout, column: int) -> None:
    """Lines fail together only by their label. Say so if another column seems to join lines that stay apart."""
    owners: dict[str, tuple[int, str]] = {}
    for line in _data(layout):
        cell, label = line.cell(column), layout.value(line, layout.label)
        number, first_label = owners.setdefault(cell, (line.number, label))
        if not cell or number == line.number or (label and label == first_label):
            continue
        shared = f"it shares {shown(cell)} in the column {shown(layout.names[column])} with line {number}"
        advice = "If they fail together, make that the column 'label'. If not, delete the column."
        if not layout.label and whole_number(cell) is not None and column not in layout.header.columns[Role.GROUP]:
            raise CaseError(f"{layout.sheet.place(line.number)}: the line is ambiguous, as {shared}. {advice}")
        layout.sheet.warn(line.number, f"read as a separate contingency, although {shared}. {advice}")
        return
