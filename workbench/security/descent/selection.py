"""Which of an assessment's limits get a cut."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.model import Model
from workbench.model.pairs import PairSet
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import Assessment
from workbench.security.working_set import PUSHES_AWAY
from workbench.support.matrices import scattered

# In place of a row: the power that a diverged outage lacks, the sum of some violations, and the support of a prop.
COLLAPSE, LUMP, SUPPORT = range(1 << 30, (1 << 30) + 3)
VOLTAGE_STEP = 0.03  # p.u. that a voltage typically moves while a power moves by one
_RUNNERS_UP = 2  # outages for each limit, beyond those that violate it
_CUT_WORK = 2e5  # buses times cuts at one dispatch; with more, they are nearly all the work of a Newton system
_FEWEST_CUTS, _MOST_CUTS = 200, 500
_MOST_LUMPS = 100  # that stand alone; the smaller ones are added up
_AT_ITS_PRICE = 0.98  # a multiplier over this share of its price means that the limit stays violated


class Selection(NamedTuple):
    """By cut, sorted by scenario. Each is a combination of the assessment's entries, or of none, plus an offset."""

    at: Assessment
    scenario: np.ndarray
    row: np.ndarray
    upper: np.ndarray
    combinations: sparse.csr_array
    offset: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.combinations @ self.at.excess + self.offset

    def merging(self, weights: np.ndarray) -> sparse.csr_array:
        """The sums of these cuts that a round uses. Each stands alone but the smallest lumps, whose sum comes last."""
        lumps, sizes = np.flatnonzero(self.row == LUMP), self.values
        small = lumps[np.argsort(-sizes[lumps], kind="stable")[_MOST_LUMPS:]]
        small = small if len(small) > 1 else small[:0]
        alone = np.setdiff1d(np.arange(len(self.row)), small)
        sum_of = np.append(np.arange(len(alone)), np.full(len(small), len(alone)))
        shares = np.append(np.ones(len(alone)), weights[self.scenario[small]])
        return scattered(shares, sum_of, np.append(alone, small), (len(alone) + bool(len(small)), len(self.row)))

    def crowding(self, tariff: Tariff, reach: float) -> np.ndarray:
        """By entry: its limit's kink as a curvature over the `reach`, if it is that near and has no cut of its own."""
        at = self.at
        width = reach * np.where(at.model.rows.is_voltage[at.row], VOLTAGE_STEP, 1.0)
        has_own = np.zeros(len(at.row), dtype=bool)
        has_own[self.combinations[np.flatnonzero(self.row < COLLAPSE)].indices] = True
        is_crowded = np.isin(at.side, at.side[~has_own & (at.amount > 0)])
        return tariff.of(at.scenario, at.row) * (is_crowded & ~has_own & (np.abs(at.excess) < width)) / (2 * width)


def most_cuts(model: Model) -> int:
    return int(np.clip(_CUT_WORK / model.network.n_bus, _FEWEST_CUTS, _MOST_CUTS))


def _own_cuts(
    at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, lumped: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    most, rows, violated, bearing = most_cuts(at.model), at.model.rows, at.excess > 0, multipliers > 0
    in_danger = (at.excess > -near[at.row]) & (-at.excess < PUSHES_AWAY * at.push)
    wanted = violated | in_danger & (at.rank < at.count_by_side(violated) + _RUNNERS_UP)
    wanted = ~covered & (bearing | wanted & rows.is_worse_end(at.scenario, at.row, at.excess))
    if np.count_nonzero(wanted) <= most:
        return wanted

    # The outages that violate the most limits are lumped whole, so that their cuts mean the same from round to round.
    numbers, outage = np.unique(at.scenario, return_inverse=True)
    violations, freed = np.bincount(outage, at.amount > 0), np.bincount(outage, wanted)
    heaviest = np.argsort(-violations * (1 + np.isin(numbers, lumped)), kind="stable")
    heaviest = heaviest[violations[heaviest] > 1]
    needed = np.cumsum(freed[heaviest]) - freed[heaviest] < np.count_nonzero(wanted) - most
    if np.count_nonzero(needed) <= _MOST_LUMPS:  # or else a few limits are violated by very many outages
        wanted &= ~np.isin(outage, heaviest[needed])

    # A limit that is deep in violation stays so over a step, and needs no constraint of its own.
    on_edge = bearing & (multipliers < _AT_ITS_PRICE * tariff.of(at.scenario, at.row))
    order = np.lexsort((np.abs(at.excess), at.ranked(np.where(wanted, np.abs(at.excess), np.inf)), ~on_edge, ~wanted))
    limit = PairSet(at.scenario, rows.first_end[at.row]).find(at.scenario, rows.first_end[at.row])
    return wanted & np.isin(limit, limit[order[:most]])


def _remedy_cuts(at: Assessment, tariff: Tariff) -> tuple[sparse.csr_array, np.ndarray]:
    """For each outage whose remedy has a penalty: that penalty, and its multipliers as a combination of entries."""
    remedies, nothing = list(at.costly.values()), np.zeros(0, dtype=int)
    cut = np.repeat(np.arange(len(remedies)), [len(remedy.side) for remedy in remedies] or 0)
    row, upper = np.divmod(np.concatenate([nothing, *(remedy.side for remedy in remedies)]), 2)
    entry = at.find(np.array(list(at.costly), dtype=int)[cut], row, upper > 0)
    weights = np.concatenate([nothing, *(remedy.multiplier for remedy in remedies)]) / tariff.of_lump
    combinations = scattered(weights[entry >= 0], cut[entry >= 0], entry[entry >= 0], (len(remedies), len(at.row)))
    return combinations, np.array([remedy.penalty for remedy in remedies]) / tariff.of_lump


def select(at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, lumped: np.ndarray) -> Selection:
    """The limits that are violated, have one of these `multipliers`, or are `near` and could be the next.

    The violated ones for which there is no room form one lump for each outage, and so cost one adjoint solve. The
    outages that were `lumped` before tend to be so again. An outage whose remedy has a penalty always has a lump: that
    penalty, with the slopes that its multipliers give.
    """
    of_remedies, penalties = _remedy_cuts(at, tariff)
    costly, limit = np.array(list(at.costly), dtype=int), (at.scenario << 32) + at.model.rows.first_end[at.row]
    covered = np.isin(limit, limit[of_remedies.indices]) | np.isin(at.scenario, costly) & (at.excess > 0)
    has_own = _own_cuts(at, near, multipliers, tariff, lumped, covered)
    own, rest = np.flatnonzero(has_own), np.flatnonzero(~has_own & ~covered & (at.amount > 0))
    lumps, lump = np.unique(at.scenario[rest], return_inverse=True)
    collapsing = np.array([number for number, reached in at.diverged.items() if reached > 0], dtype=int)
    fragile = np.array(sorted(at.props.keys() - at.diverged.keys()), dtype=int)
    scenario = np.concatenate([costly, at.scenario[own], lumps, collapsing, fragile])
    row = np.append(at.row[own], np.repeat([LUMP, COLLAPSE, SUPPORT], [len(lumps), len(collapsing), len(fragile)]))
    weights = np.append(np.ones(len(own)), tariff.by_row[at.row[rest]] / tariff.of_lump)
    cut = np.append(np.arange(len(own)), len(own) + lump)
    combinations = sparse.vstack(
        [of_remedies, scattered(weights, cut, np.append(own, rest), (len(row), len(at.row)))], "csr"
    )
    offset = np.append(penalties - of_remedies @ at.excess, np.zeros(len(row)))
    row, upper = np.append(np.full(len(costly), LUMP), row), np.ones(len(scenario), dtype=bool)
    upper[len(costly) : len(costly) + len(own)] = at.upper[own]
    order = np.argsort(scenario, kind="stable")
    return Selection(at, scenario[order], row[order], upper[order], combinations[order], offset[order])
