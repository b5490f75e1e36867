"""A goal as rows of the model: one for each constraint, one for each square, and one for the objective's linear part.

Each is linear in the outputs and the dispatch, and scaled so that its largest factor is about 1 in per unit.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.dispatch import Dispatch
from workbench.model.goal import Entries, Goal
from workbench.network.equations import meter_offsets, output_offsets
from workbench.network.network import Network
from workbench.support.matrices import scale_rows, scattered
from workbench.terms import QUANTITIES

_FLOWS = ("pf", "qf", "pt", "qt")
# How far a quantity typically moves while a power moves by 1 p.u., in p.u. or radians.
_TYPICAL_STEP = {"vm": 0.03, "va": 0.05, "losses": 0.05}


class OwnRows(NamedTuple):
    """The *wide* rows come last. They span several buses, so their curvature does not fit the grid's pattern."""

    name: np.ndarray  # empty for a part of the objective
    on_outputs: sparse.csr_array
    on_dispatch: sparse.csr_array
    size: np.ndarray  # the user's units in one of the row's
    unit: np.ndarray
    lower: np.ndarray  # (2, rows), as in `Rows`
    upper: np.ndarray
    cost: np.ndarray  # (3, rows): the objective as a polynomial of the row, from the lowest order up
    is_voltage: np.ndarray
    is_wide: np.ndarray
    named_buses: sparse.csr_array  # those whose vm or va it names; it does not apply once one of them is cut off


class Posed:
    """A goal on one network. `network` is that one, with the meters that the goal and the shunts read."""

    def __init__(self, network: Network, goal: Goal, shunt_bus: np.ndarray) -> None:
        self.goal, objective = goal, goal.objective
        self._constraints = list(goal.constraints.values())
        parts = [] if goal.is_plain_cost else [objective, *(form for _, form in objective.squares)]
        self._entries = entries = Entries(network.case, [*(each.form for each in self._constraints), *parts])
        self._index = np.zeros(len(entries.place), dtype=int)  # among the network's buses, generators or branches
        for table, rows in (("bus", network.bus_rows), ("gen", network.gen_rows), ("branch", network.branch_rows)):
            own, order = (
                entries.of(*(name for name, (home, _) in QUANTITIES.items() if home == table)),
                np.argsort(rows),
            )
            self._index[own] = order[np.searchsorted(rows[order], entries.place[own])]
        self.reactive_units = self._index[entries.of("qg")]

        flows, angles = entries.of(*_FLOWS), self._index[entries.of("va")]
        self._ends = 2 * self._index + np.isin(entries.quantity, ("pt", "qt"))
        ends = np.arange(2 * network.n_branch) if len(entries.of("losses")) else self._ends[flows]
        buses = np.concatenate([angles, network.island_references[network.island[angles]], shunt_bus])
        self.network = network.with_meters(ends, buses)

    def _per_unit(self) -> np.ndarray:
        """Each entry's factor for its quantity in p.u. or radians."""
        quantity = self._entries.quantity
        units = np.select([quantity == "vm", quantity == "va"], [1.0, np.degrees(1.0)], self.network.case.base_mva)
        return self._entries.factor * units

    def _on_outputs(self, factor: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Also returns each form's constant. An angle is measured from the reference bus, wherever the slack is."""
        entries, index, network, grid = self._entries, self._index, self.network, self.network.grid
        at_ends, at_buses = meter_offsets(grid)
        flows, vm, va, losses = (entries.of(*names) for names in (_FLOWS, ["vm"], ["va"], ["losses"]))
        reactive = np.isin(entries.quantity[flows], ("qf", "qt"))
        reference = network.island_references[network.island[index[va]]]
        every_end = np.arange(len(grid.metered_ends))
        blocks = [
            (flows, at_ends + 2 * np.searchsorted(grid.metered_ends, self._ends[flows]) + reactive, 1.0),
            (vm, index[vm], 1.0),
            (va, at_buses + 2 * np.searchsorted(grid.metered_buses, index[va]), 1.0),
            (va, at_buses + 2 * np.searchsorted(grid.metered_buses, reference), -1.0),
            (np.repeat(losses, len(every_end)), np.tile(at_ends + 2 * every_end, len(losses)), 1.0),
        ]
        entry, output, sign = map(np.concatenate, zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True))
        shape = len(entries.constant), output_offsets(grid)[3]
        matrix = scattered(sign * factor[entry], entries.form[entry], output, shape)
        matrix.eliminate_zeros()
        turned = np.bincount(entries.form[va], entries.factor[va] * network.bus("va")[reference], shape[0])
        return matrix, entries.constant + turned

    def _largest(self, by_entry: np.ndarray) -> np.ndarray:
        largest = np.zeros(len(self._entries.constant))
        np.maximum.at(largest, self._entries.form, np.abs(by_entry))
        return largest

    def rows(self, dispatch: Dispatch) -> OwnRows:
        entries, factor, base = self._entries, self._per_unit(), self.network.case.base_mva
        count, n_constraints = len(entries.constant), len(self._constraints)
        on_outputs, constant = self._on_outputs(factor)
        units = entries.of("pg", "qg")
        unit = self._index[units]
        variable = np.where(entries.quantity[units] == "pg", unit, dispatch.reactive_variable[unit])
        on_dispatch = scattered(factor[units], entries.form[units], variable, (count, len(dispatch.place)))

        of_power, largest = self._largest(factor * ~np.isin(entries.quantity, ("vm", "va"))), self._largest(factor)
        # An interface in DC angles has factors far beyond the base, and is met as closely as a power. But what holds
        # after outages may have a price, which must not depend on the factor with which it is written.
        cap = np.full(count, base, dtype=float)
        cap[np.flatnonzero([each.holds_after_outages for each in self._constraints])] = np.inf
        size = np.where(of_power > 0, of_power, np.minimum(largest, cap))
        size[size == 0] = 1.0
        is_voltage = (of_power == 0) & (largest < cap)
        voltages = entries.of("vm", "va")
        named_buses = scattered(1.0, entries.form[voltages], self._index[voltages], (count, self.network.n_bus))

        lower, upper, cost = np.full((2, count), -np.inf), np.full((2, count), np.inf), np.zeros((3, count))
        for k, each in enumerate(self._constraints):
            states = slice(1 + each.holds_after_outages)
            lower[states, k], upper[states, k] = each.lower, each.upper
        if count > n_constraints:
            cost[:2, n_constraints] = constant[n_constraints], size[n_constraints]
            weight = np.array([weight for weight, _ in self.goal.objective.squares])
            offset, slope = constant[n_constraints + 1 :], size[n_constraints + 1 :]
            cost[:, n_constraints + 1 :] = weight * np.array([offset**2, 2 * offset * slope, slope**2])

        names = np.array([*self.goal.constraints, *[""] * (count - n_constraints)], dtype=object)
        words = np.array([*(_unit_of(each.form.factors) for each in self._constraints), *names[n_constraints:]], object)
        is_wide = np.diff(on_outputs.indptr) + np.diff(on_dispatch.indptr) > 1
        order = np.argsort(is_wide, kind="stable")
        return OwnRows(
            name=names[order],
            on_outputs=scale_rows(on_outputs, 1 / size)[order],
            on_dispatch=scale_rows(on_dispatch, 1 / size)[order],
            size=size[order],
            unit=words[order],
            lower=((lower - constant) / size)[:, order],
            upper=((upper - constant) / size)[:, order],
            cost=cost[:, order],
            is_voltage=is_voltage[order],
            is_wide=is_wide[order],
            named_buses=named_buses[order],
        )

    def typical_price(self) -> float:
        """Roughly how much the objective, less its cost, changes with a p.u. of power."""
        entries = self._entries
        if self.goal.is_plain_cost:
            return 0.0
        steps = np.array([_TYPICAL_STEP.get(quantity, 1.0) for quantity in entries.quantity.tolist()])
        linear, *squared = self._largest(self._per_unit() * steps)[len(self._constraints) :]
        weights = np.abs([weight for weight, _ in self.goal.objective.squares])
        return float(np.max(2 * weights * np.square(squared), initial=linear))


def _unit_of(factors: dict[tuple[str, int], float]) -> str:
    """That of the quantities, if they have one and are only added or subtracted."""
    units = {QUANTITIES[quantity][1] if abs(factor) == 1 else "" for (quantity, _), factor in factors.items()}
    return units.pop() if len(units) == 1 else ""
