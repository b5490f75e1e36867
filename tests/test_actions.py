"""Switched shunts, current limits, a response by area, prices in blocks, and actions after an outage."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar
from support import assert_optimum, each_route, edited, grid, pypower_flow, quirky, weak_second_line
from test_derivatives import assert_derivative

import workbench as wb
from workbench.outages.simplex import dual_simplex

BLOCKS = [(2, 10), (5, 60), (math.inf, 900)]


def two_lines(rating=120):
    """300 MW of load behind two equal lines, with a local unit that is dear."""
    case = wb.load_case(weak_second_line(400))
    return edited(edited(case, "branch", [0, 1], x=0.05, rate_a=rating + 200), "branch", [0, 1], rate_c=rating)


def test_derivatives_with_currents_end_shunts_and_voltage_dependent_loads():
    case = quirky().with_rating(2, 30).with_rating(7, 45).with_current_limits([2, 7])
    case = case.replace(
        bus=case.bus.assign(pd_current=3.0, qd_impedance=2.0), branch=case.branch.assign(g_from=0.01, b_to=-0.02)
    )
    space = wb.ReducedSpace(case, [3])
    u, y = space.start, np.random.default_rng(0).normal(size=len(space.limits)) * 1e3
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))


@each_route
def test_a_current_limit_binds_at_its_rating_times_the_voltage(route):
    result = wb.solve(grid("plain").with_rating(2, 70).with_current_limits(), **route)
    flow = pypower_flow(result.to_case().to_dict())
    assert (np.hypot(*flow["branch"][1, 13:17].reshape(2, 2).T) / flow["bus"][[0, 3], 7]).max() == pytest.approx(
        70, abs=1e-3
    )
    assert result.branch["loading"].max() == pytest.approx(1, abs=1e-5)
    assert result.objective < wb.solve(grid("plain").with_rating(2, 70)).objective - 1


@each_route
@pytest.mark.parametrize("limits", [(-20, 60), (0, 6)], ids=["free", "at its limit"])
def test_a_switched_shunt_takes_the_best_fixed_value(route, limits):
    plain = grid("plain")
    best = minimize_scalar(
        lambda bs: wb.solve(edited(plain, "bus", 3, bs=bs)).objective, bounds=limits, options={"xatol": 1e-3}
    )
    result = wb.solve(plain.with_switched_shunt(4, *limits), switched_shunts=True, **route)
    assert_optimum(result, best.fun, rel=1e-6)
    assert result.bus["bs"][3] == pytest.approx(best.x, abs=0.5)
    np.testing.assert_allclose(pypower_flow(result.to_case().to_dict())["bus"][:, 7], result.bus["vm"], atol=1e-7)


def test_shunts_stay_put_unless_asked():
    assert_optimum(wb.solve(grid("plain").with_switched_shunt(4, -20, 60)), wb.solve("plain").objective, rel=1e-9)


def test_only_the_areas_of_an_outage_respond():
    case = edited(edited(grid("plain"), "bus", [2, 4, 5], area=2), "gen", [0], pmax=400)
    result = wb.solve(case)

    def change(outage):
        return (
            result.post_outage(outage, response=wb.Response(by_area=True)).gen["pg"] - result.gen["pg"]
        ).abs() > 1e-6

    assert change("G2").tolist() == [True, True, False]
    assert change(7).tolist() == [False, False, True]
    assert change(3).all()


def test_a_block_is_filled_while_it_is_cheaper_than_redispatch():
    """A MW of local power costs 40 $/h more, and each of the two outages charges for the overload."""
    posed = {"contingencies": "n-1", "response": wb.Response(participation="slack"), "post_outage_rating": "C"}
    result = wb.solve(two_lines(), violation_price=[(2, 5), (5, 15), (math.inf, 900)], **posed)
    np.testing.assert_allclose(result.violations["amount"], 7, atol=0.02)
    assert result.penalty == pytest.approx(2 * (2 * 5 + 5 * 15), rel=0.01)


def test_load_is_shed_where_that_is_cheapest_and_the_state_is_a_power_flow():
    posed = {"contingencies": [1], "response": wb.Response(participation=[1, 0]), "post_outage_rating": "C"}
    result = wb.solve(two_lines(), mismatch_price=BLOCKS, **posed)
    assert result.status == "insecure"
    active = result.actions[result.actions["action"] == "active_mismatch"]
    assert active[["bus", "amount"]].to_numpy().tolist() == [[2, pytest.approx(2, abs=0.01)]]
    assert result.violations["limit"].tolist() == ["mismatch"]
    assert result.penalty == pytest.approx(20, rel=0.01)

    after = result.post_outage("1")
    assert after.case.bus["pd"][1] == pytest.approx(298, abs=0.01)
    flows = pypower_flow(after.to_case().to_dict())["branch"][1, 13:17]
    assert max(np.hypot(*flows[:2]), np.hypot(*flows[2:])) == pytest.approx(120, abs=1e-3)

    result.save("result.npz")
    again = wb.load_result("result.npz")
    assert again.actions.equals(result.actions)
    assert wb.screen(again, [1]).penalty == pytest.approx(result.penalty, rel=1e-3)
    assert wb.solve(again.case, contingencies=[1], **again.options).penalty == pytest.approx(result.penalty)


def test_shedding_gives_a_collapsing_outage_a_power_flow():
    case = wb.load_case(weak_second_line(50))
    assert wb.screen(case, [1], response="automatic").table["status"][0] == "diverged"
    report = wb.screen(case, [1], response="automatic", mismatch_price=100)
    after = report.post_outage("1")
    assert after.converged
    assert after.bus["vm"].min() >= 0.9 - 1e-6
    assert 100 < report.actions["amount"].abs().sum() == pytest.approx(report.penalty / 100)


def test_a_shunt_is_switched_after_an_outage_to_hold_a_voltage():
    case = edited(grid("plain"), "bus", 5, vmin=0.99, vmax=1.0).with_switched_shunt(6, 0, 60)
    posed = {"contingencies": [7], "response": "automatic", "post_outage_rating": 2.0}
    assert not wb.solve(case, **posed).converged
    result = wb.solve(case, switched_shunts=True, **posed)
    assert result.converged
    assert result.actions["action"].tolist() == ["shunt"]
    assert pypower_flow(result.post_outage("7").to_case().to_dict())["bus"][5, 7] >= 0.99 - 1e-6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mismatch_price": 10}, "response='automatic'"),
        ({"response": wb.Response(by_area=True), "method": "full"}, "method='reduced'"),
        ({"violation_price": [(2, 10), (5, 60)]}, "endless last block"),
        ({"violation_price": [(2, 10), (math.inf, 5)]}, "rising prices"),
        ({"post_outage_voltage": "wide"}, "'emergency'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(wb.OptionError, match=cause):
        wb.solve("plain", contingencies="n-1", **options)


def test_the_simplex_method_agrees_with_highs():
    random = np.random.default_rng(0)
    for rows, count in random.integers(1, (30, 200), (60, 2)):
        slopes = np.repeat(random.normal(size=(rows, count)) * (random.random((rows, count)) < 0.5), 2, axis=1)
        matrix, limit = np.hstack([slopes, -np.eye(rows)]), random.normal(size=rows)
        cost = np.append(random.choice([-1.0, 1.0, 5.0], 2 * count), np.full(rows, 50.0))
        room = np.append(random.random(2 * count) / 10, np.full(rows, np.inf))
        expected = linprog(cost, matrix, limit, bounds=np.column_stack([np.zeros(len(room)), room]))
        reduced, x = np.append(cost, np.zeros(rows)), np.zeros(len(cost) + rows)
        assert dual_simplex(
            np.column_stack([matrix, np.eye(rows), limit]), reduced, np.append(room, [np.inf] * rows), x
        )
        assert cost @ x[:-rows] == pytest.approx(expected.fun, abs=1e-8)
        assert (matrix @ x[:-rows] <= limit + 1e-9).all()
        np.testing.assert_allclose(reduced[-rows:], -expected.ineqlin.marginals, atol=1e-7)
