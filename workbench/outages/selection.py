"""Selecting contingencies, the credible ones included, which only a screen can tell."""

import warnings

import numpy as np

from workbench.casefiles import CaseSource, load_case
from workbench.contingencies.choosing import ContingencySource, candidates
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.options import Options
from workbench.model.response import ResponseSource, chosen_response
from workbench.model.rows import Kind
from workbench.network.network import Network
from workbench.outages.operating_point import operating_point
from workbench.outages.screener import Screener
from workbench.powerflow.flow import Solved, network_flow
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.support.checks import check_positive
from workbench.support.errors import CaseError, CaseWarning

_REACTIVE_TOLERANCE = 10.0  # MVAr; the paper allows a "limited" violation, and gives no number


def is_credible(contingencies: ContingencySource) -> bool:
    return isinstance(contingencies, str) and contingencies.lower() == "credible"


def select_contingencies(
    case: CaseSource | Solved,
    contingencies: ContingencySource = "n-1",
    *,
    reactive_tolerance: float = _REACTIVE_TOLERANCE,
    response: ResponseSource = "held",
) -> ContingencyList:
    """Resolve a keyword, a file, or a list such as `[4, "G3", (12, "G5")]` against a case.

    "n-1" is every branch and three-winding transformer that does not split the grid, and "generators" every generator.
    "all" is both, and takes in the outages that split the grid unless `response` is "held".

    A credible outage keeps the grid whole, has a converging power flow, and adds at most `reactive_tolerance` MVAr
    to any violation of a reactive limit. It is judged at the case's own power flow or, where that diverges and a
    result is given in place of the case, at the result's dispatch.
    """
    check_positive("reactive_tolerance", reactive_tolerance)
    if reactive_tolerance != _REACTIVE_TOLERANCE and not is_credible(contingencies):
        warnings.warn("reactive_tolerance has no effect unless contingencies='credible'.", CaseWarning, stacklevel=2)
    solved = case if isinstance(case, Solved) else None
    network = Network(case.case if isinstance(case, Solved) else load_case(case))
    splits_allowed = chosen_response(response) is not None
    return resolve(network, contingencies, solved, reactive_tolerance, splits_allowed)


def resolve(
    network: Network,
    contingencies: ContingencySource,
    solved: Solved | None,
    reactive_tolerance: float = _REACTIVE_TOLERANCE,
    splits_allowed: bool = False,
) -> ContingencyList:
    chosen = candidates(network, contingencies, splits_allowed)
    return _credible(network, solved, chosen, reactive_tolerance) if is_credible(contingencies) else chosen


def _credible(
    network: Network, solved: Solved | None, whole: ContingencyList, reactive_tolerance: float
) -> ContingencyList:
    network.case.validate(limits=True)
    case, flow = network.case, network_flow(network)
    model, point = operating_point(network, flow if flow.converged or solved is None else solved)
    if point is None:
        raise CaseError(f"{case.source}: the power flow diverges, so credibility needs a dispatch. Pass an OPF result.")
    rows = model.rows
    every_row = np.arange(len(rows))
    already = np.maximum(rows.excess(every_row, model.row_values(model.controls(point), point.state), 0 * every_row), 0)
    margin = np.where(rows.kind == Kind.QG, already + reactive_tolerance / case.base_mva, np.inf)
    screener = Screener(model, whole.scenarios(model.network), Options())
    found = screener.screen(point, np.arange(len(whole)), VERIFICATION_TOL, -margin).found
    added = np.zeros(len(whole))
    np.maximum.at(added, found.scenario, found.excess - already[found.row])
    return whole.without(
        [
            "its power flow diverges"
            if not converged
            else f"adds {mvar:.1f} MVAr of reactive violation"
            if mvar
            else ""
            for converged, mvar in zip(found.converged, added * case.base_mva, strict=True)
        ]
    )
