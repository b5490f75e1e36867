"""What can be done after an outage, beyond what the generators do by their rule.

A *lever* is one kind of action at one bus, and has the number KINDS·bus + kind. A *mismatch* is power that appears at a
bus from nowhere: positive where load is shed, and negative where generation is.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.network.network import Network

NAMES = ("active_mismatch", "reactive_mismatch", "shunt")
ACTIVE, REACTIVE, SHUNT = range(len(NAMES))
KINDS = len(NAMES)


class Actions(NamedTuple):
    """In per unit, sorted by lever. That of a shunt is the susceptance that it adds to the intact grid's."""

    lever: np.ndarray = np.zeros(0, dtype=np.int64)
    amount: np.ndarray = np.zeros(0)

    @classmethod
    def of(cls, by_lever: np.ndarray) -> "Actions":
        lever = np.flatnonzero(by_lever)
        return cls(lever, by_lever[lever])

    def by_bus(self, buses: int) -> np.ndarray:
        """With a column for each kind."""
        return np.bincount(self.lever, self.amount, KINDS * buses).astype(float).reshape(-1, KINDS)

    @property
    def mismatch(self) -> np.ndarray:
        return np.abs(self.amount[self.lever % KINDS != SHUNT])


def action_table(network: Network | None = None, actions: dict[str, Actions] | None = None) -> pd.DataFrame:
    """By the label of each outage. Amounts are in MW and MVAr, a shunt's at 1 p.u."""
    listed = list((actions or {}).values())
    lever, amount = map(np.concatenate, zip(Actions(), *listed, strict=True))
    bus, kind = np.divmod(lever, KINDS)
    return pd.DataFrame(
        {
            "contingency": pd.array(
                np.repeat(list(actions or ()), [len(each.lever) for each in listed] or 0), dtype=str
            ),
            "action": pd.array(np.array(NAMES)[kind], dtype=str),
            "bus": network.bus("bus")[bus].astype(np.int64) if network else bus,
            "amount": amount * (network.case.base_mva if network else 1.0),
        }
    )


def table_actions(network: Network, table: pd.DataFrame) -> dict[str, Actions]:
    bus = pd.Index(network.bus("bus").astype(np.int64)).get_indexer(table["bus"])
    lever = KINDS * bus + pd.Index(NAMES).get_indexer(table["action"])
    amount = table["amount"].to_numpy() / network.case.base_mva
    return {str(label): Actions(lever[own], amount[own]) for label, own in table.groupby("contingency").indices.items()}
