"""The intact grid's reduced problem, with cuts in place of the outages:

    minimize    f(u) + Σ price·t + ½·Σ damping·(row(u) − centre)²
    subject to  the intact grid's limits,   cut(u) ≤ t of its group,   t ≥ 0

A cut models by how much one limit is exceeded after one outage, and is linear in u and in the intact grid's rows. The
cuts of one limit form a group, whose t is the largest of them. The damping keeps the step where the cuts hold. x is the
free controls followed by t. No power flow but the intact grid's is solved.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.formulations.derivatives import Derivatives
from workbench.formulations.problem import Point
from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.model.limits import Limits
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Multipliers, Pairs
from workbench.support.timings import Timings

_BEYOND_PRICE = 2.0  # the price of exceeding a cut, in those of its t, which therefore always gives way first


class LocalModel(NamedTuple):
    on_rows: sparse.csr_array  # the cuts are on_rows·rows + on_controls·u + constant
    on_controls: np.ndarray
    constant: np.ndarray
    group: np.ndarray
    price: np.ndarray  # by group
    centre: np.ndarray  # by row
    damping: np.ndarray

    def cuts(self, rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
        return self.on_rows @ rows + self.on_controls @ controls + self.constant

    def excess(self, rows: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """The least t."""
        largest = np.zeros(len(self.price))
        np.maximum.at(largest, self.group, self.cuts(rows, controls))
        return largest


class LinearizedProblem(ReducedProblem):
    def __init__(self, pairs: Pairs, flows: FlowSettings, timings: Timings, local: LocalModel) -> None:
        super().__init__(pairs, flows, timings)
        self.local, groups, count = local, len(local.price), len(local.group)
        self.lower, self.upper = np.append(self.lower, np.zeros(groups)), np.append(self.upper, np.full(groups, np.inf))
        self.used = np.unique(local.on_rows.indices)
        self.on_used = local.on_rows[:, self.used]
        self.places = np.append(self.places, np.full(groups, -1))
        self.intact_on_x.resize(len(pairs), len(self.lower))
        self.intact_on_x_t = self.intact_on_x.T
        price = _BEYOND_PRICE * local.price[local.group]
        cuts = Limits(np.full(count, -np.inf), np.zeros(count), price, np.ones(count), np.ones(count, dtype=int))
        self.limits = self.limits.joined(cuts)

    def x_of(self, point: OperatingPoint) -> np.ndarray:
        controls = super().x_of(point)
        rows = self.model.row_values(self.model.controls(point), point.state)
        return np.append(controls, self.local.excess(rows, controls))

    def smooth_cost(self, values: np.ndarray, derivative: int = 0) -> np.ndarray:
        away = values - self.local.centre
        return super().smooth_cost(values, derivative) + self.local.damping * (away * away / 2, away, 1.0)[derivative]

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        local, (controls, t) = self.local, np.split(x, [len(self.free)])
        intact = super().evaluate(controls, near)
        if intact is None:
            return None
        constraints = np.append(intact.constraints, local.cuts(intact.values, controls) - t[local.group])
        return replace(intact, x=x.copy(), objective=intact.objective + local.price @ t, constraints=constraints)

    def derivatives(self, point: Point) -> "LinearizedDerivatives":
        return LinearizedDerivatives(self, point)

    def cost(self, point: Point) -> float:
        """That of generation alone."""
        intact = np.arange(len(self.explicit))
        hinges = self.limits.take(intact).hinge_cost(point.constraints[intact])
        return float(self.pairs.smooth_cost(point.values).sum() + hinges)

    def violation(self, point: Point) -> float:
        return float(self.local.cuts(point.values, point.x[: len(self.free)]).max(initial=super().violation(point)))

    def pair_multipliers(self, point: Point, y: np.ndarray) -> np.ndarray:
        return super().pair_multipliers(point, y) + y[len(self.explicit) :] @ self.local.on_rows

    def joined_multipliers(self, point: Point, y: np.ndarray, w: np.ndarray) -> Multipliers:
        of_cuts = y[len(self.explicit) :]
        intact = super().joined_multipliers(point, np.append(y[: len(self.explicit)], 0 * of_cuts), w)
        return intact._replace(of_cuts=of_cuts)

    def split_multipliers(self, multipliers: Multipliers) -> tuple[np.ndarray, np.ndarray]:
        y, w = super().split_multipliers(multipliers)
        y[len(self.explicit) :] = multipliers.of_cuts
        w[len(self.free) :] = np.bincount(self.local.group, multipliers.of_cuts, len(self.local.price))
        w[len(self.free) :] -= self.local.price
        return y, w


class LinearizedDerivatives(Derivatives):
    problem: LinearizedProblem

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = super().gradient
        gradient[len(self.problem.free) :] = self.problem.local.price
        return gradient

    @cached_property
    def dense_rows(self) -> np.ndarray:
        local, controls = self.problem.local, len(self.problem.free)
        with self._timings("jacobian"):
            dense = self.problem.on_used @ self.pair_gradients(self.problem.used)
            dense[:, :controls] += local.on_controls
            dense[np.arange(len(dense)), controls + local.group] = -1.0
        wide = super().dense_rows
        return np.vstack([wide, dense]) if len(wide) else dense
