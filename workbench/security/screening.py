"""Fresh power flows of a dispatch, intact and after outages, held against the raw limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.scenario import Scenario, packed
from workbench.network.equations import (
    Workspace,
    new_workspace,
    output_offsets,
    outputs,
    select_scenario,
)
from workbench.network.grid import Grid, Outages
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.newton import ITERATION_LIMITS, newton
from workbench.powerflow.outage_block import new_block, predict
from workbench.support.compiled import LANES, kernel
from workbench.support.matrices import Compressed, add_row_values
from workbench.support.parallel import dask_is_active, in_threads, spans
from workbench.support.progress import progress_bar

_LIMIT = ITERATION_LIMITS["newton"]


class Job(NamedTuple):
    """All that a worker needs to screen any outage of the list."""

    grid: Grid
    held: np.ndarray
    setpoints: np.ndarray
    state: np.ndarray
    outages: Outages
    tol: float
    on_outputs: Compressed
    watched: np.ndarray  # the rows to test, with their parts on the controls and their thresholds
    constant: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    squared_rating: np.ndarray  # after an outage, by branch end


class Findings(NamedTuple):
    """By scenario: whether it converged, and its extremes. Then each (scenario, row, value) outside the thresholds."""

    converged: np.ndarray
    extremes: np.ndarray  # lowest vm, highest vm, highest loading
    scenario: np.ndarray
    row: np.ndarray
    value: np.ndarray


@kernel
def _solve_outage(job: Job, change: np.ndarray, lane: int, predicted: bool, state: np.ndarray, work: Workspace) -> bool:
    """Newton from the prediction if there is one, and else, or if that fails, from the intact solution."""
    intact = job.state
    for attempt in range(0 if predicted else 1, 2):
        for i in range(len(state)):
            for k in range(2):
                state[i, k] = intact[i, k] + (0.0 if attempt or job.held[i, k] else change[2 * i + k, lane])
        if newton(job.grid, job.held, job.setpoints, state, job.tol, _LIMIT, work, True).converged:
            return True
    return False


@kernel
def screen_span(job: Job, first: int, last: int) -> Findings:
    grid, watched, lower, upper, ratings = job.grid, job.watched, job.lower, job.upper, job.squared_rating
    count = last - first
    _, first_flow, _, _ = output_offsets(grid)
    converged, extremes = np.zeros(count, np.bool_), np.full((count, 3), np.nan)
    capacity = count * len(job.watched)
    scenario, rows, values = np.empty(capacity, np.int64), np.empty(capacity, np.int64), np.empty(capacity)
    work, block, state = new_workspace(grid), new_block(grid, job.held, job.state), job.state.copy()
    found, predicted = 0, np.zeros(0, np.bool_)
    for s in range(first, last):
        lane = (s - first) % LANES
        if lane == 0:
            predicted = predict(grid, job.held, job.setpoints, job.outages, s, min(s + LANES, last), job.tol, block)
        select_scenario(grid, job.outages, s, work)
        if not _solve_outage(job, block.change, lane, predicted[lane], state, work):
            continue
        solved = outputs(grid, state, work)
        lowest, highest, loading = np.inf, 0.0, 0.0
        for vm in solved[: len(state)]:
            lowest, highest = min(lowest, vm), max(highest, vm)
        for end in range(len(ratings)):
            if solved[first_flow + end] > loading * ratings[end]:
                loading = solved[first_flow + end] / ratings[end]
        k = s - first
        converged[k] = True
        extremes[k, 0], extremes[k, 1], extremes[k, 2] = lowest, highest, np.sqrt(loading) if loading else np.nan
        tested = job.constant.copy()
        add_row_values(job.on_outputs, watched, solved, tested)
        for k in range(len(watched)):
            if tested[k] < lower[k] or tested[k] > upper[k]:
                scenario[found], rows[found], values[found] = s, watched[k], tested[k]
                found += 1
    return Findings(converged, extremes, scenario[:found].copy(), rows[:found].copy(), values[:found].copy())


def screening_job(
    model: Model,
    point: OperatingPoint,
    scenarios: Sequence[Scenario],
    margin: np.ndarray | float,
    tol: float = VERIFICATION_TOL,
) -> Job:
    """Find the rows that exceed their limits by more than `margin`, which may be negative."""
    lower, upper = model.rows.widened(margin)
    controls, watched = model.controls(point), np.flatnonzero(model.limited_after_outage)
    return Job(
        grid=model.grid,
        held=model.held,
        setpoints=model.setpoints(controls),
        state=point.state,
        outages=packed(scenarios),
        tol=float(tol),
        on_outputs=Compressed.of(model.on_outputs),
        constant=(model.on_controls @ controls + model.offset)[watched],
        watched=watched,
        lower=lower[watched],
        upper=upper[watched],
        squared_rating=np.repeat(model.network.rating(model.post_outage_rating) ** 2, 2),
    )


def run_job(job: Job, n_jobs: int = 1, progress: bool | None = False, distribute: bool = False) -> Findings:
    """Screen on threads; with `distribute`, on the cluster if joblib's dask backend is active."""
    count, seconds_each = len(job.outages.severity), 10 * job.grid.sweep_seconds
    pieces = spans(count, 3 * LANES) or [(0, 0)]
    with progress_bar(progress, "Screening", count) as bar:
        if distribute and dask_is_active():
            from workbench.support.cluster import on_cluster

            parts = []
            for part in on_cluster(screen_span, job, pieces, ordered=True):
                parts.append(part)
                bar.update(len(part.converged))
        else:

            def task(first: int, last: int) -> Findings:
                findings = screen_span(job, first, last)
                bar.update(last - first)
                return findings

            parts = in_threads(task, pieces, n_jobs, count * seconds_each)
    return Findings(*map(np.concatenate, zip(*parts, strict=True)))
