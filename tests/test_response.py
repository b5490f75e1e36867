"""Generators that respond, generator outages, and outages that split the grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import ppoption, runpf
from response_rules import checked_violation
from support import SCOPF, TESTS, edited, grid, independent_violation, pypower_flow, weak_second_line

import workbench as wb

EMERGENCY = {"post_outage_rating": 1.2, "post_outage_voltage": 0.05}


def assert_obeys_the_rules(result, outages, response="automatic", share=None, rating=1.0, margin=0.0):
    limits = {"post_outage_voltage": margin} | ({"post_outage_rating": rating} if rating != 1 else {})
    report = wb.screen(result, outages, response=response, violation_price=100, **limits)
    table, before = report.table.set_index("contingency"), (result.case, result.bus["vm"], result.gen["pg"])
    for outage in report.contingencies.outages:
        after, row = report.post_outage(outage.label), table.loc[outage.label]
        assert after.converged == (row["status"] != "diverged")
        if after.converged:
            violation = checked_violation(*before, after, outage.rows, outage.generators, share, rating, margin)
            assert row["penalty"] == pytest.approx(100 * violation, rel=1e-6, abs=0.5)
            assert row["lost_load"] == pytest.approx(result.case.bus["pd"][after.bus["vm"].isna()].sum())
    assert report.penalty == pytest.approx(table["penalty"].sum())
    return report


@pytest.mark.parametrize(
    "name", ["case9", "case14", "case30", "case39", "shared_buses", "angle_limits", "dispatchable_load"]
)
def test_every_outage_obeys_the_rules(name):
    report = assert_obeys_the_rules(wb.solve(grid(name)), "all")
    assert len(report.table) == (report.case.branch["status"] > 0).sum() + (report.case.gen["status"] > 0).sum()
    assert (report.table["status"] == "diverged").sum() <= 2


def test_emergency_limits_and_buses_that_make_plain_switching_cycle():
    result = wb.solve("case_ACTIVSg200")
    assert "diverged" not in set(wb.screen(result, "all", response="automatic", **EMERGENCY).table["status"])
    chosen = wb.select_contingencies(result, "all", response="automatic").spread(25)
    assert_obeys_the_rules(result, chosen, rating=1.2, margin=0.05)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32 - 1))
def test_random_limits_shares_and_combined_outages(seed):
    random, result = np.random.default_rng(seed), wb.solve("case30")
    count, gen = len(result.gen), result.gen
    reach = {name: random.choice([0.0, 1.0, 10.0, 100.0], count) for name in ("qmin", "qmax", "pmin", "pmax")}
    limits = {name: gen[f"{name[0]}g"] + (size if "max" in name else -size) for name, size in reach.items()}
    tight = wb.power_flow(edited(result.to_case(), "gen", slice(None), **limits))
    share = random.uniform(0.1, 1, count)
    outage = (*(random.choice(41, random.integers(3), replace=False) + 1).tolist(), f"G{random.integers(count) + 1}")
    assert_obeys_the_rules(tight, [outage], wb.Response(participation=share), share)


def test_the_reserve_is_a_limit():
    result = wb.solve(edited(grid("plain"), "gen", [1, 2], pmax=[120, 100], qmax=200))
    report = assert_obeys_the_rules(result, ["G1"])
    (short,) = report.violations.query("limit == 'reserve'").itertuples()
    assert short.amount == pytest.approx(report.post_outage("G1").gen["pg"].sum() - 220)
    assert short.description.endswith("MW beyond its units' reserve")


def test_the_larger_part_lives_on_even_without_the_slack():
    report = assert_obeys_the_rules(wb.solve("case9"), [1, (2, 3), (2, 9)])
    assert report.post_outage(1).bus["vm"].isna().tolist() == [True] + [False] * 8
    assert report.table.set_index("contingency")["lost_load"].to_dict() == {"1": 0, "2+3": 90, "2+9": 0}


def test_each_island_has_its_own_balance():
    first, second = grid("plain").to_dict(), grid("shared_buses").to_dict()
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        second[table][:, columns] += 10
    both = first | {table: np.vstack([first[table], second[table]]) for table in ("bus", "gen", "branch", "gencost")}
    assert_obeys_the_rules(wb.solve(both), [("G1", "G5"), (2, "G4"), (7, 9)])


def test_other_participations():
    result = wb.solve(edited(grid("plain"), "gen", slice(None), apf=[0, 1, 3]))
    assert_obeys_the_rules(result, [5, "G3"], wb.Response(participation="apf"), np.array([0.0, 1, 3]))
    assert_obeys_the_rules(result, [5, "G3"], wb.Response(participation="slack"), np.array([1.0, 0, 0]))
    assert_obeys_the_rules(result, ["G1"], wb.Response(participation="slack"), np.array([0.0, 1, 0]))


def test_a_slack_without_reactive_limits_is_the_held_model():
    result = wb.solve("case118")
    held, same = (
        wb.screen(result, response=response).table.set_index("contingency").sort_index()
        for response in ("held", wb.Response(reactive_limits=False, participation="slack"))
    )
    for column in ("max_violation", "min_vm", "violations"):
        np.testing.assert_allclose(same[column], held[column], atol=1e-6)


@pytest.mark.parametrize("lost", [1, 2, 4])
def test_a_generator_outage_under_the_held_model(lost):
    result = wb.solve("case30")
    mpc = result.to_case().to_dict()
    mpc["gen"][lost - 1, 7] = 0
    if lost == 1:  # the slack, whose place the largest unit left takes
        mpc["bus"][:2, 1] = 1, 3
    expected, report = pypower_flow(mpc), wb.screen(result, [f"G{lost}"])
    after = report.post_outage(f"G{lost}")
    np.testing.assert_allclose(after.bus["vm"], expected["bus"][:, 7], atol=1e-8)
    np.testing.assert_allclose(after.gen[["pg", "qg"]], expected["gen"][:, 1:3], atol=1e-6)
    assert report.table["max_violation"][0] == pytest.approx(independent_violation(after), abs=1e-7)


def test_a_power_flow_with_reactive_limits_agrees_with_pypower():
    case = wb.load_case("case118")
    flow = wb.power_flow(case, response=wb.Response(participation="slack"))
    limited = ~np.isclose(flow.bus.set_index("bus")["vm"][case.gen["bus"]], case.gen["vg"])
    mpc = case.to_dict()
    mpc["bus"][case.bus["bus"].isin(case.gen["bus"][limited]), 1] = 1
    mpc["gen"][limited, 2] = flow.gen["qg"][limited].round()
    assert limited.sum() == 6
    np.testing.assert_allclose(flow.bus["vm"], runpf(mpc, ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"][:, 7], atol=1e-8)


@pytest.mark.parametrize("name", ["case14", "case39", "case300", "case1354pegase", "case_ACTIVSg200"])
def test_a_power_flow_responds_about_the_files_set_points(name):
    case = wb.load_case(name)
    live = case.gen[case.gen["status"] > 0]
    v0 = case.bus["bus"].map(live.groupby("bus")["vg"].last())
    flow = wb.power_flow(case, response="automatic")
    assert flow.converged
    checked_violation(case, v0, case.gen["pg"], flow)


def test_a_diverged_outage_says_how_far_it_got():
    report = wb.screen(wb.solve(weak_second_line(50)), [1], violation_price=10)
    (row,) = report.table.itertuples()
    assert (row.status, report.penalty) == ("diverged", 0)
    assert 0.95 < row.reached < 1
    assert np.isnan(row.penalty)
    assert f"beyond {100 * row.reached:.0f}"[:-1] in row.worst
    assert report.post_outage(1).bus["vm"].isna().all()


def test_a_weight_multiplies_the_penalty():
    chosen = wb.select_contingencies("case30", [10, "G2"])
    plain, weighted = (wb.screen("case30", c, violation_price=1).table for c in (chosen, chosen.weighted({"G2": 3})))
    ratio = weighted.set_index("contingency")["penalty"] / plain.set_index("contingency")["penalty"]
    assert ratio.to_dict() == pytest.approx({"10": 1, "G2": 3})


def test_threads_change_nothing():
    one, two = (wb.screen("case300", "all", response="automatic", n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.table.equals(two.table)


def test_the_state_after_an_outage_of_a_saved_result():
    result = wb.load_result(TESTS / "saved" / "format-1.npz")
    expected = pypower_flow(result.to_case().without_branch(3).to_dict())
    np.testing.assert_allclose(
        result.post_outage("3").branch[["pf", "qf", "pt", "qt"]], expected["branch"][:, 13:17], atol=1e-6
    )
    assert result.post_outage("3").branch["loading"].max() == pytest.approx(1, abs=1e-5)
    with pytest.raises(wb.CaseError, match="no outage 'north'"):
        result.post_outage("north")


def test_a_solve_takes_emergency_voltages():
    case = edited(grid("plain"), "bus", [3, 4, 5], vmin=1.02)
    assert wb.solve(case, contingencies="n-1").status == "insecure"
    for method in ("full", "reduced"):
        result = wb.solve(case, method, contingencies="n-1", post_outage_voltage=0.08)
        assert result.objective == pytest.approx(SCOPF[0]["objective"], rel=1e-6)
        assert wb.screen(result).secure
        assert not wb.screen(result, post_outage_voltage=0).secure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "automatc"}, "Did you mean 'automatic'"),
        ({"response": wb.Response(participation=[1, 2])}, "2 numbers, and case9 has 3"),
        ({"response": wb.Response(participation=[1, -2, 1])}, "generator 2 is -2"),
        ({"response": wb.Response(participation="apf")}, "apf column is zero"),
        ({"post_outage_voltage": -1}, "post_outage_voltage"),
        ({"violation_price": 0}, "violation_price"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.screen("case9", **options)
