"""Gradients and sensitivities, against finite differences."""

import numpy as np
import pytest
from support import edited, grid, quirky

import workbench as wb
from workbench import terms as t
from workbench.results.values import value_of

TERM = t.cost() + t.pf(2) - t.qt(3) + 5 * t.losses() + 3 * t.qg(2) + t.pg(1) + 20 * t.va(6) + 900 * (t.vm(5) - 1) ** 2


def nudged(case, table, row, column, step):
    return edited(case, table, row, **{column: getattr(case, table).loc[row, column] + step})


@pytest.mark.parametrize("name", ["shared_buses", "piecewise_costs", "generator_on_pq_bus", "shifters_and_parallels"])
def test_the_gradient_of_a_power_flow(name):
    case = grid(name).with_zip_loads(0.5, 0.3, 0.2)
    slopes = wb.gradient(wb.power_flow(case), TERM)
    plant = case.gen.index[case.gen["bus"] == case.gen["bus"][1]]
    for table, row, column in (("bus", 4, "pd"), ("bus", 1, "qd"), ("gen", 2, "pg"), ("gen", plant, "vg")):
        step = 1e-5 if column == "vg" else 1e-3
        flows = [wb.power_flow(nudged(case, table, row, column, sign * step), tol=1e-12) for sign in (1, -1)]
        above, below = (value_of(case, flow, TERM.form) for flow in flows)
        assert np.mean(getattr(slopes, table).loc[row, column]) == pytest.approx(
            (above - below) / (2 * step), rel=1e-5, abs=1e-6
        )


def test_the_gradient_of_a_result_is_that_of_its_power_flow():
    result = wb.solve("case118")
    of_result, of_flow = (wb.gradient(solved, TERM) for solved in (result, wb.power_flow(result.to_case())))
    assert of_result.value == pytest.approx(result.value(TERM))
    np.testing.assert_allclose(of_result.bus[["pd", "qd"]], of_flow.bus[["pd", "qd"]], atol=1e-5)
    np.testing.assert_allclose(of_result.gen[["pg", "vg"]], of_flow.gen[["pg", "vg"]], rtol=1e-4, atol=1e-3)
    with pytest.raises(wb.OptionError, match="no power flow"):
        wb.gradient(wb.power_flow(wb.load_case("case9").scale_loads(9)), "losses")


PROBLEMS = {
    "case118": (lambda: grid("case118"), [59, 80], {}),
    "quirks": (lambda: quirky().with_zip_loads(1, 0, 0), [5], {}),
    "hinges": (lambda: grid("piecewise_costs"), [4], {}),
    "terms": (lambda: grid("plain"), [6], {"objective": t.cost() + t.qf(1) ** 2, "constraints": {"a": t.pf(3) <= 55}}),
    "outages": (lambda: grid("plain"), [4, 6], {"contingencies": "n-1"}),
    "response": (lambda: grid("plain"), [5], {"contingencies": [3, 5], "response": "automatic", "method": "full"}),
    "priced": (lambda: grid("plain"), [5], {"contingencies": [3, 5], "violation_price": 3, "method": "full"}),
}


@pytest.mark.parametrize(("make", "buses", "options"), PROBLEMS.values(), ids=PROBLEMS)
def test_sensitivities(make, buses, options):
    case, step = make(), 0.2
    options = {"tol": 1e-9} | options
    moves = wb.sensitivity(wb.solve(case, **options), loads=buses)
    for bus in buses:
        row = case.bus.index[case.bus["bus"] == bus]
        above, below = (wb.solve(nudged(case, "bus", row, "pd", sign * step), **options) for sign in (1, -1))
        for table, column in (("gen", "pg"), ("bus", "vm"), ("bus", "lmp")):
            change = (getattr(above, table)[column] - getattr(below, table)[column]) / (2 * step)
            np.testing.assert_allclose(getattr(moves, column)[bus], change, atol=0.01 * change.abs().max() + 1e-6)


@pytest.mark.parametrize(("margin", "event"), [(0.1, "binds"), (-0.1, "releases")])
def test_a_limit_that_is_about_to_change_gets_a_warning(margin, event):
    case = wb.load_case("case9")
    result = wb.solve(edited(case, "gen", 1, pmax=wb.solve(case).gen["pg"][1] + margin), tol=1e-9)
    with pytest.warns(wb.CaseWarning, match=f"on bus 5, pmax of row 2 {event}"):
        moves = wb.sensitivity(result, 5)
    nearest = moves.limits.loc[moves.limits["mw"].abs().idxmin()]
    assert nearest["mw"] == pytest.approx(margin / wb.sensitivity(wb.solve(case), [5]).pg[5][1], rel=0.05)


def test_only_an_optimum_has_sensitivities():
    with pytest.raises(wb.OptionError, match="no optimum"):
        wb.sensitivity(wb.solve("case9", max_iterations=1), [5])
    with pytest.raises(wb.CaseError, match="no bus 10"):
        wb.sensitivity(wb.solve("case9"), [10])
