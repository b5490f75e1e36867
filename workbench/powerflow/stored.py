"""Whether a power flow gives back the solution that its case stores, and if not, why."""

from collections.abc import Iterator

import numpy as np

from workbench.casefiles.extras import star_buses
from workbench.casefiles.loading import is_unchanged_psse
from workbench.model.response import Response
from workbench.network.equations import intact_outputs
from workbench.network.network import Network, wrapped
from workbench.powerflow.roots import flaw

_FAR_VA, _FAR_VM = np.radians(1.0), 2e-3  # well above the rounding in a file
_ROUNDING = 2e-5  # of stored voltages, in p.u. and radians
_BALANCED = 1e-2  # p.u.; PSS/E stops at a tenth of this
_AT_SETPOINT = 5e-4  # p.u.


def _imbalance(network: Network, held: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Of each bus's P and Q at the stored voltages, where rounding does not explain it."""
    injection = intact_outputs(network.grid, stored)[-stored.size :].reshape(-1, 2)
    mismatch = np.where(held, 0.0, injection + network.load - network.at_buses(network.gen_power("pg", "qg")))
    return np.where(np.abs(mismatch) > _BALANCED + _ROUNDING * network.grid.strength[:, None], mismatch, 0.0)


def _off_setpoint(network: Network, held: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """How far the stored voltage of each bus that holds one is from its set-point, if that is more than rounding."""
    gap = np.zeros(network.n_bus)
    gap[network.gen_bus] = np.abs(stored[network.gen_bus, 1] - network.gen("vg"))
    return np.where(held[:, 1] & (gap > _AT_SETPOINT), gap, 0.0)


def _is_flat(network: Network, stored: np.ndarray) -> bool:
    """Whether the angles were never solved for: they are all alike, or most drive no flow."""
    if not (network.n_branch and np.ptp(stored[:, 0])):
        return True
    return bool(np.median(np.abs(network.series_angles(stored))) < _ROUNDING)


def _unbalanced(network: Network, imbalance: np.ndarray) -> str:
    worst = np.argmax(np.abs(imbalance).max(axis=1))
    mw, mvar = network.case.base_mva * np.abs(imbalance[worst])
    return (
        f"The stored voltages leave bus {network.bus('bus')[worst]:.0f} out of balance by {mw:.1f} MW and {mvar:.1f} "
        "MVAr: something there is not modelled, or they are no solution of the file's data."
    )


def _causes(
    network: Network, imbalance: np.ndarray, off_setpoint: np.ndarray, response: Response | None
) -> Iterator[str]:
    if imbalance.any():
        yield _unbalanced(network, imbalance)
    if off_setpoint.any():
        advice = "" if response else " response='automatic' enforces reactive limits."
        yield (
            f"The stored voltage of bus {network.bus('bus')[np.argmax(off_setpoint)]:.0f} is not its set-point, "
            f"as when a unit is at a reactive limit or controls another bus.{advice}"
        )
    if response:
        yield "The response also keeps the swing bus within its limits, which the stored solution may not."


def _widest_gap(network: Network, state: np.ndarray, stored: np.ndarray) -> str:
    """In words; empty if none is wide."""
    gap = np.abs(np.column_stack([wrapped(state[:, 0] - stored[:, 0]), state[:, 1] - stored[:, 1]]))
    gap[star_buses(network.case.bus)[network.bus_rows]] = 0.0  # many programs store no voltage for them
    by_angle, by_magnitude = np.argmax(gap, axis=0)
    if gap[by_magnitude, 1] > _FAR_VM:
        found, expected = state[by_magnitude, 1], stored[by_magnitude, 1]
        return f"bus {network.bus('bus')[by_magnitude]:.0f} has {found:.3f} p.u. and not {expected:.3f}"
    if gap[by_angle, 0] > _FAR_VA:
        found, expected = np.degrees([state[by_angle, 0], stored[by_angle, 0]])
        return f"bus {network.bus('bus')[by_angle]:.0f} has {found:.1f}° and not {expected:.1f}°"
    return ""


def departure(network: Network, state: np.ndarray, response: Response | None) -> str:
    """How far the solved `state` is from a stored solution, and the likely cause. Empty if it is near.

    The voltages of a PSS/E file count as a solution unless they are flat. Those of any other case are often only a
    start, or belong to the case before a change, so they count only if they are a root that is not physical.
    """
    stored, held = network.file_state(), network.held(network.regulated_in_file)
    if _is_flat(network, stored) or not (gap := _widest_gap(network, state, stored)):
        return ""
    imbalance, off_setpoint = _imbalance(network, held, stored), _off_setpoint(network, held, stored)
    is_root = not (imbalance.any() or off_setpoint.any())
    if is_root and (fault := flaw(network, held, stored)):
        causes = [f"The stored voltages are another root of the equations: {fault}."]
    elif is_unchanged_psse(network.case):
        causes = list(_causes(network, imbalance, off_setpoint, response))
    else:
        return ""
    return " ".join([f"The power flow ends far from the voltages that the file stores: {gap}.", *causes])


def cause_of_divergence(network: Network) -> str:
    """What the solution in a PSS/E file tells of why no power flow is found; empty if nothing."""
    stored = network.file_state()
    if not is_unchanged_psse(network.case) or _is_flat(network, stored):
        return ""
    imbalance = _imbalance(network, network.held(network.regulated_in_file), stored)
    return _unbalanced(network, imbalance) if imbalance.any() else ""
