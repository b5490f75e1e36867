"""The contingencies of a .con file: blocks from `CONTINGENCY label` to `END`, with an event on each line."""

import re
from pathlib import Path
from typing import NamedTuple

from workbench.casefiles.psse.records import Line, Lines, unquoted

_EFFORT = 2  # each event is also looked up in the case, and checked
_ID = r"""('[^']{0,20}'|"[^"]{0,20}"|[^\s'"]{1,20})"""
_BUS = r"(?:BUS )?(\d{1,15})"
_VERB = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_CIRCUIT = rf"(?: (?:CIRCUITS?|CIRCUT|CKT|CCT)(?: ID)? {_ID})?"
_BRANCH = re.compile(
    rf"{_VERB} (?:BRANCH|LINE|TRANSFORMER) (?:FROM )?{_BUS} TO {_BUS}(?: TO {_BUS})?{_CIRCUIT}", re.IGNORECASE
)
_WINDING = re.compile(rf"{_VERB} THREE[- ]?WINDING AT {_BUS} TO {_BUS} TO {_BUS}{_CIRCUIT}", re.IGNORECASE)
_UNIT = re.compile(rf"{_VERB} (?:UNIT|MACHINE|GENERATOR) {_ID} (?:FROM|AT) {_BUS}", re.IGNORECASE)
_LOAD = re.compile(rf"{_VERB} LOAD {_ID} (?:FROM|AT) {_BUS}", re.IGNORECASE)
_OTHER_EVENT = re.compile(
    rf"({_VERB}|CLOSE|ADD|SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE|MOVE|BLOCK)\b", re.IGNORECASE
)


class Event(NamedTuple):
    """The loss of a unit if it has one bus, of a branch if two, and of a three-winding transformer if three.

    With `one_winding`, that transformer loses only its winding at the first bus. Any other event has no bus, and is
    kept as its text.
    """

    line: int
    buses: tuple[int, ...]
    identifier: str
    one_winding: bool = False


class Block(NamedTuple):
    line: int
    label: str
    events: list[Event]


def is_event(text: str) -> bool:
    return bool(_OTHER_EVENT.match(text))


def removed_load(text: str) -> tuple[int, str] | None:
    """The bus and the identifier, if that is what this event does."""
    found = _LOAD.fullmatch(text)
    return (int(found[2]), unquoted(found[1])) if found else None


def _event(number: int, text: str) -> Event | None:
    if found := _BRANCH.fullmatch(text) or _WINDING.fullmatch(text):
        first, second, third, circuit = found.groups("")
        buses = (int(first), int(second), int(third)) if third.strip("0") else (int(first), int(second))
        return Event(number, buses, unquoted(circuit), one_winding=found.re is _WINDING)
    if found := _UNIT.fullmatch(text):
        return Event(number, (int(found[2]),), unquoted(found[1]))
    return Event(number, (), text) if is_event(text) else None


def _label(line: Line, words: list[str]) -> str:
    """One in quotes may hold anything. Any other runs up to a comment."""
    if len(words) == 2 and unquoted(words[1]) != words[1]:
        return unquoted(words[1])
    return unquoted(line.text.strip()[len(words[0]) :].split(" /")[0].strip(" \t,"))


def _ends_in_dispatch(block: Block) -> bool:
    """The buses that make up for such an event follow it, up to an END of their own."""
    return bool(block.events) and block.events[-1].identifier.upper().endswith(" DISPATCH")


def read_con(path: Path) -> list[Block]:
    lines, is_open, in_dispatch = Lines(path, str(path), _EFFORT), False, False
    blocks: list[Block] = []
    while line := lines.next():
        words = [field for field in line.fields if field]
        keyword, text = words[0].upper(), " ".join(words)
        if keyword in ("COM", "BUSNUMBERS") or keyword.startswith(("#", "!")):
            continue
        if is_open and keyword == "BUS" and _ends_in_dispatch(blocks[-1]):
            in_dispatch = True
        elif in_dispatch and keyword == "END":
            in_dispatch = False
        elif keyword == "CONTINGENCY":
            if is_open:
                raise lines.error(line.number, f"contingency {blocks[-1].label!r:.60} has no END")
            if not (label := _label(line, words)):
                raise lines.error(line.number, "the contingency has no label")
            blocks.append(Block(line.number, label, []))
            is_open = True
        elif keyword == "END":
            is_open = False
        elif is_open and (event := _event(line.number, text)):
            blocks[-1].events.append(event)
        elif is_open:
            raise lines.error(
                line.number, f"{text!r:.80} is no event, such as OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1"
            )
        else:
            cause = f"{text!r:.80} stands outside a CONTINGENCY block. Automatic lists are not read; use 'n-1' or 'all'"
            raise lines.error(line.number, cause)
    if is_open:
        raise lines.error(blocks[-1].line, f"contingency {blocks[-1].label!r:.60} has no END, so the file is cut short")
    return blocks
