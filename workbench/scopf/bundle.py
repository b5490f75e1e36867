"""Cuts from earlier trials.

The centre's model knows each kink alone, and only the nearest. Where a trial shows that it has understated a limit, the
limit's tangent at that trial stays in the model, as in a bundle method.
"""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import OutageLinearization
from workbench.outages.screen import Screen
from workbench.outages.screener import Screener
from workbench.scopf.cuts import tangent_error

_NEW_CUTS = 16  # in a round; a few limits make most of a model's error
LIFETIME = 4  # rounds without a multiplier


class Bundle(NamedTuple):
    """By cut. Each has the `value` at the inputs `origin`."""

    scenario: np.ndarray
    side: np.ndarray
    value: np.ndarray
    origin: np.ndarray
    by_inputs: np.ndarray
    idle: np.ndarray  # rounds

    @classmethod
    def empty(cls, inputs: int) -> "Bundle":
        whole, by_inputs = np.zeros(0, dtype=int), np.zeros((0, inputs))
        return cls(whole, whole, np.zeros(0), by_inputs, by_inputs, whole)

    def take(self, index: np.ndarray) -> "Bundle":
        return Bundle(*(field[index] for field in self))

    def values(self, inputs: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """The problem is not convex. A cut that overstates its limit's `excess` here is lowered by twice its error."""
        moved = inputs - self.origin
        error = np.abs(self.value + (self.by_inputs * moved).sum(axis=1) - excess)
        return excess - np.maximum(error, tangent_error(self.by_inputs, moved))

    def aged(self, is_bearing: np.ndarray) -> "Bundle":
        idle = np.where(is_bearing, 0, self.idle + 1)
        return self._replace(idle=idle).take(np.flatnonzero(idle < LIFETIME))

    def with_cuts_at(self, trial: Screen, screener: Screener, error: np.ndarray, least: float) -> "Bundle":
        """For the entries whose `error` is over `least`, in $/h."""
        entries = np.sort(np.argsort(-error)[: min(_NEW_CUTS, np.count_nonzero(error > least))])
        if not len(entries):
            return self
        solver, inputs, slopes = trial.solver, screener.inputs, []
        for number in np.unique(trial.scenario[entries]).tolist():
            own = entries[trial.scenario[entries] == number]
            after = solver.recalled(screener.scenarios[number], trial.change_of(number))
            linear = OutageLinearization(inputs, solver.intact, after)
            slopes.append(linear.slopes(linear.forms(trial.row[own], trial.slopes[own])))
        origin = np.tile(trial.values[inputs.rows], (len(entries), 1))
        new = (
            trial.scenario[entries],
            trial.side[entries],
            trial.excess[entries],
            origin,
            np.vstack(slopes),
            0 * entries,
        )
        return Bundle(*map(np.concatenate, zip(self, new, strict=True)))
