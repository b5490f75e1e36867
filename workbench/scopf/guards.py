"""Collapse in the proximal master: every shortfall that it meets becomes a cut, a *guard*.

While the outage diverges, the guard leads the dispatch to where it has a power flow. Afterwards it keeps it there.
The edge of collapse is curved and has no state to linearize, so a guard first keeps some distance, which then fades.
"""

from dataclasses import dataclass

import numpy as np

from workbench.outages.correction import Tangent
from workbench.outages.screen import Screen
from workbench.scopf.cuts import CLEARLY, tangent_error
from workbench.scopf.master import LimitPull
from workbench.scopf.model_parts import ModelParts

_CLEARANCE = 0.5  # of the shortfall; a step that aims at the very edge misses it half of the time
_HOPELESS = 0.5  # of a shortfall; a step that pays any price for it and leaves more has run into limits
_PATIENCE, _PATIENCE_IF_LOST = 3, 10  # rounds without progress; one that had a power flow is known to be curable


@dataclass
class Guard:
    number: int
    shortfall: Tangent
    origin: np.ndarray  # the inputs where it was found
    clearance: float
    multiplier: float = 0.0

    def tangent(self, inputs: np.ndarray) -> float:
        return float(self.shortfall.value + self.shortfall.by_inputs @ (inputs - self.origin))


class Guards:
    """`rows` are the inputs of the outages."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows, self.each = rows, list[Guard]()
        self._least: dict[int, tuple[float, int]] = {}  # by diverged outage: its shortfall, and the rounds since

    def add(self, at: Screen) -> None:
        inputs = at.values[self._rows]
        for number, shortfall in at.shortfalls.items():
            self.each.append(Guard(number, shortfall, inputs, _CLEARANCE * shortfall.value + CLEARLY))

    def forget(self, numbers: set[int]) -> None:
        self.each = [guard for guard in self.each if guard.number not in numbers]
        self._least = {number: least for number, least in self._least.items() if number not in numbers}

    def add_to(self, parts: ModelParts, at: Screen, price: float, affordable: float) -> None:
        """From an outage that has a power flow here, a guard backs away only as far as is `affordable`, in $/h."""
        self._modelled = each = list(self.each)
        is_diverged = np.array([guard.number in at.diverged for guard in each], dtype=bool)
        clearance, multiplier = np.reshape([(guard.clearance, guard.multiplier) for guard in each], (-1, 2)).T
        most = np.clip(clearance, 0.0, affordable / multiplier.max() if multiplier.any() else 0.0)
        value = clearance + [guard.tangent(at.values[self._rows]) for guard in each]
        value = np.where(is_diverged, value, np.minimum(value, most))
        by_inputs = np.array([guard.shortfall.by_inputs for guard in each])
        guess = np.where(is_diverged, price, multiplier)
        self._numbers = parts.add_cuts(value, by_inputs, np.full(len(each), price), guess)
        parts.of_clearance += price * float(np.maximum(value, 0.0) @ ~is_diverged)

    def remember(self, multipliers: np.ndarray) -> None:
        """These of all cuts of the model."""
        for guard, multiplier in zip(self._modelled, multipliers[self._numbers].tolist(), strict=True):
            guard.multiplier = multiplier

    def pull(self, least: float) -> LimitPull:
        """A guard with a multiplier under `least` holds nothing back."""
        by_load = sum(guard.multiplier * guard.shortfall.by_load for guard in self._modelled)
        near_collapse, none = [guard.number for guard in self._modelled if guard.multiplier > least], np.zeros(0, int)
        return LimitPull(np.asarray(by_load), none, none, none, np.array(near_collapse, dtype=int))

    def without_progress(self, at: Screen, never_solved: set[int]) -> set[int]:
        """The diverged outages that the dispatch has no hold on, or has stopped helping."""
        return {
            number
            for number, shortfall in at.shortfalls.items()
            if not shortfall.by_inputs.any()
            or self._least.setdefault(number, (shortfall.value, 0))[1]
            >= (_PATIENCE if number in never_solved else _PATIENCE_IF_LOST)
        }

    def out_of_reach(self, at: Screen, values: np.ndarray, never_solved: set[int]) -> set[int]:
        """The worse half of those of which a whole step has left over half the shortfall. `values` are of all cuts."""
        beyond = {
            guard.number: value - _HOPELESS * guard.shortfall.value - 10 * CLEARLY
            for guard, value in zip(self._modelled, values[self._numbers], strict=True)
            if guard.number in at.diverged & never_solved
        }
        hopeless = sorted((number for number in beyond if beyond[number] > 0), key=lambda number: -beyond[number])
        return set(hopeless[: -(-len(hopeless) // 2)])

    def after_round(self, centre: Screen, trial: Screen, least: float, gain: float) -> float:
        """Keep each outage's newest guard, and those with a multiplier over `least`.

        A guard whose possible error is worth more than the `gain` that is left gives way by that much.
        Returns what that is worth, and the clearance that was kept.
        """
        for number in centre.diverged & trial.diverged:
            value = trial.shortfalls[number].value
            best, rounds = self._least.get(number, (np.inf, 0))
            self._least[number] = (value, 0) if value < 0.8 * best else (best, rounds + 1)
        self._least = {number: self._least[number] for number in centre.diverged}
        newest, inputs, kept = {guard.number: guard for guard in self.each}, centre.values[self._rows], []
        given = 0.0
        for guard in self.each:
            if guard.number not in trial.diverged | centre.diverged:
                error = float(tangent_error(guard.shortfall.by_inputs, inputs - guard.origin))
                given += guard.multiplier * max(min(guard.clearance, -guard.tangent(inputs)), 0.0)
                guard.clearance = min(guard.clearance, guard.clearance / 10)
                if guard.multiplier * error > gain:
                    guard.clearance = min(guard.clearance, -guard.tangent(inputs)) - error
                    given += guard.multiplier * error
            is_of_use = guard.number not in centre.diverged and (
                guard is newest[guard.number] or guard.multiplier > least
            )
            if is_of_use or (guard.origin == inputs).all():
                kept.append(guard)
        self.each = kept
        return given
