"""SCOPF with generators that respond, outages of generators, and violations that have a price."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from response_rules import checked_violation
from support import RESPONSE, ROUTES, SCOPF, TESTS, assert_optimum, each_route, edited, grid, quirky, weak_second_line

import workbench as wb
from workbench.scopf import cuts

AUTOMATIC = {"response": "automatic"}
EMERGENCY = {"post_outage_rating": 1.2, "post_outage_voltage": 0.05}
SETTINGS = ("violation_price", "post_outage_rating", "post_outage_voltage")


def total(result):
    return result.objective + result.penalty


def outages_of(problem):
    return problem["branch_rows"] + [f"G{row}" for row in problem["generator_rows"]]


@cache
def solved(index, **options):
    problem = RESPONSE[index]
    options = {name: problem[name] for name in SETTINGS} | AUTOMATIC | options
    if not wb.load_case(problem["case"]).branch["rate_a"].any():
        del options["post_outage_rating"]
    return wb.solve(problem["case"], contingencies=outages_of(problem), **options)


def assert_obeys_the_rules(result, labels=None, share=None):
    """The penalties of a result against those that the independent check finds."""
    options, table = result.options, result.outages.set_index("contingency")
    rating = 1.0 if options["post_outage_rating"] == "A" else options["post_outage_rating"]
    for label in table.index if labels is None else labels:
        after, outage = result.post_outage(label), table.loc[label]
        assert after.converged == (outage["status"] != "diverged")
        if after.converged:
            lost = ([int(row) for row in outage[kind].split("+") if row] for kind in ("branches", "generators"))
            before = result.case, result.bus["vm"], result.gen["pg"]
            violation = checked_violation(*before, after, *lost, share, rating, options["post_outage_voltage"])
            assert outage["penalty"] / options["violation_price"] == pytest.approx(violation, rel=1e-6, abs=5e-3)


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(index, id=problem["case"], marks=[pytest.mark.slow] * (problem["case"] == "case300"))
        for index, problem in enumerate(RESPONSE)
    ],
)
def test_reference_problems(index):
    problem, result = RESPONSE[index], solved(index)
    assert result.status == ("insecure" if problem["violated"] else "optimal")
    near_collapse = problem["case"] == "case300"  # where local optima lie a few 1e-4 apart
    assert total(result) <= problem["total"] * (1 + (1e-3 if near_collapse else 1e-4 if problem["violated"] else 1e-5))
    assert result.cost_of_security == pytest.approx(result.objective - problem["opf"], abs=1e-5 * problem["opf"])
    assert not (result.violations["outage"] == 0).any()
    assert "diverged" not in set(result.outages["status"])
    assert_obeys_the_rules(result, result.outages["contingency"].head(5))


@pytest.mark.parametrize("index", [0, 1, 5, 6])
@pytest.mark.parametrize("route", ["full", "reduced"])
def test_the_other_routes_agree(route, index):
    result = solved(index, **ROUTES[route])
    assert (result.status, result.method) == (solved(index).status, route)
    assert total(result) == pytest.approx(RESPONSE[index]["total"], rel=1e-3 if RESPONSE[index]["violated"] else 1e-4)


@pytest.mark.parametrize("step", ["dense", "sparse"])
def test_both_steps(step):
    assert_optimum(solved(1, step=step), RESPONSE[1]["total"])


@each_route
def test_hard_limits_give_the_same_secure_optimum(route):
    result = solved(0, violation_price=None, **route)
    assert_optimum(result, RESPONSE[0]["total"])
    assert result.penalty == 0


@pytest.mark.parametrize("response", ["held", "automatic", wb.Response(False), wb.Response(participation="slack")])
def test_every_quirk_by_both_methods(response):
    options = {"contingencies": [2, 5, "G1", "G3", (8, "G2")], "response": response, "violation_price": 50}
    native, full = (wb.solve(quirky(), method, **options) for method in ("reduced", "full"))
    assert native.status == full.status and native.has_prices
    assert total(native) == pytest.approx(total(full), rel=1e-3)


def test_both_methods_go_on_without_an_outage_that_has_no_power_flow():
    options = {"contingencies": "all", "violation_price": 100} | AUTOMATIC | EMERGENCY
    native, full = (wb.solve("case6ww", method, **options) for method in ("reduced", "full"))
    for result in (native, full):
        assert result.status == "insecure" and (result.outages["status"] == "diverged").sum() == 1
    assert total(native) == pytest.approx(total(full), rel=1e-4)


def test_a_high_price_under_the_held_model_gives_the_hard_optimum():
    problem = SCOPF[0]
    assert_optimum(
        wb.solve(problem["case"], contingencies=problem["branch_rows"], violation_price=1e4), problem["objective"]
    )


def test_generator_outages_under_the_held_model():
    result = wb.solve("case9", contingencies="all")
    assert result.converged and len(result.outages) == 9 and len(result.excluded) == 3
    assert wb.screen(result, "all").secure
    assert result.objective == pytest.approx(wb.solve("case9", "full", contingencies="all").objective, rel=1e-5)


def test_a_higher_price_buys_less_violation():
    results = [solved(6, violation_price=price) for price in (1.0, 20.0, 1000.0)]
    violations = [result.penalty / result.options["violation_price"] for result in results]
    assert violations[0] > violations[1] > violations[2] > 0
    assert results[0].objective < results[1].objective < results[2].objective


def test_a_weight_acts_as_a_price():
    listed = wb.select_contingencies("pglib_opf_case5_pjm", outages_of(RESPONSE[6]))
    weighted = listed.weighted({outage.label: 20 for outage in listed.outages})
    result = wb.solve("pglib_opf_case5_pjm", contingencies=weighted, violation_price=1, **AUTOMATIC)
    assert total(result) == pytest.approx(total(solved(6, violation_price=20.0)), rel=1e-4)
    with pytest.warns(wb.CaseWarning, match="weight has no effect without a violation_price"):
        wb.solve("case9", contingencies=wb.select_contingencies("case9").weighted({2: 3}))


@pytest.mark.parametrize("method", ["reduced", "full"])
@pytest.mark.parametrize("index, bus", [(0, 4), (5, 3)])
def test_prices_are_the_slopes_of_cost_plus_penalty(index, bus, method):
    problem, result = RESPONSE[index], solved(index, method=method)
    options = {"contingencies": outages_of(problem), "violation_price": problem["violation_price"]} | AUTOMATIC
    for load, price in (("pd", "lmp"), ("qd", "lmp_q")):
        cases = (edited(result.case, "bus", bus, **{load: result.case.bus[load][bus] + step}) for step in (0.1, -0.1))
        more, less = (total(wb.solve(case, **options)) for case in cases)
        assert result.bus[price][bus] == pytest.approx((more - less) / 0.2, rel=0.02, abs=0.02)


def test_only_a_priced_insecure_result_has_prices():
    priced, hard = solved(5), solved(5, violation_price=None)
    assert priced.status == hard.status == "insecure" and not priced.converged
    assert priced.bus["lmp"].notna().all() and hard.bus["lmp"].isna().all()
    assert "violations remain" in priced._repr_html_() and "not a solution" in hard._repr_html_()
    assert priced.summary()["penalty"] == priced.penalty == pytest.approx(priced.outages["penalty"].sum())


def test_costs_do_not_decide_a_verdict_under_a_response():
    case = wb.load_case(weak_second_line(300)).with_rating(2, 50)
    dear = case.replace(gencost=case.gencost * [[1] * 6, [1, 1, 1, 1, 1e7, 1]])
    assert wb.solve(dear, contingencies=[1], **AUTOMATIC).status == "optimal"


@pytest.mark.parametrize("price", [None, 1e-3, 100])
def test_an_outage_without_a_power_flow_is_made_solvable_at_any_price(price):
    case = wb.load_case(weak_second_line(250))
    assert wb.screen(wb.solve(case), [1], **AUTOMATIC).table["status"][0] == "diverged"
    result = wb.solve(case, contingencies=[1], violation_price=price, **AUTOMATIC)
    assert result.post_outage(1).converged and result.outages["binding"][0]
    assert result.gen["pg"][1] > 180


def test_a_voltage_collapse_is_cured_just_enough():
    case, options = wb.load_case("pglib_opf_case14_ieee"), {"violation_price": 1e-3} | AUTOMATIC
    before = wb.screen(wb.solve(case), "all", **options).table.set_index("contingency")["status"]
    result = wb.solve(case, contingencies="all", **options)
    after = result.outages.set_index("contingency")
    cured = after.index[(before[after.index] == "diverged") & (after["status"] != "diverged")]
    assert len(cured) == 2 and after["binding"][cured].any()
    assert_obeys_the_rules(result, cured)

    # The same set-points, with 3 % more load, are past the collapse again.
    heavier = wb.power_flow(result.to_case().scale_loads(1.03), **AUTOMATIC)
    assert "diverged" in set(wb.screen(heavier, list(cured), **AUTOMATIC).table["status"])


def test_hinges_stand_in_for_cuts_that_have_no_room(monkeypatch):
    prices = solved(5).bus["lmp"]
    monkeypatch.setattr(cuts, "MOST_CUTS", 12)
    result = solved.__wrapped__(5)
    assert total(result) == pytest.approx(RESPONSE[5]["total"], rel=1e-3)
    assert result.bus["lmp"].to_numpy() == pytest.approx(prices.to_numpy(), abs=0.02 * prices.max())


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"contingencies": "n-1"}, {"contingencies": "all", "violation_price": 100}])
def test_a_grid_on_the_edge_of_collapse_ends_with_a_verdict(options):
    assert wb.solve("pglib_opf_case179_goc", **options).status == "insecure"


@pytest.mark.slow
def test_every_outage_of_a_large_grid():
    options = {"violation_price": 100} | AUTOMATIC | EMERGENCY
    opf = wb.solve("case1354pegase")
    result = wb.solve("case1354pegase", contingencies="all", n_jobs=2, **options)
    assert result.has_prices and result.penalty < 0.6 * wb.screen(opf, "all", **options).penalty
    assert_obeys_the_rules(result, result.outages["contingency"].head(10))


def test_a_hopeless_outage_is_reported_and_does_not_distort_the_rest():
    case = wb.load_case(weak_second_line(100))
    result = wb.solve(case, contingencies=[1, 2], violation_price=100, **AUTOMATIC)
    assert result.status == "insecure" and "1 outage (1) leaves no power flow" in result.message
    assert 0 < result.outages["reached"][0] < 1
    assert result.objective == pytest.approx(wb.solve(case).objective, rel=1e-5)
    dropped = wb.solve(case, contingencies=[1, 2], drop_insecure=True, **AUTOMATIC)
    assert dropped.converged and dropped.dropped_outages == [1]


def test_dropping_what_cannot_be_secured():
    result = solved(6, violation_price=None, drop_insecure=True)
    assert result.converged and result.outages["dropped"].sum() == 1
    assert result.outages["secure"].sum() == len(result.outages) - 1


def test_the_message_leads_with_the_limits_and_names_the_next_option():
    held = wb.solve("case30", contingencies=[10, 36])
    assert held.message.startswith("After outage") and 'Try response="automatic"' in held.message
    assert "post_outage_rating=1.2" in solved(6).message
    assert solved(9).message.startswith("After outage") and "wb.diagnose(result)" in solved(9).message


def test_a_saved_result_keeps_its_response(tmp_path):
    share = (3.0, 1.0, 2.0)
    result = wb.solve("case9", contingencies="all", response=wb.Response(participation=share), violation_price=100)
    result.save(tmp_path / "result.npz")
    loaded = wb.load_result(tmp_path / "result.npz")
    assert loaded.penalty == result.penalty and loaded.outages.equals(result.outages)
    assert_obeys_the_rules(loaded, share=share)
    assert wb.screen(loaded, "all").table["max_violation"].max() == pytest.approx(result.max_violation, abs=1e-7)
    assert total(wb.solve(loaded.case, contingencies="all", **loaded.options)) == total(result)


def test_a_result_of_the_first_release_has_no_penalty_and_can_be_diagnosed():
    old = wb.load_result(TESTS / "saved" / "format-1.npz")
    assert old.penalty == 0 and old.post_outage(old.outages["contingency"][0]).converged
    assert len(wb.diagnose(old, n_jobs=1)) == (old.outages["binding"] | ~old.outages["secure"]).sum()


def test_a_sweep_over_responses_and_prices(tmp_path):
    parameters = {"response": ["held", wb.Response()], "violation_price": [1, 100]}
    first, again = (wb.sweep("case6ww", parameters, contingencies="all", store=tmp_path) for _ in range(2))
    assert first.table["penalty"].tolist() == [result.penalty for result in again.results]
    assert first.table["penalty"].nunique() == 4 and again.table["reused"].all()


def test_warm_starts_threads_and_limits():
    result, options = solved(7), {"contingencies": outages_of(RESPONSE[7]), "violation_price": 1000.0} | AUTOMATIC
    assert total(wb.solve("case39", warm_start=result, **options)) <= total(result) * (1 + 1e-9)
    assert wb.solve("case39", n_jobs=2, **options).gen.equals(result.gen)
    stopped = wb.solve("case39", max_iterations=60, **options)
    assert stopped.status == "iteration_limit" and stopped.bus["lmp"].isna().all()
    assert wb.solve("case39", callback=lambda step: step.round > 2, **options).status == "interrupted"
    heavier = wb.solve(result.case.scale_loads(1.01), warm_start=result, **options)
    assert heavier.status == "insecure" and not (heavier.violations["outage"] == 0).any()


@pytest.mark.parametrize("name", ["piecewise_costs", "dispatchable_load", "angle_limits", "shared_buses"])
def test_quirks_obey_the_rules(name):
    result = wb.solve(grid(name), contingencies="all", violation_price=100, **AUTOMATIC)
    assert result.has_prices
    assert_obeys_the_rules(result)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32 - 1))
def test_a_solve_never_does_worse_than_the_plain_opf(seed):
    random = np.random.default_rng(seed)
    case = wb.load_case("case30").scale_loads(random.uniform(0.7, 1.0))
    outages = [*(random.choice(41, 4, replace=False) + 1).tolist(), f"G{random.integers(6) + 1}"]
    options = {"violation_price": 10 ** random.uniform(0, 3)} | AUTOMATIC | EMERGENCY
    opf, result = wb.solve(case), wb.solve(case, contingencies=outages, **options)
    assert result.has_prices
    assert (
        opf.objective * (1 - 1e-6)
        <= total(result)
        <= (opf.objective + wb.screen(opf, outages, **options).penalty) * (1 + 1e-6)
    )
    assert_obeys_the_rules(result)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"response": "automatc"}, "automatic"),
        ({"response": {"participaton": "pmax"}}, "Did you mean 'participation'"),
        ({"response": wb.Response(participation=[1, 2])}, "has 2 numbers"),
        ({"violation_price": 0}, "violation_price"),
        ({"lumping": "paper"} | AUTOMATIC, "Fixed lumping belongs to the paper's model"),
        ({"slack_cost_all_scenarios": True, "violation_price": 1}, "slack_cost_all_scenarios belongs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.solve("case9", contingencies="n-1", **options)


def test_lists_that_leave_nothing_to_solve():
    with pytest.warns(wb.CaseWarning, match="response has no effect without outages"):
        assert wb.solve("case9", **AUTOMATIC).converged
    for method in ("reduced", "full"):
        result = wb.solve("case9", method, contingencies=[1], violation_price=100)
        assert result.status == "insecure" and "1 outage (1) leaves a split grid" in result.message
