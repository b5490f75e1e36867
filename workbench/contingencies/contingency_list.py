"""A list of contingencies, and the scenarios that it makes of a network."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.changing import Changing
from workbench.contingencies.lists import (
    Contingency,
    checked_weight,
    entries_from_rows,
    shown,
)
from workbench.contingencies.lists.changes import read_changes, spelled_changes
from workbench.contingencies.lists.net_elements import element_label
from workbench.network.dc_lines import with_tripped_ends
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.support.checks import check_count
from workbench.support.display import summary_html
from workbench.support.errors import OptionError, suggestion

SPLITS = "splits the grid"
_ROWS = re.compile(r"G?[0-9]+(\+G?[0-9]+)*")


def spelled_out(outage: Any, case: Case | None = None) -> Contingency | None:
    """What fails in an outage that is given as in a list. None for a text that spells no rows, element or change."""
    if isinstance(outage, str) and not (_ROWS.fullmatch(outage) or element_label(outage) or read_changes(outage)):
        return None
    return entries_from_rows([outage], case)[0].contingency


def outage_table(contingencies: Sequence[Contingency]) -> pd.DataFrame:
    """`outage` is the first branch row of each contingency, or −1 if it has none."""
    return pd.DataFrame(
        {
            "outage": np.array([rows[0] if rows else -1 for _, rows in contingencies], dtype=int),
            "contingency": pd.array([label for label, _ in contingencies], dtype=str),
            "branches": pd.array(["+".join(map(str, rows)) for _, rows in contingencies], dtype=str),
            "generators": pd.array(["+".join(map(str, each.generators)) for each in contingencies], dtype=str),
        }
    )


def changes_last(table: pd.DataFrame) -> pd.DataFrame:
    """That column is only there if something changes, so it must not move the others."""
    return table[sorted(table, key=lambda name: name == "changes")]


@dataclass(frozen=True)
class ContingencyList:
    """The chosen contingencies, and those left out with the reason."""

    outages: tuple[Contingency, ...] = ()
    left_out: tuple[tuple[Contingency, str], ...] = ()

    def __len__(self) -> int:
        return len(self.outages)

    def __repr__(self) -> str:
        return f"ContingencyList({len(self)} chosen, {len(self.left_out)} excluded)"

    def _repr_html_(self) -> str:
        return summary_html("Contingencies", {"chosen": len(self), "excluded": len(self.left_out)}, self.excluded)

    @property
    def coverage(self) -> str:
        """A sentence on how many outages are tested, and how many are left out and why."""
        tested = (
            f"{len(self)} outage{' was' if len(self) == 1 else 's were'} tested"
            if len(self)
            else "No outage was tested"
        )
        count = len(self.left_out)
        splitting = sum(reason == SPLITS for _, reason in self.left_out)
        why = f" ({splitting} would split the grid; see `excluded`)" if splitting else " (see `excluded`)"
        return f"{tested}, and {count} {'was' if count == 1 else 'were'} left out{why if count else ''}."

    @property
    def table(self) -> pd.DataFrame:
        table, weights = outage_table(self.outages), [contingency.weight for contingency in self.outages]
        if any(weight != 1 for weight in weights):
            table["weight"] = weights
        if any(each.changes for each in self.outages):
            table["changes"] = pd.array([spelled_changes(each.changes) for each in self.outages], dtype=str)
        return table

    @property
    def excluded(self) -> pd.DataFrame:
        reasons = pd.array([reason for _, reason in self.left_out], dtype=str)
        return outage_table([contingency for contingency, _ in self.left_out]).assign(reason=reasons)

    def spread(self, count: int) -> "ContingencyList":
        """At most `count` of the contingencies, evenly spaced through the list."""
        picks = np.linspace(0, len(self) - 1, min(check_count("count", count, 0), len(self))).round().astype(int)
        return ContingencyList(tuple(self.outages[pick] for pick in picks), self.left_out)

    @cached_property
    def _by_label(self) -> dict[str, Contingency]:
        return {each.label: each for each in self.outages}

    @cached_property
    def _by_elements(self) -> dict[tuple[tuple[Any, ...], ...], Contingency]:
        return {each.elements: each for each in self.outages}

    def find(self, outage: Any, case: Case | None = None) -> Contingency | None:
        """The one that a user means. A text is a label, or failing that spells rows. Anything else is rows.

        Without the `case`, the elements of a pandapower net are found only by their label.
        """
        if isinstance(outage, str) and outage in self._by_label:
            return self._by_label[outage]
        if case is None and (label := element_label(outage)):
            return self._by_label.get(label)
        spelled = spelled_out(outage, case)
        return self._by_elements.get(spelled.elements) if spelled else None

    def hint(self, outage: Any) -> str:
        """For an outage that is not found: a sentence with a leading space, or nothing."""
        if isinstance(outage, str):
            return suggestion(outage, self._by_label)
        if str(outage) in self._by_label:
            return f" A number is a branch row. For the label, give the text {str(outage)!r}."
        return ""

    def weighted(self, weights: Mapping[Any, float]) -> "ContingencyList":
        """The list with these weights, by label or by rows. The other contingencies keep theirs."""
        if not isinstance(weights, Mapping | pd.Series):
            raise OptionError(f"weighted takes a dict of weights by label, not {shown(weights)}.")
        excluded = tuple(each for each, _ in self.left_out)
        every = ContingencyList(excluded + self.outages)  # among equals, the last is found
        given = {}
        for key, weight in weights.items():
            if (found := every.find(key)) is None:
                kind = "label" if isinstance(key, str) else "rows"
                raise OptionError(f"weighted: no contingency has the {kind} {shown(key)}.{every.hint(key)}")
            given[found.label] = checked_weight(weight, f"contingency {shown(found.label)}")
        outages = tuple(each._replace(weight=given.get(each.label, each.weight)) for each in self.outages)
        return ContingencyList(outages, self.left_out)

    def without(self, reasons: Sequence[str]) -> "ContingencyList":
        """Leave out each contingency whose reason is not empty."""
        judged = list(zip(self.outages, reasons, strict=True))
        kept = tuple(contingency for contingency, reason in judged if not reason)
        return ContingencyList(kept, self.left_out + tuple(pair for pair in judged if pair[1]))

    def scenarios(self, network: Network) -> list[Scenario]:
        branch = {row + 1: index for index, row in enumerate(network.branch_rows.tolist())}
        generator = {row + 1: index for index, row in enumerate(network.gen_rows.tolist())}
        changing = Changing(network)

        def scenario(outage: Contingency) -> Scenario:
            branches = tuple(branch[row] for row in outage.rows)
            generators = tuple(generator[row] for row in outage.generators)
            cut_off = network.cut_off_by(branches)
            lost = with_tripped_ends(network, branches, generators, cut_off, changing.buses(outage.changes))
            splits = network.is_split(branches, cut_off)
            failing = Scenario(outage.label, branches, lost, cut_off, weight=outage.weight, splits=splits)
            if not outage.changes:
                return failing
            return failing._replace(
                loads=changing.loads(outage.changes), outputs=changing.outputs(outage.changes, lost)
            )

        return [scenario(outage) for outage in self.outages]

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "ContingencyList":
        """The contingencies in a result's `outages`. Those of release 0.1 have no generators."""

        def rows(column: str) -> list[tuple[int, ...]]:
            return [tuple(map(int, re.findall("[0-9]+", cell))) for cell in table.get(column, [""] * len(table))]

        weights, changes = map(float, table.get("weight", np.ones(len(table)))), table.get("changes", [""] * len(table))
        return cls(
            tuple(map(Contingency, table["contingency"], rows("branches"), rows("generators"), weights, changes))
        )
