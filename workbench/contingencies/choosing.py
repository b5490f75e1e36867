"""Choosing the contingencies of a case, from a keyword, a file or a list."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from workbench.casefiles import Case, search_folders
from workbench.casefiles.extras import element_in_brackets
from workbench.casefiles.validation import Topology
from workbench.contingencies.contingency_list import SPLITS, ContingencyList, spelled_out
from workbench.contingencies.lists import (
    INTACT,
    Contingency,
    Entry,
    entries_from_file,
    entries_from_rows,
    shown,
)
from workbench.contingencies.lists.changes import GENERATION
from workbench.contingencies.lists.net_elements import NetElements, outages_in
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.support.errors import CaseError, CaseWarning, suggestion
from workbench.support.files import user_path

KEYWORDS = ("n-1", "credible", "generators", "all")
_NAMED_IN_WARNING = 5


ContingencySource = ContingencyList | str | PathLike[str] | Iterable[Any] | None


def is_keyword(contingencies: ContingencySource) -> bool:
    return isinstance(contingencies, str) and contingencies.lower() in KEYWORDS


def candidates(network: Network, contingencies: ContingencySource, splits_allowed: bool = False) -> ContingencyList:
    """All that can be chosen without a power flow. For "credible" those are the outages that a screen has to judge."""
    case = network.case
    if contingencies is None:
        return ContingencyList()
    if isinstance(contingencies, ContingencyList):
        checked = _checked(case, entries_from_rows(contingencies.outages), strict=True)
        return ContingencyList(checked.outages, contingencies.left_out + checked.left_out)
    if is_keyword(contingencies):
        return _by_keyword(network, str(contingencies), splits_allowed)
    if isinstance(contingencies, str) and (named := outages_in(contingencies)):
        contingencies = named
    if isinstance(contingencies, str | PathLike):
        return _checked(case, entries_from_file(find_list(contingencies), case), strict=False)
    return _checked(case, entries_from_rows(contingencies, case), strict=True)


def named_scenario(network: Network, listed: ContingencyList, outage: Any) -> Scenario:
    """The `listed` one that `outage` means, or else the one that it describes, as an entry of a list would."""
    if found := listed.find(outage, network.case):
        return ContingencyList((found,)).scenarios(network)[0]
    if (spelled := spelled_out(outage, network.case)) is None:
        raise CaseError(f"There is no outage {shown(outage)}.{listed.hint(outage)}")
    labels = {each.label for each in listed.outages}
    while spelled.label in labels:  # actions go by label, and it must not get those of another outage
        spelled = spelled._replace(label=f"{spelled.label} (not listed)")
    return candidates(network, [spelled]).scenarios(network)[0]


def _branches(network: Network, splits_allowed: bool) -> ContingencyList:
    """Each branch, and then each three-winding transformer as a whole."""
    rows = (network.branch_rows + 1).tolist()
    transformers = [windings for windings in network.windings.values() if len(windings) > 1]
    singles = (Contingency(str(row), (row,)) for row in rows)
    wholes = (Contingency.of(rows[branch] for branch in windings) for windings in transformers)
    every = ContingencyList(NetElements(network.case).labelled((*singles, *wholes)))
    if not splits_allowed:
        splits = [*network.bridges, *(True for _ in transformers)]
        open_ended = [windings for windings in network.windings.values() if len(windings) == 1]
        for k, windings in (*enumerate(transformers, len(rows)), *((each[0], each) for each in open_ended)):
            splits[k] = network.is_split(windings, network.cut_off_by(windings))
        every = every.without([SPLITS if split else "" for split in splits])
    return ContingencyList(
        tuple(filter(_can_fail, every.outages)), tuple(each for each in every.left_out if _can_fail(each[0]))
    )


def _can_fail(outage: Contingency) -> bool:
    """The source and the impedance within pandapower's xward are an equivalent, and no equipment."""
    return not outage.label.startswith("xward")


def _by_keyword(network: Network, word: str, splits_allowed: bool) -> ContingencyList:
    keyword = word.lower()
    if keyword in ("n-1", "credible"):
        return _branches(network, splits_allowed=False)
    with suppress(CaseError):  # these two words are likely names for a user's own list
        hidden = find_list(word).resolve()
        warnings.warn(f"{word!r} is read as a keyword. For the list {hidden}, give that path.", CaseWarning, 5)
    rows = network.gen_rows + 1
    units = (Contingency.of([], generators=[row]) for row in rows[rows <= network.case.n_generators].tolist())
    generators = tuple(filter(_can_fail, NetElements(network.case).labelled(units)))
    if keyword == "generators":
        return ContingencyList(generators)
    branches = _branches(network, splits_allowed)
    return ContingencyList(branches.outages + generators, branches.left_out)


def find_list(name: str | PathLike[str]) -> Path:
    """The file with this path, or else the list with this name."""
    if os.path.isfile(user_path(name)):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return user_path(name)
    known = {
        path.stem: path
        for folder in reversed(search_folders())
        for pattern in ("*.csv", "*.con", "contab_*.m")
        for path in folder.glob(pattern)
    }
    if name in known:
        return known[str(name)]
    given = f"{name!s:.300}"
    hint = suggestion(given, [*KEYWORDS, *known])
    keywords = ", ".join(map(repr, KEYWORDS))
    raise CaseError(f"contingencies: {given!r} is none of {keywords}, and there is no such file.{hint}")


def _online(
    case: Case, table: str, rows: tuple[int, ...], live: list[bool], place: str, strict: bool
) -> tuple[int, ...]:
    for row in rows:
        if not 1 <= row <= len(live):
            raise CaseError(f"{place}: {case.name} has no {table} row {row}; its rows are 1 to {len(live)}.")
        if strict and not live[row - 1]:
            name = element_in_brackets(case.branch if table == "branch" else case.gen, row - 1)
            raise CaseError(f"{place}: {table} row {row}{name} of {case.name} is offline, so it cannot fail.")
    return tuple(row for row in rows if live[row - 1])


def _offline_reason(offline: Contingency) -> str:
    tables = {"branch": offline.rows, "generator": offline.generators}
    named = [f"{table} row {', '.join(map(str, rows))}" for table, rows in tables.items() if rows]
    return f"{' and '.join(named)} {'is' if len(named) == 1 else 'are'} offline already"


class _Changeable:
    """The buses whose load or generation can change."""

    def __init__(self, case: Case, topology: Topology) -> None:
        self._case, self._topology = case, topology

    @cached_property
    def _is_live(self) -> dict[int, bool]:
        return dict(zip(self._case.bus["bus"].tolist(), (self._topology.island >= 0).tolist(), strict=True))

    @cached_property
    def _plants(self) -> set[int]:
        units = slice(self._case.n_generators)
        return set(self._case.gen["bus"].to_numpy()[units][self._topology.gen_live[units]].tolist())

    def obstacle(self, contingency: Contingency, place: str, strict: bool) -> str:
        """Why its changes cannot be made; empty if they can."""
        reason = ""
        for change in contingency.changes:
            for bus in change.buses:
                if bus not in self._is_live:
                    raise CaseError(f"{place}: {self._case.name} has no bus {bus}.")
                if not self._is_live[bus]:
                    reason = f"bus {bus} is offline"
                elif change.quantity == GENERATION and bus not in self._plants:
                    reason = f"bus {bus} has no generator in service"
        if reason and strict:
            raise CaseError(f"{place}: {reason}, so it cannot change.")
        return reason


def _checked(case: Case, entries: list[Entry], strict: bool) -> ContingencyList:
    """An unknown row is an error. So is an offline one if `strict`; in a file it is left out with a warning."""
    topology = case.topology()
    branch_live, gen_live = topology.branch_live.tolist(), topology.gen_live.tolist()
    changeable = _Changeable(case, topology)
    chosen: dict[tuple[tuple[Any, ...], ...], Contingency] = {}
    label_places = {INTACT.label: "the intact grid"}
    left_out = []
    for contingency, place, reason, _ in entries:
        rows = _online(case, "branch", contingency.rows, branch_live, place, strict)
        generators = _online(case, "generator", contingency.generators, gen_live, place, strict)
        if contingency.changes:
            reason = reason or changeable.obstacle(contingency, place, strict)
        if not reason and (rows, generators) != (contingency.rows, contingency.generators):
            offline = contingency._replace(
                rows=tuple(row for row in contingency.rows if not branch_live[row - 1]),
                generators=tuple(row for row in contingency.generators if not gen_live[row - 1]),
            )
            reason = _offline_reason(offline)
            if rows or generators or contingency.changes:
                others = "others" if contingency.generators or contingency.changes else "other branches"
                left_out.append((offline, f"{reason}; the {others} are kept"))
                contingency, reason = contingency._replace(rows=rows, generators=generators), ""
        elements = contingency.elements
        if not reason and elements in chosen:
            first = chosen[elements]
            reason = f"repeats contingency {first.label}"
            if first.weight != contingency.weight:
                reason += f", whose weight of {first.weight:g} holds"
        if reason:
            left_out.append((contingency, reason))
            continue
        if contingency.label in label_places:  # results tell their scenarios apart by label
            owner = label_places[contingency.label]
            raise CaseError(
                f"{place}: the label {shown(contingency.label)} is already that of {owner}. Choose another."
            )
        label_places[contingency.label] = place
        chosen[elements] = contingency
    if left_out:
        named = "; ".join(f"{label:.60} ({reason:.200})" for (label, _), reason in left_out[:_NAMED_IN_WARNING])
        more = "; …" if len(left_out) > _NAMED_IN_WARNING else ""
        warnings.warn(
            f"Left out of the contingency list: {named}{more}. `excluded` has all {len(left_out)}.", CaseWarning, 5
        )
    return ContingencyList(tuple(chosen.values()), tuple(left_out))
