"""A scenario as an ordinary case, with the contingencies and options that give it the competition's rules."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.psse.raw import case_table
from workbench.casefiles.validation import islands
from workbench.contingencies.contingency_list import ContingencyList
from workbench.contingencies.lists import Contingency
from workbench.go.problem import BASE_WEIGHT, PENALTY_BLOCKS, Outage, Problem, read_problem
from workbench.model.response import Response
from workbench.network.network import ISOLATED_BUS, PQ_BUS, PV_BUS, REFERENCE_BUS

_LEAST_RATING = 0.1  # MVA; in a case, a rating of zero would mean no limit
_TOL = 1e-5  # of the objective; a smaller gain is not worth a round over all outages


class Posed(NamedTuple):
    """For `wb.solve(case, contingencies=contingencies, **options)`, whose objective plus penalty is the score."""

    case: Case
    contingencies: ContingencyList
    options: dict[str, Any]


def _convex(points: np.ndarray) -> np.ndarray:
    """Their lower hull, of at least two."""
    hull: list[np.ndarray] = []
    for point in points:
        while len(hull) > 1:
            (run, rise), (further, higher) = hull[-1] - hull[-2], point - hull[-2]
            if rise * further < higher * run:
                break
            hull.pop()
        hull.append(point)
    return np.array(hull if len(hull) > 1 else [hull[0], hull[0] + [1.0, 0.0]])


def piecewise_costs(curves: list[np.ndarray]) -> np.ndarray:
    """As a gencost table."""
    hulls = list(map(_convex, curves))
    gencost = np.zeros((len(hulls), 4 + max((hull.size for hull in hulls), default=0)))
    for row, hull in zip(gencost, hulls, strict=True):
        row[: 4 + hull.size] = 1, 0, 0, len(hull), *hull.ravel()
    return gencost


def _buses(problem: Problem) -> pd.DataFrame:
    """The rules know no bus types. A part without a generator is left out, and its load is mismatch in every state."""
    bus, on = problem.bus, problem.branch[problem.branch["status"] == 1]
    at = problem.bus_rows(problem.gen["bus"][problem.gen["status"] == 1])
    island = islands(len(bus), problem.bus_rows(on["from_bus"]), problem.bus_rows(on["to_bus"]))
    has_unit = np.isin(np.arange(len(bus)), at)
    is_reference = has_unit & (bus["type"] == REFERENCE_BUS)
    is_reference &= ~pd.Series(island).where(is_reference).duplicated()
    kind = np.select(
        [~np.isin(island, island[at]), is_reference, has_unit], [ISOLATED_BUS, REFERENCE_BUS, PV_BUS], PQ_BUS
    )

    # A generator holds its voltage after an outage too, so that must lie within both ranges.
    lower, upper = np.maximum(bus["vmin"], bus["vmin_emergency"]), np.minimum(bus["vmax"], bus["vmax_emergency"])
    is_held = has_unit & (lower <= upper)
    return bus.assign(
        type=kind,
        vm=1.0,
        vmin=bus["vmin"].mask(is_held, lower),
        vmax=bus["vmax"].mask(is_held, upper),
        bs_min=bus["bs"] + bus["b_min"],
        bs_max=bus["bs"] + bus["b_max"],
    )


def _case(problem: Problem) -> Case:
    gen, branch = problem.gen, problem.branch
    ratings = {name: branch[name].clip(lower=_LEAST_RATING) for name in ("rate_a", "rate_c")}
    tables = {
        "bus": _buses(problem),
        "gen": gen.assign(pg=(gen["pmin"] + gen["pmax"]) / 2, vg=1.0, mbase=problem.base_mva),
        "branch": branch.assign(**ratings),
    }
    tables = {kind: case_table(kind, columns, problem.source) for kind, columns in tables.items()}
    tables["gen"]["apf"] = gen["apf"]
    costs = piecewise_costs(problem.curves)
    case = Case(problem.name, problem.source, problem.base_mva, **tables, gencost=costs, constant_power_factor=False)
    case.validate(opf=True)
    return case


def effective(problem: Problem, case: Case) -> dict[str, Outage]:
    """By label, what fails of that which is in service."""
    live = case.topology()
    return {
        label: Outage(
            tuple(row for row in outage.branches if live.branch_live[row]),
            tuple(row for row in outage.generators if live.gen_live[row]),
        )
        for label, outage in problem.outages.items()
    }


def posed(problem: Problem) -> Posed:
    """Contingencies with the same effect are one, with the first one's label and the weight of all."""
    case = _case(problem)
    labels: dict[Outage, list[str]] = {}
    for label, outage in effective(problem, case).items():
        labels.setdefault(outage, []).append(label)
    outages = tuple(
        Contingency.of([row + 1 for row in rows], same[0], [row + 1 for row in generators], len(same))
        for (rows, generators), same in labels.items()
        if rows or generators
    )
    weight = (1 - BASE_WEIGHT) / max(len(problem.outages), 1)
    blocks = tuple((width, weight * price) for width, price in PENALTY_BLOCKS)
    options: dict[str, Any] = {"switched_shunts": True, "engine": "native"}
    if outages:
        options |= {
            "response": Response(participation="apf", by_area=True),
            "post_outage_rating": "C",
            "post_outage_voltage": "emergency",
            "violation_price": blocks,
            "mismatch_price": blocks,
            "tol": _TOL,
        }
    return Posed(case, ContingencyList(outages), options)


def pose(scenario: str | PathLike[str]) -> Posed:
    """The scenario in this folder, for `wb.solve` and `wb.screen`."""
    return posed(read_problem(scenario))
