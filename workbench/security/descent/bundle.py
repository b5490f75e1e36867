"""The cuts that a round keeps: those of the best dispatch, the *centre*, and earlier ones that still teach.

A limit after an outage has a kink wherever a generator reaches a limit of its own, and optima tend to lie on kinks.
One cut would send the steps to and fro across it. Cuts from both sides let a step run along it. The problem is not
convex, though, so a cut from elsewhere may bar a way that is open. Such cuts fade with age.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.formulations.linearized import LocalModel
from workbench.model.pairs import PairSet
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import CLEARLY_VIOLATED, Assessment
from workbench.security.descent.cuts import Cutter, Linearized
from workbench.security.descent.minimizer import Pull
from workbench.security.descent.selection import COLLAPSE, LUMP, SUPPORT, VOLTAGE_STEP, Selection, most_cuts, select

# A cut has no part in a step with less than these shares of the price of power, and of its group's multiplier.
_BEARING, _SHARE = 1e-3, 0.02
_LIFETIME = 15  # rounds without a part; a cut that is dropped sooner tends to be learnt again by a bad step
_FRESH, _FADING = 2, 0.01  # after that many rounds, a cut sinks by this share of its surprise times its age squared
_SLOWER = 0.3  # of that fading, for a cut from a step that failed
_SAME_SLOPES = 0.03  # relative; the newer of two such cuts says all that the older does
_LESSON = 6  # idle rounds in which a cut from a failed step stays even so; on a steep limit, that 3 % was the failure
_RELIEVED = 0.3  # of the margin within which a limit is watched
_FORGETTING = 0.6  # of a surprise, each round
_INSIDE = 1e-7  # p.u.; steps aim this far inside each limit
# A step that ends on the very edge of collapse leaves the next one no room. So a cut asks for more than the power that
# was lacking, and may ask the centre to retreat by a share of it, which shrinks from round to round.
_SAFETY, _RETREAT, _RETREAT_DECAY = 1.1, 0.3, 0.7


class Cuts(NamedTuple):
    scenario: np.ndarray
    row: np.ndarray
    upper: np.ndarray
    born: np.ndarray  # the round of its origin
    position: np.ndarray  # among the cuts of that round
    used: np.ndarray  # the last round in which it bore on the step
    multiplier: np.ndarray
    surprise: np.ndarray  # what the cuts before it had missed at its origin
    is_from_failure: np.ndarray
    value: np.ndarray  # the rest is as in `Linearized`
    by_inputs: np.ndarray
    on_rows: sparse.csr_array
    on_controls: np.ndarray
    constant: np.ndarray

    def take(self, mask: np.ndarray) -> "Cuts":
        return Cuts(*(field[np.flatnonzero(mask)] for field in self))

    def joined(self, other: "Cuts") -> "Cuts":
        def stacked(first: Any, second: Any) -> Any:
            return sparse.vstack([first, second], "csr") if sparse.issparse(first) else np.concatenate([first, second])

        return Cuts(*map(stacked, self, other))

    def twins(self, other: "Cuts") -> np.ndarray:
        """For each of the `other` cuts, the position of one here for the same pair, or −1."""
        pairs = PairSet(self.scenario, self.row)
        position = np.full(len(pairs) + 1, -1)
        position[pairs.find(self.scenario, self.row)] = np.arange(len(self.row))
        return position[pairs.find(other.scenario, other.row)]


class Trial(NamedTuple):
    at: Assessment
    cuts: Cuts
    bend: np.ndarray  # by row

    def excess_of(self, cuts: Cuts) -> np.ndarray:
        """Here, that of what each of these cuts models; 0 for a limit that is not near."""
        of_limits = np.append(self.at.excess, 0.0)[self.at.find(cuts.scenario, cuts.row, cuts.upper)]
        return np.where(cuts.row > COLLAPSE, np.append(self.cuts.value, 0.0)[self.cuts.twins(cuts)], of_limits)

    @property
    def lacking(self) -> np.ndarray:
        """By cut, the power that its outage would need to have a power flow."""
        return np.maximum(self.cuts.value, 0.0) * np.isin(self.cuts.row, (COLLAPSE, SUPPORT))

    def lacking_in(self, number: int) -> float:
        return float(self.lacking[self.cuts.scenario == number].sum())


class Bundle:
    """It begins as the cuts of `first`, at these settings of `trial`. `unit` is a typical price of power."""

    def __init__(
        self, cutter: Cutter, tariff: Tariff, unit: float, first: Assessment, near: np.ndarray, reach: float
    ) -> None:
        self._cutter, self._tariff, self._least = cutter, tariff, _BEARING * unit
        self.of_collapse = np.full(len(tariff.weights), tariff.of_collapse)  # by scenario number
        self._typical_step = np.where(cutter.inputs.rows < first.model.network.n_bus, VOLTAGE_STEP, 1.0)
        self._watched = near
        self._origins: dict[int, tuple[Selection, float]] = {}
        self._round = self._centre_round = 1
        self.centre = self._cut(select(first, near, np.zeros(len(first.row)), tariff, first.numbers), reach, np.nan)
        self.cuts = self.centre.cuts

    def _limit(self, row: np.ndarray) -> np.ndarray:
        """Both ends of a branch are one limit."""
        first_end = self._tariff.model.rows.first_end
        return np.where(row < COLLAPSE, first_end[np.minimum(row, len(first_end) - 1)], row)

    def _groups(self, cuts: Cuts, of: Cuts | None = None) -> tuple[PairSet, np.ndarray]:
        """The groups of `cuts`, and which of them each cut `of` another set belongs to, or −1."""
        groups, of = PairSet(cuts.scenario, self._limit(cuts.row)), of or cuts
        return groups, groups.find(of.scenario, self._limit(of.row))

    def _prices(self, scenario: np.ndarray, row: np.ndarray) -> np.ndarray:
        tariff = self._tariff
        others = np.where(row == LUMP, tariff.of_lump * tariff.weights[scenario], self.of_collapse[scenario])
        return np.where(row < COLLAPSE, tariff.of(scenario, np.minimum(row, len(tariff.model.rows) - 1)), others)

    def _values(self, cuts: Cuts, at: Assessment) -> np.ndarray:
        return cuts.on_rows @ at.values + cuts.on_controls @ self._cutter.controls(at.point) + cuts.constant

    def multipliers_of(self, scenario: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Summed over the cuts of each of these pairs; NaN for one that has none."""
        pairs = PairSet(self.cuts.scenario, self.cuts.row)
        totals = np.bincount(pairs.find(self.cuts.scenario, self.cuts.row), self.cuts.multiplier, len(pairs))
        return np.append(totals, np.nan)[pairs.find(scenario, row)]

    def _cut(self, chosen: Selection, reach: float, known: np.ndarray | float) -> Trial:
        at, scenario, row, upper, combinations, _ = chosen
        is_deep = (combinations @ at.amount > CLEARLY_VIOLATED) | (row >= COLLAPSE)
        is_deep &= (row != SUPPORT) | np.isin(scenario, list(at.propped))
        multiplier = np.where(np.isnan(known), is_deep * self._prices(scenario, row), known)
        made, bend = self._cutter.linearized(chosen, reach, multiplier, self._tariff)
        made = made._replace(constant=made.constant + _INSIDE + (_SAFETY - 1) * made.value * (row == COLLAPSE))
        bend = np.maximum(bend, 0.0)
        bend += np.bincount(at.row, chosen.crowding(self._tariff, reach) * at.slopes**2, len(bend))
        merging = chosen.merging(self._tariff.weights)
        first, is_sum = merging.indices[merging.indptr[:-1]], np.diff(merging.indptr) > 1
        made = Linearized(*(merging @ part for part in made))
        scenario, row, upper, multiplier = scenario[first] * ~is_sum, row[first], upper[first], multiplier[first]
        self._origins[self._round], born = (chosen, reach), np.full(len(row), self._round)
        history = born, np.arange(len(row)), born, multiplier, np.zeros(len(row)), np.zeros(len(row), dtype=bool)
        cuts = Cuts(scenario, row, upper, *history, *made)
        if at.remedies:  # shunts can keep many a limit that looks near at a distance
            near = _RELIEVED * self._watched[np.minimum(row, len(at.model.rows) - 1)]
            cuts = cuts.take((row >= COLLAPSE) | (cuts.value > np.minimum(merging @ chosen.values - 1e-9, -near)))
        return Trial(at, cuts, bend)

    def trial(self, at: Assessment, near: np.ndarray, reach: float) -> Trial:
        """The cuts at another dispatch, which `move` or `stay` must then take in."""
        self._round += 1
        known = self.multipliers_of(at.scenario, at.row)
        lumped = self.centre.cuts.scenario[self.centre.cuts.row == LUMP]
        chosen = select(at, near, np.where(known > self._least, known, 0.0), self._tariff, lumped)
        trial = self._cut(chosen, reach, self.multipliers_of(chosen.scenario, chosen.row))
        groups, group = self._groups(self.cuts)
        modelled = np.zeros(len(groups) + 1)
        np.maximum.at(modelled, group, self._values(self.cuts, at))
        trial.cuts.surprise[:] = trial.cuts.value - modelled[self._groups(self.cuts, trial.cuts)[1]]
        return trial

    def blame(self, trial: Trial) -> np.ndarray:
        """By row, a curvature that accounts for what the cuts missed at a trial, where their slopes have changed."""
        new, old, rows = trial.cuts, self.centre.cuts, self._cutter.inputs.rows
        missed = self._prices(new.scenario, new.row) * np.minimum(new.surprise, new.value)
        twin = old.twins(new)
        is_regrouped = (twin < 0) & np.isin(new.scenario, old.scenario[old.value > 0])  # into a lump, or out of one
        wrong = (missed > 0) & (new.row != COLLAPSE) & ~is_regrouped
        turned, twin = new.by_inputs[wrong], twin[wrong]
        turned[twin >= 0] -= old.by_inputs[twin[twin >= 0]]
        turned *= turned
        step = (trial.at.values - self.centre.at.values)[rows]
        curvature = np.zeros(len(trial.bend))
        curvature[rows] = 2 * (missed[wrong] / np.maximum(turned @ step**2, 1e-300)) @ turned
        return curvature

    def note(self, multipliers: np.ndarray) -> None:
        """Those of the last step."""
        groups, group = self._groups(self.cuts)
        bearing = multipliers > np.maximum(_SHARE * np.bincount(group, multipliers, len(groups))[group], self._least)
        used = np.where(bearing, self._round, self.cuts.used)
        self.cuts = self.cuts._replace(multiplier=np.maximum(multipliers, 0.0), used=used)

    def _is_repeated(self, new: Cuts) -> np.ndarray:
        old, twin = self.cuts, new.twins(self.cuts)
        repeated = twin >= 0
        before, now = (
            self._typical_step * slopes for slopes in (old.by_inputs[repeated], new.by_inputs[twin[repeated]])
        )
        repeated[twin >= 0] = np.linalg.norm(before - now, axis=1) <= _SAME_SLOPES * np.linalg.norm(now, axis=1)
        return repeated

    def _survivors(self, new: Cuts, among: np.ndarray) -> np.ndarray:
        """Those that bore on the last step, and then those that once saved a step from the dearest mistakes."""
        old = self.cuts
        idle, telling = self._round - old.used, self._prices(old.scenario, old.row) * np.maximum(old.surprise, 0.0)
        is_lesson = old.is_from_failure & (idle <= _LESSON) & (self._round - old.born <= 2 * _LIFETIME)
        kept = among & (is_lesson | ~self._is_repeated(new))
        kept &= (idle <= 1) | (telling > 0) & (idle <= _LIFETIME)
        kept[np.lexsort((-telling / (1 + idle), idle > 1, ~kept))[most_cuts(self._tariff.model) :]] = False
        return kept

    def _is_in_a_lump(self, cuts: Cuts, centre: Trial) -> np.ndarray:
        return (self._groups(centre.cuts, cuts)[1] < 0) & (centre.excess_of(cuts) > 0)

    def move(self, trial: Trial) -> None:
        """Make it the centre."""
        known = np.isin(self.cuts.scenario, trial.at.numbers) & ~self._is_in_a_lump(self.cuts, trial)
        self.centre, self._centre_round = trial, self._round
        self._keep(self.cuts.take(self._survivors(trial.cuts, known)).joined(trial.cuts))

    def stay(self, trial: Trial) -> None:
        """Take in what it shows the other cuts to have missed."""
        new, central = trial.cuts, self.cuts.born == self._centre_round
        new.is_from_failure[:] = True
        new = new.take((new.surprise > 0) & ~self._is_in_a_lump(new, self.centre))
        self._keep(self.cuts.take(central | self._survivors(new, ~central)).joined(new))

    def forget_the_past(self) -> None:
        self._keep(self.cuts.take((self.cuts.born == self._centre_round) | (self.cuts.row == COLLAPSE)))

    def _keep(self, cuts: Cuts) -> None:
        """The cuts of one pair share its multiplier."""
        pair = PairSet(cuts.scenario, cuts.row).find(cuts.scenario, cuts.row)
        whole, total = self.multipliers_of(cuts.scenario, cuts.row), np.bincount(pair, cuts.multiplier)[pair]
        scale = np.divide(whole, total, out=np.ones(len(pair)), where=np.isfinite(whole) & (total > 0))
        self.cuts = cuts._replace(multiplier=scale * cuts.multiplier)
        self._origins = {born: self._origins[born] for born in {self._centre_round, *cuts.born.tolist()}}

    def local_model(self, damping: np.ndarray) -> tuple[LocalModel, np.ndarray]:
        """Also marks the groups that only guard an outage from collapse, and so cost nothing at the centre.

        A cut that overstates its limit at the centre is lowered by twice its error, and a guard by its error.
        """
        cuts, at = self.cuts, self.centre.at
        is_collapse, age = cuts.row == COLLAPSE, self._round - cuts.born
        is_guard = is_collapse & ~np.isin(cuts.scenario, list(at.diverged))
        excess = self.centre.excess_of(cuts)
        allowed = np.maximum(excess, np.where(cuts.row == SUPPORT, 0.0, -np.inf))
        allowed += _INSIDE + is_collapse * cuts.value * _RETREAT * _RETREAT_DECAY**age
        lowering = np.maximum(self._values(cuts, at) - allowed, 0.0) * np.where(is_collapse, is_guard, 2.0)
        surprise = np.where(is_collapse, 2 * cuts.value, np.abs(cuts.surprise))
        lowering += _FADING * np.where(cuts.is_from_failure, _SLOWER, 1.0) * surprise * np.maximum(age - _FRESH, 0) ** 2
        constant = cuts.constant - lowering * (cuts.born != self._centre_round)
        groups, group = self._groups(cuts)
        prices = self._prices(groups.scenario, groups.row)
        local = LocalModel(cuts.on_rows, cuts.on_controls, constant, group, prices, at.values, damping)
        return local, np.bincount(group, is_guard, len(groups)) > 0

    def buffers(self, budget: float) -> np.ndarray:
        """By cut, how far inside its limit a step should aim. `budget` is what that may cost in all, in $/h.

        To overshoot a limit costs its price, but to stay short of it only its multiplier. Where that is much less,
        a step keeps clear by as much as the cuts have lately been wrong.
        """
        cuts, (groups, group) = self.cuts, self._groups(self.cuts)
        multiplier, wanted = np.bincount(group, cuts.multiplier, len(groups)), np.zeros(len(groups))
        np.maximum.at(wanted, group, cuts.surprise * _FORGETTING ** (self._round - cuts.born))
        wanted *= multiplier < 0.3 * self._prices(groups.scenario, groups.row)
        wanted[group[self.centre.excess_of(cuts) >= CLEARLY_VIOLATED]] = 0.0
        each = budget / max(int((wanted * multiplier > 0.1 * budget).sum()), 1)
        return np.minimum(wanted, each / np.maximum(multiplier, 1e-9))[group]

    def pull(self) -> Pull:
        """Each cut is differentiated again where it was taken."""
        cuts, model = self.cuts, self._tariff.model
        by_rows, by_load, sides = np.zeros(len(model.rows)), np.zeros(model.held.shape), []
        for born, (chosen, reach) in self._origins.items():
            own = (cuts.born == born) & (cuts.multiplier > _BEARING * self._least)
            merging = chosen.merging(self._tariff.weights)
            multipliers = np.bincount(cuts.position[own], cuts.multiplier[own], merging.shape[0]) @ merging
            more_by_rows, more_by_load = self._cutter.pull(chosen, reach, multipliers)
            by_rows, by_load, at = by_rows + more_by_rows, by_load + more_by_load, chosen.at
            sides.append((at.scenario, at.row, at.upper, multipliers @ chosen.combinations))
        scenario, row, upper, multiplier = map(np.concatenate, zip(*sides, strict=True))
        guarding = (cuts.row == COLLAPSE) & (self._round - cuts.used <= _LIFETIME)
        near_collapse = np.unique(cuts.scenario[guarding | (cuts.row == SUPPORT) & (cuts.multiplier > self._least)])
        return Pull(by_rows, by_load, scenario, row, upper, multiplier, near_collapse)
