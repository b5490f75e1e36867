"""A list of contingencies, and the scenarios that it makes of a network."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.model.scenario import Scenario
from workbench.network.dc_lines import with_tripped_ends
from workbench.network.network import Network
from workbench.security.lists import (
    Contingency,
    checked_weight,
    shown,
)
from workbench.support.checks import check_count
from workbench.support.display import summary_html
from workbench.support.errors import OptionError, suggestion

SPLITS = "splits the grid"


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
        return table.assign(weight=weights) if any(weight != 1 for weight in weights) else table

    @property
    def excluded(self) -> pd.DataFrame:
        reasons = pd.array([reason for _, reason in self.left_out], dtype=str)
        return outage_table([contingency for contingency, _ in self.left_out]).assign(reason=reasons)

    def spread(self, count: int) -> "ContingencyList":
        """At most `count` of the contingencies, evenly spaced through the list."""
        picks = np.linspace(0, len(self) - 1, min(check_count("count", count, 0), len(self))).round().astype(int)
        return ContingencyList(tuple(self.outages[pick] for pick in picks), self.left_out)

    def weighted(self, weights: Mapping[Any, float]) -> "ContingencyList":
        """The list with these weights, by label. The other contingencies keep theirs."""
        if not isinstance(weights, Mapping | pd.Series):
            raise OptionError(f"weighted takes a dict of weights by label, not {shown(weights)}.")
        labels = {each.label for each in self.outages} | {each.label for each, _ in self.left_out}
        given = {}
        for key, weight in weights.items():
            label = str(key)
            if label not in labels:
                hint = suggestion(label, sorted(labels))
                raise OptionError(f"weighted: no contingency has the label {shown(label)}.{hint}")
            given[label] = checked_weight(weight, f"contingency {shown(label)}")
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

        def scenario(outage: Contingency) -> Scenario:
            branches = tuple(branch[row] for row in outage.rows)
            generators = tuple(generator[row] for row in outage.generators)
            cut_off = network.cut_off_by(branches)
            lost = with_tripped_ends(network, branches, generators, cut_off)
            return Scenario(outage.label, branches, lost, cut_off, weight=outage.weight)

        return [scenario(outage) for outage in self.outages]

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "ContingencyList":
        """The contingencies in a result's `outages`. Those of release 0.1 have no generators."""

        def rows(column: str) -> list[tuple[int, ...]]:
            return [tuple(map(int, re.findall("[0-9]+", cell))) for cell in table.get(column, [""] * len(table))]

        entries = zip(table["contingency"], rows("branches"), rows("generators"), strict=True)
        weights = table.get("weight", np.ones(len(table)))
        return cls(
            tuple(
                Contingency(label, branches)._replace(generators=generators, weight=float(weight))
                for (label, branches, generators), weight in zip(entries, weights, strict=True)
            )
        )
