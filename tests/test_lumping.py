import numpy as np
import pytest
from support import OPF, SCOPF, assert_optimum

import workbench as wb

each_engine = pytest.mark.parametrize("engine", ["native", "ipopt"])


def test_log_sum_exp_does_not_overflow():
    lumps, weights = wb.log_sum_exp([6e4, 6e4, -200, -1e6], 0.1, groups=[0, 0, 0, 1])
    np.testing.assert_allclose(lumps, [6e4 + 0.1 * np.log(2), -1e6])
    np.testing.assert_allclose(weights, [0.5, 0.5, 0, 1])


@pytest.mark.parametrize(("groups", "lumps"), [("all", 1), ("rating", 3), ("line", 9)])
def test_a_lump_takes_one_adjoint_solve(groups, lumps):
    space = wb.ReducedSpace("case9", lumping=wb.Lumping(groups=groups))
    space.jacobian(space.start)
    assert (space.limits["quantity"] == "lump").sum() == lumps
    assert space.adjoint_solves == len(space.limits) == 10 + lumps


@pytest.mark.parametrize(
    ("mva", "settings", "alpha"),
    [
        (60, {}, lambda h: 0.1),
        (20, {}, lambda h: 0.1 * h.max()),
        (20, {"rule": "constant"}, lambda h: 0.1),
        (60, {"rule": "initial", "alpha": 2}, lambda h: 2 * h.max()),
        (60, {"scaling": "max", "alpha": 2}, lambda h: 2 * h.max()),
    ],
)
def test_the_papers_rules_for_alpha(mva, settings, alpha):
    case = wb.load_case("case9").with_rating(1, mva)
    raw, lumped = wb.ReducedSpace(case), wb.ReducedSpace(case, lumping=wb.Lumping(**settings))
    h = (raw.constraints(raw.start) / raw.limits["upper"] - 1)[raw.limits["quantity"] == "flow"]
    assert (h.max() > 5) == (mva == 20)
    assert lumped.constraints(raw.start)[-1] == pytest.approx(alpha(h) * np.log(np.exp(h / alpha(h)).sum()), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "engine"),
    [(name, engine) for name in ("case30", "case89pegase") for engine in ("native", "ipopt")]
    + [("case1354pegase", "native")],
)
def test_adaptive_lumping_is_exact(name, engine):
    result = wb.solve(name, lumping="adaptive", engine=engine)
    assert_optimum(result, OPF["opf_objective"][name])
    assert result.counts["lumped_rows"] > 3 * result.counts["explicit_rows"]


@each_engine
@pytest.mark.parametrize("lumping", ["adaptive", "paper"])
def test_with_contingencies(engine, lumping):
    assert_optimum(wb.solve("case9", lumping=lumping, engine=engine, contingencies="n-1"), SCOPF[1]["objective"], 1e-6)


@each_engine
def test_the_result_says_when_lumps_make_it_infeasible(engine):
    result = wb.solve("case30", lumping="paper", engine=engine)
    assert result.status == "infeasible"
    assert "Lumping is the cause" in result.message
    assert "576.89" in result.message


@each_engine
def test_the_result_says_when_lumps_make_it_dearer(engine):
    result = wb.solve("pglib_opf_case118_ieee", lumping="paper", engine=engine)
    assert result.cost_of_lumping / 97214 == pytest.approx(0.009, abs=5e-4)
    assert "dearer" in result.message


def test_without_a_working_set_adaptive_lumps_hold_every_outage_from_the_start():
    options = {"engine": "ipopt", "lumping": "adaptive", "contingencies": "n-1", "working_set": False}
    first = wb.solve("plain", max_iterations=1, **options).counts
    assert (first["scenarios"], first["lumps"]) == (10, 30)
    assert wb.solve("plain", **options).objective == pytest.approx(SCOPF[0]["objective"], rel=1e-5)
