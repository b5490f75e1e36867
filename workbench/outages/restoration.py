"""An outage's shortfall: the least mismatch with which it has an operating point.

That is a subproblem like any other, with a mismatch at every bus at the price 1. Its optimum lies on the very edge of
collapse, where M is singular. So one entry of the state is held, and becomes a control. The balance that it replaces
becomes a limit, whose violation is one more mismatch. M is then regular on both sides of the edge.
"""

from functools import partial

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.blocks import Blocks
from workbench.model.penalty_prices import HARD
from workbench.model.scenario import packed
from workbench.network import block_lu
from workbench.network.actions import Action
from workbench.network.equations import update_injections
from workbench.network.scenario import Scenario
from workbench.outages.controls import Controls, mismatch_ranges
from workbench.outages.correction import Accuracy, Correction, Tangent
from workbench.outages.findings import Findings
from workbench.outages.limits import Excesses
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import Subproblem
from workbench.powerflow.outage import VOLTAGE_RANGE, Aftermath, Intact, apply_outage

_FIRST_RADIUS = 0.05  # p.u. or radians, of the held entry; the curve of the mismatch against it is about that wide
_MOST_HOLDS = 4  # a weak area has a fold in P and one in Q, and an outage seldom weakens more than two
_AT_THE_LIMIT = 0.01  # p.u.; steps that are cut back again and again end nearer than this to what stops them


def mismatch_at(
    solver: OutageSolver, scenario: Scenario, reached: float, change: np.ndarray
) -> tuple[np.ndarray, Aftermath]:
    """The (P, Q) by bus with which the state of the partial outage solves the whole one. Also returns that state."""
    intact, outages = solver.intact, packed([scenario])
    partial, whole = solver.recalled(scenario, change, reached), Aftermath.of(intact)
    apply_outage(intact, outages, 0, 1.0, whole)
    update_injections(intact.grid, partial.state, whole.work)
    drawn = (whole.work.injection - partial.work.injection).view(float).reshape(-1, 2)
    return (drawn - whole.plan.injection + partial.plan.injection) * ~whole.is_cut_off[:, None], partial


def _reactive_room(after: Aftermath) -> np.ndarray:
    """By bus, the distances to its lower and upper limit."""
    return np.abs(after.plan.q_range - after.work.injection.imag[:, None])


def _weakest_entry(inputs: Inputs, intact: Intact, after: Aftermath, mismatch: np.ndarray, held: int) -> int:
    """The one that takes most part in the mode of collapse, by M's right and left vector.

    It is a voltage first, and then an angle and a voltage in turn. A plant that is about to reach its reactive limit
    can bring a collapse with no warning in M.
    """
    linear, column = OutageLinearization(inputs, intact, after, held), 1 if held < 0 else 1 - held % 2
    room = np.where(linear.holds_voltage, _reactive_room(after).min(axis=1), np.inf)
    if held >= 0 and column and room.min() < _AT_THE_LIMIT:
        return 2 * int(np.argmin(room)) + 1
    is_free = ~after.plan.held & ~np.column_stack([after.is_cut_off, linear.holds_voltage])
    right = mismatch * is_free
    block_lu.solve(intact.grid, after.work.factors, right)
    left = right.flatten()
    block_lu.solve_transposed(intact.grid, after.work.factors, left)
    part = np.abs(right * left.reshape(-1, 2)) * np.where(np.arange(2) == column, 1.0, 1e-12)
    return int(np.argmax(np.where(is_free, part, -1.0)))


def _lacking(intact: Intact, after: Aftermath, held: int) -> float:
    """The mismatch of the balance that the held entry has replaced."""
    (bus, entry), plan = divmod(held, 2), after.plan
    supplied = plan.injection[bus, entry]
    if entry == 0:
        supplied += plan.change[intact.units.bus == bus].sum()
    else:  # a bus without a plant has both limits at its injection
        supplied = plan.q_range[bus, np.argmin(_reactive_room(after)[bus])]
    return float(after.work.injection.view(float)[held] - supplied)


def _limits(inputs: Inputs, intact: Intact, scenario: Scenario, _: Findings, after: Aftermath) -> Excesses:
    """The voltages that near the ends of their range, and then both signs of the mismatch where the state is held."""
    (lowest, highest), vm, lacking = VOLTAGE_RANGE, after.state[:, 1], _lacking(intact, after, scenario.held)
    beyond = np.maximum(lowest - vm, vm - highest)
    near = np.flatnonzero((beyond > -2 * _FIRST_RADIUS) & ~after.is_cut_off)
    quantity = np.append(near, [inputs.first_injection + scenario.held] * 2)
    slope, is_hard = np.append(np.sign(vm[near] - 1), [1.0, -1.0]), quantity < len(vm)
    edges, prices = np.tile([0.0, np.inf], (len(quantity), 1)), np.where(is_hard, HARD**2, 1.0)[:, None]
    excess = np.append(beyond[near], [lacking, -lacking])
    return Excesses(quantity, quantity, slope, excess, edges, prices, is_hard, prices[:, 0] / HARD)


def shortfall(
    solver: OutageSolver, inputs: Inputs, accuracy: float, scenario: Scenario, reached: float, change: np.ndarray
) -> Tangent:
    """In p.u., from the `change` at which its power flow ended. An island without a generator lacks all of its load."""
    intact, after = solver.intact, Aftermath.of(solver.intact)
    no_slopes = np.zeros(len(inputs.rows)), np.zeros(intact.state.size)
    if not apply_outage(intact, packed([scenario]), 0, 1.0, after):
        is_dead = ~np.isin(intact.islands, intact.units.island[after.is_slack]) & ~after.is_cut_off
        return Tangent(float(np.abs(intact.load[is_dead]).sum()), *no_slopes)
    if not len(change):
        found = solver.solve([scenario], np.full(solver.width, np.nan))
        reached, change = found.reached[0], found.change[0]

    mismatch, after = mismatch_at(solver, scenario, reached, change)
    least, held = Tangent(float(np.abs(mismatch).sum()), *no_slopes), -1
    for tried in range(_MOST_HOLDS):
        held = _weakest_entry(inputs, intact, after, mismatch, held)
        bounds = np.array([-np.inf, np.inf])
        if held % 2 and after.plan.switching[held // 2]:  # at its upper limit a plant's voltage only falls
            bounds[np.argmin(_reactive_room(after)[held // 2])] = 0.0
        ranges = mismatch_ranges(intact) | {Action.HELD_VOLTAGE: (np.array([held // 2]), bounds)}
        controls = Controls.listed(ranges, Blocks.of(1.0), unit=1.0)
        controls.bounds[held % 2 * len(mismatch) + held // 2] = 0.0
        scenario = scenario._replace(actions=controls.actions(np.append(mismatch.T, change[held])), held=held)
        limit, control = np.array([inputs.first_injection + held]), np.array([mismatch.size])
        known = Correction(limit=limit, control=control, radius=np.array([_FIRST_RADIUS / 2]))
        posed = controls, partial(_limits, inputs, intact), Accuracy(accuracy, 1e-6, 1e-4), scenario, known
        if (solved := Subproblem(solver, inputs, *posed).solve(change)) is None:
            break
        has_gained = solved.correction.penalty < (1 - accuracy) * least.value
        if has_gained or not least.by_inputs.any():
            least = solved.tangent
        if solved.is_optimal or (tried > 1 and not has_gained):
            break
        # The steps have met another edge, on which M is singular even so. Hold that edge's entry instead.
        change, actions = solved.change, solved.correction.actions
        after = solver.recalled(scenario._replace(actions=actions), change)
        mismatch = controls.amounts(actions)[:-1].reshape(2, -1).T.copy()
        mismatch.flat[held] = _lacking(intact, after, held)
    return least
