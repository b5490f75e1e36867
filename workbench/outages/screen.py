"""The one screen: every outage of a list at one dispatch, with its corrective actions and its penalty."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from workbench.adjoint.outage import Inputs
from workbench.engines.options import Options
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind, Rows
from workbench.network.actions import Actions
from workbench.network.scenario import Scenario
from workbench.outages.controls import Controls
from workbench.outages.findings import Findings
from workbench.outages.restoration import Shortfall, mismatch_at, shortfall
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import Accuracy, Correction, Excesses, Subproblem
from workbench.powerflow.outage import Aftermath
from workbench.support.compiled import LANES
from workbench.support.parallel import distributed, spans

_PIECE = 3 * LANES  # outages; enough to make up for factoring the intact grid again in each piece
SWEEPS = 30  # passes over the factors that an outage's power flow is worth


class Screen:
    """What some outages do to one dispatch. `found` counts within `numbers`, which is sorted.

    The *entries* are the limits that are violated or near, sorted by scenario number and row. Those of an outage with
    a correction are as its actions leave them.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint,
        numbers: np.ndarray,
        found: Findings,
        corrections: dict[int, Correction],
    ) -> None:
        self.model, self.point, self.numbers, self.found, self.corrections = model, point, numbers, found, corrections
        self.values = model.row_values(model.controls(point), point.state)
        order = np.lexsort((found.row, found.scenario))
        self.scenario, self.row = numbers[found.scenario[order]], found.row[order]
        self.excess, self.upper = found.excess[order], found.upper[order]
        self.diverged = set(numbers[~found.converged].tolist())
        self.shortfalls: dict[int, Shortfall] = {}

    def joined(self, other: "Screen") -> "Screen":
        """With other outages at the same dispatch."""
        numbers = np.union1d(self.numbers, other.numbers)
        parts = [(np.searchsorted(numbers, at.numbers), at.found) for at in (self, other) if len(at.numbers)]
        found = Findings.gathered(len(numbers), parts)
        joined = Screen(self.model, self.point, numbers, found, self.corrections | other.corrections)
        joined.shortfalls = self.shortfalls | other.shortfalls
        return joined

    def only(self, numbers: np.ndarray) -> "Screen":
        """Those of its outages that are among these."""
        is_kept, kept = np.isin(self.numbers, numbers), set(numbers.tolist())
        is_found = is_kept[self.found.scenario]
        by_scenario = Findings._fields.index("scenario")
        found = Findings(*(field[is_kept if k < by_scenario else is_found] for k, field in enumerate(self.found)))
        found = found._replace(scenario=np.cumsum(is_kept)[found.scenario] - 1)
        corrections = {number: each for number, each in self.corrections.items() if number in kept}
        only = Screen(self.model, self.point, self.numbers[is_kept], found, corrections)
        only.shortfalls = {number: each for number, each in self.shortfalls.items() if number in kept}
        return only

    def without_states(self) -> "Screen":
        found = self.found._replace(change=self.found.change[:, :0])
        return Screen(self.model, self.point, self.numbers, found, self.corrections)

    def change_of(self, number: int) -> np.ndarray:
        return self.found.change[np.searchsorted(self.numbers, number)]

    def state_of(self, number: int) -> np.ndarray:
        return self.point.state + self.change_of(number)[: self.point.state.size].reshape(-1, 2)

    def entries_of(self, number: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self.scenario, [number, number + 1]))

    def penalties(self, prices: PenaltyPrices, tolerance: float = 0.0) -> np.ndarray:
        """By scenario number, for the violations beyond `tolerance`."""
        counted = self.violation > tolerance
        charges = prices.charge(self.row[counted], self.violation[counted])
        penalties = np.bincount(self.scenario[counted], charges, len(prices.weights)).astype(float)
        corrected = np.array([each.penalty for each in self.corrections.values()])
        penalties[list(self.corrections)] = corrected * (
            corrected > tolerance * max(prices.of_power, prices.of_voltage)
        )
        return prices.weights * penalties

    def charges(self, prices: PenaltyPrices) -> np.ndarray:
        """The penalties by entry. That of a corrected outage is shared among its limits by their multipliers."""
        charges = prices.charge(self.row, self.violation)
        for number, correction in self.corrections.items():
            own = self.entries_of(number)
            if (share := np.nan_to_num(self.multipliers_of(number))).any():
                charges[own] = correction.penalty * share / share.sum()
            elif not correction.penalty:
                charges[own] = 0.0
        return prices.weights[self.scenario] * charges

    def multipliers_of(self, number: int) -> np.ndarray:
        """Of a corrected outage's entries, before its weight. NaN for those that do not bear on its actions."""
        own, correction = self.entries_of(number), self.corrections[number]
        place = PairSet(0, correction.limit).find(0, 2 * self.model.rows.first_end[self.row[own]] + self.upper[own])
        return np.append(correction.multiplier, np.nan)[place] * self.is_worse_end[own]

    @cached_property
    def is_worse_end(self) -> np.ndarray:
        return self.model.rows.is_worse_end(self.scenario, self.row, self.excess)

    @cached_property
    def violation(self) -> np.ndarray:
        """The one that counts, which is that of a branch's worse end."""
        return np.maximum(self.excess, 0.0) * self.is_worse_end

    @cached_property
    def slopes(self) -> np.ndarray:
        """The derivative of each entry's excess by its row's value."""
        return self.model.rows.excess_slopes(self.row, self.excess, self.upper)

    @cached_property
    def side(self) -> np.ndarray:
        """A number for each side of each limit."""
        return 2 * self.row + self.upper

    def ranked(self, key: np.ndarray) -> np.ndarray:
        """Each entry's place among those of the same side of the same limit; 0 for the least key."""
        order = np.lexsort((key, self.side))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(self.side[order], self.side[order])
        return rank

    def count_by_side(self, among: np.ndarray) -> np.ndarray:
        """For each entry, how many of those on its side of its limit are `among` these."""
        return np.bincount(self.side[among], minlength=2 * len(self.model.rows))[self.side]

    @cached_property
    def push(self) -> np.ndarray:
        """How far the outage moves each row towards its limit."""
        return self.excess - self.model.rows.excess(self.row, self.values[self.row], np.ones(len(self.row)))

    @cached_property
    def _sides(self) -> PairSet:
        return PairSet(self.scenario, self.side)

    def find(self, scenario: np.ndarray, side: np.ndarray) -> np.ndarray:
        """The position of each of these among the entries, or −1."""
        return self._sides.find(scenario, side)


class Screener:
    """Screens the `scenarios` by their numbers. Once `is_late` says so, outages keep the actions that they have."""

    def __init__(
        self, model: Model, scenarios: Sequence[Scenario], options: Options, is_late: Callable[[], bool] = bool
    ) -> None:
        self.model, self.scenarios, self.options, self.is_late = model, scenarios, options, is_late

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.model)

    def screen(
        self,
        point: OperatingPoint,
        numbers: np.ndarray,
        tol: float,
        margin: np.ndarray | float = 0.0,
        prices: PenaltyPrices | None = None,
        accuracy: Accuracy | None = None,
        known: dict[int, Correction] | None = None,
        starts: np.ndarray | None = None,
        progress: bool | None = False,
    ) -> Screen:
        """Rows count as near within `margin` of their limits. States are kept only if there are `starts`.

        Each outage begins with its `known` actions. With `prices`, one that is violated gets its cheapest ones.
        """
        model, options, known = self.model, self.options, known or {}
        solver = OutageSolver.of(model, point, tol, -margin)
        scenarios = [self.scenarios[number] for number in numbers.tolist()]
        for k in np.flatnonzero(np.isin(numbers, list(known))).tolist():
            scenarios[k] = scenarios[k]._replace(actions=known[numbers[k]].actions)

        pieces = spans(len(numbers), _PIECE if len(numbers) > 4 * _PIECE else LANES)
        arguments = [(a, b, None if starts is None else starts[a:b]) for a, b in pieces]
        seconds = len(numbers) * SWEEPS * model.grid.sweep_seconds
        solved = distributed(
            _solve_span, (solver, scenarios), arguments, options.n_jobs, seconds, progress, len(numbers)
        )
        parts = [(np.arange(*piece), part) for piece, part in zip(pieces, solved, strict=True)]
        found = Findings.gathered(len(numbers), parts)
        if not (prices and accuracy and options.needs_subproblems):
            return Screen(model, point, numbers, found, {})

        has_actions = np.array([len(each.actions.kind) > 0 for each in scenarios], dtype=bool)
        needs_work = np.array([len(each.actions.mismatch) > 0 for each in scenarios], dtype=bool)
        needs_work |= ~found.converged & (has_actions | bool(prices.mismatch))
        needs_work[found.scenario[found.excess > options.feasibility_tol / 2]] = True
        corrections = {int(numbers[k]): Correction(scenarios[k].actions) for k in np.flatnonzero(has_actions)}
        near = OutageSolver.of(model, point, min(tol, 1e-8), -watched_margin(model.rows))
        controls = Controls.of(prices, solver.intact, options.switched_shunts)
        subproblem = Subproblem(near, self.inputs, controls, partial(_priced_limits, prices), accuracy)
        work = [
            (scenarios[k], None if starts is None else found.change[k], known.get(numbers[k], Correction()))
            for k in np.flatnonzero(needs_work)
        ]
        seconds, corrected = 10 * (SWEEPS * model.grid.sweep_seconds - 5e-4), []  # that much needs the GIL
        for first, last in spans(len(work), _PIECE):
            batch = [] if self.is_late() else work[first:last]
            corrected += distributed(_correct, (subproblem, solver), batch, options.n_jobs, len(batch) * seconds)
        parts = [(np.arange(len(numbers)), found)]
        for k in np.flatnonzero(needs_work)[len(corrected) :].tolist():  # these keep their actions, at what they cost
            own = found.scenario == k
            left = prices.charge(found.row[own], found.excess[own]).sum()
            corrections[int(numbers[k])] = Correction(scenarios[k].actions, controls.cost(scenarios[k].actions) + left)
        for k, (correction, again) in zip(np.flatnonzero(needs_work).tolist(), corrected, strict=False):
            corrections[int(numbers[k])] = correction
            parts.append((np.array([k]), again))
        found = Findings.gathered(len(numbers), parts)
        solvable = set(numbers[found.converged].tolist())
        return Screen(model, point, numbers, found, {k: each for k, each in corrections.items() if k in solvable})

    def final_screen(
        self,
        point: OperatingPoint,
        tol: float,
        prices: PenaltyPrices,
        actions: dict[str, Actions],
        progress: bool | None,
    ) -> Screen:
        """Of every outage, from these actions by label."""
        known = {k: Correction(actions[each.label]) for k, each in enumerate(self.scenarios) if each.label in actions}
        accuracy = Accuracy.final(prices, self.options.feasibility_tol / 2)
        return self.screen(point, np.arange(1, len(self.scenarios)), tol, 0.0, prices, accuracy, known, None, progress)

    def shortfalls(self, at: Screen, numbers: Sequence[int], accuracy: float) -> dict[int, Shortfall]:
        """Of these diverged outages, to this relative accuracy."""
        if not numbers:
            return {}
        shared = partial(shortfall, OutageSolver.of(self.model, at.point, 1e-8, np.inf), self.inputs, accuracy)
        places = np.searchsorted(at.numbers, numbers)
        work = [(self.scenarios[at.numbers[k]], at.found.reached[k], at.found.change[k]) for k in places]
        seconds = len(work) * 10 * SWEEPS * self.model.grid.sweep_seconds
        return dict(
            zip(numbers, distributed(partial.__call__, shared, work, self.options.n_jobs, seconds), strict=True)
        )


def _solve_span(
    shared: tuple[OutageSolver, list[Scenario]], first: int, last: int, starts: np.ndarray | None
) -> Findings:
    solver, scenarios = shared
    return solver.solve(scenarios[first:last], starts)


def _correct(
    shared: tuple[Subproblem, OutageSolver], scenario: Scenario, change: np.ndarray | None, known: Correction
) -> tuple[Correction, Findings]:
    """Without a `change` no state is kept, and the one that is reported owes nothing to the subproblem's."""
    subproblem, solver = shared
    controls, cold = subproblem.controls, np.full(solver.width, np.nan)
    solved = subproblem.solve(scenario, cold if change is None else change, known)
    if solved is None:  # begin with no action or, if there can be any, with the mismatch that stands in for the outage
        amounts, scenario = np.zeros(len(controls.kind)), scenario._replace(actions=Actions())
        if controls.is_priced.any():
            mismatch = mismatch_at(solver, scenario, 0.0, np.zeros(solver.width))[0]
            amounts[controls.is_priced] = mismatch.T.ravel()
        solved = subproblem.solve(scenario._replace(actions=controls.actions(amounts)), cold, Correction())
    correction, start = solved[:2] if solved else (Correction(), cold)
    return correction, solver.solve([scenario._replace(actions=correction.actions)], None if change is None else start)


def voltage_of_currents(model: Model, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """It turns the excess of a current into the MVA that a subproblem prices. It is 1 for any other limit."""
    rows, grid, scale = model.rows, model.grid, np.ones(len(row))
    flows = np.flatnonzero(rows.kind[row] == Kind.FLOW)
    branch, end = rows.element[row[flows]], row[flows] - rows.first_end[row[flows]]
    scale[flows] = np.where(grid.limits_current[branch], state[grid.ends[branch, end], 1], 1.0)
    return scale


def _priced_limits(prices: PenaltyPrices, _: Scenario, found: Findings, after: Aftermath) -> Excesses:
    rows, order = prices.model.rows, np.argsort(found.row)
    row, excess, upper = found.row[order], found.excess[order], found.upper[order]
    scale = voltage_of_currents(prices.model, row, after.state)
    slope, limit = scale * rows.excess_slopes(row, excess, upper), 2 * rows.first_end[row] + upper
    return Excesses(limit, row, slope, scale * excess, *prices.blocks(row), prices.is_hard[row], prices.first(row))


def watched_margin(rows: Rows, share: float = 0.1) -> np.ndarray:
    """In per unit, this share of each row's rating or range. By default, about what a long step moves it."""
    rating = rows.physical(np.arange(len(rows)), np.min(rows.upper, axis=0))
    return share * np.where(rows.kind == Kind.FLOW, rating, np.minimum(rows.upper[0] - rows.lower[0], 1.0))
