"""The model of outages without actions: a cut for each limit that matters, with its kinks and its curvature.

A limit's cut is linear in the outages' inputs, and in the amounts by which its outage passes the kinks of its clips.
A folded limit or a lesser kink is a hinge on its row of the intact grid, and the linear term makes the slopes of their
sum exact at the centre.
"""

from collections import deque
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import Any, TypeVar

import numpy as np

from workbench.formulations.linearized import Extras
from workbench.formulations.reduced import ReducedProblem
from workbench.model.pairs import VOLTAGE_WEIGHT, Multipliers, PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.rows import Kind
from workbench.outages.kinks import Reach, voltage_stiffness
from workbench.outages.limits import INSIDE, watched_margin
from workbench.outages.screen import Screen
from workbench.outages.screener import SWEEPS, Screener
from workbench.outages.slopes import Differentiator
from workbench.scopf.bundle import Bundle
from workbench.scopf.curvature import Curvature
from workbench.scopf.cuts import choose_cuts, is_unpolished, known_multipliers, requests
from workbench.scopf.kink_cuts import KinkCuts
from workbench.scopf.master import LimitPull
from workbench.scopf.model_parts import ModelParts
from workbench.support.parallel import distributed

T = TypeVar("T")

_MEMORY = 8  # rounds for which a limit that a trial violated keeps its cut


class LimitCuts:
    """`problem` is the intact grid's. `known` are the multipliers of an earlier solution, by side of a limit."""

    def __init__(self, screener: Screener, problem: ReducedProblem, known: Multipliers) -> None:
        self._screener, self.known, self.curvature = screener, known, Curvature(problem)
        self.margin = watched_margin(screener.model.rows)  # by row, within which a limit is an entry of a screen
        self._bundle = Bundle.empty(len(screener.inputs.rows))
        self._missed: deque[PairSet] = deque(maxlen=_MEMORY)
        self._stiffness = np.zeros(0)

    def add_to(
        self, parts: ModelParts, centre: Screen, prices: PenaltyPrices, reach: Reach, negligible: float, most: float
    ) -> None:
        """A kink that is worth a `negligible` amount is left out, and none has a price over `most`."""
        screener, at = self._screener, self._own(centre)
        self._at, self._entries = at, choose_cuts(at, prices, self.known, reduce(or_, self._missed, PairSet()))
        entries, self._cut = self._entries, np.flatnonzero(self._entries.has_cut)
        self._requests = requests(at, entries, screener.scenarios)
        if self._requests and not len(self._stiffness):
            self._stiffness = voltage_stiffness(centre.solver, screener.inputs)
        directions = self.curvature.directions()
        moved = parts.along(directions)
        self._differentiator = Differentiator(centre.solver, screener.inputs, self._stiffness, reach, negligible, moved)
        slopes = self._for_each(Differentiator.slopes, [(each,) for each in self._requests.values()])
        parts.linear += sum(each.by_inputs[-1] for each in slopes)

        has_cut = np.append(entries.has_cut, False)[at.find(self._bundle.scenario, self._bundle.side)]
        self._bundle = bundle = self._bundle.take(np.flatnonzero(has_cut))
        self._entry = np.append(self._cut, at.find(bundle.scenario, bundle.side))  # of each cut
        by_inputs = np.vstack([*(each.by_inputs[:-1] for each in slopes), bundle.by_inputs])
        self._numbers, price = self._add_limits(parts, by_inputs)
        parts.add_hinges(at.row, at.slopes, at.excess, entries.hinge_price, is_in_linear=True)
        first = self._numbers[:1].sum() + np.searchsorted(at.scenario[self._cut], list(self._requests))
        self._kinks = KinkCuts(self._requests, slopes, first, reach, most)
        self._kinks.add_to(parts, price, self._numbers[:1].sum(), self.known, 2 * len(at.values))
        if self._requests:
            products = parts.by_controls(self._products(slopes, by_inputs, moved))
            parts.quadratic = self.curvature.approximation(directions, products, 1e-6 * at.model.typical_price)

    def _own(self, at: Screen) -> Screen:
        return at.only(np.flatnonzero(~self._screener.has_subproblem))

    def _for_each(self, function: Callable[..., T], work: Sequence[tuple[Any, ...]]) -> list[T]:
        seconds = len(work) * (SWEEPS * self._at.model.grid.sweep_seconds - 3e-4)  # that much needs the GIL
        return distributed(function, self._differentiator, work, self._screener.options.n_jobs, seconds)

    def _add_limits(self, parts: ModelParts, by_inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A limit with two cuts or with several prices pays through extras, one for each block of its violation.

        Returns the cuts' numbers and prices.
        """
        at, entries, entry, older = self._at, self._entries, self._entry, slice(len(self._cut), None)
        value = at.excess[entry] + INSIDE
        value[older] = self._bundle.values(at.values[self._screener.inputs.rows], at.excess[entry[older]]) + INSIDE
        _, first, limit, size = np.unique(entries.limit[entry], True, True, True)
        edges, prices = entries.edges[entry[first]], entries.prices[entry[first]]
        has_blocks = (size > 1) | (np.diff(prices) > 0).any(axis=1)
        worst = np.full(len(first), -np.inf)
        np.maximum.at(worst, limit, value)
        parts.of_clearance += float(prices[:, 0] @ np.clip(worst, 0.0, INSIDE))

        price = prices[limit, -1] * np.where(has_blocks[limit], 2, 1)
        guess = np.pad(entries.multiplier[self._cut], (0, len(self._bundle.side)))
        numbers, edges, prices = parts.add_cuts(value, by_inputs, price, guess), edges[has_blocks], prices[has_blocks]
        filled = np.clip(worst[has_blocks, None] - edges[:, :-1], 0, np.diff(edges))
        blocks = parts.add_extras(Extras(np.diff(edges).ravel(), prices.ravel(), filled.ravel()), is_violation=True)
        member = np.flatnonzero(has_blocks[limit])
        parts.couple(
            -1.0, numbers[member, None], blocks.reshape(prices.shape)[(np.cumsum(has_blocks) - 1)[limit[member]]]
        )
        return numbers, price

    def _products(self, slopes: list, by_inputs: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Of the Hessian with each row of `moved`. A flow's row is a square, and its excess the less curved root."""
        at, rows, cut = self._at, self._at.model.rows, self._cut
        products = sum((each.products for each in slopes), np.zeros(moved.shape))
        curved = [number for number, request in self._requests.items() if request.is_curved]
        flows = np.flatnonzero((rows.kind[at.row[cut]] == Kind.FLOW) & np.isin(at.scenario[cut], curved))
        row, of_flows = at.row[cut[flows]], by_inputs[flows]
        flow = at.excess[cut[flows]] + rows.physical(row, rows.upper[1, row])
        return products - (moved @ of_flows.T * self._entries.multiplier[cut[flows]] / flow) @ of_flows

    def remember(self, multipliers: np.ndarray) -> None:
        """These of all cuts of the model."""
        at, kinks = self._at, self._kinks
        scenario, key = np.append(at.scenario[self._entry], kinks.scenario), np.append(at.side[self._entry], kinks.key)
        cuts, own = PairSet(scenario, key), multipliers[np.append(self._numbers, kinks.numbers)]
        self.known = Multipliers(cuts, np.bincount(cuts.find(scenario, key), own, len(cuts)).astype(float))

    def discount(self, at: Screen, prices: PenaltyPrices) -> float:
        """What the penalty falls by, if each limit that has a cut costs at most twice its multiplier."""
        model, known = at.model, known_multipliers(self.known, at.scenario, at.side)
        first_end = model.rows.first_end[at.row]
        limit = PairSet(at.scenario, first_end).find(at.scenario, first_end)
        least = 0.1 * model.typical_price * np.where(model.rows.is_voltage[at.row], VOLTAGE_WEIGHT, 1.0)
        soft = 2 * np.bincount(limit, np.nan_to_num(known))[limit] + least
        return float(np.maximum(prices.of(at.scenario, at.row) - soft, 0.0) * np.isfinite(known) @ at.violation)

    def is_polished(self, at: Screen, prices: PenaltyPrices, tolerance: float) -> bool:
        multiplier = known_multipliers(self.known, at.scenario, at.side)
        return not is_unpolished(at.violation, multiplier, prices.of(at.scenario, at.row), tolerance).any()

    def add_tangents(self, trial: Screen, values: np.ndarray, multipliers: np.ndarray, least: float) -> None:
        """Of the limits whose cuts, with these values at the trial, have understated them by more than `least` $/h."""
        values, multipliers = values[self._numbers], multipliers[self._numbers]
        there = trial.find(self._at.scenario[self._entry], self._at.side[self._entry])
        expected = np.full(len(trial.row) + 1, -np.inf)
        np.maximum.at(expected, there, values)
        multiplier = np.bincount(there[there >= 0], multipliers[there >= 0], len(trial.row))
        error = np.where(multiplier > 0, trial.excess - expected[:-1], 0.0) * multiplier
        self._bundle = self._bundle.with_cuts_at(trial, self._screener, error, least)

    def age_tangents(self, is_bearing: np.ndarray) -> None:
        self._bundle = self._bundle.aged(is_bearing[self._numbers[len(self._cut) :]])

    def note_missed(self, trial: Screen, prices: PenaltyPrices) -> tuple[float, bool]:
        """The limits that the trial violates unforeseen get cuts from now on.

        Returns their penalty, and whether the centre must be screened again to have them all among its entries.
        """
        trial = self._own(trial)
        there, charges = self._at.find(trial.scenario, trial.side), trial.charges(prices)
        is_new = (charges > 0) & np.isnan(known_multipliers(self.known, trial.scenario, trial.side))
        is_new &= np.append(self._at.charges(prices), 0)[there] == 0
        worst = is_new & (trial.ranked(-charges * is_new) < 2)
        self._missed.append(PairSet(trial.scenario[worst], trial.side[worst]))
        unwatched = np.unique(trial.row[worst & (there < 0)])
        self.margin[unwatched] *= 3
        return float(charges[is_new].sum()), len(unwatched) > 0

    def pull(self, multipliers: np.ndarray, least: float) -> LimitPull:
        """With these multipliers of all cuts of the model. A kink with under `least` holds nothing back."""
        at, entries, kinks, work = self._at, self._entries, self._kinks, []
        of_limits = entries.folded + np.bincount(self._entry, multipliers[self._numbers], len(at.row))
        of_kinks = multipliers[kinks.numbers]
        for number, request in self._requests.items():
            own, passed = at.entries_of(number), np.flatnonzero(kinks.scenario == number)
            multiplier = np.append(of_limits[own[entries.has_cut[own]]], 1.0)
            work.append((request._replace(multiplier=multiplier), kinks.exact.take(passed), of_kinks[passed]))
        by_load = sum(self._for_each(Differentiator.by_load, work), np.zeros(at.point.state.size))
        return LimitPull(by_load, at.scenario, at.side, of_limits, kinks.scenario[kinks.collapses & (of_kinks > least)])
