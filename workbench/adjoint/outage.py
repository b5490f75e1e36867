"""Any outage under any response, linearized at its solved power flow.

What happens after an outage depends on the intact grid only through its *inputs*: the controls and the slacks' power.
With D the power that an island's units add, and o the openness of each clip, a change of the inputs gives

    dP_i = Σ o_g·dp₀_g + uptake_i·dD       at every bus; at the island's reference bus this decides dD, and borders M
    (1 − o_i)·dQ_i = κ·o_i·(dv₀_i − dv_i)   at a bus that regulates

The exact rule has o = 0 or 1. With a `reach`, o is the clip's mean slope over the intact outputs within that distance.
An optimizer needs this: a unit that stands at its limit is clipped by the faintest outage, so the exact slope says that
moving it changes nothing, which is true only of the first kW.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.adjoint import kernels
from workbench.model.actions import KINDS, REACTIVE, SHUNT
from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network import block_lu
from workbench.network.equations import (
    output_curvature,
    output_derivatives,
    output_offsets,
    outputs,
    update_injections,
    update_jacobian,
)
from workbench.network.grid import Outages
from workbench.powerflow.outage import Aftermath, Intact, apply_outage, common_change, solve_outage
from workbench.powerflow.outage_limits import changed_plants
from workbench.powerflow.response import KAPPA, factor_with_rule
from workbench.support.matrices import Compressed, scattered


class Inputs:
    """The `rows` of the intact grid that outages depend on, and the `seeds` of all that can have a limit after one.

    The seeds weigh outputs. Those of the model's rows come first, then each bus's P and Q, then each island's total P.
    """

    def __init__(self, model: Model) -> None:
        self.model, network = model, model.network
        n_bus = network.n_bus
        self.rows = np.append(model.control_rows, n_bus + network.slack_gens)
        column = np.full(len(model.rows), -1)
        column[self.rows] = np.arange(len(self.rows))
        self.regulated = np.flatnonzero(model.held[:, 1])
        self.of_voltage, self.of_power = column[self.regulated], column[n_bus : n_bus + network.n_gen]

        _, _, first_injection, n_outputs = output_offsets(model.grid)
        injections = sparse.eye_array(2 * n_bus, n_outputs, k=first_injection, format="csr")
        totals = scattered(1.0, network.island, np.arange(n_bus), (network.island.max() + 1, n_bus)) @ injections[::2]
        self.seeds = sparse.vstack([model.on_outputs, injections, totals], format="csr")
        self.first_injection, self.first_total = len(model.rows), len(model.rows) + 2 * n_bus


class Forms(NamedTuple):
    """Functions of an outage: seeds·(outputs + loads at the injections) + direct·inputs."""

    seeds: sparse.csr_array
    direct: np.ndarray


class Slopes(NamedTuple):
    """By function. A bend is the change of a slope, where it is a mean, for each p.u. of the intact output."""

    by_inputs: np.ndarray
    active_bend: np.ndarray  # by unit
    reactive_bend: np.ndarray  # by regulated bus


def _mean_clip(overshoot: np.ndarray, room: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An output has `room` to a limit in the intact grid, and would pass it by `overshoot` after the outage.

    It can retreat by `reach`, and advance as far as the limit. Returns the share of that span in which it is unclipped,
    and how fast that share falls as it advances. The fall is a parabola of unit area, so it ends without a jump.
    """
    span = np.maximum(reach + np.clip(room, 0.0, reach), 1e-300)
    openness = np.clip(reach - overshoot, 0.0, span) / span
    return openness, 6 * openness * (1 - openness) / span


class OutageLinearization:
    """Scenario s or, if it has no power flow, as much of it as has one. Without a `reach`, it is only solved as yet."""

    def __init__(
        self, inputs: Inputs, intact: Intact, outages: Outages, s: int, tol: float, reach: float | None
    ) -> None:
        self._inputs, self._intact, self._outages, self._s = inputs, intact, outages, s
        self.after = Aftermath.of(intact)
        outcome, self.reached = solve_outage(intact, outages, s, float(tol), self.after)
        self.converged = outcome.converged
        if reach is not None:
            self.linearize(reach)

    def linearize(self, reach: float) -> None:
        inputs, grid, after = self._inputs, self._intact.grid, self.after
        plan, work = after.plan, after.work
        update_injections(grid, after.state, work)
        update_jacobian(grid, after.state, work)
        self._slopes = Compressed(*inputs.model.output_pattern, output_derivatives(grid, after.state, work))
        self._linearize_power(reach)
        self._linearize_voltage(reach)
        factor_with_rule(grid, plan.held, self._openness, work)

        self._is_balance = ~plan.held.ravel()
        self._references = plan.reference[plan.reference >= 0]
        balances = np.zeros(inputs.seeds.shape[1])
        balances[2 * self._references - plan.held.size] = 1.0
        self._border = kernels.adjoint(grid, work.factors, self._slopes, balances)
        self._border[::2] *= self._is_balance[::2]
        self._border[2 * self._references] = -1.0

    def _linearize_power(self, reach: float) -> None:
        units, plan, dispatch = self._intact.units, self.after.plan, self._inputs.model.dispatch
        has_reserve, delta = plan.has_reserve[units.island], np.abs(common_change(self._intact, self.after))
        sharing = (plan.share > 0) & self._intact.shares_power & has_reserve
        rising, exhausted = plan.added[units.island] >= 0, (plan.shortfall[units.island] != 0) | ~has_reserve
        power, lower, upper = units.power[:, 0], dispatch.lower[: len(sharing)], dispatch.upper[: len(sharing)]
        room = np.where(rising, upper - power, power - lower)
        overshoot = np.where(exhausted, np.inf, plan.share * delta[units.island] - np.maximum(room, 0.0))
        openness, fall = _mean_clip(overshoot, room, np.minimum(reach, upper - lower))
        self._uptake = plan.share * np.where(exhausted, 1.0, openness)
        self._follows = self.after.survives * np.where(sharing & (room >= 0), openness, 1.0)  # p₀ widens its limit
        self._active_bend = np.where(rising, -fall, fall) * sharing

    def _linearize_voltage(self, reach: float) -> None:
        after, plan = self.after, self.after.plan
        bus = np.flatnonzero(plan.switching)
        before, (lower, upper) = plan.injection[bus, 1], plan.q_range[bus].T
        wanted = after.work.injection[bus].imag + KAPPA * (plan.target[bus, 1] - after.state[bus, 1])
        rising = wanted - upper > lower - wanted
        overshoot, room = np.where(rising, [wanted - upper, upper - before], [lower - wanted, before - lower])
        openness, fall = _mean_clip(overshoot, room, np.minimum(reach, upper - lower))
        self._openness, self._reactive_bend = np.zeros((2, len(plan.switching)))
        self._openness[bus], self._reactive_bend[bus] = openness * (lower < upper), np.where(rising, -fall, fall)

    def _plant_rows(self, rows: np.ndarray) -> np.ndarray:
        """Which rows stand for a whole plant or island, because its units have changed or respond."""
        table, changed = self._inputs.model.rows, changed_plants(self._intact, self.after)
        on_units = np.flatnonzero(table.on_unit[rows])
        return on_units[changed[table.element[rows[on_units]]]]

    def _seed_rows(self, rows: np.ndarray) -> np.ndarray:
        """A reserve row stands for the total of the units that share."""
        inputs, units, seeds = self._inputs, self._intact.units, rows.copy()
        plants = self._plant_rows(rows)
        kind, unit = inputs.model.rows.kind[rows[plants]], inputs.model.rows.element[rows[plants]]
        of_bus = inputs.first_injection + 2 * units.bus[unit] + (kind == Kind.QG)
        seeds[plants] = np.where(kind == Kind.RESERVE, inputs.first_total + units.island[unit], of_bus)
        return seeds

    def seeds(self, rows: np.ndarray) -> sparse.csr_array:
        """Those of the forms of these rows."""
        return self._inputs.seeds[self._seed_rows(rows)]

    def forms(self, rows: np.ndarray, combinations: sparse.csr_array) -> Forms:
        """For these combinations of the model's `rows`."""
        inputs, after, units = self._inputs, self.after, self._intact.units
        model, seeds, direct = inputs.model, self._seed_rows(rows), np.zeros((combinations.shape[0], len(inputs.rows)))
        for k in np.flatnonzero(seeds != rows).tolist():
            kind, unit = model.rows.kind[rows[k]], model.rows.element[rows[k]]
            if kind == Kind.PG:
                others = (units.bus == units.bus[unit]) & ~after.is_slack
            elif kind == Kind.RESERVE:
                others = (units.island == units.island[unit]) & (
                    (after.plan.share == 0) | ~after.plan.has_reserve[units.island]
                )
            else:
                continue
            direct[:, inputs.of_power] -= combinations[:, [k]].toarray() * (others & after.survives)
        if len(own := np.flatnonzero((seeds == rows) & (np.diff(model.on_controls.indptr)[rows] > 0))):
            direct[:, : len(model.control_rows)] += (combinations[:, own] @ model.on_controls[rows[own]]).toarray()
        return Forms(combinations @ inputs.seeds[seeds], direct)

    def support(self) -> Forms:
        """The form of the reactive power that the scenario's prop supplies."""
        inputs, bus = self._inputs, self._outages.prop_bus[self._s]
        return Forms(inputs.seeds[[inputs.first_injection + 2 * bus + 1]], np.zeros((1, len(inputs.rows))))

    def collapse(self) -> tuple[Forms, float]:
        """For an outage that was cut short: the form and the value of the power that it lacks to have a power flow.

        What is left of the outage would move the state along τ. Near a fold that is the mode of collapse, and the
        inputs must move the state back along it by as much.
        """
        intact, after, plan = self._intact, self.after, self.after.plan
        whole = Aftermath.of(intact)
        apply_outage(intact, self._outages, self._s, 1.0, whole)
        update_injections(intact.grid, after.state, whole.work)
        drawn = (whole.work.injection - after.work.injection).view(float).reshape(-1, 2)
        missing = (whole.plan.injection - plan.injection - drawn) * ~after.is_cut_off[:, None]
        tau, ends = missing * self._by_injection().reshape(-1, 2), intact.grid.ends
        block_lu.solve(intact.grid, after.work.factors, tau)
        mode = np.append(tau[:, 1], (tau[ends[:, 0], 0] - tau[ends[:, 1], 0]) * (after.work.in_service > 0))
        seeds, support = np.zeros((1, self._inputs.seeds.shape[1])), float(np.linalg.norm(missing))
        seeds[0, : len(mode)] = support * mode / max(mode @ mode, 1e-300)
        return Forms(sparse.csr_array(seeds), np.zeros((1, len(self._inputs.rows)))), support

    def _by_injection(self) -> np.ndarray:
        """How much of each bus's P and Q its row of the bordered M holds."""
        weight = 1.0 * self._is_balance
        weight[1::2] *= 1 - self._openness
        weight[2 * self._references] = 1.0
        return weight

    def _adjoints(self, seeds: sparse.csr_array, through: Compressed) -> np.ndarray:
        """Each row of seeds·through by the right-hand side of each equation."""
        intact, size = self._intact, self.after.state.size
        out = np.zeros((seeds.shape[0], size))
        factors, packed = self.after.work.factors, Compressed.of(seeds)
        kernels.add_gradients(intact.grid, factors, through, packed, 0, len(out), np.arange(size), out)
        out[:, ::2] *= self._is_balance[::2]
        for bus in self._references:
            island = intact.islands[bus]
            uptake, places = self._uptake * (intact.units.island == island), 2 * intact.units.bus
            ratio = out[:, places] @ uptake / (self._border[places] @ uptake)
            out -= np.outer(ratio, self._border * np.repeat(intact.islands == island, 2))
        return out

    def _by_inputs(self, adjoints: np.ndarray) -> np.ndarray:
        inputs, after = self._inputs, self.after
        holds = np.where(after.plan.held[:, 1] & ~after.is_cut_off, 1.0, KAPPA * self._openness)
        slopes = np.zeros((len(adjoints), len(inputs.rows)))
        slopes[:, inputs.of_power] = adjoints[:, 2 * self._intact.units.bus] * self._follows
        slopes[:, inputs.of_voltage] = adjoints[:, 2 * inputs.regulated + 1] * holds[inputs.regulated]
        return slopes

    def slopes(self, forms: Forms) -> Slopes:
        """By one adjoint solve for each function."""
        adjoints, regulated = self._adjoints(forms.seeds, self._slopes), self._inputs.regulated
        return Slopes(
            forms.direct + self._by_inputs(adjoints),
            adjoints[:, 2 * self._intact.units.bus] * self._active_bend,
            adjoints[:, 2 * regulated + 1] * self._reactive_bend[regulated],
        )

    def _lagrangian_weights(self, seed: sparse.csr_array) -> np.ndarray:
        """The weights of the outputs in one function less its adjoint times the bus balances."""
        weights, adjoint = seed.toarray().ravel(), self._adjoints(seed, self._slopes)[0]
        weights[-len(adjoint) :] -= adjoint * self._by_injection()
        weights[-len(adjoint) :] *= np.repeat(~self.after.is_cut_off, 2)
        return weights

    def by_load(self, seed: sparse.csr_array) -> np.ndarray:
        """One function's derivative by each bus's load (P, Q), at fixed inputs."""
        return self._lagrangian_weights(seed)[-self.after.state.size :].reshape(-1, 2)

    def by_levers(self, seeds: sparse.csr_array) -> np.ndarray:
        """Each function's derivative by each lever, at fixed inputs. Each acts as a load of the other sign would."""
        after, size = self.after, self.after.state.size
        by_supply = self._adjoints(seeds, self._slopes) * self._by_injection() - seeds[:, -size:].toarray()
        slopes = np.empty((len(by_supply), len(after.state), KINDS))
        slopes[:, :, :SHUNT] = by_supply.reshape(len(slopes), -1, 2) * ~after.is_cut_off[:, None]
        slopes[:, :, SHUNT] = slopes[:, :, REACTIVE] * after.state[:, 1] ** 2
        return slopes.reshape(len(slopes), -1)

    def hessian(self, seed: sparse.csr_array) -> np.ndarray:
        """One function's second derivatives by the inputs, while no clip opens or closes."""
        after, grid = self.after, self._intact.grid
        curvature = output_curvature(grid, after.state, self._lagrangian_weights(seed), after.work)
        identity = sparse.eye_array(after.state.size, format="csr")
        tangents = self._by_inputs(self._adjoints(identity, Compressed.of(identity)))
        return tangents.T @ (self._inputs.model.by_state(curvature) @ tangents)

    def values(self, forms: Forms, inputs: np.ndarray) -> np.ndarray:
        intact, after = self._intact, self.after
        solved = np.nan_to_num(outputs(intact.grid, after.state, after.work))
        supplied = (after.work.injection.view(float).reshape(-1, 2) + intact.load) * ~after.is_cut_off[:, None]
        solved[-supplied.size :] = supplied.ravel()
        return forms.seeds @ solved + forms.direct @ inputs
