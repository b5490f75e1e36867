"""The ends of a DC line are rows of the generator table, but no generators."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import TESTS, edited

import workbench as wb
from workbench import terms as t

AUTOMATIC = {"response": "automatic"}
each_response = pytest.mark.parametrize("response", ["held", "automatic"])


def line(start, end, mw=20, least=20, most=20, fixed_loss=0.0, loss_share=0.0):
    return [start, end, 1, mw, 0, 0, 0, 1, 1, least, most, -30, 30, -30, 30, fixed_loss, loss_share]


def with_lines(case, *lines):
    return wb.load_case(wb.load_case(case).to_dict() | {"dcline": np.array(lines, dtype=float)}, dc_lines=True)


def from_file(name):
    return wb.load_case(TESTS / "extensions" / f"{name}.m", dc_lines=True)


def fed_island():
    """case9, and two buses with 25 MW of load that only a DC line from bus 5 feeds. Branches 10 and 11 join them."""
    mpc = wb.load_case("case9").to_dict()
    buses = [[number, 1, load, 0, 0, 0, 1, 1, 0, 345, 1, 1.1, 0.9] for number, load in ((10, 0), (11, 25))]
    branches = [[10, 11, 0.02, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]] * 2
    mpc |= {"bus": np.vstack([mpc["bus"], buses]), "branch": np.vstack([mpc["branch"], branches])}
    return wb.load_case(mpc | {"dcline": np.array([line(5, 10, 0, 0, 60, 1.0, 0.02)])}, dc_lines=True)


@each_response
def test_an_end_does_not_inherit_a_lost_slack(response):
    case = with_lines("case9", line(5, 9))
    after = wb.solve(case, contingencies=["G1"], response=response).post_outage("G1")
    assert after.gen["pg"][3:].tolist() == pytest.approx([-20, 20], abs=1e-5)
    assert after.gen["pg"][:3].sum() == pytest.approx(315 + after.losses)
    short = edited(case, "gen", [1, 2], pmax=140)
    assert wb.solve(short, contingencies=["G1"], response=response).status == "insecure"


@each_response
def test_ends_alone_are_no_generation(response):
    report = wb.screen(with_lines("case9", line(5, 9)), [("G1", "G2", "G3")], response=response)
    assert report.table[["status", "reached"]].to_numpy().tolist() == [["diverged", 0]]


def test_the_slack_of_rts_gmlc_passes_to_a_unit():
    flow = wb.power_flow(wb.load_case("case_RTS_GMLC", dc_lines=True))
    after = wb.screen(flow, ["G10"]).post_outage("G10")
    np.testing.assert_allclose(after.gen["pg"][-2:], flow.gen["pg"][-2:], atol=1e-6)


@pytest.mark.parametrize("participation", ["apf", [1, 1, 1], [1, 1, 1, 1, 1]])
def test_an_end_has_no_share(participation):
    case = edited(with_lines("case9", line(5, 9, least=0, most=60)), "gen", slice(None), apf=1.0)
    after = wb.screen(case, ["G3"], response=wb.Response(participation=participation)).post_outage("G3")
    assert after.gen["pg"][3:].tolist() == pytest.approx([-20, 20])


@each_response
def test_an_end_on_a_reference_bus_without_a_unit_is_not_the_slack(response):
    case = with_lines(edited(wb.load_case("case9"), "gen", 0, status=0), line(5, 1))
    assert wb.power_flow(case, response=response).gen["pg"][3:].tolist() == pytest.approx([-20, 20])


def test_a_line_with_an_end_that_is_cut_off_carries_nothing():
    after = wb.screen(from_file("dc_end_cut"), [5], **AUTOMATIC).post_outage(5)
    assert after.gen["pg"][-2:].tolist() == [0, 0]
    assert after.gen["pg"].sum() == pytest.approx(125 + after.losses)
    np.testing.assert_allclose(wb.power_flow(after.to_case()).gen["pg"], after.gen["pg"], atol=1e-5)


@each_response
@pytest.mark.parametrize("end", ["G4", "G5"])
def test_the_outage_of_an_end_is_that_of_its_line(end, response):
    after = wb.screen(with_lines("case9", line(5, 9)), [end], response=response).post_outage(end)
    assert not after.gen["in_service"][3:].any()


def test_a_line_to_an_isolated_bus_carries_nothing():
    flow = wb.power_flow(edited(from_file("dc_end_cut"), "bus", 4, type=4))
    assert flow.gen["pg"][-2:].tolist() == [0, 0]


@each_response
def test_an_island_that_only_a_line_feeds(response):
    flow = wb.power_flow(fed_island(), response=response)
    sent, received = -flow.gen["pg"][3], flow.gen["pg"][4]
    assert received > 25 and received == pytest.approx(0.98 * sent - 1)

    status = wb.screen(flow, [2, 10], response=response).table.set_index("contingency")["status"]
    assert status["2"] != "diverged" and status["10"] == "diverged"

    flows = [
        wb.power_flow(edited(fed_island(), "bus", 10, pd=25 + step), response=response, tol=1e-12)
        for step in (0.01, -0.01)
    ]
    slope = (flows[0].gen["pg"][0] - flows[1].gen["pg"][0]) / 0.02
    assert wb.gradient(flow, t.pg(1)).bus["pd"][10] == pytest.approx(slope, rel=1e-5)


def test_a_generator_by_its_bus_is_no_end(tmp_path):
    (tmp_path / "list.csv").write_text("kind,bus\ngenerator,2\n")
    chosen = wb.select_contingencies(with_lines("case9", line(2, 9)), tmp_path / "list.csv")
    assert chosen.table["generators"].tolist() == ["2"]


def test_an_end_is_no_dispatchable_load():
    case = with_lines("case9", line(5, 9, least=0, most=60))
    assert wb.solve(edited(case, "gen", 3, pmax=0.0)).objective == pytest.approx(wb.solve(case).objective, rel=1e-6)


def test_a_unit_cannot_follow_the_ends():
    case = with_lines("case9", line(5, 9))
    with pytest.raises(wb.CaseError, match="must stay the ends of the DC lines"):
        case.replace(gen=pd.concat([case.gen, case.gen[:1]]))


def test_a_line_that_can_make_power_gets_a_warning():
    with pytest.warns(wb.CaseWarning, match="loss of DC line 1.* can be negative"):
        from_file("dc_negative_loss")
    with warnings.catch_warnings(action="error"):
        case = with_lines("case9", line(5, 9, least=0, most=np.inf, loss_share=0.04))
    with pytest.warns(wb.CaseWarning, match="loss of DC line 1.* can be negative"):
        edited(case, "gen", 3, pmax=60)


def cheap_path():
    """A line that the optimum loads to its limit, since it relieves branch 1."""
    return with_lines(wb.load_case("case9").with_rating(1, 60), line(1, 5, 10, 0, 20, 0.5, 0.02))


def with_cost(case, row):
    return case.replace(gencost=np.where(np.arange(5)[:, None] == row, [2, 0, 0, 3, 0.5, 0, 0], case.gencost))


EDITS = {
    "the limit of the from end": lambda case: edited(case, "gen", 3, pmin=-12),
    "the upper limit of the to end": lambda case: edited(case, "gen", 4, pmax=8),
    "the lower limit of the to end": lambda case: edited(edited(case, "gen", 3, pmin=-200), "gen", 4, pmin=150),
    "the status of the to end": lambda case: edited(case, "gen", 4, status=0),
    "a capability curve": lambda case: edited(case, "gen", 4, pc1=0, pc2=20, qc1max=5, qc2max=-20, qc1min=-30),
    "the cost of the to end": lambda case: with_cost(case, 4),
}


@pytest.mark.filterwarnings("ignore:.*MATPOWER does not read")
@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_to_an_end_is_another_case(edit):
    case, changed = cheap_path(), edit(cheap_path())
    optimum = wb.solve(changed).objective
    assert optimum != pytest.approx(wb.solve(case).objective, rel=1e-5)
    assert wb.sweep(case, {"case": [case, changed]}, store=None).table["objective"][1] == pytest.approx(optimum)
    changed.save("changed.m")
    for again in (wb.load_case("changed.m"), wb.load_case(changed.to_dict())):
        assert again.fingerprint() == changed.fingerprint() != case.fingerprint()
        assert wb.solve(again).objective == pytest.approx(optimum)


def test_every_column_of_an_end_is_saved():
    case = edited(cheap_path(), "bus", 4, type=1)
    columns = case.gen.columns.drop(["bus", "row"])
    gen = case.gen.copy()
    gen.loc[3:, columns] = np.random.default_rng(0).uniform(1, 2, (2, len(columns)))
    gen.loc[3, ["pg", "pmin", "pmax"]] *= -1
    case = case.replace(gen=gen)
    with pytest.warns(wb.CaseWarning, match="dcline_ends, which MATPOWER does not read"):
        case.save("changed.m")
    again = wb.load_case("changed.m")
    assert again.gen.equals(case.gen) and again.bus.equals(case.bus)


def test_a_power_flow_warns_of_ends_that_do_not_match():
    with pytest.warns(wb.CaseWarning, match=r"DC line 1 do not match: it delivers \+5 MW"):
        wb.power_flow(edited(with_lines("case9", line(5, 9)), "gen", 4, pg=25))


def test_an_edit_to_dcline_that_would_do_nothing_is_refused():
    case = with_lines("case9", line(5, 9))
    with pytest.raises(wb.CaseError, match="a change to PMAX in dcline has no effect"):
        case.replace(extensions={"dcline": [line(5, 9, most=50)]})


def test_ends_are_not_called_generators():
    case = with_lines("case9", line(5, 9))
    assert "3 generators, 9 branches, 1 DC lines" in repr(case)
    described = wb.screen(edited(case, "gen", 4, qmax=1), []).violations["description"]
    assert described.str.startswith("the end of DC line 1 at bus 9 is").any()
