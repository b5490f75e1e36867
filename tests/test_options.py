"""Every option is honoured, or else warned of."""

import subprocess
import sys

import pytest
from support import OPF, SCOPF, assert_optimum, each_route, edited, grid

import workbench as wb

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning")


@each_route
@pytest.mark.parametrize("contingencies", [None, [9]])
def test_a_warm_start_is_perturbed_by_its_seed(route, contingencies):
    options = route | {"contingencies": contingencies}
    earlier = wb.solve("case30", **options)
    runs = [wb.solve("case30", warm_start=earlier, perturbation=0.05, seed=seed, **options) for seed in (1, 1, 2)]
    first, same, other = (run.history["objective"][0] for run in runs)
    assert first == same != other
    assert abs(first - earlier.objective) > 0.01
    assert_optimum(runs[2], earlier.objective)


@each_route
@pytest.mark.parametrize("contingencies", [None, [9]])
def test_a_warm_start_begins_at_the_barrier_asked_for(route, contingencies):
    options = route | {"barrier": "monotone", "barrier_init": 0.003, "contingencies": contingencies}
    result = wb.solve("case30", warm_start=wb.solve("case30"), **options)
    assert result.converged
    assert result.history["barrier"][0] == pytest.approx(0.003)


def test_adaptive_lumps_without_a_working_set():
    whole, some = (wb.solve("case9", lumping="adaptive", contingencies="n-1", working_set=w) for w in (False, None))
    assert_optimum(whole, SCOPF[1]["objective"], 1e-6)
    assert whole.counts["scenarios"] == 7
    held = [result.counts["explicit_rows"] + result.counts["lumped_rows"] for result in (whole, some)]
    assert held[0] > 6 * 20 > held[1]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bfgs_history", {"bfgs_history": 6}),
        ("seed", {"seed": 3}),
        ("pf_tol", {"pf_tol": 1e-6, "method": "full"}),
        ("step", {"step": "sparse", "engine": "ipopt"}),
        ("barrier_init", {"barrier_init": 1.0, "method": "full"}),
        ("post_outage_rating", {"post_outage_rating": "B"}),
        ("post_outage_rating", {"post_outage_rating": 1.2, "contingencies": [20]}),
        ("drop_insecure", {"drop_insecure": True}),
        ("slack_cost_all_scenarios", {"slack_cost_all_scenarios": True}),
        ("working_set", {"working_set": False}),
        ("lumping", {"lumping": "paper"}),
        ("lumping.threshold", {"lumping": {"limits": "voltage", "rule": "constant", "threshold": 2, "alpha": 1e-3}}),
        ("lumping.rule", {"lumping": {"limits": "voltage", "rule": "initial", "adaptive": True}}),
    ],
)
def test_an_option_without_effect_is_named(name, options):
    with pytest.warns(wb.CaseWarning, match=f"^{name} has no effect") as caught:
        wb.solve("case14", **options)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warm_start_without_a_point_is_named():
    diverged = wb.power_flow(grid("plain").scale_loads(30))
    with pytest.warns(wb.CaseWarning, match="warm_start has no effect"):
        assert_optimum(wb.solve(grid("plain"), warm_start=diverged), OPF["opf_objective"]["plain"])


def test_options_that_have_an_effect_pass_in_silence():
    assert wb.solve("case9", hessian="lbfgs", bfgs_history=6, perturbation=0.01, seed=3, pf_tol=1e-11).converged
    assert wb.solve("case9", contingencies="n-1", post_outage_rating=1.2, drop_insecure=True, n_jobs=2).converged


@pytest.mark.parametrize(
    ("lumping", "message"),
    [({"alpah": 1}, "Did you mean 'alpha'"), ({"limits": 3}, "limits must be"), ({"adaptive": "no"}, "True or False")],
)
def test_bad_lumping_settings(lumping, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.solve("case9", lumping=lumping)


def test_a_rating_that_is_not_a_number_is_refused_only_when_asked_for():
    case = edited(grid("plain"), "branch", 3, rate_b=float("nan"))
    assert_optimum(wb.solve(case, contingencies="n-1"), SCOPF[0]["objective"])
    for run in (wb.solve, wb.screen):
        with pytest.raises(wb.CaseError, match="branch row 4: rate B is nan"):
            run(case, contingencies="n-1", post_outage_rating="B")


def test_without_ipopt_the_native_engine_works_and_the_rest_says_how_to_get_it():
    script = """
import sys, pytest, workbench as wb
sys.modules["cyipopt"] = None
assert wb.solve("case9", contingencies="n-1").converged
assert wb.solve("pglib_opf_case1888_rte").converged
assert wb.solve("case30", lumping="paper").status == "infeasible"
assert wb.solve(wb.load_case("case9").scale_loads(8)).status == "infeasible"
assert len(wb.ReducedSpace("case9").start) == 5
for options in ({"method": "full"}, {"engine": "ipopt"}, {"hessian": "lbfgs"}):
    with pytest.raises(wb.OptionError, match="conda-forge cyipopt"):
        wb.solve("case9", **options)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_reactive_tolerance_without_credible_is_named():
    with pytest.warns(wb.CaseWarning, match="reactive_tolerance has no effect"):
        wb.select_contingencies("case9", "n-1", reactive_tolerance=5)


def test_released_names_of_members_stay():
    assert wb.Options(mismatch_price=1000).needs_remedies
    assert wb.Options.tariff is wb.Options.penalty_prices
