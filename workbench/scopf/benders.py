"""The model of outages with actions: Benders cuts of each one's least penalty, from its subproblem's multipliers.

An outage pays for the worst of its cuts. The centre's own is exact there. Those of other dispatches show where an
outage that is secure stops being so, and what happens once other limits bear.
"""

from dataclasses import dataclass

import numpy as np

from workbench.adjoint.outage import Inputs
from workbench.formulations.linearized import Extras
from workbench.model.penalty_prices import PenaltyPrices
from workbench.outages.correction import Correction, Tangent
from workbench.outages.kinks import Reach
from workbench.outages.limits import INSIDE
from workbench.outages.ramps import RampKinks
from workbench.outages.screen import Screen
from workbench.scopf.bundle import LIFETIME
from workbench.scopf.cuts import MOST_CUTS, is_unpolished, tangent_error
from workbench.scopf.kink_cuts import MOST_KINKS
from workbench.scopf.master import LimitPull
from workbench.scopf.model_parts import ModelParts
from workbench.support.matrices import scattered


@dataclass(eq=False)
class _Cut:
    """Its tangent is in $/h before the outage's weight, at the prices when `of_power` was the price of power."""

    number: int
    correction: Correction
    tangent: Tangent
    origin: np.ndarray  # the inputs where it was found
    of_power: float
    share: float = np.nan  # its multiplier, as a part of its price
    idle: int = 0  # rounds without one

    @property
    def steepness(self) -> float:
        return float(self.correction.multiplier.sum()) / self.of_power


class BendersCuts:
    """In the model they are in p.u.: a penalty over the price of power."""

    def __init__(self, inputs: Inputs) -> None:
        self._rows, self._kinks, self._cuts = inputs.rows, RampKinks.of(inputs), list[_Cut]()
        self._bearing: dict[int, float] = {}  # by outage with a cut: the steepness of its cuts, times their shares

    def add(self, at: Screen, prices: PenaltyPrices) -> None:
        for number, correction in at.corrections.items():
            if correction.tangent:
                self._cuts.append(_Cut(number, correction, correction.tangent, at.values[self._rows], prices.of_power))

    def add_to(self, parts: ModelParts, centre: Screen, prices: PenaltyPrices, reach: Reach) -> None:
        self._cuts = [cut for cut in self._cuts if cut.number in centre.numbers and prices.weights[cut.number]]
        self._modelled = cuts = list(self._cuts)
        if not cuts:
            return
        number = np.array([cut.number for cut in cuts])
        is_own = np.array([cut.correction is centre.corrections.get(cut.number) for cut in cuts])
        penalty = centre.penalties(prices)[number] / prices.weights[number] / prices.of_power
        value, slopes, bends = self._at_centre(centre.values[self._rows], prices, penalty, is_own)

        # The nearest cuts are rows of the model. Outages that are far from secure, and have no other cut, share one.
        distance = np.where(is_own, penalty, penalty - value) / (np.linalg.norm(slopes, axis=1) + 1e-300)
        is_near = np.argsort(np.argsort(distance)) < MOST_CUTS
        is_row = is_near | is_own & np.isin(number, number[is_near])
        alone, folded = np.flatnonzero(is_row), np.flatnonzero(is_own & ~is_row)
        self._outage = np.append(number[alone], 0 * folded[:1])  # the shared row counts as the intact grid's
        row = np.minimum(np.arange(len(alone) + len(folded)), len(alone))
        factor = np.append(np.ones(len(alone)), prices.weights[number[folded]])
        self._merging = merging = scattered(factor, row, np.append(alone, folded), (len(self._outage), len(cuts)))

        self._price = prices.of_power * prices.weights[self._outage]
        share = np.array([cut.share for cut in cuts])
        guess = self._price * np.append(np.where(np.isnan(share), is_own, share)[alone], np.ones(len(folded[:1])))
        value = merging @ (value + INSIDE * np.array([cut.steepness for cut in cuts]))
        self._numbers = parts.add_cuts(value, merging @ slopes, 2 * self._price, guess)
        self._add_violations(parts, value, merging @ penalty)
        self._add_kinks(parts, centre.values[self._rows], merging @ bends, guess, reach)

    def _at_centre(
        self, inputs: np.ndarray, prices: PenaltyPrices, penalty: np.ndarray, is_own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cut's value, slopes and bends. The problem is not convex, so one that overstates its outage's `penalty`
        is lowered by twice its error, and any other keeps away by an error of second order.
        """
        cuts, kinks = self._modelled, self._kinks
        fixed = np.array([cut.tangent.by_inputs / cut.of_power for cut in cuts])
        origin, number = np.array([cut.origin for cut in cuts]), [cut.number for cut in cuts]
        bends = kinks.bends(fixed, prices.of_redispatch[number, None] / prices.of_power)
        slopes, moved = kinks.slopes(fixed, bends, inputs), inputs - origin
        passed = np.maximum(kinks.beyond(inputs), 0) - np.maximum(kinks.beyond(origin), 0)
        value = np.array([(cut.tangent.value - cut.tangent.doubt) / cut.of_power for cut in cuts])
        value += (fixed * moved).sum(axis=1) + (bends * passed).sum(axis=1)
        doubt = tangent_error(slopes, moved) * np.minimum(np.abs(moved).max(axis=1), 1.0)
        return penalty - np.maximum(np.abs(value - penalty), doubt) * ~is_own, slopes, bends

    def _add_violations(self, parts: ModelParts, value: np.ndarray, penalty: np.ndarray) -> None:
        """One for each outage, which takes up the worst of its rows."""
        _, first, outage = np.unique(self._outage, return_index=True, return_inverse=True)
        worst, price = np.zeros(len(first)), self._price[first]
        np.maximum.at(worst, outage, value)
        parts.of_clearance += float(price @ np.maximum(worst - penalty[first], 0.0))
        violation = parts.add_extras(Extras(np.full(len(first), np.inf), price, worst), is_violation=True)
        parts.couple(-1.0, self._numbers, violation[outage])

    def _add_kinks(
        self, parts: ModelParts, inputs: np.ndarray, bends: np.ndarray, guess: np.ndarray, reach: Reach
    ) -> None:
        """The cuts have the slopes of the side that the centre is on, so each kink is one of turning to the other."""
        kinks, beyond = self._kinks, self._kinks.beyond(inputs)
        row, slope, value = self._rows[kinks.column], np.where(beyond > 0, -kinks.sign, kinks.sign), -np.abs(beyond)
        rows = parts.centre.model.rows
        is_reachable = (rows.lower[0, row] < kinks.position) & (kinks.position < rows.upper[0, row])
        worth = reach.worth(row, value, (guess + 1e-3 * self._price) @ bends) * is_reachable
        order = np.argsort(-worth)[: np.count_nonzero(worth)]
        kept, rest = order[:MOST_KINKS], order[MOST_KINKS:]
        parts.add_hinges(row[rest], slope[rest], value[rest], guess @ bends[:, rest])

        by_inputs, none = np.zeros((len(kept), len(inputs))), np.zeros(len(kept))
        by_inputs[np.arange(len(kept)), kinks.column[kept]] = slope[kept]
        numbers = parts.add_cuts(value[kept], by_inputs, 4 * self._price @ bends[:, kept], none)
        extras = parts.add_extras(Extras(rows.upper[0, row[kept]] - rows.lower[0, row[kept]], none, none))
        parts.couple(-1.0, numbers, extras)
        cut, kink = np.nonzero(bends[:, kept])
        parts.couple(bends[cut, kept[kink]], self._numbers[cut], extras[kink])

    def remember(self, multipliers: np.ndarray) -> None:
        """These of all cuts of the model."""
        self._bearing = {}
        shares = (multipliers[self._numbers] / self._price) @ (self._merging != 0) if self._modelled else np.zeros(0)
        for cut, share in zip(self._modelled, shares.tolist(), strict=True):
            cut.share = share
            self._bearing[cut.number] = self._bearing.get(cut.number, 0.0) + share * cut.steepness

    def age(self, centre: Screen, least: float) -> None:
        """Keep each outage's newest cut, the centre's, and those that have lately had a multiplier over `least`."""
        newest = {cut.number: cut for cut in self._cuts}
        for cut in self._cuts:
            is_of_use = cut.correction is centre.corrections.get(cut.number) or cut is newest[cut.number]
            cut.idle = 0 if is_of_use or cut.share * cut.steepness * cut.of_power > least else cut.idle + 1
        self._cuts = [cut for cut in self._cuts if cut.idle < LIFETIME]

    def _violations(self, at: Screen, prices: PenaltyPrices) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the outages that had cuts: the violation in p.u., its multiplier, and its price."""
        numbers = [number for number in at.corrections if number in self._bearing]
        corrections = [at.corrections[number] for number in numbers]
        price = np.array([max(each.multiplier.sum(), prices.of_power) for each in corrections])
        violation = np.array([each.penalty - each.of_redispatch for each in corrections]) / price
        bearing = prices.of_power * np.array([self._bearing[number] for number in numbers])
        return violation, prices.weights[numbers] * bearing, prices.weights[numbers] * price

    def discount(self, at: Screen, prices: PenaltyPrices) -> float:
        """What the penalty falls by, if each outage that has a cut costs at most twice its multiplier."""
        violation, multiplier, price = self._violations(at, prices)
        return float(np.maximum(price - 2 * multiplier - 0.1 * at.model.typical_price, 0.0) @ violation)

    def understated(self, trial: Screen, prices: PenaltyPrices, values: np.ndarray) -> float:
        """By how much the cuts, with these values at the trial, fell short of its penalties."""
        expected = np.zeros(len(prices.weights))
        if self._modelled:
            np.maximum.at(expected, self._outage, self._price * values[self._numbers])
        return float(np.maximum(trial.penalties(prices) - expected, 0.0)[list(trial.corrections)].sum() - expected[0])

    def is_polished(self, at: Screen, prices: PenaltyPrices, tolerance: float) -> bool:
        return not is_unpolished(*self._violations(at, prices), tolerance).any()

    def pull(self, at: Screen, prices: PenaltyPrices) -> LimitPull:
        """A limit's multiplier goes to the worse end of its branch."""
        by_load, multiplier = np.zeros(at.point.state.size), np.zeros(len(at.row))
        for cut in self._modelled:
            weight = cut.share * prices.weights[cut.number] * prices.of_power / cut.of_power
            by_load += weight * cut.tangent.by_load
            multiplier[at.entries_of(cut.number)] += weight * at.multipliers_of(cut.number, cut.correction)
        return LimitPull(by_load, at.scenario, at.side, multiplier, np.zeros(0, dtype=int))
