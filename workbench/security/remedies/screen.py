"""A screen in which each outage that is violated gets its cheapest actions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.adjoint.outage import Inputs
from workbench.engines.options import Options
from workbench.model.actions import KINDS, SHUNT, Actions
from workbench.model.model import Model, OperatingPoint
from workbench.model.scenario import Scenario
from workbench.model.tariff import Tariff
from workbench.powerflow.outage import Intact
from workbench.security.findings import Findings
from workbench.security.general_screen import GeneralJob
from workbench.security.remedies.levers import Levers
from workbench.security.remedies.treatment import Clinic, Habits, Remedy, Treatment
from workbench.security.whole_screen import amended, screen_outages
from workbench.security.working_set import watched_margin
from workbench.support.parallel import in_threads, spans

_TOL = 1e-8  # p.u., of the power flows of a treatment
_FEWEST_BUSES_FOR_THREADS = 1500  # on a smaller grid, threads only queue for the GIL


class Care(NamedTuple):
    """How well an outage is treated."""

    passes: int
    precision: float
    is_final: bool = False
    leeway: float = 0.0  # $/h by which all penalties together may be off


UNTREATED, ROUGH, USUAL, FINAL = Care(0, 1.0), Care(2, 0.1), Care(8, 0.01), Care(25, 2e-3, is_final=True)


class Remedies:
    """It remembers each outage's actions by its label, and starts from them at the next dispatch.

    Once `is_late` says so, outages keep the actions that they have.
    """

    def __init__(self, model: Model, options: Options, is_late: Callable[[], bool] = bool) -> None:
        self._model, self._options, self._inputs, self.is_late = model, options, Inputs(model), is_late
        self._actions: dict[str, Actions] = {}  # those of shunts on top of the case's own susceptance
        self._habits: dict[str, Habits] = {}

    def levers(self, tariff: Tariff, intact: Intact) -> Levers:
        return Levers(tariff, intact, self._options.switched_shunts)

    def remember(self, label: str, actions: Actions, switched: np.ndarray) -> None:
        self._actions[label] = actions._replace(amount=actions.amount + _on_shunts(actions, switched))

    def _recalled(self, scenario: Scenario, switched: np.ndarray) -> Scenario:
        if (actions := self._actions.get(scenario.label)) is None:
            return scenario
        return scenario._replace(actions=actions._replace(amount=actions.amount - _on_shunts(actions, switched)))

    def screen(
        self,
        point: OperatingPoint,
        outages: Sequence[Scenario],
        tariff: Tariff,
        tol: float,
        margin: np.ndarray | float,
        care: Care,
    ) -> tuple[Findings, dict[int, Remedy]]:
        """Also returns, by position, the remedy of each outage that has actions or a penalty, and no prop."""
        model, options = self._model, self._options
        switched = model.dispatch.susceptance(point.dispatch, point.state)
        outages = [each if each.prop_bus >= 0 else self._recalled(each, switched) for each in outages]
        found = screen_outages(model, point, outages, tol, options.n_jobs, margin=margin)
        remedies = {
            k: Remedy(each.actions) for k, each in enumerate(outages) if len(each.actions.lever) and found.converged[k]
        }
        troubled = np.array([len(each.actions.mismatch) > 0 for each in outages], dtype=bool)
        troubled |= ~found.converged & bool(tariff.mismatch)
        troubled[found.scenario[found.excess > options.feasibility_tol / 2]] = True
        index = [k for k in np.flatnonzero(troubled).tolist() if outages[k].prop_bus < 0]
        if not index:
            return found, remedies

        job = GeneralJob.of(model, point, [], min(tol, _TOL), -watched_margin(model))
        feasibility_tol = options.feasibility_tol if care.is_final else np.inf
        levers, leeway = self.levers(tariff, job.intact), care.leeway / len(index)
        clinic = Clinic(job, self._inputs, tariff, levers, care.precision, leeway, feasibility_tol)

        def treat(first: int, _: int) -> Remedy | None:
            outage = outages[index[first]]
            treatment = Treatment(clinic, outage, self._habits.get(outage.label, Habits()))
            remedy = treatment.run(0 if self.is_late() else care.passes)
            if remedy:
                self._habits[outage.label] = treatment.habits(remedy)
            self.remember(outage.label, remedy.actions if remedy else Actions(), switched)
            return remedy

        n_jobs = options.n_jobs if model.network.n_bus >= _FEWEST_BUSES_FOR_THREADS else 1
        treated = dict(zip(index, in_threads(treat, spans(len(index), 1), n_jobs, np.inf), strict=True))
        remedies = {k: remedy for k, remedy in (remedies | treated).items() if remedy}
        changed = [
            k for k in index if k in remedies and (len(remedies[k].actions.lever) or len(outages[k].actions.lever))
        ]
        again = [outages[k]._replace(actions=remedies[k].actions) for k in changed]
        found = amended(
            found, np.array(changed, dtype=int), screen_outages(model, point, again, tol, options.n_jobs, margin=margin)
        )
        return found, {k: remedy for k, remedy in remedies.items() if found.converged[k]}


def _on_shunts(actions: Actions, by_bus: np.ndarray) -> np.ndarray:
    return by_bus[actions.lever // KINDS] * (actions.lever % KINDS == SHUNT)
