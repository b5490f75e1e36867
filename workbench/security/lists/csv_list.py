"""CSV lists: a line names a branch by its row, by its buses and circuit, or by both."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

from workbench.casefiles import Case
from workbench.security.lists.bare_list import bare_entries
from workbench.security.lists.circuits import Circuits
from workbench.security.lists.columns import Role
from workbench.security.lists.entries import ONLY_BRANCHES, Contingency, Entry, merged, shown, whole_number
from workbench.security.lists.header import find_header, only_numbers
from workbench.security.lists.layout import Layout
from workbench.security.lists.sheet import Line, Sheet, cell_rows, check_no_error, is_error, spells_rows
from workbench.support.errors import CaseError, CaseWarning
from workbench.support.files import unguarded

_BRANCH_KINDS = ("", "branch", "line", "transformer", "xfmr", "trafo", "cable")
_OTHER_KINDS = ("gen", "generator", "unit", "machine", "load", "bus", "shunt", "dcline")
_NOTHING = ("", "0", "0.0", "-", "no", "n", "false", "off", "none")
_ROW_ADVICE = " Join several with '+'. Names go in a column 'label', and buses in 'from_bus' and 'to_bus'."


def csv_entries(path: Path, case: Case) -> list[Entry]:
    sheet, circuits = Sheet(path), Circuits(case)
    header = find_header(sheet)
    if header is None:
        return merged(bare_entries(sheet, circuits))
    layout = Layout(sheet, header, circuits)
    _check_titles(layout)
    entries = merged(_entry(layout, line, circuits) for line in _data(layout, warn=True))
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
        if layout.names_branch(title) and not text.lstrip().startswith("#"):
            sheet.warn(number, f"skipped as a title, since it is {where}, but it looks like a contingency.")


def _data(layout: Layout, warn: bool = False) -> Iterator[Line]:
    """The lines that are no comments. Where the first column holds free text, # may also start a label."""
    fixed = [*layout.rows, *layout.circuit, *layout.kind, *(column for end in layout.ends for column in end)]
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
    return bool(numbered) or layout.names_branch(line) or any(map(is_error, line.cells[1:]))


def _entry(layout: Layout, line: Line, circuits: Circuits) -> Entry:
    place, label = layout.sheet.place(line.number), unguarded(layout.value(line, layout.label))
    _check_unread_cells(layout, line, place)
    branches = layout.value(line, layout.rows)
    ends = [layout.value(line, end) for end in layout.ends]
    if kind := _other_kind(layout, line):
        reason = f"unsupported kind {shown(kind)}: {ONLY_BRANCHES}"
        return Entry(Contingency(label or f"{kind} {branches or ' '.join(ends)}".strip(), ()), place, reason)

    circuit = layout.value(line, layout.circuit).strip("' ")  # PSS/E quotes it
    rows = cell_rows(branches, place, len(circuits.case.branch), _ROW_ADVICE)
    if rows and any(ends):
        circuits.check(rows, ends, circuit, place)
    elif any(ends):
        rows = [circuits.row(ends, circuit, place)]
    elif not rows:
        check_no_error(line.cells[0], place)
        raise CaseError(f"{place}: the contingency has no branch.")
    elif layout.rows == layout.header.columns[Role.OUTAGE] and spells_rows(label) and label.startswith(f"{rows[0]}+"):
        # In the workbench's own tables, `outage` is only the first of the rows that the label spells.
        rows = cell_rows(label, place, len(circuits.case.branch))
    return Entry(Contingency(label, tuple(rows)), place)


def _other_kind(layout: Layout, line: Line) -> str:
    """What fails on this line, if that is not a branch or not only one."""
    columns = layout.header.columns
    kind = layout.value(line, layout.kind)
    if kind.lower() not in _BRANCH_KINDS:
        return kind
    for column in columns[Role.ELEMENT]:
        if line.cell(column).lower() in _OTHER_KINDS:
            return line.cell(column)
    for column in columns[Role.GENERATOR]:
        if line.cell(column).lower() not in _NOTHING:
            return f"generator {line.cell(column)}"
    return ""


def _check_unread_cells(layout: Layout, line: Line, place: str) -> None:
    """Refuse a cell that is not read if it seems to change what the line means."""
    columns = layout.header.columns
    if any(line.cells[len(layout.names) :]):
        raise CaseError(
            f"{place}: more cells than the header has. Join the rows of one contingency with '+', and quote any text "
            f"that holds {layout.header.delimiter!r}."
        )
    for column in layout.further:
        if spells_rows(line.cell(column)) and line.cell(column) not in _NOTHING:
            raise CaseError(
                f"{place}: column {column + 1} ({shown(layout.names[column])}) holds {shown(line.cell(column))}, "
                "which may be a further branch. If so, join the rows with '+'. If not, give the column another name."
            )
    off = [column for column in columns[Role.ON_SWITCH] if line.cell(column).lower() in _NOTHING[1:]]
    off += [column for column in columns[Role.OFF_SWITCH] if line.cell(column).lower() not in _NOTHING]
    off += [column for column in columns[Role.ACTION] if line.cell(column).lower() in ("close", "connect")]
    if off:
        raise CaseError(
            f"{place}: the column {shown(layout.names[off[0]])} says {shown(line.cell(off[0]))}, but every line of a "
            "list is an outage. Delete the line, or else the column."
        )


def _check_labels(entries: list[Entry]) -> None:
    """Warn of the first label that seems a slip: another spelling of an earlier one, or a spreadsheet's total."""
    spellings: dict[str, str] = {}
    for (label, _), place, _ in entries:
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
