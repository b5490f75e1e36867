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
RESPONSE = json.loads((TESTS / "reference" / "response.json").read_text())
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


def weak_second_line(local_mw):
    """Cheap power reaches a load over a strong line and a weak one, which alone carries about 120 MW."""
    limits = [1, 1, 0, 230, 1, 1.1, 0.9]
    return {
        "baseMVA": 100,
        "bus": [[1, 3, 0, 0, 0, 0, *limits], [2, 2, 300, 0, 0, 0, *limits]],
        "gen": [[1, 300, 0, 100, -100, 1, 100, 1, 400, 0], [2, 0, 0, 60, -60, 1, 100, 1, local_mw, 0]],
        "branch": [[1, 2, 0.001, x, 0, 0, 0, 0, 0, 0, 1] for x in (0.02, 1.0)],
        "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
    }


def quirky():
    """Shifters, parallels, shared buses, angle limits, a capability curve, cubic and reactive costs, and ZIP loads."""
    shared = grid("shared_buses")
    cubic = np.insert(shared.gencost, 4, 1e-4, axis=1) + np.eye(1, 8, 3)
    reactive = np.array([[2, 0, 0, 3, price, 0.1, 0, 0] for price in (0.03, 0.01, 0.05, 0.02, 0.04)])
    case = shared.replace(branch=grid("shifters_and_parallels").branch, gencost=np.vstack([cubic, reactive]))
    case = edited(case, "branch", 2, angmin=-10, angmax=10)
    case = edited(case, "gen", 0, pc1=0, pc2=240, qc1min=-60, qc1max=110, qc2min=-20, qc2max=40)
    return case.with_zip_loads(0.5, 0.3, 0.2)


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
