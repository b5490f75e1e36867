"""The power flows of any outages at one dispatch, held against the raw limits.

An outage starts from its state at an earlier dispatch if there is one. Otherwise the loss of a single branch starts
from a prediction on the intact grid's factors, and any other outage from the intact state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.rows import Kind
from workbench.model.scenario import packed
from workbench.network.actions import Action
from workbench.network.equations import output_offsets, outputs
from workbench.network.grid import Outages
from workbench.network.scenario import Scenario, Stage
from workbench.outages.findings import Findings, Watch, note, note_extremes, note_rows
from workbench.powerflow.outage import Aftermath, Intact, apply_outage, solve_outage
from workbench.powerflow.outage_block import new_block, predict
from workbench.powerflow.response import respond
from workbench.support.compiled import LANES, kernel, variable
from workbench.support.matrices import Compressed, scattered


def _reading_named_buses(model: Model) -> Compressed:
    """The rows, with a factor of 0 on the vm of each bus that a constraint names. It is NaN once that is cut off."""
    parts, named = model.on_outputs.tocoo(), model.rows.own.named_buses.tocoo()
    rows, columns = np.append(parts.row, model.rows.first_own + named.row), np.append(parts.col, named.col)
    return Compressed.of(scattered(np.pad(parts.data, (0, named.nnz)), rows, columns, parts.shape))


class OutageSolver(NamedTuple):
    """All that a thread or a worker needs to solve any outage at one dispatch."""

    intact: Intact
    held: np.ndarray
    tol: float
    watch: Watch
    own_watch: Watch  # of the goal's constraints
    reactive_row: np.ndarray  # by unit: the row that stands for its plant's reactive power
    active_limits: np.ndarray  # by unit
    reserve_row: np.ndarray  # by island
    margin: np.ndarray  # by row
    is_interim: np.ndarray
    ramps: np.ndarray  # by unit; empty without a redispatch

    @classmethod
    def of(cls, model: Model, point: OperatingPoint, tol: float, margin: np.ndarray | float = 0.0) -> "OutageSolver":
        """`margin` is that of `Watch.of`."""
        dispatch, n_gen = model.dispatch, model.network.n_gen
        is_own = model.rows.kind == Kind.CONSTRAINT
        own_watch = Watch.of(model, point, model.limited_after_outage & is_own, margin)
        return cls(
            intact=Intact.of(model, point),
            held=model.held,
            tol=float(tol),
            watch=Watch.of(model, point, model.limited_after_outage & ~is_own | (model.rows.kind == Kind.VM), margin),
            own_watch=own_watch._replace(on_outputs=_reading_named_buses(model)),
            reactive_row=model.dispatch_rows[dispatch.reactive_variable],
            active_limits=np.column_stack([dispatch.lower[:n_gen], dispatch.upper[:n_gen]]),
            reserve_row=np.flatnonzero(model.rows.kind == Kind.RESERVE),
            margin=margin + np.zeros(len(model.rows)),
            is_interim=model.rows.is_interim,
            ramps=model.ramps,
        )

    @property
    def width(self) -> int:
        """Of an outage's `change`."""
        return self.intact.state.size + int(self.intact.islands.max()) + 1

    def solve(
        self, scenarios: Sequence[Scenario], starts: np.ndarray | None = None, after: Aftermath | None = None
    ) -> Findings:
        """`starts` has a `change` for each, or NaN. Without it no states are kept, but the last one in `after`.

        An interim state has the interim ratings and no other limits. A corrected one has both sides of its reserve.
        """
        most = len(self.watch.rows) + len(self.own_watch.rows) + 2 * len(self.reactive_row) + len(self.reserve_row)
        found = Findings.room_for(len(scenarios), most)
        if starts is not None:
            found = found._replace(change=np.array(starts, order="C", ndmin=2))
        is_cold = np.isnan(found.change[:, :1]).all(axis=1)
        predictable = np.flatnonzero(is_cold & np.array([each.is_one_branch for each in scenarios], dtype=bool))
        found = found.trimmed(_solve(self, packed(scenarios), predictable, after or Aftermath.of(self.intact), found))
        if not len(self.ramps):
            return found
        stage = np.array([each.stage for each in scenarios], dtype=object)[found.scenario]
        is_balance = (stage == Stage.CORRECTED) & (found.row[:, None] == self.reserve_row).any(axis=1)
        return found.with_pairs(self.is_interim[found.row] == (stage == Stage.INTERIM), mirrored=is_balance)

    def recalled(self, scenario: Scenario, change: np.ndarray, severity: float = 1.0) -> Aftermath:
        """The working arrays of an outage that has been solved."""
        intact, after = self.intact, Aftermath.of(self.intact)
        apply_outage(intact, packed([scenario]), 0, float(severity), after)
        _start_from(intact, change, after)
        respond(intact.grid, intact.islands, intact.units, after.plan, after.state, np.inf, 0, after.work)
        return after


@kernel
def _note_plants(job: OutageSolver, after: Aftermath, solved: np.ndarray, found: Findings, count: int, s: int) -> int:
    """Test the plants whose rows no longer hold, because their units have changed or respond, and hide those rows."""
    intact, plan = job.intact, after.plan
    units, (buses, _, first_injection, _) = intact.units, output_offsets(intact.grid)
    for g in range(len(units.bus)):
        if intact.shares_power or not after.survives[g] or after.is_set[g] or after.is_slack[g] != units.is_slack[g]:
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
        down = up = beyond_ramps = 0.0
        for g in range(len(units.bus)):
            if units.island[g] == island and plan.share[g] and plan.has_reserve[island]:
                down, up = down + units.lower[g, 0] - units.power[g, 0], up + units.upper[g, 0] - units.power[g, 0]
                beyond_ramps += max(abs(plan.change[g]) - job.ramps[g], 0.0) if len(job.ramps) else 0.0
        if beyond_ramps:  # so the response is no correction, and the outage needs a subproblem
            down, up = max(down, plan.added[island] + beyond_ramps), min(up, plan.added[island] - beyond_ramps)
            down, up = (down, np.inf) if plan.added[island] < 0 else (-np.inf, up)
        if max(plan.added[island] - up, down - plan.added[island]) > job.margin[row]:
            count = note(found, count, s, row, plan.added[island], down, up)
    return count


@kernel
def _note_outage(job: OutageSolver, outages: Outages, after: Aftermath, found: Findings, count: int, s: int) -> int:
    """Returns the new count of pairs."""
    grid = job.intact.grid
    solved, first_injection = outputs(grid, after.state, after.work), output_offsets(grid)[2]
    for k in range(outages.action_start[s], outages.action_start[s + 1]):
        if outages.action_kind[k] <= Action.REACTIVE_MISMATCH:  # which is no generator's supply
            solved[first_injection + 2 * outages.action_element[k] + outages.action_kind[k]] -= outages.action_amount[k]
    for i in outages.cut_off[outages.cut_off_start[s] : outages.cut_off_start[s + 1]]:
        solved[i] = np.nan
        for k in range(2):  # nothing is supplied there
            solved[first_injection + 2 * i + k] = -job.intact.load[i, k]
    count = note_rows(job.own_watch, solved, found, count, s)
    note_extremes(grid, job.watch, solved, found.extremes[s])
    for i in range(0 if job.intact.shares_power else len(after.state)):  # a held voltage is a control, tested once
        solved[i] = np.nan if after.plan.held[i, 1] else solved[i]
    count = _note_plants(job, after, solved, found, count, s)
    return note_rows(job.watch, solved, found, count, s)


@kernel
def _start_from(intact: Intact, change: np.ndarray, after: Aftermath) -> None:
    """A `change` may end before the added powers."""
    for i in range(len(intact.state)):
        after.state[i, 0], after.state[i, 1] = (
            intact.state[i, 0] + change[2 * i],
            intact.state[i, 1] + change[2 * i + 1],
        )
    for island in range(len(after.plan.added)):
        after.plan.added[island] = change[intact.state.size + island] if len(change) > intact.state.size else 0.0


@kernel
def _keep_change(intact: Intact, after: Aftermath, change: np.ndarray) -> None:
    for i in range(len(intact.state)):
        change[2 * i], change[2 * i + 1] = (
            after.state[i, 0] - intact.state[i, 0],
            after.state[i, 1] - intact.state[i, 1],
        )
    for island in range(len(after.plan.added)):
        change[intact.state.size + island] = after.plan.added[island]


@kernel
def _solve_one(
    job: OutageSolver, outages: Outages, s: int, start: np.ndarray, after: Aftermath, found: Findings, count: int
) -> int:
    is_warm = len(start) > 0 and not np.isnan(start[0])
    if is_warm:
        _start_from(job.intact, start, after)
    convergence, found.reached[s], found.stray_vm[s] = solve_outage(job.intact, outages, s, job.tol, after, is_warm)
    found.converged[s] = convergence.converged
    if found.change.size:
        _keep_change(job.intact, after, found.change[s])
    return _note_outage(job, outages, after, found, count, s) if convergence.converged else count


@kernel
def _solve(job: OutageSolver, outages: Outages, predictable: np.ndarray, after: Aftermath, found: Findings) -> int:
    count, is_done = variable(0), np.zeros(len(found.converged), np.bool_)
    if len(predictable) > 2:  # fewer do not make up for factoring the intact grid
        block, start = new_block(job.intact.grid, job.held, job.intact.state), np.empty(job.held.size)
        for first in range(0, len(predictable), LANES):
            lanes = predictable[first : first + LANES]
            useful = predict(job.intact.grid, outages.branch[outages.start[lanes]], job.tol, block)
            for lane, s in enumerate(lanes):
                if useful[lane]:
                    for k in range(len(start)):
                        start[k] = 0.0 if job.held[k >> 1, k & 1] else block.change[k, lane]
                    count, is_done[s] = _solve_one(job, outages, s, start, after, found, count), True
    for s in range(len(is_done)):
        if not is_done[s]:
            count = _solve_one(job, outages, s, found.change[s], after, found, count)
    return count
