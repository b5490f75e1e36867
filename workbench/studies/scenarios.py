"""Many loads and topologies of one problem, as arrays."""

import hashlib
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, fields
from functools import cache, partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas import DataFrame
from threadpoolctl import threadpool_limits

from workbench.casefiles import Case, CaseSource
from workbench.casefiles.loads import by_bus, checked_factors, drawn_load
from workbench.contingencies.lists import Contingency
from workbench.engines.solution import Status
from workbench.results.overwriting import check_replaceable
from workbench.results.result import Result
from workbench.solving.reloading import Optimum, Reloader
from workbench.studies.runs import Inputs, Run, plan
from workbench.studies.store import Store
from workbench.studies.sweep import NOT_RUN, reason_for
from workbench.studies.topologies import NO_OUTAGE, listed, posed_on, scenario_outages, statuses, without
from workbench.support.checks import check_jobs, is_true
from workbench.support.display import without_math
from workbench.support.errors import CaseWarning, OptionError
from workbench.support.files import replaced_atomically, user_path
from workbench.support.parallel import spans
from workbench.support.processes import in_workers
from workbench.support.progress import progress_bar
from workbench.support.relay import Relay, with_warnings

Arrays = dict[str, np.ndarray]
_BUSES_A_BATCH, _LARGEST_BATCH = 5000, 25  # a batch takes a second or so, and is what is saved or lost together
_ERROR = "error"
_no_array = partial(np.zeros, 0)
_TABULATED = (
    "status",
    "converged",
    "objective",
    "iterations",
    "message",
    "penalty",
    "n_diverged",
    "gap",
    "stop_reason",
    "outage",
)


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Each array has a row for each scenario. Its columns are the rows of the bus, generator or branch table.

    `pd` and `qd` are the whole loads in MW and MVAr at 1 p.u. The objective, the cost, the state and the prices are NaN
    unless the scenario has an optimum.
    """

    labels: np.ndarray
    bus: np.ndarray  # the number of each column's bus
    pd: np.ndarray
    qd: np.ndarray
    status: np.ndarray
    converged: np.ndarray
    message: np.ndarray
    iterations: np.ndarray
    objective: np.ndarray
    penalty: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    lmp: np.ndarray
    lmp_q: np.ndarray
    n_diverged: np.ndarray
    gap: np.ndarray
    stop_reason: np.ndarray
    cost: np.ndarray = field(default_factory=_no_array)
    lmp_energy: np.ndarray = field(default_factory=_no_array)
    lmp_loss: np.ndarray = field(default_factory=_no_array)
    lmp_congestion: np.ndarray = field(default_factory=_no_array)
    lmp_security: np.ndarray = field(default_factory=_no_array)
    tap: np.ndarray = field(default_factory=_no_array)
    shift: np.ndarray = field(default_factory=_no_array)
    outage: np.ndarray = field(default_factory=_no_array)  # its label, or "intact"
    branch_status: np.ndarray = field(default_factory=_no_array)  # whether the case and the outage leave it on
    gen_status: np.ndarray = field(default_factory=_no_array)
    _inputs: tuple[Case, np.ndarray, list[Contingency]] | None = None

    def case(self, position: int) -> Case:
        """That of the scenario in this row of the arrays, with its load and its topology."""
        if self._inputs is None:
            raise OptionError("Only what solve_scenarios returns has its cases.")
        case, factors, outages = self._inputs
        if (
            isinstance(position, bool)
            or not isinstance(position, Integral)
            or not -len(factors) <= position < len(factors)
        ):
            raise OptionError(f"The scenarios have the positions 0 to {len(factors) - 1}, and not {position!r}.")
        return without(case, outages[position]).scale_loads(factors[int(position)])

    @property
    def table(self) -> DataFrame:
        columns = {name: getattr(self, name) for name in _TABULATED if len(getattr(self, name))}
        return pd.DataFrame({"load": self.pd.sum(axis=1)} | columns, pd.Index(self.labels, name="label"))

    def save(self, path: str | PathLike[str]) -> None:
        """Write every array to one .npz file, which `numpy.load` opens without pickles."""
        check_replaceable(user_path(path))
        _save(
            user_path(path),
            {each.name: getattr(self, each.name) for each in fields(self) if each.name != "_inputs"},
        )

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return without_math(self.table.to_html(max_rows=20))


def _save(path: Path, arrays: dict[str, Any]) -> None:
    with replaced_atomically(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def _factors(case: Case, scales: Any) -> tuple[np.ndarray, np.ndarray]:
    """The labels, and a factor for each scenario and bus."""
    factors = checked_factors(scales)
    is_table = isinstance(scales, pd.DataFrame | pd.Series)
    labels = scales.index if is_table else pd.RangeIndex(len(np.atleast_1d(factors)))
    if isinstance(scales, pd.DataFrame):
        factors = by_bus(case, factors, scales.columns)
    elif factors.ndim == 1:
        factors = np.repeat(factors[:, None], len(case.bus), axis=1)
    if factors.shape != (len(labels), len(case.bus)) or not len(labels):
        needed = f"a row for each scenario, and a column for each of the {len(case.bus)} buses of {case.name}"
        raise OptionError(f"The load scales have the shape {factors.shape}, and need {needed}.")
    if labels.has_duplicates:
        raise OptionError(f"Two scenarios have the label {labels[labels.duplicated()][0]!r}.")
    plain = labels.to_numpy()
    return np.array([str(label) for label in plain]) if plain.dtype == object else plain, factors


def _stacked(optima: list[Optimum]) -> Arrays:
    return {name: np.array(values) for name, values in zip(Optimum._fields, zip(*optima, strict=True), strict=True)}


def _solve_batch(
    shared: tuple[Result, Run], index: int, factors: np.ndarray, outages: list[Contingency]
) -> tuple[int, Arrays]:
    (base, run), optima = shared, []

    @cache
    def reloader(outage: Contingency) -> Reloader:
        case = without(base.case, outage)
        posed = run if outage == NO_OUTAGE else posed_on(case, run)
        return Reloader(base, case, posed.contingencies, posed.options)

    with threadpool_limits(1, "blas"):
        for row, outage in zip(factors, outages, strict=True):
            try:
                optima.append(reloader(outage).solve(row))
            except Exception as error:
                optima.append(Optimum.none(base, _ERROR, reason_for(error)))
    return index, _stacked(optima)


class _Batches:
    """Those that are finished, here or in the store. A fault in the store only costs solving a batch again."""

    def __init__(
        self, base: Result, run: Run, factors: np.ndarray, outages: list[Contingency], folder: Path | None
    ) -> None:
        self._base, self._folder, self._key = base, folder, run.key() if folder else ""
        size = int(np.clip(_BUSES_A_BATCH // len(base.bus) // (1 + len(base.outages)), 1, _LARGEST_BATCH))
        self.factors = [factors[first:last] for first, last in spans(len(factors), size)]
        self.outages = [outages[first:last] for first, last in spans(len(factors), size)]
        self.finished: dict[int, Arrays] = {}
        for index in range(len(self.factors) if folder else 0):
            with suppress(Exception), np.load(self._path(index)) as saved:
                self.finished[index] = {name: saved[name] for name in Optimum._fields}

    def _path(self, index: int) -> Path:
        key = f"{self._key} {[outage.elements for outage in self.outages[index]]}"
        digest = hashlib.sha256(key.encode() + np.ascontiguousarray(self.factors[index]).tobytes())
        return Path(self._folder or "") / f"{digest.hexdigest()[:32]}.npz"

    @property
    def done(self) -> int:
        return sum(len(self.factors[index]) for index in self.finished)

    def add(self, index: int, arrays: Arrays) -> None:
        self.finished[index] = arrays
        if self._folder and _ERROR not in arrays["status"]:
            _save(self._path(index), arrays)

    def without_result(self, index: int, status: str, message: str) -> Arrays:
        return _stacked([Optimum.none(self._base, status, message)] * len(self.factors[index]))

    def joined(self) -> Arrays:
        stopped = partial(self.without_result, status=NOT_RUN, message="The run was stopped first.")
        parts = [self.finished.get(index) or stopped(index) for index in range(len(self.factors))]
        return {name: np.concatenate([part[name] for part in parts]) for name in Optimum._fields}


def _solve_the_rest(
    batches: _Batches, shared: tuple[Result, Run], n_jobs: int, bar: Any, stop: Callable[[], bool]
) -> None:
    waiting = [index for index in range(len(batches.factors)) if index not in batches.finished]
    pieces = [(index, batches.factors[index], batches.outages[index]) for index in waiting]
    task, relay = partial(with_warnings, _solve_batch), Relay(stacklevel=3)

    def died(position: int) -> Any:
        index = waiting[position]
        return (
            index,
            batches.without_result(index, _ERROR, "The worker process died, most likely for lack of memory."),
        ), []

    if not pieces or stop():
        return
    with closing(in_workers(task, shared, pieces, n_jobs, died)) as reports:
        for (index, arrays), notes in reports:
            try:
                batches.add(index, arrays)
            except OSError as error:
                notes.append((f"Scenarios could not be saved: {error.strerror}. They will not be reused.", CaseWarning))
            relay.warn(notes)
            bar.update(len(arrays["status"]))
            if stop():
                return


def solve_scenarios(
    case: CaseSource,
    scales: pd.DataFrame | ArrayLike,
    *,
    outages: Any = None,
    n_jobs: int = 1,
    store: str | PathLike[str] | None = "results/scenarios",
    progress: bool | None = None,
    callback: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Scenarios:
    """Solve the problem that `options` pose, as for `solve`, for each row of factors on the loads.

    `scales` is a table with the labels as its index and bus numbers as its columns, an array with a column for each
    bus, or one factor for each scenario. `outages` gives each scenario its topology, as in `[None, 12, "G3"]` or as a
    dict by label. With them, `scales` may also be one number.

    All start from the optimum of the case itself, so the answers depend neither on their order nor on `n_jobs`.
    As for `sweep`, finished work is kept in `store`, and Ctrl-C or a
    `callback(done, total)` that returns True ends the run with what it has.
    """
    check_jobs(n_jobs)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of the scenarios done and their total, not {callback!r}.")
    inputs: Inputs = {}
    run, kept = plan(options | {"case": case}, inputs), Store(store)
    outages = listed(outages)
    if isinstance(scales, Real) and outages is not None:
        scales = pd.Series(scales, range(len(outages)) if isinstance(outages, list) else list(outages.keys()))
    labels, factors = _factors(inputs[run.fingerprint], scales)
    lost = scenario_outages(inputs[run.fingerprint], labels, outages)
    base = kept.load(run) or run.solve(inputs[run.fingerprint], inputs.get(run.start or ""))
    if base.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    Relay(stacklevel=2).warn(kept.save(run, base))
    batches = _Batches(base, run, factors, lost, user_path(store) if store is not None and run.can_be_kept else None)

    def told_to_stop() -> bool:
        return is_true(callback and callback(batches.done, len(factors)))

    with suppress(KeyboardInterrupt), progress_bar(progress, "Scenarios", len(factors)) as bar:
        bar.update(batches.done)
        _solve_the_rest(batches, (base, run), n_jobs, bar, told_to_stop)
    arrays, bus = batches.joined(), base.case.bus
    loads = {name: factors * drawn_load(base.case, name) for name in ("pd", "qd")}
    converged = np.isin(arrays["status"], [status.value for status in Status if status.converged])
    columns = {outage: statuses(base.case, outage) for outage in set(lost)}
    return Scenarios(
        labels,
        bus["bus"].to_numpy(),
        converged=converged,
        outage=np.array([outage.label for outage in lost]),
        branch_status=np.array([columns[outage]["branch"] != 0 for outage in lost]),
        gen_status=np.array([columns[outage]["gen"] > 0 for outage in lost]),
        _inputs=(base.case, factors, lost),
        **loads,
        **arrays,
    )
