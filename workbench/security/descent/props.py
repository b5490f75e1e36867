"""Props: how far an outage is from voltage collapse, on either side of it.

A prop is an imaginary condenser that holds the voltage v of the bus at which an outage collapses. The grid then has a
power flow again, and draws the reactive power Q(v) from the prop. At the bottom of that Q–V curve, Q is what the outage
lacks to have a power flow of its own or, if negative, what it has to spare. So this *support* is a limit like any
other, with a slope from one adjoint solve.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from workbench.model.model import OperatingPoint
from workbench.model.scenario import Scenario, packed
from workbench.powerflow.outage import Aftermath, Intact, prop_up, solve_outage
from workbench.security.descent.minimizer import Setting
from workbench.support.parallel import in_threads, spans

SPARE = 1e-3  # p.u. to keep in hand, or Newton's method might not find the power flow that exists
_GRAIN = 0.005  # p.u. between the voltages that are tried
_LOWEST = 0.4  # p.u.; a curve that still falls here is not followed further
_TOL = 1e-7  # p.u.; Q differs by a hundred times that between neighbours at the bottom
_SWEEPS = 300  # passes over the factors, for a curve


class Prop(NamedTuple):
    bus: int
    voltage: float
    support: float  # includes what is to be spare

    @property
    def is_needed(self) -> bool:
        return self.support > SPARE / 2

    def under(self, scenario: Scenario) -> Scenario:
        return scenario._replace(prop_bus=self.bus, prop_voltage=self.voltage)


def as_solved(scenario: Scenario, prop: Prop | None) -> Scenario:
    return prop.under(scenario) if prop and prop.is_needed else scenario


def _bottom(curve: Callable[[int], float], grains: int) -> int:
    """Walk downhill, in strides that double while they gain."""
    stride = 1
    while stride:
        lower = next((k for k in (grains - stride, grains + stride) if curve(k) < curve(grains)), None)
        grains, stride = (grains, stride // 2) if lower is None else (lower, min(2 * stride, 8))
    return grains


def _measured(intact: Intact, scenario: Scenario, prop: Prop) -> Prop | None:
    after, grains = Aftermath.of(intact), round(prop.voltage / _GRAIN)
    if not solve_outage(intact, packed([prop.under(scenario)]), 0, _TOL, after)[0].converged:
        return None

    @cache
    def curve(k: int) -> float:
        in_range = _LOWEST <= k * _GRAIN <= intact.state[prop.bus, 1] + 0.1
        return prop_up(intact, after, prop.bus, k * _GRAIN, _TOL) if in_range else np.inf

    grains = _bottom(curve, grains)
    return Prop(prop.bus, grains * _GRAIN, curve(grains) + SPARE) if np.isfinite(curve(grains)) else None


def _first_prop(intact: Intact, scenario: Scenario, reached: float) -> Prop | None:
    """At the bus without a generator whose voltage has fallen furthest at the point of collapse."""
    after = Aftermath.of(intact)
    solve_outage(intact, packed([scenario.weakened(reached)]), 0, _TOL, after)
    fall = (intact.state[:, 1] - after.state[:, 1]) * ~after.is_cut_off
    fall[intact.units.bus] = 0.0
    bus = int(fall.argmax())
    prop = _measured(intact, scenario, Prop(bus, float(after.state[bus, 1]), np.nan)) if fall[bus] > 0 else None
    return prop if prop and prop.is_needed else None


class Props:
    """Those of the outages that have collapsed at some dispatch, by scenario number."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._latest: dict[int, Prop] = {}
        self.once_solved: set[int] = set()

    def _each(
        self, point: OperatingPoint, numbers: Sequence[int], find: Callable[[Intact, Scenario, int], Prop | None]
    ) -> dict[int, Prop]:
        model, scenarios, options = self._setting.model, self._setting.scenarios, self._setting.options
        if not numbers:
            return {}
        intact = Intact.of(model, point)
        props = in_threads(
            lambda k, _: find(intact, scenarios[numbers[k]], numbers[k]),
            spans(len(numbers), 1),
            options.n_jobs,
            len(numbers) * _SWEEPS * model.grid.sweep_seconds,
        )
        found = {number: prop for number, prop in zip(numbers, props, strict=True) if prop}
        self._latest |= found
        return found

    def at(self, point: OperatingPoint, numbers: np.ndarray) -> dict[int, Prop]:
        def measured(intact: Intact, scenario: Scenario, number: int) -> Prop | None:
            prop = _measured(intact, scenario, self._latest[number])
            is_doubtful = prop and prop.support > 2 * SPARE and number in self.once_solved  # a curve can have two dips
            if is_doubtful and solve_outage(intact, packed([scenario]), 0, _TOL, Aftermath.of(intact))[0].converged:
                return None
            return prop

        return self._each(point, sorted(self._latest.keys() & set(numbers.tolist())), measured)

    def placed(self, point: OperatingPoint, diverged: dict[int, float]) -> dict[int, Prop]:
        """For those of the `diverged` outages that a prop helps. It does not where angles, not voltages, run away."""
        numbers = [number for number, reached in diverged.items() if reached > 0]
        return self._each(point, numbers, lambda intact, scenario, k: _first_prop(intact, scenario, diverged[k]))
