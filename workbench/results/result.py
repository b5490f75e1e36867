"""The outcome of a solve."""

import math
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.pandapower.writing import solved_net
from workbench.contingencies.choosing import named_scenario
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.monitor import round_table
from workbench.engines.options import Options, has_penalty, is_priced
from workbench.engines.solution import Status
from workbench.model.actions import action_table
from workbench.model.goal import Goal
from workbench.model.response import ResponseSource, chosen_response
from workbench.model.violations import violation_kinds, violation_summary
from workbench.network.network import Network
from workbench.outages.operating_point import operating_point
from workbench.outages.post_outage import flow_after
from workbench.outages.report import lost_load_summary
from workbench.powerflow.flow import PowerFlow
from workbench.powerflow.tables import as_switched, solved_case
from workbench.results.storage import UNKNOWN, read_fields, write_fields
from workbench.results.values import constraint_table, value_of
from workbench.support.display import counted, first_few, summary_html, summary_text
from workbench.support.errors import OptionError
from workbench.support.table import number_tables
from workbench.terms import Term, as_form


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Only a `converged` result is a solution. Any other holds the point at which the run ended.

    `objective` is what was minimized, in the intact grid. By default that is `cost`, the generation cost in $/h.
    `max_violation` (p.u.) and `violations` come from fresh power flows of every scenario, held against the raw limits.

    `gap` estimates what further work from this point could still gain, and is NaN if that is unknown. `stop_reason`
    says why the solver stopped, whatever the `status`: "converged", "stalled", "settled", or a status such as
    "time_limit". A run with outages has a row in `rounds` for each step of its `master`.
    """

    status: Status
    message: str
    objective: float
    iterations: int
    max_violation: float
    method: str
    engine: str
    cost_of_security: float | None  # objective less that of the OPF without contingencies
    cost_of_lumping: float | None  # objective less that of the problem without its fixed lumps
    options: dict[str, Any]
    timings: dict[str, float]
    counts: dict[str, int]
    case: Case
    history: pd.DataFrame
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    violations: pd.DataFrame
    multipliers: pd.DataFrame
    outages: pd.DataFrame
    excluded: pd.DataFrame
    cost: float = math.nan  # NaN for a case without costs
    constraints: pd.DataFrame = field(default_factory=lambda: constraint_table(Goal()))
    actions: pd.DataFrame = field(default_factory=action_table)
    gap: float = math.nan
    stop_reason: str = UNKNOWN
    master: str = ""  # "newton", "proximal" or "smoothing"; empty without outages
    rounds: pd.DataFrame = field(default_factory=round_table)

    def __post_init__(self) -> None:
        number_tables(self)

    @property
    def converged(self) -> bool:
        return self.status.converged

    @property
    def has_prices(self) -> bool:
        """Whether it is an optimum: a solution, or an `insecure` one whose violations have a price."""
        return self.converged or (self.status == Status.INSECURE and is_priced(self.options))

    @property
    def _minimizes_cost(self) -> bool:
        return self.options.get("objective", "cost") == "cost"

    @property
    def caveat(self) -> str:
        """What a title must add to the status."""
        if self.status == Status.FEASIBLE:
            return " (optimality not checked)"
        if not self.has_prices:
            return " (not a solution)"
        notes = [] if self.converged else ["violations remain, at their price"]
        if self.stop_reason == "stalled":
            notes.append("stalled")
        return f" ({'; '.join(notes)})" if notes else ""

    @property
    def penalty(self) -> float:
        """The price of violations and redispatch in $/h, over the outages that are solved and not dropped."""
        return float(self.outages.loc[~self.outages["dropped"], "penalty"].sum()) if "penalty" in self.outages else 0.0

    @property
    def n_diverged(self) -> int:
        """The outages without an operating point, dropped or not. They add nothing to `penalty`, and so look free."""
        return int((self.outages["status"] == "diverged").sum())

    def _rows_where(self, column: str) -> list[int]:
        return sorted(self.outages.loc[self.outages[column] & (self.outages["outage"] > 0), "outage"].tolist())

    @property
    def binding_outages(self) -> list[int]:
        """The branch outages that hold the dispatch back, by first row. `binding_contingencies` has all kinds."""
        return self._rows_where("binding")

    @property
    def dropped_outages(self) -> list[int]:
        """The branch outages that `drop_insecure` gave up, by first row. `dropped_contingencies` has all kinds."""
        return self._rows_where("dropped")

    def _labels_where(self, column: str) -> list[str]:
        labels = self.outages.loc[self.outages[column], "contingency"]
        return sorted(labels, key=lambda label: (len(label), label))

    @property
    def binding_contingencies(self) -> list[str]:
        """The labels of all outages that hold the dispatch back, those of generators too."""
        return self._labels_where("binding")

    @property
    def dropped_contingencies(self) -> list[str]:
        """The labels of all outages that `drop_insecure` gave up."""
        return self._labels_where("dropped")

    @property
    def _lost_loads(self) -> np.ndarray:
        """By outage. Release 0.1 had no outage that cuts off load."""
        return np.asarray(self.outages.get("lost_load", np.zeros(len(self.outages))), dtype=float)

    @property
    def lost_load(self) -> float:
        """The most MW that one outage cuts off. That is no violation, so a secure result may have some."""
        return float(self._lost_loads.max(initial=0.0))

    @property
    def violation_kinds(self) -> pd.DataFrame:
        """The violations counted by kind, commonest first."""
        return violation_kinds(self.violations)

    def summary(self) -> dict[str, Any]:
        """The scalar fields."""
        listed = len(self.outages) or len(self.excluded)
        cost = {} if self._minimizes_cost else {"cost": None if math.isnan(self.cost) else self.cost}
        binding = self.binding_contingencies
        violated = violation_summary(self.violation_kinds) if len(self.violations) else {}
        return {
            "case": self.case.name,
            "status": str(self.status),
            "converged": self.converged,
            "objective": self.objective,
            **cost,
            "penalty": self.penalty if has_penalty(self.options) else None,
            "n_diverged": self.n_diverged if listed or has_penalty(self.options) else None,
            "gap": None if math.isnan(self.gap) else self.gap,
            "stop_reason": self.stop_reason,
            "iterations": self.iterations,
            "rounds": int(self.rounds["round"].iloc[-1]) if len(self.rounds) else None,
            "max_violation": self.max_violation,
            "method": self.method,
            "engine": self.engine,
            "master": self.master or None,
            "outages": len(self.outages) if listed else None,
            "n_excluded": len(self.excluded) if listed else None,
            "cost_of_security": self.cost_of_security,
            "cost_of_lumping": self.cost_of_lumping,
            "seconds": self.timings["total"],
            "message": self.message,
            "n_violations": violated.get("n_violations"),
            "violated": violated.get("violated"),
            "binding": f"{counted(len(binding), 'outage')}: {first_few(binding)}" if binding else None,
            **lost_load_summary(self.outages["contingency"].tolist(), self._lost_loads),
        }

    def value(self, term: Term | str) -> float:
        """That of any term from `workbench.terms`, in the intact grid."""
        return value_of(self.case, self, as_form(term, "The term"))

    def post_outage(self, label: Any, *, response: ResponseSource | None = None, interim: bool = False) -> PowerFlow:
        """The grid at this dispatch after the outage with this label, or after one that is given as in a list.

        By default the response is the one that was solved for, and its `actions` are taken. The `interim` state is
        the one before them.
        """
        network = Network(as_switched(self.case, self.bus, self.branch))
        actions, emergency = self.actions, Options.of_problem(self.options).emergency
        if response is not None:
            actions, emergency = (
                action_table(),
                emergency._replace(redispatch=None, interim=None, resets_transformers=False),
            )
        network = network.with_free_settings() if emergency.resets_transformers else network
        response = self.options.get("response", "held") if response is None else response
        scenario = named_scenario(network, ContingencyList.of_table(self.outages), label)
        goal = Goal.of(self.case, self.options)
        model, point = operating_point(network, self, emergency, chosen_response(response), goal)
        return flow_after(model, point, scenario, actions, interim)

    def to_case(self) -> Case:
        """The case with this dispatch in its tables, ready for `Case.save`."""
        if not (self.converged or self.status in (Status.INSECURE, Status.FEASIBLE)):
            raise OptionError(f"The result is {self.status}, so there is no solved case to write.")
        return solved_case(self.case, self.bus, self.gen, self.branch)

    def to_pandapower(self, net: Any) -> Any:
        """A copy of the net or .json file that the case was read from, with this dispatch and its `res_` tables."""
        solved = solved_net(self.to_case(), net, self.bus)
        solved.update(OPF_converged=self.converged, res_cost=self.cost)
        return solved

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything, the case included, to one file. An existing file is replaced only by a complete one."""
        write_fields(path, vars(self))

    def __repr__(self) -> str:
        parts = [f"{self.case.name}: {self.status}", f"objective={self.objective:.2f}", f"iterations={self.iterations}"]
        if len(self.outages):
            parts += [f"penalty={self.penalty:.2f}"] if has_penalty(self.options) else []
            parts += [f"n_diverged={self.n_diverged}", f"gap={self.gap:.3g}", f"stop_reason={self.stop_reason!r}"]
            parts += [f"n_binding={len(self.binding_contingencies)}"]
            parts += [f"lost_load={self.lost_load:.4g}"] if self.lost_load else []
        return f"Result({', '.join(parts)})"

    def __str__(self) -> str:
        return summary_text(self.summary(), self._minimizes_cost)

    def _repr_html_(self) -> str:
        title = f"{self.case.name}: {self.status}" + self.caveat
        shown = {name: value for name, value in self.summary().items() if name not in ("case", "status", "converged")}
        return summary_html(title, shown, self.violations[["contingency", "description"]], self._minimizes_cost)


def load_result(path: str | PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    fields = read_fields(path)
    return Result(**fields | {"status": Status(fields["status"])})
