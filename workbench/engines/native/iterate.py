"""The elastic barrier problem and its primal-dual iterates.

    minimize    f(x) + Σ ρ·t − μ·Σ(log s + log t + log b)
    subject to  g(x) + s − t = 0

Each finite side of a limit is one g(x) ≤ 0, and b holds the distances of x from its bounds. The multipliers of s, t
and b are z, v = ρ − z and w. Both triples are stored end to end, as `primal` and `dual`. Costs are divided by the
typical price of power, so multipliers are of order one on any grid and in any currency.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.engines.candidate import Candidate, Penalties
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.reduced import Point, ReducedProblem

_PUSH = 0.1  # the least slack of a cold start


class Sides:
    """The finite sides of lower ≤ c ≤ upper, each as sign·(c − bound) ≤ 0."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        above, below = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
        self.index = np.concatenate([above, below])
        self.sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.bound = np.concatenate([upper[above], lower[below]])
        self.width = np.minimum(upper - lower, 1.0)[self.index]
        self._count = len(lower)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return self.sign * (values[self.index] - self.bound)

    def signed(self, values: np.ndarray) -> np.ndarray:
        return self.sign * values[self.index]

    def total(self, by_side: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, by_side, self._count).astype(float, copy=False)

    def net(self, by_side: np.ndarray) -> np.ndarray:
        return self.total(self.sign * by_side)


class Elastic:
    def __init__(self, problem: ReducedProblem, penalties: Penalties) -> None:
        self.problem, self.price = problem, problem.model.typical_price
        self.limits = Sides(problem.limits.lower, problem.limits.upper)
        self.bounds = Sides(problem.lower, problem.upper)
        self.rho = penalties.prices(problem.limits, self.price)[self.limits.index] / self.price

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of (s, t, b) or of (z, v, w)."""
        count = len(self.rho)
        return vector[:count], vector[count : 2 * count], vector[2 * count :]

    def first_iterate(self, start: Candidate, mu: float) -> "Iterate | None":
        """Keep the multipliers that `start` knows, and make every product of a slack and its multiplier about μ."""
        problem, limits, bounds = self.problem, self.limits, self.bounds
        warm = start.barrier is not None
        known = problem.pairs.look_up(start.keys, start.multipliers) / self.price
        x = start.controls[problem.free]
        w = np.maximum(bounds.signed(known[problem.model.control_rows[problem.free]]), mu)
        distance = np.minimum(0.5 * mu / w, 1e-3 * bounds.width * min(1.0, 10 * np.sqrt(mu)))
        shift = bounds.net(np.maximum(distance + bounds.excess(x), 0))
        point = problem.evaluate(x - shift, start.state) or problem.evaluate(x - 1e-4 * shift, start.state)
        if point is None:
            return None

        g, b = limits.excess(point.constraints), -bounds.excess(point.x)
        reach = np.maximum(np.abs(g), _PUSH * (min(1.0, np.sqrt(mu)) if warm else 1.0) * np.maximum(limits.width, 0.1))
        y = np.zeros(len(problem.limits.lower))
        y[: len(problem.explicit)] = known[problem.explicit]
        z = np.maximum(limits.signed(y), mu / reach)
        v = np.maximum(self.rho - z, np.minimum(mu / reach, self.rho / 2))
        z = np.where(z + v > self.rho, self.rho - v, z)
        s = np.maximum(mu / z, -g)
        t = np.where(z > v, np.maximum(mu / v, g + s), mu / v)
        v = np.where(z > v, np.minimum(v, mu / t), v)
        z = np.where(z > v, self.rho - v, z)
        w = mu / (b if warm else np.maximum(b, _PUSH * bounds.width))
        return Iterate(self, point, np.concatenate([s, t, b]), np.concatenate([z, v, w]))


@dataclass(frozen=True, eq=False)
class Iterate:
    elastic: Elastic
    point: Point
    primal: np.ndarray
    dual: np.ndarray

    @cached_property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.elastic.problem, self.point)

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.derivatives.gradient / self.elastic.price

    @cached_property
    def multipliers(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the constraints and of x, positive at an upper limit."""
        z, _, w = self.elastic.split(self.dual)
        return self.elastic.limits.net(z), self.elastic.bounds.net(w)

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
        y, w = self.multipliers
        gradient = self.gradient + self.derivatives.transposed(y) + w
        return float(np.abs(gradient).max(initial=0.0) / max(1.0, 0.1 * np.abs(y).max(initial=0.0)))

    @cached_property
    def complementarity(self) -> float:
        return float(self.primal @ self.dual / max(len(self.primal), 1))

    @cached_property
    def merit(self) -> float:
        """Cost plus penalties."""
        return float(self.point.objective / self.elastic.price + self.elastic.rho @ self.elastic.split(self.primal)[1])

    def barrier_objective(self, mu: float) -> float:
        return float(self.merit - mu * np.log(self.primal).sum())

    def recentred(self, mu: float) -> "Iterate":
        """The slacks that are optimal for this x and μ. They leave no residual, so this is the restoration phase."""
        rho = self.elastic.rho
        g = rho * self.elastic.limits.excess(self.point.constraints)
        reach = np.hypot(g, 2 * mu) + np.abs(g)
        larger, smaller = (mu + reach / 2) / rho, (mu + 2 * mu * mu / reach) / rho
        slacks = np.where(g < 0, [larger, smaller], [smaller, larger])
        primal = np.append(slacks, self.elastic.split(self.primal)[2])
        return Iterate(self.elastic, self.point, primal, mu / primal)
