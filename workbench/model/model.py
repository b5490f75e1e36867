"""Preventive SCOPF in terms of the controls u and a scenario's voltage state w:

minimize    Σ cost(row)                                   in the intact grid
subject to  w solves the power flow for setpoints(u)      in every scenario
            lower ≤ on_outputs·outputs(w) + on_controls·u + offset ≤ upper
"""

import warnings
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from workbench.casefiles.loads import drawn_load
from workbench.model.dispatch import Dispatch
from workbench.model.goal import Goal
from workbench.model.own_rows import Posed
from workbench.model.ramps import unit_ramps
from workbench.model.response import Response
from workbench.model.rows import Emergency, Kind, build_rows
from workbench.network.equations import Pattern, intact_outputs, output_offsets
from workbench.network.grid import Grid
from workbench.network.network import Network
from workbench.network.settings import extended_block_pattern, extended_output_pattern, grid_at
from workbench.support.errors import CaseWarning, OptionError
from workbench.support.matrices import scattered


class OperatingPoint(NamedTuple):
    """The intact grid's voltages, dispatch variables, and free taps and shifts. It need not solve the power flow."""

    state: np.ndarray
    dispatch: np.ndarray
    settings: np.ndarray = np.zeros(0)


class Model:
    """`regulated` marks the buses whose vm is a control; by default, all that have a generator which can.

    Without a `response`, generators hold their voltage after an outage and the slack alone makes up for power.

    The `network`'s free taps and shifts are the last controls. `grid` has them as the case does, so whatever depends
    on their values takes `grid_at` or `network.at`.
    """

    def __init__(
        self,
        network: Network,
        regulated: np.ndarray | None = None,
        emergency: Emergency | None = None,
        fixed_reference_voltage: bool = False,
        response: Response | None = None,
        goal: Goal | None = None,
        switched_shunts: bool = False,
    ) -> None:
        self.goal = goal or Goal()
        self.switches_shunts = switched_shunts
        shunt_bus = network.switched_buses if switched_shunts else np.zeros(0, dtype=int)
        self._posed = Posed(network, self.goal, shunt_bus)
        network = self._posed.network
        self.network, self.grid, self.emergency = network, network.grid, emergency or Emergency()
        self.response, n_bus = response, network.n_bus
        self.held = network.held(network.regulated_in_optimum if regulated is None else regulated)
        self.dispatch = dispatch = Dispatch(
            network, self.held, self.goal.cost_weight, self._posed.reactive_units, shunt_bus
        )
        self.rows = rows = build_rows(network, dispatch, self.emergency, bool(response), self._posed.rows(dispatch))
        redispatch = self.emergency.redispatch
        self.ramps = np.zeros(0) if redispatch is None else unit_ramps(network, redispatch)  # by unit
        self.dispatch_rows = n_bus + np.arange(len(dispatch.gen))
        self.setting_rows = n_bus + len(dispatch.gen) + np.arange(len(self.grid.settings.value))
        self.n_extended = self.held.size + len(self.setting_rows)  # the entries of the extended state
        self.costed_rows = np.append(self.dispatch_rows, np.flatnonzero(rows.kind == Kind.OBJECTIVE))

        voltage_controls, power_controls = np.flatnonzero(self.held[:, 1]), np.flatnonzero(~dispatch.is_state)
        self.control_rows = np.concatenate([voltage_controls, n_bus + power_controls, self.setting_rows])
        self.lower, self.upper = rows.lower[0, self.control_rows], rows.upper[0, self.control_rows]
        if fixed_reference_voltage:
            self._fix_reference_voltage(np.searchsorted(voltage_controls, network.slack_buses))

        # The set-point that each control adds to; −1 for a unit that only relieves the state unit of its bus.
        place = dispatch.place[power_controls]
        of_power, of_settings = (
            np.where(self.held.ravel()[place], -1, place),
            np.arange(self.held.size, self.n_extended),
        )
        self.control_place = np.concatenate([2 * voltage_controls + 1, of_power, of_settings])
        self._held_setpoints = network.file_state() * [1, 0]

        # A state unit supplies the bus's injection and load, less what the other units there supply.
        _, _, first_injection, n_outputs = output_offsets(self.grid)
        n_dispatch, n_controls = len(dispatch.gen), len(self.control_rows)
        states = np.flatnonzero(dispatch.is_state)
        supplies = scattered(1.0, states, dispatch.place[states], (n_dispatch, 2 * n_bus))
        columns = len(voltage_controls) + np.arange(len(power_controls))
        by_controls = scattered(1.0, power_controls, columns, (n_dispatch, n_controls))
        by_controls -= supplies @ scattered(1.0, place, columns, (2 * n_bus, n_controls))
        on_plants, self._on_units = self._by_plant(rows.on_dispatch)
        self._on_supply = on_plants + self._on_units @ supplies
        injections = sparse.eye_array(2 * n_bus, n_outputs, k=first_injection, format="csr")
        self.on_outputs = rows.on_outputs + self._on_supply @ injections
        self.on_outputs_t = self.on_outputs.T  # transposing a SciPy matrix takes longer than applying it
        self.on_controls = self._on_units @ by_controls
        self.offset = self._on_supply @ network.load.ravel()

        self.is_control = np.zeros(len(rows), dtype=bool)
        self.is_control[self.control_rows] = True
        varies = (np.diff(self.on_outputs.indptr) > 0) & ~self.is_control  # between scenarios
        self.limited_after_outage = varies & rows.is_bounded_after_outage & (rows.kind != Kind.HINGE)

    def _by_plant(self, on_dispatch: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Split the rows into parts on the supply of whole buses, and the rest.

        The first is only for constraints that hold after outages. A bus's supply can be read off its injection,
        however its units have responded or failed.
        """
        rows, place, shape = self.rows, self.dispatch.place, (len(self.rows), self.held.size)
        lasting = (rows.kind == Kind.CONSTRAINT) & rows.is_bounded_after_outage
        if not lasting.any():
            return sparse.csr_array(shape), on_dispatch
        parts, units = on_dispatch.tocoo(), np.bincount(place, minlength=shape[1])
        alike = np.column_stack([parts.row, place[parts.col], parts.data])
        _, group, count = np.unique(alike, axis=0, return_inverse=True, return_counts=True)
        whole = lasting[parts.row] & (count[group] == units[place[parts.col]])
        plant = place[parts.col[whole]]
        on_plants = scattered(parts.data[whole] / units[plant], parts.row[whole], plant, shape)
        return on_plants, scattered(parts.data[~whole], parts.row[~whole], parts.col[~whole], on_dispatch.shape)

    def check_own_limits(self, generators_fail: bool) -> None:
        """Where generators respond or fail, only their sum on each bus is known after an outage."""
        if not (self.response or generators_fail):
            return
        rows = self.rows
        on_single_units = np.diff(self._on_units.indptr) > 0
        for row in np.flatnonzero((rows.kind == Kind.CONSTRAINT) & rows.is_bounded_after_outage & on_single_units):
            raise OptionError(
                f"The constraint {rows.own.name[rows.element[row]]!r} holds after outages in which generators respond "
                "or fail. It must then name all the generators of a bus or none, each with the same factor."
            )

    def with_load(self, load: np.ndarray) -> "Model":
        """The same model for another constant-power (P, Q) at each bus."""
        loaded = copy(self)
        loaded.network = copy(self.network)
        loaded.network.load, loaded.offset = load, self._on_supply @ load.ravel()
        return loaded

    def _fix_reference_voltage(self, controls: np.ndarray) -> None:
        wanted = self.network.gen("vg")[self.network.slack_gens]
        allowed = np.clip(wanted, self.lower[controls], self.upper[controls])
        if (allowed != wanted).any():
            message = "The reference generator's Vg is outside its bus's limits, so it is fixed at the nearer limit."
            warnings.warn(message, CaseWarning, stacklevel=2)
        self.lower[controls] = self.upper[controls] = allowed

    def setpoints(self, controls: np.ndarray) -> np.ndarray:
        moves = self.control_place >= 0
        added = np.bincount(self.control_place[moves], controls[moves], self.n_extended)[: self.held.size]
        return np.where(self.held, self._held_setpoints, -self.network.load) + added.reshape(-1, 2)

    def settings(self, controls: np.ndarray) -> np.ndarray:
        return controls[len(controls) - len(self.setting_rows) :]

    def grid_at(self, controls: np.ndarray) -> Grid:
        return grid_at(self.grid, self.settings(controls))

    def controls(self, point: OperatingPoint) -> np.ndarray:
        return np.concatenate([point.state[:, 1], point.dispatch, point.settings])[self.control_rows]

    def with_controls(self, point: OperatingPoint, controls: np.ndarray) -> OperatingPoint:
        """`point` with these controls, and all else as it was."""
        variables = np.concatenate([point.state[:, 1], point.dispatch, self.settings(controls)])
        variables[self.control_rows] = controls
        vm, dispatch, settings = np.split(variables, np.cumsum([self.network.n_bus, len(point.dispatch)]))
        return OperatingPoint(np.column_stack([point.state[:, 0], vm]), dispatch, settings)

    def inside(self, controls: np.ndarray, share: float) -> np.ndarray:
        """The nearest controls that keep away from each bound by `share` of their range, or of 1 p.u. at most."""
        margin = share * np.minimum(self.upper - self.lower, 1.0)
        return np.clip(controls, self.lower + margin, self.upper - margin)

    def row_values(self, controls: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The value of every row in the intact grid."""
        outputs = intact_outputs(self.grid_at(controls), state)
        return self.on_outputs @ outputs + self.on_controls @ controls + self.offset

    def point(self, controls: np.ndarray, state: np.ndarray) -> OperatingPoint:
        """The state units supply whatever the network draws at this state."""
        return self.with_controls(OperatingPoint(state, self.row_values(controls, state)[self.dispatch_rows]), controls)

    @cached_property
    def slack_cost_rows(self) -> np.ndarray:
        """The rows that make up the cost of the slacks' active power."""
        on_slack = abs(self.rows.on_dispatch[:, self.network.slack_gens]).sum(axis=1) > 0
        return np.flatnonzero(on_slack & np.isin(self.rows.kind, (Kind.PG, Kind.HINGE)))

    @cached_property
    def output_pattern(self) -> Pattern:
        return extended_output_pattern(self.grid)

    @cached_property
    def block_pattern(self) -> Pattern:
        return extended_block_pattern(self.grid)

    def by_state(self, data: np.ndarray) -> sparse.csr_array:
        """The matrix with this data on the block pattern."""
        pattern = self.block_pattern
        return sparse.csr_array((data, pattern.column, pattern.start), shape=(self.n_extended,) * 2)

    @cached_property
    def _coefficients(self) -> list[np.ndarray]:
        """Those of the costed rows' polynomials, and of their first and second derivatives."""
        costs = self.dispatch.costs
        table = np.zeros((max(3, *(len(cost.polynomial) for cost in costs)), len(self.costed_rows)))
        table[:3, len(costs) :] = self.rows.own.cost[:, self.rows.own.name == ""]
        for variable, cost in enumerate(costs):
            table[: len(cost.polynomial), variable] = cost.polynomial
        return [polynomial.polyder(table, order) for order in range(3)]

    def polynomial_cost(self, variable: np.ndarray, value: np.ndarray, derivative: int = 0) -> np.ndarray:
        """`variable` counts within `costed_rows`."""
        return polynomial.polyval(value, self._coefficients[derivative][:, variable], tensor=False)

    def cost(self, values: np.ndarray) -> float:
        """The objective, which by default is the generation cost in $/h, from the values of all rows."""
        hinge = self.rows.kind == Kind.HINGE
        smooth = self.polynomial_cost(np.arange(len(self.costed_rows)), values[self.costed_rows])
        return float(smooth.sum() + self.rows.price[hinge] @ np.maximum(values - self.rows.upper[0], 0)[hinge])

    @cached_property
    def typical_price(self) -> float:
        """Roughly how much the objective changes with a p.u. of power."""
        return max(self._marginal_cost(), self._posed.typical_price()) or 1.0

    def _marginal_cost(self) -> float:
        """The marginal cost, in $/h per p.u., at which a merit order of mid-range costs would meet the load."""
        n_gen, case = self.network.n_gen, self.network.case
        load = max(np.abs(drawn_load(case, "pd")[self.network.bus_rows]).sum() / case.base_mva, 1e-6)
        lower, upper = np.clip([self.dispatch.lower[:n_gen], self.dispatch.upper[:n_gen]], -load, load)
        price = self.polynomial_cost(np.arange(n_gen), (lower + upper) / 2, 1)
        price = np.abs(price + [sum(rise for _, rise in cost.hinges) / 2 for cost in self.dispatch.costs[:n_gen]])
        if not price.any():
            return 0.0
        order = np.argsort(price)
        marginal = np.searchsorted(lower.sum() + np.cumsum((upper - lower)[order]), load)
        return float(max(price[order[min(marginal, n_gen - 1)]], np.median(price[price > 0]) / 10))


def opf_regulated(network: Network) -> np.ndarray:
    """With one scenario, a bus whose reactive power is fixed needs no voltage control: its vm can be a state."""
    lower, upper = network.gen_power("qmin", "qmax").T
    return network.regulated_in_optimum & (np.bincount(network.gen_bus, lower < upper, network.n_bus) > 0)
