"""The reduced problem: the optimizer sees the free controls x, and power flows give everything else.

    minimize f(x)   subject to   lower ≤ x ≤ upper,   limits.lower ≤ c(x) ≤ limits.upper

The constraints c are the limited pairs that are not lumped, followed by the lumps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.adjoint.scenarios import Batch, solve_flows
from workbench.lumping import Lumping, Lumps, LumpValues, lumpable
from workbench.model.model import Compressed
from workbench.model.pairs import Pairs
from workbench.powerflow.decoupled import fast_decoupled
from workbench.powerflow.flow import ITERATION_LIMITS
from workbench.support.parallel import in_threads, spans
from workbench.support.timings import Timings

SCENARIOS_PER_TASK = 16


class FlowSettings(NamedTuple):
    tol: float = 1e-10
    method: str = "newton"
    n_jobs: int = 1


@dataclass(frozen=True, eq=False)
class Point:
    """Controls at which every scenario's power flow is solved."""

    x: np.ndarray
    controls: np.ndarray  # x and the controls that have equal bounds
    states: np.ndarray
    values: np.ndarray  # of the pairs
    objective: float  # without the hinges, which are among the constraints
    constraints: np.ndarray
    lumps: LumpValues | None


class ReducedProblem:
    """`lumping` applies to the pairs with the keys `only`, or by default to all that it can lump."""

    def __init__(
        self,
        pairs: Pairs,
        flows: FlowSettings,
        timings: Timings,
        lumping: Lumping | None = None,
        only: np.ndarray | None = None,
    ) -> None:
        self.pairs, self.flows, self.timings = pairs, flows, timings
        self.model = model = pairs.model
        self.free = np.flatnonzero(model.lower < model.upper)
        self.lower, self.upper = model.lower[self.free], model.upper[self.free]
        self.places = model.control_place[self.free]

        self.lumped = np.zeros(len(pairs), dtype=bool)
        if lumping:
            self.lumped = lumpable(pairs, lumping) & (only is None or np.isin(pairs.keys, only))
        self.lumps = Lumps(pairs, self.lumped, lumping) if lumping and self.lumped.any() else None
        self.explicit = np.flatnonzero(pairs.limited & ~self.lumped)
        self.limits = pairs.limits.take(self.explicit)
        if self.lumps:
            self.limits = self.limits.joined(self.lumps.limits)

        self.on_outputs = model.on_outputs[pairs.row]
        self.on_x = model.on_controls[:, self.free][pairs.row]
        self.batch = Batch(
            model.grid,
            model.held,
            pairs.outages,
            Compressed.of(model.on_outputs),
            pairs.start,
            pairs.row,
            model.output_pattern,
            model.block_pattern,
        )

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        """Solve the power flows from the states `near`, or from one state for all. None if any diverges."""
        controls = self.model.lower.copy()
        controls[self.free] = x
        states = np.array(np.broadcast_to(near, (len(self.pairs.numbers), *self.model.held.shape)), order="C")
        values = (self.model.on_controls @ controls + self.model.offset)[self.pairs.row]
        with self.timings("power_flow"):
            if not self._solve_flows(self.model.setpoints(controls), states, values):
                return None
        with self.timings("functions"):
            lumps = self.lumps.evaluate(values) if self.lumps else None
            constraints = np.concatenate([values[self.explicit], lumps.values if lumps else []])
            objective = float(self.pairs.smooth_cost(values).sum())
        return Point(controls[self.free], controls, states, values, objective, constraints, lumps)

    def _solve_flows(self, setpoints: np.ndarray, states: np.ndarray, values: np.ndarray) -> bool:
        model, (tol, method, n_jobs) = self.model, self.flows
        self.timings.counts["power_flows"] += len(states)
        limit = ITERATION_LIMITS[method]
        if method == "fast-decoupled":
            for scenario, state in zip(self.pairs.scenarios, states, strict=True):
                if not fast_decoupled(model.network, scenario, model.held, setpoints, state, tol, limit).converged:
                    return False
            tol = np.inf  # the kernel below then only evaluates
        return all(
            in_threads(
                lambda first, last: solve_flows(self.batch, setpoints, float(tol), limit, states, values, first, last),
                spans(len(states), SCENARIOS_PER_TASK),
                n_jobs,
                8 * len(states) * model.grid.sweep_seconds,
            )
        )

    def cost(self, point: Point) -> float:
        """The objective with its hinges, in $/h."""
        return point.objective + self.limits.hinge_cost(point.constraints)

    def pair_multipliers(self, point: Point, y: np.ndarray) -> np.ndarray:
        """The pairs' multipliers that the constraints' multipliers y amount to."""
        multipliers = np.zeros(len(self.pairs))
        multipliers[self.explicit] = y[: len(self.explicit)]
        if self.lumps and point.lumps:
            multipliers += self.lumps.jacobian(point.lumps).T @ y[len(self.explicit) :]
        return multipliers
