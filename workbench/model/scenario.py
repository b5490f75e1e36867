"""Scenarios as the flat arrays that kernels take."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, chain

import numpy as np

from workbench.network.actions import Actions
from workbench.network.grid import Outages
from workbench.network.scenario import Scenario


def packed(scenarios: Sequence[Scenario]) -> Outages:
    actions = [scenario.actions for scenario in scenarios if len(scenario.actions.kind)]
    return Outages(
        *_ragged([scenario.branches for scenario in scenarios]),
        *_ragged([scenario.generators for scenario in scenarios]),
        *_ragged([scenario.cut_off for scenario in scenarios]),
        np.array([scenario.held for scenario in scenarios], dtype=np.int64),
        _starts(len(scenario.actions.kind) for scenario in scenarios),
        *map(np.concatenate, zip(Actions(), *actions, strict=True)),
    )


def _starts(lengths: Iterable[int]) -> np.ndarray:
    return np.fromiter(accumulate(lengths, initial=0), np.int64)


def _ragged(lists: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    return _starts(map(len, lists)), np.fromiter(chain.from_iterable(lists), np.int64)
