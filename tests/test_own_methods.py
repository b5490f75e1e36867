"""One's own lumping function, and one's own optimizer."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from support import OPF

import workbench as wb


def soft_maximum(h):
    (lump,), weights = wb.log_sum_exp(h, 0.02)
    return lump, weights


@pytest.mark.parametrize(
    "options", [{"step": "dense"}, {"step": "sparse"}, {"engine": "ipopt"}, {"contingencies": [3, 5]}]
)
def test_a_function_that_is_the_built_in_lump_gives_its_optimum(options):
    own, built_in = (
        wb.solve("plain", lumping=each, **options)
        for each in (wb.Lumping(function=soft_maximum), wb.Lumping(0.02, rule="constant"))
    )
    assert own.converged
    assert own.objective == pytest.approx(built_in.objective, rel=1e-7)
    assert own.iterations == built_in.iterations or "contingencies" in options  # outages share their curvature


def test_a_lump_that_lets_limits_be_exceeded_gives_no_solution():
    result = wb.solve("plain", lumping=wb.Lumping(function=lambda h: (h.mean(), np.full(len(h), 1 / len(h)))))
    assert result.status == "failed"
    assert "at least the largest h" in result.message
    with pytest.raises(wb.OptionError, match="one number and its 18 derivatives"):
        wb.solve("plain", lumping=wb.Lumping(function=np.max))


def test_a_function_is_saved_by_name_and_never_reused():
    lumping = wb.Lumping(function=soft_maximum)
    wb.solve("plain", lumping=lumping).save("result.npz")
    loaded = wb.load_result("result.npz")
    assert wb.screen(loaded, [1]).intact_status == "secure"
    with pytest.raises(wb.OptionError, match="Pass soft_maximum again"):
        wb.solve(loaded.case, **loaded.options)
    tables = [wb.sweep("plain", {"load_scale": [1]}, lumping=lumping).table for _ in range(2)]
    assert [(table["status"][0], table["reused"][0]) for table in tables] == [("optimal", False)] * 2


def test_any_optimizers_point_becomes_a_result():
    space = wb.ReducedSpace("plain")
    limits = NonlinearConstraint(space.constraints, space.limits["lower"], space.limits["upper"], space.jacobian)
    bounds = space.controls[["lower", "upper"]].to_numpy()
    found = minimize(
        lambda u: space.objective(u) / 1e4,
        space.start,
        jac=lambda u: space.gradient(u) / 1e4,
        method="SLSQP",
        bounds=bounds,
        constraints=limits,
        tol=1e-12,
    )
    result = space.result(found.x)
    assert (result.status, result.converged) == ("feasible", False)
    assert result.objective == pytest.approx(OPF["opf_objective"]["plain"], rel=1e-5)
    assert result.bus["lmp"].isna().all()
    assert "optimality not checked" in wb.plots.solution(result).get_suptitle()
    wb.plots.trajectories(result).savefig("none.png")
    result.save("result.npz")
    assert wb.solve(result.to_case(), warm_start=wb.load_result("result.npz")).converged


def test_a_point_outside_the_limits_says_so():
    space = wb.ReducedSpace("plain", contingencies=[3])
    u = space.start.copy()
    u[0] = 1.08
    result = space.result(u)
    assert result.status == "violated"
    assert "vmax" in result.violations["limit"].tolist()
    u[-1] = 90
    assert space.result(u).max_violation == np.inf
