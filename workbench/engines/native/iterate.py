"""The elastic barrier problem and its primal-dual iterates.

    minimize    f(x) + Σ ρ·t − μ·Σ(log s + log t + log b)
    subject to  g(x) + s − t = 0

Each finite side of a limit is one g(x) ≤ 0, and b holds the distances of x from its bounds. The multipliers of s, t
and b are z, v = ρ − z and w. Both triples are stored end to end, as `primal` and `dual`. Costs are divided by the
penalties' unit, a typical price of power, so multipliers are of order one on any grid and in any currency.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.engines.solution import Start
from workbench.formulations.problem import FirstDerivatives, Point, Problem
from workbench.model.limits import Penalties, Sides

_PUSH = 0.1  # of a range: the least slack of a cold start, so that no limit blocks the first steps


class Elastic:
    def __init__(self, problem: Problem, penalties: Penalties) -> None:
        self.problem, self.unit = problem, penalties.unit
        self.limits = Sides(problem.limits.lower, problem.limits.upper)
        self.bounds = Sides(problem.lower, problem.upper)
        self.rho = penalties.prices(problem.limits)[self.limits.index] / self.unit
        self.is_balance = self.limits.index >= len(problem.limits.lower) - problem.n_balances

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of (s, t, b) or of (z, v, w)."""
        count = len(self.rho)
        return vector[:count], vector[count : 2 * count], vector[2 * count :]

    def first_iterate(self, start: Start, mu: float) -> "Iterate | None":
        """Keep the multipliers that `start` knows, and make every product of a slack and its multiplier about μ."""
        warm = start.barrier is not None
        y, w = (known / self.unit for known in self.problem.split_multipliers(start.multipliers))
        point = self._first_point(start, w, mu)
        if point is None:
            return None
        s, t, z, v = self._first_slacks(point, y, mu, _PUSH * (min(1.0, np.sqrt(mu)) if warm else 1.0))
        b = -self.bounds.excess(point.x)
        w = mu / (b if warm else np.maximum(b, _PUSH * np.minimum(self.bounds.width, 1.0)))
        return Iterate(self, point, np.concatenate([s, t, b]), np.concatenate([z, v, w]))

    def _first_point(self, start: Start, w: np.ndarray, mu: float) -> Point | None:
        """Move x off its bounds, by as much as the central path would but at most a thousandth of its range."""
        problem, bounds, x = self.problem, self.bounds, self.problem.x_of(start.point)
        furthest = 1e-3 * np.minimum(bounds.width, 1.0) * min(1.0, 10 * np.sqrt(mu))
        distance = np.minimum(0.5 * mu / np.maximum(bounds.signed(w), mu), furthest)
        shift = bounds.net(np.maximum(distance + bounds.excess(x), 0))
        return problem.evaluate(x - shift, start.point.state) or problem.evaluate(x - 1e-4 * shift, start.point.state)

    def _first_slacks(self, point: Point, y: np.ndarray, mu: float, push: float) -> tuple[np.ndarray, ...]:
        """s, t, z and v. A violated limit starts as a residual, unless its multiplier says that it stays violated."""
        g, rho = self.limits.excess(point.constraints), self.rho
        least = mu / np.maximum(np.abs(g), push * np.clip(self.limits.width, 0.1, 1.0))
        z = np.maximum(self.limits.signed(y), least)
        v = np.maximum(rho - z, np.minimum(least, rho / 2))
        z = np.where(z + v > rho, rho - v, z)
        stays_violated = z > v
        s = np.maximum(mu / z, -g)
        t = np.where(stays_violated, np.maximum(mu / v, g + s), mu / v)
        v = np.where(stays_violated, np.minimum(v, mu / t), v)
        z = np.where(stays_violated, rho - v, z)

        # With both of its sides tight, a balance acts as an equation until its multiplier reaches the penalty.
        balance = self.is_balance
        z[balance] = v[balance] = rho[balance] / 2
        s[balance] = t[balance] = mu / z[balance]
        return s, t, z, v


@dataclass(frozen=True, eq=False)
class Iterate:
    elastic: Elastic
    point: Point
    primal: np.ndarray
    dual: np.ndarray

    @cached_property
    def derivatives(self) -> FirstDerivatives:
        return self.elastic.problem.derivatives(self.point)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.derivatives.gradient / self.elastic.unit

    @cached_property
    def multipliers(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the constraints and of x, positive at an upper limit."""
        z, _, w = self.elastic.split(self.dual)
        return self.elastic.limits.net(z), self.elastic.bounds.net(w)

    @cached_property
    def lagrangian_gradient(self) -> np.ndarray:
        y, w = self.multipliers
        return self.gradient + self.derivatives.transposed(y) + w

    @cached_property
    def residual(self) -> np.ndarray:
        s, t, _ = self.elastic.split(self.primal)
        return self.elastic.limits.excess(self.point.constraints) + s - t

    @cached_property
    def primal_error(self) -> float:
        return float(np.abs(self.residual).max(initial=0.0))

    @cached_property
    def dual_error(self) -> float:
        """The Lagrangian's gradient, relative to the multipliers where they are large."""
        largest_multiplier = np.abs(self.multipliers[0]).max(initial=0.0)
        return float(np.abs(self.lagrangian_gradient).max(initial=0.0) / max(1.0, 0.1 * largest_multiplier))

    @cached_property
    def gap(self) -> float:
        return float(self.primal @ self.dual)

    @property
    def complementarity(self) -> float:
        return self.gap / max(len(self.primal), 1)

    @cached_property
    def merit(self) -> float:
        """Cost plus penalties."""
        return float(self.point.objective / self.elastic.unit + self.elastic.rho @ self.elastic.split(self.primal)[1])

    def with_dual(self, dual: np.ndarray) -> "Iterate":
        moved = Iterate(self.elastic, self.point, self.primal, dual)
        moved.__dict__.update(residual=self.residual, merit=self.merit, _logarithms=self._logarithms)
        return moved

    @cached_property
    def _logarithms(self) -> float:
        return float(np.log(self.primal).sum())

    def barrier_objective(self, mu: float) -> float:
        return self.merit - mu * self._logarithms

    def recentred(self, mu: float) -> "Iterate":
        """The slacks that are optimal for this x and μ. They leave no residual, so this is the restoration phase."""
        rho = self.elastic.rho
        g = rho * self.elastic.limits.excess(self.point.constraints)
        reach = np.hypot(g, 2 * mu) + np.abs(g)
        larger, smaller = (mu + reach / 2) / rho, (mu + 2 * mu * mu / reach) / rho
        slacks = np.where(g < 0, [larger, smaller], [smaller, larger])
        primal = np.append(slacks, self.elastic.split(self.primal)[2])
        return Iterate(self.elastic, self.point, primal, mu / primal)
