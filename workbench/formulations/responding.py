"""The reduced problem with every limit of any outage, by the exact rules of response.

Its functions are smooth but for the points at which a generator reaches a limit. An outage depends on the controls
through the intact grid's rows, so its derivatives are those of combinations of these rows.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from workbench.adjoint.outage import Forms, Inputs, OutageLinearization
from workbench.formulations.derivatives import Derivatives, SecondOrder
from workbench.formulations.hessian import dense_hessian
from workbench.formulations.problem import Point
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.lumping import Lumping
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs, PairSet
from workbench.model.scenario import packed
from workbench.network.scenario import Scenario
from workbench.powerflow.outage import Aftermath, Intact, apply_outage, solve_outage
from workbench.powerflow.outage_limits import outage_limits
from workbench.support.matrices import scattered
from workbench.support.timings import Timings


def responding_pairs(model: Model, scenarios: Sequence[Scenario], point: OperatingPoint) -> Pairs:
    """Every limit of every outage. `scenarios[0]` is the intact grid."""
    intact, outages, limits = Intact.of(model, point), packed(scenarios), []
    after = Aftermath.of(intact)
    for s in range(1, len(scenarios)):
        apply_outage(intact, outages, s, 1.0, after)
        limits.append(outage_limits(model, intact, after))
    row, lower, upper = map(np.concatenate, zip(*limits, strict=True))
    scenario = np.repeat(np.arange(1, len(scenarios)), [len(own.row) for own in limits])
    pairs, outaged = Pairs(model, scenarios, PairSet(scenario, row)), slice(len(model.rows), None)
    pairs.limits.lower[outaged], pairs.limits.upper[outaged], pairs.limited[outaged] = lower, upper, True
    return pairs


class RespondingProblem(ReducedProblem):
    """A point holds only the intact grid's state, since each outage is solved from there."""

    def __init__(self, pairs: Pairs, flows: FlowSettings, timings: Timings, lumping: Lumping | None = None) -> None:
        super().__init__(pairs, flows, timings, lumping)
        self.inputs, self._intact = Inputs(self.model), ReducedProblem(Pairs(self.model), flows, timings)

    def outages(self, intact: Point) -> list[OutageLinearization] | None:
        """For the scenarios from 1 on. None if one has no power flow."""
        solved, count = Intact.of(self.model, self.operating_point(intact)), len(self.pairs.numbers)
        self.timings.counts["power_flows"] += count - 1
        linearized = []
        for s in range(1, count):
            after = Aftermath.of(solved)
            if not solve_outage(
                solved, self.pairs.outages, s, float(self.flows.tol), after, False
            ).convergence.converged:
                return None
            linearized.append(OutageLinearization(self.inputs, solved, after))
        return linearized

    def forms(self, outage: OutageLinearization, scenario: int, combinations: sparse.csr_array) -> Forms:
        """For combinations of all pairs, which are zero outside this scenario."""
        own = slice(*self.pairs.start[scenario : scenario + 2])
        parts = combinations[:, own].tocoo()
        return outage.forms(self.pairs.row[own][parts.col], parts.data, parts.row, parts.shape[0])

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        intact = self._intact.evaluate(x, near)
        outages = self.outages(intact) if intact else None
        if intact is None or outages is None:
            return None
        identity, parts = sparse.eye_array(len(self.pairs), format="csr"), [intact.values]
        for s, outage in enumerate(outages, 1):
            forms = self.forms(outage, s, identity[slice(*self.pairs.start[s : s + 2])])
            parts.append(outage.values(forms, intact.values[self.inputs.rows]))
        return self.point(intact.x, intact.states, np.concatenate(parts))

    def derivatives(self, point: Point) -> "RespondingDerivatives":
        return RespondingDerivatives(self, point)


class RespondingDerivatives(Derivatives):
    problem: RespondingProblem

    def __init__(self, problem: RespondingProblem, point: Point) -> None:
        super().__init__(problem, point)
        self._outages = problem.outages(point) or []

    def gradients(self, combinations: sparse.csr_array, scenario: np.ndarray) -> np.ndarray:
        problem, inputs = self.problem, self.problem.inputs.rows
        by_inputs = np.zeros((len(scenario), len(inputs)))
        for s in np.unique(scenario[scenario > 0]):
            own, outage = np.flatnonzero(scenario == s), self._outages[s - 1]
            by_inputs[own] = outage.slopes(problem.forms(outage, s, combinations[own]))
        placed = scattered(1.0, np.arange(len(inputs)), inputs, (len(inputs), len(self._pairs)))
        of_intact = sparse.diags_array(1.0 * (scenario == 0)) @ combinations + sparse.csr_array(by_inputs) @ placed
        return super().gradients(sparse.csr_array(of_intact), np.zeros_like(scenario))

    def hessian(self, y: np.ndarray) -> np.ndarray:
        """The lower triangle of ∇²(f + y·c)."""
        problem, inputs, (weights, diagonal, outer) = self.problem, self.problem.inputs.rows, self.second_order(1.0, y)
        is_intact, by_inputs = self._pairs.scenario == 0, np.zeros((len(inputs),) * 2)
        pulled = weights * is_intact
        for s in np.unique(self._pairs.scenario[~is_intact & (weights != 0)]):
            outage = self._outages[s - 1]
            forms = problem.forms(outage, s, sparse.csr_array(weights[None]))
            pulled[inputs] += outage.slopes(forms)[0]
            by_inputs += outage.hessian_products(forms.seeds, outage.adjoints(forms.seeds)[0], np.eye(len(inputs)))
        curved = np.flatnonzero(~is_intact & (diagonal != 0))
        parts = SecondOrder(pulled, diagonal * is_intact, [*outer, (self.pair_gradients(curved), diagonal[curved])])
        order = np.argsort(inputs)
        slopes = self.pair_gradients(inputs[order])
        return dense_hessian(self, parts, np.zeros(0, dtype=int)) + slopes.T @ by_inputs[np.ix_(order, order)] @ slopes
