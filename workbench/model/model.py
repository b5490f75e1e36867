"""Preventive SCOPF in terms of the controls u and a scenario's voltage state w:

minimize    Σ cost(row)                                   in the intact grid
subject to  w solves the power flow for setpoints(u)      in every scenario
            lower ≤ on_outputs·outputs(w) + on_controls·u + offset ≤ upper
"""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from workbench.model.dispatch import Dispatch
from workbench.model.rows import Kind, build_rows
from workbench.network.equations import Pattern, block_pattern, output_offsets, output_pattern
from workbench.network.network import Network
from workbench.support.errors import CaseWarning


class Compressed(NamedTuple):
    """A sparse matrix by rows, for kernels."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Compressed":
        return cls(matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data)


def scattered(
    values: np.ndarray | float, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), shape=shape)


class Model:
    """`regulated` marks the buses whose vm is a control; by default, all that have a generator."""

    def __init__(
        self,
        network: Network,
        regulated: np.ndarray | None = None,
        post_outage_rating: str | float = "A",
        fixed_reference_voltage: bool = False,
    ) -> None:
        self.network, self.grid, self.post_outage_rating = network, network.grid, post_outage_rating
        n_bus = network.n_bus
        self.held = np.zeros((n_bus, 2), dtype=bool)
        self.held[:, 1] = network.has_generator if regulated is None else regulated
        self.held[network.slack_buses] = True
        self.dispatch = dispatch = Dispatch(network, self.held)
        self.rows = rows = build_rows(network, dispatch, post_outage_rating)
        self.dispatch_rows = n_bus + np.arange(len(dispatch.gen))

        voltage_controls, power_controls = np.flatnonzero(self.held[:, 1]), np.flatnonzero(~dispatch.is_state)
        self.control_rows = np.concatenate([voltage_controls, n_bus + power_controls])
        self.lower, self.upper = rows.lower[self.control_rows], rows.upper[0, self.control_rows]
        if fixed_reference_voltage:
            self._fix_reference_voltage(np.searchsorted(voltage_controls, network.slack_buses))

        # The set-point that each control adds to; −1 for a unit that only relieves the state unit of its bus.
        place = dispatch.place[power_controls]
        self.control_place = np.concatenate([2 * voltage_controls + 1, np.where(self.held.ravel()[place], -1, place)])
        self._base_setpoints = np.where(self.held, network.file_state() * [1, 0], -network.load)

        # A state unit supplies the bus's injection and load, less what the other units there supply.
        _, _, first_injection, n_outputs = output_offsets(self.grid)
        n_dispatch, n_controls = len(dispatch.gen), len(self.control_rows)
        states = np.flatnonzero(dispatch.is_state)
        supplies = scattered(1.0, states, dispatch.place[states], (n_dispatch, 2 * n_bus))
        columns = np.arange(len(voltage_controls), n_controls)
        by_controls = scattered(1.0, power_controls, columns, (n_dispatch, n_controls))
        by_controls -= supplies @ scattered(1.0, place, columns, (2 * n_bus, n_controls))
        by_outputs = scattered(1.0, states, first_injection + dispatch.place[states], (n_dispatch, n_outputs))
        direct = np.flatnonzero(rows.output >= 0)
        self.on_outputs = scattered(rows.scale[direct], direct, rows.output[direct], (len(rows), n_outputs))
        self.on_outputs += rows.on_dispatch @ by_outputs
        self.on_controls = rows.on_dispatch @ by_controls
        self.offset = rows.on_dispatch @ (supplies @ network.load.ravel())

        self.is_control = np.zeros(len(rows), dtype=bool)
        self.is_control[self.control_rows] = True
        self.varies = (np.diff(self.on_outputs.indptr) > 0) & ~self.is_control  # between scenarios

    def _fix_reference_voltage(self, controls: np.ndarray) -> None:
        wanted = self.network.gen("vg")[self.network.slack_gens]
        allowed = np.clip(wanted, self.lower[controls], self.upper[controls])
        if (allowed != wanted).any():
            message = "The reference generator's Vg is outside its bus's limits, so it is fixed at the nearer limit."
            warnings.warn(message, CaseWarning, stacklevel=2)
        self.lower[controls] = self.upper[controls] = allowed

    def setpoints(self, controls: np.ndarray) -> np.ndarray:
        moves = self.control_place >= 0
        added = np.bincount(self.control_place[moves], controls[moves], self.held.size)
        return self._base_setpoints + added.reshape(-1, 2)

    def controls(self, state: np.ndarray, power: np.ndarray) -> np.ndarray:
        """The controls of an operating point, given by its voltages and the generators' (P, Q)."""
        return np.concatenate([state[:, 1], self.dispatch.variables(power)])[self.control_rows]

    @cached_property
    def output_pattern(self) -> Pattern:
        return output_pattern(self.grid)

    @cached_property
    def block_pattern(self) -> Pattern:
        return block_pattern(self.grid)

    @cached_property
    def _coefficients(self) -> list[np.ndarray]:
        """Those of the dispatch variables' polynomials, and of their first and second derivatives."""
        costs = self.dispatch.costs
        table = np.zeros((max(len(cost.polynomial) for cost in costs) + 1, len(costs)))
        for variable, cost in enumerate(costs):
            table[: len(cost.polynomial), variable] = cost.polynomial
        return [polynomial.polyder(table, order) for order in range(3)]

    def polynomial_cost(self, variable: np.ndarray, value: np.ndarray, derivative: int = 0) -> np.ndarray:
        return polynomial.polyval(value, self._coefficients[derivative][:, variable], tensor=False)

    def cost(self, values: np.ndarray) -> float:
        """The generation cost in $/h, from the values of all rows."""
        hinge = self.rows.kind == Kind.HINGE
        smooth = self.polynomial_cost(np.arange(len(self.dispatch_rows)), values[self.dispatch_rows])
        return float(smooth.sum() + self.rows.price[hinge] @ np.maximum(values - self.rows.upper[0], 0)[hinge])

    @cached_property
    def typical_price(self) -> float:
        """The marginal cost, in $/h per p.u., at which a merit order of mid-range costs would meet the load."""
        n_gen = self.network.n_gen
        load = max(np.abs(self.network.bus("pd")).sum() / self.network.case.base_mva, 1e-6)
        lower, upper = np.clip([self.dispatch.lower[:n_gen], self.dispatch.upper[:n_gen]], -load, load)
        price = self.polynomial_cost(np.arange(n_gen), (lower + upper) / 2, 1)
        price = np.abs(price + [sum(rise for _, rise in cost.hinges) / 2 for cost in self.dispatch.costs[:n_gen]])
        if not price.any():
            return 1.0
        order = np.argsort(price)
        marginal = np.searchsorted(lower.sum() + np.cumsum((upper - lower)[order]), load)
        return float(max(price[order[min(marginal, n_gen - 1)]], np.median(price[price > 0]) / 10))


def opf_regulated(network: Network) -> np.ndarray:
    """With one scenario, a bus whose reactive power is fixed needs no voltage control: its vm can be a state."""
    lower, upper = network.gen_power("qmin", "qmax").T
    return np.bincount(network.gen_bus, lower < upper, network.n_bus) > 0
