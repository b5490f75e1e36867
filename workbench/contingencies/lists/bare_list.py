"""A CSV list without named columns: the numbers on a line are rows that fail together."""

from collections.abc import Iterator

from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.columns import Role, find_columns
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import Entry, marked_generator, shown, whole_number
from workbench.contingencies.lists.sheet import Line, Sheet, cell_rows, check_no_error, spells_rows
from workbench.support.errors import CaseError

# Two lines of rows can look like buses or a numbering by chance. Three hardly do.
_CONVINCING = 3


def bare_entries(sheet: Sheet, circuits: Circuits) -> Iterator[Entry]:
    uncommented = (text for text in sheet.texts if not text.lstrip().startswith("#"))
    delimiter = next((mark for text in uncommented for mark in sheet.delimiters if mark in text.strip()), ",")
    first = next(_data(sheet, delimiter), None)
    if first is None:
        return
    after, index_columns = _pandas_header(sheet, first)
    if not after and not spells_rows(" ".join(first.cells)):
        check_no_error(first.cells[0], sheet.place(first.number))
        raise CaseError(
            f"{sheet.place(first.number)}: expected branch rows, or a header with a column named 'branch' or "
            f"'generator', or with 'from_bus' and 'to_bus'; found {shown(first.cells)}."
        )
    texts = (" ".join(line.cells[index_columns:]) for line in _data(sheet, delimiter, after))
    _check_other_readings(sheet, first.number, texts, circuits)
    _check_comments(sheet, first)
    for line in _data(sheet, delimiter, after):
        place = sheet.place(line.number)
        cells = [cell_rows(cell, place, len(circuits.case.branch)) for cell in line.cells[index_columns:]]
        rows = tuple(row for branches, _ in cells for row in branches)
        generators = tuple(row for _, units in cells for row in units)
        if not (rows or generators):
            raise CaseError(f"{place}: the contingency has no branch or generator.")
        yield Entry(Contingency("", rows, generators), place)


def _check_comments(sheet: Sheet, first: Line) -> None:
    """NumPy writes a header as a comment, and `# generators` would leave its numbers to be read as branches."""
    above = sheet.texts[first.number - 2] if first.number > 1 else ""
    if find_columns([above])[Role.GENERATOR] and marked_generator(first.cells[0]) is None:
        sheet.warn(first.number - 1, "a comment, so the numbers below are branches. For generators, remove the #.")


def _data(sheet: Sheet, delimiter: str, after: int = 0) -> Iterator[Line]:
    for line in sheet.lines(delimiter, after):
        if line.hashed:
            check_no_error(line.cells[0], sheet.place(line.number))
        else:
            yield line


def _pandas_header(sheet: Sheet, first: Line) -> tuple[int, int]:
    """Where the header `0,1,…` of unnamed columns ends, and how many index columns lead it. Zeros if there is none."""
    indexes = first.cells.index("0") if "0" in first.cells else 0
    names = first.cells[indexes:]
    if names != list(map(str, range(len(names)))) or len(find_columns(first.cells[:indexes])[Role.INDEX]) < indexes:
        return 0, 0
    if first.cells == ["0"]:
        raise CaseError(
            f"{sheet.place(first.number)}: there is no branch row 0. If the list counts from 0, add 1 to every row. "
            "If 0 is the name that pandas gave the column, change it to 'branch'."
        )
    if not indexes:
        sheet.warn(first.number, "taken for the header that pandas gives unnamed columns, since rows count from 1.")
    return first.last, indexes


def _check_other_readings(sheet: Sheet, number: int, texts: Iterator[str], circuits: Circuits) -> None:
    """Refuse, or on little evidence warn, if every line also reads as buses or as a numbered entry."""
    as_buses = as_numbered = as_labelled = True
    lines = with_circuit = 0
    for lines, text in enumerate(texts, 1):
        cells = text.split()
        if len(cells) < 2 or cells[1].startswith("+") or cells[0].endswith("+"):
            return
        circuit = whole_number(cells[2]) if len(cells) == 3 else 1
        as_buses = as_buses and len(cells) <= 3 and 1 <= (circuit or 0) <= len(circuits.between(cells[:2]))
        as_numbered = as_numbered and whole_number(cells[0]) == lines
        as_labelled = as_labelled and marked_generator(cells[0]) == lines and whole_number(cells[1]) is not None
        with_circuit += len(cells) == 3
        if not (as_buses or as_numbered or as_labelled):
            return
    if as_buses and lines:
        reading, header = "the buses of a branch", "from_bus,to_bus,circuit" if with_circuit else "from_bus,to_bus"
        evidence = lines + with_circuit
    elif as_labelled and lines > 1:
        reading, header, evidence = "a label and a row", "label,branch", lines
    elif lines > 1:
        reading, header, evidence = "a running number and a row", "number,branch", lines
    else:
        return
    doubt = f"Each line could also be {reading}. If so, add the header '{header}'; if not, join the rows with '+'."
    if evidence >= _CONVINCING:
        raise CaseError(f"{sheet.place(number)}: without a header the list is ambiguous. {doubt}")
    sheet.warn(number, f"without a header, the numbers on a line are read as rows that fail together. {doubt}")
