"""Which columns of a CSV list name the branches and the contingencies. Some names are settled by the data."""

from collections.abc import Iterator

from workbench.security.lists.circuits import Circuits
from workbench.security.lists.columns import Role, bus_columns, plain_name
from workbench.security.lists.entries import shown, whole_number
from workbench.security.lists.header import Header
from workbench.security.lists.sheet import Line, Sheet, check_no_error, spells_rows
from workbench.support.errors import CaseError

_LONGEST_CIRCUIT = 2  # characters, as in PSS/E


class Layout:
    """`rows`, `circuit`, `label`, `kind` and each of the `ends` are the columns that hold it, usually one or none."""

    def __init__(self, sheet: Sheet, header: Header, circuits: Circuits) -> None:
        self.sheet, self.header, self.names = sheet, header, header.line.cells
        self._place = sheet.place(header.line.number)
        columns = header.columns
        self.ends = bus_columns(columns)
        self.rows = columns[Role.ROW] or columns[Role.ROW_NUMBER]
        self.circuit = columns[Role.CIRCUIT] if self.ends else []
        self.kind = columns[Role.KIND] or columns[Role.TYPE]
        # Unnamed columns at the left are pandas indexes. Any other could hold a second branch.
        unnamed = [column for position, column in enumerate(columns[Role.INDEX]) if column != position]
        self.further = unnamed + columns[Role.FURTHER]

        outage, ids = columns[Role.OUTAGE], columns[Role.ID]
        if outage and not self.rows and (not self.ends or self._holds_rows(outage[0], circuits)):
            self.rows, outage = outage, []
        if not self.ends:
            self._check_rows_are_branches()
        named = columns[Role.LABEL] or columns[Role.CONTINGENCY] or columns[Role.NAME]
        if ids and self.ends and not self.circuit and self._holds_circuits(ids[0], bool(named)):
            self.circuit, ids = ids, []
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

    def names_branch(self, line: Line) -> bool:
        """Whether a line has numbers where the branch belongs."""
        by_buses = self.ends and all(spells_rows(line.cell(end[0])) for end in self.ends)
        return bool(by_buses) or any(spells_rows(line.cell(column)) for column in self.rows)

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

    def _check_rows_are_branches(self) -> None:
        """`row` and `outage` say less than `branch` does, so other columns can cast doubt on them."""
        plain = [plain_name(name) for name in self.names]
        if any(plain[column].startswith("branch") for column in self.rows):
            return
        if {"bus", "pg"} <= set(plain):
            raise CaseError(f"{self._place}: this is a table of generators, and its rows are not those of branches.")
        roles = (Role.UNKNOWN, Role.ELEMENT, Role.FROM_BUS, Role.TO_BUS, Role.FROM, Role.TO)
        others = [column for role in roles for column in self.header.columns[role]]
        count = 0
        for count, line in enumerate(self._uncommented(), 1):
            others = [column for column in others if spells_rows(line.cell(column))]
            if not others or whole_number(line.cell(self.rows[0])) != count:
                return
        if count:
            raise CaseError(
                f"{self._place}: the column {shown(self.names[self.rows[0]])} is ambiguous: it counts 1, 2, 3, … "
                f"beside the numbers in {shown(self.names[min(others)])}. Name the column of branch rows 'branch', or "
                "those of the buses 'from_bus' and 'to_bus'."
            )
