"""PSS/E's .con files."""

from pathlib import Path

from workbench.casefiles import Case
from workbench.casefiles.psse.con import Event, read_con
from workbench.security.lists.circuits import Circuits
from workbench.security.lists.contingency import Contingency
from workbench.security.lists.entries import ONLY_OUTAGES, Entry, check_size
from workbench.security.lists.units import Units


def _branches(event: Event, circuits: Circuits, place: str) -> list[int]:
    """PSS/E takes circuit 1 where none is named."""
    buses = list(map(str, event.buses))
    if len(buses) == 3:
        return circuits.windings(buses, event.identifier or "1", place)
    return [circuits.row(buses, event.identifier or "1" * (len(circuits.between(buses)) > 1), place)]


def con_entries(path: Path, case: Case) -> list[Entry]:
    circuits, units, entries = Circuits(case), Units(case), []
    blocks = read_con(path)
    check_size(str(path), len(blocks), sum(len(block.events) for block in blocks))
    for block in blocks:
        rows: list[int] = []
        generators: list[int] = []
        reason = "" if block.events else "it has no event"
        for event in block.events:
            place = f"{path}, line {event.line}"
            if len(event.buses) > 1:
                rows += _branches(event, circuits, place)
            elif event.buses:
                generators.append(units.row(str(event.buses[0]), event.identifier, place))
            else:
                reason = f"unsupported event {event.identifier!r:.80}: {ONLY_OUTAGES}"
        entries.append(Entry(Contingency.of(rows, block.label, generators), f"{path}, line {block.line}", reason))
    return entries
