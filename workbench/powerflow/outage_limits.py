"""Which limits apply after an outage that has been set up in an `Aftermath`."""

from typing import NamedTuple

import numpy as np

from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.powerflow.outage import Aftermath, Intact


class OutageLimits(NamedTuple):
    row: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def changed_plants(intact: Intact, after: Aftermath) -> np.ndarray:
    """By unit: whether the units of its bus respond or have changed, so that their rows in the model do not hold."""
    units = intact.units
    changed = ~after.survives | after.is_set | (after.is_slack != units.is_slack) | intact.shares_power
    return np.bincount(units.bus, changed)[units.bus] > 0


def speakers(intact: Intact, after: Aftermath) -> np.ndarray:
    """The first survivor of each changed plant. Its reactive row stands for the whole plant."""
    left = np.flatnonzero(changed_plants(intact, after) & after.survives)
    return left[np.unique(intact.units.bus[left], return_index=True)[1]]


def outage_limits(model: Model, intact: Intact, after: Aftermath) -> OutageLimits:
    """Sorted by row, and in row values. The value of a reserve row is the total power of the units that share."""
    rows, dispatch, plan, units, n_bus = model.rows, model.dispatch, after.plan, intact.units, model.network.n_bus
    lower, upper = rows.lower[1].copy(), rows.upper[1].copy()
    applies = model.limited_after_outage.copy()
    applies[:n_bus] = ~after.is_cut_off & (intact.shares_power | ~plan.held[:, 1])
    applies[rows.on_branch] &= after.work.in_service[rows.element[rows.on_branch]] == 1
    if after.is_cut_off.any():
        applies[rows.first_own :] &= rows.own.named_buses @ after.is_cut_off == 0
    changed = changed_plants(intact, after)
    applies[rows.on_unit] &= ~changed[rows.element[rows.on_unit]]

    holding = speakers(intact, after)
    holding = holding[plan.held[units.bus[holding], 1]]
    reactive = model.dispatch_rows[dispatch.reactive_variable[holding]]
    lower[reactive], upper[reactive] = (plan.q_range + intact.load[:, 1:])[units.bus[holding]].T
    applies[reactive] = True
    applies[n_bus + np.flatnonzero(changed & after.is_slack)] = not intact.shares_power

    reserve, sharing = np.flatnonzero(rows.kind == Kind.RESERVE), np.flatnonzero(plan.share)
    for total, bound in ((lower, dispatch.lower), (upper, dispatch.upper)) if len(reserve) else ():
        total[reserve] = np.where(plan.has_reserve, np.bincount(units.island[sharing], bound[sharing], len(reserve)), 0)
    applies[reserve] = True
    row = np.flatnonzero(applies & (np.isfinite(lower) | np.isfinite(upper)))
    return OutageLimits(row, lower[row], upper[row])
