"""Whether a power flow gives back the solution that its case stores, and if not, why."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from workbench.casefiles.extras import star_buses
from workbench.casefiles.loading import is_unchanged_psse
from workbench.casefiles.psse.omissions import IGNORED, JUMPER
from workbench.casefiles.validation import islands
from workbench.model.response import Response
from workbench.network.equations import intact_outputs
from workbench.network.network import Network, wrapped
from workbench.powerflow.roots import flaw

_FAR_VA, _FAR_VM = np.radians(1.0), 2e-3  # well above the rounding in a file
_ROUNDING = 2e-5  # of stored voltages, in p.u. and radians
_BALANCED = 1e-2  # p.u.; PSS/E stops at a tenth of this
_AT_SETPOINT = 5e-4  # p.u.


def _is_flat(network: Network, stored: np.ndarray) -> bool:
    """Whether the angles were never solved for: they are all alike, or most drive no flow."""
    if not (network.n_branch and np.ptp(stored[:, 0])):
        return True
    return bool(np.median(np.abs(network.series_angles(stored))) < _ROUNDING)


def _with_star_voltages(network: Network) -> np.ndarray:
    """The stored state. Many programs store none for a star bus, so it gets the one at which no current is left."""
    grid, state = network.grid, network.file_state()
    admittance = sparse.csr_array((grid.admittance, grid.column, grid.start), shape=(network.n_bus,) * 2)
    stars, voltage = list(network.windings), state[:, 1] * np.exp(1j * state[:, 0])
    balanced = (voltage - admittance @ voltage / np.where(admittance.diagonal(), admittance.diagonal(), 1.0))[stars]
    state[stars] = np.column_stack([np.angle(balanced), np.abs(balanced)])
    return state


class _Stored:
    """What the stored voltages ask of each bus, in per unit."""

    def __init__(self, network: Network) -> None:
        self._network, self._base = network, network.case.base_mva
        self.state, self.held = _with_star_voltages(network), network.held(network.regulated_in_file)
        needed = intact_outputs(network.grid, self.state)[-self.state.size :].reshape(-1, 2) + network.load

        # Buses that a line without impedance joins are stored at one voltage, which hides its flow. They count as one.
        is_jumper = np.hypot(network.branch("r"), network.branch("x")) <= JUMPER
        self._group = islands(network.n_bus, *network.ends[is_jumper].T)
        series = np.abs(network.grid.stamp[~is_jumper, 0, 1])
        strength = np.bincount(network.ends[~is_jumper].ravel(), np.repeat(series, 2), network.n_bus)
        self._rounding = _BALANCED + _ROUNDING * self._summed(strength[:, None])

        mismatch = self._summed(needed - network.at_buses(network.gen_power("pg", "qg")))
        self._mismatch = np.where(self._summed(self.held) > 0, 0.0, mismatch)
        self.imbalance = np.abs(self._mismatch) * (np.abs(self._mismatch) > self._rounding)

        # By how much the plants' reactive power is under their least, and over their most.
        limits = self._summed(network.at_buses(network.gen_power("qmin", "qmax")))
        self._beyond = (self._summed(needed)[:, 1:] - limits) * [-1, 1]
        self._rise = np.zeros(network.n_bus)
        self._rise[network.gen_bus] = self.state[network.gen_bus, 1] - network.gen("vg")
        self.off_setpoint = self.held[:, 1] & (np.abs(self._rise) > _AT_SETPOINT)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self._group, part)[self._group] for part in values.T])

    def _worst(self, size: np.ndarray) -> str:
        return f"bus {self._network.bus('bus')[np.argmax(size)]:.0f}"

    def unbalanced(self) -> str:
        size = self.imbalance.max(axis=1)
        mw, mvar = self._base * np.abs(self._mismatch[np.argmax(size)])
        finding = f"The stored voltages leave {self._worst(size)} out of balance by {mw:.1f} MW and {mvar:.1f} MVAr"
        bus, kind = self._network.case.extensions.get("ignored", np.zeros((0, 2))).T.astype(int)
        numbers = self._network.bus("bus")
        if len(there := kind[np.isin(bus, numbers[self._group == self._group[np.argmax(size)]])]):
            return f"{finding}: the {IGNORED[there[0]]} there is not modelled."
        return f"{finding}: something there is not modelled, or they are no solution of the file's data."

    def _reactive_causes(self, response: Response | None) -> Iterator[str]:
        at_limit = np.where(self._rise > 0, *self._beyond.T) > -self._rounding[:, 0]
        is_limited = self.held[:, 1] & bool(response and response.reactive_limits)
        is_limited[self._network.slack_buses] &= not (response and response.free_swing)
        if (unexplained := self.off_setpoint & ~at_limit).any():
            bus = self._worst(np.abs(self._rise) * unexplained)
            yield f"The stored voltage of {bus} is not its set-point, and no reactive limit explains that."
        if (unenforced := self.off_setpoint & at_limit & ~is_limited).any():
            bus = self._worst(np.abs(self._rise) * unenforced)
            yield f"The plant at {bus} is stored at a reactive limit, which response='swing' enforces, as PSS/E does."
        beyond = self._beyond.max(axis=1)
        if (exceeded := is_limited & (beyond > self._rounding[:, 0])).any():
            worst = np.where(exceeded, beyond, 0.0)
            finding = (
                f"The plant at {self._worst(worst)} is stored {self._base * worst.max():.1f} MVAr beyond its limits"
            )
            advice = "swing" if self.held[exceeded, 0].all() else "held"
            yield f"{finding}, so the file was solved without them, as under response={advice!r}."

    def causes(self, response: Response | None) -> list[str]:
        causes = [self.unbalanced()] if self.imbalance.any() else []
        causes += self._reactive_causes(response)
        if response and response.participation != "slack":
            causes.append("This response shares out the power that the swing bus takes alone under response='swing'.")
        size = np.abs(self._mismatch).max(axis=1)
        small = f"up to {self._base * size.max():.2g} MW or MVAr at {self._worst(size)}"
        return causes or [
            f"The stored voltages leave only small imbalances, {small}, but the grid is sensitive to them."
        ]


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


def wanted_root(network: Network, response: Response | None) -> Callable[[np.ndarray], bool] | None:
    """Under PSS/E's own convention, a test for the solution that its file stores. That one counts, physical or not."""
    stored = network.file_state()
    if not (response and response.free_swing and is_unchanged_psse(network.case)) or _is_flat(network, stored):
        return None
    return lambda state: not _widest_gap(network, state, stored)


def lack_of_solution(network: Network, state: np.ndarray) -> str:
    """For a PSS/E file that looks solved by its units' reactive power, but whose voltages are only a start."""
    stored = network.file_state()
    looks_solved = is_unchanged_psse(network.case) and np.median(np.abs(network.gen("qg"))) > 0
    if not (looks_solved and _is_flat(network, stored) and _widest_gap(network, state, stored)):
        return ""
    return "The file stores no solution to compare with: its angles are flat."


def departure(network: Network, state: np.ndarray, response: Response | None) -> str:
    """How far the solved `state` is from a stored solution, and the likely cause. Empty if it is near, and physical.

    The voltages of a PSS/E file count as a solution unless they are flat. Those of any other case are often only a
    start, or belong to the case before a change, so they count only if they are a root that is not physical.
    """
    if _is_flat(network, network.file_state()):
        return ""
    if not (gap := _widest_gap(network, state, network.file_state())):
        is_kept = wanted_root(network, response) is not None
        fault = flaw(network, network.held(network.regulated_in_file), state) if is_kept else ""
        return fault and f"This is the solution that the file stores, but not the physical root: it is {fault}."
    stored = _Stored(network)
    is_root = not (stored.imbalance.any() or stored.off_setpoint.any())
    if is_root and (fault := flaw(network, stored.held, stored.state)):
        advice = " response='swing' returns it." * is_unchanged_psse(network.case)
        causes = [f"The stored voltages are another root of the equations: {fault}.{advice}"]
    elif is_unchanged_psse(network.case):
        causes = stored.causes(response)
    else:
        return ""
    return " ".join([f"The power flow ends far from the voltages that the file stores: {gap}.", *causes])


def cause_of_divergence(network: Network, response: Response | None) -> str:
    """What the solution in a PSS/E file tells of why no power flow is found; empty if nothing."""
    if not is_unchanged_psse(network.case) or _is_flat(network, network.file_state()):
        return ""
    return " ".join(_Stored(network).causes(response))
