"""What some outages do to one dispatch, by the exact rules, and what their violations cost."""

from functools import cached_property

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import PairSet
from workbench.model.scenario import Scenario
from workbench.model.tariff import Tariff
from workbench.security.descent.minimizer import Setting
from workbench.security.descent.props import Prop, Props, as_solved
from workbench.security.findings import Findings
from workbench.security.remedies.screen import Care
from workbench.security.remedies.treatment import Remedy
from workbench.security.whole_screen import amended, interleaved, screen_outages
from workbench.security.working_set import SCREENING_TOL

CLEARLY_VIOLATED = 1e-3  # p.u.; a limit that can be met is left less violated than this by all but the longest steps


class Assessment:
    """The limits that are violated or near, sorted by scenario number and row. `found` counts within `numbers`.

    An outage whose prop is needed has the limits of the grid with that prop, and one with a remedy those after it.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint,
        numbers: np.ndarray,
        found: Findings,
        props: dict[int, Prop],
        remedies: dict[int, Remedy],
    ) -> None:
        self.model, self.point, self.numbers, self.found, self.props = model, point, numbers, found, props
        self.remedies = remedies
        self.propped = {number for number, prop in props.items() if prop.is_needed}
        self.values = model.row_values(model.controls(point), point.state)
        order = np.lexsort((found.row, found.scenario))
        self.scenario, self.row = numbers[found.scenario[order]], found.row[order]
        self.excess, self.upper = found.excess[order], found.upper[order]
        lost = ~found.converged
        self.diverged: dict[int, float] = dict(zip(numbers[lost].tolist(), found.reached[lost].tolist(), strict=True))
        self.unsolved = self.propped | self.diverged.keys()

    @classmethod
    def of(
        cls,
        setting: Setting,
        point: OperatingPoint,
        numbers: np.ndarray,
        margin: np.ndarray | float,
        tol: float = SCREENING_TOL,
        props: Props | None = None,
        treatment: tuple[Tariff, Care] | None = None,
    ) -> "Assessment":
        """Rows count as near within `margin` of their limits. With `props`, outages that collapse get one.

        `treatment` says at what prices, and how well, the setting's remedies are to be found.
        """
        model, n_jobs = setting.model, setting.options.n_jobs

        def scenarios(among: np.ndarray, known: dict[int, Prop]) -> list[Scenario]:
            return [as_solved(setting.scenarios[number], known.get(number)) for number in among.tolist()]

        known, remedies = props.at(point, numbers) if props else {}, {}
        if setting.remedies and treatment:
            tariff, care = treatment
            found, by_position = setting.remedies.screen(point, scenarios(numbers, known), tariff, tol, -margin, care)
            remedies = {int(numbers[position]): remedy for position, remedy in by_position.items()}
        else:
            found = screen_outages(model, point, scenarios(numbers, known), tol, n_jobs, margin=-margin)
        at = cls(model, point, numbers, found, known, remedies)
        if not (props and at.diverged):
            return at
        placed = props.placed(point, at.diverged)
        index = np.flatnonzero(np.isin(numbers, list(placed)))
        found = amended(
            found, index, screen_outages(model, point, scenarios(numbers[index], placed), tol, n_jobs, margin=-margin)
        )
        known = {number: prop for number, prop in known.items() if number not in at.diverged} | placed
        return cls(model, point, numbers, found, known, remedies)

    def joined(self, other: "Assessment") -> "Assessment":
        """With other outages at the same dispatch. Both lists are sorted."""
        numbers = np.union1d(self.numbers, other.numbers)
        found = interleaved(self.found, other.found, np.isin(numbers, self.numbers))
        return Assessment(
            self.model, self.point, numbers, found, self.props | other.props, self.remedies | other.remedies
        )

    def as_solved(self, number: int, scenario: Scenario) -> Scenario:
        """That outage as far as it has a power flow, with its prop or its actions."""
        if number in self.remedies:
            return scenario._replace(actions=self.remedies[number].actions)
        return as_solved(scenario.weakened(self.diverged.get(number, 1.0)), self.props.get(number))

    @cached_property
    def costly(self) -> dict[int, Remedy]:
        return {number: remedy for number, remedy in sorted(self.remedies.items()) if remedy.penalty > 0}

    def penalties(self, tariff: Tariff, tolerance: float = 0.0) -> np.ndarray:
        """By scenario number, for the violations beyond `tolerance`."""
        counted = (self.amount > tolerance) & ~np.isin(self.scenario, list(self.remedies))
        charges = tariff.charge(self.row[counted], self.amount[counted])
        penalties = np.bincount(self.scenario[counted], charges, len(tariff.weights)).astype(float)
        penalties[list(self.costly)] = [remedy.penalty for remedy in self.costly.values()]
        return tariff.weights * penalties

    @cached_property
    def amount(self) -> np.ndarray:
        """The violation that counts, which is that of a branch's worse end."""
        return np.maximum(self.excess, 0.0) * self.model.rows.is_worse_end(self.scenario, self.row, self.excess)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The derivative of each entry's excess by its row's value."""
        return self.model.rows.excess_slopes(self.row, self.excess, self.upper)

    @cached_property
    def side(self) -> np.ndarray:
        """A number for each side of each limit."""
        return 2 * self.row + self.upper

    @cached_property
    def rank(self) -> np.ndarray:
        """Among the outages that strain the same side of the same limit; 0 for the worst."""
        return self.ranked(-self.excess)

    def ranked(self, key: np.ndarray) -> np.ndarray:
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
    def _pairs(self) -> PairSet:
        return PairSet(self.scenario, self.row)

    def find(self, scenario: np.ndarray, row: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The position of each of these sides of limits, or −1."""
        position = self._pairs.find(scenario, row)
        return np.where(np.append(self.upper, False)[position] == upper, position, -1)
