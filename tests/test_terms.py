"""Objectives and constraints of one's own."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from support import ROUTES, TESTS, each_route, edited, grid, pypower_flow, quirky

import workbench as wb
from workbench import terms as t
from workbench.cli import main
from workbench.results import storage

CUSTOM = json.loads((TESTS / "reference" / "custom.json").read_text())
EVERY_KIND = t.pf(2) - 0.5 * t.qt(3) + t.qf(5) + 0.3 * t.pt(7) + t.pg(1) - 2 * t.qg(2) + 40 * t.vm(5) + 3 * t.va(6)
STEPS = {"dense": {"step": "dense"}, "sparse": {"step": "sparse"}, "full": ROUTES["full"], "ipopt": ROUTES["reduced"]}


def posed(problem, case):
    parts = {
        "cost": t.cost(),
        "losses": t.losses(),
        "voltage_deviation": sum((t.vm(bus) - 1) ** 2 for bus in case.bus["bus"]),
    }
    constraints = {
        f"c{k}": sum(factor * getattr(t, name)(row) for name, row, factor in each["terms"]) <= each["upper"]
        for k, each in enumerate(problem["constraints"])
    }
    objective = sum(weight * parts[name] for name, weight in problem["objective_weights"].items())
    return {"objective": objective, "constraints": constraints}


@pytest.mark.parametrize("route", ["full", "native"])
@pytest.mark.parametrize("problem", CUSTOM, ids=lambda problem: problem["case"])
def test_the_reference_problems(problem, route):
    case = wb.load_case(problem["case"])
    options = posed(problem, case)
    result = wb.solve(case, **options, **ROUTES[route])
    assert result.converged
    assert result.objective == pytest.approx(problem["objective"], rel=2e-5)
    assert result.value(options["objective"]) == pytest.approx(result.objective, rel=1e-9)
    assert result.constraints["price"].tolist() == pytest.approx([c["price"] for c in problem["constraints"]], rel=0.02)


def test_every_route_and_step_finds_the_same_optimum():
    objective = 0.5 * t.cost() + 10 * t.losses() + 0.05 * (EVERY_KIND - 100) ** 2 + 0.1 * t.qf(2) ** 2 + 7
    constraints = {"a": t.pf(1) + t.pf(3) == 140, "b": t.qt(7) >= -24, "c": (t.va(1) - t.va(6)).between(0, 6.6)}
    results = [wb.solve(quirky(), objective=objective, constraints=constraints, **each) for each in STEPS.values()]
    assert all(result.converged for result in results)
    assert [result.objective for result in results] == pytest.approx([results[0].objective] * 4, rel=1e-6)
    assert results[0].iterations == results[1].iterations
    for result in results:
        pd.testing.assert_frame_equal(result.constraints, results[0].constraints, atol=2e-3, rtol=1e-3)
        assert result.cost == pytest.approx(result.value(t.cost()))

    moved = wb.solve(quirky(), objective=objective, constraints=constraints | {"a": t.pf(1) + t.pf(3) == 140.1})
    assert results[0].objective - moved.objective == pytest.approx(0.1 * results[0].constraints["price"]["a"], rel=0.05)


@pytest.mark.parametrize(
    "outages", [{}, {"contingencies": [2, 7]}, {"contingencies": [2, "G3"], "response": "automatic"}]
)
def test_derivatives_agree_with_differences(outages):
    constraints = {"wide": (EVERY_KIND <= 300).after_outages(), "local": (t.qt(4) >= -90).after_outages()}
    objective = t.cost() + 30 * t.losses() + (EVERY_KIND - 50) ** 2 + 500 * t.vm(4) ** 2 + t.pf(6) ** 2
    space = wb.ReducedSpace("plain", objective=objective, constraints=constraints, **outages)
    u, random = space.start, np.random.default_rng(0)
    step, y = 1e-6 * random.normal(size=len(u)), 100 * random.normal(size=len(space.limits))

    def change(function):
        return (function(u + step) - function(u - step)) / 2

    assert space.limits["quantity"].tolist().count("wide") == 1 + len(outages.get("contingencies", []))
    assert space.gradient(u) @ step == pytest.approx(change(space.objective), rel=1e-6)
    np.testing.assert_allclose(space.jacobian(u) @ step, change(space.constraints), atol=1e-11)
    np.testing.assert_allclose(
        space.hessian(u, y) @ step, change(lambda v: space.gradient(v) + y @ space.jacobian(v)), rtol=1e-4
    )


@each_route
def test_a_constraint_holds_after_outages_only_if_it_is_marked(route):
    limit, options = t.pf(2) + t.pf(3) <= 105, {"contingencies": [1, 5], "post_outage_rating": 1.5} | route
    intact, lasting = (wb.solve("plain", constraints={"tie": c}, **options) for c in (limit, limit.after_outages()))

    def worst(result):
        flows = [pypower_flow(result.to_case().without_branch(row).to_dict())["branch"][:, 13] for row in (1, 5)]
        return max(flow[1] + flow[2] for flow in flows)

    assert worst(intact) > 106
    assert worst(lasting) == pytest.approx(105, abs=1e-3)
    assert lasting.constraints["price"]["tie"] > 0
    assert "tie" in lasting.multipliers.query("outage > 0")["limit"].tolist()


@pytest.mark.parametrize("method", ["reduced", "full"])
def test_a_constraint_on_a_generator_holds_under_a_response(method):
    options = {"contingencies": ["G3", 2], "response": "automatic", "post_outage_rating": 2, "method": method}
    result = wb.solve("plain", constraints={"cap": (t.pg(1) + t.pg(3) <= 150).after_outages()}, **options)
    assert result.converged
    totals = [result.post_outage(label).gen["pg"][[0, 2]].sum() for label in ("G3", 2)]
    assert max(totals) == pytest.approx(150, abs=1e-3)


def test_a_violated_constraint_appears_by_name():
    result = wb.solve("plain", constraints={"<import>": t.pg(1) + t.pg(2) + t.pg(3) <= 250})
    assert result.status == "infeasible"
    assert result.violations["limit"].tolist() == ["<import>"]
    assert result.violations["amount"][0] == pytest.approx(result.constraints["value"].iloc[0] - 250)
    assert "the constraint '<import>' is" in result.message
    assert result.constraints["price"].isna().all()

    lasting = wb.solve("plain", constraints={"tie": (t.pf(2) <= 90).after_outages()})
    assert "tie" in wb.screen(lasting).violations["limit"].tolist()


def test_terms_are_saved_as_data(monkeypatch):
    monkeypatch.setattr(storage, "_LARGEST_MANIFEST", 20_000)
    objective = t.losses() + sum((t.vm(5) - 1 + k / 1e5) ** 2 for k in range(500))
    result = wb.solve("plain", objective=objective, constraints={"tie": EVERY_KIND >= 0})
    result.save("result.npz")
    loaded = wb.load_result("result.npz")
    pd.testing.assert_frame_equal(loaded.constraints, result.constraints)
    assert loaded.cost == result.cost > 1000 > loaded.objective
    assert wb.solve(loaded.case, **loaded.options).objective == pytest.approx(result.objective)


def test_terms_in_a_sweep():
    limits = [{"tie": t.pf(2) <= limit} for limit in (60, 70)]
    for reused in (False, True):
        table = wb.sweep("plain", {"constraints": limits}, objective=t.cost() + t.losses()).table
        assert table["reused"].tolist() == [reused] * 2
        assert table["objective"][0] > table["objective"][1]


def test_losses_need_no_costs(capsys):
    grid("plain").replace(gencost=None).save("free.m")
    assert main(["solve", "free.m", "--objective", "losses", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["cost"] is None
    assert printed["objective"] == pytest.approx(wb.power_flow(wb.solve("plain", objective="losses").to_case()).losses)
    assert "$/h" not in str(wb.solve("free.m", objective="losses"))


def test_long_and_shared_sums_are_multiplied_out():
    long = sum(np.float64(2) * t.vm(bus) for bus in range(10_000))
    assert pickle.loads(pickle.dumps(long)).form.factors == {("vm", bus): 2 for bus in range(10_000)}
    doubled = t.pg(1) - 1
    for _ in range(60):
        doubled = doubled + doubled
    assert (doubled / 2**60).form == (t.pg(1) - 1).form
    assert repr(3 - t.pf(8) / 2 >= t.pt(1)) == "0 <= - 0.5*pf(8) - pt(1) + 3"


@pytest.mark.parametrize(
    ("pose", "message"),
    [
        (lambda: {"objective": t.vm(99)}, r"vm\(99\): plain has no bus 99"),
        (lambda: {"objective": t.pf(0)}, "no branch row 0; its rows are 1 to 9"),
        (lambda: {"objective": t.pf(8)}, "branch row 8 of plain is offline"),
        (lambda: {"objective": t.pg("1")}, "takes a row"),
        (lambda: {"objective": t.pg(1) * t.vm(1)}, "product .* not supported"),
        (lambda: {"objective": t.pg(1) ** 3}, "only be squared"),
        (lambda: {"objective": t.cost() ** 2}, "not linear"),
        (lambda: {"objective": -t.cost()}, "negative factor"),
        (lambda: {"objective": t.pg(1) * np.nan}, "finite"),
        (lambda: {"objective": "loss"}, "'cost', 'losses' or a term"),
        (lambda: {"constraints": {"a": t.vm(1) ** 2 <= 1}}, "must be linear"),
        (lambda: {"constraints": {"a": 0 <= t.pg(1) <= 5}}, "between"),
        (lambda: {"constraints": {"a": t.pg(1)}}, "must compare"),
        (lambda: {"constraints": {"vmax": t.pg(1) <= 5}}, "built-in limit"),
        (lambda: {"constraints": [t.pg(1) <= 5]}, "dict by name"),
    ],
)
def test_a_wrong_term_is_a_clear_error(pose, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.solve(edited(grid("plain"), "branch", 7, status=0), **pose())


def test_one_of_several_units_cannot_be_limited_under_a_response():
    case = grid("shared_buses")
    row = case.gen["row"][case.gen["bus"].duplicated()].iloc[0]
    with pytest.raises(wb.OptionError, match="all the generators of a bus"):
        wb.solve(case, contingencies=[2], response="automatic", constraints={"a": (t.pg(row) <= 50).after_outages()})


def test_a_file_of_format_2_opens():
    result = wb.load_result(TESTS / "saved" / "format-2.npz")
    again = wb.solve(result.case, **result.options | {"contingencies": result.outages["outage"].tolist()})
    assert again.objective == pytest.approx(result.objective, rel=1e-5)
    assert result.constraints.index.tolist() == again.constraints.index.tolist() != []
