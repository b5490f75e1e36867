"""What fails on one line of a CSV list with a header."""

from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.columns import GENERATOR_KINDS, NOTHING, Role
from workbench.contingencies.lists.entries import element_rows, shown, whole_number
from workbench.contingencies.lists.layout import Layout
from workbench.contingencies.lists.sheet import Line, cell_rows, check_no_error, spells_rows, words
from workbench.contingencies.lists.units import Units
from workbench.support.errors import CaseError

_BRANCH_KINDS = ("branch", "line", "transformer", "xfmr", "trafo", "cable")
_OTHER_KINDS = (*GENERATOR_KINDS, "load", "bus", "shunt", "dcline")
_ROW_ADVICE = " Join several with '+'. Names go in a column 'label', and buses in 'from_bus' and 'to_bus'."
_GENERATOR_ADVICE = " Join several with '+'. If the column does not say which generators fail, give it another name."


class Elements:
    def __init__(self, layout: Layout, circuits: Circuits) -> None:
        self._layout, self._circuits, self._units = layout, circuits, Units(circuits.case)
        self._columns = layout.header.columns
        self._warned = False

    def other_kind(self, line: Line) -> str:
        """What fails on this line, if that is not known to be a branch or a generator."""
        kind = self._layout.kind_of(line)
        if kind.lower() in GENERATOR_KINDS:
            return ""
        if kind and kind.lower() not in _BRANCH_KINDS:
            return kind
        cells = (line.cell(column) for column in self._columns[Role.ELEMENT])
        return next((cell for cell in cells if cell.lower() in _OTHER_KINDS), "")

    def read(self, line: Line, label: str, place: str, may_be_empty: bool) -> tuple[list[int], list[int]]:
        """The rows of the line's branches and of its generators."""
        kind = self._layout.kind_of(line)
        if kind.lower() in GENERATOR_KINDS:
            return [], self._of_generator_kind(line, place)
        rows, generators = self._in_row_cell(line, label, place)
        ends = [self._layout.value(line, end) for end in self._layout.ends]
        circuit = self._id(line, self._layout.circuit)
        if rows and any(ends):
            self._circuits.check(rows, ends, circuit, place)
        elif any(ends) and generators and not all(ends):
            self._units.check(generators, "".join(ends), circuit, place)
        elif any(ends):
            rows = [self._circuits.row(ends, circuit, place)]
        generators = self._with_bus(line, generators + self._listed(line, place), bool(rows), place)
        if not (rows or generators or may_be_empty):
            check_no_error(line.cells[0], place)
            raise CaseError(f"{place}: the contingency has no branch or generator.")
        if kind and not rows:
            raise CaseError(f"{place}: the kind is {shown(kind)}, but the line names only a generator.")
        return rows, generators

    def _id(self, line: Line, columns: list[int]) -> str:
        return self._layout.value(line, columns).strip("' ")  # PSS/E quotes it

    def _in_row_cell(self, line: Line, label: str, place: str) -> tuple[list[int], list[int]]:
        cell = self._layout.value(line, self._layout.rows)
        if self._layout.rows == self._columns[Role.OUTAGE]:
            # In the workbench's own tables, `outage` is only the first branch that the label spells, or else −1.
            no_branch = whole_number(cell) == -1
            first = "G" if no_branch else f"{whole_number(cell)}+"
            if spells_rows(label) and label.startswith(first):
                cell = label
            elif no_branch and self._layout.generators:
                cell = ""
        return cell_rows(cell, place, len(self._circuits.case.branch), _ROW_ADVICE)

    def _generator_rows(self, cell: str, place: str) -> list[int]:
        """In a cell that can only hold generators, the G may be left out."""
        if cell.lower() in NOTHING:
            return []
        unmarked, marked = element_rows(words(cell), place, _GENERATOR_ADVICE, "generator")
        if unmarked and marked:
            raise CaseError(
                f"{place}: {shown(cell)} may name branches too, but only generators belong here. "
                "Put it in the column 'branch', on a line without a kind."
            )
        return marked or cell_rows(cell, place, len(self._units.case.gen))[0]

    def _listed(self, line: Line, place: str) -> list[int]:
        return self._generator_rows(self._layout.value(line, self._layout.generators), place)

    def _of_generator_kind(self, line: Line, place: str) -> list[int]:
        layout = self._layout
        listed = self._listed(line, place)
        rows = self._generator_rows(layout.value(line, layout.rows), place)
        if rows and listed and set(rows) != set(listed):
            raise CaseError(
                f"{place}: the kind is a generator, but the columns {shown(layout.names[layout.rows[0]])} and "
                f"{shown(layout.names[layout.generators[0]])} differ. If a branch fails too, leave the kind empty."
            )
        ends = [layout.value(line, end) for end in layout.ends]
        if ends and ends[1].lower() not in NOTHING:
            raise CaseError(f"{place}: the kind is a generator, but the line has the two buses of a branch.")
        bus = layout.value(line, layout.bus) or (ends[0] if ends else "")
        unit = self._id(line, layout.unit) or self._id(line, layout.circuit or self._columns[Role.CIRCUIT])
        return self._located(line, rows or listed, bus, unit, place)

    def _with_bus(self, line: Line, generators: list[int], has_branch: bool, place: str) -> list[int]:
        """Beside a branch, a plain `bus` is only a note, unless another column says that it is a generator's."""
        layout = self._layout
        if not (generators or layout.unit or self._columns[Role.GENERATOR_BUS]):
            return []
        bus, unit = layout.value(line, layout.bus), self._id(line, layout.unit)
        has_id = self._id(line, self._columns[Role.GENERATOR_ID]).lower() not in NOTHING
        if generators or has_id:
            return self._located(line, generators, bus, unit, place)
        if bus.lower() in NOTHING and has_branch:
            return []
        if has_branch and not self._columns[Role.GENERATOR_BUS]:
            if self._units.on(bus) and not self._warned:
                advice = "If that generator fails too, name the column 'generator_bus'"
                layout.sheet.warn(line.number, f"the bus beside a branch is not read, here or below. {advice}.")
                self._warned = True
            return []
        return self._located(line, [], bus, unit, place) if bus else []

    def _located(self, line: Line, rows: list[int], bus: str, unit: str, place: str) -> list[int]:
        """The rows, checked against the bus, or else the generator that the bus names."""
        if rows:
            self._units.check(rows, bus, unit, place)
            return rows
        row, as_row = self._units.row(bus, unit, place), whole_number(unit)
        if self._id(line, self._columns[Role.GENERATOR_ID]) and as_row != row and as_row in self._units.on(bus):
            raise CaseError(
                f"{place}: the id {unit} is ambiguous: it may be generator row {as_row}, or that unit of bus {bus}, "
                f"which is row {row}. Name the column 'generator' or 'unit'."
            )
        return [row]
