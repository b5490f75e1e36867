"""Linear approximations of the power flow: the fast-decoupled iteration (XB) and DC angles."""

from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from workbench.network.equations import new_workspace, select_scenario
from workbench.network.grid import Outages, Scenario
from workbench.network.network import Network
from workbench.powerflow.newton import Convergence, mismatches

_SLACK_CANDIDATES = 32
_CLIPPING_PASSES = 4


def _incidence(network: Network) -> sparse.csr_array:
    branches = np.repeat(np.arange(network.n_branch), 2)
    signs = np.tile([1.0, -1.0], network.n_branch)
    return sparse.csr_array((signs, (branches, network.ends.ravel())), shape=(network.n_branch, network.n_bus))


def _dc_susceptance(network: Network) -> np.ndarray:
    reactance = network.branch("x")
    return 1 / np.where(reactance == 0, network.branch("r"), reactance)


def _laplacian(network: Network, weights: np.ndarray) -> sparse.csr_array:
    incidence = _incidence(network)
    return sparse.csr_array(incidence.T @ sparse.diags_array(weights) @ incidence)


def _solver(matrix: sparse.csr_array, held: np.ndarray) -> "sparse.linalg.SuperLU | None":
    """Factors of `matrix` with identity rows where `held`; None if it is singular."""
    bordered = sparse.diags_array(1.0 - held) @ matrix + sparse.diags_array(1.0 * held)
    try:
        return splu(sparse.csc_array(bordered))
    except RuntimeError:
        return None


def dc_state(network: Network, held: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
    """DC angles, with 1 p.u. wherever the magnitude is not held."""
    susceptance = _dc_susceptance(network)
    shifted = _incidence(network).T @ (susceptance * np.radians(network.branch("shift")))
    power = setpoints[:, 0] + shifted - network.grid.shunt.real - network.grid.current_load.real
    factors = _solver(_laplacian(network, susceptance), held[:, 0])
    va = factors.solve(np.where(held[:, 0], setpoints[:, 0], power)) if factors else np.zeros(network.n_bus)
    return np.column_stack([va, np.where(held[:, 1], setpoints[:, 1], 1.0)])


def unstressed_magnitudes(network: Network) -> np.ndarray:
    """Magnitudes within their limits that follow the taps, so that little reactive power circulates.

    They minimize Σ|y|·(ln vm_from − ln tap − ln vm_to)² plus a pull to mid-range, which is strong where a limit binds.
    """
    lower, upper = np.log(np.clip([network.bus("vmin"), network.bus("vmax")], 0.8, 1.2))
    inner = lower + 0.1 * (upper - lower), upper - 0.1 * (upper - lower)
    weight, tap = np.abs(network.grid.stamp[:, 0, 1]), network.branch("tap")
    taps = _incidence(network).T @ (weight * np.log(np.abs(np.where(tap == 0, 1.0, tap))))
    pull, target = np.ones(network.n_bus), (lower + upper) / 2
    for _ in range(_CLIPPING_PASSES):
        level = splu(sparse.csc_array(_laplacian(network, weight) + sparse.diags_array(pull))).solve(
            taps + pull * target
        )
        clipped = np.clip(level, *inner)
        outside = (clipped != level) & (pull == 1)
        pull[outside], target[outside] = 1 + network.grid.strength[outside], clipped[outside]
    return np.exp(np.clip(level, lower, upper))


def stiffest_slack(network: Network) -> np.ndarray:
    """Slack generators that can take up a step's change in losses without the power flow diverging.

    Among an island's largest units, that is the one with the least reactance to the island's buses on average. The
    file's slack stays unless it is over twice as remote, or shares its island with another.
    """
    slack, island = network.slack_gens.copy(), network.island[network.gen_bus]
    factors = _solver(
        _laplacian(network, np.abs(_dc_susceptance(network))), np.isin(np.arange(network.n_bus), network.slack_buses)
    )
    capacity = np.diff(network.gen_power("pmin", "pmax"), axis=1)[:, 0]
    for k, own in enumerate(island[slack]):
        if factors is None or np.count_nonzero(island[slack] == own) > 1:
            continue
        units = np.flatnonzero((island == own) & (capacity > 0))
        candidates = np.append(slack[k], units[np.argsort(-capacity[units], kind="stable")[:_SLACK_CANDIDATES]])
        transfers = np.repeat(
            -((network.island == own) / np.count_nonzero(network.island == own))[:, None], len(candidates), 1
        )
        transfers[network.gen_bus[candidates], np.arange(len(candidates))] += 1
        transfers[network.gen_bus[slack[k]]] = 0
        reactance = (transfers * factors.solve(transfers)).sum(axis=0)
        reactance[0] /= 2
        slack[k] = candidates[np.argmin(reactance)]
    return slack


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
    select_scenario(grid, Outages.pack([scenario]), 0, work)
    shape = (network.n_bus, network.n_bus)
    factors = (
        _solver(_laplacian(network, work.in_service * _dc_susceptance(network)), held[:, 0]),
        _solver(sparse.csr_array((-work.admittance.imag, grid.column, grid.start), shape=shape), held[:, 1]),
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
