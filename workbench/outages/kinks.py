"""The kinks that the response's clips put into the functions of an outage.

A clip gives min(w, limit) for the wanted output w. If more of that output would lower a function by b, the function
has the term b·max(0, w − limit), which is convex. If b < 0 the term is concave, so leaving it out can only overstate
the function. Optima lie on convex kinks, and a model needs them.

To first order, w moves as the unit's output does in the intact grid. A hinge on that row costs nothing to set up. The
`exact` one costs an adjoint solve.
"""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Forms, Inputs, OutageLinearization
from workbench.network.scenario import Scenario
from workbench.outages.solver import OutageSolver
from workbench.powerflow.response import KAPPA
from workbench.support.compiled import LANES


class Kinks(NamedTuple):
    """Each adds factor·adjoint[place]·max(0, value + slope·change of the intact `row`) to a linearized function."""

    unit: np.ndarray  # a generator for its active power, or the count of generators plus a bus for its reactive power
    row: np.ndarray
    place: np.ndarray
    slope: np.ndarray  # ±1
    value: np.ndarray
    factor: np.ndarray
    scale: np.ndarray  # of its form, once it is exact

    def take(self, index: np.ndarray) -> "Kinks":
        return Kinks(*(field[index] for field in self))

    def bends(self, adjoints: np.ndarray) -> np.ndarray:
        """The b of each function, by kink."""
        return self.factor * adjoints[..., self.place]


NO_KINKS = Kinks(*np.zeros((3, 0), dtype=int), *np.zeros((4, 0)))


class Reach(NamedTuple):
    """How far the next step is expected to move a unit, in p.u., and how far each row has lately moved."""

    typical: float
    by_row: np.ndarray

    def worth(self, row: np.ndarray, value: np.ndarray, price: np.ndarray) -> np.ndarray:
        """What crossing each kink would cost, times a guess of the chance."""
        reach = self.typical + self.by_row[row]
        return price * reach / (1 + np.abs(value) / reach) ** 2


def voltage_stiffness(solver: OutageSolver, inputs: Inputs) -> np.ndarray:
    """The intact grid's dq/dv at each bus that regulates, while the others hold their voltage."""
    intact = solver.intact._replace(has_reactive_limits=False)
    after = solver._replace(intact=intact).recalled(Scenario(), np.zeros(solver.width))
    linear, stiffness = OutageLinearization(inputs, intact, after), np.ones(len(intact.state))
    for bus in np.array_split(inputs.regulated, len(inputs.regulated) // LANES + 1):
        adjoints = linear.adjoints(linear.forms(inputs.first_injection + 2 * bus + 1, np.ones(len(bus))).seeds)
        stiffness[bus] = np.maximum(np.abs(adjoints[np.arange(len(bus)), 2 * bus + 1]), 1e-3)
    return stiffness


def _wanted_reactive(linear: OutageLinearization, stiffness: np.ndarray) -> np.ndarray:
    """What each bus would supply if it held its voltage. `stiffness` is its dq/dv."""
    after = linear.after
    return after.work.injection.imag + stiffness * (after.plan.target[:, 1] - after.state[:, 1])


def open_shallow_clips(linear: OutageLinearization, stiffness: np.ndarray, depth: float) -> None:
    """Linearize a clip as open if the outage pushes that output by less than `depth`.

    A unit that stands at its limit is clipped by the faintest outage. The exact slope then says that moving it changes
    nothing, which is true only of the first kW.
    """
    plan, units = linear.after.plan, linear.intact.units
    has_range = units.lower[:, 0] < units.upper[:, 0]
    is_free = linear.is_free | has_range & (np.abs(linear.wanted_power - units.power[:, 0]) < depth)
    push = np.abs(_wanted_reactive(linear, stiffness) - plan.injection[:, 1])
    holds_voltage = linear.holds_voltage | plan.switching & (push < np.minimum(depth, np.diff(plan.q_range)[:, 0]))
    if (is_free != linear.is_free).any() or (holds_voltage != linear.holds_voltage).any():
        linear.set_sides(is_free, holds_voltage)


def convex_kinks(linear: OutageLinearization, adjoint: np.ndarray, stiffness: np.ndarray) -> Kinks:
    """Of the function with this adjoint."""
    inputs, units, plan = linear.inputs, linear.intact.units, linear.after.plan
    gen, bus = np.flatnonzero(linear.is_sharing & ~linear.is_exhausted), np.flatnonzero(plan.switching)
    place, holds = np.append(2 * units.bus[gen], 2 * bus + 1), linear.holds_voltage[bus]
    wanted = np.append(linear.wanted_power[gen], _wanted_reactive(linear, stiffness)[bus])
    lower = np.append(units.lower[gen, 0], plan.q_range[bus, 0])
    upper = np.append(units.upper[gen, 0], plan.q_range[bus, 1])
    is_open = np.append(linear.is_free[gen], holds)

    outward = np.where(adjoint[place] < 0, 1.0, -1.0)
    beyond = np.where(outward > 0, wanted - upper, lower - wanted)
    sign = np.where(is_open, 1.0, -1.0)  # of a closed clip, the hinge is on what comes back inside
    row = np.append(inputs.active_rows[gen], inputs.reactive_rows[bus])
    factor = -outward * np.append(np.ones(len(gen)), np.where(holds, KAPPA / stiffness[bus], 1.0))
    unit = np.append(gen, len(units.bus) + bus)
    kinks = Kinks(unit, row, place, sign * outward, sign * beyond, factor, np.ones(len(unit)))
    return kinks.take(np.flatnonzero((is_open | (beyond >= 0)) & (lower < upper) & np.isfinite(beyond)))


def kink_forms(linear: OutageLinearization, kinks: Kinks) -> Forms:
    """Of what moves each kink: a unit's wanted power, a bus's reactive power or, if that is clipped, its voltage."""
    inputs, units, plan = linear.inputs, linear.intact.units, linear.after.plan
    is_active, bus = kinks.unit < len(units.bus), np.maximum(kinks.unit - len(units.bus), 0)
    gen = kinks.unit * is_active
    island, holds = units.island[gen], linear.holds_voltage[bus]
    part = plan.share[gen] / np.bincount(units.island, linear.uptake)[island] if is_active.any() else 0.0 * gen
    quantity = np.where(
        is_active, inputs.first_total + island, np.where(holds, inputs.first_injection + 2 * bus + 1, bus)
    )
    weight = kinks.slope * np.where(is_active, part, np.where(holds, 1.0, -1.0))
    forms = linear.forms(quantity, weight)
    for k in np.flatnonzero(is_active):  # w = p₀ + part·(the island's total, less all that follows p₀)
        forms.direct[k, inputs.of_power] -= weight[k] * linear.follows * (units.island == island[k])
        forms.direct[k, inputs.of_power[gen[k]]] += kinks.slope[k]
    clipped = np.flatnonzero(~is_active & ~holds)
    forms.direct[clipped, inputs.of_bus[bus[clipped]]] += kinks.slope[clipped]
    return forms


def exact_kinks(
    linear: OutageLinearization, kinks: Kinks, stiffness: np.ndarray
) -> tuple[Kinks, np.ndarray, np.ndarray]:
    """With the outage's own stiffness in place of the intact grid's. Also returns each one's slopes by the inputs, and
    whether the grid collapses as soon as its bus reaches that limit, which a negative stiffness shows.
    """
    units, forms = linear.intact.units, kink_forms(linear, kinks)
    adjoints = linear.adjoints(forms.seeds)
    value, factor, scale = kinks.value.copy(), kinks.factor.copy(), kinks.scale.copy()

    active = np.flatnonzero(kinks.unit < len(units.bus))
    gen = kinks.unit[active]
    part = linear.after.plan.share[gen] / np.bincount(units.island, linear.uptake)[units.island[gen]]
    factor[active] /= np.where(linear.is_free[gen], np.maximum(1 - part, 1e-9), 1 + part)

    reactive = np.flatnonzero(kinks.unit >= len(units.bus))
    bus = kinks.unit[reactive] - len(units.bus)
    own, holds = kinks.slope[reactive] * adjoints[reactive, 2 * bus + 1], linear.holds_voltage[bus]
    ratio = np.where(holds, KAPPA * own, -1 / own) / stiffness[bus]
    factor[reactive] *= (ratio > 0) / np.where(holds, ratio, 1.0)
    value[reactive] *= np.where(holds, 1.0, np.abs(ratio))
    scale[reactive] = np.where(holds, 1.0, np.abs(ratio) * stiffness[bus])
    collapses = np.isin(np.arange(len(value)), reactive[holds & (ratio <= 0)])
    slopes = scale[:, None] * (forms.direct + linear.by_inputs(adjoints))
    return kinks._replace(value=value, factor=factor, scale=scale), slopes, collapses
