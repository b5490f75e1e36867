"""`solve`: from a case and options to a verified result."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cache
from threading import Event
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from workbench.casefiles import Case, CaseSource, load_case
from workbench.casefiles.loading import with_free_angles
from workbench.contingencies.choosing import ContingencySource
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.monitor import Callback, Monitor, RoundCallback
from workbench.engines.options import Options
from workbench.engines.replay import Replay
from workbench.engines.solution import Status
from workbench.model.model import Model
from workbench.model.response import chosen_response
from workbench.network.network import Network
from workbench.outages.selection import is_credible, resolve
from workbench.powerflow.flow import Solved, check_same_grid, network_flow
from workbench.results.result import Result
from workbench.solving.fallbacks import best_result, verified_attempt
from workbench.solving.idle_options import warn_of_idle_options
from workbench.solving.routes import choose_routes
from workbench.solving.task import Task, check_solvable
from workbench.support.errors import OptionError

_FEWEST_CONTROLS_FOR_BLAS_THREADS = 1500  # a smaller Cholesky takes under 30 ms, and is no quicker on two threads


def solve(
    case: CaseSource,
    method: str = "auto",
    hessian: str = "exact",
    engine: str = "auto",
    lumping: Any = "none",
    contingencies: ContingencySource = None,
    n_jobs: int = 1,
    *,
    warm_start: Solved | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    cancel: Event | None = None,
    replay: Replay | None = None,
    on_round: RoundCallback | None = None,
    **options: Any,
) -> Result:
    """Solve the AC OPF or, with `contingencies`, the SCOPF. `Options` lists the further keywords, such as `redispatch`.

    `warm_start` is an earlier result or power flow on the same grid. `callback` gets each `Iteration` and ends the
    run as interrupted by returning True, and so does another thread by setting `cancel`. With contingencies,
    `on_round` likewise gets each `Round`. `replay` gets the operating point of each iteration. Bad input raises
    `CaseError`; a run that fails returns a result that says so.
    """
    chosen = {"method": method, "hessian": hessian, "engine": engine, "lumping": lumping, "n_jobs": n_jobs}
    settings = Options.from_keywords(chosen | options)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of one Iteration, not {callback!r}.")
    if on_round is not None and not callable(on_round):
        raise OptionError(f"on_round must be a function of one Round, not {on_round!r}.")
    for name, given, kind in (("cancel", cancel, Event), ("replay", replay, Replay)):
        if not isinstance(given, kind | None):
            raise OptionError(f"{name} must be a {kind.__name__}, not {given!r}.")
    if replay is not None:
        replay.points.clear()
    case = deepcopy(case if isinstance(case, Case) else load_case(case))  # a copy, which the result keeps
    case = with_free_angles(case)
    check_solvable(case, settings)
    if warm_start is not None:
        check_same_grid(case, warm_start)
    monitor = Monitor(settings, callback, progress, cancel, replay)
    with monitor.running():
        network = Network(case)
        task = Task(network, _contingency_list(network, contingencies, monitor), settings, warm_start)
        monitor.on_round = on_round if len(task.contingencies) else None
        routes = choose_routes(task.model, len(task.outages), settings)
        warn_of_idle_options(task, routes[0])
        with _blas_threads(task.model, 1 if task.goes_beyond_the_paper else settings.n_jobs):
            result = best_result(task, routes, monitor)
    if monitor.had_ctrl_c and result.status != Status.INTERRUPTED:
        result = _interrupted(result)
    return replace(result, timings=monitor.timings.report())


def _contingency_list(network: Network, contingencies: ContingencySource, monitor: Monitor) -> ContingencyList:
    """Credibility is judged at the OPF's dispatch where the file's has no power flow."""
    dispatch = None
    if is_credible(contingencies) and not network_flow(network).converged:
        opf = Task(network, ContingencyList(), Options(objective=monitor.options.objective), None)
        with monitor.off_the_record():
            dispatch = verified_attempt(opf, choose_routes(opf.model, 0, opf.options)[0], opf.options, monitor)
    return resolve(network, contingencies, dispatch, splits_allowed=bool(chosen_response(monitor.options.response)))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _blas_threads(model: Model, n_jobs: int) -> Iterator[None]:
    """Small dense factorizations are quicker on one thread, and round alike for any `n_jobs`."""
    large = len(model.control_rows) >= _FEWEST_CONTROLS_FOR_BLAS_THREADS
    threads = (n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)) if large else 1
    with _thread_pools().limit(limits=threads, user_api="blas"):
        yield


def _interrupted(result: Result) -> Result:
    """Ctrl-C came after the last iterate, so a helper solve may have been cut short. The caller must learn of it."""

    def without_prices(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(
            **{name: np.nan for name in table if name.startswith(("lmp", "mu_", "multiplier", "price"))}
        )

    tables = {
        name: without_prices(getattr(result, name)) for name in ("bus", "gen", "branch", "multipliers", "constraints")
    }
    message = f"Interrupted after the last iteration, when the run stood as {result.status}."
    return replace(result, status=Status.INTERRUPTED, message=message, **tables)
