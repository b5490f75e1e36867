"""`solve`: from a case and options to a verified result."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from workbench.casefiles import CaseSource, load_case
from workbench.engines.candidate import Candidate, Status
from workbench.engines.monitor import Callback, Monitor
from workbench.engines.options import Options
from workbench.model.model import Model, opf_regulated
from workbench.model.pairs import Pairs
from workbench.network.network import Network
from workbench.network.topology import splitting
from workbench.powerflow.decoupled import stiffest_slack
from workbench.powerflow.flow import check_same_grid, network_flow
from workbench.powerflow.tables import table_state
from workbench.results.prices import with_multipliers
from workbench.results.result import Result
from workbench.results.verification import Outcome, verified_result
from workbench.security.contingencies import SPLITS, ContingencyList, ContingencySource, resolve
from workbench.security.lists import INTACT
from workbench.security.operating_point import Solved, table_power
from workbench.security.rounds import Rounds
from workbench.security.screening import intact_state, row_values
from workbench.solving.routes import FULL, NATIVE, Route, choose_routes, uses_working_set
from workbench.solving.shortfall import with_shortfall
from workbench.solving.start import first_guess, inside, solved_start
from workbench.support.errors import OptionError

_WARM_BARRIER = 1e-5  # of the typical price
_FEWEST_CONTROLS_FOR_BLAS_THREADS = 1500
_HAIR = 1e-10  # of a control's range: strictly inside its bounds, but not visibly moved
_SAME_COST = 1e-6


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
    **options: Any,
) -> Result:
    """Solve the AC OPF or, with `contingencies`, the preventive SCOPF. `Options` lists the further keywords.

    `warm_start` is an earlier result or power flow on the same grid. `callback` gets each `Iteration` and ends the
    run as interrupted by returning True. Bad input raises `CaseError`; a run that fails returns a result that says so.
    """
    chosen = {"method": method, "hessian": hessian, "engine": engine, "lumping": lumping, "n_jobs": n_jobs}
    settings = Options.from_keywords(chosen | options)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of one Iteration, not {callback!r}.")
    case = deepcopy(load_case(case))  # a copy, which the result keeps
    case.validate(opf=True)
    if warm_start is not None:
        check_same_grid(case, warm_start)
    monitor = Monitor(settings, callback, progress)
    with monitor.running():
        network = Network(case)
        task = _Task(network, _contingency_list(network, contingencies, settings), monitor, warm_start)
        with _blas_threads(task.model, settings.n_jobs):
            return task.result()


def _contingency_list(network: Network, contingencies: ContingencySource, options: Options) -> ContingencyList:
    credible = isinstance(contingencies, str) and contingencies.lower() == "credible"
    needs_dispatch = credible and not network_flow(network).converged
    return resolve(network, contingencies, solve(network.case, n_jobs=options.n_jobs) if needs_dispatch else None)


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


class _Task:
    def __init__(
        self, network: Network, contingencies: ContingencyList, monitor: Monitor, warm_start: Solved | None
    ) -> None:
        self.contingencies, self.monitor, self.warm_start = contingencies, monitor, warm_start
        self.options = monitor.options
        self.network = network
        splits = splitting(network, [scenario.branches for scenario in contingencies.scenarios(network)])
        self.solvable = contingencies.without([SPLITS if split else "" for split in splits])
        self.model = self._model(network, None) if len(contingencies) else self.opf_model

    def _model(self, network: Network, regulated: np.ndarray | None) -> Model:
        return Model(network, regulated, self.options.post_outage_rating, self.options.fixed_reference_voltage)

    @cached_property
    def opf_model(self) -> Model:
        """With one scenario, the choice of controls cannot change the optimum, so take the best-conditioned one."""
        network = self.network
        if not self.options.fixed_reference_voltage:
            network = network.with_slack(stiffest_slack(network))
        return self._model(network, opf_regulated(network))

    def result(self) -> Result:
        first, *others = choose_routes(self.model, len(self.solvable), self.options)
        result = self._verified(first, self.options)
        if others and (self.monitor.ran_out(result.status) or result.status in (Status.FAILED, Status.INFEASIBLE)):
            result = _better(result, self._verified(others[0], self.options))
        lumps = self.options.lumps
        if lumps and not lumps.adaptive and not result.status.stopped:
            result = self._compared_with_unlumped(result)
        return replace(result, timings=self.monitor.timings.report())

    def _verified(self, route: Route, options: Options) -> Result:
        try:
            outcome = self._attempt(route, options)
        except KeyboardInterrupt:
            stopped = replace(first_guess(self.model, options), **self.monitor.interrupt()._asdict())
            outcome = Outcome(route, Pairs(self.model), stopped, self.solvable)
        return verified_result(outcome, self.contingencies, self.monitor)

    def _start(self, model: Model, route: Route) -> Candidate:
        earlier, network = self.warm_start, model.network
        start = first_guess(model, self.options)
        if earlier is not None and earlier.gen["pg"].notna().all():
            state = table_state(network, earlier.bus)
            controls = inside(model, model.controls(state, table_power(network, earlier.gen)), _HAIR)
            solved = intact_state(model, controls, state)
            start = Candidate(controls, state if solved is None else solved)
            if isinstance(earlier, Result) and earlier.converged and solved is not None:
                labels = [label for label, _ in (INTACT, *self.solvable.outages)]
                start = with_multipliers(model, start, earlier.multipliers, labels)
                return replace(start, barrier=_WARM_BARRIER * model.typical_price)
        return start if route == FULL else solved_start(model, start, self.monitor)

    def _opf(self, route: Route, options: Options) -> Candidate:
        model, monitor = self.opf_model, self.monitor
        reached = Rounds(model, [], route, options, monitor).solve(self._start(model, route))
        return with_shortfall(model, reached, monitor) if reached.status == Status.FAILED else reached

    def _attempt(self, route: Route, options: Options) -> Outcome:
        model, monitor = self.model, self.monitor
        if not len(self.contingencies):
            return Outcome(route, Pairs(model), self._opf(route, options), self.solvable)

        # A working set grows from the OPF optimum. Otherwise the OPF only serves to price security, afterwards.
        opf = None
        if uses_working_set(options) and self.warm_start is None:
            free_choice = options.method == "auto" and route == NATIVE
            opf = self._opf(choose_routes(self.opf_model, 0, options)[0] if free_choice else route, options)
            values = row_values(self.opf_model, opf.controls, opf.state)
            state = self.network.turned(opf.state, self.network.slack_buses)
            controls = inside(model, values[model.control_rows], _HAIR)
            start = replace(opf, controls=controls, state=state, barrier=_WARM_BARRIER * model.typical_price)
            if not opf.status.converged or opf.intact_violation:
                return Outcome(route, Pairs(model), start, self.solvable)
        else:
            start = self._start(model, route)
        rounds = Rounds(model, self.solvable.scenarios(self.network), route, options, monitor)
        reached = rounds.solve(start)
        if not uses_working_set(options) and (reached.status == Status.FAILED or monitor.ran_out(reached.status)):
            # Most likely an outage has no power flow, which only the working set can tell and get around.
            return self._attempt(route, replace(options, working_set=True))
        if opf is None and reached.status.converged:
            with monitor.off_the_record():
                opf = self._opf(choose_routes(self.opf_model, 0, Options())[0], Options())
        priced = opf is not None and opf.status.converged and not opf.intact_violation
        working_set = rounds.working_set
        opf_cost = opf.cost if opf is not None and priced else None
        return Outcome(route, working_set.pairs(), reached, self.solvable, working_set.dropped, opf_cost)

    def _compared_with_unlumped(self, result: Result) -> Result:
        """Fixed lumps are stricter than the limits. Solve without them, and say what they did."""
        plain = Options(n_jobs=self.options.n_jobs, drop_insecure=self.options.drop_insecure)
        with self.monitor.off_the_record():
            exact = self._verified(choose_routes(self.model, len(self.solvable), plain)[0], plain)
        remedy = "lumping='adaptive' keeps the true optimum."
        if not exact.converged:
            return replace(result, message=f"{result.message} Without lumping the run ends as {exact.status}.")
        if not result.converged:
            blame = "Lumping is the cause: without" if result.status != Status.FAILED else "Without"
            note = f"{blame} lumping the problem is feasible, at {exact.objective:,.2f} $/h. {remedy}"
            return replace(result, message=f"{result.message} {note}")
        extra = result.objective - exact.objective
        if extra > _SAME_COST * abs(exact.objective):
            note = f"With lumping this is {extra:,.2f} $/h ({extra / abs(exact.objective):.3%}) dearer than without."
            result = replace(result, message=f"{result.message} {note} {remedy}")
        return replace(result, cost_of_lumping=extra)


def _better(first: Result, second: Result) -> Result:
    """The second attempt's result, unless it only failed or confirmed the first one's diagnosis."""
    if second.converged or second.status == Status.INSECURE or first.status != Status.INFEASIBLE:
        return replace(second, message=f"{second.message} The {first.method} method had ended as {first.status}.")
    note = f"The {second.method} method ended as {second.status}."
    return replace(first, message=f"{first.message} {note}", history=second.history, iterations=second.iterations)
