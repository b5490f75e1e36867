"""Every scenario of a list, each by the quickest screen that can solve it."""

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


class _Gathering:
    """The findings of several screens, each of some of the scenarios."""

    def __init__(self, scenarios: int) -> None:
        self._whole = Findings.room_for(scenarios, 0)
        self.converged = self._whole.converged
        self._pairs: list[tuple[np.ndarray, ...]] = [self._whole[3:]]

    def take(self, found: Findings, index: np.ndarray, kept: np.ndarray | None = None) -> None:
        kept = np.ones(len(index), dtype=bool) if kept is None else kept
        for by_scenario, part in zip(self._whole[:3], found[:3], strict=True):
            by_scenario[index[kept]] = part[kept]
        listed = slice(None) if kept.all() else kept[found.scenario]
        self._pairs.append(tuple(part[listed] for part in (index[found.scenario], *found[4:])))

    def findings(self) -> Findings:
        return Findings(*self._whole[:3], *map(np.concatenate, zip(*self._pairs, strict=True)))


def screen_outages(
    model: Model,
    point: OperatingPoint,
    outages: Sequence[Scenario],
    tol: float,
    n_jobs: int,
    progress: bool | None = False,
    margin: np.ndarray | float = 0.0,
) -> Findings:
    """`margin` is that of `Watch.of`."""
    gathering = _Gathering(len(outages))
    is_general = [model.response or each.generators or each.cut_off or each.prop_bus >= 0 for each in outages]
    on_branches = np.array([not general for general in is_general], bool)
    if len(index := np.flatnonzero(on_branches)):
        branches = screening_job(model, point, [outages[k] for k in index.tolist()], margin, tol)
        found, intact_extremes = run_job(branches, n_jobs, progress), (point.state[:, 1].min(), point.state[:, 1].max())
        gathering.take(found, index, (np.abs(found.extremes[:, :2] - intact_extremes) <= VM_JUMP).all(axis=1))
    for chosen, effort in ((~on_branches, _GENERAL_EFFORT), (on_branches, _CONTINUATION_EFFORT)):
        if len(index := np.flatnonzero(chosen & ~gathering.converged)):
            job = GeneralJob.of(model, point, [outages[k] for k in index.tolist()], tol, margin)
            gathering.take(run_job(job, n_jobs, progress, effort), index)
    return gathering.findings()


def amended(found: Findings, index: np.ndarray, again: Findings) -> Findings:
    """With the scenarios at `index` as another screen has found them."""
    every, gathering = np.arange(len(found.converged)), _Gathering(len(found.converged))
    gathering.take(found, every, ~np.isin(every, index))
    gathering.take(again, index)
    return gathering.findings()


def interleaved(first: Findings, second: Findings, is_first: np.ndarray) -> Findings:
    """For a list that two screens have shared between them."""
    gathering = _Gathering(len(is_first))
    gathering.take(first, np.flatnonzero(is_first))
    gathering.take(second, np.flatnonzero(~is_first))
    return gathering.findings()


def with_intact(model: Model, point: OperatingPoint, found: Findings, screened: np.ndarray) -> Findings:
    """The intact grid as scenario 0, and then a list of outages, of which `found` has those that were `screened`."""
    rows, row = model.rows, np.flatnonzero(model.rows.kind != Kind.HINGE)
    value = model.row_values(model.controls(point), point.state)[row]
    pairs = 0 * row, row, rows.excess(row, value, 0 * row), value > rows.lower[0, row]
    gathering = _Gathering(1 + len(screened))
    gathering.take(Findings(np.ones(1, dtype=bool), *Findings.room_for(1, 0)[1:3], *pairs), np.zeros(1, dtype=int))
    gathering.take(found, 1 + np.flatnonzero(screened))
    return gathering.findings()
