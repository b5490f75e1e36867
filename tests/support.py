"""Reference values, test grids, and a check of a dispatch by PYPOWER's power flow."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, runpf

import workbench as wb

TESTS = Path(__file__).parent
ROOT = TESTS.parent
OPF = pd.read_csv(TESTS / "reference" / "opf.csv", index_col="case")
SCOPF = json.loads((TESTS / "reference" / "scopf.json").read_text())
GRIDS = ["plain", *sorted(path.stem for path in (TESTS / "grids").glob("*.m"))]
PLAIN = (ROOT / "cases" / "plain.m").read_text()

ROUTES = {
    "full": {"method": "full"},
    "native": {"method": "reduced", "engine": "native"},
    "reduced": {"method": "reduced", "engine": "ipopt"},
}
each_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


def grid(name):
    path = TESTS / "grids" / f"{name}.m"
    return wb.load_case(path if path.exists() else name)


def edited(case, table, rows, **values):
    """The case with new values in these 0-based rows of one table."""
    frame = getattr(case, table).copy()
    for column, value in values.items():
        frame.loc[rows, column] = value
    return case.replace(**{table: frame})


def assert_optimum(result, reference, rel=1e-5):
    assert result.converged, result.message
    assert result.max_violation <= 1e-6
    assert result.objective == pytest.approx(reference, rel=rel)


def pypower_flow(mpc):
    solved, converged = runpf(mpc, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    return solved


def independent_violation(result, outage=(), rating_multiple=1.0):
    """The largest violation in p.u. that PYPOWER's power flow finds at the result's controls after an outage."""
    case = result.case
    mpc, live = result.to_case().to_dict(), (case.gen["status"] > 0).to_numpy()
    mpc["bus"][case.bus["bus"].isin(case.gen["bus"][live]) & (case.bus["type"] == 1), 1] = 2
    mpc["branch"][[row - 1 for row in outage], 10] = 0
    solved = pypower_flow(mpc)
    vm, flows = solved["bus"][:, 7], solved["branch"][:, 13:17]
    gen = case.gen.assign(pg=solved["gen"][:, 1])[live]

    # PYPOWER cannot share reactive power among unlimited units, so take each bus's total from its flows.
    leaving = pd.concat([pd.Series(flows[:, k], case.branch[end]) for k, end in ((1, "from_bus"), (3, "to_bus"))])
    drawn = (
        (case.bus["qd"] - case.bus["bs"] * vm**2)
        .set_axis(case.bus["bus"])
        .add(leaving.groupby(level=0).sum(), fill_value=0)
    )
    plants = gen.groupby("bus")[["qmin", "qmax"]].sum().assign(qg=drawn)
    apparent = np.maximum(np.hypot(flows[:, 0], flows[:, 1]), np.hypot(flows[:, 2], flows[:, 3]))
    overload = (apparent - rating_multiple * case.branch["rate_a"])[case.branch["rate_a"] > 0]
    power = [overload, gen.pg - gen.pmax, gen.pmin - gen.pg, plants.qg - plants.qmax, plants.qmin - plants.qg]
    return max(0.0, *(vm - case.bus["vmax"]), *(case.bus["vmin"] - vm), np.concatenate(power).max() / case.base_mva)
