"""Any outage under any response, linearized at its solved power flow.

What happens after an outage depends on the intact grid only through its *inputs*: the controls and the slacks' power.
Let o be 1 where a clip of the response is open and 0 where it is closed. With Δ as in clip(p₀ + share·Δ), a change of
the inputs gives

    dP_i = Σ o_g·(dp₀_g + share_g·dΔ)      at every bus; at the island's reference bus this decides dΔ, and borders M
    (1 − o_i)·dQ_i = κ·o_i·(dv₀_i − dv_i)   at a bus that regulates

A *quantity* is anything that can have a limit after an outage: a row of the model, a bus's P or Q, or an island's
total P, numbered in that order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.adjoint import kernels
from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network.equations import output_offsets, outputs, update_jacobian
from workbench.network.settings import extend_factors, extended_curvature, extended_slopes
from workbench.powerflow.outage import Aftermath, Intact, common_change
from workbench.powerflow.outage_limits import changed_plants
from workbench.powerflow.response import KAPPA, factor_with_rule
from workbench.support.matrices import Compressed, add_transposed, multiply, scattered


class Inputs:
    """The `rows` of the intact grid that outages depend on, and the weights of the outputs in each quantity."""

    def __init__(self, model: Model) -> None:
        self.model, network = model, model.network
        n_bus = network.n_bus
        self.rows = np.append(model.control_rows, n_bus + network.slack_gens)
        column = np.full(len(model.rows), -1)
        column[self.rows] = np.arange(len(self.rows))
        self.regulated = np.flatnonzero(model.held[:, 1])
        self.of_bus, self.of_power = column[:n_bus], column[n_bus : n_bus + network.n_gen]
        dispatch = model.dispatch
        is_chosen = (dispatch.lower < dispatch.upper)[dispatch.reactive_variable]
        self.injecting = np.flatnonzero(is_chosen & ~model.held[network.gen_bus, 1])  # units whose Q is an input
        self.of_reactive = column[model.dispatch_rows[dispatch.reactive_variable[self.injecting]]]
        self.of_setting = column[model.setting_rows]
        self.of_branch = np.full((2, network.n_branch), -1)  # those of the taps, and those of the shifts
        self.of_branch[1 * model.grid.settings.is_shift, model.grid.settings.branch] = self.of_setting
        self.setting_islands = network.island[network.ends[model.grid.settings.branch, 0]]
        self.active_rows, self.reactive_rows = model.dispatch_rows[: network.n_gen], np.zeros(n_bus, dtype=int)
        self.reactive_rows[network.gen_bus] = model.dispatch_rows[model.dispatch.reactive_variable]

        _, _, first_injection, self.n_outputs = output_offsets(model.grid)
        injections = sparse.eye_array(2 * n_bus, self.n_outputs, k=first_injection, format="csr")
        totals = scattered(1.0, network.island, np.arange(n_bus), (network.island.max() + 1, n_bus)) @ injections[::2]
        self.quantities = Compressed.of(sparse.vstack([model.on_outputs, injections, totals], format="csr"))
        self.first_injection, self.first_total = len(model.rows), len(model.rows) + 2 * n_bus
        beyond_rows = (0, len(self.quantities.start) - 1 - len(model.rows))
        self.is_of_units = np.pad(model.rows.on_unit | (np.diff(model.on_controls.indptr) > 0), beyond_rows)


class Forms(NamedTuple):
    """Functions of an outage: seeds·(outputs + loads at the injections) + direct·inputs + constant."""

    seeds: Compressed
    direct: np.ndarray
    constant: np.ndarray | float = 0.0


class OutageLinearization:
    """At the state that `after` holds solved, with each clip on the side on which it is there.

    `held` is that of the scenario. An adjoint's entry there is the slope by the value that is held.
    An adjoint goes by the extended state, so it ends with the slopes by the free taps and shifts.
    """

    def __init__(self, inputs: Inputs, intact: Intact, after: Aftermath, held: int = -1) -> None:
        self.inputs, self.intact, self.after, self.held = inputs, intact, after, held
        units, plan = intact.units, after.plan
        self._is_slack_bus = plan.held[:, 0] & (2 * np.arange(len(plan.held)) != held)
        self._kept = after.survives * after.output_rule[:, 0]  # of each unit's intact output, before any response
        self._references = plan.reference[plan.reference >= 0]

        has_reserve = plan.has_reserve[units.island]
        self.is_exhausted = (plan.shortfall[units.island] != 0) | ~has_reserve
        self.is_sharing = (plan.share > 0) & intact.shares_power & has_reserve
        self.wanted_power = units.power[:, 0] + plan.share * common_change(intact, after)[units.island]
        is_free = (units.lower[:, 0] < self.wanted_power) & (self.wanted_power < units.upper[:, 0])

        wanted = after.work.injection.imag + KAPPA * (plan.target[:, 1] - after.state[:, 1])
        self.set_sides(is_free, plan.switching & (plan.q_range[:, 0] < wanted) & (wanted < plan.q_range[:, 1]))

    def set_sides(self, is_free: np.ndarray, holds_voltage: np.ndarray) -> None:
        """Open the power clips of these units and the voltage clips of these buses, close the others, and factor M."""
        grid, after, plan, dispatch = self.intact.grid, self.after, self.after.plan, self.inputs.model.dispatch
        power, n_gen = self.intact.units.power[:, 0], len(is_free)
        is_free = is_free & ~self.is_exhausted
        is_last = np.bincount(self.intact.units.island, plan.share * is_free)[self.intact.units.island] == 0
        is_widened = np.where(
            self.wanted_power >= power, power > dispatch.upper[:n_gen], power < dispatch.lower[:n_gen]
        )
        self.is_free, self.holds_voltage = is_free, holds_voltage
        reaches_grid = after.survives & (2 * self.intact.units.bus != self.held)
        self.uptake = plan.share * (is_free | is_last) * reaches_grid
        self.follows = self._kept * (reaches_grid & (is_free | ~self.is_sharing | is_widened))

        update_jacobian(grid, after.state, after.work)
        pattern = self.inputs.model.output_pattern
        self._slopes = Compressed(
            pattern.start, pattern.column, extended_slopes(grid, pattern, after.state, after.work)
        )
        factor_with_rule(grid, plan.held, 1.0 * holds_voltage, after.work)
        if len(after.work.settings):
            extend_factors(grid, plan.held | np.outer(holds_voltage, [False, True]), after.state, after.work)
        balances = np.zeros(self.inputs.n_outputs)
        balances[2 * self._references - plan.held.size] = 1.0
        self._border = kernels.adjoint(grid, after.work.factors, self._slopes, balances)
        self._border[: plan.held.size : 2] *= ~self._is_slack_bus
        self._border[2 * self._references] = -1.0

        self._by_setpoint = np.where(plan.held[:, 1] & ~after.is_cut_off, 1.0, KAPPA * holds_voltage)[
            self.inputs.regulated
        ]
        self._by_injection = 1.0 * ~plan.held.ravel()  # how much of each bus's P and Q its row of the bordered M holds
        self._by_injection[1::2] *= ~holds_voltage
        self._by_injection[2 * self._references] = 1.0
        self._by_injection *= np.repeat(~after.is_cut_off, 2)
        self._reactive_places = 2 * self.intact.units.bus[self.inputs.injecting] + 1
        self._by_reactive = self._by_injection[self._reactive_places] * after.survives[self.inputs.injecting]

    def forms(
        self, quantity: np.ndarray, weight: np.ndarray, function: np.ndarray | None = None, count: int = 0
    ) -> Forms:
        """Each weighted quantity adds to its `function`, which is sorted. By default each is one of its own."""
        function = np.arange(len(quantity)) if function is None else function
        quantity, count = quantity.copy(), max(count, int(function.max(initial=-1)) + 1)
        direct, constant = np.zeros((count, len(self.inputs.rows))), np.zeros(count)
        if len(of_units := np.flatnonzero(self.inputs.is_of_units[quantity])):
            changed = changed_plants(self.intact, self.after)
            for k in of_units.tolist():
                quantity[k], added = self._add_units(quantity[k], weight[k], changed, direct[function[k]])
                constant[function[k]] += added
        if self.held >= 0 and self.held % 2 == 0:
            return self._less_held_units(quantity, weight, function, direct)._replace(constant=constant)
        return Forms(self.inputs.quantities.combined(function, quantity, weight, count), direct, constant)

    def _less_held_units(
        self, quantity: np.ndarray, weight: np.ndarray, function: np.ndarray, direct: np.ndarray
    ) -> Forms:
        """At a bus whose angle is held, P stands for the mismatch, which the bus's own units relieve.

        They add share·Δ, and the island's other units show Δ. A set-point counts even while its clip is closed, since
        raising it far enough is the usual cure.
        """
        inputs, units, island = self.inputs, self.intact.units, self.intact.islands[self.held // 2]
        is_there, is_in = (2 * units.bus == self.held) & self.after.survives, units.island == island
        ratio = self.after.plan.share @ (is_there & self.is_free & self.is_sharing) / (self.uptake @ is_in or np.inf)
        own = np.flatnonzero(quantity == inputs.first_injection + self.held)
        by_power = ratio * self.follows * is_in - self._kept * is_there
        direct[np.ix_(function[own], inputs.of_power)] += np.outer(weight[own], by_power)
        weight = np.insert(
            weight * np.where(quantity == inputs.first_injection + self.held, 1 + ratio, 1), own, -ratio * weight[own]
        )
        quantity, function = (
            np.insert(quantity, own, inputs.first_total + island),
            np.insert(function, own, function[own]),
        )
        return Forms(inputs.quantities.combined(function, quantity, weight, len(direct)), direct)

    def _add_units(self, row: int, weight: float, changed: np.ndarray, direct: np.ndarray) -> tuple[int, float]:
        """Add a row's part on the inputs to `direct`. Returns the quantity and the constant that are the rest of it.

        Where units have changed or respond, a row stands for the whole plant, and a reserve for all that share.
        """
        inputs, units, plan, model = self.inputs, self.intact.units, self.after.plan, self.inputs.model
        kind, unit = model.rows.kind[row], model.rows.element[row]
        if not (model.rows.on_unit[row] and changed[unit]):
            own = slice(*model.on_controls.indptr[row : row + 2])
            direct[model.on_controls.indices[own]] += weight * model.on_controls.data[own]
            return row, 0.0
        if kind == Kind.RESERVE:
            others = (units.island == units.island[unit]) & ((plan.share == 0) | ~plan.has_reserve[units.island])
            direct[inputs.of_power] -= weight * others * self._kept
            return inputs.first_total + units.island[unit], -weight * (others @ self.after.output_rule[:, 1])
        if kind == Kind.PG:
            others = (units.bus == units.bus[unit]) & ~self.after.is_slack
            direct[inputs.of_power] -= weight * (others & self.after.survives)
        return inputs.first_injection + 2 * units.bus[unit] + (kind == Kind.QG), 0.0

    def adjoints(self, seeds: Compressed, through: Compressed | None = None) -> np.ndarray:
        """Each function by the right-hand side of each equation. By default the seeds weigh the outputs."""
        intact, size = self.intact, self.inputs.model.n_extended
        out, factors = np.zeros((len(seeds.start) - 1, size)), self.after.work.factors
        kernels.add_gradients(intact.grid, factors, through or self._slopes, seeds, 0, len(out), np.arange(size), out)
        out[:, : intact.state.size : 2] *= ~self._is_slack_bus
        islands = np.append(np.repeat(intact.islands, 2), self.inputs.setting_islands)
        for bus in self._references:
            island = intact.islands[bus]
            uptake, places = self.uptake * (intact.units.island == island), 2 * intact.units.bus
            ratio = out[:, places] @ uptake / (self._border[places] @ uptake)
            out -= np.outer(ratio, self._border * (islands == island))
        return out

    def by_inputs(self, adjoints: np.ndarray) -> np.ndarray:
        """The slopes of functions, less their direct parts."""
        inputs = self.inputs
        slopes = np.zeros((len(adjoints), len(inputs.rows)))
        slopes[:, inputs.of_power] = adjoints[:, 2 * self.intact.units.bus] * self.follows
        slopes[:, inputs.of_bus[inputs.regulated]] = adjoints[:, 2 * inputs.regulated + 1] * self._by_setpoint
        slopes[:, inputs.of_reactive] = adjoints[:, self._reactive_places] * self._by_reactive
        slopes[:, inputs.of_setting] = adjoints[:, self.after.state.size :]
        return slopes

    def slopes(self, forms: Forms) -> np.ndarray:
        """By the inputs, from one adjoint solve for each function."""
        return forms.direct + self.by_inputs(self.adjoints(forms.seeds))

    def by_supply(self, seeds: Compressed, adjoints: np.ndarray) -> np.ndarray:
        """The slopes of functions by power that appears at each bus (P, Q), at fixed inputs: a negative load."""
        size = self.after.state.size
        slopes = adjoints[:, :size] * self._by_injection
        place = seeds.column - (self.inputs.n_outputs - size)
        on_buses = np.flatnonzero(place >= 0)
        on_buses = on_buses[~self.after.is_cut_off[place[on_buses] >> 1]]
        function = np.searchsorted(seeds.start, on_buses, side="right") - 1
        np.subtract.at(slopes, (function, place[on_buses]), seeds.value[on_buses])
        return slopes

    def hessian_products(self, seed: Compressed, adjoint: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """One function's second derivatives by the inputs, while no clip opens or closes, times each row of `steps`."""
        inputs, after, grid, units = self.inputs, self.after, self.intact.grid, self.intact.units
        weights = np.zeros(inputs.n_outputs)
        add_transposed(seed, np.ones(1), weights)
        weights[-after.state.size :] = -self.by_supply(seed, adjoint[None])[0]
        pattern = inputs.model.block_pattern
        curvature = extended_curvature(grid, pattern, after.state, weights, after.work)
        matrix = Compressed(pattern.start, pattern.column, curvature)

        # Each input moves one right-hand side. An island's units then add what restores its balance.
        settings = np.arange(after.state.size, inputs.model.n_extended)
        places = np.concatenate([2 * units.bus, 2 * inputs.regulated + 1, self._reactive_places, settings])
        column = np.concatenate(
            [inputs.of_power, inputs.of_bus[inputs.regulated], inputs.of_reactive, inputs.of_setting]
        )
        size = np.concatenate([self.follows, self._by_setpoint, self._by_reactive, np.ones(len(settings))])
        islands = np.append(self.intact.islands[places[: len(places) - len(settings)] // 2], inputs.setting_islands)
        is_in = islands == self.intact.islands[self._references, None]
        uptake, border = is_in * np.pad(self.uptake, (0, len(places) - len(units.bus))), is_in * self._border[places]
        border /= (border * uptake).sum(axis=1, keepdims=True)
        moved = steps[:, column] * size
        moved -= moved @ border.T @ uptake
        places[: len(units.bus)][self._is_slack_bus[units.bus]] = -1
        products = kernels.curvature_products(grid, after.work.factors, matrix, places, np.ascontiguousarray(moved))
        out = np.zeros_like(steps)
        out[:, column] = (products - products @ uptake.T @ border) * size
        return out

    def values(self, forms: Forms, inputs: np.ndarray) -> np.ndarray:
        intact, after = self.intact, self.after
        solved, values = np.nan_to_num(outputs(intact.grid, after.state, after.work)), np.empty(len(forms.direct))
        supplied = (after.work.injection.view(float).reshape(-1, 2) + intact.load) * ~after.is_cut_off[:, None]
        solved[-supplied.size :] = supplied.ravel()
        multiply(forms.seeds, solved, values)
        return values + forms.direct @ inputs + forms.constant
