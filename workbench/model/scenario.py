"""A scenario: one condition of the grid in which the controls must keep every limit."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from workbench.model.actions import Actions
from workbench.model.model import Model
from workbench.network.grid import Outages


class Scenario(NamedTuple):
    """The default is the intact grid.

    The network's `branches` and `generators` fail, and with them the buses that are `cut_off`. The branches lose the
    share `severity` of their admittance. `weight` multiplies the price of the scenario's violations. An imaginary
    condenser holds `prop_bus`, unless that is −1, at `prop_voltage`. The `actions` are taken after it. `splits` is
    false if no more is cut off than goes with a three-winding transformer.
    """

    label: str = "intact"
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    cut_off: tuple[int, ...] = ()
    severity: float = 1.0
    weight: float = 1.0
    prop_bus: int = -1
    prop_voltage: float = 0.0
    actions: Actions = Actions()
    splits: bool = False

    def weakened(self, severity: float) -> "Scenario":
        """The same outage, only partly applied."""
        return self._replace(severity=severity)

    def limited_rows(self, model: Model) -> np.ndarray:
        """The rows that this outage could violate. What has failed has no limits."""
        failed = model.rows.on_branch & np.isin(model.rows.element, self.branches)
        return np.flatnonzero(model.limited_after_outage & ~failed)


def packed(scenarios: Sequence[Scenario]) -> Outages:
    return Outages(
        *_ragged([scenario.branches for scenario in scenarios]),
        *_ragged([scenario.generators for scenario in scenarios]),
        *_ragged([scenario.cut_off for scenario in scenarios]),
        np.array([scenario.severity for scenario in scenarios], dtype=float),
        np.array([scenario.prop_bus for scenario in scenarios], dtype=np.int64),
        np.array([scenario.prop_voltage for scenario in scenarios], dtype=float),
        np.cumsum([0, *(len(scenario.actions.lever) for scenario in scenarios)]),
        *map(
            np.concatenate,
            zip(Actions(), *(each.actions for each in scenarios if len(each.actions.lever)), strict=True),
        ),
    )


def _ragged(lists: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    return np.cumsum([0, *map(len, lists)]), np.fromiter(chain.from_iterable(lists), np.int64)
