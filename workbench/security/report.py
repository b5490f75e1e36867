"""The security of one dispatch: what every outage does to it."""

from functools import cached_property

import numpy as np
import pandas as pd

from workbench.casefiles import CaseSource, load_case
from workbench.model.model import Model, OperatingPoint
from workbench.model.naming import limit_table, sentences, unit_size
from workbench.model.rows import Kind
from workbench.network.network import Network
from workbench.powerflow.flow import Solved, network_flow
from workbench.security.contingencies import ContingencyList, ContingencySource, outage_table, resolve
from workbench.security.lists import INTACT
from workbench.security.operating_point import operating_point
from workbench.security.screening import run_job, screening_job
from workbench.support.checks import check_jobs, check_positive, check_rating
from workbench.support.display import summary_html

_UNSOLVED = {"diverged": "the power flow diverges", "islanded": "the grid splits"}


class SecurityReport:
    """`table` has a row per outage, worst first. `violations` has a row per (outage, limit), the intact grid's too.

    An outage's status is "secure", "violated", "diverged" or "islanded". The last two have infinite violation.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint | None,
        contingencies: ContingencyList,
        tol: float,
        feasibility_tol: float,
        n_jobs: int = 1,
        progress: bool | None = False,
        distribute: bool = False,
    ) -> None:
        self.case, self.contingencies, self._model = model.network.case, contingencies, model
        rows, scenarios = model.rows, contingencies.scenarios(model.network)
        islanded = np.array([model.network.splits(scenario.branches) for scenario in scenarios], dtype=bool)

        # Scenario 0 is the intact grid.
        self._status = np.array(["diverged", *np.where(islanded, "islanded", "diverged").tolist()], dtype=object)
        self._extremes = np.full((len(scenarios), 3), np.nan)
        scenario, row, value = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)
        if point is not None:
            self._status[0] = "secure"
            row = np.flatnonzero(rows.kind != Kind.HINGE)
            scenario, value = 0 * row, model.row_values(model.controls(point), point.state)[row]
        if point is not None and len(whole := np.flatnonzero(~islanded)):
            job = screening_job(model, point, [scenarios[index] for index in whole], 0.0, tol)
            found = run_job(job, n_jobs, progress, distribute)
            self._status[1 + whole[found.converged]] = "secure"
            self._extremes[whole] = found.extremes
            scenario = np.append(scenario, 1 + whole[found.scenario])
            row, value = np.append(row, found.row), np.append(value, found.value)

        excess = rows.excess(row, value, scenario > 0)
        self._worst = np.where(self._status == "secure", 0.0, np.inf)
        np.maximum.at(self._worst, scenario, excess)
        self._status[np.isfinite(self._worst) & (self._worst > feasibility_tol)] = "violated"

        # A flow's two ends are neighbouring rows. Report the worse one.
        listed = excess > feasibility_tol
        flow, element = rows.kind[row] == Kind.FLOW, rows.element[row]
        twin = np.flatnonzero(flow[:-1] & flow[1:] & (np.diff(element) == 0) & (np.diff(scenario) == 0))
        listed[twin + (excess[twin] >= excess[twin + 1])] = False
        self._scenario, self._row, self._excess = scenario[listed], row[listed], excess[listed]
        self._upper = value[listed] > rows.lower[self._row]

    @property
    def max_violation(self) -> float:
        """In per unit (radians for angles), over the intact grid and every outage."""
        return float(self._worst.max())

    @property
    def intact_violation(self) -> float:
        return float(self._worst[0])

    @property
    def intact_status(self) -> str:
        return self._status[0]

    @property
    def secure(self) -> bool:
        """Whether the intact grid and every outage are within limits. If all were left out, nothing shows that."""
        untested = not len(self.contingencies) and self.contingencies.left_out
        return bool((self._status == "secure").all() and not untested)

    @property
    def excluded(self) -> pd.DataFrame:
        return self.contingencies.excluded

    def _sentences(self, index: np.ndarray) -> list[str]:
        row = self._row[index]
        return sentences(self._model, row, self._upper[index], self._excess[index] * unit_size(self._model, row))

    @cached_property
    def table(self) -> pd.DataFrame:
        worst = np.array([_UNSOLVED.get(status, "") for status in self._status], dtype=object)
        largest = np.flatnonzero(self._excess == self._worst[self._scenario])
        worst[self._scenario[largest]] = self._sentences(largest)
        table = self.contingencies.table.assign(
            status=pd.array(self._status[1:], dtype=str),
            secure=self._status[1:] == "secure",
            max_violation=self._worst[1:],
            violations=np.bincount(self._scenario, minlength=len(worst))[1:],
            min_vm=self._extremes[:, 0],
            max_vm=self._extremes[:, 1],
            max_loading=self._extremes[:, 2],
            worst=pd.array(worst[1:], dtype=str),
        )
        return table.sort_values("max_violation", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """`amount` is in `unit`, and `violation` in per unit."""
        limits = limit_table(self._model, self._row, self._upper)
        unsolved = np.flatnonzero(np.isinf(self._worst))
        endless, blank = np.full(len(unsolved), np.inf), np.full(len(unsolved), "")
        scenario = np.append(unsolved, self._scenario)
        descriptions = [_UNSOLVED[status] for status in self._status[unsolved]] + self._sentences(
            np.arange(len(limits))
        )
        names = outage_table([INTACT, *self.contingencies.outages]).iloc[scenario, :2]
        table = names.assign(
            limit=pd.array(np.append(self._status[unsolved], limits["limit"]), dtype=str),
            element=np.append(0 * unsolved, limits["element"]),
            amount=np.append(endless, self._excess * unit_size(self._model, self._row)),
            unit=pd.array(np.append(blank, limits["unit"]), dtype=str),
            violation=np.append(endless, self._excess),
            description=pd.array(descriptions, dtype=str),
        )
        return table.iloc[np.lexsort((-table["violation"].to_numpy(), scenario > 0))].reset_index(drop=True)

    def summary(self) -> dict[str, object]:
        counts = {
            f"n_{status}": int((self._status[1:] == status).sum()) for status in ("secure", "violated", *_UNSOLVED)
        }
        return {
            "case": self.case.name,
            "secure": self.secure,
            "intact": self.intact_status,
            "max_violation": self.max_violation,
            "outages": len(self.contingencies),
            **counts,
            "n_excluded": len(self.contingencies.left_out),
            "message": self.contingencies.coverage,
        }

    def __repr__(self) -> str:
        return f"SecurityReport({', '.join(f'{name}={value!r}' for name, value in self.summary().items())})"

    def _repr_html_(self) -> str:
        return summary_html("Screening", self.summary(), self.table[["outage", "status", "max_violation", "worst"]])


def screen(
    dispatch: CaseSource | Solved,
    contingencies: ContingencySource = "n-1",
    *,
    post_outage_rating: str | float | None = None,
    tol: float = 1e-8,
    feasibility_tol: float = 1e-6,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> SecurityReport:
    """Run the AC power flow of every outage at a result's dispatch, or at a case's own, and rank the violations.

    `post_outage_rating` is "A", "B", "C" or a multiple of rate A; by default the one that a result was solved for.
    `tol` is the power flows' tolerance. Inside `joblib.parallel_config(backend="dask")` the work goes to the cluster.
    """
    check_positive("tol", tol)
    check_positive("feasibility_tol", feasibility_tol)
    check_jobs(n_jobs)
    if post_outage_rating is None:
        post_outage_rating = getattr(dispatch, "options", {}).get("post_outage_rating", "A")
    network = Network(dispatch.case if isinstance(dispatch, Solved) else load_case(dispatch))
    solved = dispatch if isinstance(dispatch, Solved) else network_flow(network)
    model, point = operating_point(network, solved, check_rating(post_outage_rating))
    chosen = resolve(network, contingencies, solved)
    return SecurityReport(model, point, chosen, tol, feasibility_tol, n_jobs, progress, distribute=True)
