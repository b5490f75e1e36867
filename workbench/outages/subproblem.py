"""The cheapest corrective actions after one outage at one dispatch, by sequential linear programming.

Each pass solves the outage's power flow, takes the slopes of its limits by one adjoint solve each, and solves

    minimize  Σ price·move + Σ charge(violation)   subject to  excess + slopes·moves ≤ violation.

Each control moves within a trust radius of its own, which halves when it turns back. The program's multipliers also
say how the outage's least penalty changes with the dispatch.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.penalty_prices import PenaltyPrices, block_charges
from workbench.network.actions import Actions
from workbench.network.scenario import Scenario
from workbench.outages.controls import NO_EFFECT, Controls
from workbench.outages.findings import Findings
from workbench.outages.simplex import cheapest_moves
from workbench.outages.solver import OutageSolver
from workbench.powerflow.outage import Aftermath

FIRST_RADIUS = 0.5  # p.u.; about the largest injection whose effect on a limit is still linear
INSIDE = 2e-7  # p.u.; steps aim this far inside each limit, a fifth of what verification allows outside
_MOST_PASSES = 30  # by then a radius that halves every other pass is under 1e-4 p.u.
_OLDEST_CUT = 3  # passes; the problem is not convex, so an old cut may bar a way that is open
_NEW_LIMITS = 12  # that enter the program in a pass; the worst few usually cure their neighbours


@dataclass(frozen=True)
class Excesses:
    """Those of a solved outage that are positive or nearly so, sorted by `limit`. Both ends of a branch are one."""

    limit: np.ndarray
    quantity: np.ndarray
    slope: np.ndarray  # of the excess by its quantity
    excess: np.ndarray
    edges: np.ndarray  # of each one's blocks
    prices: np.ndarray
    is_hard: np.ndarray
    first_price: np.ndarray  # what a hard one is taken to cost until a program says

    @cached_property
    def worst(self) -> "Excesses":
        """One for each limit."""
        order = np.lexsort((-self.excess, self.limit))
        first = order[np.diff(self.limit, prepend=-1) > 0]
        return Excesses(*(getattr(self, field.name)[first] for field in fields(self)))

    @property
    def charges(self) -> np.ndarray:
        return block_charges(self.edges, self.prices, self.excess)


class Cuts(NamedTuple):
    """Limits that were linearized at this pass or at an earlier one."""

    limit: np.ndarray
    age: np.ndarray  # in passes
    excess: np.ndarray  # at the present amounts
    by_controls: np.ndarray
    by_inputs: np.ndarray

    def take(self, index: np.ndarray) -> "Cuts":
        return Cuts(*(field[index] for field in self))


class Correction(NamedTuple):
    """`penalty` is in $/h before the outage's weight."""

    actions: Actions = Actions()
    penalty: float = 0.0
    limit: np.ndarray = np.zeros(0, dtype=int)  # those that bear on it, and their multipliers
    multiplier: np.ndarray = np.zeros(0)
    control: np.ndarray = np.zeros(0, dtype=int)  # those whose trust radius has shrunk, and to what
    radius: np.ndarray = np.zeros(0)


class Solved(NamedTuple):
    correction: Correction
    change: np.ndarray  # of the state
    by_inputs: np.ndarray  # the slopes of its penalty
    by_controls: np.ndarray  # and of what the limits cost
    is_optimal: bool


class Accuracy(NamedTuple):
    relative: float  # of a penalty
    absolute: float  # $/h
    feasibility: float  # p.u. by which a hard limit may stay violated; its multiplier then prices the rest
    tolerated: float = 0.0  # p.u. of that which cost nothing

    @classmethod
    def final(cls, prices: PenaltyPrices, feasibility: float) -> "Accuracy":
        return cls(5e-4, 1e-5 * prices.of_power, feasibility, feasibility)

    @classmethod
    def rough(cls, prices: PenaltyPrices) -> "Accuracy":
        """Enough to tell which outages matter."""
        return cls(0.05, 1e-2 * prices.of_power, 1e-3)


class _State(NamedTuple):
    amounts: np.ndarray
    change: np.ndarray
    limits: Excesses
    cost: float


class _Step(NamedTuple):
    amounts: np.ndarray
    multiplier: np.ndarray  # by cut
    penalty: float  # that it promises
    is_blocked: bool  # a hard limit stays violated, so the multipliers mean nothing
    meets_all: bool


class Subproblem(NamedTuple):
    """What all outages share at one dispatch. `measure` gives the limits of one that has just been solved."""

    solver: OutageSolver
    inputs: Inputs
    controls: Controls
    measure: Callable[[Scenario, Findings, Aftermath], Excesses]
    accuracy: Accuracy

    def solve(self, scenario: Scenario, start: np.ndarray, known: Correction) -> Solved | None:
        """From the scenario's actions and the `change` `start`. None if it has no power flow with those."""
        after, controls = Aftermath.of(self.solver.intact), self.controls
        state = self._state(scenario, controls.amounts(scenario.actions), start, after)
        if state is None:
            return None
        radius, heading = np.maximum(FIRST_RADIUS, np.abs(state.amounts) / 2), np.zeros(len(state.amounts))
        radius[known.control] = np.minimum(2 * known.radius, radius[known.control])
        listed, earlier, best, is_optimal, retreats = known.limit, None, None, False, 0
        for _ in range(_MOST_PASSES):
            # 1. Linearize the limits that have been in a program, and the worst of the others. Solve the program.
            listed = _with_the_worst(listed, state.limits)
            cuts = self._cuts(scenario, state.limits, listed, earlier, after)
            step = self._step(state, cuts, radius, is_saving=True)
            if step.is_blocked and not retreats and radius.min(initial=np.inf) < FIRST_RADIUS:
                radius = np.maximum(radius, FIRST_RADIUS)
                step = self._step(state, cuts, radius, is_saving=True)

            # 2. Stop once it promises nothing, and the hard limits are met. If they are not, only meet them.
            penalty, unmet = _estimate(state, cuts, step, self.accuracy.tolerated), self._unmet(state.limits, step)
            doubt = penalty + abs(penalty - step.penalty) + unmet * state.limits.prices.max(initial=0.0)
            if best is None or doubt < best[0]:
                best = doubt, penalty, state, cuts, step
            if penalty - step.penalty <= max(self.accuracy.relative * penalty, self.accuracy.absolute):
                if not unmet:
                    is_optimal = not (retreats and np.any(np.abs(step.amounts - state.amounts) > 0.999 * radius))
                    break
                step = self._step(state, cuts, np.maximum(radius, FIRST_RADIUS), is_saving=False)

            # 3. Take the step, or as much of it as has a power flow.
            move = step.amounts - state.amounts
            while (trial := self._state(scenario, state.amounts + move, state.change, after)) is None:
                if np.abs(move).max() < INSIDE:
                    break
                move, retreats = move / 3, retreats + 1
                radius[move != 0] = np.abs(move[move != 0])
            if trial is None or not (move.any() or len(_with_the_worst(listed, state.limits)) > len(listed)):
                break

            # 4. Keep the cuts that bore on it, since they may show the other side of a kink, and adapt the radii.
            state, earlier = trial, cuts.take(np.flatnonzero((step.multiplier > 0) & (cuts.age < _OLDEST_CUT)))
            earlier = earlier._replace(age=earlier.age + 1, excess=earlier.excess + earlier.by_controls @ move)
            is_limited, has_turned = np.abs(move) > 0.999 * radius, move * heading < 0
            radius[is_limited & (move * heading > 0)] *= 2
            radius[has_turned] = np.maximum(np.abs(move) / 2, radius / 8)[has_turned]
            heading = np.where(move != 0, np.sign(move), heading)
        assert best is not None
        return self._solved(*best[1:], radius, is_optimal)

    def _state(self, scenario: Scenario, amounts: np.ndarray, start: np.ndarray, after: Aftermath) -> _State | None:
        acted = scenario._replace(actions=self.controls.actions(amounts))
        found = self.solver.solve([acted], start, after)
        if not found.converged[0]:
            return None
        return _State(amounts, found.change[0], self.measure(acted, found, after), self.controls.cost(acted.actions))

    def _unmet(self, limits: Excesses, step: _Step) -> float:
        """An outage that can be made secure must be, however little its last violation costs."""
        return float(np.max(limits.excess[limits.is_hard | step.meets_all] - self.accuracy.feasibility, initial=0.0))

    def _cuts(
        self, scenario: Scenario, limits: Excesses, listed: np.ndarray, earlier: Cuts | None, after: Aftermath
    ) -> Cuts:
        """An earlier cut that overstates its limit here is lowered by twice its error."""
        entries = np.flatnonzero(np.isin(limits.limit, listed))
        linear = OutageLinearization(self.inputs, self.solver.intact, after, scenario.held)
        forms = linear.forms(limits.quantity[entries], limits.slope[entries])
        adjoints = linear.adjoints(forms.seeds)
        slopes = self.controls.slopes(linear, forms, adjoints), forms.direct + linear.by_inputs(adjoints)
        fresh = Cuts(limits.limit[entries], 0 * entries, limits.excess[entries], *slopes)
        if earlier is None:
            return fresh
        earlier = earlier.take(np.flatnonzero(np.isin(earlier.limit, fresh.limit)))
        excess = limits.worst.excess[np.searchsorted(limits.worst.limit, earlier.limit)]
        earlier = earlier._replace(excess=excess - np.abs(earlier.excess - excess))
        return Cuts(*map(np.concatenate, zip(fresh, earlier, strict=True)))

    def _step(self, state: _State, cuts: Cuts, radius: np.ndarray, is_saving: bool) -> _Step:
        """Unless it `is_saving`, every move costs. Controls enter until no other is worth its price."""
        controls, now = self.controls, state.amounts
        limit, group = np.unique(cuts.limit, return_inverse=True)
        first = np.searchsorted(state.limits.limit, limit)
        edges, prices = state.limits.edges[first], state.limits.prices[first]
        may = controls.helpful(cuts.by_controls, now) | (now != 0)[:, None]
        # A voltage that a plant holds on its very limit is met, and no action could move it further inside.
        is_held = (np.abs(cuts.by_controls).max(axis=1, initial=0.0) < NO_EFFECT) & (cuts.excess < 2 * INSIDE)
        excess = np.where(is_held, -INSIDE, cuts.excess + INSIDE)
        while True:
            moves = controls.moves(may, now, radius)
            moves = moves if is_saving else moves._replace(price=np.abs(moves.price))
            columns = cuts.by_controls[:, moves.control] * moves.direction
            filled, multiplier = cheapest_moves(excess, columns, moves, group, edges, prices, controls.unit)
            worthwhile = controls.worthwhile(multiplier @ cuts.by_controls, now, may)
            if not worthwhile.any():
                break
            may |= worthwhile
        amounts, violation = controls.moved(now, moves, filled), np.zeros(len(limit))
        np.maximum.at(violation, group, excess - INSIDE + columns @ filled)
        charges = block_charges(edges, prices, violation)
        is_blocked = bool((violation[state.limits.is_hard[first]] > INSIDE).any())
        penalty = controls.cost(controls.actions(amounts)) + float(charges.sum())
        return _Step(amounts, multiplier, penalty, is_blocked, len(limit) > 0 and not violation.any())

    def _solved(
        self, penalty: float, state: _State, cuts: Cuts, step: _Step, radius: np.ndarray, is_optimal: bool
    ) -> Solved:
        limit, group = np.unique(cuts.limit, return_inverse=True)
        multiplier, shrunk = np.bincount(group, step.multiplier, len(limit)), np.flatnonzero(radius < FIRST_RADIUS)
        bearing = multiplier > 1e-2 * self.controls.unit
        actions = self.controls.actions(state.amounts)
        correction = Correction(actions, penalty, limit[bearing], multiplier[bearing], shrunk, radius[shrunk])
        return Solved(
            correction, state.change, step.multiplier @ cuts.by_inputs, step.multiplier @ cuts.by_controls, is_optimal
        )


def _with_the_worst(listed: np.ndarray, limits: Excesses) -> np.ndarray:
    worst = limits.worst
    new = np.flatnonzero(~np.isin(worst.limit, listed) & (worst.excess > INSIDE))
    return np.union1d(listed, worst.limit[new[np.argsort(-worst.charges[new])[:_NEW_LIMITS]]])


def _estimate(state: _State, cuts: Cuts, step: _Step, tolerated: float) -> float:
    """The state's penalty, with a violated hard limit at what meeting it would cost."""
    worst = state.limits.worst
    multiplier = np.bincount(np.searchsorted(worst.limit, cuts.limit), step.multiplier, len(worst.limit))
    price = np.where(multiplier > 0, multiplier, worst.first_price)
    return state.cost + float(
        np.where(worst.is_hard, price * worst.excess * (worst.excess > tolerated), worst.charges).sum()
    )
