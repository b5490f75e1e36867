"""The screen of any outage under any response, one at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.actions import KINDS, SHUNT
from workbench.model.model import Model, OperatingPoint
from workbench.model.rows import Kind
from workbench.model.scenario import Scenario, packed
from workbench.network.equations import output_offsets, outputs
from workbench.network.grid import Grid, Outages
from workbench.powerflow.outage import Aftermath, Intact, solve_outage
from workbench.security.findings import Findings, Watch, note, note_extremes, note_rows
from workbench.support.compiled import kernel, variable
from workbench.support.matrices import Compressed, scattered


def _reading_named_buses(model: Model) -> Compressed:
    """The rows, with a factor of 0 on the vm of each bus that a constraint names. It is NaN once that is cut off."""
    parts, named = model.on_outputs.tocoo(), model.rows.own.named_buses.tocoo()
    rows, columns = np.append(parts.row, model.rows.first_own + named.row), np.append(parts.col, named.col)
    return Compressed.of(scattered(np.pad(parts.data, (0, named.nnz)), rows, columns, parts.shape))


class GeneralJob(NamedTuple):
    intact: Intact
    outages: Outages
    tol: float
    watch: Watch
    own_watch: Watch  # of the goal's constraints
    reactive_row: np.ndarray  # by unit: the row that stands for its plant's reactive power
    active_limits: np.ndarray  # by unit
    reserve_row: np.ndarray  # by island
    margin: np.ndarray  # by row

    @classmethod
    def of(
        cls,
        model: Model,
        point: OperatingPoint,
        scenarios: Sequence[Scenario],
        tol: float,
        margin: np.ndarray | float = 0.0,
    ) -> "GeneralJob":
        """`margin` is that of `Watch.of`."""
        dispatch, n_gen = model.dispatch, model.network.n_gen
        is_own = model.rows.kind == Kind.CONSTRAINT
        own_watch = Watch.of(model, point, model.limited_after_outage & is_own, margin)
        return cls(
            intact=Intact.of(model, point),
            outages=packed(scenarios),
            tol=float(tol),
            watch=Watch.of(model, point, model.limited_after_outage & ~is_own | (model.rows.kind == Kind.VM), margin),
            own_watch=own_watch._replace(on_outputs=_reading_named_buses(model)),
            reactive_row=model.dispatch_rows[dispatch.reactive_variable],
            active_limits=np.column_stack([dispatch.lower[:n_gen], dispatch.upper[:n_gen]]),
            reserve_row=np.flatnonzero(model.rows.kind == Kind.RESERVE),
            margin=margin + np.zeros(len(model.rows)),
        )

    @property
    def grid(self) -> Grid:
        return self.intact.grid

    def _room_for(self, scenarios: int) -> Findings:
        most = len(self.watch.rows) + len(self.own_watch.rows) + 2 * len(self.reactive_row) + len(self.reserve_row)
        return Findings.room_for(scenarios, most)

    def screen(self, first: int, last: int) -> Findings:
        found = self._room_for(last - first)
        return found.trimmed(_screen(self, first, last, Aftermath.of(self.intact), found))

    def findings(self, after: Aftermath) -> Findings:
        """For the job's first scenario, which `after` holds solved."""
        found = self._room_for(1)
        return found.trimmed(_note_outage(self, after, found, 0, 0, 0))


@kernel
def _note_plants(job: GeneralJob, after: Aftermath, solved: np.ndarray, found: Findings, count: int, s: int) -> int:
    """Test the plants whose rows no longer hold, because their units have changed or respond, and hide those rows."""
    intact, plan = job.intact, after.plan
    units, (buses, _, first_injection, _) = intact.units, output_offsets(intact.grid)
    for g in range(len(units.bus)):
        if intact.shares_power or not after.survives[g] or after.is_slack[g] != units.is_slack[g]:
            solved[first_injection + 2 * units.bus[g]] = solved[first_injection + 2 * units.bus[g] + 1] = np.nan
    tested = after.is_cut_off.copy()
    for g in range(len(units.bus)):
        i = units.bus[g]
        if after.survives[g] and np.isnan(solved[first_injection + 2 * i]):
            injection = after.work.injection[i]
            if plan.held[i, 1] and not tested[i]:
                tested[i] = True
                row, lower, upper = job.reactive_row[g], plan.q_range[i, 0], plan.q_range[i, 1]
                if max(injection.imag - upper, lower - injection.imag) > job.margin[row]:
                    count = note(found, count, s, row, injection.imag, lower, upper)
            if after.is_slack[g] and not intact.shares_power:
                power = units.power[g, 0] + injection.real - plan.injection[i, 0]
                count = note(found, count, s, buses + g, power, job.active_limits[g, 0], job.active_limits[g, 1])
    for island, row in enumerate(job.reserve_row):
        down = up = 0.0
        for g in range(len(units.bus)):
            if units.island[g] == island and plan.share[g] and plan.has_reserve[island]:
                down, up = down + units.lower[g, 0] - units.power[g, 0], up + units.upper[g, 0] - units.power[g, 0]
        if max(plan.added[island] - up, down - plan.added[island]) > job.margin[row]:
            count = note(found, count, s, row, plan.added[island], down, up)
    return count


@kernel
def _note_outage(job: GeneralJob, after: Aftermath, found: Findings, count: int, s: int, place: int) -> int:
    """Scenario s has this `place` among the findings. Returns the new count of pairs."""
    grid, outages = job.intact.grid, job.outages
    solved, first_injection = outputs(grid, after.state, after.work), output_offsets(grid)[2]
    found.converged[place] = True
    for k in range(outages.action_start[s], outages.action_start[s + 1]):  # a mismatch is no generator's supply
        bus, kind = divmod(outages.action_lever[k], KINDS)
        if kind != SHUNT:
            solved[first_injection + 2 * bus + kind] -= outages.action_amount[k]
    for i in outages.cut_off[outages.cut_off_start[s] : outages.cut_off_start[s + 1]]:
        solved[i] = np.nan
        for k in range(2):  # nothing is supplied there
            solved[first_injection + 2 * i + k] = -job.intact.load[i, k]
    count = note_rows(job.own_watch, solved, found, count, s)
    note_extremes(grid, job.watch, solved, found.extremes[place])
    for i in range(0 if job.intact.shares_power else len(after.state)):  # a held voltage is a control, tested once
        solved[i] = np.nan if after.plan.held[i, 1] and i != outages.prop_bus[s] else solved[i]
    count = _note_plants(job, after, solved, found, count, s)
    return note_rows(job.watch, solved, found, count, s)


@kernel
def _screen(job: GeneralJob, first: int, last: int, after: Aftermath, found: Findings) -> int:
    count = variable(0)
    for s in range(first, last):
        outcome, found.reached[s - first] = solve_outage(job.intact, job.outages, s, job.tol, after)
        if outcome.converged:
            count = _note_outage(job, after, found, count, s, s - first)
    return count
