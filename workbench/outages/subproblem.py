"""The cheapest corrective actions after one outage at one dispatch, by sequential linear programming.

Each pass solves the outage's power flow, takes the slopes of its limits by one adjoint solve each, and solves

    minimize  Σ price·move + Σ charge(violation)   subject to  excess + slopes·moves ≤ violation.

Each control moves within a trust radius of its own, which halves when it turns back. The program's multipliers also
say how the outage's least penalty changes with the dispatch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.penalty_prices import block_charges
from workbench.network.scenario import Scenario
from workbench.outages.controls import NO_EFFECT, Controls, Moves
from workbench.outages.correction import Accuracy, Correction, Tangent
from workbench.outages.findings import Findings
from workbench.outages.limits import INSIDE, Excesses
from workbench.outages.simplex import Program, cheapest_moves
from workbench.outages.solver import OutageSolver
from workbench.powerflow.outage import Aftermath

FIRST_RADIUS = 0.5  # p.u.; about the largest injection whose effect on a limit is still linear
MOST_PASSES = 30  # by then a radius that halves every other pass is under 1e-4 p.u.
_OLDEST_CUT = 3  # passes; the problem is not convex, so an old cut may bar a way that is open
_NEW_LIMITS = 12  # that enter the program in a pass; the worst few usually cure their neighbours
_MOST_RETREATS = 12  # steps that were cut back for want of a power flow; more only creep along the edge of collapse

Measure = Callable[[Scenario, Findings, Aftermath], Excesses]


class Solved(NamedTuple):
    correction: Correction
    tangent: Tangent  # at fixed actions
    change: np.ndarray  # of the state
    is_optimal: bool


class Cuts(NamedTuple):
    """Limits that were linearized at this pass or at an earlier one."""

    limit: np.ndarray
    age: np.ndarray  # in passes
    excess: np.ndarray  # at the present amounts
    by_controls: np.ndarray
    by_inputs: np.ndarray
    by_supply: np.ndarray

    def take(self, index: np.ndarray) -> "Cuts":
        return Cuts(*(field[index] for field in self))


class State(NamedTuple):
    amounts: np.ndarray
    change: np.ndarray
    limits: Excesses


class Step(NamedTuple):
    amounts: np.ndarray
    multiplier: np.ndarray  # by cut
    penalty: float  # that it promises
    is_blocked: bool  # a hard limit stays violated, so the multipliers mean nothing
    meets_all: bool


class Subproblem:
    """One solve, from the scenario's actions and from what is `known` of another dispatch.

    `measure` gives the limits of a state that has just been solved. Those that are *listed* get a row in the programs.
    """

    def __init__(
        self,
        solver: OutageSolver,
        inputs: Inputs,
        controls: Controls,
        measure: Measure,
        accuracy: Accuracy,
        scenario: Scenario,
        known: Correction,
    ) -> None:
        self._solver, self._inputs, self._controls, self._measure = solver, inputs, controls, measure
        self._accuracy, self._scenario = accuracy, scenario
        self._is_listed = np.zeros(2 * inputs.first_total, dtype=bool)  # by limit
        self._is_listed[known.limit] = True
        self._after, self._amounts = Aftermath.of(solver.intact), controls.amounts(scenario.actions)
        self._widest = FIRST_RADIUS * controls.size
        self._radius, self._heading = np.maximum(self._widest, np.abs(self._amounts) / 2), np.zeros(len(controls.kind))
        self._radius[known.control] = np.minimum(2 * known.radius, self._radius[known.control])
        self._earlier: Cuts | None = None
        self._retreats = 0

    def solve(self, start: np.ndarray) -> Solved | None:
        """From the `change` `start`. None if there is no power flow with the first actions."""
        state, best, is_optimal = self._state(self._amounts, start), None, False
        for self._passes in range(MOST_PASSES if state else 0):
            # 1. Linearize the limits that are listed, and the worst of the others. Solve the program.
            assert state is not None
            self._list(state.limits, state.limits.charges * (state.limits.excess > INSIDE))
            cuts = self._cuts(state.limits)
            step = self._step(state, cuts, self._radius)
            if step.is_blocked and not self._retreats and (self._radius < self._widest).any():
                self._radius = np.maximum(self._radius, self._widest)
                step = self._step(state, cuts, self._radius)

            # 2. Stop once it promises nothing, and the hard limits are met. If they are not, only meet them.
            penalty, unmet, listed = self._estimate(state, cuts, step), self._unmet(state, step), self._is_listed.sum()
            doubt = penalty + abs(penalty - step.penalty) + unmet * state.limits.prices.max(initial=0.0)
            doubt += self._controls.friction * self._controls.effort(state.amounts) * self._accuracy.is_final
            if best is None or doubt < best[0]:
                best = doubt, penalty, state, cuts, step
            if not self._promises_more(state, cuts, step, penalty):
                if not unmet:
                    is_limited = np.abs(step.amounts - state.amounts) > 0.999 * self._radius
                    is_optimal = not (self._retreats and is_limited.any())
                    break
                step = self._step(state, cuts, np.maximum(self._radius, self._widest), only_mends=True)

            # 3. Take the step, or as much of it as has a power flow.
            trial, move = self._advanced(state, step.amounts - state.amounts)
            is_unlisted = ~self._is_listed[state.limits.limit] & (state.limits.excess > INSIDE)
            if (
                trial is None
                or self._retreats > _MOST_RETREATS
                or not (move.any() or is_unlisted.any() or self._is_listed.sum() > listed)
            ):
                break

            # 4. Keep the cuts that bore on it, since they may show the other side of a kink, and adapt the radii.
            state, kept = trial, cuts.take(np.flatnonzero((step.multiplier > 0) & (cuts.age < _OLDEST_CUT)))
            self._earlier = kept._replace(age=kept.age + 1, excess=kept.excess + kept.by_controls @ move)
            self._adapt_radii(move, move * self._heading < 0)
        return best and self._solved(*best[1:], is_optimal)

    def _state(self, amounts: np.ndarray, start: np.ndarray) -> State | None:
        acted = self._scenario._replace(actions=self._controls.actions(amounts))
        found = self._solver.solve([acted], start, self._after)
        return State(amounts, found.change[0], self._measure(acted, found, self._after)) if found.converged[0] else None

    def _list(self, limits: Excesses, worth: np.ndarray) -> None:
        """The few new limits that are worth most."""
        new = limits.worst_entries[(worth > 0)[limits.worst_entries]]
        new = new[~self._is_listed[limits.limit[new]]]
        self._is_listed[limits.limit[new[np.argsort(-worth[new])[:_NEW_LIMITS]]]] = True

    def _listed(self, limits: Excesses) -> Excesses:
        return limits.take(np.flatnonzero(self._is_listed[limits.limit]))

    def _fresh_cuts(self, limits: Excesses) -> tuple[Cuts, OutageLinearization]:
        """Of all these limits."""
        linear = OutageLinearization(self._inputs, self._solver.intact, self._after, self._scenario.held)
        forms = linear.forms(limits.quantity, limits.slope)
        adjoints = linear.adjoints(forms.seeds)
        slopes = forms.direct + linear.by_inputs(adjoints), linear.by_supply(forms.seeds, adjoints)
        by_controls = self._controls.slopes(linear, adjoints, *slopes)
        return Cuts(limits.limit, 0 * limits.limit, limits.excess, by_controls, *slopes), linear

    def _cuts(self, limits: Excesses) -> Cuts:
        """An earlier cut that overstates its limit here is lowered by twice its error."""
        fresh = self._fresh_cuts(self._listed(limits))[0]
        if self._earlier is None:
            return fresh
        earlier = self._earlier.take(np.flatnonzero(np.isin(self._earlier.limit, fresh.limit)))
        excess = limits.worst.excess[np.searchsorted(limits.worst.limit, earlier.limit)]
        earlier = earlier._replace(excess=excess - np.abs(earlier.excess - excess))
        return Cuts(*map(np.concatenate, zip(fresh, earlier, strict=True)))

    def _step(self, state: State, cuts: Cuts, radius: np.ndarray, only_mends: bool = False) -> Step:
        limit, group = np.unique(cuts.limit, return_inverse=True)
        limits = state.limits.take(np.searchsorted(state.limits.limit, limit))
        # A voltage that a plant holds on its very limit is met, and no action could move it further inside.
        is_held = (np.abs(cuts.by_controls).max(axis=1, initial=0.0) < NO_EFFECT) & (cuts.excess < 2 * INSIDE)
        excess = np.where(is_held, -INSIDE, cuts.excess + INSIDE)
        program = Program(excess, cuts.by_controls, group, limits.edges, limits.prices)
        amounts, multiplier, of_curvature = self._cheapest(program, state.amounts, radius, only_mends)

        violation = np.zeros(len(limit))
        np.maximum.at(violation, group, excess - INSIDE + cuts.by_controls @ (amounts - state.amounts))
        penalty = self._controls.cost(amounts) + float(block_charges(limits.edges, limits.prices, violation).sum())
        is_violated = violation > INSIDE
        is_blocked, meets_all = bool(is_violated[limits.is_hard].any()), len(limit) > 0 and not is_violated.any()
        return Step(amounts, multiplier, penalty + of_curvature, is_blocked, meets_all)

    def _cheapest(
        self, program: Program, now: np.ndarray, radius: np.ndarray, only_mends: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The new amounts, the multipliers, and what curvature adds. Controls enter while one is worth its price."""
        controls = self._controls
        may = controls.helpful(program.slopes, now) | (now != 0)[:, None]
        while True:
            moves = self._moves(may, now, radius, only_mends)
            filled, multiplier = cheapest_moves(program, moves, controls.unit)
            worthwhile = controls.worthwhile(multiplier @ program.slopes, now, may)
            if not worthwhile.any():
                return controls.moved(now, moves, filled), multiplier, 0.0
            may |= worthwhile

    def _moves(self, may: np.ndarray, now: np.ndarray, radius: np.ndarray, only_mends: bool) -> Moves:
        """If a step `only_mends`, every move costs."""
        moves = self._controls.moves(may, now, radius)
        return moves._replace(price=np.abs(moves.price)) if only_mends else moves

    def _estimate(self, state: State, cuts: Cuts, step: Step) -> float:
        """The state's penalty, with a violated hard limit at what meeting it would cost."""
        worst, tolerated = state.limits.worst, self._accuracy.feasibility * self._accuracy.is_final
        multiplier = np.bincount(np.searchsorted(worst.limit, cuts.limit), step.multiplier, len(worst.limit))
        of_hard = np.where(multiplier > 0, multiplier, worst.first_price) * worst.excess * (worst.excess > tolerated)
        return self._controls.cost(state.amounts) + float(np.where(worst.is_hard, of_hard, worst.charges).sum())

    def _unmet(self, state: State, step: Step) -> float:
        """An outage that can be made secure must be, however little its last violation costs."""
        excess = state.limits.excess[state.limits.is_hard | step.meets_all]
        return float(np.max(excess - self._accuracy.feasibility, initial=0.0))

    def _promises_more(self, state: State, cuts: Cuts, step: Step, penalty: float) -> bool:
        return penalty - step.penalty > self._accuracy.allowance(penalty)

    def _advanced(self, state: State, move: np.ndarray) -> tuple[State | None, np.ndarray]:
        while (trial := self._state(state.amounts + move, state.change)) is None and np.abs(move).max() > INSIDE:
            move, self._retreats = move / 3, self._retreats + 1
            self._radius[move != 0] = np.abs(move[move != 0])
        return trial, move

    def _adapt_radii(self, move: np.ndarray, has_turned: np.ndarray) -> None:
        radius = self._radius
        radius[(np.abs(move) > 0.999 * radius) & (move * self._heading > 0)] *= 2
        radius[has_turned] = np.maximum(np.abs(move) / 2, radius / 8)[has_turned]
        self._heading = np.where(move != 0, np.sign(move), self._heading)

    def _solved(self, penalty: float, state: State, cuts: Cuts, step: Step, is_optimal: bool) -> Solved | None:
        controls, shrunk = self._controls, np.flatnonzero(self._radius < self._widest)
        actions, of_redispatch = controls.actions(state.amounts), controls.redispatch_cost(state.amounts)
        radii = shrunk, self._radius[shrunk]
        correction = Correction(actions, penalty, of_redispatch, *bearing(cuts, step), *radii, controls.origin)
        by_load = self._scenario.loads.by_intact_load(-step.multiplier @ cuts.by_supply)
        tangent = Tangent(penalty, step.multiplier @ cuts.by_inputs, by_load, max(penalty - step.penalty, 0.0))
        return Solved(correction, tangent, state.change, is_optimal)


def multipliers_by_limit(cuts: Cuts, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """The limits that have a cut, and the sum of each one's multipliers."""
    limit, group = np.unique(cuts.limit, return_inverse=True)
    return limit, np.bincount(group, step.multiplier, len(limit))


def bearing(cuts: Cuts, step: Step) -> tuple[np.ndarray, np.ndarray]:
    """The limits that have a multiplier, and those multipliers."""
    limit, multiplier = multipliers_by_limit(cuts, step)
    return limit[multiplier > 0], multiplier[multiplier > 0]
