"""Corrective actions as the table of a result, in the file's numbers and units, and back."""

import numpy as np
import pandas as pd

from workbench.network.actions import Action, Actions
from workbench.network.network import Network

_NAMES = pd.Index([kind.name.lower() for kind in Action])


def action_table(network: Network | None = None, actions: dict[str, Actions] | None = None) -> pd.DataFrame:
    """By the label of each outage. Amounts are in MW and MVAr, a shunt's at 1 p.u."""
    listed = actions or {}
    kind, element, amount = map(np.concatenate, zip(Actions(), *listed.values(), strict=True))
    labels = np.repeat(list(listed), [len(each.kind) for each in listed.values()] or 0)
    return pd.DataFrame(
        {
            "contingency": pd.array(labels, dtype=str),
            "action": pd.array(_NAMES[kind], dtype=str),
            "bus": network.bus("bus")[element].astype(np.int64) if network else element,
            "amount": amount * (network.case.base_mva if network else 1.0),
        }
    )


def table_actions(network: Network, table: pd.DataFrame) -> dict[str, Actions]:
    kind = _NAMES.get_indexer(table["action"])
    element = pd.Index(network.bus("bus").astype(np.int64)).get_indexer(table["bus"])
    amount = table["amount"].to_numpy() / network.case.base_mva
    groups = table.groupby("contingency").indices
    return {str(label): Actions(kind[own], element[own], amount[own]) for label, own in groups.items()}
