"""Fresh power flows of a dispatch after outages, held against the raw limits.

Branch outages under the held model all share one matrix but for a low-rank change, and are solved many at a time.
Whatever else fails, and whatever does not converge that way, goes through `general_screen`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.scenario import Scenario, packed
from workbench.network.equations import Workspace, new_workspace, outputs, select_scenario
from workbench.network.grid import Grid, Outages
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.newton import ITERATION_LIMITS, newton
from workbench.powerflow.outage_block import new_block, predict
from workbench.security.findings import Findings, Watch, note_extremes, note_rows
from workbench.support.compiled import LANES, kernel, variable
from workbench.support.parallel import dask_is_active, in_threads, spans
from workbench.support.progress import progress_bar

_LIMIT = ITERATION_LIMITS["newton"]
_PIECE = 3 * LANES  # outages; enough to make up for factoring the intact grid again in each piece
_LONGEST_PIECE = 0.03  # s, for outages that are solved one by one; hard ones are neighbours, and take a hundredfold


class Job(Protocol):
    """All that a worker needs to screen any outage of a list."""

    @property
    def grid(self) -> Grid: ...

    @property
    def outages(self) -> Outages: ...

    def screen(self, first: int, last: int) -> Findings: ...


class BranchJob(NamedTuple):
    grid: Grid
    held: np.ndarray
    setpoints: np.ndarray
    state: np.ndarray
    outages: Outages
    tol: float
    watch: Watch

    def screen(self, first: int, last: int) -> Findings:
        found = Findings.room_for(last - first, len(self.watch.rows))
        return found.trimmed(_screen_branches(self, first, last, found))


@kernel
def _solve_outage(
    job: BranchJob, change: np.ndarray, lane: int, predicted: bool, state: np.ndarray, work: Workspace
) -> bool:
    """Newton from the prediction if there is one, and else, or if that fails, from the intact solution."""
    intact, lazy = job.state, variable(1) == 1
    for attempt in range(0 if predicted else 1, 2):
        for i in range(len(state)):
            for k in range(2):
                state[i, k] = intact[i, k] + (0.0 if attempt or job.held[i, k] else change[2 * i + k, lane])
        if newton(job.grid, job.held, job.setpoints, state, job.tol, variable(_LIMIT), work, lazy).converged:
            return True
    return False


@kernel
def _screen_branches(job: BranchJob, first: int, last: int, found: Findings) -> int:
    grid = job.grid
    work, block, state = new_workspace(grid), new_block(grid, job.held, job.state), job.state.copy()
    count, predicted = variable(0), np.zeros(0, np.bool_)
    for s in range(first, last):
        lane = (s - first) % LANES
        if lane == 0:
            predicted = predict(grid, job.held, job.setpoints, job.outages, s, min(s + LANES, last), job.tol, block)
        select_scenario(grid, job.outages, s, work)
        if _solve_outage(job, block.change, lane, predicted[lane], state, work):
            solved = outputs(grid, state, work)
            found.converged[s - first], found.reached[s - first] = True, 1.0
            note_extremes(grid, job.watch, solved, found.extremes[s - first])
            count = note_rows(job.watch, solved, found, count, s)
    return count


def screening_job(
    model: Model,
    point: OperatingPoint,
    scenarios: Sequence[Scenario],
    margin: np.ndarray | float,
    tol: float = VERIFICATION_TOL,
) -> BranchJob:
    """For branch outages that leave the grid whole. `margin` is that of `Watch.of`."""
    watch, setpoints = (
        Watch.of(model, point, model.limited_after_outage, margin),
        model.setpoints(model.controls(point)),
    )
    return BranchJob(model.grid, model.held, setpoints, point.state, packed(scenarios), float(tol), watch)


def _screen_span(job: Job, first: int, last: int) -> Findings:
    return job.screen(first, last)


def run_job(job: Job, n_jobs: int = 1, progress: bool | None = False, effort: int = 1) -> Findings:
    """Screen on threads, or on the cluster if joblib's dask backend is active.

    `effort` is about how many ordinary outages each of these is worth.
    """
    count, seconds_each = len(job.outages.severity), 10 * effort * job.grid.sweep_seconds
    size = _PIECE if effort == 1 else min(_PIECE // effort, int(_LONGEST_PIECE / seconds_each))
    pieces = spans(count, max(size, 1)) or [(0, 0)]
    with progress_bar(progress, "Screening", count) as bar:
        if count > _PIECE and dask_is_active():
            from workbench.support.cluster import on_cluster

            parts = []
            for part in on_cluster(_screen_span, job, pieces, ordered=True):
                parts.append(part)
                bar.update(len(part.converged))
        else:

            def task(first: int, last: int) -> Findings:
                findings = job.screen(first, last)
                bar.update(last - first)
                return findings

            parts = in_threads(task, pieces, n_jobs, count * seconds_each)
    return Findings(*map(np.concatenate, zip(*parts, strict=True)))
