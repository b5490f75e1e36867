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
from workbench.outages.screen import Screen, voltage_of_currents
from workbench.outages.slopes import Request
from workbench.outages.subproblem import INSIDE
from workbench.scopf.working_set import PUSHES_AWAY

_MOST_CUTS = 300  # they are dense, and beyond this they cost more than the intact grid's Newton system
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


class Entries(NamedTuple):
    """All is by entry of a screen."""

    weight: np.ndarray  # of its outage; hard limits have none but 1
    excess: np.ndarray
    slope: np.ndarray  # of the excess by its row
    edges: np.ndarray  # of its blocks
    prices: np.ndarray
    limit: np.ndarray  # a number that both ends of a branch share
    multiplier: np.ndarray  # the best guess
    pressure: np.ndarray  # the slope of the penalty by the excess, at this very dispatch
    has_cut: np.ndarray
    folded: np.ndarray  # that slope, if it has no cut
    hinge_price: np.ndarray  # and the change of that slope
    hinge_excess: np.ndarray  # where this is 0


def choose_cuts(at: Screen, prices: PenaltyPrices, known: Multipliers, missed: PairSet, has_actions: bool) -> Entries:
    """The `missed` sides were violated at recent trials."""
    rows, weight, is_violated = at.model.rows, prices.weights[at.scenario], at.violation > 0
    excess, slope, is_hard = at.excess.copy(), at.slopes.copy(), prices.is_hard[at.row]
    edges, block_prices = prices.blocks(at.row)
    block_prices = np.minimum(block_prices * weight[:, None], prices.dearest)
    marginal = block_prices[np.arange(len(excess)), (edges[:, 1:] < excess[:, None]).sum(axis=1)]
    of_limit = 2 * rows.first_end[at.row] + at.upper

    pressure, hinge_excess = marginal * (is_violated & ~is_hard), excess.copy()
    is_pushed = at.push > INSIDE
    hinge_price = marginal * (at.is_worse_end & ~is_hard & (is_violated | is_pushed & (not has_actions)))
    earlier = known_multipliers(known, at.scenario, at.side)
    multiplier = np.where(np.isnan(earlier), pressure * (excess > CLEARLY), earlier)
    for number, correction in at.corrections.items():  # their subproblems know the multipliers
        own = at.entries_of(number)
        scale = voltage_of_currents(at.model, at.row[own], at.state_of(number))
        excess[own], slope[own] = scale * excess[own], scale * slope[own]
        bearing = weight[own] * at.multipliers_of(number)
        bearing = np.where(np.isnan(bearing), pressure[own], np.minimum(bearing, block_prices[own, -1]))
        hinge_price[own] = pressure[own] = bearing
        multiplier[own] = np.fmax(earlier[own], bearing)
        hinge_excess[own] = prices.weights[number] * correction.penalty / (pressure[own].sum() or 1.0)
    excess = np.where(is_hard, np.minimum(excess, -INSIDE), excess)

    # First come the limits that have been on their edge, and then in turn the nearest outage of each limit.
    bears = multiplier > 1e-5 * at.model.typical_price * np.minimum(weight, 1)
    is_missed = missed.find(at.scenario, at.side) >= 0
    is_next = is_pushed & (at.ranked(-at.excess) < at.count_by_side(is_violated) + _RUNNERS_UP)
    is_next &= (-at.excess < PUSHES_AWAY * at.push) & ~(has_actions & rows.is_voltage[at.row])
    # Actions that relieve one limit push against those that they have just met.
    is_met = (
        np.isin(at.scenario, at.scenario[bears | is_missed]) & (at.excess > -10 * CLEARLY) & is_pushed & has_actions
    )
    wanted = (bears | (is_violated | is_next | is_met) & at.is_worse_end | is_missed) & (weight > 0)
    is_first = wanted & (is_missed | bears & (multiplier < 0.98 * marginal))
    distance = np.abs(at.excess) * np.where(rows.is_voltage[at.row], VOLTAGE_WEIGHT, 1.0)
    order = np.lexsort((distance, at.ranked(np.where(wanted, distance, np.inf)), ~is_first, ~wanted))
    chosen = order[: min(_MOST_CUTS, np.count_nonzero(wanted))]

    limit = PairSet(at.scenario, of_limit).find(at.scenario, of_limit)
    has_cut = np.isin(limit, limit[chosen[(bears | is_violated)[chosen]]])
    has_cut[chosen] = True
    without_cut = pressure * ~has_cut, hinge_price * ~has_cut, hinge_excess
    return Entries(weight, excess, slope, edges, block_prices, limit, multiplier, pressure, has_cut, *without_cut)


def requests(at: Screen, entries: Entries, scenarios: Sequence[Scenario]) -> dict[int, Request]:
    """By scenario number, in order."""
    per_power = np.where(at.model.rows.is_voltage[at.row], 1 / VOLTAGE_WEIGHT, 1.0)
    size = np.bincount(at.scenario, entries.multiplier * entries.has_cut * per_power, 1)
    curved = np.argsort(-size)[: min(_MOST_CURVED, np.count_nonzero(size > 1e-3 * size.max()))]
    wanted = {}
    for number in np.unique(at.scenario[entries.has_cut | (entries.folded > 0)]).tolist():
        own = at.entries_of(number)
        scenario = scenarios[number]._replace(weight=entries.weight[own[0]])
        cut, rest = own[entries.has_cut[own]], own[entries.folded[own] > 0]
        if number in at.corrections:
            scenario = scenario._replace(actions=at.corrections[number].actions)
        quantity = np.concatenate([at.row[cut], at.row[rest], [0]])
        weight = np.concatenate([entries.slope[cut], entries.slope[rest] * entries.folded[rest], [0.0]])
        function = np.minimum(np.arange(len(quantity)), len(cut))
        guess, pressure = (np.append(each[cut], min(len(rest), 1)) for each in (entries.multiplier, entries.pressure))
        wanted[number] = Request(
            scenario, at.change_of(number), quantity, weight, function, guess, pressure, number in curved
        )
    return wanted
