"""Corrective actions as the table of a result, in the file's numbers and units, and back."""

import numpy as np
import pandas as pd

from workbench.network.actions import Action, Actions
from workbench.network.network import Network

_NAMES = pd.Index([kind.name.lower() for kind in Action])


def _sizes(network: Network, kind: np.ndarray) -> np.ndarray:
    """How many of the table's units make one per unit."""
    return np.select(
        [np.isin(kind, (Action.VOLTAGE, Action.TAP)), kind == Action.SHIFT],
        [1.0, np.degrees(1.0)],
        network.case.base_mva,
    )


def action_table(network: Network | None = None, actions: dict[str, Actions] | None = None) -> pd.DataFrame:
    """By the label of each outage. Amounts are changes in MW, MVAr, p.u. or degrees, a shunt's at 1 p.u.

    `generator` is the row of a unit that is redispatched, and `branch` that of a transformer that is set anew, whose
    `bus` is its from bus. Both are otherwise 0.
    """
    listed = actions or {}
    kind, element, amount = map(np.concatenate, zip(Actions(), *listed.values(), strict=True))
    labels = np.repeat(list(listed), [len(each.kind) for each in listed.values()] or 0)
    bus, generator, branch = element.copy(), 0 * element, 0 * element
    if network:
        of_units = kind == Action.REDISPATCH
        bus[of_units], generator[of_units] = network.gen_bus[element[of_units]], network.gen_rows[element[of_units]] + 1
        own = kind >= Action.TAP
        bus[own], branch[own] = network.ends[element[own], 0], network.branch_rows[element[own]] + 1
        bus, amount = network.bus("bus")[bus].astype(np.int64), amount * _sizes(network, kind)
    return pd.DataFrame(
        {
            "contingency": pd.array(labels, dtype=str),
            "action": pd.array(_NAMES[kind], dtype=str),
            "bus": bus,
            "amount": amount,
            "generator": generator,
            "branch": branch,
        }
    )


def table_actions(network: Network, table: pd.DataFrame) -> dict[str, Actions]:
    """Without those at an element that the network lacks, or on a setting that is not free in it."""
    kind = _NAMES.get_indexer(table["action"])
    element = pd.Index(network.bus("bus").astype(np.int64)).get_indexer(table["bus"])
    if (of_units := kind == Action.REDISPATCH).any():
        element[of_units] = pd.Index(network.gen_rows + 1).get_indexer(table["generator"][of_units])
    for action in (Action.TAP, Action.SHIFT):
        if (own := kind == action).any():
            free = network.grid.settings.branch[network.grid.settings.is_shift == (action == Action.SHIFT)]
            element[own] = np.append(free, -1)[
                pd.Index(network.branch_rows[free] + 1).get_indexer(table["branch"][own])
            ]
    amount = table["amount"].to_numpy() / _sizes(network, kind)
    groups = {label: own[element[own] >= 0] for label, own in table.groupby("contingency").indices.items()}
    return {str(label): Actions(kind[own], element[own], amount[own]) for label, own in groups.items()}
