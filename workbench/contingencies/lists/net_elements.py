"""Outages by the elements of a pandapower net: ("line", 5), or as text, "line 5"."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from workbench.casefiles import Case
from workbench.casefiles.loads import load_code
from workbench.contingencies.lists.changes import Change
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import whole_number
from workbench.contingencies.lists.loads import Loads
from workbench.support.errors import CaseError

_CAN_FAIL = ("line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "gen", "sgen", "storage", "load", "dcline")
_TABLES = (*_CAN_FAIL, "bus", "shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")
_NAME = rf"(?:{'|'.join(_TABLES)}) +-?[0-9]{{1,15}}(?: +[hml]v)?"
_OUTAGE = re.compile(rf"\b{_NAME}(?: *\+ *{_NAME})*\b")


def is_table(word: Any) -> bool:
    return isinstance(word, str) and word in _TABLES


def element_name(value: Any) -> str:
    """As in a case's column `element`. Empty unless the value names one element."""
    if isinstance(value, int):  # most are, in a long list
        return ""
    if isinstance(value, tuple | list) and len(value) in (2, 3) and is_table(value[0]):
        value = " ".join(map(str, [value[0], whole_number(value[1]), *value[2:]]))
    return " ".join(value.split()) if isinstance(value, str) and re.fullmatch(_NAME, value.strip()) else ""


def element_label(outage: Any) -> str:
    """Such as "line 5+trafo 0". Empty unless the outage is given by elements alone."""
    parts = outage.split("+") if isinstance(outage, str) else outage if isinstance(outage, tuple | list) else ()
    names = list(map(element_name, parts))
    return element_name(outage) or ("+".join(names) if all(names) else "")


def outages_in(text: str) -> list[str]:
    """Those of a text such as "line 5, line 6+gen 0". None if it holds anything else."""
    return [] if _OUTAGE.sub("", text).strip(", ") else _OUTAGE.findall(text)


class NetElements:
    def __init__(self, case: Case | None) -> None:
        self._case = case

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        """By row, of the branches and of the generators."""
        tables = {name: getattr(self._case, name, {}) for name in ("branch", "gen")}
        return {name: list(map(str, table["element"])) for name, table in tables.items() if "element" in table}

    @cached_property
    def _rows(self) -> dict[str, tuple[list[int], list[int]]]:
        """A three-winding transformer also goes by its name without a winding."""
        rows: dict[str, tuple[list[int], list[int]]] = {}
        for table, names in self._names.items():
            for row, name in enumerate(names, 1):
                for key in {name, _without_winding(name)}:
                    rows.setdefault(key, ([], []))[table == "gen"].append(row)
        return rows

    @cached_property
    def _load_buses(self) -> dict[float, int]:
        assert self._case is not None
        return {load[1]: int(load[0]) for load in self._case.extensions.get("loads", ())}

    def failing(self, names: Iterable[str], place: str) -> tuple[list[int], list[int], list[Change]]:
        """The rows of branches and of generators, and the changes that take away loads."""
        branches, generators, changes = [], [], []
        loads: dict[int, list[str]] = {}
        for name in names:
            table, index, *_ = name.split()
            if not self._names:
                raise CaseError(
                    f"{place}: {name!r} is an element of a pandapower net, but the case is none. Give a row."
                )
            if table in _CAN_FAIL and name in self._rows:
                branches += self._rows[name][0]
                generators += self._rows[name][1]
            elif name == f"load {index}" and load_code(index) in self._load_buses:
                loads.setdefault(self._load_buses[load_code(index)], []).append(index)
            else:
                raise CaseError(f"{place}: {_why_not(name)}")
        for bus, indices in loads.items():
            assert self._case is not None
            changes += Loads(self._case).removal(bus, indices, place)[0]
        return branches, generators, changes

    def labelled(self, outages: Iterable[Contingency]) -> tuple[Contingency, ...]:
        """Outages of one element each, under its name if the case has one that no other bears."""
        outages = tuple(outages)
        if len(self._names) < 2:
            return outages
        names = [
            self._names["branch"][rows[0] - 1] if (rows := each.rows) else self._names["gen"][each.generators[0] - 1]
            for each in outages
        ]
        names = [
            _without_winding(name) if len(each.rows) > 1 else name for name, each in zip(names, outages, strict=True)
        ]
        uses = Counter(names)
        return tuple(
            each._replace(label=name) if uses[name] == 1 and element_name(name) else each
            for name, each in zip(names, outages, strict=True)
        )


def _without_winding(name: str) -> str:
    return " ".join(name.split()[:2])


def _why_not(name: str) -> str:
    table = name.split()[0]
    if table not in _CAN_FAIL:
        return f"the outage of {name} is not modelled. What can fail is in {', '.join(_CAN_FAIL)}."
    if table == "switch":
        return f"{name} cannot fail. Only a closed switch between two buses with a z_ohm above 0 is a branch."
    return f"the net has no {name}{' in service' if table == 'load' else ''}."
