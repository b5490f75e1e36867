"""Corrective actions: what is done after an outage, beyond what the generators do by their rule.

An action is an amount of one kind at one element. A *mismatch* is power that appears at a bus from nowhere: positive
where load is shed, and negative where generation is.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Action(IntEnum):
    """The element of a redispatch is a unit, that of a tap or a shift a branch, and that of any other a bus."""

    ACTIVE_MISMATCH = 0
    REACTIVE_MISMATCH = 1
    SHUNT = 2  # the susceptance that it adds to the intact grid's
    HELD_VOLTAGE = 3  # how far the entry of the state that a restoration holds is from its intact value
    REDISPATCH = 4  # the change of a unit's active power
    VOLTAGE = 5  # and of a plant's voltage set-point
    TAP = 6  # of a free tap
    SHIFT = 7  # and of a free phase shift, in radians


class Actions(NamedTuple):
    """In per unit."""

    kind: np.ndarray = np.zeros(0, dtype=np.int64)
    element: np.ndarray = np.zeros(0, dtype=np.int64)
    amount: np.ndarray = np.zeros(0)

    def by_element(self, kind: Action, elements: int) -> np.ndarray:
        own = self.kind == kind
        return np.bincount(self.element[own], self.amount[own], elements).astype(float)

    @property
    def mismatch(self) -> np.ndarray:
        return np.abs(self.amount[self.kind <= Action.REACTIVE_MISMATCH])
