"""Linear models of the grid, which give starting voltages and the choice of a slack."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from workbench.network.network import Network, wrapped

_SLACK_CANDIDATES = 32  # each costs one solve, and a small unit could not take up the losses anyway
_CLIPPING_PASSES = 4  # each pins the magnitudes that left their range; few new ones leave after that


def _incidence(network: Network) -> sparse.csr_array:
    branches = np.repeat(np.arange(network.n_branch), 2)
    signs = np.tile([1.0, -1.0], network.n_branch)
    return sparse.csr_array((signs, (branches, network.ends.ravel())), shape=(network.n_branch, network.n_bus))


def dc_susceptance(network: Network) -> np.ndarray:
    reactance = network.branch("x")
    return 1 / np.where(reactance == 0, network.branch("r"), reactance)


def laplacian(network: Network, weights: np.ndarray) -> sparse.csr_array:
    incidence = _incidence(network)
    return sparse.csr_array(incidence.T @ sparse.diags_array(weights) @ incidence)


def _factors(matrix: sparse.csr_array) -> SuperLU:
    """The buses are already in elimination order."""
    return splu(sparse.csc_array(matrix), "NATURAL", diag_pivot_thresh=0.01, options={"SymmetricMode": True})


def held_solver(matrix: sparse.csr_array, held: np.ndarray) -> SuperLU | None:
    """Factors of `matrix` with identity rows where `held`; None if it is singular."""
    try:
        return _factors(sparse.diags_array(1.0 - held) @ matrix + sparse.diags_array(1.0 * held))
    except RuntimeError:
        return None


def dc_state(network: Network, held: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
    """DC angles, with 1 p.u. wherever the magnitude is not held.

    Shifts that add up to whole turns around a loop, as vector groups do, drive no flow. So the angles are measured
    from those that the shifts give along a spanning tree, and only what is left of each shift enters the equations.
    """
    incidence, susceptance = _incidence(network), dc_susceptance(network)
    unloaded = network.angles_along_tree(wrapped(network.shift))
    driving = wrapped(network.shift - incidence @ unloaded)
    shunt_load = network.grid.shunt.real + network.grid.current_load.real
    power = setpoints[:, 0] - shunt_load + incidence.T @ (susceptance * driving)
    factors = held_solver(laplacian(network, susceptance), held[:, 0])
    loaded = factors.solve(np.where(held[:, 0], setpoints[:, 0] - unloaded, power)) if factors else 0.0
    return np.where(held, setpoints, np.column_stack([unloaded + loaded, np.ones(network.n_bus)]))


def _tap_coupling(network: Network) -> tuple[sparse.csr_array, np.ndarray]:
    """The normal equations of Σ|y|·(ln vm_from − ln tap − ln vm_to)², in ln vm."""
    weight = np.abs(network.grid.stamp[:, 0, 1])
    taps = _incidence(network).T @ (weight * np.log(np.abs(network.tap)))
    return laplacian(network, weight), taps


def magnitudes_without_flow(network: Network, held: np.ndarray, vm: np.ndarray) -> np.ndarray:
    """`vm` where it is `held`, and elsewhere the magnitudes that follow the taps from there."""
    coupling, taps = _tap_coupling(network)
    factors = held_solver(coupling, held)
    levels = np.log(np.where(held & (vm > 0), vm, 1.0))
    return np.exp(factors.solve(np.where(held, levels, taps)) if factors else levels)


def unstressed_magnitudes(network: Network) -> np.ndarray:
    """Magnitudes within their limits that follow the taps, so that little reactive power circulates.

    They minimize Σ|y|·(ln vm_from − ln tap − ln vm_to)² plus a pull to mid-range, which is strong where a limit binds.
    """
    lower, upper = np.log(np.clip([network.bus("vmin"), network.bus("vmax")], 0.8, 1.2))
    inner = lower + 0.1 * (upper - lower), upper - 0.1 * (upper - lower)
    coupling, taps = _tap_coupling(network)
    pull, target = np.ones(network.n_bus), (lower + upper) / 2
    for _ in range(_CLIPPING_PASSES):
        level = _factors(coupling + sparse.diags_array(pull)).solve(taps + pull * target)
        clipped = np.clip(level, *inner)
        outside = (clipped != level) & (pull == 1)
        if not outside.any():
            break
        pull[outside], target[outside] = 1 + network.grid.strength[outside], clipped[outside]
    return np.exp(np.clip(level, lower, upper))


def stiffest_slack(network: Network) -> np.ndarray:
    """Slack generators that can take up a step's change in losses without the power flow diverging.

    Among an island's largest units, that is the one with the least reactance to the island's buses on average. The
    file's slack stays unless it is over twice as remote, or shares its island with another.
    """
    slack, island = network.slack_gens.copy(), network.island[network.gen_bus]
    is_slack = np.isin(np.arange(network.n_bus), network.slack_buses)
    factors = held_solver(laplacian(network, np.abs(dc_susceptance(network))), is_slack)
    capacity = np.diff(network.gen_power("pmin", "pmax"), axis=1)[:, 0]
    for k, own in enumerate(island[slack]):
        if factors is None or np.count_nonzero(island[slack] == own) > 1:
            continue
        units = np.flatnonzero((island == own) & (capacity > 0) & ~network.is_dc_end & (network.gen("constant_q") == 0))
        candidates = np.append(slack[k], units[np.argsort(-capacity[units], kind="stable")[:_SLACK_CANDIDATES]])
        everywhere = (network.island == own) / np.count_nonzero(network.island == own)
        transfers = np.tile(-everywhere, (len(candidates), 1)).T
        transfers[network.gen_bus[candidates], np.arange(len(candidates))] += 1
        transfers[network.gen_bus[slack[k]]] = 0
        reactance = (transfers * factors.solve(transfers)).sum(axis=0)
        reactance[0] /= 2
        slack[k] = candidates[np.argmin(reactance)]
    return slack
