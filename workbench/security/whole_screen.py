"""Every scenario of a report, each by the quickest screen that can solve it."""

from collections.abc import Sequence

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.rows import Kind
from workbench.model.scenario import Scenario
from workbench.powerflow.outage import VM_JUMP
from workbench.security.findings import Findings
from workbench.security.general_screen import GeneralJob
from workbench.security.screening import run_job, screening_job

_GENERAL_EFFORT, _CONTINUATION_EFFORT = 3, 60  # in branch outages of the held model, as measured on PEGASE grids


def screen_all(
    model: Model,
    point: OperatingPoint | None,
    outages: Sequence[Scenario],
    wanted: np.ndarray,
    tol: float,
    n_jobs: int,
    progress: bool | None,
) -> Findings:
    """The violations of the intact grid, as scenario 0, and of the `wanted` outages, numbered from 1."""
    whole = Findings.room_for(1 + len(outages), 0)
    if point is None:
        return whole
    whole.converged[0] = True
    pairs = [whole[3:], _intact_pairs(model, point)]

    def take(found: Findings, index: np.ndarray, kept: np.ndarray) -> None:
        for by_scenario, part in zip(whole[:3], found[:3], strict=True):
            by_scenario[1 + index[kept]] = part[kept]
        listed = slice(None) if kept.all() else kept[found.scenario]
        pairs.append(tuple(part[listed] for part in (1 + index[found.scenario], *found[4:])))

    on_branches = np.array([not (model.response or outage.generators) for outage in outages], dtype=bool)
    if len(index := np.flatnonzero(wanted & on_branches)):
        found = run_job(screening_job(model, point, [outages[k] for k in index.tolist()], 0.0, tol), n_jobs, progress)
        intact_extremes = point.state[:, 1].min(), point.state[:, 1].max()
        take(found, index, (np.abs(found.extremes[:, :2] - intact_extremes) <= VM_JUMP).all(axis=1))
    for chosen, effort in ((~on_branches, _GENERAL_EFFORT), (on_branches, _CONTINUATION_EFFORT)):
        if len(index := np.flatnonzero(wanted & chosen & ~whole.converged[1:])):
            job = GeneralJob.of(model, point, [outages[k] for k in index.tolist()], tol)
            take(run_job(job, n_jobs, progress, effort), index, np.ones(len(index), dtype=bool))
    return Findings(*whole[:3], *map(np.concatenate, zip(*pairs, strict=True)))


def _intact_pairs(model: Model, point: OperatingPoint) -> tuple[np.ndarray, ...]:
    rows, row = model.rows, np.flatnonzero(model.rows.kind != Kind.HINGE)
    value = model.row_values(model.controls(point), point.state)[row]
    return 0 * row, row, rows.excess(row, value, 0 * row), value > rows.lower[0, row]
