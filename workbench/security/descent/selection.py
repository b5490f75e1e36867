"""Which of an assessment's limits get a cut."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.pairs import PairSet
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import Assessment
from workbench.security.working_set import PUSHES_AWAY
from workbench.support.matrices import scattered

# In place of a row: the power that a diverged outage lacks, the sum of some violations, and the support of a prop.
COLLAPSE, LUMP, SUPPORT = range(1 << 30, (1 << 30) + 3)
_RUNNERS_UP = 2  # outages for each limit, beyond those that violate it
MOST_CUTS = 200  # at one dispatch, besides lumps; with more, they are nearly all the work of a Newton system
_AT_ITS_PRICE = 0.98  # a multiplier over this share of its price means that the limit stays violated


class Selection(NamedTuple):
    """By cut, sorted by scenario. Each is a combination of the assessment's entries, or of none."""

    at: Assessment
    scenario: np.ndarray
    row: np.ndarray
    upper: np.ndarray
    combinations: sparse.csr_array


def _own_cuts(
    at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, lumped: np.ndarray
) -> np.ndarray:
    rows, violated, bearing = at.model.rows, at.excess > 0, multipliers > 0
    in_danger = (at.excess > -near[at.row]) & (-at.excess < PUSHES_AWAY * at.push)
    wanted = violated | in_danger & (at.rank < at.count_by_side(violated) + _RUNNERS_UP)
    wanted = bearing | wanted & rows.is_worse_end(at.scenario, at.row, at.excess)
    if np.count_nonzero(wanted) <= MOST_CUTS:
        return wanted

    # The outages that violate the most limits are lumped whole, so that their cuts mean the same from round to round.
    numbers, outage = np.unique(at.scenario, return_inverse=True)
    violations, freed = np.bincount(outage, at.amount > 0), np.bincount(outage, wanted)
    heaviest = np.argsort(-violations * (1 + np.isin(numbers, lumped)), kind="stable")
    heaviest = heaviest[violations[heaviest] > 1]
    needed = np.cumsum(freed[heaviest]) - freed[heaviest] < np.count_nonzero(wanted) - MOST_CUTS
    wanted &= ~np.isin(outage, heaviest[needed])

    # A limit that is deep in violation stays so over a step, and needs no constraint of its own.
    on_edge = bearing & (multipliers < _AT_ITS_PRICE * tariff.of(at.scenario, at.row))
    order = np.lexsort((np.abs(at.excess), np.minimum(at.rank, _RUNNERS_UP), ~on_edge, ~wanted))
    limit = PairSet(at.scenario, rows.first_end[at.row]).find(at.scenario, rows.first_end[at.row])
    return wanted & np.isin(limit, limit[order[:MOST_CUTS]])


def select(at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, lumped: np.ndarray) -> Selection:
    """The limits that are violated, have one of these `multipliers`, or are `near` and could be the next.

    The violated ones for which there is no room form one lump for each outage, and so cost one adjoint solve. The
    outages that were `lumped` before tend to be so again.
    """
    has_own = _own_cuts(at, near, multipliers, tariff, lumped)
    own, rest = np.flatnonzero(has_own), np.flatnonzero(~has_own & (at.amount > 0))
    lumps, lump = np.unique(at.scenario[rest], return_inverse=True)
    collapsing = np.array([number for number, reached in at.diverged.items() if reached > 0], dtype=int)
    fragile = np.array(sorted(at.props.keys() - at.diverged.keys()), dtype=int)
    scenario = np.concatenate([at.scenario[own], lumps, collapsing, fragile])
    row = np.append(at.row[own], np.repeat([LUMP, COLLAPSE, SUPPORT], [len(lumps), len(collapsing), len(fragile)]))
    upper = np.append(at.upper[own], np.ones(len(row) - len(own), dtype=bool))
    weights = np.append(np.ones(len(own)), tariff.by_row[at.row[rest]] / tariff.of_power)
    cut = np.append(np.arange(len(own)), len(own) + lump)
    combinations = scattered(weights, cut, np.append(own, rest), (len(row), len(at.row)))
    order = np.argsort(scenario, kind="stable")
    return Selection(at, scenario[order], row[order], upper[order], combinations[order])
