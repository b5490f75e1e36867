"""How the limits of a solved outage change with the dispatch: slopes, kinks and curvature."""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.network.scenario import Scenario
from workbench.outages.kinks import NO_KINKS, Kinks, Reach, convex_kinks, exact_kinks, kink_forms, open_shallow_clips
from workbench.outages.solver import OutageSolver
from workbench.support.compiled import LANES

_SHALLOW = 0.3  # of a step; a clip that is pushed by less will be crossed anyway


class Request(NamedTuple):
    """Weighted quantities of one outage. Each function but the last is one limit, and the last is a sum of others."""

    scenario: Scenario
    change: np.ndarray
    quantity: np.ndarray
    weight: np.ndarray
    function: np.ndarray
    multiplier: np.ndarray  # by function: what is expected of the master
    is_curved: bool  # whether the limits' second derivatives are wanted


class ExactKinks(NamedTuple):
    kinks: Kinks
    by_inputs: np.ndarray
    collapses: np.ndarray
    bends: np.ndarray  # by kink and function


class Slopes(NamedTuple):
    by_inputs: np.ndarray  # by function
    products: np.ndarray | float  # the Hessian of the limits' Lagrangian times each direction
    rough: Kinks
    rough_price: np.ndarray
    exact: ExactKinks


class Differentiator(NamedTuple):
    """What all outages share at one dispatch."""

    solver: OutageSolver
    inputs: Inputs
    stiffness: np.ndarray
    reach: Reach
    negligible: float  # $/h
    directions: np.ndarray  # of the inputs

    def slopes(self, request: Request) -> Slopes:
        linear = self._linearized(request)
        forms = linear.forms(request.quantity, request.weight, request.function)
        adjoints = linear.adjoints(forms.seeds)
        products: np.ndarray | float = 0.0
        if request.is_curved:
            weight, every = np.append(request.multiplier[:-1], 0.0), np.arange(len(adjoints))
            seed = forms.seeds.combined(0 * every, every, weight, 1)
            products = linear.hessian_products(seed, weight @ adjoints, self.directions)
        return Slopes(forms.direct + linear.by_inputs(adjoints), products, *self._kinks(linear, request, adjoints))

    def by_load(self, request: Request, kinks: Kinks, of_kinks: np.ndarray) -> np.ndarray:
        """The slopes of the Lagrangian by each bus's (P, Q), flattened. The kinks have the multipliers `of_kinks`."""
        linear = self._linearized(request)
        forms = linear.forms(request.quantity, request.weight, request.function), kink_forms(linear, kinks)
        limits, clips = (linear.by_supply(each.seeds, linear.adjoints(each.seeds)) for each in forms)
        return request.scenario.loads.by_intact_load(-request.multiplier @ limits - (of_kinks * kinks.scale) @ clips)

    def _linearized(self, request: Request) -> OutageLinearization:
        after = self.solver.recalled(request.scenario, request.change)
        linear = OutageLinearization(self.inputs, self.solver.intact, after)
        if self.solver.intact.shares_power:
            open_shallow_clips(linear, self.stiffness, _SHALLOW * self.reach.typical)
        return linear

    def _kinks(
        self, linear: OutageLinearization, request: Request, adjoints: np.ndarray
    ) -> tuple[Kinks, np.ndarray, ExactKinks]:
        """Those that are worth most become exact, as many as one pass over the factors can solve for."""
        none = ExactKinks(NO_KINKS, np.zeros((0, len(self.inputs.rows))), np.zeros(0, bool), adjoints[:, :0].T)
        if not (request.multiplier.any() and self.solver.intact.shares_power):
            return NO_KINKS, np.zeros(0), none
        adjoint = request.multiplier @ adjoints
        kinks = convex_kinks(linear, adjoint, self.stiffness)
        price = kinks.bends(adjoint)
        worth = self.reach.worth(kinks.row, kinks.value, price)
        order = np.argsort(-worth)[: np.count_nonzero(worth > self.negligible)]
        count = min(LANES, np.count_nonzero(worth > 10 * self.negligible)) if len(adjoints) > 1 else 0
        rough = kinks.take(order[count:]), price[order[count:]]
        if not count:
            return *rough, none
        exact, by_inputs, collapses = exact_kinks(linear, kinks.take(order[:count]), self.stiffness)
        return *rough, ExactKinks(exact, by_inputs, collapses, exact.bends(adjoints).T)
