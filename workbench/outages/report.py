"""The security of one dispatch: what every outage does to it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from workbench.casefiles import Case, CaseSource, load_case
from workbench.casefiles.loads import drawn_load
from workbench.casefiles.ranges import WITHOUT_RANGES
from workbench.contingencies.choosing import ContingencySource, named_scenario
from workbench.contingencies.contingency_list import ContingencyList, changes_last, outage_table
from workbench.contingencies.lists import INTACT
from workbench.engines.options import Options, has_penalty
from workbench.model.actions import action_table
from workbench.model.blocks import Price
from workbench.model.goal import Goal
from workbench.model.model import Model, OperatingPoint
from workbench.model.naming import rounded, sentences, unit_size
from workbench.model.ramps import Redispatch
from workbench.model.response import ResponseSource, chosen_response
from workbench.model.violations import (
    described,
    exceeded_limits,
    intact_excesses,
    shedding_faults,
    shedding_sentence,
    violation_kinds,
    violation_summary,
    whole_grid_faults,
)
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.outages.correction import Correction, reported_corrections
from workbench.outages.findings import Findings
from workbench.outages.operating_point import operating_point
from workbench.outages.post_outage import divergence, flow_after
from workbench.outages.screen import Screen
from workbench.outages.screener import Screener
from workbench.outages.selection import resolve
from workbench.powerflow.flow import PowerFlow, Solved, compared_with_file, network_flow
from workbench.powerflow.tables import as_switched, by_file_row
from workbench.support.checks import check_jobs, check_positive
from workbench.support.display import counted, first_few, summary_html
from workbench.support.errors import CaseWarning

_UNSOLVED = ("diverged", "islanded")
_CORRECTIVE = ("redispatch", "redispatch_price", "interim_rating", "transformers")
_SHORTFALL_ACCURACY = 1e-3  # relative; the three digits that a reader takes in


def _intact(at: Screen) -> Findings:
    """Every limit of the intact grid, as the findings of one scenario."""
    row, excess, upper = intact_excesses(at.model, at.values)
    found = Findings.room_for(1)._replace(converged=np.ones(1, dtype=bool))
    return found._replace(scenario=0 * row, row=row, excess=excess, upper=upper)


class SecurityReport:
    """`table` has a row per outage, worst first. `violations` has a row per (outage, limit), the intact grid's too.

    An outage's status is "secure", "violated", "diverged" or "islanded". The last two have infinite violation.
    A diverged one has no operating point with all voltages from 0.5 to 1.5 p.u. Its `shortfall` is the least mismatch,
    in MW plus MVAr, with which it has one.
    """

    def __init__(
        self,
        model: Model,
        point: OperatingPoint | None,
        contingencies: ContingencyList,
        tol: float,
        options: Options,
        progress: bool | None = False,
        known: dict[str, Correction] | None = None,
        screened: Screen | None = None,
        is_late: Callable[[], bool] = bool,
    ) -> None:
        """`known` has actions to begin with, by label. `screened` may hold a screen of all but the islanded outages."""
        self.case, self.contingencies = model.network.case, contingencies
        self._model, self._point, self._is_priced = model, point, options.is_priced
        self._scenarios = contingencies.scenarios(model.network)
        self._prices = options.penalty_prices(model, np.array([1.0, *(each.weight for each in self._scenarios)]))
        islanded = np.array([each.splits and not model.response for each in self._scenarios], dtype=bool)
        feasibility_tol, self._has_penalty = options.feasibility_tol, has_penalty(vars(options))

        # Scenario 0 is the intact grid. A screen numbers only those that are not islanded.
        self._place = place = np.flatnonzero(np.append(True, ~islanded))
        self._screener = screener = Screener(
            model, [Scenario(), *compress(self._scenarios, ~islanded)], options, is_late
        )
        found, self._screen = Findings.room_for(1 + len(islanded)), None
        self._corrections: dict[int, Correction] = {}
        if point is not None:
            if screened is None or len(screened.numbers) < len(screener.scenarios) - 1:
                screened = screener.final_screen(point, tol, known or {}, progress)
            self._screen = screened = screener.by_outage(screened)
            parts = [(place[:1], _intact(screened)), (place[1:], screened.found)]
            found = Findings.gathered(len(found.converged), parts)
            self._corrections = {int(place[number]): each for number, each in screened.corrections.items()}
        for k, correction in self._corrections.items():
            self._scenarios[k - 1] = self._scenarios[k - 1]._replace(actions=correction.actions)
        self._mismatch = np.array(
            [0.0, *(each.actions.mismatch.sum() if len(each.actions.kind) else 0.0 for each in self._scenarios)]
        )
        self._shedding = np.flatnonzero(self._mismatch > feasibility_tol)
        self._status = np.where(found.converged, "secure", "diverged").astype(object)
        self._status[1:][islanded] = "islanded"
        self._reached, self._stray_vm, self._extremes = found.reached, found.stray_vm, found.extremes[1:]
        rows, scenario, row, excess = model.rows, found.scenario, found.row, found.excess
        self._worst = np.where(self._status == "secure", 0.0, np.inf)
        np.maximum.at(self._worst, scenario, excess)
        self._worst = np.maximum(self._worst, self._mismatch)
        self._status[np.isfinite(self._worst) & (self._worst > feasibility_tol)] = "violated"

        listed = (excess > feasibility_tol) & rows.is_worse_end(scenario, row, excess)
        self._scenario, self._row, self._excess = scenario[listed], row[listed], excess[listed]
        self._upper = found.upper[listed]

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

    @cached_property
    def _penalties(self) -> np.ndarray:
        """By outage; NaN for one without a power flow, if violations have a price."""
        if not self._has_penalty:
            return np.zeros(len(self._scenarios))
        prices, corrections = self._prices, self._corrections
        has_subproblem = np.isin(self._scenario, list(corrections)) & ~self._model.rows.is_interim[self._row]
        charges = prices.charge(self._row, self._excess) * (self._is_priced & ~has_subproblem)
        penalties = np.bincount(self._scenario, charges, len(self._status)).astype(float)
        penalties[list(corrections)] += [
            each.penalty if self._is_priced and self._status[k] != "secure" else each.of_redispatch
            for k, each in corrections.items()
        ]
        return np.where(np.isinf(self._worst), np.nan, prices.weights * penalties)[1:]

    @cached_property
    def actions(self) -> pd.DataFrame:
        """What is done after each outage: the `action` at a `bus` or `generator`, and its `amount`."""
        taken = {each.label: each.actions for each in self._scenarios if len(each.actions.kind)}
        return action_table(self._model.network, taken)

    def _mismatch_sentences(self) -> list[str]:
        return [shedding_sentence(self._model.network, self._scenarios[k - 1].actions) for k in self._shedding]

    @property
    def penalty(self) -> float:
        """The price of the violations and of any redispatch in $/h, over the outages that have a power flow."""
        return float(np.nansum(self._penalties))

    def post_outage(self, label: Any, *, interim: bool = False) -> PowerFlow:
        """The grid after the outage with this label, or after one that is given as in a list.

        The `interim` state is the one before any action.
        """
        scenario = named_scenario(self._model.network, self.contingencies, label)
        return flow_after(self._model, self._point, scenario, self.actions, interim)

    def _unsolved_sentences(self, index: np.ndarray) -> list[str]:
        when = "" if self._model.emergency.interim is None else "in the interim state, "
        return [
            "the grid splits"
            if self._status[k] == "islanded"
            else (when if k else "") + divergence(self._reached[k], self._stray_vm[k])
            for k in index
        ]

    def _sentences(self, index: np.ndarray) -> list[str]:
        row = self._row[index]
        return sentences(self._model, row, self._upper[index], self._excess[index] * unit_size(self._model, row))

    @cached_property
    def _lost_load(self) -> np.ndarray:
        """By outage, the MW that the buses which it cuts off draw in the intact grid."""
        rows = self._model.network.bus_rows
        vm = by_file_row(self._point.state[:, 1], rows, self.case.bus) if self._point else 1.0
        load = drawn_load(self.case, "pd", vm)[rows]
        return np.array([load[list(each.cut_off)].sum() if each.cut_off else 0.0 for each in self._scenarios])

    def _shortfalls(self) -> np.ndarray:
        """By outage, in MW plus MVAr. Each takes many power flows, so those that the screen has are kept."""
        shortfalls = np.where(self._status == "diverged", np.nan, 0.0)
        if self._screen:
            for number, shortfall in self._screener.shortfalls(self._screen, _SHORTFALL_ACCURACY).items():
                shortfalls[self._place[number]] = self.case.base_mva * shortfall.value
        return shortfalls[1:]

    @cached_property
    def table(self) -> pd.DataFrame:
        worst, unsolved = np.full(len(self._status), "", dtype=object), np.flatnonzero(np.isinf(self._worst))
        worst[unsolved] = self._unsolved_sentences(unsolved)
        worst[self._shedding] = self._mismatch_sentences()
        largest = np.flatnonzero(self._excess == self._worst[self._scenario])
        worst[self._scenario[largest]] = self._sentences(largest)
        table = self.contingencies.table.assign(
            status=pd.array(self._status[1:], dtype=str),
            secure=self._status[1:] == "secure",
            max_violation=self._worst[1:],
            violations=np.bincount(np.append(self._scenario, self._shedding), minlength=len(worst))[1:],
            min_vm=self._extremes[:, 0],
            max_vm=self._extremes[:, 1],
            max_loading=self._extremes[:, 2],
            worst=pd.array(worst[1:], dtype=str),
            penalty=self._penalties,
            lost_load=self._lost_load,
            reached=self._reached[1:],
            shortfall=self._shortfalls(),
        )
        return changes_last(table).sort_values("max_violation", ascending=False, kind="stable", ignore_index=True)

    def _violated_limits(self) -> pd.DataFrame:
        """First the scenarios without a power flow, then those that shed, and then the limits."""
        unsolved, base = np.flatnonzero(np.isinf(self._worst)), self.case.base_mva
        parts = [
            whole_grid_faults(self._status[unsolved], np.full(len(unsolved), np.inf), "", base),
            shedding_faults(self._model.network, self._mismatch[self._shedding]),
            exceeded_limits(self._model, self._row, self._upper, self._excess),
        ]
        scenario = np.concatenate([unsolved, self._shedding, self._scenario])
        names = outage_table([INTACT, *self.contingencies.outages]).iloc[scenario, :2].reset_index(drop=True)
        return pd.concat([names, pd.concat(parts, ignore_index=True)], axis=1)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """`amount` is in `unit`, and `violation` in per unit. `element` is a table's row, and `bus` a bus's number."""
        words = self._unsolved_sentences(np.flatnonzero(np.isinf(self._worst))) + self._mismatch_sentences()
        table = described(self.case, self._violated_limits(), words + self._sentences(np.arange(len(self._row))))
        order = np.lexsort((-table["violation"].to_numpy(), table["outage"].to_numpy() != 0))
        return table.iloc[order].reset_index(drop=True)

    @cached_property
    def violation_kinds(self) -> pd.DataFrame:
        """The violations counted by kind, commonest first."""
        return violation_kinds(self._violated_limits())

    @property
    def lost_load(self) -> float:
        """The most MW that one outage cuts off. That is no violation, so a secure dispatch may have some."""
        return float(self._lost_load.max(initial=0.0))

    def summary(self) -> dict[str, object]:
        counts = {
            f"n_{status}": int((self._status[1:] == status).sum()) for status in ("secure", "violated", *_UNSOLVED)
        }
        return {
            "case": self.case.name,
            "secure": self.secure,
            "intact": self.intact_status,
            "max_violation": self.max_violation,
            "penalty": self.penalty if self._has_penalty else None,
            "outages": len(self.contingencies),
            **counts,
            "n_excluded": len(self.contingencies.left_out),
            "message": self.contingencies.coverage,
            **violation_summary(self.violation_kinds),
            **lost_load_summary([each.label for each in self._scenarios], self._lost_load),
        }

    def __repr__(self) -> str:
        return f"SecurityReport({', '.join(f'{name}={value!r}' for name, value in self.summary().items())})"

    def _repr_html_(self) -> str:
        return summary_html("Screening", self.summary(), brief(self.table))


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of a table of outages that a summary shows."""
    shortfall = ["shortfall"] if (table["status"] == "diverged").any() else []
    lost_load = ["lost_load"] if (table["lost_load"] > 0).any() else []
    return table[["contingency", "status", "max_violation", *shortfall, *lost_load, "worst"]]


def lost_load_summary(labels: Sequence[str], lost_load: np.ndarray) -> dict[str, object]:
    """The most MW that an outage cuts off, and the outages that cut off any."""
    losing = np.argsort(-lost_load, kind="stable")[: np.count_nonzero(lost_load > 0)]
    if not len(losing):
        return {"lost_load": None, "load_lost_after": None}
    named = first_few([f"{labels[k]} ({rounded(lost_load[k])} MW)" for k in losing])
    return {"lost_load": float(lost_load.max()), "load_lost_after": f"{counted(len(losing), 'outage')}: {named}"}


def screen(
    dispatch: CaseSource | Solved,
    contingencies: ContingencySource = "n-1",
    *,
    response: ResponseSource | None = None,
    post_outage_rating: str | float | None = None,
    post_outage_voltage: float | str | None = None,
    violation_price: Price | None = None,
    mismatch_price: Price | None = None,
    switched_shunts: bool | None = None,
    redispatch: Redispatch | Sequence[float] | Literal[False] | None = None,
    redispatch_price: float | None = None,
    interim_rating: str | float | None = None,
    transformers: bool | str | None = None,
    tol: float = 1e-8,
    feasibility_tol: float = 1e-6,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> SecurityReport:
    """Run the AC power flow of every outage at a result's dispatch, or at a case's own, and rank the violations.

    `response` is as in `solve`. `post_outage_rating` is "A", "B", "C" or a multiple of rate A,
    `post_outage_voltage` widens the voltage limits, and `violation_price` gives the report its `penalty`. With
    `redispatch`, `mismatch_price` or `switched_shunts`, each violated outage gets its cheapest actions. By default all
    of these are those that a result was solved for, and else those of `solve`; `redispatch=False` leaves out a result's
    own. With `transformers="corrective"` a redispatch also moves taps and shifts. `tol` is the power flows' tolerance.
    Inside `joblib.parallel_config(backend="dask")` the work goes to the cluster.
    """
    check_positive("tol", tol)
    check_positive("feasibility_tol", feasibility_tol)
    check_jobs(n_jobs)
    given = {
        "response": response,
        "post_outage_rating": post_outage_rating,
        "post_outage_voltage": post_outage_voltage,
        "violation_price": violation_price,
        "mismatch_price": mismatch_price,
        "switched_shunts": switched_shunts,
        "redispatch": None if redispatch is False else redispatch,
        "redispatch_price": redispatch_price,
        "interim_rating": interim_rating,
        "transformers": transformers,
    }
    solved_for = {name: value for name, value in getattr(dispatch, "options", {}).items() if name in given}
    if redispatch is False or (isinstance(response, str) and response == "held" and redispatch is None):
        solved_for = {name: value for name, value in solved_for.items() if name not in _CORRECTIVE}
    chosen_here = {name: value for name, value in given.items() if value is not None}
    options = Options(**solved_for | chosen_here, feasibility_tol=feasibility_tol, n_jobs=n_jobs)
    if chosen_response(options.response) is None:  # a plain OPF has set its shunts, and held generators leave them so
        options = replace(options, switched_shunts=bool(switched_shunts))
    options.check_actions()
    responding, emergency = chosen_response(options.response), options.emergency
    case = (
        as_switched(dispatch.case, dispatch.bus, getattr(dispatch, "branch", None))
        if isinstance(dispatch, Solved)
        else dispatch
    )
    case = case if isinstance(case, Case) else load_case(case)
    case.validate(limits=True)
    network = Network(case).with_free_settings() if options.resets_transformers else Network(case)
    if transformers == "corrective" and not len(network.grid.settings.value):
        warnings.warn(f"transformers has no effect {WITHOUT_RANGES}.", CaseWarning, stacklevel=2)
    if transformers is True and solved_for.get("transformers") != "corrective":
        warnings.warn(
            "transformers=True has no effect on a screen, which keeps the settings. Try 'corrective'.",
            CaseWarning,
            stacklevel=2,
        )
    if post_outage_rating is not None and isinstance(emergency.rating, float) and np.isinf(network.rating()).all():
        warnings.warn("post_outage_rating has no effect on a case without ratings.", CaseWarning, stacklevel=2)
    if isinstance(dispatch, Solved):
        solved = dispatch
    else:
        solved = compared_with_file(network, network_flow(network, response=responding), responding)
    goal = Goal.of(case, {"constraints": getattr(dispatch, "options", {}).get("constraints")})
    chosen = resolve(network, contingencies, solved, splits_allowed=bool(responding))
    model, point = operating_point(network, solved, emergency, responding, goal)
    model.check_own_limits(any(outage.changes_units for outage in chosen.outages))
    known = reported_corrections(network, dispatch.actions) if hasattr(dispatch, "actions") else {}
    return SecurityReport(model, point, chosen, tol, options, progress, known)
