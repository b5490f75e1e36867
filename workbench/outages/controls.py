"""The controls that an outage may move at one dispatch: their ranges, their prices and their slopes."""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.blocks import Blocks
from workbench.model.pairs import VOLTAGE_WEIGHT
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.actions import Action, Actions
from workbench.powerflow.outage import VOLTAGE_RANGE, Intact

FRICTION = 1e-3  # of the lowest price: what moving a free control counts as, so that none moves without need
NO_EFFECT = 1e-5  # at this slope it would take a continent's load to move a limit by 1 %
_FOR_EACH_LIMIT = 8  # controls of each kind that a program gets; more are of use only once those have run out

Ranges = dict[Action, tuple[np.ndarray, np.ndarray]]  # the elements of each kind, and their bounds


class Moves(NamedTuple):
    """Segments by which controls can leave their amounts. Their prices rise outwards, so they fill in order."""

    control: np.ndarray
    direction: np.ndarray  # ±1
    length: np.ndarray
    price: np.ndarray


class Controls(NamedTuple):
    """Sorted by kind and element. Mismatches cost what `blocks` say, a redispatch its price, and the others nothing."""

    kind: np.ndarray
    element: np.ndarray
    bounds: np.ndarray  # (controls, 2); they are those of this dispatch
    blocks: Blocks
    unit: float  # the lowest price that matters
    friction: float
    origin: np.ndarray  # the set-point of the intact grid that each amount adds to, or 0
    start: tuple[int, ...]  # of each kind
    of_redispatch: float = 0.0

    @classmethod
    def listed(cls, ranges: Ranges, blocks: Blocks, unit: float) -> "Controls":
        ranges = dict(sorted(ranges.items()))
        kind = np.repeat(np.array(list(ranges), dtype=np.int64), [len(elements) for elements, _ in ranges.values()])
        parts = [(elements, np.broadcast_to(bounds, (len(elements), 2))) for elements, bounds in ranges.values()]
        element, bounds = map(np.concatenate, zip((kind[:0], np.zeros((0, 2))), *parts, strict=True))
        return cls(
            kind,
            element,
            bounds,
            blocks,
            unit,
            FRICTION * unit,
            np.zeros(len(kind)),
            tuple(np.searchsorted(kind, range(len(Action) + 1)).tolist()),
        )

    @classmethod
    def of(cls, prices: PenaltyPrices, intact: Intact, switched_shunts: bool) -> "Controls":
        network, units, ramps = prices.model.network, intact.units, prices.model.ramps
        ranges = mismatch_ranges(intact) if prices.mismatch else {}
        origins = {}
        if switched_shunts:
            buses = network.switched_buses
            ranges[Action.SHUNT] = buses, (network.shunt_range() - intact.switched[:, None])[buses]
        if len(ramps):
            room = np.column_stack([units.lower[:, 0], units.upper[:, 0]]) - units.power[:, :1]
            ranges[Action.REDISPATCH] = np.arange(len(ramps)), np.clip(room, -ramps[:, None], ramps[:, None])
            buses = np.flatnonzero(intact.regulated)
            ranges[Action.VOLTAGE] = buses, np.array(VOLTAGE_RANGE) - intact.state[buses, 1:]
            origins = {Action.REDISPATCH: units.power[:, 0], Action.VOLTAGE: intact.state[buses, 1]}
        if prices.model.emergency.resets_transformers:
            settings = intact.grid.settings
            room = np.column_stack(network.setting_range()) - settings.value[:, None]
            room = np.column_stack([np.minimum(room[:, 0], 0.0), np.maximum(room[:, 1], 0.0)])
            for kind, own in ((Action.TAP, ~settings.is_shift), (Action.SHIFT, settings.is_shift)):
                ranges[kind], origins[kind] = (settings.branch[own], room[own]), settings.value[own]
        blocks = prices.mismatch or Blocks.of(0.0)
        controls = cls.listed(ranges, blocks, min(prices.of_power, float(blocks.prices[0]) or np.inf))
        for kind, set_points in origins.items():
            controls.origin[controls.of_kind(kind)] = set_points
        return controls

    def of_kind(self, kind: Action) -> slice:
        return slice(*self.start[kind : kind + 2])

    @property
    def mismatches(self) -> slice:
        return slice(0, self.of_kind(Action.REACTIVE_MISMATCH).stop)

    @property
    def set_points(self) -> slice:
        return slice(self.of_kind(Action.REDISPATCH).start, None)

    @property
    def settings(self) -> slice:
        return slice(self.of_kind(Action.TAP).start, None)

    @property
    def size(self) -> np.ndarray:
        """What counts as a p.u. of power."""
        return np.where(self.kind >= Action.VOLTAGE, 1 / VOLTAGE_WEIGHT, 1.0)

    def amounts(self, actions: Actions, origin: np.ndarray | None = None) -> np.ndarray:
        """By control, within the bounds. An action that is no control here, such as a warm start's, is left out.

        The `origin` of another dispatch keeps the set-points that the actions led to there.
        """
        amounts = np.zeros(len(self.kind)) if origin is None else origin - self.origin
        keys, wanted = ((each.kind << 32) + each.element for each in (self, actions))
        place = np.searchsorted(keys, wanted)
        exists = np.append(keys, -1)[place] == wanted
        amounts[place[exists]] += actions.amount[exists]
        return np.clip(amounts, *self.bounds.T)

    def actions(self, amounts: np.ndarray) -> Actions:
        taken = np.flatnonzero(amounts)
        return Actions(self.kind[taken], self.element[taken], amounts[taken])

    def redispatch_cost(self, amounts: np.ndarray) -> float:
        return self.of_redispatch * float(np.abs(amounts[self.of_kind(Action.REDISPATCH)]).sum())

    def cost(self, amounts: np.ndarray) -> float:
        mismatch = np.abs(amounts[self.mismatches])
        return float(self.blocks.charge(mismatch[mismatch > 0]).sum()) + self.redispatch_cost(amounts)

    def effort(self, amounts: np.ndarray) -> float:
        """The MW that units move, in p.u. Other set-points count for a little, so that they too move only at need."""
        return float((np.abs(amounts) * self.size)[self.set_points].sum())

    def columns(self, inputs: Inputs) -> np.ndarray:
        """For each set-point, which are the last controls, the input that moves as it does."""
        kinds = Action.REDISPATCH, Action.VOLTAGE, Action.TAP, Action.SHIFT
        by_kind = zip(kinds, (inputs.of_power, inputs.of_bus, *inputs.of_branch), strict=True)
        return np.concatenate([column[self.element[self.of_kind(kind)]] for kind, column in by_kind])

    def slopes(
        self, linear: OutageLinearization, adjoints: np.ndarray, by_inputs: np.ndarray, by_supply: np.ndarray
    ) -> np.ndarray:
        """Of each function by each control. A shunt supplies its susceptance times vm²."""
        own, kind = slice(self.set_points.start), self.kind[: self.set_points.start]
        slopes = by_supply[:, 2 * self.element[own] + (kind != Action.ACTIVE_MISMATCH)]
        shunts = self.of_kind(Action.SHUNT)
        slopes[:, shunts] *= linear.after.state[self.element[shunts], 1] ** 2
        slopes[:, self.of_kind(Action.HELD_VOLTAGE)] = adjoints[:, [linear.held]]
        return np.hstack([slopes, by_inputs[:, self.columns(linear.inputs)]])

    def helpful(self, slopes: np.ndarray, now: np.ndarray, count: int = _FOR_EACH_LIMIT) -> np.ndarray:
        """By control, whether it may (fall, rise): those that lower each function most, and still have room.

        Units may always, since each move of one takes that of another.
        """
        may, units = self._has_room(now), self.of_kind(Action.REDISPATCH)
        for among in (
            self.mismatches,
            slice(self.mismatches.stop, units.start),
            self.of_kind(Action.VOLTAGE),
            self.settings,
        ):
            may[among] = _steepest(slopes[:, among], may[among], count)
        return may

    def worthwhile(self, pull: np.ndarray, now: np.ndarray, may: np.ndarray) -> np.ndarray:
        """Likewise, the others that would gain clearly more than their price. `pull` is the limits' cost by each."""
        gain = np.abs(pull) * self.size - 10 * self.friction
        gain[self.mismatches] -= 1.02 * self.blocks.prices[0]
        gain = np.sign(pull) * np.maximum(gain, 0.0)
        return _steepest(gain[None], self._has_room(now) & ~may, max(int(may.sum()), _FOR_EACH_LIMIT))

    def _has_room(self, now: np.ndarray) -> np.ndarray:
        return np.abs(self.bounds - now[:, None]) > 1e-9

    def moves(self, may: np.ndarray, now: np.ndarray, radius: np.ndarray, saves_effort: bool = False) -> Moves:
        """In each direction that a control `may` take, as far as its bound and its `radius`.

        Friction holds the controls where they are. If it `saves_effort`, it draws the set-points back instead, and
        a voltage least of all.
        """
        control, rises = np.nonzero(may)
        direction, (edges, prices), kind = 2.0 * rises - 1, self.blocks, self.kind[control, None]
        furthest = np.minimum(np.abs(self.bounds[control, rises] - now[control]), radius[control])
        knots = np.append(-edges[:0:-1], edges) - (direction * now[control])[:, None]  # the cost is even
        lengths = np.diff(np.clip(knots, 0.0, furthest[:, None]))
        outward = np.repeat([-1.0, 1.0], len(prices))
        friction = self.friction * self.size[control, None] ** (1 if saves_effort else -1)
        price = np.where(saves_effort & (kind >= Action.REDISPATCH), outward, 1.0) * friction
        price += (kind == Action.REDISPATCH) * outward * self.of_redispatch
        price = np.where(kind <= Action.REACTIVE_MISMATCH, np.append(-prices[::-1], prices), price)
        move, block = np.nonzero(lengths > 1e-12)
        return Moves(control[move], direction[move], lengths[move, block], price[move, block])

    def moved(self, now: np.ndarray, moves: Moves, filled: np.ndarray) -> np.ndarray:
        amounts = now + np.bincount(moves.control, moves.direction * filled, len(now))
        return np.where(np.abs(amounts) < 1e-9, 0.0, amounts)


def _steepest(slopes: np.ndarray, has_room: np.ndarray, count: int) -> np.ndarray:
    worth = np.abs(slopes) * np.where(slopes < 0, has_room[:, 1], has_room[:, 0])
    is_chosen = worth > NO_EFFECT
    if len(has_room) > count:
        is_chosen &= worth >= np.partition(worth, -count)[:, [-count]]
    return np.column_stack([(is_chosen & (slopes > 0)).any(axis=0), (is_chosen & (slopes < 0)).any(axis=0)])


def mismatch_ranges(intact: Intact) -> Ranges:
    anywhere = np.arange(len(intact.state)), np.array([-np.inf, np.inf])
    return {Action.ACTIVE_MISMATCH: anywhere, Action.REACTIVE_MISMATCH: anywhere}
