"""The full-space problem for any outage and response. It shares no derivative with the cuts, and so can check them.

Each outage has its own voltages and outputs. With ramp(z) = (z + √(z² + ε²))/2, a smooth max(z, 0), and
clip(z, l, u) = z − ramp(z − u) + ramp(l − z), the response is

    q = clip(q + κ·(v₀ − v), qmin, qmax)
    p = clip(p₀ + share·Δ, pmin, pmax) + share·(ramp(Σp − Σpmax) − ramp(Σpmin − Σp))

Each limit after an outage may be exceeded by a variable t ≥ 0, at its price. Both ends of a branch share one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from workbench.formulations.full import FullProblem
from workbench.formulations.problem import LOWEST_VM
from workbench.formulations.stacked import Stacked, balances_by_load
from workbench.model.limits import Limits, Sides
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind
from workbench.model.scenario import packed
from workbench.network.equations import output_offsets
from workbench.network.scenario import Scenario
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.outage import Aftermath, Intact, scheduled_power, solve_outage
from workbench.powerflow.outage_limits import changed_plants, outage_limits, speakers
from workbench.powerflow.response import KAPPA
from workbench.support.matrices import scattered
from workbench.support.timings import Timings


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


class _Parts(NamedTuple):
    variables: _Lists  # start, lower, upper, price
    constraints: _Lists  # scenario, lower, upper
    curved: _Lists  # constraint, output, factor
    linear: _Lists  # constraint, variable, factor
    terms: _Lists  # offset, whether it is a square and not a ramp
    arguments: _Lists  # term, variable, factor
    uses: _Lists  # constraint, term, factor
    limits: _Lists  # constraint, scenario number, row, t, whether it is the upper side


class _Builder:
    """Adds one outage after another to the intact grid's problem."""

    def __init__(self, intact: FullProblem, start: OperatingPoint, prices: PenaltyPrices) -> None:
        self._model, self._prices = intact.model, prices
        self._v0, self._dispatch0, self._settings = intact.state[0, 1::2], intact.dispatch[0], intact.settings[0]
        self._intact = Intact.of(self._model, start)
        self.parts = parts = _Parts(*(_Lists() for _ in _Parts._fields))
        parts.variables.add(intact.variables(start), intact.lower, intact.upper, 0.0)
        self._zero = parts.variables.add(0.0, 0.0, 0.0, 0.0)[0]
        for empty, width in ((parts.terms, 2), (parts.arguments, 3), (parts.uses, 3)):
            empty.add(*np.zeros((width, 0), dtype=int))
        self.states: list[np.ndarray] = []
        self.scenarios: list[Scenario] = []  # with the branches of the parts that they cut off
        self.balances: list[np.ndarray] = []  # the constraint at each place; −1 where the bus is cut off

    def add(self, number: int, scenario: Scenario) -> None:
        self._after = after = Aftermath.of(self._intact)
        solve_outage(self._intact, packed([scenario]), 0, VERIFICATION_TOL, after, False)
        self._s, model, plan = len(self.states), self._model, after.plan
        lower = np.where(plan.held, after.state, [-np.inf, LOWEST_VM]).ravel()
        upper = np.where(plan.held, after.state, np.inf).ravel()
        shared = np.column_stack([np.zeros_like(after.is_cut_off), plan.held[:, 1] & ~after.is_cut_off]).ravel()
        state = np.repeat(self._v0, 2)
        state[~shared] = self.parts.variables.add(after.state.ravel()[~shared], lower[~shared], upper[~shared], 0.0)
        self.states.append(np.append(state, self._settings))
        self.scenarios.append(scenario._replace(branches=tuple(np.flatnonzero(after.work.in_service < 1).tolist())))

        dispatch = self._dispatch()
        living = np.flatnonzero(np.repeat(~after.is_cut_off, 2))
        demand, balance = -model.network.load.ravel()[living], np.full(len(state), -1)
        balance[living] = self.parts.constraints.add(self._s, demand, demand)
        self.parts.curved.add(balance[living], output_offsets(model.grid)[2] + living, 1.0)
        self.balances.append(balance)
        supplying = np.flatnonzero(dispatch != self._zero)
        self.parts.linear.add(balance[model.dispatch.place[supplying]], dispatch[supplying], -1.0)
        self._output_rule(dispatch)
        self._voltage_rule(state, dispatch)
        self._reactive_rule(dispatch)
        for island in np.flatnonzero(plan.reference >= 0).tolist():
            self._power_rule(island, dispatch)
        self._limits(number, dispatch)

    def _dispatch(self) -> np.ndarray:
        """The variable of each dispatch entry: the intact grid's, a new one, or zero."""
        intact, after, dispatch = self._intact, self._after, self._model.dispatch
        n_gen = len(after.survives)
        changed, first = changed_plants(intact, after), speakers(intact, after)
        supplied = after.work.injection.view(float).reshape(-1, 2) + intact.load
        own = dispatch.is_state & ~changed[dispatch.gen]
        own[:n_gen] = after.is_set | ((after.plan.share > 0) if intact.shares_power else after.is_slack)
        own[dispatch.reactive_variable[first]] = True
        start = supplied.ravel()[dispatch.place]
        start[:n_gen] = scheduled_power(intact, after) + after.plan.change
        variable = np.where(np.append(~after.survives, changed[dispatch.gen[n_gen:]]), self._zero, self._dispatch0)
        variable[own] = self.parts.variables.add(start[own], -np.inf, np.inf, 0.0)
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
        for which, term, sign in self._overshoots([(q, 1.0), *drop], *(plan.q_range + intact.load[:, 1:])[bus].T):
            parts.uses.add(equation[which], term, sign)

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

    def _limits(self, number: int, dispatch: np.ndarray) -> None:
        """sign·(row − bound) ≤ t, or for a flow, row ≤ scale·(rating + t)²."""
        model, rows, parts, after = self._model, self._model.rows, self.parts, self._after
        limits = outage_limits(model, self._intact, after)
        sides = Sides(limits.lower, limits.upper)
        row, sign = limits.row[sides.index], sides.sign
        first, limit = np.unique(rows.first_end[row], return_inverse=True)
        t = parts.variables.add(0.0, 0.0, np.inf, self._prices.of(np.array(number), first))[limit]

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
            sharing = np.flatnonzero((after.plan.share > 0) & (island == island[rows.element[row[side]]]))
            parts.linear.add(constraint[side], dispatch[sharing], sign[side])


def _pairs_within(groups: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, j) with groups[i] == others[j]."""
    size = max(groups.max(initial=-1), others.max(initial=-1)) + 1
    first, second = (scattered(1, np.arange(len(each)), each, (len(each), size)) for each in (groups, others))
    return (first @ second.T).tocoo().coords


class SmoothedProblem:
    """`rounding` is ε, and may be lowered later. With 0, each clip is held on the side on which it is at `start`."""

    def __init__(
        self,
        pairs: Pairs,
        scenarios: dict[int, Scenario],
        start: OperatingPoint,
        prices: PenaltyPrices,
        rounding: float,
        timings: Timings,
    ) -> None:
        self.intact, self.timings, self.rounding = FullProblem(pairs, timings), timings, rounding
        self.model = pairs.model
        builder = _Builder(self.intact, start, prices)
        for number, outage in scenarios.items():
            builder.add(number, outage)
        parts = builder.parts
        self.start, self.lower, self.upper, self._price = parts.variables.columns()
        self._offset, self._is_square = parts.terms.columns()
        self._arguments = parts.arguments.matrix(len(self._offset), len(self.start))
        self._is_rising = self._arguments @ self.start + self._offset > 0
        if not rounding:
            self._hold_sides(parts)
        scenario, lower, upper = parts.constraints.columns()
        on_outputs = parts.curved.matrix(len(lower), pairs.model.on_outputs.shape[1])
        linear = parts.linear.matrix(len(lower), len(self.start))
        outages = packed(builder.scenarios)
        self._stacked = Stacked(pairs.model, outages, np.array(builder.states), scenario, on_outputs, linear)
        never = np.full(len(lower), np.inf)
        self._first = len(self.intact.limits.lower)
        self.limits = self.intact.limits.joined(Limits(lower, upper, never, never, 1 + scenario))
        self._limits = parts.limits.columns()
        self._by_load = balances_by_load(np.array(builder.balances), builder.scenarios, len(lower))

        self._uses = parts.uses.matrix(len(lower), len(self._offset))
        arguments, uses = self._arguments.tocoo(), self._uses.tocoo()
        use, argument = _pairs_within(uses.col, arguments.row)
        self._slope_terms = uses.col[use], uses.data[use] * arguments.data[argument]
        constraints, variables = map(
            np.append, self._stacked.jacobian_structure, (uses.row[use], arguments.col[argument])
        )
        self.jacobian_structure = tuple(
            map(np.append, self.intact.jacobian_structure, (self._first + constraints, variables))
        )
        one, other = _pairs_within(arguments.row, arguments.row)
        one, other = (part[arguments.col[one] >= arguments.col[other]] for part in (one, other))
        self._bend_terms = arguments.row[one], arguments.data[one] * arguments.data[other]
        structures = self.intact.hessian_structure, self._stacked.hessian_structure, arguments.col[[one, other]]
        self.hessian_structure = tuple(map(np.concatenate, zip(*structures, strict=True)))

    def _hold_sides(self, parts: _Parts) -> None:
        ramps = np.flatnonzero(~self._is_square)
        rising, edge, arguments = self._is_rising[ramps], -self._offset[ramps], self._arguments[ramps].tocoo()
        held = parts.constraints.add(0, np.where(rising, edge, -np.inf), np.where(rising, np.inf, edge))
        parts.linear.add(held[arguments.row], arguments.col, arguments.data)

    def _of_intact(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self.intact.lower)]

    def operating_point(self, x: np.ndarray) -> OperatingPoint:
        return self.intact.operating_point(x)

    def _terms(self, x: np.ndarray, derivative: int) -> np.ndarray:
        z = self._arguments @ x + self._offset
        if self.rounding:
            root = np.hypot(z, self.rounding)
            ramp = (z + root) / 2, (1 + z / root) / 2, self.rounding**2 / (2 * root**3)
        else:
            ramp = z * self._is_rising, 1.0 * self._is_rising, 0 * z
        return np.where(self._is_square, (z * z, 2 * z, 2.0)[derivative], ramp[derivative])

    def objective(self, x: np.ndarray) -> float:
        return self.intact.objective(self._of_intact(x)) + self._price @ x

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.append(self.intact.gradient(self._of_intact(x)), self._price[len(self.intact.lower) :])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        with self.timings("functions"):
            own = self._stacked.values(x) + self._uses @ self._terms(x, 0)
            return np.append(self.intact.constraints(self._of_intact(x)), own)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        term, factor = self._slope_terms
        with self.timings("jacobian"):
            own = self._stacked.jacobian(x), factor * self._terms(x, 1)[term]
            return np.concatenate([self.intact.jacobian(self._of_intact(x)), *own])

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        (term, factor), (of_intact, of_own) = self._bend_terms, np.split(y, [self._first])
        with self.timings("hessian"):
            own = self._stacked.hessian(x, of_own), factor * ((of_own @ self._uses) * self._terms(x, 2))[term]
            return np.concatenate([self.intact.hessian(self._of_intact(x), of_intact, objective_factor), *own])

    def by_load(self) -> sparse.csr_array:
        """As for the `FullProblem`."""
        return sparse.vstack([self.intact.by_load(), self._by_load], format="csr")

    def limited_rows(self, n_constraints: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (position, scenario, row), (constraint, number, own_row, _, _) = (
            self.intact.limited_rows(n_constraints),
            self._limits,
        )
        return np.append(position, self._first + constraint), np.append(scenario, number), np.append(row, own_row)

    def start_with_excess(self, tolerance: float) -> np.ndarray:
        """The start, with each t at the violation of its limit if that is beyond `tolerance`."""
        (constraint, _, row, t, _), rows, x = self._limits, self.model.rows, self.start.copy()
        beyond = (self.constraints(x) - self.limits.upper)[self._first + constraint]
        excess = np.where(
            rows.kind[row] == Kind.FLOW, rows.excess(row, beyond + rows.upper[1, row], 1 + 0 * row), beyond
        )
        np.maximum.at(x, t, excess * (excess > tolerance))
        return x

    def intact_multipliers(self, y: np.ndarray, bound_multipliers: np.ndarray) -> Multipliers:
        return self.intact.joined_multipliers(y[: self._first], self._of_intact(bound_multipliers))

    def outage_multipliers(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each side's scenario number, row, whether it is the upper one, and its multiplier for a p.u. of excess."""
        constraint, number, row, t, upper = self._limits
        rows = self.intact.model.rows
        by_flow = 2 * rows.scale[row] * (rows.physical(row, rows.upper[1, row]) + x[t])
        return number, row, upper, y[self._first + constraint] * np.where(rows.kind[row] == Kind.FLOW, by_flow, 1.0)

    def pull(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of y·constraints, over the outages, by the intact grid's rows and by each bus's load."""
        intact, (constraint, variable) = self.intact, self.jacobian_structure
        by_variable = np.bincount(variable, self.jacobian(x) * y[constraint] * (constraint >= self._first))
        by_rows = by_variable[np.concatenate([intact.state[0, 1::2], intact.dispatch[0], intact.settings[0]])]
        by_load = (y[self._first :] @ self._by_load).reshape(-1, 2)
        return np.pad(by_rows, (0, len(intact.model.rows) - len(by_rows))), by_load
