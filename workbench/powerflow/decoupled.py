"""The fast-decoupled power flow, in its XB form."""

from itertools import count

import numpy as np
from scipy import sparse

from workbench.model.scenario import packed
from workbench.network.equations import new_workspace, select_scenario
from workbench.network.linear import dc_susceptance, held_solver, laplacian
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.powerflow.newton import Convergence, mismatches


def fast_decoupled(
    network: Network,
    scenario: Scenario,
    held: np.ndarray,
    setpoints: np.ndarray,
    state: np.ndarray,
    tol: float,
    limit: int,
) -> Convergence:
    """Solve in place by alternating B′Δva = ΔP/vm and B″Δvm = ΔQ/vm, with both matrices factored once."""
    grid = network.grid
    work = new_workspace(grid)
    select_scenario(grid, packed([scenario]), 0, work)
    shape = (network.n_bus, network.n_bus)
    factors = (
        held_solver(laplacian(network, work.in_service * dc_susceptance(network)), held[:, 0]),
        held_solver(sparse.csr_array((-work.admittance.imag, grid.column, grid.start), shape=shape), held[:, 1]),
    )
    residual = np.empty_like(state)
    previous = np.inf
    for iteration in count():
        for part, factor in enumerate(factors):
            largest, at_floor = mismatches(grid, held, setpoints, state, float(tol), work, residual)
            if part == 0:
                if largest <= tol or (at_floor and largest >= previous):
                    return Convergence(True, iteration, largest)
                previous = largest
            if factor is None or iteration == limit or largest == np.inf:
                return Convergence(False, iteration, largest)
            state[:, part] += factor.solve(residual[:, part] / np.where(held[:, part], 1.0, state[:, 1]))
    raise AssertionError("unreachable")
