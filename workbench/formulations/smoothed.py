"""The full-space problem for any outage, response and action. It shares no derivative with the cuts that it checks."""

import numpy as np
from scipy import sparse

from workbench.formulations.full import FullProblem
from workbench.formulations.outage_equations import OutageEquations, Parts
from workbench.formulations.stacked import Stacked, balances_by_load
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind
from workbench.model.scenario import packed
from workbench.network.actions import Actions
from workbench.network.scenario import Scenario
from workbench.support.matrices import scattered
from workbench.support.timings import Timings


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
        builder = OutageEquations(self.intact, start, prices)
        for number, outage in scenarios.items():
            builder.add(number, outage)
        parts, self._builder, self._numbers = builder.parts, builder, list(scenarios)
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

    def _hold_sides(self, parts: Parts) -> None:
        ramps = np.flatnonzero(~self._is_square)
        rising, edge, arguments = self._is_rising[ramps], -self._offset[ramps], self._arguments[ramps].tocoo()
        held = parts.constraints.add(0, np.where(rising, edge, -np.inf), np.where(rising, np.inf, edge))
        parts.linear.add(held[arguments.row], arguments.col, arguments.data)

    def _of_intact(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self.intact.lower)]

    def operating_point(self, x: np.ndarray) -> OperatingPoint:
        return self.intact.operating_point(x)

    def actions(self, x: np.ndarray) -> dict[int, Actions]:
        """By scenario number, for the outages that have any."""
        taken = {number: self._builder.actions(s, x) for s, number in enumerate(self._numbers)}
        return {number: actions for number, actions in taken.items() if len(actions.kind)}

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
