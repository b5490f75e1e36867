"""A scenario: one condition of the grid in which the controls must keep every limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.model.model import Model
from workbench.network.grid import Outages


@dataclass(frozen=True)
class Scenario:
    """The network's `branches` lose the share `severity` of their admittance. The default is the intact grid."""

    label: str = "intact"
    branches: tuple[int, ...] = ()
    severity: float = 1.0

    def weakened(self, severity: float) -> "Scenario":
        """The same outage, only partly applied."""
        return replace(self, severity=severity)

    def limited_rows(self, model: Model) -> np.ndarray:
        """The rows that this outage could violate. What has failed has no limits."""
        failed = model.rows.on_branch & np.isin(model.rows.element, self.branches)
        return np.flatnonzero(model.limited_after_outage & ~failed)


def packed(scenarios: Sequence[Scenario]) -> Outages:
    return Outages(
        start=np.cumsum([0, *(len(scenario.branches) for scenario in scenarios)]),
        branch=np.array([branch for scenario in scenarios for branch in scenario.branches], dtype=np.int64),
        severity=np.array([scenario.severity for scenario in scenarios], dtype=float),
    )
