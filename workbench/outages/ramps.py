"""How an outage's least penalty follows the dispatch through the range of a redispatch.

Let π be the slope of the subproblem's Lagrangian by a unit's output p, and ρ the price of redispatch. That unit adds
the least of π·p + ρ·|p − p₀| over its range, which is

    π·p₀ + max(0, −π − ρ)·max(0, p₀ + ramp − pmax) + max(0, π − ρ)·max(0, pmin + ramp − p₀) + a constant.

The first term is the slope at fixed actions. The others are kinks, at the same places for every outage: beyond them
the unit's own limit ends its range, and not its ramp.
"""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs


class RampKinks(NamedTuple):
    """Each is max(0, sign·(input − position)), for the input in this `column`."""

    column: np.ndarray
    sign: np.ndarray
    position: np.ndarray

    @classmethod
    def of(cls, inputs: Inputs) -> "RampKinks":
        ramps, dispatch = inputs.model.ramps, inputs.model.dispatch
        unit = np.flatnonzero(ramps)
        position = np.append(dispatch.upper[unit] - ramps[unit], dispatch.lower[unit] + ramps[unit])
        kinks = np.tile(inputs.of_power[unit], 2), np.repeat([1.0, -1.0], len(unit)), position
        return cls(*(field[np.isfinite(position)] for field in kinks))

    def beyond(self, inputs: np.ndarray) -> np.ndarray:
        return self.sign * (inputs[..., self.column] - self.position)

    def bends(self, at_fixed_actions: np.ndarray, price: np.ndarray | float) -> np.ndarray:
        """The factor of each kink, from slopes by the inputs."""
        return np.maximum(-self.sign * at_fixed_actions[..., self.column] - price, 0.0)

    def slopes(self, at_fixed_actions: np.ndarray, bends: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """Those of the least penalty, at these inputs."""
        slopes, is_passed = at_fixed_actions.copy(), self.beyond(inputs) > 0
        for own in (is_passed & (self.sign > 0), is_passed & (self.sign < 0)):
            slopes[..., self.column[own]] += (self.sign * bends)[..., own]
        return slopes
