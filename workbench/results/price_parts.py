"""The split of nodal prices into energy, losses, congestion and security.

Serve a MW at bus i from its island's reference bus r, while all other units keep their power and regulating buses their
voltage. That takes f_i MW at r, where f_i − 1 is the marginal loss. Each part L_k of the Lagrangian then changes by

    Δ_k = ∂L_k/∂load_i − f_i·∂L_k/∂load_r,

in which the slack's power cancels, wherever the solver had its slack. The Δ_k sum to lmp_i − f_i·lmp_r, so

    lmp_i  =  lmp_r  +  (f_i − 1)·lmp_r + Δ_objective  +  Δ_limits  +  Δ_outages
              energy    loss                              congestion   security
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from workbench.adjoint.linearization import Linearization
from workbench.formulations.derivatives import Derivatives
from workbench.model.model import opf_regulated
from workbench.model.rows import Kind
from workbench.network.network import Network

PRICE_PARTS = ("lmp_energy", "lmp_loss", "lmp_congestion", "lmp_security")


class Pressure(NamedTuple):
    """The derivatives of a part of the Lagrangian by the intact grid's rows, and by each bus's (P, Q) load."""

    by_rows: np.ndarray
    by_load: np.ndarray


def _references(network: Network) -> np.ndarray:
    """By island: the first of its slack buses in the file."""
    buses = network.file_slack_buses
    buses = buses[np.argsort(network.bus_rows[buses])]
    return buses[np.unique(network.island[buses], return_index=True)[1]]


def _of_outage_pairs(at: Derivatives, multipliers: np.ndarray) -> Pressure:
    """An outage that is among the pairs depends on the intact grid through the controls alone."""
    model, outaged = at.problem.model, at.problem.pairs.scenario > 0
    by_rows = np.zeros(len(model.rows))
    if not outaged.any():
        return Pressure(by_rows, np.zeros(model.held.shape))
    costs = at.problem.smooth_cost(
        at.point.values, 1
    )  # `sensitivities` adds them, and the intact grid's are not wanted
    by_load, by_rows[model.control_rows] = at.sensitivities(np.where(outaged, multipliers, -costs))
    return Pressure(by_rows, by_load)


def price_parts(at: Derivatives, multipliers: np.ndarray, prices: np.ndarray, outages: Pressure | None) -> np.ndarray:
    """The `PRICE_PARTS` by bus. `multipliers` go by the pairs, which include the `outages` unless those are given."""
    model, network, n_rows = copy(at.problem.model), at.problem.model.network, len(at.problem.model.rows)
    references = _references(network)
    reference = references[network.island]
    model.held = np.column_stack([np.zeros(network.n_bus, dtype=bool), opf_regulated(network)])
    model.held[references] = True
    linear = Linearization(model, at.batch.grid, at.problem.pairs.outages, 0, at.point.states[0], at.problem.places)

    def by_load(on_outputs: np.ndarray) -> np.ndarray:
        """Of a function of the outputs, in which each injection stands for its bus's supply."""
        slopes = on_outputs[-model.held.size :] - linear.adjoint(on_outputs)[: model.held.size] * ~model.held.ravel()
        return slopes[::2]

    supply = np.zeros(model.on_outputs.shape[1])
    supply[len(supply) - model.held.size + 2 * references] = 1.0
    sent = by_load(supply)

    def change(part: Pressure) -> np.ndarray:
        slopes = by_load(model.on_outputs_t @ part.by_rows) + part.by_load[:, 0]
        return slopes - sent * slopes[reference]

    costs = at.problem.smooth_cost(at.point.values, 1)[:n_rows] + multipliers[:n_rows] * (model.rows.kind == Kind.HINGE)
    energy = prices[reference, 0]
    loss = (sent - 1) * energy + change(Pressure(costs, np.zeros_like(prices)))
    security = change(outages or _of_outage_pairs(at, multipliers))
    # What is left also has the price of fixing the angles of several references, which are no rows.
    return np.column_stack([energy, loss, prices[:, 0] - energy - loss - security, security])
