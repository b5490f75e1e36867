"""PSS/E's .con files."""

from pathlib import Path

from workbench.casefiles import Case
from workbench.casefiles.psse.con import Event, read_con, removed_load
from workbench.casefiles.psse.workload import collector_paused
from workbench.contingencies.lists.changes import Change, read_changes
from workbench.contingencies.lists.circuits import Circuits
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import Entry
from workbench.contingencies.lists.loads import Loads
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
    circuits, units, loads, entries = Circuits(case), Units(case), Loads(case), []
    known: dict[tuple[object, ...], list[int]] = {}  # a long list names each element many times
    for block in read_con(path):
        rows: list[int] = []
        generators: list[int] = []
        changes: list[Change] = []
        removed: dict[int, list[str]] = {}
        reason = "" if block.events else "it has no event"
        for event in block.events:
            if not event.buses:
                if load := removed_load(event.identifier):
                    removed.setdefault(load[0], []).append(load[1])
                elif read := read_changes(event.identifier):
                    changes += read
                else:
                    reason = f"unsupported event {event.identifier!r:.80}"
                continue
            element, is_unit = event[1:], len(event.buses) == 1
            if element not in known:
                place = f"{path}, line {event.line}"
                known[element] = _unit(event, units, place) if is_unit else _branches(event, circuits, place)
            (generators if is_unit else rows).extend(known[element])
        place = f"{path}, line {block.line}"
        for bus, identifiers in removed.items():
            removal, obstacle = loads.removal(bus, identifiers, place)
            changes, reason = removal + changes, reason or obstacle
        entries.append(Entry(Contingency.of(rows, block.label, generators, changes=changes), place, reason))
    return entries
