"""What summaries and tables of limits say."""

import pandas as pd
import pytest
from support import edited, grid

import workbench as wb
from workbench import terms as t


def test_a_screen_counts_its_violations_by_kind():
    report = wb.screen(wb.solve("case30"), "all", response="automatic")
    kinds, limit = report.violation_kinds.set_index("kind"), report.violations["limit"]
    overloads = report.violations[limit.str.startswith("flow")]
    assert kinds["count"].is_monotonic_decreasing and kinds["count"].sum() == report.summary()["n_violations"] == len(
        limit
    )
    assert kinds.loc["overvoltage", "count"] == (limit == "vmax").sum()
    branches, worst = overloads["element"].nunique(), overloads["amount"].max()
    words = f"{len(overloads)} overloads at {branches} branches, up to {worst:.3g} MVA"
    assert words in report.summary()["violated"] and words in report._repr_html_()


def test_a_secure_result_names_lost_load_and_binding_generators():
    result = wb.solve("plain", contingencies=["G2"], response="automatic", violation_price=1)
    assert result.has_prices and result.binding_outages == [] and result.binding_contingencies == ["G2"]
    assert result.summary()["binding"] == "1 outage: G2"
    result = wb.solve("case30", contingencies=[13, 34], response="automatic", post_outage_rating=1.5)
    for shown in (result, wb.screen(result, [13, 34])):
        assert shown.lost_load == shown.summary()["lost_load"] == 3.5 and shown.violations.empty
        assert shown.summary()["load_lost_after"] == "1 outage: 34 (3.5 MW)"
        assert "lost_load=3.5" in repr(shown) and "3.5 MW" in shown._repr_html_()


def test_tables_give_the_number_of_a_bus():
    case = grid("sparse_numbering")
    result, numbers = wb.solve(case), case.bus["bus"].to_numpy()
    tight = edited(case, "bus", slice(None), vmin=1.04)
    for table in (result.multipliers, wb.screen(tight).violations, wb.power_flow(tight).violations):
        voltages = table[table["limit"].isin(["vmin", "vmax"])]
        assert len(voltages) and voltages["bus"].tolist() == numbers[voltages["element"] - 1].tolist()
        assert all(f"bus {bus}" in words for bus, words in zip(voltages["bus"], voltages["description"], strict=True))
    space = wb.ReducedSpace(case)
    for table in (space.controls, space.limits):
        voltages = table.query("quantity == 'vm'")
        assert voltages["bus"].tolist() == numbers[voltages["element"] - 1].tolist()


@pytest.mark.parametrize("response", ["held", "automatic"])
def test_a_power_flow_has_the_violations_that_a_screen_finds(response):
    flow = wb.power_flow(wb.load_case("case30").scale_loads(1.3), response=response)
    assert flow.violations["limit"].nunique() > 1
    pd.testing.assert_frame_equal(flow.violations, wb.screen(flow, []).violations, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"violation_price": 0.1}, pytest.param({"mismatch_price": 50}, marks=pytest.mark.slow)],
    ids=["priced", "shedding"],
)
def test_after_an_outage_they_are_those_of_the_result(options):
    constraints = {"tie": (t.pf(2) <= 62).after_outages()}
    posed = {"response": "automatic", "post_outage_rating": 1.05, "constraints": constraints}
    result = wb.solve("plain", contingencies=[3, 5, "G2"], **posed | options)
    assert len(result.violations)
    for label in result.outages["contingency"]:
        own = result.violations[result.violations["contingency"] == label].reset_index(drop=True)
        pd.testing.assert_frame_equal(result.post_outage(label).violations, own, atol=1e-5)


def test_no_power_flow_is_an_infinite_violation():
    case = wb.load_case("case9")
    for flow, limit in ((wb.power_flow(case.scale_loads(9)), "diverged"), (wb.solve(case).post_outage(1), "islanded")):
        assert flow.violations[["limit", "violation"]].to_numpy().tolist() == [[limit, float("inf")]]
