"""The variables and constraints that one outage adds to the full space.

Each outage has its own voltages and outputs. With ramp(z) = (z + √(z² + ε²))/2, a smooth max(z, 0), and
clip(z, l, u) = z − ramp(z − u) + ramp(l − z), the response is

    q = clip(q + κ·(v₀ − v), qmin, qmax)
    p = clip(p₀ + share·Δ, pmin, pmax) + share·(ramp(Σp − Σpmax) − ramp(Σpmin − Σp))

A corrected state has no such rule. Its q and v are free, and p = p₀ + up − down + share·D, where D is uncovered.
Each limit after an outage may be exceeded by a variable t ≥ 0, at its price. Both ends of a branch share one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from workbench.formulations.full import FullProblem
from workbench.formulations.problem import LOWEST_VM
from workbench.model.blocks import Blocks
from workbench.model.limits import Sides
from workbench.model.model import OperatingPoint
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind
from workbench.model.scenario import packed
from workbench.network.actions import Action, Actions
from workbench.network.equations import output_offsets
from workbench.network.scenario import Scenario, Stage
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.outage import Aftermath, Intact, apply_outage, scheduled_power, solve_outage
from workbench.powerflow.outage_limits import changed_plants, outage_limits, speakers
from workbench.powerflow.response import KAPPA
from workbench.support.matrices import scattered

_NO_ACTION = 1e-7  # p.u.; an interior point leaves less than this of one that it does not take


class _Lists:
    """Columns that grow by blocks, each block broadcast to one length."""

    def __init__(self) -> None:
        self._blocks: list[Sequence[np.ndarray]] = []
        self.count = 0

    def add(self, *columns: ArrayLike) -> np.ndarray:
        """Returns the positions of the new entries."""
        self._blocks.append([column.ravel() for column in np.broadcast_arrays(*columns)])
        first, self.count = self.count, self.count + len(self._blocks[-1][0])
        return np.arange(first, self.count)

    def columns(self) -> list[np.ndarray]:
        return [np.concatenate(column) for column in zip(*self._blocks, strict=True)]

    def matrix(self, rows: int, columns: int) -> sparse.csr_array:
        row, column, value = self.columns()
        return scattered(value, row, column, (rows, columns))


class Parts(NamedTuple):
    variables: _Lists  # start, lower, upper, price
    constraints: _Lists  # scenario, lower, upper
    curved: _Lists  # constraint, output, factor
    linear: _Lists  # constraint, variable, factor
    terms: _Lists  # offset, whether it is a square and not a ramp
    arguments: _Lists  # term, variable, factor
    uses: _Lists  # constraint, term, factor
    limits: _Lists  # constraint, scenario number, row, t, whether it is the upper side


class OutageEquations:
    """Adds one outage after another to the intact grid's problem."""

    def __init__(self, intact: FullProblem, start: OperatingPoint, prices: PenaltyPrices) -> None:
        self._model, self._prices = intact.model, prices
        self._v0, self._dispatch0, self._settings = intact.state[0, 1::2], intact.dispatch[0], intact.settings[0]
        self._intact = Intact.of(self._model, start)
        self.parts = parts = Parts(*(_Lists() for _ in Parts._fields))
        parts.variables.add(intact.variables(start), intact.lower, intact.upper, 0.0)
        self._zero = parts.variables.add(0.0, 0.0, 0.0, 0.0)[0]
        for empty, width in ((parts.terms, 2), (parts.arguments, 3), (parts.uses, 3)):
            empty.add(*np.zeros((width, 0), dtype=int))
        self.states: list[np.ndarray] = []
        self.scenarios: list[Scenario] = []  # with the branches of the parts that they cut off
        self.balances: list[np.ndarray] = []  # the constraint at each place; −1 where the bus is cut off
        self._actions: list[list[tuple[Action, np.ndarray, np.ndarray, np.ndarray]]] = []  # element, variable, less

    def add(self, number: int, scenario: Scenario) -> None:
        self._after = after = Aftermath.of(self._intact)
        solve_outage(self._intact, packed([scenario]), 0, VERIFICATION_TOL, after, False)
        if scenario.holding:  # that was only for finding the start
            apply_outage(self._intact, packed([scenario._replace(holding=())]), 0, 1.0, after)
        self._s, model, plan = len(self.states), self._model, after.plan
        lower = np.where(plan.held, after.state, [-np.inf, LOWEST_VM]).ravel()
        upper = np.where(plan.held, after.state, np.inf).ravel()
        shared = np.column_stack([np.zeros_like(after.is_cut_off), plan.held[:, 1] & ~after.is_cut_off]).ravel()
        state = np.repeat(self._v0, 2)
        state[~shared] = self.parts.variables.add(after.state.ravel()[~shared], lower[~shared], upper[~shared], 0.0)
        self.scenarios.append(scenario._replace(branches=tuple(np.flatnonzero(after.work.in_service < 1).tolist())))

        self._actions.append([])
        self._weight, is_corrected = self._prices.weights[number], scenario.stage is Stage.CORRECTED
        resets = is_corrected and model.emergency.resets_transformers
        self.states.append(np.append(state, self._own_settings() if resets else self._settings))
        dispatch = self._dispatch(scenario)
        living = np.flatnonzero(np.repeat(~after.is_cut_off, 2))
        demand, balance = -model.network.load.ravel()[living], np.full(len(state), -1)
        balance[living] = self.parts.constraints.add(self._s, demand, demand)
        self.parts.curved.add(balance[living], output_offsets(model.grid)[2] + living, 1.0)
        self.balances.append(balance)
        supplying = np.flatnonzero(dispatch != self._zero)
        self.parts.linear.add(balance[model.dispatch.place[supplying]], dispatch[supplying], -1.0)
        self._output_rule(dispatch)
        self._reactive_rule(dispatch)
        uncovered = self._redispatch(number, scenario, state, dispatch) if is_corrected else None
        if not is_corrected:
            self._voltage_rule(state, dispatch)
            for island in np.flatnonzero(plan.reference >= 0).tolist():
                self._power_rule(island, dispatch)
        self._shunts(dispatch)
        if self._prices.mismatch and scenario.stage is not Stage.INTERIM:
            self._mismatches(scenario.actions, self._prices.mismatch, balance)
        self._limits(number, scenario.stage, dispatch, uncovered)

    def actions(self, s: int, x: np.ndarray) -> Actions:
        """Those of the s-th outage at the solution x."""
        parts, vm, vm0 = [Actions()], x[self.states[s][1 : self._model.held.size : 2]], x[self._v0]
        for kind, element, variable, less in sorted(self._actions[s], key=lambda each: each[0]):
            scale = (vm[element] ** -2, vm0[element] ** -2) if kind == Action.SHUNT else (1.0, 1.0)
            amount = scale[0] * x[variable] - scale[1] * x[less]
            taken = np.abs(amount) > _NO_ACTION
            parts.append(Actions(np.full(taken.sum(), kind), element[taken], amount[taken]))
        return Actions(*map(np.concatenate, zip(*parts, strict=True)))

    def _dispatch(self, scenario: Scenario) -> np.ndarray:
        """The variable of each dispatch entry: the intact grid's, a new one, or zero."""
        intact, after, dispatch = self._intact, self._after, self._model.dispatch
        n_gen = len(after.survives)
        changed, first = changed_plants(intact, after), speakers(intact, after)
        supplied = after.work.injection.view(float).reshape(-1, 2) + intact.load
        own = dispatch.is_state & ~changed[dispatch.gen]
        own[:n_gen] = after.is_set | ((after.plan.share > 0) if intact.shares_power else after.is_slack)
        if scenario.stage is Stage.CORRECTED:
            own[:n_gen] = after.survives
        own[dispatch.reactive_variable[first]] = True
        own[dispatch.shunt_variable] = ~after.is_cut_off[dispatch.shunt_bus]
        supplied[:, 1] -= scenario.actions.by_element(Action.REACTIVE_MISMATCH, len(supplied))
        start = supplied.ravel()[dispatch.place]
        susceptance = intact.switched + scenario.actions.by_element(Action.SHUNT, len(supplied))
        start[dispatch.shunt_variable] = (susceptance * after.state[:, 1] ** 2)[dispatch.shunt_bus]
        start[:n_gen] = scheduled_power(intact, after) + after.plan.change
        variable = np.where(np.append(~after.survives, changed[dispatch.gen[n_gen:]]), self._zero, self._dispatch0)
        variable[own] = self.parts.variables.add(start[own], -np.inf, np.inf, 0.0)
        return variable

    def _own_settings(self) -> np.ndarray:
        """The variable of each setting: a new one, unless its branch is lost."""
        settings, work, variable = self._model.grid.settings, self._after.work, self._settings.copy()
        is_left, (lower, upper) = work.in_service[settings.branch] == 1, self._model.network.setting_range()
        variable[is_left] = self.parts.variables.add(work.settings[is_left], lower[is_left], upper[is_left], 0.0)
        for kind, own in ((Action.TAP, is_left & ~settings.is_shift), (Action.SHIFT, is_left & settings.is_shift)):
            self._actions[-1].append((kind, settings.branch[own], variable[own], self._settings[own]))
        return variable

    def _equations(self, count: int) -> np.ndarray:
        return self.parts.constraints.add(self._s, np.zeros(count), 0.0)

    def _overshoots(self, argument: list[tuple[ArrayLike, ArrayLike]], lower: np.ndarray, upper: np.ndarray) -> list:
        """For each z = Σ factor·variable, the terms of ramp(z − upper) − ramp(lower − z), as (which z, term, sign)."""
        found = []
        for sign, bound in ((1.0, upper), (-1.0, lower)):
            finite = np.flatnonzero(np.isfinite(bound))
            term = self.parts.terms.add(-sign * bound[finite], False)
            for variable, factor in argument:
                variable, factor, _ = np.broadcast_arrays(variable, factor, bound)
                self.parts.arguments.add(term, variable[finite], sign * factor[finite])
            found.append((finite, term, sign))
        return found

    def _output_rule(self, dispatch: np.ndarray) -> None:
        """p − factor·p₀ = added, for the units whose output the event sets."""
        unit = np.flatnonzero(self._after.is_set)
        factor, added = self._after.output_rule[unit].T
        equation = self.parts.constraints.add(self._s, added, added)
        self.parts.linear.add(equation, dispatch[unit], 1.0)
        self.parts.linear.add(equation, self._dispatch0[unit], -factor)

    def _voltage_rule(self, state: np.ndarray, dispatch: np.ndarray) -> None:
        intact, plan, parts = self._intact, self._after.plan, self.parts
        first = speakers(intact, self._after)
        first = first[plan.switching[intact.units.bus[first]]]
        bus, q = intact.units.bus[first], dispatch[self._model.dispatch.reactive_variable[first]]
        drop = [(self._v0[bus], KAPPA), (state[2 * bus + 1], -KAPPA)]
        equation = self._equations(len(bus))
        for variable, factor in drop:
            parts.linear.add(equation, variable, -factor)
        for which, term, sign in self._overshoots([(q, 1.0), *drop], *self._reactive_range(bus)):
            parts.uses.add(equation[which], term, sign)

    def _reactive_range(self, bus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        units, survives = self._intact.units, self._after.survives
        lower, upper = (
            np.bincount(units.bus[survives], bound[survives, 1])[bus] for bound in (units.lower, units.upper)
        )
        return lower, upper

    def _reactive_rule(self, dispatch: np.ndarray) -> None:
        """Where a bus holds no voltage, its surviving units keep their reactive power."""
        after, bus, variable = self._after, self._intact.units.bus, self._model.dispatch.reactive_variable
        first = speakers(self._intact, after)
        first = first[~(after.plan.switching | after.plan.held[:, 1])[bus[first]]]
        lower, upper = self._intact.units.lower[:, 1], self._intact.units.upper[:, 1]
        is_left = after.survives & np.isin(bus, bus[first])
        fixed = np.bincount(bus, np.where(is_left & (lower == upper), lower, 0.0))[bus[first]]
        equation = self.parts.constraints.add(self._s, fixed, fixed)
        self.parts.linear.add(equation, dispatch[variable[first]], 1.0)
        chosen = np.flatnonzero(is_left & (lower < upper))  # each has a variable of its own
        self.parts.linear.add(
            equation[np.searchsorted(bus[first], bus[chosen])], self._dispatch0[variable[chosen]], -1.0
        )

    def _power_rule(self, island: int, dispatch: np.ndarray) -> None:
        plan, parts, limits = self._after.plan, self.parts, self._model.dispatch
        unit = np.flatnonzero((plan.share > 0) & (self._intact.units.island == island))
        share, lower, upper = plan.share[unit] / plan.share[unit].sum(), limits.lower[unit], limits.upper[unit]
        changes = plan.change[unit] / share
        delta = parts.variables.add(changes[np.argmax(np.abs(changes))], -np.inf, np.inf, 0.0)
        wanted, equation = [(self._dispatch0[unit], 1.0), (delta, share)], self._equations(len(unit))
        parts.linear.add(equation, dispatch[unit], 1.0)
        for variable, factor in wanted:
            parts.linear.add(equation, variable, -factor)
        for which, term, sign in self._overshoots(wanted, lower, upper):
            parts.uses.add(equation[which], term, sign)

        total = parts.variables.add((self._intact.units.power[unit, 0] + plan.change[unit]).sum(), -np.inf, np.inf, 0.0)
        parts.linear.add(self._equations(1), np.append(total, dispatch[unit]), np.append(1.0, -np.ones(len(unit))))
        for _, term, sign in self._overshoots([(total, 1.0)], lower.sum(keepdims=True), upper.sum(keepdims=True)):
            parts.uses.add(equation[:, None], term, -sign * share[:, None])

    def _redispatch(self, number: int, scenario: Scenario, state: np.ndarray, dispatch: np.ndarray) -> np.ndarray:
        """Returns the variable of each island's D."""
        after, parts, limits, units = self._after, self.parts, self._model.dispatch, self._intact.units
        first = speakers(self._intact, after)
        first = first[after.plan.switching[units.bus[first]]]
        bus, q = units.bus[first], dispatch[limits.reactive_variable[first]]
        parts.linear.add(parts.constraints.add(self._s, *self._reactive_range(bus)), q, 1.0)

        unit = np.flatnonzero(after.survives & ~after.is_set)
        island, p0 = units.island[unit], self._dispatch0[unit]
        share = after.plan.share[unit] / np.bincount(units.island, after.plan.share)[island]
        moved = scenario.actions.by_element(Action.REDISPATCH, len(units.bus))[unit]
        price, ramp = self._weight * self._prices.of_redispatch[number], self._model.ramps[unit]
        up, down = (parts.variables.add(np.maximum(sign * moved, 0.0), 0.0, ramp, price) for sign in (1, -1))
        uncovered = parts.variables.add(after.plan.added, -np.inf, np.inf, 0.0)
        output, movable = self._equations(len(unit)), np.flatnonzero(ramp)
        within = parts.constraints.add(self._s, limits.lower[unit[movable]], limits.upper[unit[movable]])
        for variable, factor in ((p0, 1.0), (up, 1.0), (down, -1.0)):
            parts.linear.add(output, variable, factor)
            parts.linear.add(within, variable[movable], factor)
        parts.linear.add(output, uncovered[island], share)
        parts.linear.add(output, dispatch[unit], -1.0)
        self._actions[-1] += [
            (Action.REDISPATCH, unit, up, down),
            (Action.VOLTAGE, bus, state[2 * bus + 1], self._v0[bus]),
        ]
        return uncovered

    def _shunts(self, dispatch: np.ndarray) -> None:
        """Each is set anew, within the range that it has in the intact grid."""
        rows, shunts, parts, is_cut_off = self._model.rows, self._model.dispatch, self.parts, self._after.is_cut_off
        ranges = np.flatnonzero(np.isin(rows.kind, (Kind.SHUNT, Kind.SUSCEPTANCE)))
        row = ranges[~is_cut_off[rows.element[ranges]]]
        constraint = parts.constraints.add(self._s, rows.lower[0, row], rows.upper[0, row])
        curved, linear = rows.on_outputs[row].tocoo(), rows.on_dispatch[row].tocoo()
        parts.curved.add(constraint[curved.row], curved.col, curved.data)
        parts.linear.add(constraint[linear.row], dispatch[linear.col], linear.data)
        bus, variable = (each[~is_cut_off[shunts.shunt_bus]] for each in (shunts.shunt_bus, shunts.shunt_variable))
        self._actions[-1].append((Action.SHUNT, bus, dispatch[variable], self._dispatch0[variable]))

    def _mismatches(self, actions: Actions, blocks: Blocks, balance: np.ndarray) -> None:
        bus = np.flatnonzero(~self._after.is_cut_off)
        edges, prices = np.tile(blocks.edges, (len(bus), 1)), np.tile(self._weight * blocks.prices, (len(bus), 1))
        for kind in (Action.ACTIVE_MISMATCH, Action.REACTIVE_MISMATCH):
            amount = actions.by_element(kind, len(self._after.is_cut_off))[bus]
            more, less = (self._priced(np.maximum(sign * amount, 0.0), edges, prices) for sign in (1, -1))
            self.parts.linear.add(balance[2 * bus + kind], [more, less], [[-1.0], [1.0]])
            self._actions[-1].append((kind, bus, more, less))

    def _priced(self, start: np.ndarray, edges: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Variables from 0 upwards, each of which fills its own row of blocks."""
        parts = self.parts
        amount = parts.variables.add(start, 0.0, np.inf, prices[:, 0])
        for edge, rise in zip(edges.T[1:-1], np.diff(prices).T, strict=True):
            beyond = parts.variables.add(np.maximum(start - edge, 0.0), 0.0, np.inf, rise)
            parts.linear.add(parts.constraints.add(self._s, -np.inf, edge), [amount, beyond], [[1.0], [-1.0]])
        return amount

    def _limits(self, number: int, stage: Stage, dispatch: np.ndarray, uncovered: np.ndarray | None) -> None:
        """sign·(row − bound) ≤ t, or for a flow, row ≤ scale·(rating + t)²."""
        model, rows, parts, after = self._model, self._model.rows, self.parts, self._after
        limits = outage_limits(model, self._intact, after)
        sides = Sides(limits.lower, limits.upper, rows.is_interim[limits.row] == (stage is Stage.INTERIM))
        row, sign = limits.row[sides.index], sides.sign
        first, limit = np.unique(rows.first_end[row], return_inverse=True)
        edges, prices = self._prices.blocks(first)
        t = self._priced(np.zeros(len(first)), edges, self._weight * prices)[limit]

        flow = rows.kind[row] == Kind.FLOW
        upper = np.where(flow, 0.0, sign * sides.bound)
        constraint = parts.constraints.add(self._s, -np.inf, upper)
        curved = rows.on_outputs[row].tocoo()
        parts.curved.add(constraint[curved.row], curved.col, sign[curved.row] * curved.data)
        parts.limits.add(constraint, number, row, t, sign > 0)
        parts.linear.add(constraint[~flow], t[~flow], -1.0)
        square = parts.terms.add(rows.physical(row, sides.bound)[flow], True)
        parts.arguments.add(square, t[flow], 1.0)
        parts.uses.add(constraint[flow], square, -rows.scale[row[flow]])

        coupling = rows.on_dispatch[row].tocoo()
        parts.linear.add(constraint[coupling.row], dispatch[coupling.col], sign[coupling.row] * coupling.data)
        island = self._intact.units.island
        for side in np.flatnonzero(rows.kind[row] == Kind.RESERVE):
            own = island[rows.element[row[side]]]
            sharing = dispatch[np.flatnonzero((after.plan.share > 0) & (island == own))]
            parts.linear.add(constraint[side], sharing if uncovered is None else uncovered[own], sign[side])
