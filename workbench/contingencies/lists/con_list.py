"""PSS/E's .con files."""

from pathlib import Path

from workbench.casefiles import Case
from workbench.casefiles.psse.con import Event, read_con
from workbench.casefiles.psse.workload import collector_paused
from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import ONLY_OUTAGES, Entry
from workbench.contingencies.lists.units import Units


def _branches(event: Event, circuits: Circuits, place: str) -> list[int]:
    """PSS/E takes circuit 1 where none is named."""
    buses = list(map(str, event.buses))
    if len(buses) == 3:
        rows = circuits.windings(buses, event.identifier or "1", place)
        return rows[:1] if event.one_winding else circuits.in_service(rows) or rows
    return [circuits.row(buses, event.identifier or "1" * (len(circuits.between(buses)) > 1), place)]


def _unit(event: Event, units: Units, place: str) -> list[int]:
    return [units.row(str(event.buses[0]), event.identifier, place)]


@collector_paused()
def con_entries(path: Path, case: Case) -> list[Entry]:
    circuits, units, entries = Circuits(case), Units(case), []
    known: dict[tuple[object, ...], list[int]] = {}  # a long list names each element many times
    for block in read_con(path):
        rows: list[int] = []
        generators: list[int] = []
        reason = "" if block.events else "it has no event"
        for event in block.events:
            if not event.buses:
                reason = f"unsupported event {event.identifier!r:.80}: {ONLY_OUTAGES}"
                continue
            element, is_unit = event[1:], len(event.buses) == 1
            if element not in known:
                place = f"{path}, line {event.line}"
                known[element] = _unit(event, units, place) if is_unit else _branches(event, circuits, place)
            (generators if is_unit else rows).extend(known[element])
        entries.append(Entry(Contingency.of(rows, block.label, generators), f"{path}, line {block.line}", reason))
    return entries
