"""Which of an assessment's limits get a cut."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.pairs import PairSet
from workbench.model.tariff import Tariff
from workbench.security.descent.assessment import Assessment
from workbench.security.working_set import PUSHES_AWAY
from workbench.support.matrices import scattered

# In place of a row: the power that an outage lacks to have a power flow, and the sum of some of its violations.
COLLAPSE, LUMP = 1 << 30, (1 << 30) + 1
_RUNNERS_UP = 2  # outages for each limit, beyond those that violate it
_FEWEST_CUTS, _INPUTS_PER_CUT = 300, 4  # with more cuts than either, they are most of the work of a Newton system
_AT_ITS_PRICE = 0.98  # a multiplier over this share of its price means that the limit stays violated


class Selection(NamedTuple):
    """By cut, sorted by scenario. Each is a combination of the assessment's entries, which is empty for a collapse."""

    at: Assessment
    scenario: np.ndarray
    row: np.ndarray
    upper: np.ndarray
    combinations: sparse.csr_array


def most_cuts(inputs: int) -> int:
    return max(_FEWEST_CUTS, inputs // _INPUTS_PER_CUT)


def _own_cuts(at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, most: int) -> np.ndarray:
    rows, violated, bearing = at.model.rows, at.excess > 0, multipliers > 0
    in_danger = (at.excess > -near[at.row]) & (-at.excess < PUSHES_AWAY * at.push)
    wanted = violated | in_danger & (at.rank < at.count_by_side(violated) + _RUNNERS_UP)
    wanted = bearing | wanted & rows.is_worse_end(at.scenario, at.row, at.excess)
    if np.count_nonzero(wanted) <= most:
        return wanted

    # A limit that is deep in violation stays so over a step, and needs no constraint of its own.
    on_edge = bearing & (multipliers < _AT_ITS_PRICE * tariff.of(at.scenario, at.row))
    order = np.lexsort((np.abs(at.excess), np.minimum(at.rank, _RUNNERS_UP), ~on_edge, ~wanted))
    limit = PairSet(at.scenario, rows.first_end[at.row]).find(at.scenario, rows.first_end[at.row])
    return wanted & np.isin(limit, limit[order[:most]])


def select(at: Assessment, near: np.ndarray, multipliers: np.ndarray, tariff: Tariff, most: int) -> Selection:
    """The limits that are violated, have one of these `multipliers`, or are `near` and could be the next.

    The violated ones for which there is no room form one lump for each outage, and so cost one adjoint solve.
    """
    has_own = _own_cuts(at, near, multipliers, tariff, most)
    own, lumped = np.flatnonzero(has_own), np.flatnonzero(~has_own & (at.amount > 0))
    lumps, lump = np.unique(at.scenario[lumped], return_inverse=True)
    collapsing = np.array([number for number, reached in at.diverged.items() if reached > 0], dtype=int)

    scenario = np.concatenate([at.scenario[own], lumps, collapsing])
    row = np.concatenate([at.row[own], np.full(len(lumps), LUMP), np.full(len(collapsing), COLLAPSE)])
    upper = np.append(at.upper[own], np.ones(len(row) - len(own), dtype=bool))
    weights = np.append(np.ones(len(own)), tariff.by_row[at.row[lumped]] / tariff.of_power)
    cut = np.append(np.arange(len(own)), len(own) + lump)
    combinations = scattered(weights, cut, np.append(own, lumped), (len(row), len(at.row)))
    order = np.argsort(scenario, kind="stable")
    return Selection(at, scenario[order], row[order], upper[order], combinations[order])
