"""The power flow after any outage: of branches or generators, whole or splitting the grid, with or without a response.

If Newton's method fails from its start, the outage is applied in steps. At the severity s a branch keeps the
share 1 − s of its admittance. A lost generator, and a branch to a part that is cut off, keep that share of their power.
The share s of any action is taken, and of any change of a load or an output.
"""

from typing import NamedTuple

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.response import Response
from workbench.model.scenario import packed
from workbench.network import block_lu
from workbench.network.actions import Action
from workbench.network.equations import (
    Workspace,
    branch_flows,
    change_loads,
    new_workspace,
    restore_branches,
    update_injections,
    update_jacobian,
    weaken,
)
from workbench.network.grid import Grid, Outages
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.network.settings import add_to_setting
from workbench.powerflow.newton import ITERATION_LIMITS, Convergence
from workbench.powerflow.response import Plan, Units, respond, restore
from workbench.support.compiled import kernel, variable

VOLTAGE_RANGE = (0.5, 1.5)  # p.u.; a state with a voltage outside it is no operating point
_VM_JUMP = 0.3  # p.u.; a flow whose voltage moves further than this in one step may have jumped to another root
_SHORTEST_STEP = 1 / 128  # of the severity; it is how well a point of collapse is located
_FINEST_STEP = 2.0**-18  # towards the end, where 1e-4 of a coupler's admittance can still carry most of its flow
_BOLD = 7 / 8  # of what is left, where only the end fails; a branch carries much of its flow to the very last
_SAG = 0.03  # p.u.; a root past the point of collapse has some voltage further than this under its intact value
_PASSING_TOL = 1e-4  # p.u., on the way; such a solution is only the next one's start
_LARGEST_SHARE = 1e4  # p.u.; stands in for the Pmax of a unit without one
_LIMIT = ITERATION_LIMITS["newton"]


class Intact(NamedTuple):
    """The solved intact grid, and its rules of response."""

    grid: Grid  # with its shunts and transformers as they are set
    islands: np.ndarray  # by bus
    areas: np.ndarray  # by bus, numbered from 0; empty unless units respond by area
    switched: np.ndarray  # the susceptance that the shunts add to the case's
    state: np.ndarray
    flows: np.ndarray
    load: np.ndarray
    regulated: np.ndarray
    units: Units
    shares_power: bool
    has_reactive_limits: bool
    has_free_swing: bool  # whether a slack's bus holds its voltage in spite of them
    has_positive_determinant: bool  # of M; past a point of collapse it has the other sign

    @classmethod
    def at(
        cls,
        network: Network,
        regulated: np.ndarray,
        state: np.ndarray,
        power: np.ndarray,
        response: Response | None,
        switched: np.ndarray | None = None,
    ) -> "Intact":
        lower, upper = network.gen_power("pmin", "qmin"), network.gen_power("pmax", "qmax")
        capacity = np.where(network.is_dc_end, -np.inf, upper[:, 0])
        lower[:, 0], upper[:, 0] = np.fmin(lower[:, 0], power[:, 0]), np.fmax(upper[:, 0], power[:, 0])
        share = response.shares(network) if response else np.zeros(network.n_gen)
        is_slack = np.isin(np.arange(network.n_gen), network.slack_gens)
        units = Units(network.gen_bus, network.island[network.gen_bus], power, lower, upper, share, capacity, is_slack)
        switched = np.zeros(network.n_bus) if switched is None else switched
        grid = network.grid.with_susceptance(switched)
        work = new_workspace(grid)
        update_injections(grid, state, work)
        flows, limits = branch_flows(grid, work), bool(response and response.reactive_limits)
        regulated = np.ascontiguousarray(regulated)
        update_jacobian(grid, state, work)
        block_lu.factor(grid, work.jacobian, network.held(regulated), work.factors)
        free_swing = bool(response and response.free_swing)
        rules = bool(response), limits, free_swing, block_lu.has_positive_determinant(grid, work.factors)
        areas = np.unique(network.bus("area") if response and response.by_area else [], return_inverse=True)[1]
        return cls(grid, network.island, areas, switched, state, flows, network.load, regulated, units, *rules)

    @classmethod
    def of(cls, model: Model, point: OperatingPoint) -> "Intact":
        power, switched = model.dispatch.power(point.dispatch), model.dispatch.susceptance(point.dispatch, point.state)
        return cls.at(model.network.at(point.settings), model.held[:, 1], point.state, power, model.response, switched)


class Aftermath(NamedTuple):
    """One thread's working arrays, which hold the latest scenario."""

    plan: Plan
    state: np.ndarray
    is_cut_off: np.ndarray  # by bus
    survives: np.ndarray  # by unit
    is_slack: np.ndarray
    work: Workspace
    is_set: np.ndarray  # by unit: whether the event sets its output, which then neither responds nor is a slack
    output_rule: np.ndarray  # by unit, as in `OutputChanges`; (1, 0) for the others

    @classmethod
    def of(cls, intact: Intact) -> "Aftermath":
        buses, units, islands = len(intact.state), len(intact.units.bus), intact.islands.max() + 1
        plan = Plan(
            held=np.zeros((buses, 2), dtype=bool),
            target=intact.state.copy(),
            injection=np.zeros((buses, 2)),
            switching=np.zeros(buses, dtype=bool),
            q_range=np.zeros((buses, 2)),
            share=np.zeros(units),
            reference=np.zeros(islands, dtype=np.int64),
            has_reserve=np.ones(islands, dtype=bool),
            added=np.zeros(islands),
            change=np.zeros(units),
            shortfall=np.zeros(islands),
        )
        survives, is_slack, is_set = np.zeros((3, units), dtype=bool)
        is_cut_off, work = np.zeros(buses, dtype=bool), new_workspace(intact.grid)
        return cls(plan, intact.state.copy(), is_cut_off, survives, is_slack, work, is_set, np.zeros((units, 2)))


@kernel
def _largest_left(units: Units, after: Aftermath, island: int) -> int:
    """Among the survivors that are neither set nor yet a slack; −1 if there is none."""
    largest, capacity = -1, -np.inf
    for g in range(len(units.bus)):
        is_free = after.survives[g] and not (after.is_slack[g] or after.is_set[g])
        if is_free and units.island[g] == island and units.capacity[g] > capacity:
            largest, capacity = g, units.capacity[g]
    return largest


@kernel
def _share_within_areas(intact: Intact, outages: Outages, s: int, plan: Plan) -> None:
    """Those of all that fails or changes, with both ends of a branch. Where nothing does, all take part."""
    areas, units = intact.areas, intact.units
    is_affected = np.zeros(len(areas), np.bool_)
    for branch in outages.branch[outages.start[s] : outages.start[s + 1]]:
        is_affected[areas[intact.grid.ends[branch, 0]]] = is_affected[areas[intact.grid.ends[branch, 1]]] = True
    for g in outages.generator[outages.generator_start[s] : outages.generator_start[s + 1]]:
        is_affected[areas[units.bus[g]]] = True
    for g in outages.output_unit[outages.output_start[s] : outages.output_start[s + 1]]:
        is_affected[areas[units.bus[g]]] = True
    for bus in outages.load_bus[outages.load_start[s] : outages.load_start[s + 1]]:
        is_affected[areas[bus]] = True
    for g in range(len(units.bus) if is_affected.any() else 0):
        plan.share[g] *= is_affected[areas[units.bus[g]]]


@kernel
def _choose_slacks(intact: Intact, after: Aftermath) -> bool:
    """The largest unit left takes a lost slack's place. Returns whether every island still has a generator."""
    units, plan = intact.units, after.plan
    for g in range(len(units.bus)):
        after.is_slack[g] = units.is_slack[g] and after.survives[g] and not after.is_set[g]
    for g in range(len(units.bus)):
        if units.is_slack[g] and (after.is_set[g] or not after.survives[g]):
            heir = _largest_left(units, after, units.island[g])
            if heir >= 0:
                after.is_slack[heir] = True

    for island in range(len(plan.reference)):
        first, total = -1, 0.0
        for g in range(len(units.bus)):
            if units.island[g] == island:
                first, total = g if first < 0 and after.is_slack[g] else first, total + plan.share[g]
        if first < 0:
            return False
        plan.reference[island] = units.bus[first] if intact.shares_power else -1
        plan.has_reserve[island] = total > 0.0 or not len(intact.areas)
        if total == 0.0:
            plan.share[first] = 1.0
    return True


@kernel
def _set_outputs(units: Units, outages: Outages, s: int, severity: float, after: Aftermath) -> None:
    for g in range(len(units.bus)):
        after.is_set[g], after.output_rule[g, 0], after.output_rule[g, 1] = False, 1.0, 0.0
    for k in range(outages.output_start[s], outages.output_start[s + 1]):
        g, factor, added = outages.output_unit[k], outages.output_rule[k, 0], outages.output_rule[k, 1]
        if after.survives[g]:
            after.is_set[g], after.plan.share[g] = True, 0.0
            after.output_rule[g, 0], after.output_rule[g, 1] = 1 + severity * (factor - 1), severity * added
            after.plan.injection[units.bus[g], 0] += severity * ((factor - 1) * units.power[g, 0] + added)


@kernel
def apply_outage(intact: Intact, outages: Outages, s: int, severity: float, after: Aftermath) -> bool:
    """Set up scenario s in `after`. Returns whether every island still has a generator."""
    grid, units, plan, cut_off = intact.grid, intact.units, after.plan, after.is_cut_off
    for i in range(len(cut_off)):
        cut_off[i] = plan.switching[i] = plan.held[i, 0] = plan.held[i, 1] = False
        plan.injection[i, 0], plan.injection[i, 1] = -intact.load[i, 0], -intact.load[i, 1]
        plan.target[i, 0], plan.target[i, 1] = intact.state[i, 0], intact.state[i, 1]
    for bus in outages.cut_off[outages.cut_off_start[s] : outages.cut_off_start[s + 1]]:
        cut_off[bus] = plan.held[bus, 0] = plan.held[bus, 1] = True
    for g in range(len(units.bus)):
        after.survives[g] = not cut_off[units.bus[g]]
    for g in outages.generator[outages.generator_start[s] : outages.generator_start[s + 1]]:
        after.survives[g] = False
        for k in range(2):
            plan.injection[units.bus[g], k] += (1 - severity) * units.power[g, k]
    is_corrected = outages.is_corrected[s]
    for g in range(len(units.bus)):
        share = min(max(units.capacity[g], 0.0), _LARGEST_SHARE) if is_corrected else units.share[g]
        plan.share[g], plan.change[g] = share * after.survives[g], 0.0
    _set_outputs(units, outages, s, severity, after)
    if len(intact.areas) and not is_corrected:
        _share_within_areas(intact, outages, s, plan)
    if not _choose_slacks(intact, after):
        return False
    for island in range(len(plan.has_reserve) if is_corrected else 0):
        plan.has_reserve[island] = False
    for bus in outages.cut_off[outages.cut_off_start[s] : outages.cut_off_start[s + 1]]:
        if intact.shares_power:  # so that angles which were measured from this bus now are from the slack's
            plan.target[bus, 0] = intact.state[plan.reference[intact.islands[bus]], 0]

    restore_branches(grid, after.work)
    change_loads(grid, outages, s, severity, after.work)
    for branch in outages.branch[outages.start[s] : outages.start[s + 1]]:
        splits = cut_off[grid.ends[branch, 0]] or cut_off[grid.ends[branch, 1]]
        weaken(grid, branch, 1.0 if splits else severity, after.work)
        for end in range(2 if splits else 0):
            plan.injection[grid.ends[branch, end], 0] -= (1 - severity) * intact.flows[branch, end].real
            plan.injection[grid.ends[branch, end], 1] -= (1 - severity) * intact.flows[branch, end].imag
    if outages.cut_off_start[s] < outages.cut_off_start[s + 1]:
        for branch in range(len(grid.ends)):
            if cut_off[grid.ends[branch, 0]] and after.work.in_service[branch] == 1.0:
                weaken(grid, branch, 1.0, after.work)
    for k in range(outages.action_start[s], outages.action_start[s + 1]):
        kind, element, amount = outages.action_kind[k], outages.action_element[k], severity * outages.action_amount[k]
        if kind == Action.SHUNT:
            after.work.admittance[grid.diagonal[element]] += 1j * amount
        elif kind == Action.HELD_VOLTAGE:
            plan.target[element, outages.held[s] & 1] += amount
        elif kind == Action.VOLTAGE:
            plan.target[element, 1] += amount
        elif kind >= Action.TAP:
            add_to_setting(grid, element, kind == Action.SHIFT, amount, after.work)
        elif kind == Action.REDISPATCH:
            plan.injection[units.bus[element], 0] += amount * after.survives[element]
            after.output_rule[element, 1] += amount * after.survives[element]
        else:
            plan.injection[element, kind] += amount

    for i in range(len(cut_off)):
        plan.q_range[i, 0] = plan.q_range[i, 1] = plan.injection[i, 1]
    for g in range(len(units.bus)):
        if after.survives[g]:
            i = units.bus[g]
            plan.injection[i, 0] += units.power[g, 0]
            plan.injection[i, 1] += units.power[g, 1]
            plan.q_range[i, 0] += units.lower[g, 1]
            plan.q_range[i, 1] += units.upper[g, 1]
            if intact.regulated[i] or (after.is_slack[g] and not intact.shares_power):
                plan.switching[i] = intact.has_reactive_limits or is_corrected
                plan.held[i, 1] = not plan.switching[i]
            if after.is_slack[g] and (not intact.shares_power or plan.reference[units.island[g]] == i):
                plan.held[i, 0] = True
    for g in range(len(units.bus) if intact.has_free_swing and not is_corrected else 0):
        if after.is_slack[g]:
            plan.switching[units.bus[g]], plan.held[units.bus[g], 1] = False, True
    for i in outages.holding[outages.holding_start[s] : outages.holding_start[s + 1]]:
        plan.switching[i], plan.held[i, 1] = False, plan.held[i, 1] or plan.switching[i]
    if outages.held[s] >= 0:
        bus, entry = divmod(outages.held[s], 2)
        plan.held[bus, entry] = True
        plan.switching[bus] &= entry == 0
    return True


class Attempt(NamedTuple):
    """How an outage's power flow ended."""

    convergence: Convergence
    reached: float  # the severity up to which it has an operating point
    stray_vm: float  # the voltage outside `VOLTAGE_RANGE` that ended it, or NaN


@kernel
def solve_outage(intact: Intact, outages: Outages, s: int, tol: float, after: Aftermath, is_warm: bool) -> Attempt:
    """`after` is left with the solution at the severity that was reached. If it `is_warm`, it also holds a start.

    A root past the point of collapse counts only if the steps lead to no other. A restoration gets no steps.
    """
    grid, plan, state = intact.grid, after.plan, after.state
    if not is_warm:
        restore(state, plan.added, intact.state, np.zeros(len(plan.added)))
    solved_state, solved_added = state.copy(), plan.added.copy()
    unstable_state, unstable_added, mismatch = solved_state[:0], solved_added, np.inf
    outcome, iterations, limit = Convergence(False, 0, np.inf), 0, variable(_LIMIT)
    reached, step, was_root, stray = 0.0, 1.0, False, np.nan
    while step >= max(min(_SHORTEST_STEP, (1 - reached) / 8), _FINEST_STEP):
        severity = min(reached + step, 1.0)
        if not apply_outage(intact, outages, s, severity, after):
            break
        own_tol = tol if severity == 1.0 else max(tol, _PASSING_TOL)
        outcome = respond(grid, intact.islands, intact.units, plan, state, own_tol, limit, after.work)
        iterations += outcome.iterations
        is_root = outcome.converged and not _has_jumped(grid, after, solved_state)
        if outages.held[s] >= 0:
            return Attempt(Convergence(is_root, iterations, outcome.mismatch), 1.0 * is_root, stray)
        outside = _stray_voltage(after)
        if is_root and not np.isnan(outside):
            is_root, stray = False, outside
        if is_root and _is_unstable(intact, after, outcome):
            is_root = False
            if severity == 1.0 and not is_warm:
                unstable_state, unstable_added, mismatch = state.copy(), plan.added.copy(), outcome.mismatch

        if is_root and severity == 1.0:
            return Attempt(Convergence(True, iterations, outcome.mismatch), 1.0, np.nan)
        if is_root:
            reached, was_root = severity, True
            restore(solved_state, solved_added, state, plan.added)
        elif is_warm:  # begin again, from the intact state
            is_warm = False
            restore(solved_state, solved_added, intact.state, np.zeros(len(plan.added)))
        else:
            step, was_root = (severity - reached) * (_BOLD if was_root and severity == 1.0 else 0.5), False
        restore(state, plan.added, solved_state, solved_added)

    if len(unstable_state):
        reached, solved_state, solved_added, stray = 1.0, unstable_state, unstable_added, np.nan
    if apply_outage(intact, outages, s, reached, after):
        restore(state, plan.added, solved_state, solved_added)
        respond(grid, intact.islands, intact.units, plan, state, np.float64(np.inf), limit, after.work)
    return Attempt(
        Convergence(reached == 1.0, iterations, mismatch if reached == 1.0 else outcome.mismatch), reached, stray
    )


@kernel
def _stray_voltage(after: Aftermath) -> float:
    for i in range(len(after.state)):
        if not (VOLTAGE_RANGE[0] <= after.state[i, 1] <= VOLTAGE_RANGE[1] or after.is_cut_off[i]):
            return after.state[i, 1]
    return np.nan


@kernel
def _is_unstable(intact: Intact, after: Aftermath, outcome: Convergence) -> bool:
    """By the factors of Newton's last step. Only where voltages sag, since a lost capacitor turns the sign too."""
    sag = 0.0
    for i in range(len(after.state)):
        sag = max(sag, intact.state[i, 1] - after.state[i, 1])
    if sag < _SAG or not outcome.iterations:
        return False
    return block_lu.has_positive_determinant(intact.grid, after.work.factors) != intact.has_positive_determinant


@kernel
def _has_jumped(grid: Grid, after: Aftermath, before: np.ndarray) -> bool:
    """Whether a voltage has leapt, or the angle across a branch has swung by a quarter turn."""
    ends, now = grid.ends, after.state
    for b in range(len(ends)):
        i, j = ends[b, 0], ends[b, 1]
        swing = now[i, 0] - now[j, 0] - (before[i, 0] - before[j, 0])
        leap = max(abs(now[i, 1] - before[i, 1]), abs(now[j, 1] - before[j, 1]))
        if after.work.in_service[b] and (abs(swing) > np.pi / 2 or leap > _VM_JUMP):
            return True
    return False


def common_change(intact: Intact, after: Aftermath) -> np.ndarray:
    """Each island's Δ, in clip(p₀ + share·Δ)."""
    plan, delta = after.plan, np.zeros(len(after.plan.added))
    sharing = np.flatnonzero(plan.share)
    np.maximum.at(delta, intact.units.island[sharing], np.abs(plan.change[sharing]) / plan.share[sharing])
    return np.sign(plan.added) * delta


def scheduled_power(intact: Intact, after: Aftermath) -> np.ndarray:
    """Each unit's active power before any response."""
    factor, added = after.output_rule.T
    return factor * intact.units.power[:, 0] + added


def unit_power(intact: Intact, after: Aftermath) -> np.ndarray:
    """The survivors' (P, Q) as planned. The power flow adds what held slacks and regulating buses supply."""
    power = intact.units.power.copy()
    power[:, 0] = scheduled_power(intact, after) + after.plan.change
    return power[after.survives]


class RespondingFlow:
    """The intact grid's own power flow under a response, about the file's `voltages` and `power`."""

    def __init__(
        self, network: Network, voltages: np.ndarray, power: np.ndarray, response: Response, tol: float, limit: int
    ) -> None:
        self.intact = Intact.at(network, network.regulated_in_file, voltages, power, response)
        if response.free_swing and response.participation == "slack":  # so that every swing bus holds its angle
            self.intact = self.intact._replace(shares_power=False)
        self.after, self._held = Aftermath.of(self.intact), network.held(network.regulated_in_file)
        self._tol, self._limit = float(tol), limit

    def solve(self, setpoints: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, Convergence]:
        """Reactive limits come second, since a poor start says nothing of which buses reach them."""
        state = np.where(self._held, setpoints, start)
        self.after.plan.added[:] = 0.0
        first = self._respond(self.intact._replace(has_reactive_limits=False), setpoints, state)
        if not first.converged:
            return state, first
        second = self._respond(self.intact, setpoints, state)
        return state, second._replace(iterations=first.iterations + second.iterations)

    def power_at(self, setpoints: np.ndarray, solution: np.ndarray) -> np.ndarray:
        self._respond(self.intact, setpoints, solution)
        return unit_power(self.intact, self.after)

    def _respond(self, intact: Intact, setpoints: np.ndarray, state: np.ndarray) -> Convergence:
        after = self.after
        apply_outage(intact, packed([Scenario()]), 0, 1.0, after)
        np.copyto(after.plan.injection, setpoints, where=~self._held)
        return respond(intact.grid, intact.islands, intact.units, after.plan, state, self._tol, self._limit, after.work)
