"""One problem solved for one load after another, each from the optimum of the case's own load.

Most of a small OPF's time goes to checking the case, building its model and making tables. For a plain OPF on the
native engine, that is done once here. Whatever does not end as a verified optimum that way is left to `solve`.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.engine import NATIVE, Engine
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import solved_start
from workbench.engines.options import Options
from workbench.engines.solution import Status
from workbench.model.limits import Penalties
from workbench.model.pairs import Pairs
from workbench.network.network import Network
from workbench.powerflow.intact import solved_point
from workbench.powerflow.tables import by_file_row
from workbench.results.price_parts import PRICE_PARTS
from workbench.results.prices import duals_at
from workbench.results.result import Result
from workbench.results.values import generation_cost
from workbench.results.verification import stop_reason
from workbench.solving.solve import solve
from workbench.solving.starts import first_start
from workbench.solving.task import Task

_BARRIER = 1e-3  # of the typical price; it leaves room for the few limits that another load binds or releases
_ENOUGH_ITERATIONS = 40  # a cold start would have done better
_COLUMNS = {"gen": ("pg", "qg"), "bus": ("vm", "va", "lmp", "lmp_q", *PRICE_PARTS), "branch": ("tap", "shift")}


class Optimum(NamedTuple):
    """The arrays go by the rows of the case's tables. They and the objective are NaN unless it is an optimum."""

    status: str
    message: str
    objective: float
    penalty: float
    iterations: int
    n_diverged: float
    gap: float
    stop_reason: str
    pg: np.ndarray
    qg: np.ndarray
    vm: np.ndarray
    va: np.ndarray
    lmp: np.ndarray
    lmp_q: np.ndarray
    lmp_energy: np.ndarray
    lmp_loss: np.ndarray
    lmp_congestion: np.ndarray
    lmp_security: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    cost: float

    @classmethod
    def none(cls, like: Result, status: str, message: str, iterations: int = 0) -> "Optimum":
        arrays = [np.full(len(getattr(like, table)), np.nan) for table, names in _COLUMNS.items() for _ in names]
        return cls._make([status, message, np.nan, np.nan, iterations, np.nan, np.nan, status, *arrays, np.nan])

    @classmethod
    def of(cls, result: Result) -> "Optimum":
        head = str(result.status), result.message
        diverged, gap, reason = float(result.n_diverged), result.gap, result.stop_reason
        if not result.has_prices:
            return cls.none(result, *head, result.iterations)._replace(n_diverged=diverged, gap=gap, stop_reason=reason)
        arrays = [getattr(result, table)[name].to_numpy() for table, names in _COLUMNS.items() for name in names]
        ending = result.iterations, diverged, gap, reason
        return cls._make([*head, result.objective, result.penalty, *ending, *arrays, result.cost])


class Reloader:
    """`base` is the result of `solve` for the case's own load, and `case` is its case in any topology."""

    def __init__(self, base: Result, case: Case, contingencies: Any, options: dict[str, Any]) -> None:
        self._base, self._case, self._contingencies, self._options = base, case, contingencies, options
        settings = Options(**options)
        self._is_plain = (
            base.converged
            and (base.method, base.engine) == NATIVE
            and not (
                len(base.outages) or contingencies or settings.lumps or settings.perturbation or settings.time_limit
            )
            and not settings.switched_shunts
            and case.has_constant_loads
        )
        if self._is_plain:
            self._settings = Options(**options | {"max_iterations": settings.max_iterations or _ENOUGH_ITERATIONS})
            task = Task(Network(case), ContingencyList(), settings, base)
            self._model = task.model
            start = first_start(task, task.model, NATIVE, Monitor(settings))
            self._start = start._replace(barrier=(settings.barrier_init or _BARRIER) * task.model.typical_price)

    def solve(self, factors: np.ndarray) -> Optimum:
        """For a factor on the load of each row of the bus table."""
        if self._is_plain and (optimum := self._solve_plain(factors)):
            return optimum
        case, warm_start = self._case.scale_loads(factors), self._base if self._base.has_prices else None
        settings = self._options | {"contingencies": self._contingencies, "progress": False}
        result = solve(case, warm_start=warm_start, **settings)
        if warm_start and result.status in (Status.FAILED, Status.INFEASIBLE):
            result = solve(case, **settings)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return Optimum.of(result)

    def _solve_plain(self, factors: np.ndarray) -> Optimum | None:
        network, monitor = self._model.network, Monitor(self._settings)
        model = self._model.with_load(network.load * factors[network.bus_rows, None])
        start, pairs = self._start._replace(point=solved_start(model, self._start.point, monitor).point), Pairs(model)
        reached = Engine(NATIVE, self._settings, monitor).solve(pairs, start, Penalties(model.typical_price))
        if reached.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        controls = model.controls(reached.point)
        point = solved_point(model, controls, reached.point.state) if reached.status.converged else None
        if point is None:
            return None
        values, limited = model.row_values(controls, point.state), np.flatnonzero(np.isinf(model.rows.price))
        if not model.rows.excess(limited, values[limited], 0 * limited).max() <= self._settings.feasibility_tol:
            return None

        case, (va, vm) = network.case, network.turned(point.state, network.angle_references).T
        duals, objective = duals_at(pairs, reached.end, 1), model.cost(values)
        prices = np.hstack([duals.prices, duals.parts]) / case.base_mva
        by_unit = by_file_row(case.base_mva * model.dispatch.power(point.dispatch), network.gen_rows, case.gen, 0.0)
        by_bus = by_file_row(np.column_stack([vm, np.degrees(va), prices]), network.bus_rows, case.bus, np.nan)
        units = pd.DataFrame(by_unit, columns=["pg", "qg"]).assign(in_service=network.gen_live)
        cost = objective if model.goal.is_plain_cost else generation_cost(case, units)
        head = str(reached.status), reached.verdict.message, objective, 0.0, len(monitor.history) - 1, 0.0, np.nan
        settings = network.at(point.settings).setting_columns().values()
        return Optimum._make([*head, stop_reason(reached.verdict), *by_unit.T, *by_bus.T, *settings, cost])
