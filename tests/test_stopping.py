"""Options, limits, interruptions, infeasibility and fallbacks."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support import OPF, ROUTES, assert_optimum, each_route, grid

import workbench as wb
from workbench.engines.native.interior_point import InteriorPoint
from workbench.engines.solution import Solution, Verdict
from workbench.formulations.reduced import ReducedProblem
from workbench.solving import routes

CASE118 = OPF["opf_objective"]["case118"]


@each_route
def test_iteration_limit(route):
    result = wb.solve("case118", max_iterations=3, **route)
    assert (result.status, result.converged, result.iterations) == ("iteration_limit", False, 3)
    assert list(result.history["iteration"]) == [0, 1, 2, 3]
    assert result.bus["lmp"].isna().all()
    assert "not a solution" in result._repr_html_()


@each_route
def test_time_limit(route):
    assert wb.solve("case118", time_limit=1e-9, **route).status == "time_limit"


def raise_interrupt():
    raise KeyboardInterrupt


@each_route
@pytest.mark.parametrize("stop", [lambda: signal.raise_signal(signal.SIGINT), raise_interrupt, lambda: True])
def test_an_interruption_returns_the_last_iterate(route, stop):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = wb.solve("case118", callback=lambda at: at.iteration == 2 and stop(), **route)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert result.status == "interrupted"
    assert result.iterations in (2, 3)
    assert result.gen["pg"][0] == pytest.approx(
        wb.solve("case118", max_iterations=result.iterations, **route).gen["pg"][0]
    )


def test_a_stopped_native_run_returns_its_best_point_within_limits():
    history = wb.solve("case118", engine="native").history
    within = history[history["primal_infeasibility"] == 0]
    last = within["iteration"].iloc[1]
    result = wb.solve("case118", engine="native", max_iterations=last)
    assert result.max_violation <= 1e-6
    assert result.objective == pytest.approx(within["objective"].iloc[:2].min(), rel=1e-9)
    assert not result.converged


@each_route
def test_stepping(route):
    stepper = wb.Stepper("case9", **route)
    assert [next(stepper).iteration for _ in range(3)] == [0, 1, 2]
    assert_optimum(stepper.finish(), OPF["opf_objective"]["case9"])
    stepper = wb.Stepper("case9", **route)
    next(stepper)
    assert stepper.stop().status == "interrupted"
    with pytest.raises(wb.CaseError):
        next(wb.Stepper("no such case"))


@each_route
def test_history_and_timings(route):
    result = wb.solve("case30", barrier="monotone", barrier_init=0.5, **route)
    history, timings = result.history, dict(result.timings)
    assert len(history) == result.iterations + 1
    assert history["barrier"][0] == pytest.approx(0.5)
    assert history["barrier"].is_monotonic_decreasing
    assert history["time"].is_monotonic_increasing
    assert history["objective"].iloc[-1] == pytest.approx(result.objective)
    assert timings.pop("total") == pytest.approx(sum(timings.values()))
    assert (timings["power_flow"] > 0) == (route["method"] == "reduced")


def test_helper_solves_stay_out_of_the_methods_timings():
    timings = wb.solve("case9", "reduced", "lbfgs", lumping="paper").timings
    assert timings["hessian"] == 0 < timings["auxiliary"]


def test_the_papers_early_stop():
    options = {"method": "reduced", "hessian": "lbfgs", "bfgs_history": 15}
    early, late = wb.solve("case118", stop_when_settled=1e-6, **options), wb.solve("case118", **options)
    assert early.status == "acceptable"
    assert early.iterations < late.iterations
    assert early.objective == pytest.approx(CASE118, rel=1e-4)


def test_a_warm_start_saves_iterations():
    case = wb.load_case("case300")
    earlier, nearby = wb.solve(case), case.scale_loads(1.002)
    cold, warm = wb.solve(nearby), wb.solve(nearby, warm_start=earlier)
    assert_optimum(warm, cold.objective, rel=1e-7)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("route", [ROUTES["native"], ROUTES["reduced"]])
def test_a_diverging_power_flow_makes_the_line_search_backtrack(route, monkeypatch):
    evaluate, refused, reached = ReducedProblem.evaluate, [], []

    def fragile(problem, x, near):
        point = evaluate(problem, x, near)
        if reached and min(np.abs(point.states - states).max() for states in reached) > 0.02:
            refused.append(x)
            return None
        reached.append(point.states)
        return point

    monkeypatch.setattr(ReducedProblem, "evaluate", fragile)
    assert_optimum(wb.solve("case9", **route), OPF["opf_objective"]["case9"])
    assert refused


@each_route
def test_an_infeasible_case_names_the_limit_at_fault(route):
    case = wb.load_case("case33bw").with_rating(1, 4)
    drawn = np.hypot(*wb.power_flow(case).branch.loc[0, ["pf", "qf"]])
    result = wb.solve(case, **route)
    assert result.status == "infeasible"
    assert result.violations[["outage", "limit", "element", "unit"]].values.tolist() == [[0, "flow_from", 1, "MVA"]]
    assert result.violations["amount"][0] == pytest.approx(drawn - 4, abs=1e-6)
    assert f"branch 1 (1–2) is {drawn - 4:.3g} MVA over its rating" in result.message
    assert "local" in result.message


def test_both_methods_give_the_same_diagnosis():
    full, native = (wb.solve(wb.load_case("case9").scale_loads(2.6), method) for method in ("full", "reduced"))
    assert full.status == native.status == "infeasible"
    assert full.violations["description"].tolist() == native.violations["description"].tolist()


@each_route
def test_a_grid_with_no_power_flow_at_all_is_infeasible(route):
    result = wb.solve(wb.load_case("case9").scale_loads(8), **route)
    assert result.status == "infeasible"
    assert result.violations.query("limit == 'balance' and unit == 'MW'")["amount"].sum() > 8 * 315 - 820


def test_a_failure_is_no_infeasibility_and_auto_falls_back(monkeypatch):
    monkeypatch.setattr(
        InteriorPoint, "solve", lambda _, __, start, ___: Solution(start, Verdict(wb.Status.FAILED, "Broken."))
    )
    assert wb.solve("case30", method="reduced").status == "failed"
    result = wb.solve("case30")
    assert_optimum(result, OPF["opf_objective"]["case30"])
    assert result.method == "full"


def test_an_answer_that_fails_the_fresh_check_is_no_solution():
    result = wb.solve(grid("plain"), method="full", ipopt_options={"bound_relax_factor": 1e-3, "constr_viol_tol": 1e-2})
    assert result.status == "failed"
    assert result.max_violation > 1e-4


def test_a_dense_problem_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(routes, "available_memory", lambda: 1e5)
    with pytest.raises(wb.CaseError, match="method='full'"):
        wb.solve("case118", method="reduced")
    assert wb.solve("case118").method == "full"


def test_ipopt_options_pass_through_and_a_stray_file_does_not():
    Path("ipopt.opt").write_text("max_iter 1\n")
    assert wb.solve("case9", method="full", tol=np.float64(1e-7), ipopt_options={"acceptable_tol": 1}).converged
    assert wb.solve("case9", method="full", ipopt_options={"max_iter": np.int64(2)}).status == "iteration_limit"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "reducd"}, "Did you mean 'reduced'"),
        ({"max_iteration": 3}, "Did you mean 'max_iterations'"),
        ({"tol": -1}, "tol must be a positive number"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"engine": "native", "hessian": "lbfgs"}, "need engine='ipopt'"),
        ({"method": "full", "lumping": "paper"}, "reduced method"),
        ({"ipopt_options": {"nonsense": 1}}, "nonsense"),
        ({"post_outage_rating": "D"}, "post_outage_rating"),
        ({"warm_start": 3}, "warm_start"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.solve("case9", **options)
