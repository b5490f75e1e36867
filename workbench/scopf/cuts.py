"""Which limits after outages get a cut in the proximal master's model.

Those that are most likely to end exactly on their edge do. The others are *folded*: the penalty of a clearly violated
limit is smooth, so one adjoint solve gives the slopes of all such limits of an outage together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.pairs import VOLTAGE_WEIGHT, Multipliers, PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.scenario import Scenario
from workbench.outages.limits import INSIDE, limit_numbers
from workbench.outages.screen import Screen
from workbench.outages.slopes import Request
from workbench.scopf.working_set import PUSHES_AWAY

MOST_CUTS = 300  # they are dense, and beyond this they cost more than the intact grid's Newton system
_RUNNERS_UP = 3  # outages that a limit gets cuts for, besides those that violate it
_MOST_CURVED = 60  # outages; second derivatives cost as much as two power flows
CLEARLY = 1e-4  # p.u.; a limit that is violated by less may be one that binds
_TANGENT_ERROR = 0.02  # of all that the inputs' moves could change; far tangents must not wall the steps in


def tangent_error(slopes: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """How far a tangent from another dispatch may be off."""
    return _TANGENT_ERROR * np.abs(slopes * moved).sum(axis=-1)


def known_multipliers(known: Multipliers, scenario: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Those of the last model's cuts, which are numbered by side and not by row. NaN where there was no cut."""
    return np.append(known.values, np.nan)[known.pairs.find(scenario, side)]


def is_unpolished(violation: np.ndarray, multiplier: np.ndarray, price: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether a limit that the model meets is still violated by the last step's error."""
    return (violation > tolerance) & (violation < 10 * CLEARLY) & (multiplier < 0.45 * price)


class Entries(NamedTuple):
    """All is by entry of a screen."""

    edges: np.ndarray  # of its blocks
    prices: np.ndarray
    limit: np.ndarray  # a number that both ends of a branch share
    multiplier: np.ndarray  # the best guess
    has_cut: np.ndarray
    folded: np.ndarray  # the slope of the penalty by the excess, if it has no cut
    hinge_price: np.ndarray  # and the change of that slope where the excess is 0


def choose_cuts(at: Screen, prices: PenaltyPrices, known: Multipliers, missed: PairSet) -> Entries:
    """The `missed` sides were violated at recent trials."""
    rows, weight, is_violated, is_pushed = (
        at.model.rows,
        prices.weights[at.scenario],
        at.violation > 0,
        at.push > INSIDE,
    )
    edges, block_prices = prices.blocks(at.row)
    block_prices = np.minimum(block_prices * weight[:, None], prices.dearest)
    marginal = block_prices[np.arange(len(weight)), (edges[:, 1:] < at.excess[:, None]).sum(axis=1)]
    earlier = known_multipliers(known, at.scenario, at.side)
    multiplier = np.where(np.isnan(earlier), marginal * (at.violation > CLEARLY), earlier)

    # First come the limits that have been on their edge, and then in turn the nearest outage of each limit.
    bears = multiplier > 1e-5 * at.model.typical_price * np.minimum(weight, 1)
    is_missed = missed.find(at.scenario, at.side) >= 0
    is_next = is_pushed & (at.ranked(-at.excess) < at.count_by_side(is_violated) + _RUNNERS_UP)
    is_next &= -at.excess < PUSHES_AWAY * at.push
    wanted = (bears | (is_violated | is_next) & at.is_worse_end | is_missed) & (weight > 0)
    is_first = wanted & (is_missed | bears & (multiplier < 0.98 * marginal))
    distance = np.abs(at.excess) * np.where(rows.is_voltage[at.row], VOLTAGE_WEIGHT, 1.0)
    order = np.lexsort((distance, at.ranked(np.where(wanted, distance, np.inf)), ~is_first, ~wanted))
    chosen = order[: min(MOST_CUTS, np.count_nonzero(wanted))]

    of_limit = limit_numbers(rows, at.row, at.upper)
    limit = PairSet(at.scenario, of_limit).find(at.scenario, of_limit)
    has_cut = np.isin(limit, limit[chosen[(bears | is_violated)[chosen]]])
    has_cut[chosen] = True
    hinge_price = marginal * (at.is_worse_end & (is_violated | is_pushed) & ~has_cut)
    return Entries(edges, block_prices, limit, multiplier, has_cut, hinge_price * is_violated, hinge_price)


def requests(at: Screen, entries: Entries, scenarios: Sequence[Scenario]) -> dict[int, Request]:
    """By scenario number, in order."""
    per_power = np.where(at.model.rows.is_voltage[at.row], 1 / VOLTAGE_WEIGHT, 1.0)
    size = np.bincount(at.scenario, entries.multiplier * entries.has_cut * per_power, 1)
    curved = np.argsort(-size)[: min(_MOST_CURVED, np.count_nonzero(size > 1e-3 * size.max()))]
    wanted = {}
    for number in np.unique(at.scenario[entries.has_cut | (entries.folded > 0)]).tolist():
        own = at.entries_of(number)
        cut, rest = own[entries.has_cut[own]], own[entries.folded[own] > 0]
        quantity = np.concatenate([at.row[cut], at.row[rest], [0]])
        weight = np.concatenate([at.slopes[cut], at.slopes[rest] * entries.folded[rest], [0.0]])
        function = np.minimum(np.arange(len(quantity)), len(cut))
        guess = np.append(entries.multiplier[cut], min(len(rest), 1))
        outage = scenarios[number], at.change_of(number)
        wanted[number] = Request(*outage, quantity, weight, function, guess, number in curved)
    return wanted
