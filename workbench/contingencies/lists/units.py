"""Generators by their bus and unit."""

from functools import cached_property

from workbench.casefiles import Case
from workbench.contingencies.lists.entries import Siblings, shown, whole_number
from workbench.support.errors import CaseError


class Units:
    """Unit n is the n-th generator on a bus, online or not. A case with an `id` column goes by that instead."""

    def __init__(self, case: Case) -> None:
        self.case = case

    @cached_property
    def _siblings(self) -> Siblings:
        return Siblings(self.case.gen, "gen")

    @cached_property
    def _by_bus(self) -> dict[int | None, list[int]]:
        by_bus: dict[int | None, list[int]] = {}
        for row, bus in enumerate(self.case.gen["bus"].to_numpy(dtype=int)[: self.case.n_generators].tolist(), 1):
            by_bus.setdefault(bus, []).append(row)
        return by_bus

    def on(self, bus: str) -> list[int]:
        """The rows of the generators on the bus in this cell."""
        return self._by_bus.get(whole_number(bus), [])

    def row(self, bus: str, unit: str, place: str) -> int:
        """The one generator that the bus and the unit, which may be empty, name."""
        if whole_number(bus) is None:
            raise CaseError(f"{place}: {shown(bus)} is not a bus number. A generator needs its row or its bus.")
        rows = self.on(bus)
        if not rows:
            raise CaseError(f"{place}: {self.case.name} has no generator on bus {bus}.")
        if (chosen := self._siblings.chosen(rows, unit)) is not None:
            return chosen
        known = self._siblings.listed("unit", rows)
        if not unit:
            raise CaseError(
                f"{place}: bus {bus} has {len(rows)} generators, so the line is ambiguous: {known}. "
                "Say which in a column 'unit' or 'generator'."
            )
        raise CaseError(
            f"{place}: {self.case.name} has no unit {shown(unit)} on bus {bus}. Units {self._siblings.rule}: {known}."
        )

    def check(self, rows: list[int], bus: str, unit: str, place: str) -> None:
        """Refuse a line whose bus and unit name none of the generators that it gives beside them."""
        if whole_number(bus) is None:  # such as the name of a station
            return
        named = self.on(bus) if whole_number(unit) is None else [self.row(bus, unit, place)]
        if set(named).isdisjoint(rows):
            other = f"row {' or '.join(map(str, named))}" if named else "no generator"
            raise CaseError(
                f"{place}: the generator's row and its bus disagree. The line gives row {rows[0]}, but its bus {bus} "
                f"names {other}. Correct one of them, or name the column 'unit' if it counts the units of a bus."
            )
