"""Every master honours the options, resumes from any warm start, meets a collapse, and owns up to a breakdown."""

import numpy as np
import pytest
from support import ROUTES, assert_optimum, edited, grid, weak_second_line

import workbench as wb
from workbench.engines.solution import Status, Verdict
from workbench.scopf.master import Ended
from workbench.scopf.newton import NewtonMaster

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning")

RUNS = {
    f"{response}-{name}": route | {"response": response, "contingencies": [3, 5]}
    for response in ("held", "automatic")
    for name, route in ROUTES.items()
}
each_master = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


@pytest.fixture(scope="module")
def optimum():
    return {response: wb.solve("plain", **RUNS[f"{response}-native"]) for response in ("held", "automatic")}


@each_master
@pytest.mark.parametrize(
    "option",
    [
        {"working_set": False},
        {"working_set": True},
        {"perturbation": 0.05},
        {"barrier": "monotone", "barrier_init": 0.01},
        {"tol": 1e-7},
        {"lumping": "adaptive"},
        {"hessian": "lbfgs"},
    ],
    ids=str,
)
def test_a_way_to_solve_is_refused_or_keeps_the_optimum(run, option, optimum):
    if ("lumping" in option and run["method"] == "full") or ("hessian" in option and run.get("engine") == "native"):
        with pytest.raises(wb.OptionError):
            wb.solve("plain", **run, **option)
        return
    result = wb.solve("plain", **run, **option)
    assert_optimum(result, optimum[run["response"]].objective)
    assert 0 <= result.gap < 1e-4 * result.objective
    assert bool(result.counts.get("lumped_rows")) == ("lumping" in option)
    assert result.history["barrier"][0] == pytest.approx(option.get("barrier_init", result.history["barrier"][0]))


@each_master
def test_limits_end_any_master(run):
    whole = wb.solve("plain", **run)
    short = wb.solve("plain", max_iterations=whole.iterations - 2, **run)
    assert (short.status, short.iterations) == ("iteration_limit", whole.iterations - 2)
    assert wb.solve("plain", time_limit=1e-9, **run).status == "time_limit"


def test_rounds_stop_when_settled():
    options = {"contingencies": [10, "G2"], "response": "automatic", "violation_price": 100}
    whole, early = (wb.solve("case30", stop_when_settled=settled, **options) for settled in (None, 0.5))
    assert len(early.rounds) < len(whole.rounds)


@each_master
def test_a_warm_start_may_violate_the_limits_of_a_changed_problem(run, optimum):
    earlier = optimum[run["response"]]
    largest = int(earlier.gen["pg"].to_numpy().argmax())
    for case in (
        edited(grid("plain"), "gen", largest, pmax=0.95 * earlier.gen["pg"].max()),
        grid("plain").scale_loads(1.03),
    ):
        assert_optimum(wb.solve(case, warm_start=earlier, **run), wb.solve(case, **run).objective)
    assert wb.solve(grid("plain").scale_loads(2.2), warm_start=earlier, **run).status == "infeasible"


@each_master
def test_a_warm_start_without_a_point_breaks_no_run(run, optimum):
    with pytest.warns(wb.CaseWarning, match="warm_start has no effect"):
        result = wb.solve("plain", warm_start=wb.power_flow(grid("plain").scale_loads(30)), **run)
    assert_optimum(result, optimum[run["response"]].objective)


def test_a_warm_start_brings_no_actions_that_are_not_allowed():
    options = {"contingencies": [1, 2], "response": "automatic", "violation_price": 100}
    earlier = wb.solve(weak_second_line(50), mismatch_price=1000, **options)
    assert len(earlier.actions)
    result = wb.solve(weak_second_line(50), warm_start=earlier, **options)
    assert result.actions.empty
    assert result.outages["status"][0] == "diverged"


def test_a_barrier_that_no_run_would_use_is_named(optimum):
    with pytest.warns(wb.CaseWarning, match="barrier_init has no effect"):
        wb.solve("plain", warm_start=optimum["automatic"], barrier_init=0.01, **RUNS["automatic-native"])


@pytest.mark.parametrize("working_set", [True, False])
@each_master
def test_every_master_restores_a_power_flow(run, working_set):
    run = run | {"contingencies": [1, 2]}
    reference = wb.solve(weak_second_line(300), contingencies=[1, 2], response=run["response"])
    assert_optimum(wb.solve(weak_second_line(300), working_set=working_set, **run), reference.objective)


def break_down(monkeypatch, kind, when):
    def step(master):
        if when(master._context, master._working):
            raise Ended(Verdict(Status.FAILED, "Broken."))
        return whole(master)

    whole = kind.step
    monkeypatch.setattr(kind, "step", step)


@pytest.mark.parametrize(
    ("when", "said"),
    [
        (lambda _, working: len(working.listed) and working.complete, "a working set was used"),
        (lambda _, working: len(working.listed), "the proximal master took over"),
    ],
)
def test_a_fallback_is_named(monkeypatch, optimum, when, said):
    break_down(monkeypatch, NewtonMaster, when)
    result = wb.solve("plain", working_set=False, **RUNS["held-native"])
    assert_optimum(result, optimum["held"].objective)
    assert said in result.message


def test_a_verdict_that_no_solve_without_costs_confirms_is_a_failure(monkeypatch):
    insecure = wb.solve("case30", "full", contingencies=[10, 25, 36])
    break_down(monkeypatch, NewtonMaster, lambda context, _: not context.with_costs)
    result = wb.solve("case30", "full", contingencies=[10, 25, 36])
    assert (insecure.status, result.status) == ("insecure", "failed")
    assert "did not confirm" in result.message
    assert result.objective == pytest.approx(insecure.objective, rel=1e-2)


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_the_gap_of_a_loose_solve_covers_its_error(route):
    loose, tight = (wb.solve("case30", tol=tol, **route) for tol in (1e-2, 1e-9))
    assert np.isfinite(loose.gap)
    assert tight.gap < loose.gap
    assert loose.objective - tight.objective <= loose.gap
