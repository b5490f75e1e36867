"""The parts of the proximal master's local model, gathered about one dispatch, the *centre*.

A *cut* is linear in the outages' inputs and in some *extra* variables, and costs its price where it is positive. A
*hinge* does likewise on one row of the intact grid, and so adds nothing to the pattern of the Newton system.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.formulations.linearized import Cuts, Extras, Hinges, LocalModel
from workbench.formulations.reduced import ReducedProblem
from workbench.outages.limits import INSIDE
from workbench.outages.screen import Screen
from workbench.support.matrices import scattered

_MERGED = 4.0  # hinges on one row become one if their distances are within this factor


class _Cuts(NamedTuple):
    value: np.ndarray  # at the centre, before any violation is taken up
    by_inputs: np.ndarray
    price: np.ndarray
    guess: np.ndarray  # of the multiplier
    row: np.ndarray  # of the intact grid, whose curvature the cut has
    slope: np.ndarray  # by that row, or 0


class ModelParts:
    """`problem` is the intact grid's, and `inputs` are those of its rows that the outages depend on."""

    def __init__(self, centre: Screen, problem: ReducedProblem, inputs: np.ndarray) -> None:
        self.centre, self._problem, self._inputs = centre, problem, inputs
        self._controls = problem.x_of(centre.point)
        self._derivatives = problem.derivatives(problem.point(self._controls, centre.point.state[None], centre.values))
        _, self._of_x, self._of_inputs = np.intersect1d(problem.x_rows, inputs, return_indices=True)
        self._states = np.flatnonzero(~problem.model.is_control[inputs])
        self._of_states = self._derivatives.pair_gradients(inputs[self._states])

        none, whole = np.zeros(0), np.zeros(0, dtype=int)
        self._cuts = [_Cuts(none, np.zeros((0, len(inputs))), none, none, whole, none)]
        self._extras, self._is_violation = [Extras(none, none, none)], [np.zeros(0, dtype=bool)]
        self._couplings: list[tuple[np.ndarray, ...]] = [(none, whole, whole)]
        self._hinges: list[tuple[np.ndarray, ...]] = [(whole, none, none, none, none)]
        self._n_cuts = self._n_extras = 0
        self.linear = np.zeros(len(inputs))  # the slopes of all that has no cut
        self.quadratic = np.zeros((0, len(self._controls))), none  # directions and curvatures
        self.of_clearance = 0.0  # $/h that the cuts charge at the centre, though nothing is violated

    def along(self, directions: np.ndarray) -> np.ndarray:
        """How the inputs move along each of these directions of the free controls."""
        moved = np.zeros((len(directions), len(self._inputs)))
        moved[:, self._of_inputs], moved[:, self._states] = directions[:, self._of_x], directions @ self._of_states.T
        return moved

    def by_controls(self, by_inputs: np.ndarray) -> np.ndarray:
        slopes = by_inputs[:, self._states] @ self._of_states
        slopes[:, self._of_x] += by_inputs[:, self._of_inputs]
        return slopes

    def add_cuts(
        self,
        value: np.ndarray,
        by_inputs: np.ndarray,
        price: np.ndarray,
        guess: np.ndarray,
        own: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Returns their numbers. A cut with its `own` (row, slope) curves as that row of the intact grid does."""
        count = len(value)
        row, slope = own or (np.zeros(count, dtype=int), np.zeros(count))
        self._cuts.append(_Cuts(value, np.reshape(by_inputs, (count, len(self._inputs))), price, guess, row, slope))
        self._n_cuts += count
        return np.arange(self._n_cuts - count, self._n_cuts)

    def add_extras(self, extras: Extras, is_violation: bool = False) -> np.ndarray:
        """Returns their numbers. A violation is what several cuts pay through, so that only the worst one counts."""
        self._extras.append(extras)
        self._is_violation.append(np.full(len(extras.price), is_violation))
        self._n_extras += len(extras.price)
        return np.arange(self._n_extras - len(extras.price), self._n_extras)

    def couple(self, factor: np.ndarray | float, cut: np.ndarray, extra: np.ndarray) -> None:
        factor, cut, extra = (each.ravel() for each in np.broadcast_arrays(factor, cut, extra))
        self._couplings.append((factor, cut, extra))

    def add_hinges(
        self, row: np.ndarray, slope: np.ndarray, value: np.ndarray, price: np.ndarray, is_in_linear: bool = False
    ) -> None:
        """Each is price·max(0, value + slope·change of the row). `linear` may hold the slopes of the positive ones."""
        self._hinges.append((row, slope, value, price, 1.0 * is_in_linear * (value > 0)))

    def local_model(self) -> LocalModel:
        """In the master's variables. Call it once all parts are in."""
        at, count = self.centre, self._n_cuts
        self._all = cuts = _Cuts(*map(np.concatenate, zip(*self._cuts, strict=True)))
        self._merged, self._in_linear = hinges, in_linear = self._merged_hinges()

        # The linear term goes along as one more cut. Own rows take the place of their tangents.
        cut = np.append(np.arange(count), np.full(len(hinges.row), count))
        slope, row = np.append(cuts.slope, hinges.sign * in_linear), np.append(cuts.row, hinges.row)
        own = scattered(slope[slope != 0], cut[slope != 0], row[slope != 0], (count + 1, len(at.values)))
        by_inputs = np.vstack([cuts.by_inputs, self.linear])
        on_controls = np.zeros((count + 1, len(self._controls)))
        curved = np.flatnonzero(np.diff(own.indptr))
        on_controls[curved] = -self._derivatives.gradients(own[curved], 0 * curved)
        on_controls[:, self._of_x] += by_inputs[:, self._of_inputs]
        states = self._states[by_inputs[:, self._states].any(axis=0)]
        placed = scattered(1.0, np.arange(len(states)), self._inputs[states], (len(states), len(at.values)))
        on_states = sparse.csr_array(by_inputs[:, states]) @ placed
        linear = on_states[[count]].toarray()[0]
        linear[self._problem.x_rows] += on_controls[count]

        extras = Extras(*map(np.concatenate, zip(*self._extras, strict=True)))
        self.is_violation = np.concatenate(self._is_violation)
        factor, cut, extra = map(np.concatenate, zip(*self._couplings, strict=True))
        on_extras = scattered(factor, cut, extra, (count, self._n_extras))
        on_rows, on_controls = (own + on_states)[:count], on_controls[:count]
        constant = cuts.value - on_rows @ at.values - on_controls @ self._controls
        constant -= on_extras @ (extras.centre * ~self.is_violation)
        self.guess = np.append(hinges.price * (hinges.excess(at.values) > 0), cuts.guess)
        in_master = Cuts(on_rows, on_controls, on_extras, constant, cuts.price)
        return LocalModel(at.values, linear, in_master, extras, hinges, self._controls, *self.quadratic)

    def pull(self, of_hinges: np.ndarray, of_cuts: np.ndarray) -> np.ndarray:
        """The slopes of the outages' Lagrangian by the intact grid's rows, with these multipliers."""
        beyond_linear = self._merged.sign * (of_hinges - self._in_linear)
        by_rows = np.bincount(self._merged.row, beyond_linear, len(self.centre.values)).astype(float)
        by_rows[self._inputs] += of_cuts @ self._all.by_inputs + self.linear
        return by_rows

    def _merged_hinges(self) -> tuple[Hinges, np.ndarray]:
        """A merged hinge lies at the mean position of its parts. Also returns the part of its price in `linear`."""
        row, slope, value, price, is_in_linear = map(np.concatenate, zip(*self._hinges, strict=True))
        kept = np.flatnonzero((row < self.centre.model.rows.first_wide) & (price > 0))
        row, sign, size = row[kept], np.sign(slope[kept]), np.abs(slope[kept])
        distance, price = -value[kept] / size, price[kept] * size
        octave = np.log(np.maximum(np.abs(distance) / INSIDE, 1.0)) // np.log(_MERGED)
        key = ((row * 2 + (sign > 0)) * 2 + (distance < 0)) * 64 + octave.astype(int)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        total, moment, in_linear = (
            np.bincount(group, price * each).astype(float) for each in (1.0, distance, is_in_linear[kept])
        )
        position = self.centre.values[row[first]] + sign[first] * moment / total
        return Hinges(row[first], sign[first], position, total), in_linear
