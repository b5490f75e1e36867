"""Events that change a bus's load or generation, in the words of a .con file."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from workbench.support.errors import CaseError

GENERATION = "GENERATION"
_LARGEST = 1e9  # MW or percent; far beyond any grid, and far from an overflow
_BUS = r"(?:BUS )?(?P<{}>[0-9]{{1,15}})"
_QUANTITY = r"(?P<quantity>(?:ACTIVE |REACTIVE )?LOAD|GEN(?:ERATION)?)"
_AMOUNT = r"(?P<amount>[-+]?(?:[0-9]{1,20}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:E[-+]?[0-9]{1,3})?) ?"
_UNIT = r"(?P<unit>MW|MVAR|PERCENT|%)"
_FALLING = ("DECREASE", "REDUCE")
_AT, _TO = _BUS.format("bus"), _BUS.format("to_bus")
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<verb>SET) {_AT} {_QUANTITY} TO {_AMOUNT}{_UNIT}",
        rf"(?P<verb>CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE) {_AT} {_QUANTITY} BY {_AMOUNT}{_UNIT}",
        rf"(?P<verb>MOVE) {_AMOUNT}{_UNIT} {_QUANTITY} FROM {_AT} TO {_TO}",
    )
]


class Change(NamedTuple):
    """A percentage is of what the bus has after the earlier changes. Only load moves `to_bus`."""

    verb: str  # SET, CHANGE or MOVE
    bus: int
    quantity: str  # LOAD, which keeps its power factor, ACTIVE LOAD, REACTIVE LOAD or GENERATION
    amount: float
    unit: str  # MW, MVAR or PERCENT
    to_bus: int | None = None

    @property
    def buses(self) -> tuple[int, ...]:
        return (self.bus,) if self.to_bus is None else (self.bus, self.to_bus)

    def __str__(self) -> str:
        amount = f"{repr(self.amount).upper().removesuffix('.0')} {self.unit}"
        if self.verb == "MOVE":
            return f"MOVE {amount} {self.quantity} FROM BUS {self.bus} TO BUS {self.to_bus}"
        return f"{self.verb} BUS {self.bus} {self.quantity} {'TO' if self.verb == 'SET' else 'BY'} {amount}"


def _of_event(text: str) -> list[Change]:
    words = " ".join(text.upper().split())
    if not (found := next(filter(None, (pattern.fullmatch(words) for pattern in _PATTERNS)), None)):
        return []
    verb, bus, amount = found["verb"], int(found["bus"]), float(found["amount"])
    quantity, unit = GENERATION if found["quantity"] == "GEN" else found["quantity"], found["unit"]
    unit = "PERCENT" if unit == "%" else unit
    quantity = "REACTIVE LOAD" if (quantity, unit) == ("LOAD", "MVAR") else quantity
    if abs(amount) > _LARGEST or unit not in ("PERCENT", "MVAR" if quantity == "REACTIVE LOAD" else "MW"):
        return []
    if verb == "SET":
        return [Change(verb, bus, quantity, amount, unit)]
    if verb != "MOVE":
        return [Change("CHANGE", bus, quantity, -amount if verb in _FALLING else amount, unit)]
    to_bus = int(found["to_bus"])
    if quantity != GENERATION:
        return [Change(verb, bus, quantity, amount, unit, to_bus)]
    if unit == "PERCENT":  # one plant's output would depend on another's
        return []
    return [Change("CHANGE", bus, quantity, -amount, unit), Change("CHANGE", to_bus, quantity, amount, unit)]


def read_changes(text: str) -> tuple[Change, ...]:
    """Those of one event, or of several that are parted by semicolons. None unless all are understood."""
    events = [_of_event(event) for event in text.split(";")]
    return tuple(change for event in events for change in event) if all(events) else ()


def checked_changes(given: Iterable[Change | str] | str) -> tuple[Change, ...]:
    changes: list[Change] = []
    for each in filter(None, [given] if isinstance(given, str) else given):
        if not (read := (each,) if isinstance(each, Change) else read_changes(str(each))):
            raise CaseError(f"{each!r:.80} is no change of load or generation, such as 'SET BUS 5 LOAD TO 20 MW'.")
        changes += read
    return tuple(changes)


def spelled_changes(changes: tuple[Change, ...]) -> str:
    return "; ".join(map(str, changes))
