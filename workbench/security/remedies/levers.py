"""The levers that an outage may pull at one dispatch: their ranges and their prices."""

import numpy as np

from workbench.model.actions import KINDS, SHUNT, Actions
from workbench.model.blocks import Blocks
from workbench.model.tariff import Tariff
from workbench.powerflow.outage import Intact
from workbench.security.remedies.program import Pieces

_FRICTION = 1e-3  # of the price of power: what moving a free lever counts as, so that none moves without need
_FREE = Blocks.of(0.0)


class Levers:
    """All arrays go by lever. One that may not be pulled has both bounds at 0."""

    def __init__(self, tariff: Tariff, intact: Intact, switched_shunts: bool) -> None:
        network, self.blocks = tariff.model.network, tariff.mismatch or _FREE
        bounds = np.zeros((network.n_bus, KINDS, 2))
        if tariff.mismatch:
            bounds[:, :SHUNT] = -np.inf, np.inf
        if switched_shunts:
            buses = network.switched_buses
            bounds[buses, SHUNT] = (network.shunt_range() - intact.switched[:, None])[buses]
        self.bounds = bounds.reshape(-1, 2)
        self.is_priced = np.arange(len(self.bounds)) % KINDS != SHUNT
        can_move = self.bounds[:, 0] < self.bounds[:, 1]
        self.priced, self.shunts = np.flatnonzero(self.is_priced & can_move), np.flatnonzero(~self.is_priced & can_move)
        self.unit = min(tariff.of_power, float(self.blocks.prices[0]) or np.inf)
        self.first_price = np.where(self.is_priced, self.blocks.prices[0], _FRICTION * self.unit)

    def cost(self, actions: Actions) -> float:
        return float(self.blocks.charge(actions.mismatch).sum())

    def pieces(self, lever: np.ndarray, now: np.ndarray) -> Pieces:
        edges, prices = self.blocks
        is_priced, sides = self.is_priced[lever, None], np.repeat([-1.0, 1.0], len(prices))
        around_now = now[:, None] + np.concatenate([np.full(len(prices), -np.inf), [0.0], np.full(len(prices), np.inf)])
        knots = np.where(is_priced, np.append(-edges[:0:-1], edges), around_now)
        return Pieces(knots, sides * np.where(is_priced, np.append(prices[::-1], prices), _FRICTION * self.unit))

    def least_movement(self, lever: np.ndarray, now: np.ndarray) -> Pieces:
        """Prices under which nothing moves but to meet a limit."""
        block = np.searchsorted(self.blocks.edges, np.abs(now), side="right") - 1
        price = np.where(self.is_priced[lever], self.blocks.prices[block], _FRICTION * self.unit)
        return Pieces(now[:, None] + [-np.inf, 0.0, np.inf], price[:, None] * [-1.0, 1.0])

    def free_relief(self, slopes: np.ndarray, actions: Actions) -> np.ndarray:
        """How far the shunts could still lower each of some functions, to first order."""
        now = actions.by_bus(len(self.bounds) // KINDS).ravel()[self.shunts]
        changes = slopes[:, self.shunts, None] * (self.bounds[self.shunts] - now[:, None])
        return np.maximum(-changes.min(axis=2), 0.0).sum(axis=1)
