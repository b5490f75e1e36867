"""The outages, and the limits after them, that a master is told about."""

from copy import copy

import numpy as np

from workbench.model.pairs import PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.outages.correction import Correction
from workbench.outages.limits import watched_margin
from workbench.outages.screen import Screen
from workbench.outages.screener import Screener

_FIRST_QUOTA = 2  # outages for each limit: the worst, and the one most likely to take its place
NEAR = 0.02  # of a rating or range; about what one round moves a row
PUSHES_AWAY = 10.0  # a row further from its limit than this many of the outage's pushes is in no danger from it


class WorkingSet:
    """Scenarios are numbered from 1. A `complete` set has every outage that is still `listed`."""

    def __init__(self, screener: Screener, complete: bool, tolerance: float) -> None:
        model, self._outage, self._has_subproblem = screener.model, screener.outage, screener.has_subproblem
        self.complete, self._tolerance, self._near = complete, tolerance, watched_margin(model.rows, NEAR)
        self.listed = np.arange(1, len(screener.scenarios))
        self.numbers = self.listed if complete else self.listed[:0]
        self.pairs = PairSet()
        self.added = np.zeros(len(model.rows))  # by row, the violation of the pairs that are new to the master
        self.corrections: dict[int, Correction] = {}  # the latest of every outage
        self.dropped: set[int] = set()
        self.diverged: set[int] = set()  # at their last screen
        self.never_solved = set(self.listed.tolist())
        self.hopeless: set[int] = set()  # of ever having a power flow
        self.ambiguous: set[int] = set()  # a warm start has led to another root than the intact state does
        self._quota = _FIRST_QUOTA

    def take_in(self, at: Screen, prices: PenaltyPrices) -> None:
        """The worst outages of each limit that is violated or near, and those that lack a power flow unaided.

        Where actions meet a limit, their cost stands for its violation.
        """
        is_listed, is_corrected = np.isin(at.scenario, self.listed), np.isin(at.scenario, list(at.corrections))
        charges = at.charges(prices) * is_corrected
        excess = np.where(
            is_corrected, charges / prices.weights[at.scenario].clip(1e-300) / prices.first(at.row), at.excess
        )
        violated = is_listed & (excess > self._tolerance)
        known = self.pairs.find(at.scenario, at.row) >= 0
        rank = at.ranked(np.where(is_listed, -excess, np.inf)) - at.count_by_side(known & violated)
        is_pushed = (at.push > self._tolerance) & (-excess < np.minimum(PUSHES_AWAY * at.push, self._near[at.row]))
        is_next = is_listed & is_pushed & ~self._has_subproblem[at.scenario] & (rank < _FIRST_QUOTA)
        wanted = violated & (rank < self._quota) | is_next
        if len(self.pairs) and (violated & ~known & ~wanted).any():  # many violators must not take as many rounds
            self._quota *= 4
        self.pairs |= PairSet(at.scenario[wanted], at.row[wanted])
        new = violated & ~known & wanted & (not self.complete)
        self.added += np.bincount(at.row[new], at.excess[new], len(self.added))

        solved = set(at.numbers[at.found.converged].tolist())
        self.diverged = (self.diverged | at.diverged) - solved - self.dropped
        self.never_solved -= solved
        self.hopeless -= solved
        self.corrections.update(at.corrections)
        unexplained = {number for number, each in at.corrections.items() if each.penalty} - set(
            at.scenario[charges > 0].tolist()
        )
        self.include(np.append(at.numbers if self.complete else at.scenario[wanted], list(unexplained | at.diverged)))

    def include(self, numbers: np.ndarray) -> None:
        candidates = np.intersect1d(np.append(self.numbers, numbers).astype(int), self.listed)
        self.numbers = np.setdiff1d(candidates, list(self.hopeless))

    def only(self, numbers: set[int]) -> "WorkingSet":
        """Some of the outages, for a master whose findings are not to change this set."""
        part = copy(self)
        part.numbers, part.hopeless, part.corrections = np.array(sorted(numbers)), set(), dict(self.corrections)
        return part

    def give_up(self, numbers: set[int]) -> None:
        self.hopeless |= numbers
        self._remove(numbers)

    def drop_worst(self, penalties: np.ndarray) -> None:
        """The worse half of the violated outages. The others may only be victims of the compromise."""
        penalties = np.bincount(self._outage, penalties)
        violated = np.argsort(-penalties, kind="stable")[: np.count_nonzero(penalties)]
        self.dropped |= set(np.flatnonzero(np.isin(self._outage, violated[: max(1, len(violated) // 2)])).tolist())
        self.listed = np.setdiff1d(self.listed, list(self.dropped))
        self._remove(self.dropped)

    def _remove(self, numbers: set[int]) -> None:
        self.numbers = np.setdiff1d(self.numbers, list(numbers))
        self.pairs = self.pairs.without_scenarios(list(numbers))
