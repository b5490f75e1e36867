"""Scenarios as the flat arrays that kernels take."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, chain

import numpy as np

from workbench.network.actions import Actions
from workbench.network.grid import Outages
from workbench.network.scenario import LoadChanges, OutputChanges, Scenario, Stage


def packed(scenarios: Sequence[Scenario]) -> Outages:
    return Outages(
        *_ragged([scenario.branches for scenario in scenarios]),
        *_ragged([scenario.generators for scenario in scenarios]),
        *_ragged([scenario.cut_off for scenario in scenarios]),
        np.array([scenario.held for scenario in scenarios], dtype=np.int64),
        np.array([scenario.stage is Stage.CORRECTED for scenario in scenarios], dtype=bool),
        *_ragged([scenario.holding for scenario in scenarios]),
        *_joined([scenario.actions for scenario in scenarios], Actions()),
        *_joined([scenario.loads[:2] for scenario in scenarios], LoadChanges()[:2]),
        *_joined([scenario.outputs for scenario in scenarios], OutputChanges()),
    )


def _joined(tables: Sequence[tuple[np.ndarray, ...]], empty: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    """The start of each table, and then each of their columns end to end."""
    filled = [table for table in tables if len(table[0])]
    columns = map(np.concatenate, zip(empty, *filled, strict=True)) if filled else empty
    return _starts(len(table[0]) for table in tables), *columns


def _starts(lengths: Iterable[int]) -> np.ndarray:
    return np.fromiter(accumulate(lengths, initial=0), np.int64)


def _ragged(lists: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    return _starts(map(len, lists)), np.fromiter(chain.from_iterable(lists), np.int64)
