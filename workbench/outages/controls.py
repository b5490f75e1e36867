"""The controls that an outage may move at one dispatch: their ranges, their prices and their slopes."""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Forms, OutageLinearization
from workbench.model.blocks import Blocks
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.actions import Action, Actions
from workbench.powerflow.outage import Intact

_FRICTION = 1e-3  # of the lowest price: what moving a free control counts as, so that none moves without need
NO_EFFECT = 1e-5  # at this slope it would take a continent's load to move a limit by 1 %
_FOR_EACH_LIMIT = 8  # controls of each sort that a program gets; more are of use only once those have run out


class Moves(NamedTuple):
    """Segments by which controls can leave their amounts. Their prices rise outwards, so they fill in order."""

    control: np.ndarray
    direction: np.ndarray  # ±1
    length: np.ndarray
    price: np.ndarray


class Controls(NamedTuple):
    """Sorted by kind and element. Mismatches cost what `blocks` say, and the others nothing."""

    kind: np.ndarray
    element: np.ndarray
    bounds: np.ndarray  # (controls, 2); they are those of this dispatch
    blocks: Blocks
    unit: float  # the lowest price that matters

    @classmethod
    def listed(cls, ranges: dict[Action, tuple[np.ndarray, np.ndarray]], blocks: Blocks, unit: float) -> "Controls":
        """From the elements of each kind, and their bounds."""
        kind = np.repeat(np.array(list(ranges), dtype=np.int64), [len(elements) for elements, _ in ranges.values()])
        parts = [(elements, np.broadcast_to(bounds, (len(elements), 2))) for elements, bounds in ranges.values()]
        element, bounds = map(np.concatenate, zip((kind[:0], np.zeros((0, 2))), *parts, strict=True))
        return cls(kind, element, bounds, blocks, unit)

    @classmethod
    def of(cls, prices: PenaltyPrices, intact: Intact, switched_shunts: bool) -> "Controls":
        network, ranges = prices.model.network, mismatch_ranges(intact) if prices.mismatch else {}
        if switched_shunts:
            buses = network.switched_buses
            ranges[Action.SHUNT] = buses, (network.shunt_range() - intact.switched[:, None])[buses]
        blocks = prices.mismatch or Blocks.of(0.0)
        return cls.listed(ranges, blocks, min(prices.of_power, float(blocks.prices[0]) or np.inf))

    @property
    def is_priced(self) -> np.ndarray:
        return self.kind <= Action.REACTIVE_MISMATCH

    def amounts(self, actions: Actions) -> np.ndarray:
        """By control, within the bounds. An action that is no control here, such as a warm start's, is left out."""
        amounts = np.zeros(len(self.kind))
        keys, wanted = ((each.kind << 32) + each.element for each in (self, actions))
        place = np.searchsorted(keys, wanted)
        exists = np.append(keys, -1)[place] == wanted
        amounts[place[exists]] = actions.amount[exists]
        return np.clip(amounts, *self.bounds.T)

    def actions(self, amounts: np.ndarray) -> Actions:
        taken = np.flatnonzero(amounts)
        return Actions(self.kind[taken], self.element[taken], amounts[taken])

    def cost(self, actions: Actions) -> float:
        return float(self.blocks.charge(actions.mismatch).sum())

    def slopes(self, linear: OutageLinearization, forms: Forms, adjoints: np.ndarray) -> np.ndarray:
        """Of each function by each control. A shunt supplies its susceptance times vm²."""
        place = 2 * self.element + (self.kind != Action.ACTIVE_MISMATCH)
        size = np.where(self.kind == Action.SHUNT, linear.after.state[self.element, 1] ** 2, 1.0)
        slopes = linear.by_supply(forms.seeds, adjoints)[:, place] * size
        slopes[:, self.kind == Action.HELD_VOLTAGE] = adjoints[:, [linear.held]]
        return slopes

    def helpful(self, slopes: np.ndarray, now: np.ndarray, count: int = _FOR_EACH_LIMIT) -> np.ndarray:
        """By control, whether it may (fall, rise): those that lower each function most, and still have room."""
        may = np.zeros((len(now), 2), dtype=bool)
        for among in (np.flatnonzero(self.is_priced), np.flatnonzero(~self.is_priced)):
            may[among] = _steepest(slopes[:, among], self._has_room(now)[among], count)
        return may

    def worthwhile(self, pull: np.ndarray, now: np.ndarray, may: np.ndarray) -> np.ndarray:
        """Likewise, the others that would gain clearly more than their price. `pull` is the limits' cost by each."""
        first_price = np.where(self.is_priced, self.blocks.prices[0], 0.0)
        gain = np.sign(pull) * np.maximum(np.abs(pull) - 1.02 * first_price - 10 * _FRICTION * self.unit, 0.0)
        return _steepest(gain[None], self._has_room(now) & ~may, max(int(may.sum()), _FOR_EACH_LIMIT))

    def _has_room(self, now: np.ndarray) -> np.ndarray:
        return np.abs(self.bounds - now[:, None]) > 1e-9

    def moves(self, may: np.ndarray, now: np.ndarray, radius: np.ndarray) -> Moves:
        """In each direction that a control `may` take, as far as its bound and its `radius`."""
        control, rises = np.nonzero(may)
        direction, (edges, prices) = 2.0 * rises - 1, self.blocks
        furthest = np.minimum(np.abs(self.bounds[control, rises] - now[control]), radius[control])
        knots = np.append(-edges[:0:-1], edges) - (direction * now[control])[:, None]  # the cost is even
        lengths = np.diff(np.clip(knots, 0.0, furthest[:, None]))
        price = np.where(self.is_priced[control, None], np.append(-prices[::-1], prices), _FRICTION * self.unit)
        move, block = np.nonzero(lengths > 1e-12)
        return Moves(control[move], direction[move], lengths[move, block], price[move, block])

    def moved(self, now: np.ndarray, moves: Moves, filled: np.ndarray) -> np.ndarray:
        amounts = now + np.bincount(moves.control, moves.direction * filled, len(now))
        return np.where(np.abs(amounts) < 1e-11, 0.0, amounts)


def _steepest(slopes: np.ndarray, has_room: np.ndarray, count: int) -> np.ndarray:
    worth = np.abs(slopes) * np.where(slopes < 0, has_room[:, 1], has_room[:, 0])
    is_chosen = worth > NO_EFFECT
    if len(has_room) > count:
        is_chosen &= worth >= np.partition(worth, -count)[:, [-count]]
    return np.column_stack([(is_chosen & (slopes > 0)).any(axis=0), (is_chosen & (slopes < 0)).any(axis=0)])


def mismatch_ranges(intact: Intact) -> dict[Action, tuple[np.ndarray, np.ndarray]]:
    anywhere = np.arange(len(intact.state)), np.array([-np.inf, np.inf])
    return {Action.ACTIVE_MISMATCH: anywhere, Action.REACTIVE_MISMATCH: anywhere}
