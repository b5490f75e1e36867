"""The intact grid's reduced problem, with a local model in place of the outages:

    minimize    f(u) + linear·Δrows + ½·Σ proximal·Δrows² + Σ price·max(0, cut) + Σ price·max(0, hinge) + Σ price·e
    subject to  the intact grid's limits,   0 ≤ e ≤ length

A *cut* is linear in the intact grid's rows, the controls u and the *extra* variables e, which stand for corrective
actions and blocks of violation. A *hinge* is on one row alone, and so adds nothing to the Newton system's pattern.
x is the free controls followed by e. No power flow but the intact grid's is solved.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.formulations.derivatives import Derivatives, SecondOrder
from workbench.formulations.problem import Point
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.lumping import Lumping
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs, PairSet
from workbench.support.timings import Timings


class Cuts(NamedTuple):
    """Each is on_rows·rows + on_controls·u + on_extras·e + constant."""

    on_rows: sparse.csr_array
    on_controls: np.ndarray
    on_extras: sparse.csr_array
    constant: np.ndarray
    price: np.ndarray


class Extras(NamedTuple):
    length: np.ndarray
    price: np.ndarray
    centre: np.ndarray


class Hinges(NamedTuple):
    """Each is sign·(row − bound)."""

    row: np.ndarray
    sign: np.ndarray
    bound: np.ndarray
    price: np.ndarray

    def excess(self, rows: np.ndarray) -> np.ndarray:
        return self.sign * (rows[self.row] - self.bound)


class LocalModel(NamedTuple):
    centre: np.ndarray  # these two are by row
    linear: np.ndarray
    cuts: Cuts
    extras: Extras
    hinges: Hinges
    controls: np.ndarray
    directions: np.ndarray
    curvatures: np.ndarray

    def quadratic(self, controls: np.ndarray) -> float:
        return float(self.curvatures @ (self.directions @ (controls - self.controls)) ** 2 / 2)

    def cut_values(self, rows: np.ndarray, controls: np.ndarray, extras: np.ndarray) -> np.ndarray:
        cuts = self.cuts
        return cuts.on_rows @ rows + cuts.on_controls @ controls + cuts.on_extras @ extras + cuts.constant

    def penalty(self, rows: np.ndarray, controls: np.ndarray, extras: np.ndarray) -> float:
        """Up to a constant."""
        of_cuts = self.cuts.price @ np.maximum(self.cut_values(rows, controls, extras), 0.0)
        of_hinges = self.hinges.price @ np.maximum(self.hinges.excess(rows), 0.0)
        return float(
            self.linear @ (rows - self.centre)
            + self.quadratic(controls)
            + of_cuts
            + of_hinges
            + self.extras.price @ extras
        )


class LinearizedProblem(ReducedProblem):
    """The constraints are the hinges, the intact grid's limits and the cuts. `proximal` is by row."""

    def __init__(
        self,
        pairs: Pairs,
        flows: FlowSettings,
        timings: Timings,
        local: LocalModel,
        proximal: np.ndarray,
        lumping: Lumping | None = None,
        only: PairSet | None = None,
    ) -> None:
        super().__init__(pairs, flows, timings, lumping, only)
        self.local, self.proximal, self.on_extras = local, proximal, local.cuts.on_extras
        self.lower = np.append(self.lower, np.zeros(len(local.extras.length)))
        self.upper = np.append(self.upper, local.extras.length)
        self.used = np.unique(local.cuts.on_rows.indices)
        self.on_used = local.cuts.on_rows[:, self.used]
        self.on_rows_t, self.on_extras_t = local.cuts.on_rows.T, self.on_extras.T

        row, sign, bound, price = local.hinges
        self.explicit, self.intact_rows = np.append(row, self.explicit), np.append(row, self.intact_rows)
        hinges = _priced(np.where(sign < 0, bound, -np.inf), np.where(sign > 0, bound, np.inf), price)
        count = len(local.cuts.price)
        self.limits = hinges.joined(self.limits).joined(
            _priced(np.full(count, -np.inf), np.zeros(count), local.cuts.price)
        )
        self._hinges, self.cuts = slice(len(row)), slice(len(self.limits.lower) - count, None)

    def x_of(self, point: OperatingPoint) -> np.ndarray:
        return np.append(super().x_of(point), self.local.extras.centre)

    def smooth_cost(self, values: np.ndarray, derivative: int = 0) -> np.ndarray:
        away, linear, proximal = values - self.local.centre, self.local.linear, self.proximal
        own = (away * (linear + proximal * away / 2), linear + proximal * away, proximal)[derivative]
        return super().smooth_cost(values, derivative) + own

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        local, (controls, extras) = self.local, np.split(x, [len(self.free)])
        intact = super().evaluate(controls, near)
        if intact is None:
            return None
        constraints = np.append(intact.constraints, local.cut_values(intact.values, controls, extras))
        objective = intact.objective + local.quadratic(controls) + local.extras.price @ extras
        return replace(intact, x=x.copy(), objective=objective, constraints=constraints)

    def derivatives(self, point: Point) -> "LinearizedDerivatives":
        return LinearizedDerivatives(self, point)

    def cost(self, point: Point) -> float:
        """That of generation alone."""
        intact = np.arange(self._hinges.stop, self.cuts.start)
        hinges = self.limits.take(intact).hinge_cost(point.constraints[intact])
        return float(self.pairs.smooth_cost(point.values).sum() + hinges)

    def pair_multipliers(self, point: Point, y: np.ndarray) -> np.ndarray:
        return super().pair_multipliers(point, y[: self.cuts.start]) + self.on_rows_t @ y[self.cuts]

    def joined_multipliers(self, point: Point, y: np.ndarray, w: np.ndarray) -> Multipliers:
        of_intact = y.copy()
        of_intact[self._hinges] = of_intact[self.cuts] = 0.0
        of_model = np.append(self.local.hinges.sign * y[self._hinges], y[self.cuts])
        return (
            super()
            .joined_multipliers(point, of_intact, w)
            ._replace(of_model=of_model, extras=point.x[len(self.free) :])
        )

    def split_multipliers(self, multipliers: Multipliers) -> tuple[np.ndarray, np.ndarray]:
        y, w = super().split_multipliers(multipliers)
        of_hinges, y[self.cuts] = np.split(multipliers.of_model, [self._hinges.stop])
        y[self._hinges] = self.local.hinges.sign * of_hinges
        w[len(self.free) :] = -self.local.extras.price - self.on_extras_t @ y[self.cuts]
        return y, w


def _priced(lower: np.ndarray, upper: np.ndarray, price: np.ndarray) -> Limits:
    return Limits(lower, upper, price, weight=np.ones(len(price)), scenario=np.ones(len(price), dtype=int))


class LinearizedDerivatives(Derivatives):
    problem: LinearizedProblem

    @cached_property
    def gradient(self) -> np.ndarray:
        local = self.problem.local
        away = local.directions @ (self.point.x[: len(local.controls)] - local.controls)
        return np.append(super().gradient + (local.curvatures * away) @ local.directions, local.extras.price)

    def second_order(self, objective_factor: float, y: np.ndarray) -> SecondOrder:
        parts, local = super().second_order(objective_factor, y), self.problem.local
        parts.outer.append((local.directions, objective_factor * local.curvatures))
        return parts

    @cached_property
    def dense_rows(self) -> np.ndarray:
        with self._timings("jacobian"):
            cuts = self.problem.on_used @ self.pair_gradients(self.problem.used)
            cuts += self.problem.local.cuts.on_controls
        others = super().dense_rows
        return np.vstack([others, cuts]) if len(others) else cuts

    def jacobian(self) -> np.ndarray:
        by_controls, by_extras = super().jacobian(), self.problem.on_extras.toarray()
        return np.hstack([by_controls, np.pad(by_extras, ((len(by_controls) - len(by_extras), 0), (0, 0)))])

    def times(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        of_controls, of_extras = np.split(step, [len(self.problem.free)])
        constraints, state = super().times(of_controls)
        constraints[self.problem.cuts] += self.problem.on_extras @ of_extras
        return constraints, state

    def transposed(self, y: np.ndarray) -> np.ndarray:
        return np.append(super().transposed(y), self.problem.on_extras_t @ y[self.problem.cuts])
