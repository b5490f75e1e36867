"""What the names of a CSV list's columns mean."""

import re
from collections.abc import Iterable
from enum import StrEnum

GENERATOR_KINDS = ("gen", "generator", "unit", "machine")
NOTHING = ("", "0", "0.0", "-", "no", "n", "false", "off", "none")

_NUMBER = "(number|num|nr|no|id)"


def _end(word: str, letters: str, digit: int) -> str:
    marked = f"({word}|[{letters}])(bus|node){_NUMBER}?|(bus|node){_NUMBER}?({word}|[{letters}{digit}]){_NUMBER}?"
    return f"{marked}|({word}){_NUMBER}"


class Role(StrEnum):
    """Each value matches a name in lower case without spaces or punctuation. The first match counts."""

    INDEX = r"(unnamed\d+)?"
    NUMBERING = "#|n|no|nr|num|number"
    ROW = "branch(es|rows?)?|rows?"
    ROW_NUMBER = f"branch{_NUMBER}|row(number|num|nr|no)"
    OUTAGE = "outages?"
    FROM_BUS = _end("from|fr", "fia", 1)
    TO_BUS = _end("to", "tjb", 2)
    FROM = "from|f|i"
    TO = "to|t|j"
    CIRCUIT = f"(line|branch)?(circuit|ckt|cct|circ){_NUMBER}?|cid"
    LABEL = "label"
    CONTINGENCY = "contingency"
    NAME = "name"
    ID = "id"
    OTHER_LABEL = f"(contingency|ctg|cont|outage)({_NUMBER}|name|label)|ctg"
    KIND = "kind"
    TYPE = "type"
    GENERATOR_ID = "(gen|generator)id"
    GENERATOR = f"(gen|generator)(s|rows?|{_NUMBER})?"
    GENERATOR_BUS = f"(gen|generator|unit|machine)bus{_NUMBER}?"
    BUS = f"bus{_NUMBER}?"
    UNIT = f"(unit|machine){_NUMBER}?"
    WEIGHT = "weights?"
    CHANGES = "changes"
    # The rest are not read, but some of their values would change what a line means.
    ELEMENT = "(element|device|equipment|object|component|outage|contingency)(type|kind)?|category|class"
    FURTHER = r"(branch|row|outage|(from|to)(bus)?)\d+|(second|third|other)(branch|row|line)|k|bus3"
    FURTHER_GENERATOR = r"(gen|generator)\d+|(second|third|other)(gen|generator)"
    ON_SWITCH = "enabled?|active|included?|use|selected"
    OFF_SWITCH = "disabled?|inactive|excluded?|skip|ignored?"
    ACTION = "action"
    GROUP = f"(group|event|scenario)({_NUMBER}|name)?"
    QUANTITY = "prob(ability)?|priority|rank|rating|violations|maxviolation"
    UNKNOWN = ".*"


_PATTERNS = {role: re.compile(role.value) for role in Role}

Columns = dict[Role, list[int]]


def plain_name(name: str) -> str:
    return "#" if name == "#" else re.sub(r"[\W_]", "", name.lower())


def find_columns(names: Iterable[str]) -> Columns:
    columns: Columns = {role: [] for role in Role}
    for column, name in enumerate(map(plain_name, names)):
        columns[next(role for role, pattern in _PATTERNS.items() if pattern.fullmatch(name))].append(column)
    return columns


def bus_columns(columns: Columns) -> list[list[int]]:
    """The columns of each end, or nothing unless both are there. Beside `from_bus`, a bare `from` may hold names."""
    ends = [columns[Role.FROM_BUS] or columns[Role.FROM], columns[Role.TO_BUS] or columns[Role.TO]]
    return ends if all(ends) else []


def names_generators(columns: Columns) -> bool:
    """A bus alone does not: it may as well be a load's, or fail itself."""
    by_bus = columns[Role.BUS] and (columns[Role.UNIT] or columns[Role.KIND] or columns[Role.TYPE])
    return any([by_bus, columns[Role.GENERATOR], columns[Role.GENERATOR_ID], columns[Role.GENERATOR_BUS]])


def names_buses(names: Iterable[str]) -> bool:
    """Whether these names plainly include those of a branch's two ends. Single letters could be anything."""
    return bool(bus_columns(find_columns(name for name in names if len(name) > 1)))
