"""The reduced problem: the optimizer sees the free controls x, and power flows give everything else."""

import numpy as np

from workbench.adjoint.scenarios import SCENARIOS_PER_TASK, solve_flows
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.problem import Point
from workbench.formulations.reduction import Reduction
from workbench.powerflow.decoupled import fast_decoupled
from workbench.powerflow.newton import ITERATION_LIMITS
from workbench.support.parallel import in_threads, spans


class ReducedProblem(Reduction):
    def derivatives(self, point: Point) -> Derivatives:
        return Derivatives(self, point)

    def evaluate(self, x: np.ndarray, near: np.ndarray) -> Point | None:
        controls = self.model.lower.copy()
        controls[self.free] = x
        states = np.array(np.broadcast_to(near, (len(self.pairs.numbers), *self.model.held.shape)), order="C")
        values = (self.model.on_controls @ controls + self.model.offset)[self.pairs.row]
        with self.timings("power_flow"):
            if not self._solve_flows(controls, states, values):
                return None
        values[self.model.control_rows] = controls
        return self.point(controls[self.free], states, values)

    def point(self, x: np.ndarray, states: np.ndarray, values: np.ndarray) -> Point:
        with self.timings("functions"):
            lumps = self.lumps.evaluate(values) if self.lumps else None
            constraints = np.concatenate([values[self.explicit], lumps.values if lumps else []])
            objective = float(self.smooth_cost(values).sum())
        return Point(x, states, values, objective, constraints, lumps)

    def _solve_flows(self, controls: np.ndarray, states: np.ndarray, values: np.ndarray) -> bool:
        model, (tol, method, n_jobs) = self.model, self.flows
        self.timings.counts["power_flows"] += len(states)
        setpoints, batch, limit = model.setpoints(controls), self.batch_at(controls), ITERATION_LIMITS[method]
        if method == "fast-decoupled":
            network = model.network.at(model.settings(controls))
            for scenario, state in zip(self.pairs.scenarios, states, strict=True):
                if not fast_decoupled(network, scenario, model.held, setpoints, state, tol, limit).converged:
                    return False
            tol = np.inf  # the kernel below then only evaluates
        return all(
            in_threads(
                lambda first, last: solve_flows(batch, setpoints, float(tol), limit, states, values, first, last),
                spans(len(states), SCENARIOS_PER_TASK),
                n_jobs,
                8 * len(states) * model.grid.sweep_seconds,
            )
        )
