"""Which columns of a CSV list name what fails and the contingencies. Some names are settled by the data."""

from collections.abc import Iterator

from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.columns import GENERATOR_KINDS, Role, bus_columns, plain_name
from workbench.contingencies.lists.entries import shown, whole_number
from workbench.contingencies.lists.header import Header
from workbench.contingencies.lists.sheet import Line, Sheet, check_no_error, spells_rows
from workbench.support.errors import CaseError

_LONGEST_CIRCUIT = 2  # characters, as in PSS/E


class Layout:
    """`rows`, `generators`, `label` and the like, and each of the `ends`, list their columns: usually one or none."""

    def __init__(self, sheet: Sheet, header: Header, circuits: Circuits) -> None:
        self.sheet, self.header, self.names = sheet, header, header.line.cells
        self._place = sheet.place(header.line.number)
        columns = header.columns
        self.ends = bus_columns(columns)
        self.rows = columns[Role.ROW] or columns[Role.ROW_NUMBER]
        self.circuit = columns[Role.CIRCUIT] if self.ends else []
        self.kind = columns[Role.KIND] or columns[Role.TYPE]
        self.bus = columns[Role.GENERATOR_BUS] or columns[Role.BUS]
        self.generators = columns[Role.GENERATOR] or ([] if self.bus else columns[Role.GENERATOR_ID])
        self.unit = (columns[Role.UNIT] or columns[Role.GENERATOR_ID]) if self.bus else []
        # Unnamed columns at the left are pandas indexes. Any other could hold a second branch.
        unnamed = [column for position, column in enumerate(columns[Role.INDEX]) if column != position]
        self.further = unnamed + columns[Role.FURTHER]
        if self.generators:
            self.further += columns[Role.FURTHER_GENERATOR]

        outage, ids = columns[Role.OUTAGE], columns[Role.ID]
        if outage and not self.rows and (not self.ends or self._holds_rows(outage[0], circuits)):
            self.rows, outage = outage, []
        # A column such as `category` may only describe a branch, so it cannot turn its row into a generator's.
        types = [column for column in columns[Role.ELEMENT] if self._plain(column).endswith(("type", "kind"))]
        self._element_types = [] if self._rows_say_branch() else types
        if self.rows and not self.ends:
            self._check_rows_are_branches()
        if not (self.rows or self.ends or self.generators or self.unit or columns[Role.GENERATOR_BUS]):
            self._check_buses_are_generators()
        named = columns[Role.LABEL] or columns[Role.CONTINGENCY] or columns[Role.NAME]
        if ids and self.ends and not self.circuit and self._holds_circuits(ids[0], bool(named)):
            self.circuit, ids = ids, []
        if ids and self.bus and not self.unit and self._holds_units(ids[0], bool(named)):
            self.unit, ids = ids, []
        self.label = named or ids or columns[Role.OTHER_LABEL][:1] or ([] if self.rows else outage)

        # Columns that a reader could take to say which lines fail together.
        rivals = columns[Role.CONTINGENCY] + columns[Role.OTHER_LABEL]
        if not (columns[Role.LABEL] or columns[Role.CONTINGENCY]):
            rivals += ids + outage + columns[Role.NUMBERING] + columns[Role.GROUP]
        self.rivals = [column for column in rivals if column not in self.label]

    def lines(self) -> Iterator[Line]:
        return self.sheet.lines(self.header.delimiter, self.header.line.last)

    def value(self, line: Line, columns: list[int]) -> str:
        """What these columns say on a line. Several must agree."""
        value = ""
        for column in columns:
            cell = line.cell(column)
            check_no_error(cell, self.sheet.place(line.number))
            same_number = value and whole_number(value) is not None and whole_number(value) == whole_number(cell)
            if value and cell and cell != value and not same_number:
                raise CaseError(
                    f"{self.sheet.place(line.number)}: the columns {shown([self.names[each] for each in columns])} "
                    f"mean the same, but hold {shown(value)} and {shown(cell)}. Rename or delete one. "
                    "Rows that fail together go in one cell, joined with '+'."
                )
            value = value or cell
        return value

    def kind_of(self, line: Line) -> str:
        types = (line.cell(column) for column in self._element_types)
        return self.value(line, self.kind) or next((cell for cell in types if cell.lower() in GENERATOR_KINDS), "")

    def names_outage(self, line: Line) -> bool:
        """Whether a line has numbers where a branch or a generator belongs."""
        by_buses = self.ends and all(spells_rows(line.cell(end[0])) for end in self.ends)
        by_row = any(spells_rows(line.cell(column)) for column in self.rows + self.generators)
        return bool(by_buses) or by_row or self._names_unit(line)

    def _names_unit(self, line: Line) -> bool:
        """Whether a line names a generator by its bus."""
        if not any(spells_rows(line.cell(column)) for column in self.bus):
            return False
        of_kind = any(line.cell(column).lower() in GENERATOR_KINDS for column in self.kind + self._element_types)
        return bool(of_kind or self.unit or self.header.columns[Role.GENERATOR_BUS])

    def _plain(self, column: int) -> str:
        return plain_name(self.names[column])

    def _rows_say_branch(self) -> bool:
        return any(self._plain(column).startswith("branch") for column in self.rows)

    def _uncommented(self) -> Iterator[Line]:
        return (line for line in self.lines() if not line.hashed)

    def _holds_rows(self, column: int, circuits: Circuits) -> bool:
        """Beside buses, `outage` numbers the outages, unless it joins rows or is mostly the row of those buses."""
        numbers, agreeing = [], 0
        for line in self._uncommented():
            if "+" in line.cell(column) and spells_rows(line.cell(column)):
                return True
            ends = [line.cell(end[0]) for end in self.ends]
            numbers.append(whole_number(line.cell(column)))
            without_buses = numbers[-1] is not None and all(whole_number(end) is None for end in ends)
            agreeing += without_buses or numbers[-1] in circuits.between(ends)
        counts_up = list(dict.fromkeys(numbers)) == list(range(1, len(set(numbers)) + 1))
        return bool(numbers) and (agreeing == len(numbers) or (2 * agreeing >= len(numbers) and not counts_up))

    def _holds_circuits(self, column: int, labelled: bool) -> bool:
        """Beside buses, `id` is the circuit if it follows them and holds numbers. Otherwise it is a label."""
        ids = [line.cell(column).strip("' ") for line in self._uncommented()]
        ids = [text for text in ids if text]
        if column > self.ends[0][0] and all(whole_number(text) is not None for text in ids):
            return True
        if len(set(ids)) < len(ids) and all(len(text) <= _LONGEST_CIRCUIT for text in ids) and not labelled:
            raise CaseError(
                f"{self._place}: the column {shown(self.names[column])} is ambiguous: it may hold circuits, or labels "
                "of lines that fail together. Name it 'circuit' or 'label'."
            )
        return False

    def _holds_units(self, column: int, labelled: bool) -> bool:
        """Beside a generator's bus, `id` is the unit if it follows the bus and is short. Otherwise it is a label."""
        lines = (line for line in self._uncommented() if self._names_unit(line))
        ids = [text for line in lines if (text := line.cell(column).strip("' "))]
        if not ids or any(len(text) > _LONGEST_CIRCUIT and whole_number(text) is None for text in ids):
            return False
        follows = column > self.bus[0]
        if follows and (labelled or not self.rows):  # beside rows, it may be the label of the branches' lines
            return True
        if not labelled and (follows or len(set(ids)) < len(ids)):
            raise CaseError(
                f"{self._place}: the column {shown(self.names[column])} is ambiguous: it may hold units, or labels "
                "of lines that fail together. Name it 'unit' or 'label'."
            )
        return False

    def _check_buses_are_generators(self) -> None:
        """A table of buses has the columns `bus` and `type` too."""
        if not any(map(self._names_unit, self._uncommented())):
            raise CaseError(
                f"{self._place}: expected a column named 'branch' or 'generator', or buses of the kind 'generator'."
            )

    def _check_rows_are_branches(self) -> None:
        """`row` and `outage` say less than `branch` does, so other columns can cast doubt on them."""
        if self._rows_say_branch():
            return
        if {"bus", "pg"} <= set(map(plain_name, self.names)):
            raise CaseError(f"{self._place}: this is a table of generators, and its rows are not those of branches.")
        roles = (Role.UNKNOWN, Role.ELEMENT, Role.FROM_BUS, Role.TO_BUS, Role.FROM, Role.TO, Role.FURTHER_GENERATOR)
        others = [column for role in roles for column in self.header.columns[role]]
        others += self.generators + self.bus + self.header.columns[Role.UNIT]
        count = 0
        for line in self._uncommented():
            others = [column for column in others if spells_rows(line.cell(column))]
            number = whole_number(line.cell(self.rows[0]))
            # Lines of generators that fail together would share their number.
            repeats = count > 0 and number == count and bool(self.generators)
            of_kind = self.kind_of(line).lower() in GENERATOR_KINDS
            if not others or of_kind or not (repeats or number == count + 1):
                return
            count += not repeats
        if count:
            raise CaseError(
                f"{self._place}: the column {shown(self.names[self.rows[0]])} is ambiguous: it counts 1, 2, 3, … "
                f"beside the numbers in {shown(self.names[min(others)])}. Name the column of branch rows 'branch', or "
                "those of the buses 'from_bus' and 'to_bus'. A column that numbers the outages is a 'label'."
            )
