"""The subproblem of a corrected state, in which every unit's power and voltage are controls, and maybe the free
taps and phase shifts.

**Balance.** The units keep their set-points, and what those leave uncovered is the value of the reserve row. Both of
its sides are always listed, so that every program balances its moves.

**Voltages.** A plant that stands at a reactive limit no longer holds its set-point, and a set-point stops at its bus's
voltage limit. Thousands of limits thus need no row. Like any bound, each has a multiplier. Where that says that the
plant should leave its limit, or that the voltage is worth its violation, the limit is listed. A plant with a listed
limit counts as holding its voltage.

**Curvature.** Losses and reactive flows put the best voltages inside their ranges, where linear programs only creep.
So unless the first passes secure the outage, the programs get the Lagrangian's Hessian by the set-points that matter
most. That is sequential quadratic programming.
"""

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.penalty_prices import HARD, PenaltyPrices
from workbench.model.rows import Kind
from workbench.network.actions import Action
from workbench.network.scenario import Scenario
from workbench.outages.controls import FRICTION, Controls, Moves
from workbench.outages.correction import Accuracy, Correction
from workbench.outages.findings import Findings
from workbench.outages.limits import INSIDE, Excesses
from workbench.outages.quadratic import Curved, cheapest_curved_moves
from workbench.outages.simplex import Program
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import (
    MOST_PASSES,
    Cuts,
    Measure,
    Solved,
    State,
    Step,
    Subproblem,
    bearing,
    multipliers_by_limit,
)
from workbench.powerflow.outage import Aftermath

_MOST_CURVED, _FEWEST_CURVED = 54, 16  # set-points of each sort; the more units, the more locally an outage is felt
_NEAR_LIMITS = 36  # that get a row before they are violated
_EXPOSED = 0.03  # of the largest exposure, at the most friction; one with less keeps its voltage
_LINEAR_PASSES = 3  # within which most outages are secure
_FEWEST = 0.01  # of the MW that move, and of a MW; a correction this near the fewest is as good to an operator
_LEAST_FRICTION = 1e-5  # of the lowest price; under it, round-off would decide which units move
_LIKELY_MOVE = 0.05  # p.u.; of a plant's reactive power, once its limit is listed


def corrected_limits(prices: PenaltyPrices, inputs: Inputs, _: Scenario, found: Findings, after: Aftermath) -> Excesses:
    """With the near reactive limits of every plant, which count as one limit. No step aims inside a balance."""
    limits = Excesses.priced(prices, found, after.state)
    kind = prices.model.rows.kind[limits.quantity]
    limits.excess[kind == Kind.RESERVE] -= INSIDE

    plan, reactive = after.plan, after.work.injection.imag
    bus = np.flatnonzero(
        (plan.switching & (plan.q_range[:, 0] < plan.q_range[:, 1])) | plan.held[:, 1] & ~after.is_cut_off
    )
    beyond = np.maximum((reactive[bus, None] - plan.q_range[bus]) * [-1, 1], -HARD)
    is_near = (beyond > -HARD) & plan.held[bus, 1:]
    is_near[np.arange(len(bus)), beyond.argmax(axis=1)] = True
    plant, upper = np.nonzero(is_near)
    quantity, ones = inputs.first_injection + 2 * bus[plant] + 1, np.ones(len(plant))
    blocks = np.outer(ones, prices.rise.edges), np.outer(ones, 10 * HARD * prices.dearest * prices.rise.prices**0)
    of_plants = Excesses(
        2 * quantity, quantity, 2.0 * upper - 1, beyond[is_near], *blocks, ones > 0, prices.of_power * ones
    )
    return limits.take(np.flatnonzero(kind != Kind.QG)).joined(of_plants)


def listed_plants(inputs: Inputs, listed: np.ndarray) -> np.ndarray:
    """The buses whose reactive limits are among these."""
    return (listed[listed >= 2 * inputs.first_injection] // 2 - inputs.first_injection) // 2


def as_reported(controls: Controls, scenario: Scenario, change: np.ndarray, after: Aftermath) -> Scenario:
    """With every plant holding the voltage that it has, so that any power flow program finds this state."""
    amounts, own = controls.amounts(scenario.actions), controls.of_kind(Action.VOLTAGE)
    bus = controls.element[own]
    amounts[own] = change[2 * bus + 1] * (after.plan.switching | after.plan.held[:, 1] & ~after.is_cut_off)[bus]
    actions = controls.actions(np.where(np.abs(amounts) < 1e-11, 0.0, amounts))
    return scenario._replace(actions=actions, holding=tuple(bus.tolist()))


def _violation(limits: Excesses) -> float:
    """In p.u. of power, or its like by the prices."""
    return float(np.maximum(limits.excess, 0.0) @ limits.first_price / limits.first_price.min())


class RedispatchSubproblem(Subproblem):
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
        super().__init__(solver, inputs, controls, measure, accuracy, scenario, known)
        self._free, self._voltages = controls, controls.of_kind(Action.VOLTAGE)
        reserve = np.flatnonzero(inputs.model.rows.kind == Kind.RESERVE)
        self._balances = 2 * reserve[:, None] + [0, 1]
        self._is_listed[self._balances] = True
        self._control_of_bus = np.full(inputs.first_total, -1)  # by quantity: the set-point of a bus's voltage
        self._control_of_bus[controls.element[self._voltages]] = np.arange(len(controls.kind))[self._voltages]
        self._bearing = (known.limit, known.multiplier) if known.penalty else None  # once there is to be curvature
        self._exposed: np.ndarray | None = None
        self._curved: Curved | None = None
        self._most_violation = np.inf

    def _advanced(self, state: State, move: np.ndarray) -> tuple[State | None, np.ndarray]:
        """A plant that has just been listed gets the voltage that it has as its set-point."""
        bus = listed_plants(self._inputs, np.flatnonzero(self._is_listed))
        state.amounts[self._control_of_bus[bus]] = state.change[2 * bus + 1]
        self._scenario = self._scenario._replace(holding=tuple(bus.tolist()))
        self._most_violation = max(2 * _violation(state.limits), 1.0)
        return super()._advanced(state, move)

    def _state(self, amounts: np.ndarray, start: np.ndarray) -> State | None:
        """A step that adds much to the violations has gone too far, as has one that leaves no power flow."""
        state = super()._state(amounts, start)
        return state if state and _violation(state.limits) <= self._most_violation else None

    def _cuts(self, limits: Excesses) -> Cuts:
        own, first = self._listed(limits), self._inputs.first_injection
        cuts, linear = self._fresh_cuts(own)
        if self._bearing:
            by_limit, multiplier = np.zeros(len(self._is_listed)), np.zeros(len(own.limit))
            by_limit[self._bearing[0]] = self._bearing[1]
            multiplier[own.worst_entries] = by_limit[own.worst.limit]
            control = self._most_exposed(multiplier, cuts) if self._exposed is None else self._exposed
            control = np.union1d(control, self._control_of_bus[(own.quantity[own.quantity >= first] - first) // 2])
            self._curved = Curved(control, self._hessian(control, linear, own, multiplier, cuts))
        return cuts

    def _most_exposed(self, multiplier: np.ndarray, cuts: Cuts) -> np.ndarray:
        """The set-points on which the limits with these multipliers depend most: some powers, and some of the others.

        A plant that stands at a reactive limit counts by its reactive power.
        """
        controls, voltages = self._free, self._voltages
        exposure = multiplier @ np.abs(cuts.by_controls) * controls.size * (np.diff(controls.bounds)[:, 0] > 0)
        exposure[voltages] += multiplier @ np.abs(cuts.by_supply[:, 2 * controls.element[voltages] + 1])
        units, others = np.split(
            np.arange(len(exposure))[controls.set_points], [voltages.start - controls.set_points.start]
        )
        count = max(_MOST_CURVED**2 // max(len(units), _MOST_CURVED), _FEWEST_CURVED)
        ranked = np.concatenate([each[np.argsort(-exposure[each])[:count]] for each in (units, others)])
        return np.sort(
            ranked[exposure[ranked] > _EXPOSED * exposure.max() * controls.friction / FRICTION / controls.unit]
        )

    def _hessian(
        self, control: np.ndarray, linear: OutageLinearization, limits: Excesses, multiplier: np.ndarray, cuts: Cuts
    ) -> np.ndarray:
        """Its convex part."""
        controls, rows = self._controls, self._inputs.model.rows
        column = controls.columns(self._inputs)[control - controls.set_points.start]
        steps = np.zeros((len(control), len(self._inputs.rows)))
        steps[np.arange(len(control)), column] = 1.0
        seed = linear.forms(limits.quantity, multiplier * limits.slope, 0 * limits.limit).seeds
        hessian = linear.hessian_products(seed, linear.adjoints(seed)[0], steps)[:, column]

        # A flow's row is a square, and its excess the root, which is less curved.
        flow = np.flatnonzero(limits.quantity < len(rows))
        flow = flow[rows.kind[limits.quantity[flow]] == Kind.FLOW]
        row, slopes = limits.quantity[flow], cuts.by_controls[flow][:, control]
        hessian -= (
            slopes.T * multiplier[flow] / (limits.excess[flow] + rows.physical(row, rows.upper[1, row]))
        ) @ slopes
        size = np.outer(controls.size[control], controls.size[control])
        values, vectors = np.linalg.eigh(size * (hessian + hessian.T) / 2)
        return np.ascontiguousarray((vectors * np.maximum(values, 0.0)) @ vectors.T / size)

    def _step(self, state: State, cuts: Cuts, radius: np.ndarray, only_mends: bool = False) -> Step:
        """Friction on all units together may cost what the accuracy allows. A balance has one net multiplier."""
        free, limits = self._free, state.limits
        allowed = self._accuracy.allowance(free.cost(state.amounts) + limits.charges @ ~limits.is_hard)
        share = allowed / free.unit / (np.diff(free.bounds[free.of_kind(Action.REDISPATCH)]).sum() + INSIDE)
        self._free = free._replace(friction=free.unit * float(np.clip(share, _LEAST_FRICTION, FRICTION)))
        step = super()._step(state, cuts, radius, only_mends)
        sides = np.searchsorted(cuts.limit, self._balances)
        step.multiplier[sides] -= step.multiplier[sides].min(axis=1, keepdims=True)
        return step

    def _cheapest(
        self, program: Program, now: np.ndarray, radius: np.ndarray, only_mends: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """With curvature, the voltages and settings that have none stay as they are."""
        self._controls, curved = self._stopped(now), self._curved
        if not (curved and len(curved.control)):
            return super()._cheapest(program, now, radius, only_mends)
        may = self._controls.helpful(program.slopes, now) | (now != 0)[:, None]
        may[self._voltages.start :], may[curved.control] = False, True
        moves = self._moves(may, now, radius, only_mends)
        gap = self._controls.friction * (1e-6 if self._accuracy.is_final else 1e-3)  # moves under that are dust
        filled, multiplier = cheapest_curved_moves(program, moves, curved, gap)
        amounts = self._controls.moved(now, moves, filled)
        move = (amounts - now)[curved.control]
        return amounts, multiplier, float(move @ curved.hessian @ move / 2)

    def _stopped(self, now: np.ndarray) -> Controls:
        """With each voltage set-point held within its bus's limits, or where it is, unless those are listed."""
        rows, own, bounds = self._inputs.model.rows, self._voltages, self._free.bounds.copy()
        bus, origin = self._free.element[own], self._free.origin[own]
        stops = np.minimum(rows.lower[1, bus] - origin, now[own]), np.maximum(rows.upper[1, bus] - origin, now[own])
        bounds[own] = np.where(self._is_listed[2 * bus[:, None] + [0, 1]], bounds[own], np.column_stack(stops))
        return self._free._replace(bounds=bounds)

    @property
    def _saves_effort(self) -> bool:
        """The later passes are left for meeting the limits."""
        return self._accuracy.is_final and self._passes < MOST_PASSES // 2

    def _moves(self, may: np.ndarray, now: np.ndarray, radius: np.ndarray, only_mends: bool) -> Moves:
        if self._saves_effort and not only_mends:
            return self._controls.moves(may, now, radius, saves_effort=True)
        return super()._moves(may, now, radius, only_mends)

    def _estimate(self, state: State, cuts: Cuts, step: Step) -> float:
        """What a secure outage has left within the accuracy costs nothing."""
        if step.meets_all and not self._unmet(state, step):
            return self._controls.cost(state.amounts)
        return super()._estimate(state, cuts, step)

    def _promises_more(self, state: State, cuts: Cuts, step: Step, penalty: float) -> bool:
        """Also lists the limits that the next program needs."""
        limits, effort = state.limits, self._controls.effort(state.amounts)
        gains = self._listing_gains(limits, cuts, step) * (not step.meets_all)
        self._list(limits, gains)
        is_lavish = self._saves_effort and self._controls.effort(step.amounts) < (1 - _FEWEST) * effort - _FEWEST**2
        promised = penalty - step.penalty + _LIKELY_MOVE * float(gains.max(initial=0.0))
        if self._bearing or self._passes + 1 >= _LINEAR_PASSES or not step.meets_all:
            self._prepare_curvature(limits, cuts, step)
        return is_lavish or promised > self._accuracy.allowance(penalty)

    def _listing_gains(self, limits: Excesses, cuts: Cuts, step: Step) -> np.ndarray:
        """By limit that has no row: what a p.u. of power, or its like in voltage, would gain if it were listed."""
        controls, first = self._controls, self._inputs.first_injection
        gains = np.zeros(len(limits.limit))
        is_reached = (limits.excess > -2 * INSIDE) & ~self._is_listed[limits.limit]
        plant = np.flatnonzero(is_reached & (limits.quantity >= first))
        gains[plant] = limits.slope[plant] * (step.multiplier @ cuts.by_supply[:, limits.quantity[plant] - first])

        stop = np.flatnonzero(is_reached & (self._control_of_bus[limits.quantity] >= 0))
        control = self._control_of_bus[limits.quantity[stop]]
        pull = -limits.slope[stop] * (step.multiplier @ cuts.by_controls[:, control])
        gains[stop] = (pull - limits.prices[stop, 0]) * controls.size[control]
        return gains * (gains > 10 * controls.friction)

    def _prepare_curvature(self, limits: Excesses, cuts: Cuts, step: Step) -> None:
        """Newton's steps go further, so they need the reactive limits of their plants, and the nearest other limits.

        All other plants go back to their own rule.
        """
        controls, first = self._controls, self._inputs.first_injection
        self._bearing, self._exposed = bearing(cuts, step), self._most_exposed(step.multiplier, cuts)
        bus = controls.element[self._exposed[controls.kind[self._exposed] == Action.VOLTAGE]]
        is_exposed = np.zeros(self._inputs.first_total, dtype=bool)  # by quantity
        is_exposed[bus] = is_exposed[first + 2 * bus + 1] = True
        self._is_listed[2 * first :] = False
        self._is_listed[limits.limit[is_exposed[limits.quantity] & (limits.quantity >= first)]] = True
        if self._retreats:  # the power flow is often lost just where a plant lets its voltage go
            self._list(limits, (limits.quantity >= first) / (INSIDE + np.abs(limits.excess)))
        has_stop = is_exposed[limits.quantity]
        if self._is_listed[: 2 * first].sum() < _NEAR_LIMITS:
            self._list(limits, ((limits.quantity < first) & ~has_stop) / (INSIDE + np.abs(limits.excess)))

    def _adapt_radii(self, move: np.ndarray, has_turned: np.ndarray) -> None:
        """Newton's steps may turn without having gone too far."""
        if self._curved:
            has_turned[self._curved.control] &= (np.abs(move) > 0.999 * self._radius)[self._curved.control]
        super()._adapt_radii(move, has_turned)

    def _solved(self, penalty: float, state: State, cuts: Cuts, step: Step, is_optimal: bool) -> Solved | None:
        """Its voltages do not depend on the intact grid's, nor do settings that it sets anew.

        The next solve needs all of its rows. Beyond a reactive limit there is no corrected state.
        """
        solved, plants = super()._solved(penalty, state, cuts, step, is_optimal), self._inputs.first_injection
        beyond = state.limits.excess[state.limits.quantity >= plants].max(initial=0.0)
        if solved is None or beyond > 10 * max(self._accuracy.feasibility, 1e-4):
            return None
        first = self._voltages.start - self._free.set_points.start
        solved.tangent.by_inputs[self._free.columns(self._inputs)[first:]] = 0.0
        limit, multiplier = multipliers_by_limit(cuts, step)
        return solved._replace(correction=solved.correction._replace(limit=limit, multiplier=multiplier))
