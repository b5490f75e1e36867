"""What the subproblem of an outage is asked for, and what it returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.model.actions import table_actions
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.actions import Actions
from workbench.network.network import Network


class Accuracy(NamedTuple):
    relative: float  # of a penalty
    absolute: float  # $/h
    feasibility: float  # p.u. by which a hard limit may stay violated; its multiplier then prices the rest
    is_final: bool = False  # then that much costs nothing, and no more MW move than must

    @classmethod
    def final(cls, prices: PenaltyPrices, feasibility: float) -> "Accuracy":
        """Newton's steps of a redispatch get each further digit cheaply, while their curvature covers the grid."""
        of_newton = min(1e-6 * max(len(prices.model.ramps) / 50, 1.0) ** 4, 1e-3)
        relative, absolute = (of_newton, of_newton) if len(prices.model.ramps) else (5e-4, 5e-5)
        return cls(relative, absolute * prices.of_power, feasibility, True)

    @classmethod
    def rough(cls, prices: PenaltyPrices) -> "Accuracy":
        """Enough to tell which outages matter."""
        return cls(0.05, 1e-2 * prices.of_power, 1e-3)

    def allowance(self, penalty: float) -> float:
        return max(self.relative * penalty, self.absolute)


class Tangent(NamedTuple):
    """A subproblem's least value, with its slopes by the dispatch and by each bus's load (P, Q), flattened."""

    value: float
    by_inputs: np.ndarray
    by_load: np.ndarray
    doubt: float = 0.0  # what further passes might still take off the value


class Correction(NamedTuple):
    """`penalty` is in $/h before the outage's weight. `of_redispatch` is the part of it that is no violation."""

    actions: Actions = Actions()
    penalty: float = 0.0
    of_redispatch: float = 0.0
    limit: np.ndarray = np.zeros(0, dtype=int)  # those that bear on it, and their multipliers
    multiplier: np.ndarray = np.zeros(0)
    control: np.ndarray = np.zeros(0, dtype=int)  # those whose trust radius has shrunk, and to what
    radius: np.ndarray = np.zeros(0)
    origin: np.ndarray | None = None  # that of the controls for which it was found
    tangent: Tangent | None = None  # if it has a penalty


def reported_corrections(network: Network, table: pd.DataFrame) -> dict[str, Correction]:
    """By label, from a result's table of actions."""
    return {label: Correction(actions) for label, actions in table_actions(network, table).items()}
