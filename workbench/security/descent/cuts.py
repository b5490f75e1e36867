"""Cuts: the excess over a limit after an outage, to first order about one dispatch.

Much of a row's curvature after an outage is what it has in the intact grid. So a cut is the intact row itself, with
all its curvature, plus a linear term that makes value and slopes those after the outage.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.adjoint.outage import Forms, Inputs, OutageLinearization
from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs
from workbench.model.scenario import Scenario, packed
from workbench.model.tariff import Tariff
from workbench.powerflow.outage import Intact
from workbench.security.descent.assessment import Assessment
from workbench.security.descent.minimizer import Setting
from workbench.security.descent.selection import COLLAPSE, SUPPORT, Selection
from workbench.support.matrices import scattered
from workbench.support.parallel import in_threads, spans

SWEEPS_PER_OUTAGE = 30  # passes over the factors, for its power flow with a response
_TOL = 1e-5  # p.u., of a power flow that only gives slopes
_OUTAGES_PER_TASK = 4  # enough to outweigh handing them to a thread


class Linearized(NamedTuple):
    """Cuts as on_rows·rows + on_controls·u + constant, in the rows and free controls of the master model."""

    value: np.ndarray  # where they were taken
    by_inputs: np.ndarray  # their whole slopes there
    on_rows: sparse.csr_array
    on_controls: np.ndarray
    constant: np.ndarray


class _Outages:
    """The scenarios of the `wanted` cuts, ready to be linearized one by one. A support has a scenario of its own."""

    def __init__(self, setting: Setting, inputs: Inputs, chosen: Selection, reach: float, wanted: np.ndarray) -> None:
        at, self._inputs, self._chosen, self._reach = chosen.at, inputs, chosen, reach
        self._of_cuts = 2 * chosen.scenario + (chosen.row == SUPPORT)
        self._keys = np.unique(self._of_cuts[wanted]).tolist()
        self.intact = Intact.of(at.model, at.point)
        self.scenarios: list[Scenario] = []
        for number, is_support in (divmod(key, 2) for key in self._keys):
            scenario = setting.scenarios[number]
            self.scenarios.append(at.props[number].under(scenario) if is_support else at.as_solved(number, scenario))
        self._packed = packed(self.scenarios)
        self.on_entries = sparse.csr_array(chosen.combinations * at.slopes)

    def __len__(self) -> int:
        return len(self._keys)

    def linearized(self, s: int) -> tuple[slice, OutageLinearization, Forms, float]:
        """The scenario's cuts, and their forms. The last is the power that a collapsing grid lacks."""
        at, key = self._chosen.at, self._keys[s]
        own, (number, is_support) = slice(*np.searchsorted(self._of_cuts, [key, key + 1])), divmod(key, 2)
        linear = OutageLinearization(self._inputs, self.intact, self._packed, s, _TOL, self._reach)
        if is_support:
            return own, linear, linear.support(), at.props[number].support
        if number in at.diverged:
            return own, linear, *linear.collapse()
        start = self.on_entries.indptr[own.start : own.stop + 1]
        entries, count = slice(start[0], start[-1]), start[-1] - start[0]
        arrays = self.on_entries.data[entries], np.arange(count), start - start[0]
        combinations = sparse.csr_array(arrays, (len(start) - 1, count))
        return own, linear, linear.forms(at.row[self.on_entries.indices[entries]], combinations), 0.0


class Cutter:
    def __init__(self, setting: Setting) -> None:
        self._setting, self._timings, model = setting, setting.monitor.timings, setting.model
        self.inputs = Inputs(model)
        self._intact = ReducedProblem(Pairs(setting.master), FlowSettings(setting.options.pf_tol), self._timings)
        reactive_row = np.zeros(model.network.n_bus, dtype=int)
        reactive_row[model.network.gen_bus] = model.dispatch_rows[model.dispatch.reactive_variable]
        self._active_rows = model.dispatch_rows[: model.network.n_gen]
        self._reactive_rows = reactive_row[self.inputs.regulated]

    def controls(self, point: OperatingPoint) -> np.ndarray:
        return self._intact.x_of(point)

    def linearized(
        self, chosen: Selection, reach: float, multipliers: np.ndarray, tariff: Tariff
    ) -> tuple[Linearized, np.ndarray]:
        """Also returns, by row, the curvature of multipliers·cuts that comes from clips within `reach`.

        The cut of a single limit leaves out what shunts could still do for it at no cost.
        """
        model, value, remedies = self._setting.model, chosen.values, self._setting.remedies
        by_inputs = np.zeros((len(value), len(self.inputs.rows)))
        outages = _Outages(self._setting, self.inputs, chosen, reach, np.arange(len(value)))
        levers = remedies and remedies.levers(tariff, outages.intact)

        def task(first: int, last: int) -> np.ndarray:
            bend = np.zeros(len(model.rows))
            for s in range(first, last):
                own, linear, forms, lacking = outages.linearized(s)
                slopes = linear.slopes(forms)
                by_inputs[own], value[own] = slopes.by_inputs, value[own] + lacking
                if levers and len(levers.shunts) and (is_single := chosen.row[own] < COLLAPSE).any():
                    value[own] -= is_single * levers.free_relief(
                        linear.by_levers(forms.seeds), outages.scenarios[s].actions
                    )
                bend[self._active_rows] += multipliers[own] @ slopes.active_bend
                bend[self._reactive_rows] += multipliers[own] @ slopes.reactive_bend
            return bend

        count = len(outages)
        self._timings.counts.update(power_flows=count, adjoint_solves=len(value))
        with self._timings("jacobian"):
            seconds = count * SWEEPS_PER_OUTAGE * model.grid.sweep_seconds
            bends = in_threads(task, spans(count, _OUTAGES_PER_TASK), self._setting.options.n_jobs, seconds)
            entries = np.arange(len(chosen.at.row))
            own_rows = outages.on_entries @ scattered(1.0, entries, chosen.at.row, (len(entries), len(model.rows)))
            return self._in_master(chosen.at, value, by_inputs, own_rows), sum(bends, np.zeros(len(model.rows)))

    def _in_master(
        self, at: Assessment, value: np.ndarray, by_inputs: np.ndarray, own_rows: sparse.csr_array
    ) -> Linearized:
        problem, inputs = self._intact, self.inputs.rows
        point = problem.evaluate(problem.x_of(at.point), at.point.state)
        assert point is not None
        used = np.unique(own_rows.indices)
        on_controls = -own_rows[:, used] @ problem.derivatives(point).pair_gradients(used)
        _, of_x, of_inputs = np.intersect1d(problem.x_rows, inputs, return_indices=True)
        on_controls[:, of_x] += by_inputs[:, of_inputs]
        states = np.flatnonzero(~problem.model.is_control[inputs] & by_inputs.any(axis=0))
        placed = scattered(1.0, np.arange(len(states)), inputs[states], (len(states), len(point.values)))
        on_rows = own_rows + sparse.csr_array(by_inputs[:, states]) @ placed
        constant = value - on_rows @ point.values - on_controls @ point.x
        return Linearized(value, by_inputs, on_rows, on_controls, constant)

    def pull(self, chosen: Selection, reach: float, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of multipliers·cuts by the intact grid's rows, and by each bus's load at fixed inputs."""
        model, outages = self._setting.model, _Outages(self._setting, self.inputs, chosen, reach, multipliers > 0)
        by_rows, by_load = np.zeros(len(model.rows)), np.zeros(model.held.shape)
        for s in range(len(outages)):
            own, linear, forms, _ = outages.linearized(s)
            weights = sparse.csr_array(multipliers[None, own])
            total = Forms(weights @ forms.seeds, weights @ forms.direct)
            by_rows[self.inputs.rows] += linear.slopes(total).by_inputs[0]
            by_load += linear.by_load(total.seeds)
        return by_rows, by_load
