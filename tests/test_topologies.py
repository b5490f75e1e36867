"""Controls by name, and scenarios with outages."""

import numpy as np
import pandas as pd
import pytest
from support import grid, quirky

import workbench as wb
from workbench import terms as t

SECURED = {"contingencies": [3, 5], "constraints": {"tie": t.pf(3) + t.pf(2) <= 90}}


def test_one_order_serves_every_topology():
    case = wb.load_case("case30")
    intact, orders = wb.ReducedSpace(case), set()
    for variant in (
        case.without_branch(2),
        case.without_branch(41),
        case.without_generator(3),
        case.without_generator(1),
    ):
        optimum = wb.solve(variant.scale_loads(0.7))
        own, ordered = wb.ReducedSpace(optimum.case), wb.ReducedSpace(optimum.case, controls=intact)
        orders.add(tuple(own.controls["name"]))
        assert ordered.controls["name"].equals(intact.controls["name"])
        assert set(ordered.controls.query("active")["name"]) == set(own.controls["name"])
        u = intact.point(optimum)
        for space, given in (
            (ordered, u),
            (own, intact.named(u)),
            (own, intact.named(u).to_dict()),
            (own, own.point(optimum)),
        ):
            assert space.objective(given) == pytest.approx(optimum.objective)
        assert ordered.result(u, feasibility_tol=1e-5).status == "feasible"
    assert len(orders) > 2

    step = 1e-6 * np.random.default_rng(0).normal(size=len(u))
    for function, derivative in (("objective", "gradient"), ("constraints", "jacobian"), ("gradient", "hessian")):
        change = getattr(ordered, function)(u + step) - getattr(ordered, function)(u - step)
        np.testing.assert_allclose(2 * getattr(ordered, derivative)(u) @ step, change, rtol=1e-4, atol=1e-10)


@pytest.mark.slow
def test_the_point_of_a_result_or_a_flow_with_every_kind_of_control():
    case = quirky()
    rows = case.branch.query("shift != 0 or tap != 0")["row"]
    case = case.with_tap_range(rows, 0.9, 1.1).with_shift_range(rows, -10, 10)
    space, optimum = wb.ReducedSpace(case, transformers=True), wb.solve(case, transformers=True)
    assert set(space.controls["quantity"]) == {"vm", "pg", "qg", "tap", "shift"}
    assert space.objective(space.point(optimum)) == pytest.approx(optimum.objective)
    many = wb.solve_scenarios(case, [1.0], transformers=True, store=None)
    np.testing.assert_allclose(space.point(many)[0], space.point(optimum), atol=1e-3)
    flow = wb.power_flow("plain")
    space = wb.ReducedSpace("plain")
    np.testing.assert_allclose(space.result(space.point(flow)).bus["va"], flow.bus["va"], atol=1e-6)


def test_wrong_names_and_other_grids_are_refused():
    space = wb.ReducedSpace("plain")
    u = space.named(space.start)
    for call, message in (
        (lambda: space.objective(u.drop("pg(2)")), r"lacks pg\(2\)"),
        (lambda: space.objective(u.rename({"pg(2)": "pg 2"})), "no name of a control"),
        (lambda: space.objective(u.to_dict() | {"vm(77)": 1.0}), "no bus 77"),
        (lambda: space.point(wb.power_flow("case9")), "another grid"),
        (lambda: space.point(wb.power_flow(grid("plain").scale_loads(20))), "no operating point"),
        (lambda: wb.ReducedSpace("plain", controls=[*u.index, "pg(2)"]), "twice"),
        (lambda: wb.ReducedSpace("plain", controls=wb.ReducedSpace(grid("plain").without_generator(2))), "lacks"),
    ):
        with pytest.raises(wb.OptionError, match=message):
            call()
    assert space.objective(pd.Series(space.start)) == space.objective(u[::-1])


@pytest.mark.parametrize("options", [{}, pytest.param(SECURED, marks=pytest.mark.slow)])
def test_each_scenario_has_its_own_topology(options):
    case = grid("plain")
    solved = wb.solve_scenarios(case, [0.6, 0.5, 0.4, 0.5], outages=[None, 3, "G2", (4, "G3")], **options)
    assert solved.table["outage"].tolist() == ["intact", "3", "G2", "4+G3"] and solved.converged[:3].all()
    assert np.argwhere(~solved.branch_status).tolist() == [[1, 2], [3, 3]]
    assert np.argwhere(~solved.gen_status).tolist() == [[2, 1], [3, 2]]
    assert solved.case(3).fingerprint() == case.without_branch(4).without_generator(3).scale_loads(0.5).fingerprint()
    for k in (1, 2):
        rest = {"contingencies": [5], "constraints": {"tie": t.pf(2) <= 90}} if options and k == 1 else options
        alone = wb.solve(solved.case(k), **rest)
        assert solved.cost[k] == pytest.approx(alone.cost, rel=1e-6)
        np.testing.assert_allclose(solved.lmp_loss[k], alone.bus["lmp_loss"], atol=1e-2)
    other = wb.solve_scenarios(case, [0.6, 0.5, 0.4, 0.5], outages={1: 2}, **options)  # from the same store
    assert other.objective[1] != pytest.approx(solved.objective[1], rel=1e-6)


def test_outages_that_strand_a_load_or_make_no_sense():
    solved = wb.solve_scenarios("case30", 0.8, outages=pd.Series({"none": None, "stranded": 34}), store=None)
    assert solved.table["status"].to_dict() == {"none": "optimal", "stranded": "error"}
    assert "bus 26 has a load" in solved.message[1]
    plot = wb.plots.scenarios(solved, 8)
    plot.savefig("plot.png")
    assert plot.axes[0].lines[0].get_ydata()[0] == solved.cost[0]
    assert [tick.get_text() for tick in plot.axes[2].get_yticklabels()] == ["error", "optimal"]
    assert sum(line.get_ydata()[0] for line in plot.axes[3].lines) == pytest.approx(solved.lmp[0, 7])
    for outages, message in (
        ([1], "1 outages for 2"),
        ([1, 99], "no branch row 99"),
        ("n-1", "must be a list"),
        ({7: 1}, "label 7"),
    ):
        with pytest.raises(wb.CaseError, match=message):
            wb.solve_scenarios("plain", [1, 1], outages=outages)
