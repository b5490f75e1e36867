"""The power flow of a grid whose generators respond, by a semismooth Newton method.

**Voltage.** A bus that regulates obeys q = clip(q + κ·(v₀ − v), qmin, qmax). That says v = v₀, or q = qmax and v < v₀,
or q = qmin and v > v₀. Its row of M is the row of v = v₀ while the clip is open, and the balance's row otherwise.

**Power.** One unknown for each island, D, is the power that its units add. They share it as clip(p₀ + share·Δ), and by
share again once all are at a limit. The balance of the island's reference bus is D's equation, and borders M.

Switching all buses at once can cycle. The clip is then rounded over a width ε, which shrinks step by step.
"""

from typing import NamedTuple

import numpy as np

from workbench.network import block_lu
from workbench.network.equations import Workspace, update_injections, update_jacobian
from workbench.network.grid import Grid
from workbench.powerflow.newton import COLLAPSED_VM, ROUND_OFF, Convergence, limited_length
from workbench.support.compiled import inlined, kernel

KAPPA = 10.0  # p.u. of reactive power for one of voltage; it matters only to the rounded clip
_ROUNDINGS = (2e-2, 4e-3, 8e-4, 1e-4, 1e-5)  # ε in p.u.; each solution is within Newton's reach of the next
_ROUNDED_TOL = 0.1  # of ε; the next ε moves the solution by more
_MOST_HALVINGS = 6  # of a rounded step; a shorter one means that there is no solution nearby
_MOST_RISES = 3  # of the mismatch while buses switch; with none switching, a second rise means divergence
_SLOWEST_RATE = 0.1  # of the mismatch on old factors; new ones cost two steps and converge quadratically


class Units(NamedTuple):
    """The generators in the intact grid. Powers have the columns P and Q."""

    bus: np.ndarray
    island: np.ndarray
    power: np.ndarray
    lower: np.ndarray  # P's limits are widened to take in its value
    upper: np.ndarray
    share: np.ndarray
    capacity: np.ndarray  # −∞ for the end of a DC line, which can take no slack's place
    is_slack: np.ndarray


class Plan(NamedTuple):
    """The equations of one scenario. The last three arrays receive the solution's."""

    held: np.ndarray  # entries of the state that keep their `target`
    target: np.ndarray
    injection: np.ndarray  # scheduled (P, Q), before any response
    switching: np.ndarray  # the buses that obey the voltage rule
    q_range: np.ndarray  # of their net injection
    share: np.ndarray  # by unit; zero for one that is lost
    reference: np.ndarray  # by island, the bus whose balance decides D; −1 where held slacks take up the power
    has_reserve: np.ndarray  # by island; without, a slack stands in for the units that would share, and has no room
    added: np.ndarray  # D
    change: np.ndarray  # by unit, of its active power
    shortfall: np.ndarray  # by island, the part of D that is beyond the units' limits


class _Linear(NamedTuple):
    """Minus the equations' values at one point, and what their derivatives need."""

    residual: np.ndarray
    imbalance: np.ndarray  # by island, at its reference bus
    openness: np.ndarray  # by bus, the clip's slope
    uptake: np.ndarray  # by bus, its injection's slope by D


@kernel
def _share_out(units: Units, plan: Plan, island: int, uptake: np.ndarray) -> None:
    """Find Δ by Newton's method on a concave, piecewise-linear sum, which ends in a few passes from below."""
    added, share, change = plan.added[island], plan.share, plan.change
    bound = units.upper if added >= 0 else units.lower
    delta, free_before = 0.0, -1.0
    while True:
        given = free = total = 0.0
        for g in range(len(share)):
            if units.island[g] == island:
                room = abs(bound[g, 0] - units.power[g, 0]) if plan.has_reserve[island] else 0.0
                change[g] = min(share[g] * delta, room)
                given, total = given + change[g], total + share[g]
                free += share[g] if share[g] * delta < room else 0.0
        if free == free_before or free == 0.0:
            break
        delta, free_before = delta + (abs(added) - given) / free, free
    rest = 0.0 if free else abs(added) - given
    plan.shortfall[island] = np.sign(added) * rest
    for g in range(len(share)):
        if units.island[g] == island:
            is_free = share[g] * delta < abs(bound[g, 0] - units.power[g, 0])
            uptake[units.bus[g]] += is_free * share[g] / free if free else share[g] / total
            change[g] = np.sign(added) * (change[g] + rest * share[g] / total)


@inlined
def _overshoot(beyond: float, rounding: float) -> tuple[float, float]:
    """max(beyond, 0) and its slope, rounded."""
    if rounding == 0.0 or beyond == -np.inf:
        return max(beyond, 0.0), 1.0 if beyond > 0 else 0.0
    root = np.sqrt(beyond * beyond + rounding * rounding)
    return (beyond + root) / 2, (1 + beyond / root) / 2


@kernel
def _evaluate(
    grid: Grid, units: Units, plan: Plan, state: np.ndarray, rounding: float, work: Workspace, at: _Linear
) -> tuple[float, float]:
    """Fill `at`. Returns the largest mismatch that round-off does not explain, and the 2-norm of all."""
    update_injections(grid, state, work)
    residual, injection, held = at.residual, work.injection, plan.held
    for i in range(len(state)):
        residual[i, 0], at.uptake[i] = plan.injection[i, 0] - injection[i].real, 0.0
    for island in range(len(plan.reference)):
        if plan.reference[island] >= 0:
            _share_out(units, plan, island, at.uptake)
    for g in range(len(plan.change)):
        residual[units.bus[g], 0] += plan.change[g]
    largest = squares = 0.0
    for island, bus in enumerate(plan.reference):
        at.imbalance[island] = residual[bus, 0] if bus >= 0 else 0.0
        largest, squares = max(largest, abs(at.imbalance[island])), squares + at.imbalance[island] ** 2

    for i in range(len(state)):
        q, drop = injection[i].imag, plan.target[i, 1] - state[i, 1]
        residual[i, 1], at.openness[i] = drop if held[i, 1] else plan.injection[i, 1] - q, 0.0
        if plan.switching[i]:
            above, rise = _overshoot(q + KAPPA * drop - plan.q_range[i, 1], rounding)
            below, fall = _overshoot(plan.q_range[i, 0] - q - KAPPA * drop, rounding)
            residual[i, 1] = KAPPA * drop - above + below
            at.openness[i] = 1 - rise - fall if plan.q_range[i, 0] < plan.q_range[i, 1] else 0.0
        if held[i, 0]:
            residual[i, 0] = plan.target[i, 0] - state[i, 0]
        size = max(abs(residual[i, 0]), abs(residual[i, 1]))
        squares += residual[i, 0] ** 2 + residual[i, 1] ** 2
        if not (squares < np.inf and state[i, 1] > COLLAPSED_VM):
            return np.inf, np.inf
        if size > largest and size > ROUND_OFF * grid.strength[i] * (1 + abs(state[i, 0])):
            largest = size
    return largest, np.sqrt(squares)


@kernel
def factor_with_rule(grid: Grid, held: np.ndarray, openness: np.ndarray, work: Workspace) -> None:
    """Factor M after `update_jacobian`. The reactive rows of that Jacobian become the voltage rule's."""
    for i in range(len(openness)):
        if openness[i]:
            for p in range(grid.start[i], grid.start[i + 1]):
                work.jacobian[p, 2] *= 1 - openness[i]
                work.jacobian[p, 3] *= 1 - openness[i]
            work.jacobian[grid.diagonal[i], 3] += KAPPA * openness[i]
    block_lu.factor(grid, work.jacobian, held, work.factors)


@inlined
def _power_changes(grid: Grid, jacobian: np.ndarray, bus: int, both: np.ndarray) -> tuple[float, float]:
    """At this bus, along each of two changes of the state."""
    first = second = 0.0
    for p in range(grid.start[bus], grid.start[bus + 1]):
        first += jacobian[p, 0] * both[grid.column[p], 0] + jacobian[p, 1] * both[grid.column[p], 2]
        second += jacobian[p, 0] * both[grid.column[p], 1] + jacobian[p, 1] * both[grid.column[p], 3]
    return first, second


@kernel
def _newton(
    grid: Grid,
    islands: np.ndarray,
    units: Units,
    plan: Plan,
    state: np.ndarray,
    rounding: float,
    tol: float,
    limit: int,
    work: Workspace,
) -> Convergence:
    """With a `rounding`, steps are halved until the mismatch falls. Without, they may raise it while buses switch."""
    buses, count = len(state), len(plan.reference)
    at = _Linear(np.empty((buses, 2)), np.empty(count), np.empty(buses), np.empty(buses))
    step, more = np.empty((buses, 2)), np.zeros(count)
    both = np.empty((buses, 4))  # the step at a fixed D, and the state's slope by D
    factored_openness, factored_uptake = np.empty(buses), np.empty(buses)
    largest, norm = _evaluate(grid, units, plan, state, rounding, work, at)
    previous, rises_left = 0.0, 0 if rounding else _MOST_RISES if plan.switching.any() else 1
    for iteration in range(limit + 1):
        if largest <= tol:
            return Convergence(True, iteration, largest)
        if iteration == limit or largest == np.inf or rises_left < 0:
            break
        stale = norm > _SLOWEST_RATE * previous
        for i in range(buses):
            stale = stale or at.openness[i] != factored_openness[i]
        if stale:
            update_jacobian(grid, state, work)
            factor_with_rule(grid, plan.held, at.openness, work)
            for i in range(buses):
                factored_openness[i], factored_uptake[i] = at.openness[i], at.uptake[i]

        for i in range(buses):
            both[i, 0], both[i, 1] = at.residual[i, 0], 0.0 if plan.held[i, 0] else factored_uptake[i]
            both[i, 2], both[i, 3] = at.residual[i, 1], 0.0
        block_lu.solve_pair(grid, work.factors, both)
        for island, bus in enumerate(plan.reference):
            if bus >= 0:
                by_step, by_added = _power_changes(grid, work.jacobian, bus, both)
                more[island] = (at.imbalance[island] - by_step) / (by_added - factored_uptake[bus])
        for i in range(buses):
            step[i, 0] = both[i, 0] + more[islands[i]] * both[i, 1]
            step[i, 1] = both[i, 2] + more[islands[i]] * both[i, 3]

        previous, length, taken = norm, limited_length(step), 0.0
        for _ in range(_MOST_HALVINGS if rounding else 1):
            for i in range(buses):
                state[i, 0] += (length - taken) * step[i, 0]
                state[i, 1] += (length - taken) * step[i, 1]
            for island in range(count):
                plan.added[island] += (length - taken) * more[island]
            largest, norm = _evaluate(grid, units, plan, state, rounding, work, at)
            if norm < previous:
                break
            taken, length = length, length / 2
        rises_left -= norm >= previous
    return Convergence(False, iteration, largest)


@kernel
def restore(state: np.ndarray, added: np.ndarray, from_state: np.ndarray, from_added: np.ndarray) -> None:
    for i in range(len(state)):
        state[i, 0], state[i, 1] = from_state[i, 0], from_state[i, 1]
    for island in range(len(added)):
        added[island] = from_added[island]


@kernel
def respond(
    grid: Grid,
    islands: np.ndarray,
    units: Units,
    plan: Plan,
    state: np.ndarray,
    tol: float,
    limit: int,
    work: Workspace,
) -> Convergence:
    """Solve in place, from `state` and `plan.added`. What converges obeys the exact rule."""
    first_state, first_added = state.copy(), plan.added.copy()
    exact = np.float64(0.0)
    outcome = _newton(grid, islands, units, plan, state, exact, tol, limit, work)
    if outcome.converged or not plan.switching.any():
        return outcome
    restore(state, plan.added, first_state, first_added)
    iterations = outcome.iterations
    for rounding in _ROUNDINGS:
        outcome = _newton(grid, islands, units, plan, state, rounding, _ROUNDED_TOL * rounding, limit, work)
        iterations += outcome.iterations
        if not outcome.converged:
            return Convergence(False, iterations, outcome.mismatch)
    outcome = _newton(grid, islands, units, plan, state, exact, tol, limit, work)
    return Convergence(outcome.converged, iterations + outcome.iterations, outcome.mismatch)
