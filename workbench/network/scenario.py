"""A scenario: one condition of the grid in which the controls must keep every limit."""

from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.network.actions import Actions


class Stage(Enum):
    """Which state after an outage is meant."""

    RESPONSE = "response"  # the generators follow their rule
    INTERIM = "interim"  # likewise, before a redispatch; only the interim ratings hold
    CORRECTED = "corrected"  # they keep their set-points, and what those leave uncovered is spread by Pmax


class LoadChanges(NamedTuple):
    """What a scenario adds to the load of each `bus`, in per unit at 1 p.u. of voltage."""

    bus: np.ndarray = np.zeros(0, dtype=np.int64)
    added: np.ndarray = np.zeros((0, 3), dtype=complex)  # as constant power, current and impedance
    slopes: sparse.csr_array = sparse.csr_array((0, 0))  # of the added constant (P, Q) by the intact one, flattened

    @property
    def places(self) -> np.ndarray:
        """Of these buses' P and Q, among those of all buses."""
        return (2 * self.bus[:, None] + [0, 1]).ravel()

    def by_intact_load(self, by_load: np.ndarray) -> np.ndarray:
        """The chain rule, from flattened slopes by the scenario's own loads."""
        chained = by_load.copy()
        chained[self.places] += by_load[self.places] @ self.slopes
        return chained


class OutputChanges(NamedTuple):
    """Each `unit` goes from p₀ to factor·p₀ + added, and stays there: it takes no part in the response."""

    unit: np.ndarray = np.zeros(0, dtype=np.int64)
    rule: np.ndarray = np.zeros((0, 2))  # factor, added


class Scenario(NamedTuple):
    """The default is the intact grid.

    The network's `branches` and `generators` fail, and with them the buses that are `cut_off`. `splits` is false if
    no more is cut off than goes with a three-winding transformer. `weight` multiplies the price of the scenario's
    violations. The `actions` are taken after it. A restoration also has one entry of the flattened state `held`, in
    place of that bus's balance. `loads` and `outputs` change as part of the event, so they are no actions.
    """

    label: str = "intact"
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    cut_off: tuple[int, ...] = ()
    splits: bool = False
    weight: float = 1.0
    actions: Actions = Actions()
    held: int = -1
    loads: LoadChanges = LoadChanges()
    outputs: OutputChanges = OutputChanges()
    stage: Stage = Stage.RESPONSE
    holding: tuple[int, ...] = ()  # buses that hold their voltage at any reactive power, which is then a limit

    @property
    def changes_units(self) -> bool:
        """Whether a generator fails, or is given another output."""
        return bool(self.generators or len(self.outputs.unit))

    @property
    def is_one_branch(self) -> bool:
        """Whether that is all that changes."""
        return (
            len(self.branches) == 1
            and not (self.changes_units or self.cut_off or len(self.actions.kind) or len(self.loads.bus))
            and self.held < 0
        )
