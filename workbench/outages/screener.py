"""The one screen: every outage of a list at one dispatch, with its corrective actions, on threads or on a cluster."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from workbench.adjoint.outage import Inputs
from workbench.engines.options import Options
from workbench.model.model import Model, OperatingPoint
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.scenario import Scenario, Stage
from workbench.outages.correction import Accuracy, Correction, Tangent
from workbench.outages.corrector import Corrector
from workbench.outages.findings import Findings
from workbench.outages.limits import watched_margin
from workbench.outages.restoration import shortfall
from workbench.outages.screen import Screen
from workbench.outages.solver import OutageSolver
from workbench.support.compiled import LANES
from workbench.support.parallel import distributed, spans

_PIECE = 3 * LANES  # outages; enough to make up for factoring the intact grid again in each piece
SWEEPS = 30  # passes over the factors that an outage's power flow is worth


class Screener:
    """Screens the `scenarios` by their numbers. Once `is_late` says so, outages keep the actions that they have.

    With an interim rating, each outage is followed by its interim state as a scenario of its own, after all others.
    `outage` has the number of each scenario's outage.
    """

    def __init__(
        self, model: Model, scenarios: Sequence[Scenario], options: Options, is_late: Callable[[], bool] = bool
    ) -> None:
        interim = [each._replace(stage=Stage.INTERIM) for each in scenarios[1:] if options.interim_rating is not None]
        self.model, self.scenarios, self.options, self.is_late = model, [*scenarios, *interim], options, is_late
        self.outage = np.append(np.arange(len(scenarios)), 1 + np.arange(len(interim)))
        self.has_subproblem = np.array(
            [options.needs_subproblems and each.stage != Stage.INTERIM for each in self.scenarios], dtype=bool
        )
        self.width = model.held.size + int(model.network.island.max()) + 1  # of an outage's `change`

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

        An outage begins with its `known` actions. With an `accuracy`, it gets its cheapest ones if it is violated. A
        final redispatch is only for outages that the automatic response does not secure.
        """
        model, solver = self.model, OutageSolver.of(self.model, point, tol, -margin)
        scenarios = [self.scenarios[number] for number in numbers.tolist()]
        if not (self.options.needs_subproblems and (accuracy or known)):
            return Screen(model, point, solver, numbers, self._solved(solver, scenarios, starts, progress), {})

        near = OutageSolver.of(model, point, min(tol, 1e-8), -watched_margin(model.rows))
        prices = prices or self.options.penalty_prices(model, np.array([each.weight for each in self.scenarios]))
        corrector = Corrector(
            solver, near, self.inputs, prices, accuracy or Accuracy.rough(prices), self.options.switched_shunts
        )
        earlier = [(known or {}).get(number, Correction()) for number in numbers.tolist()]
        resumed = list(map(corrector.resumed, numbers.tolist(), scenarios, earlier))
        if accuracy is None:
            return Screen(model, point, solver, numbers, self._solved(solver, resumed, starts, progress), {})
        first = scenarios if accuracy.is_final and len(model.ramps) else resumed
        found = self._solved(solver, first, starts, progress)

        needs_work = ~found.converged | (prices.of_redispatch[numbers] > 0)
        needs_work |= np.array([len(each.actions.mismatch) > 0 for each in first], dtype=bool)
        needs_work[found.scenario[found.excess > self.options.feasibility_tol / 2]] = True
        waiting = np.flatnonzero(needs_work & self.has_subproblem[numbers])
        work = [(numbers[k], resumed[k], None if starts is None else found.change[k], earlier[k]) for k in waiting]
        corrected = self._corrected(corrector, work)

        parts = [(np.array([k]), again) for k, (_, again) in zip(waiting, corrected, strict=True)]
        found = Findings.gathered(len(numbers), [(np.arange(len(numbers)), found), *parts])
        acting = [k for k, scenario in enumerate(first) if len(scenario.actions.kind) and not needs_work[k]]
        corrections = {k: corrector.kept(first[k], earlier[k]) for k in acting}
        corrections |= {k: correction for k, (correction, _) in zip(waiting.tolist(), corrected, strict=True)}
        by_number = {int(numbers[k]): each for k, each in corrections.items() if found.converged[k]}
        shortfalls = {
            int(numbers[k]): each.tangent
            for k, each in corrections.items()
            if each.tangent and not found.converged[k] and not each.penalty
        }
        return Screen(model, point, solver, numbers, found, by_number, shortfalls)

    def _solved(
        self, solver: OutageSolver, scenarios: list[Scenario], starts: np.ndarray | None, progress: bool | None
    ) -> Findings:
        count = len(scenarios)
        pieces = spans(count, _PIECE if count > 4 * _PIECE else LANES)
        arguments = [(first, last, None if starts is None else starts[first:last]) for first, last in pieces]
        seconds = count * SWEEPS * self.model.grid.sweep_seconds
        solved = distributed(_solve_span, (solver, scenarios), arguments, self.options.n_jobs, seconds, progress, count)
        return Findings.gathered(count, [(np.arange(*piece), part) for piece, part in zip(pieces, solved, strict=True)])

    def _corrected(self, corrector: Corrector, work: list[tuple]) -> list[tuple[Correction, Findings]]:
        seconds, corrected = 10 * (SWEEPS * self.model.grid.sweep_seconds - 5e-4), []  # that much needs the GIL
        for first, last in spans(len(work), LANES):
            task = Corrector.as_it_stands if self.is_late() else Corrector.correct
            corrected += distributed(task, corrector, work[first:last], self.options.n_jobs, (last - first) * seconds)
        return corrected

    def final_screen(
        self, point: OperatingPoint, tol: float, known: dict[str, Correction], progress: bool | None
    ) -> Screen:
        """Of every outage, from these corrections by label."""
        prices = self.options.penalty_prices(self.model, np.array([each.weight for each in self.scenarios]))
        accuracy, numbers = Accuracy.final(prices, self.options.feasibility_tol / 2), np.arange(1, len(self.scenarios))
        return self.screen(point, numbers, tol, 0.0, prices, accuracy, self.by_number(known), None, progress)

    def by_outage(self, at: Screen) -> Screen:
        """A screen of all scenarios, with each interim state as a part of its outage."""
        count, found = int(self.outage.max()), at.found.without_states()
        if count == len(at.numbers):
            return at
        lost = np.flatnonzero(~found.converged[count:])
        source = np.arange(2 * count)
        source[lost] += count
        fate = {name: getattr(found, name)[source] for name in ("converged", "reached", "stray_vm")}
        found = found._replace(scenario=found.scenario % count, **fate)
        found = found.with_pairs(found.converged[found.scenario]).only(np.arange(2 * count) < count)
        shortfalls = {number - count: each for number, each in at.shortfalls.items() if number > count}
        corrections = {number: each for number, each in at.corrections.items() if found.converged[number - 1]}
        return Screen(at.model, at.point, at.solver, at.numbers[:count], found, corrections, shortfalls)

    def by_number(self, known: dict[str, Correction]) -> dict[int, Correction]:
        """From corrections by label."""
        labels = {number: self.scenarios[number].label for number in np.flatnonzero(self.has_subproblem).tolist()}
        return {number: known[label] for number, label in labels.items() if label in known}

    def shortfalls(self, at: Screen, accuracy: float) -> dict[int, Tangent]:
        """Of its diverged outages. Those that it lacks are measured to this relative accuracy."""
        numbers = sorted(at.diverged - set(at.shortfalls))
        if not numbers:
            return at.shortfalls
        shared = OutageSolver.of(self.model, at.point, 1e-8, np.inf), self.inputs, accuracy
        places = np.searchsorted(at.numbers, numbers)
        work = [(self.scenarios[at.numbers[k]], at.found.reached[k], at.found.change[k]) for k in places]
        seconds = len(work) * 10 * SWEEPS * self.model.grid.sweep_seconds
        measured = distributed(_shortfall, shared, work, self.options.n_jobs, seconds)
        return at.shortfalls | dict(zip(numbers, measured, strict=True))


def _solve_span(
    shared: tuple[OutageSolver, list[Scenario]], first: int, last: int, starts: np.ndarray | None
) -> Findings:
    solver, scenarios = shared
    return solver.solve(scenarios[first:last], starts)


def _shortfall(
    shared: tuple[OutageSolver, Inputs, float], scenario: Scenario, reached: float, change: np.ndarray
) -> Tangent:
    return shortfall(*shared, scenario, reached, change)
