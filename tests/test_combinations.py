"""Features that go wrong only together: weights, responses, shedding, ZIP loads and constraints of one's own."""

import numpy as np
import pytest
from support import TESTS, edited

import workbench as wb
from workbench import terms as t

AUTOMATIC = {"response": "automatic"}
FILES = TESTS / "combined"


def weighted(case, outages, weights):
    return wb.select_contingencies(case, outages).weighted(weights)


@pytest.mark.parametrize(
    "options", [{"violation_price": 100}, {"violation_price": 100, **AUTOMATIC}, {"mismatch_price": 50, **AUTOMATIC}]
)
def test_an_outage_of_weight_zero_is_reported_and_costs_nothing(options):
    result = wb.solve("case6ww", contingencies=weighted("case6ww", [2, 5], {"2": 0}), **options)
    without = wb.solve("case6ww", contingencies=[5], **options)
    assert result.objective + result.penalty == pytest.approx(without.objective + without.penalty, rel=1e-4)
    assert result.outages.set_index("contingency").loc["2", ["status", "penalty"]].tolist() == ["violated", 0]


@pytest.mark.parametrize("method", ["reduced", "full"])
def test_with_all_weights_zero_the_optimum_is_the_plain_one(method):
    outages = weighted("case30", [10], {"10": 0})
    result = wb.solve("case30", method, contingencies=outages, violation_price=100, **AUTOMATIC)
    assert result.status == "insecure" and result.penalty == 0
    assert result.objective == pytest.approx(wb.solve("case30").objective, rel=1e-5)


@pytest.mark.parametrize("weight", [0, 1000])
def test_weights_do_not_act_on_hard_limits(weight):
    plain = wb.solve("case6ww", contingencies=[2, 5], **AUTOMATIC)
    with pytest.warns(wb.CaseWarning, match="weight has no effect"):
        result = wb.solve("case6ww", contingencies=weighted("case6ww", [2, 5], {"2": weight}), **AUTOMATIC)
    assert (result.status, result.objective) == (plain.status, plain.objective)


def test_the_gradient_with_a_unit_at_its_reactive_limit():
    slopes = wb.gradient(wb.power_flow(FILES / "gradient_response.m", **AUTOMATIC), t.vm(40))
    assert slopes.bus["qd"][3] == pytest.approx(-7.806e-4, rel=1e-4)


def value(flow):
    return flow.branch["pf"][1] + 100 * flow.bus["vm"][3] + flow.bus["va"][3] + flow.gen["pg"][0] - flow.gen["qg"][1]


TERM = t.pf(2) + 100 * t.vm(40) + t.va(40) + t.pg(1) - t.qg(2)
LIMITS = {
    "a unit's reactive limit": {},
    "the slack's reactive limit": {"qmax": [20, 300]},
    "a unit's active limit": {"pmax": [250, 65.1]},
    "the slack's active limit": {"pmax": [60.1, 120]},
    "no reserve": {"pmax": [60.1, 65.1]},
    "a set-point beyond its limit": {"pmax": [250, 60]},
}


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
def test_the_gradient_with_a_response(limits):
    case = edited(wb.load_case(FILES / "gradient_response.m"), "gen", [0, 1], **limits).with_zip_loads(0.8, 0.1, 0.1)
    slopes = wb.gradient(wb.power_flow(case, **AUTOMATIC), TERM)
    for table, column, rows in (("bus", "pd", 4), ("bus", "qd", 4), ("gen", "pg", 2), ("gen", "vg", 2)):
        for row in range(rows):
            given, step = getattr(case, table)[column][row], 1e-5 if column == "vg" else 1e-3
            nudged = [edited(case, table, row, **{column: given + sign * step}) for sign in (1, -1)]
            above, below = (value(wb.power_flow(each, tol=1e-12, **AUTOMATIC)) for each in nudged)
            expected = (above - below) / (2 * step)
            assert getattr(slopes, table)[column][row] == pytest.approx(expected, rel=1e-5, abs=1e-6), (column, row)


def test_the_gradient_after_an_outage_keeps_the_response():
    case = wb.load_case(FILES / "gradient_response.m")
    after = wb.screen(case, [1], **AUTOMATIC).post_outage(1)
    solved = edited(after.to_case(), "gen", [0, 1], vg=case.gen["vg"].tolist())
    nudged = [edited(solved, "bus", 3, pd=55 + step) for step in (1e-3, -1e-3)]
    above, below = (value(wb.power_flow(each, tol=1e-12, **AUTOMATIC)) for each in nudged)
    assert wb.gradient(after, TERM).bus["pd"][3] == pytest.approx((above - below) / 2e-3, rel=1e-5)


def test_lost_load_is_what_was_drawn():
    report = wb.screen(FILES / "lost_load_zip.raw", [5], **AUTOMATIC)
    assert report.table["lost_load"][0] == pytest.approx(21.78, abs=0.005)
    case = wb.load_case("case30").with_zip_loads(0.2, 0.3, 0.5)
    vm = wb.power_flow(case, **AUTOMATIC).bus["vm"][25]
    lost = wb.screen(case, [34], **AUTOMATIC).table["lost_load"][0]
    assert lost == pytest.approx(3.5 * (0.2 + 0.3 * vm + 0.5 * vm**2))


def test_the_loads_of_scenarios_are_whole():
    scenarios = wb.solve_scenarios(FILES / "lost_load_zip.raw", [1.0, 0.5], objective="losses", store=None)
    assert scenarios.table["load"].tolist() == pytest.approx([147, 73.5])
    assert scenarios.qd[:, 4].tolist() == pytest.approx([6, 3])


@pytest.mark.parametrize("as_shares", [True, False])
def test_the_case_after_shedding_zip_loads_has_that_state(as_shares):
    case = wb.load_case("case30")
    halves = {name: case.bus[name[:2]] / 2 for name in ("pd", "qd", "pd_current", "qd_impedance")}
    case = case.with_zip_loads(0.2, 0.3, 0.5) if as_shares else case.replace(bus=case.bus.assign(**halves))
    report = wb.screen(case, [10], mismatch_price=50, **AUTOMATIC)
    after = report.post_outage(10)
    assert len(report.actions)
    after.to_case().save("after.m")
    for again in (wb.power_flow(after.to_case()), wb.power_flow("after.m")):
        np.testing.assert_allclose(again.bus[["vm", "va"]], after.bus[["vm", "va"]], atol=1e-7)
        np.testing.assert_allclose(again.gen[["pg", "qg"]], after.gen[["pg", "qg"]], atol=1e-5)


@pytest.mark.parametrize("factor", [0.01, 1, 99, 100, 1e4])
def test_the_price_of_a_constraint_does_not_depend_on_its_factor(factor):
    constraints = {
        "voltage": (factor * t.vm(9) >= factor * 1.05).after_outages(),
        "angle": (factor * (t.va(8) - t.va(9)) <= factor * 10).after_outages(),
        "power": (factor * t.pf(8) <= factor * 100).after_outages(),
    }
    result = wb.solve("case9", constraints=constraints)
    report = wb.screen(result, [9], violation_price=2, post_outage_voltage=0.5, post_outage_rating=3, **AUTOMATIC)
    after = report.post_outage(9)
    vm, va = after.bus["vm"], after.bus["va"]
    amounts = [1000 * (1.05 - vm[8]), 1000 * np.radians(va[7] - va[8] - 10), after.branch["pf"][7] - 100]
    assert min(amounts) > 0 and report.penalty == pytest.approx(2 * sum(amounts))


def test_a_lost_reference_passes_to_the_slack():
    options = {"contingencies": [1], "constraints": {"a": t.va(5).between(-8, 8).after_outages()}, **AUTOMATIC}
    first = wb.solve("case9", **options)
    others = [wb.solve("case9", "full", **options), wb.solve(wb.solve("case9").to_case(), warm_start=first, **options)]
    for result in (first, *others):
        assert result.converged and result.objective == pytest.approx(first.objective, rel=1e-5)
        assert result.post_outage(1).bus["va"][[1, 4]].tolist() == pytest.approx([0, -8], abs=1e-3)


@pytest.mark.parametrize("method", ["reduced", "full"])
def test_a_constraint_on_a_bus_that_is_cut_off_does_not_apply(method):
    constraints = {"across": (t.va(3) - t.va(6)).between(0, 5).after_outages()}
    result = wb.solve("case9", method, contingencies=[4], constraints=constraints, **AUTOMATIC)
    without = wb.solve("case9", method, contingencies=[4], **AUTOMATIC)
    assert result.converged and result.objective == pytest.approx(without.objective, rel=1e-5)


@pytest.mark.parametrize(("name", "outages", "switched_shunts"), [("case30", [10], False), ("case6ww", [2], True)])
def test_the_rating_and_the_margin_that_spare_the_shedding(name, outages, switched_shunts):
    case = wb.load_case(name).with_switched_shunt(4, 0, 5)
    result = wb.solve(case, contingencies=outages, mismatch_price=50, switched_shunts=switched_shunts, **AUTOMATIC)
    table = wb.diagnose(result, n_jobs=1).fillna({"rating": 1.0, "voltage_margin": 0.0})
    assert len(table) == 1 and table["explanation"].str.contains("would clear it").all()
    for label, rating, margin in table[["contingency", "rating", "voltage_margin"]].itertuples(index=False):
        assert wb.screen(result, [label], post_outage_rating=rating, post_outage_voltage=margin).secure
        assert not wb.screen(result, [label], post_outage_rating=0.9 * rating, post_outage_voltage=margin).secure
