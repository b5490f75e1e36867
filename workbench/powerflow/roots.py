"""The power-flow equations have many roots. The physical one is that which the unloaded grid grows into.

The others give themselves away in one of two ways. A *wound-up* root has a branch with more than a quarter turn
across its impedance, past the angle at which it carries most. A *low-voltage* root lies beyond a fold of the
equations, and each fold turns one eigenvalue of M negative.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from workbench.network import block_lu
from workbench.network.equations import new_workspace, update_injections, update_jacobian
from workbench.network.linear import dc_state, magnitudes_without_flow
from workbench.network.network import Network
from workbench.powerflow.newton import Convergence

# From a start with this much across a branch's impedance, Newton's method may well slide to another root.
DOUBTFUL_ANGLE = np.pi / 4
_LOW_VM = 0.9  # p.u.; even a heavily compensated grid reaches its fold below this
_FIRST_LOADING_STEP, _SHORTEST_LOADING_STEP = 0.25, 1 / 256  # the latter bounds the search at some twenty flows

Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Convergence]]  # of the set-points and a start


class Root(NamedTuple):
    state: np.ndarray
    convergence: Convergence
    flaw: str = ""  # why a state that meets the equations is no solution


def widest_angle(network: Network, state: np.ndarray) -> float:
    """Across any branch's impedance. It is large if the angles ignore the reference angle or a phase shift."""
    return float(np.abs(network.series_angles(state)).max(initial=0.0))


def _negative_eigenvalues(network: Network, held: np.ndarray, state: np.ndarray) -> int:
    """Counted in the pivots of M. That is exact where M is symmetric, and always in its parity."""
    grid = network.grid
    work = new_workspace(grid)
    update_injections(grid, state, work)
    update_jacobian(grid, state, work)
    block_lu.factor(grid, work.jacobian, held, work.factors)
    a, b, c, d = work.factors[grid.lu_diagonal].T
    return int(np.where(a * d < b * c, 1, 2 * (a + d < 0)).sum())


def flaw(network: Network, held: np.ndarray, state: np.ndarray) -> str:
    """What marks this root as not physical, in words; empty if nothing does."""
    across = np.abs(network.series_angles(state))
    if across.max(initial=0.0) > np.pi / 2:
        branch = np.argmax(across)
        return f"a wound-up one, with {np.degrees(across[branch]):.0f}° across branch {network.branch_rows[branch] + 1}"
    lowest = np.argmin(state[:, 1])
    if state[lowest, 1] < _LOW_VM:  # a negative reactance turns an eigenvalue too, but already in the unloaded grid
        magnitudes = magnitudes_without_flow(network, held[:, 1], state[:, 1])
        unloaded = np.column_stack([network.angles_along_tree(network.shift), magnitudes])
        if _negative_eigenvalues(network, held, state) != _negative_eigenvalues(network, held, unloaded):
            return f"a low-voltage one, with {state[lowest, 1]:.2f} p.u. at bus {network.bus('bus')[lowest]:.0f}"
    return ""


def _estimate(network: Network, held: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
    """DC angles, and magnitudes that follow the taps: at 1 p.u., a tap on a tiny impedance drives an enormous flow."""
    angles = dc_state(network, held, setpoints)[:, 0]
    return np.column_stack([angles, magnitudes_without_flow(network, held[:, 1], setpoints[:, 1])])


def _grown_from_no_load(network: Network, held: np.ndarray, setpoints: np.ndarray, solve: Solver) -> Root | None:
    """Raise all injections from zero in steps. None if the flow is lost on the way."""
    unloaded = np.where(held, setpoints, 0.0)
    state, convergence = solve(unloaded, _estimate(network, held, unloaded))
    loading, step = 0.0, _FIRST_LOADING_STEP
    while convergence.converged and step >= _SHORTEST_LOADING_STEP:
        target = min(loading + step, 1.0)
        further, outcome = solve(unloaded + target * (setpoints - unloaded), state)
        if not outcome.converged:
            step /= 2
        elif target == 1:
            return Root(further, outcome)
        else:
            state, loading = further, target
    return None


def _starts(
    network: Network, held: np.ndarray, setpoints: np.ndarray, given: np.ndarray, is_trusted: bool
) -> Iterator[np.ndarray]:
    given = np.where(held, setpoints, given)
    doubtful = not is_trusted and widest_angle(network, given) > DOUBTFUL_ANGLE
    if not doubtful:
        yield given
    yield _estimate(network, held, setpoints)
    if doubtful:
        yield given


def physical_root(
    network: Network,
    held: np.ndarray,
    setpoints: np.ndarray,
    given: np.ndarray,
    solve: Solver,
    is_wanted: Callable[[np.ndarray], bool] | None = None,
) -> Root:
    """Solve from the `given` voltages and from DC angles, until one leads to a root that `is_wanted` or has no flaw.

    If there are only flawed ones, the root that grows from no load decides.
    """
    flawed = None
    for start in _starts(network, held, setpoints, given, is_wanted is not None):
        state, convergence = solve(setpoints, start)
        if convergence.converged:
            root = Root(network.unwound(state), convergence, flaw(network, held, state))
            if not root.flaw or (is_wanted and is_wanted(root.state)):
                return root._replace(flaw="")
            flawed = flawed or root
    if flawed is None:
        return Root(state, convergence)
    grown = _grown_from_no_load(network, held, setpoints, solve)
    if grown is None:
        return flawed._replace(convergence=flawed.convergence._replace(converged=False))
    return grown._replace(state=network.unwound(grown.state))
