"""Finding each outage's corrective actions at one dispatch: where its subproblem starts, and what is kept of it."""

from functools import partial
from typing import Any

import numpy as np

from workbench.adjoint.outage import Inputs
from workbench.model.blocks import Blocks
from workbench.model.penalty_prices import HARD, PenaltyPrices
from workbench.network.actions import Action, Actions
from workbench.network.scenario import Scenario, Stage
from workbench.outages.controls import Controls
from workbench.outages.correction import Accuracy, Correction, Tangent
from workbench.outages.findings import Findings
from workbench.outages.limits import Excesses
from workbench.outages.ramps import RampKinks
from workbench.outages.redispatch import RedispatchSubproblem, as_reported, corrected_limits, listed_plants
from workbench.outages.restoration import mismatch_at
from workbench.outages.solver import OutageSolver
from workbench.outages.subproblem import Solved, Subproblem
from workbench.powerflow.outage import Aftermath

# Prices of a mismatch that must go, over that of the dearest violation. At once, the last would lead to collapse.
_RISING = (0.1, 0.5, 2.5, 12.0, 60.0)
_OF_OVERVOLTAGE = 1e-3  # of its price, during a restoration: high voltages lead away from collapse


class Corrector:
    """What all outages share. `solver` finds the states that are kept, and `near` those within a subproblem."""

    def __init__(
        self,
        solver: OutageSolver,
        near: OutageSolver,
        inputs: Inputs,
        prices: PenaltyPrices,
        accuracy: Accuracy,
        switched_shunts: bool,
    ) -> None:
        self._solver, self._near, self._inputs, self._prices, self._accuracy = solver, near, inputs, prices, accuracy
        self._stage = Stage.CORRECTED if len(prices.model.ramps) else Stage.RESPONSE
        self._controls = Controls.of(prices, solver.intact, switched_shunts)
        stand_in = prices._replace(mismatch=prices.mismatch or Blocks.of(HARD * prices.dearest))
        self._with_mismatch = Controls.of(stand_in, solver.intact, switched_shunts)
        self._cold = np.full(solver.width, np.nan)

    def _own(self, controls: Controls, number: int, scenario: Scenario) -> Controls:
        """A unit that has failed, or that the event itself has set, cannot move. Nor can a lost transformer."""
        if self._stage is not Stage.CORRECTED:
            return controls
        cut_off = np.flatnonzero(np.isin(self._solver.intact.units.bus, scenario.cut_off)) if scenario.cut_off else ()
        fixed = np.array([*scenario.generators, *scenario.outputs.unit, *cut_off], dtype=int)
        bounds, price = controls.bounds.copy(), float(self._prices.of_redispatch[number])
        bounds[controls.of_kind(Action.REDISPATCH).start + fixed] = 0.0
        if len(branch := controls.element[controls.settings]):
            is_cut_off = np.isin(self._solver.intact.grid.ends[branch, 0], scenario.cut_off)
            bounds[controls.settings][np.isin(branch, scenario.branches) | is_cut_off] = 0.0
        return controls._replace(bounds=bounds, of_redispatch=price)

    def resumed(self, number: int, scenario: Scenario, known: Correction) -> Scenario:
        """With the set-points that were found at another dispatch, as far as this one allows them."""
        if not len(known.actions.kind):
            return scenario
        controls = self._own(self._controls, number, scenario)
        actions = controls.actions(controls.amounts(known.actions, known.origin))
        scenario = scenario._replace(actions=actions, stage=self._stage)
        if known.origin is None:  # as a result reports them
            return scenario._replace(holding=tuple(controls.element[controls.of_kind(Action.VOLTAGE)].tolist()))
        return self._holding(scenario, known)

    def _holding(self, scenario: Scenario, correction: Correction) -> Scenario:
        return scenario._replace(holding=tuple(listed_plants(self._inputs, correction.limit).tolist()))

    def kept(self, scenario: Scenario, known: Correction) -> Correction:
        """Of an outage that the actions with which it was `resumed` have secured at no cost."""
        return known._replace(actions=scenario.actions, penalty=0.0, origin=self._controls.origin, tangent=None)

    def as_it_stands(
        self, number: int, scenario: Scenario, change: np.ndarray | None, _: Correction
    ) -> tuple[Correction, Findings]:
        """In place of `correct`, when there is no time for a subproblem."""
        found, controls = self._solver.solve([scenario], change), self._own(self._controls, number, scenario)
        amounts, order = controls.amounts(scenario.actions), np.argsort(found.row)
        row, excess = found.row[order], found.excess[order]
        left = float(self._prices.charge(row, excess) @ self._prices.model.rows.is_worse_end(0 * row, row, excess))
        return Correction(scenario.actions, controls.cost(amounts) + left, controls.redispatch_cost(amounts)), found

    def correct(
        self, number: int, scenario: Scenario, change: np.ndarray | None, known: Correction
    ) -> tuple[Correction, Findings]:
        """From the `scenario` as it is `resumed`. Without a `change` no state is kept.

        A final state owes nothing to the subproblem's: it is solved afresh, from the set-points that are reported.
        """
        controls, start = self._own(self._controls, number, scenario), self._cold if change is None else change
        resumed = self._solve(controls, scenario, start, known) if scenario.stage is self._stage else None
        bare = scenario._replace(actions=Actions(), stage=Stage.RESPONSE, holding=())
        solved = resumed or self._from_the_response(controls, bare) or self._restored(controls, number, bare)
        if not isinstance(solved, Solved):
            return Correction(tangent=solved), self._solver.solve([bare], None if change is None else self._cold)

        correction = solved.correction._replace(tangent=solved.tangent if solved.correction.penalty else None)
        scenario = self._holding(bare._replace(actions=correction.actions, stage=self._stage), correction)
        if not self._accuracy.is_final:
            found = self._solver.solve([scenario], solved.change)
            return correction, found.without_states() if change is None else found
        if self._stage is Stage.CORRECTED:
            scenario = as_reported(controls, scenario, solved.change, self._solver.recalled(scenario, solved.change))
            scenario = scenario if len(scenario.actions.kind) else bare
        return correction._replace(actions=scenario.actions), self._solver.solve([scenario])

    def _solve(
        self, controls: Controls, scenario: Scenario, start: np.ndarray, known: Correction, restores: bool = False
    ) -> Solved | None:
        accuracy = Accuracy.rough(self._prices)._replace(relative=0.01) if restores else self._accuracy
        prices, scenario = self._prices, scenario._replace(stage=self._stage)
        kind, measure = Subproblem, partial(_limits, prices)
        if self._stage is Stage.CORRECTED:
            kind = RedispatchSubproblem
            measure = partial(_lifted_limits if restores else corrected_limits, prices, self._inputs)
        return kind(self._near, self._inputs, controls, measure, accuracy, scenario, known).solve(start)

    def _from_the_response(self, controls: Controls, bare: Scenario) -> Solved | None:
        """Begin with what the units do by themselves."""
        after = Aftermath.of(self._solver.intact)
        found = self._near.solve([bare], self._cold, after)
        if not found.converged[0]:
            return None
        amounts, units, start = np.zeros(len(controls.kind)), controls.of_kind(Action.REDISPATCH), found.change[0]
        amounts[units] = after.plan.change[controls.element[units]]
        if self._stage is Stage.CORRECTED:
            start[after.state.size :] = 0.0
        return self._solve(controls, bare._replace(actions=controls.actions(amounts)), start, Correction())

    def _restored(self, controls: Controls, number: int, bare: Scenario) -> Solved | Tangent | None:
        """Begin with the mismatch that stands in for the outage.

        If none is allowed, the actions must remove it. What a redispatch leaves of it is the outage's shortfall.
        """
        if not len(controls.kind):
            return None
        restoring, start = self._own(self._with_mismatch, number, bare), np.zeros(self._solver.width)
        amounts = np.zeros(len(restoring.kind))
        amounts[restoring.mismatches] = mismatch_at(self._solver, bare, 0.0, start)[0].T.ravel()
        scenario, known = bare._replace(actions=restoring.actions(amounts)), Correction()
        if self._prices.mismatch:
            return self._solve(restoring, scenario, start, known)
        for rise in _RISING:
            price = rise * self._prices.dearest
            priced = restoring._replace(blocks=Blocks.of(price))
            solved = self._solve(priced, scenario, start, known, restores=True)
            if solved is None:
                return None
            start, rows, actions = solved.change, solved.correction.limit, solved.correction.actions
            scenario = self._holding(bare._replace(actions=actions), solved.correction)
            known, tangent = Correction(limit=rows, multiplier=0.0 * rows), solved.tangent
            if actions.mismatch.sum() < self._accuracy.feasibility:
                return self._solve(controls, scenario, start, known)
        if self._stage is not Stage.CORRECTED:
            return None
        return self._shortfall(float(actions.mismatch.sum()), tangent, price)

    def _shortfall(self, left: float, tangent: Tangent, price: float) -> Tangent:
        kinks, inputs = RampKinks.of(self._inputs), np.zeros(len(tangent.by_inputs))
        inputs[self._inputs.of_power] = self._solver.intact.units.power[:, 0]
        slopes = kinks.slopes(tangent.by_inputs, kinks.bends(tangent.by_inputs, 0.0), inputs)
        return Tangent(left, slopes / price, tangent.by_load / price)


def _lifted_limits(prices: PenaltyPrices, inputs: Inputs, *state: Any) -> Excesses:
    limits = corrected_limits(prices, inputs, *state)
    limits.prices[(limits.quantity < prices.model.network.n_bus) & (limits.slope > 0)] *= _OF_OVERVOLTAGE
    return limits


def _limits(prices: PenaltyPrices, _: Scenario, found: Findings, after: Aftermath) -> Excesses:
    return Excesses.priced(prices, found, after.state)
