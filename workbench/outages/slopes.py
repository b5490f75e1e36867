"""How the limits of a solved outage change with the dispatch: slopes, kinks, curvature, and what actions could do."""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Forms, Inputs, OutageLinearization
from workbench.network.scenario import Scenario
from workbench.outages.controls import Controls, Moves
from workbench.outages.kinks import NO_KINKS, Kinks, convex_kinks, exact_kinks, kink_forms, open_shallow_clips
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import FIRST_RADIUS
from workbench.support.compiled import LANES

_SHALLOW = 0.3  # of a step; a clip that is pushed by less will be crossed anyway
_FOR_EACH_LIMIT = 2  # further actions of each sort, besides those that the subproblem has taken or nearly so


class Request(NamedTuple):
    """Weighted quantities of one outage. Each function but the last is one limit, and the last is a sum of others."""

    scenario: Scenario
    change: np.ndarray
    quantity: np.ndarray
    weight: np.ndarray
    function: np.ndarray
    multiplier: np.ndarray  # by function: what is expected of the master
    pressure: np.ndarray  # and what the outage's own subproblem has found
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
    moves: Moves  # their prices count what they do to the last function
    by_moves: np.ndarray  # by limit and move


class Differentiator(NamedTuple):
    """What all outages share at one dispatch."""

    solver: OutageSolver
    inputs: Inputs
    controls: Controls
    stiffness: np.ndarray
    reach: float  # p.u.; how far a step is expected to move a unit
    own_reach: np.ndarray  # by row; and how far it has lately moved
    negligible: float  # $/h
    directions: np.ndarray  # of the inputs

    def worth(self, kinks: Kinks, price: np.ndarray) -> np.ndarray:
        """What crossing each would cost, times a guess of the chance."""
        reach = self.reach + self.own_reach[kinks.row]
        return price * reach / (1 + np.abs(kinks.value) / reach) ** 2

    def slopes(self, request: Request) -> Slopes:
        linear = self._linearized(request)
        forms = linear.forms(request.quantity, request.weight, request.function)
        adjoints = linear.adjoints(forms.seeds)
        products: np.ndarray | float = 0.0
        if request.is_curved:
            weight, every = np.append(request.multiplier[:-1], 0.0), np.arange(len(adjoints))
            seed = forms.seeds.combined(0 * every, every, weight, 1)
            products = linear.hessian_products(seed, weight @ adjoints, self.directions)
        kinks, moves = self._kinks(linear, request, adjoints), self._moves(linear, request, forms, adjoints)
        return Slopes(forms.direct + linear.by_inputs(adjoints), products, *kinks, *moves)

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
            open_shallow_clips(linear, self.stiffness, _SHALLOW * self.reach)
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
        worth = self.worth(kinks, price)
        order = np.argsort(-worth)[: np.count_nonzero(worth > self.negligible)]
        count = min(LANES, np.count_nonzero(worth > 10 * self.negligible)) if len(adjoints) > 1 else 0
        rough = kinks.take(order[count:]), price[order[count:]]
        if not count:
            return *rough, none
        exact, by_inputs, collapses = exact_kinks(linear, kinks.take(order[:count]), self.stiffness)
        return *rough, ExactKinks(exact, by_inputs, collapses, exact.bends(adjoints).T)

    def _moves(
        self, linear: OutageLinearization, request: Request, forms: Forms, adjoints: np.ndarray
    ) -> tuple[Moves, np.ndarray]:
        controls = self.controls
        if not len(controls.kind) or len(adjoints) == 1:
            return Moves(np.zeros(0, dtype=int), *np.zeros((3, 0))), adjoints[:-1, :0]
        slopes, now = controls.slopes(linear, forms, adjoints), controls.amounts(request.scenario.actions)
        pull = request.multiplier @ slopes / request.scenario.weight
        may = controls.helpful(slopes[:-1], now, _FOR_EACH_LIMIT) | (now != 0)[:, None]
        may |= controls.worthwhile(2 * pull, now, may)
        moves = controls.moves(may, now, np.maximum(np.abs(now), FIRST_RADIUS))
        columns = slopes[:, moves.control] * moves.direction
        # The subproblem has found these actions best, so no move may look like a gain at this dispatch.
        price = np.maximum(request.scenario.weight * moves.price, -request.pressure @ columns)
        return moves._replace(price=price + columns[-1]), columns[:-1]
