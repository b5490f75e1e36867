"""Branches by their two buses and circuit."""

from functools import cached_property

from workbench.casefiles import Case
from workbench.contingencies.lists.entries import Siblings, shown, whole_number
from workbench.support.errors import CaseError


class Circuits:
    """Circuit n is the n-th branch between two buses in the case's file, in either direction, online or not.

    In a case with a `circuit` column, as one from a RAW file has, circuits go by that instead.
    """

    def __init__(self, case: Case) -> None:
        self.case = case

    @cached_property
    def _siblings(self) -> Siblings:
        return Siblings(self.case.branch, "branch")

    @cached_property
    def _ends(self) -> list[list[int]]:
        return self.case.branch[["from_bus", "to_bus"]].to_numpy(dtype=int).tolist()

    @cached_property
    def _parallel(self) -> dict[frozenset[int | None], list[int]]:
        parallel: dict[frozenset[int | None], list[int]] = {}
        for row, ends in enumerate(self._ends, 1):
            parallel.setdefault(frozenset(ends), []).append(row)
        return parallel

    def between(self, ends: list[str]) -> list[int]:
        """The rows of the branches that join the buses in these two cells."""
        return self._parallel.get(frozenset(map(whole_number, ends)), [])

    def row(self, ends: list[str], circuit: str, place: str) -> int:
        """The one branch that the buses and the circuit, which may be empty, name."""
        for end in ends:
            if whole_number(end) is None:
                raise CaseError(f"{place}: {shown(end)} is not a bus number. A branch needs the numbers of both buses.")
        rows, buses = self.between(ends), f"buses {ends[0]:.20} and {ends[1]:.20}"
        if not rows:
            raise CaseError(f"{place}: {self.case.name} has no branch between {buses}.")
        if (chosen := self._siblings.chosen(rows, circuit)) is not None:
            return chosen
        known = self._siblings.listed("circuit", rows)
        if not circuit:
            raise CaseError(
                f"{place}: {buses} are joined by {len(rows)} parallel branches, so the line is ambiguous: {known}. "
                "Say which in a column 'circuit' or 'branch'."
            )
        raise CaseError(
            f"{place}: {self.case.name} has no circuit {shown(circuit)} between {buses}. "
            f"Circuits {self._siblings.rule}: {known}."
        )

    @cached_property
    def _neighbours(self) -> dict[int | None, set[int]]:
        neighbours: dict[int | None, set[int]] = {}
        for start, end in self._ends:
            neighbours.setdefault(start, set()).add(end)
        return neighbours

    def windings(self, buses: list[str], circuit: str, place: str) -> list[int]:
        """The rows of a three-winding transformer, which run from its buses to its star bus."""
        for star in sorted(set.intersection(*(self._neighbours.get(whole_number(bus), set()) for bus in buses))):
            rows = [self._siblings.chosen(self.between([bus, str(star)]), circuit) for bus in buses]
            if None not in rows and star not in self._neighbours:
                return [row for row in rows if row]
        named = f"{shown(circuit)} between buses {', '.join(buses)}"
        raise CaseError(f"{place}: {self.case.name} has no three-winding transformer {named}.")

    @cached_property
    def _live(self) -> list[bool]:
        return self.case.topology().branch_live.tolist()

    def in_service(self, rows: list[int]) -> list[int]:
        return [row for row in rows if self._live[row - 1]]

    def check(self, rows: list[int], ends: list[str], circuit: str, place: str) -> None:
        """Refuse a line whose buses and circuit name none of the rows that it gives beside them."""
        if all(whole_number(end) is None for end in ends):  # such as the names of substations, or dates
            return
        numbered = whole_number(circuit) is not None
        parallel = self.between(ends)
        named = parallel if parallel and not numbered else [self.row(ends, circuit if numbered else "", place)]
        if set(named).isdisjoint(rows) and 1 <= rows[0] <= len(self._ends):
            first, second = self._ends[rows[0] - 1]
            its_parallels = self._parallel[frozenset((first, second))]
            its_circuit = self._siblings.names(its_parallels)[its_parallels.index(rows[0])]
            raise CaseError(
                f"{place}: the row and the buses disagree. Row {rows[0]} of {self.case.name} is circuit {its_circuit} "
                f"between buses {first} and {second}, but the line's buses name row {' or '.join(map(str, named))}. "
                "Correct one of them, or name the column 'label' if it holds no rows."
            )
