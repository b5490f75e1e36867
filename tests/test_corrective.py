"""Corrective security: a redispatch after each outage."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import edited, grid, pypower_flow

import workbench as wb
from workbench.adjoint.outage import Inputs
from workbench.cli import main
from workbench.engines.guess import first_guess
from workbench.model.model import Model
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.outages.correction import Accuracy
from workbench.outages.ramps import RampKinks
from workbench.outages.screener import Screener
from workbench.powerflow.intact import solved_point

REFERENCE = json.loads((Path(__file__).parent / "reference" / "corrective.json").read_text())
SETTINGS = ("redispatch", "redispatch_price", "violation_price", "post_outage_rating", "post_outage_voltage")
QUICK = ("pglib_opf_case5_pjm", "case30", "case39")
PJM = "pglib_opf_case5_pjm"


def total(result):
    return result.objective + result.penalty


def three_units(rating=100, local=150):
    """A cheap and a dear unit send 240 MW over two equal lines. The dearest one stands at the load."""
    limits = [1, 1, 0, 230, 1, 1.05, 0.95]
    return wb.load_case(
        {
            "baseMVA": 100,
            "bus": [[1, 3, 0, 0, 0, 0, *limits], [2, 2, 240, 20, 0, 0, *limits]],
            "gen": [[bus, 80, 0, 80, -80, 1, 100, 1, pmax, 0] for bus, pmax in ((1, 400), (1, 100), (2, local))],
            "branch": [[1, 2, 0.005, 0.05, 0, rating, 0, 0, 0, 0, 1]] * 2,
            "gencost": [[2, 0, 0, 3, 0.01, price, 0] for price in (10, 30, 50)],
        }
    )


def check_by_pypower(result, label, ramps):
    """Solve a secure outage from its reported actions alone, with every plant holding its voltage."""
    case, actions = result.case, result.actions[result.actions["contingency"] == label]
    mpc, options = result.to_case().to_dict(), result.options
    moves, voltages = (actions[actions["action"] == name] for name in ("redispatch", "voltage"))
    assert (moves["amount"].abs().to_numpy() <= ramps[moves["generator"] - 1] + 1e-9).all()
    mpc["gen"][moves["generator"] - 1, 1] += moves["amount"]
    mpc["gen"][:, 5] += voltages.set_index("bus")["amount"].reindex(case.gen["bus"], fill_value=0.0).to_numpy()
    table, column = ("gen", 7) if label.startswith("G") else ("branch", 10)
    mpc[table][int(label.lstrip("G")) - 1, column] = 0
    solved, live = pypower_flow(mpc), mpc["gen"][:, 7] > 0
    gen, branch, limits = solved["gen"][live], solved["branch"], case.gen[live]
    np.testing.assert_allclose(gen[:, 1], mpc["gen"][live, 1], atol=1e-3)
    assert (gen[:, 1] < limits["pmax"] + 1e-3).all() and (gen[:, 1] > limits["pmin"] - 1e-3).all()
    plants = limits.assign(qg=gen[:, 2]).groupby("bus")[["qg", "qmin", "qmax"]].sum()
    assert (plants["qg"] < plants["qmax"] + 1e-3).all() and (plants["qg"] > plants["qmin"] - 1e-3).all()
    multiple = 1.0 if options["post_outage_rating"] == "A" else options["post_outage_rating"]
    flows = np.maximum(np.hypot(branch[:, 13], branch[:, 14]), np.hypot(branch[:, 15], branch[:, 16]))
    assert (flows < multiple * case.branch["rate_a"].replace(0, np.inf) + 1e-3).all()
    np.testing.assert_allclose(result.post_outage(label).bus["vm"], solved["bus"][:, 7], atol=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        pytest.param(
            each, id=f"{each['case']}-{each['redispatch']}", marks=[pytest.mark.slow] * (each["case"] not in QUICK)
        )
        for each in REFERENCE
        if "taps" not in each
    ],
)
def test_the_outside_totals(problem):
    outages = problem["branch_rows"] + [f"G{row}" for row in problem["generator_rows"]]
    result = wb.solve(problem["case"], contingencies=outages, **{k: problem[k] for k in SETTINGS if k in problem})
    assert total(result) < problem["total"] * (1 + 2e-4) and not result.n_diverged
    assert result.status == ("optimal" if problem["violated"] == 0 else "insecure")
    assert result.stop_reason == "converged" and result.gap < 1e-4 * total(result)
    corrected = set(result.actions["contingency"]) & set(result.outages["contingency"][result.outages["secure"]])
    assert corrected
    for label in corrected:
        check_by_pypower(result, label, problem["redispatch"] * result.case.gen["pmax"].to_numpy())


@pytest.fixture(scope="module")
def secured():
    return wb.solve(three_units(), contingencies=[1, "G2"], redispatch=0.2)


def test_the_local_unit_stands_one_ramp_under_what_the_outage_needs(secured):
    assert secured.status == "optimal" and secured.binding_contingencies == ["1"]
    before, after = secured.post_outage(1, interim=True), secured.post_outage(1)
    assert after.gen["pg"][2] - secured.gen["pg"][2] == pytest.approx(30, abs=1e-3)
    assert after.branch["loading"][1] == pytest.approx(1, abs=1e-5) and before.branch["loading"][1] > 1.25
    np.testing.assert_allclose(before.gen["pg"], secured.post_outage(1, response="automatic").gen["pg"])
    check_by_pypower(secured, "1", np.array([80, 20, 30]))


def test_an_outage_that_the_response_secures_has_no_action(secured):
    assert set(secured.actions["contingency"]) == {"1"}
    assert secured.actions.query("action == 'redispatch'")["bus"].tolist()[-1] == 2


def test_no_more_moves_than_must():
    opf = wb.solve(three_units(rating=200))
    report = wb.screen(opf, [1], redispatch=np.inf)
    moved = report.actions.query("action == 'redispatch'")["amount"]
    assert report.secure and moved.abs().sum() == pytest.approx(2 * (opf.gen["pg"][:2].sum() - 200), abs=1.5)


def test_a_response_beyond_a_ramp_is_corrected():
    """The automatic response would move both other units, and one of them may not move."""
    opf = wb.solve(edited(three_units(rating=0), "gen", [1], pmin=40))
    report = wb.screen(opf, ["G2"], redispatch=[0, 0, 100])
    assert report.secure and report.actions.query("action == 'redispatch'")["generator"].tolist() == [3]


def test_what_the_ramps_cannot_cover_is_spread_by_pmax():
    opf = wb.solve(edited(three_units(rating=0), "gen", [1], pmin=40))
    report = wb.screen(opf, ["G2"], redispatch=[10, 0, 5], violation_price=7)
    (violation,) = report.violations.itertuples()
    assert violation.limit == "reserve" and 24 < violation.amount < 25.1
    assert report.penalty == pytest.approx(7 * violation.amount, rel=1e-5)
    moved = report.post_outage("G2").gen["pg"] - opf.gen["pg"]
    np.testing.assert_allclose(
        moved[[0, 2]], np.array([10, 5]) + violation.amount * np.array([400, 150]) / 550, atol=1e-4
    )


@pytest.mark.parametrize(("local", "is_at_pmax"), [(300, False), (110, True)], ids=["ramp", "pmax"])
def test_the_gradient_of_a_penalty(local, is_at_pmax):
    options = wb.Options(redispatch=0.15, violation_price=100)
    model = Model(Network(three_units(local=local)), emergency=options.emergency, response=wb.Response())
    inputs, guess = Inputs(model), first_guess(model, options)
    screener = Screener(model, [Scenario(), Scenario("line", (0,))], options)
    prices, direction = options.penalty_prices(model, np.ones(2)), np.array([0.01, -0.02, 0.5, 1.0])

    def corrected(step):
        point = solved_point(
            model, np.array([1.02, 1.01, 0.3, 0.95 * min(local, 100) / 100]) + step * direction, guess.state
        )
        at = screener.screen(point, np.array([1]), 1e-11, 0.0, prices, Accuracy(1e-9, 1e-7, 1e-8))
        return at.corrections[1], at.values[inputs.rows]

    (centre, here), (above, there), (below, before) = map(corrected, (0.0, 1e-3, -1e-3))
    kinks, fixed = RampKinks.of(inputs), centre.tangent.by_inputs
    slopes = kinks.slopes(fixed, kinks.bends(fixed, 0.0), here)
    assert centre.penalty > 0 or not is_at_pmax
    assert (abs(slopes[inputs.of_power[2]]) < 1) == is_at_pmax or not centre.penalty
    assert slopes @ (there - before) == pytest.approx(above.penalty - below.penalty, rel=1e-3, abs=1e-3)
    assert abs(fixed[inputs.of_power[2]]) > 5000


def test_a_wider_ramp_never_costs_more_and_an_interim_rating_never_less():
    posed = {"contingencies": "n-1", "violation_price": 1000}
    totals = [total(wb.solve(PJM, redispatch=ramp, **posed)) for ramp in (0.05, 0.2, np.inf)]
    interim = wb.solve(PJM, redispatch=0.2, interim_rating=1.1, **posed)
    preventive = wb.solve(PJM, response="automatic", **posed)
    assert total(preventive) > totals[0] > totals[1] > totals[2] > wb.solve(PJM).objective - 1e-2
    assert totals[1] + 10 < total(interim) < total(preventive)
    assert interim.status == "optimal" and interim.multipliers["limit"].str.startswith("interim").any()
    assert max(interim.post_outage(row, interim=True).branch["loading"].max() for row in range(1, 7)) == pytest.approx(
        1.1, abs=1e-5
    )


def test_an_interim_violation_says_so(secured):
    report = wb.screen(secured, [1], interim_rating=1.1, violation_price=2)
    (violation,) = report.violations.itertuples()
    assert "interim" in violation.limit and "interim" in violation.description
    assert report.penalty == pytest.approx(2 * violation.amount) and len(report.table) == 1


@pytest.mark.parametrize(("name", "outage"), [("pglib_opf_case24_ieee_rts__api", 10), ("pglib_opf_case57_ieee", 48)])
def test_a_correction_leads_away_from_voltage_collapse(name, outage):
    opf = wb.solve(name)
    assert wb.screen(opf, [outage], response="automatic").table["status"].tolist() == ["diverged"]
    report = wb.screen(opf, [outage], redispatch=0.1, violation_price=100, post_outage_voltage=0.05)
    assert report.table["status"].tolist() == ["violated"] and report.post_outage(outage).converged


def test_an_interim_state_must_exist():
    case = edited(three_units(rating=0, local=300), "branch", [1], x=1.0)
    opf = wb.solve(case)
    assert wb.screen(opf, [1], redispatch=1.0).secure
    (outage,) = wb.screen(opf, [1], redispatch=1.0, interim_rating=2).table.itertuples()
    assert outage.status == "diverged" and "interim" in outage.worst and outage.shortfall > 50


@pytest.mark.parametrize("price", [None, 1000], ids=["hard", "priced"])
def test_the_price_of_a_redispatch_leaves_an_outage_secure(price):
    listed = wb.select_contingencies(three_units(), [1]).weighted({"1": 0.5})
    result = wb.solve(three_units(), contingencies=listed, redispatch=0.2, redispatch_price=3, violation_price=price)
    moved = result.actions.query("action == 'redispatch'")["amount"].abs().sum()
    assert result.status == "optimal" and moved == pytest.approx(60, abs=1)
    assert result.penalty == pytest.approx(0.5 * 3 * moved, rel=1e-6) == result.summary()["penalty"]


@pytest.mark.parametrize("extra", [{}, {"interim_rating": 1.2}, {"redispatch_price": 2}], ids=str)
def test_nodal_prices(extra):
    case, step = three_units(), 0.5
    posed = {"contingencies": [1, "G2"], "redispatch": 0.2, "violation_price": 500, "tol": 1e-7} | extra
    result = wb.solve(case, **posed)
    for bus in (0, 1):
        sides = [
            wb.solve(edited(case, "bus", [bus], pd=case.bus["pd"][bus] + sign * step), **posed) for sign in (1, -1)
        ]
        assert result.bus["lmp"][bus] == pytest.approx((total(sides[0]) - total(sides[1])) / (2 * step), rel=2e-3)


@pytest.mark.parametrize(
    "posed",
    [
        {"redispatch": 0.2, "redispatch_price": 1, "interim_rating": 1.3, "violation_price": 100},
        {"redispatch": 0.05, "switched_shunts": True, "mismatch_price": [(2, 5), (np.inf, 60)], "violation_price": 10},
        {"response": "automatic", "switched_shunts": True, "violation_price": 50},
        {"response": "automatic", "mismatch_price": 15},
    ],
    ids=lambda posed: "+".join(posed),
)
def test_the_full_space_agrees(posed):
    case = grid("plain").with_rating(2, 60).with_switched_shunt(4, -5, 25)
    reduced, full = (
        wb.solve(case, contingencies=[1, 3, "G2"], method=method, **posed) for method in ("reduced", "full")
    )
    assert (reduced.master, full.master) == ("proximal", "smoothing") and reduced.has_prices and full.has_prices
    assert len(full.actions) and total(reduced) == pytest.approx(total(full), rel=1e-4)


def test_a_correction_may_have_two_local_optima():
    """Branch 2 is relieved by the highest voltages, and a little more by the lowest, which the full space finds."""
    case = grid("plain").with_rating(2, 60).with_switched_shunt(4, -5, 25)
    posed = {"contingencies": [1, 3, "G2"], "redispatch": 0.1, "violation_price": 100}
    full = wb.solve(case, method="full", **posed)
    cold, warm = wb.solve(case, **posed), wb.solve(case, warm_start=full, **posed)
    assert total(warm) == pytest.approx(total(full), rel=1e-6) and warm.post_outage(3).bus["vm"].max() < 1
    assert cold.objective == pytest.approx(full.objective, rel=1e-5) and total(cold) >= total(warm) - warm.gap


def test_an_outage_that_no_ramp_secures_is_dropped_and_diagnosed():
    posed = {"contingencies": [1, "G1"], "redispatch": 0.1, "interim_rating": 2}
    case = edited(three_units(), "gen", [0], pmin=100)
    result, dropping = wb.solve(case, **posed), wb.solve(case, drop_insecure=True, **posed)
    assert result.status == "insecure" and dropping.status == "optimal" and dropping.dropped_contingencies == ["G1"]
    assert wb.diagnose(result, ["G1"])["cause"].tolist() == ["unsecurable"]


def test_a_result_keeps_its_corrections(secured, tmp_path):
    secured.save(tmp_path / "result.npz")
    loaded = wb.load_result(tmp_path / "result.npz")
    assert loaded.actions.equals(secured.actions) and wb.screen(loaded, [1, "G2"]).secure
    np.testing.assert_allclose(loaded.post_outage(1).gen["pg"], secured.post_outage(1).gen["pg"])
    assert not wb.screen(loaded, [1], redispatch=False).secure and not wb.screen(loaded, [1], redispatch=0.1).secure
    again = wb.solve(loaded.case, contingencies=[1, "G2"], warm_start=loaded, **loaded.options)
    assert again.status == "optimal" and abs(again.objective - secured.objective) <= secured.gap + again.gap


def test_sweeps_scenarios_and_the_command_line(secured, tmp_path, capsys):
    posed = {"contingencies": [1, "G2"]}
    swept = wb.sweep(three_units(), {"redispatch": [0.1, 0.2]}, store=None, **posed)
    assert (
        swept.table["objective"].iloc[1] == pytest.approx(secured.objective)
        and swept.table["objective"].is_monotonic_decreasing
    )
    loads = wb.solve_scenarios(three_units(), [1.0, 0.9], redispatch=0.2, **posed)
    assert loads.table["objective"].iloc[0] == pytest.approx(secured.objective)
    three_units().save(tmp_path / "three.m")
    assert (
        main(["solve", str(tmp_path / "three.m"), "--contingencies", "1,G2", "--redispatch", "80,20,30", "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(secured.objective)


def test_a_ramp_column_states_the_same_problem_as_a_share():
    by_share = wb.solve(three_units(), contingencies=[1], redispatch=0.25)
    case = edited(three_units(), "gen", [0, 1, 2], ramp_10=[100, 25, 37.5])
    assert wb.solve(case, contingencies=[1], redispatch="ramp_10").objective == by_share.objective


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"redispatch": "ramp_5"}, "unknown ramp column 'ramp_5'"),
        ({"redispatch": "ramp_30"}, "ramp_30 .* is zero for every generator"),
        ({"redispatch": -0.1}, "must not be negative"),
        ({"redispatch": [10, -1, 5]}, "of generator 2 is -1"),
        ({"redispatch": [10, 5]}, "2 numbers, and .* has 3 generators"),
        ({"redispatch": True}, "must be a share of Pmax"),
        ({"redispatch": 0.1, "redispatch_price": -1}, "redispatch_price"),
        ({"redispatch": 0.1, "interim_rating": "D"}, "interim_rating"),
        ({"interim_rating": 1.5}, "Give a redispatch too"),
    ],
)
def test_bad_settings(options, words):
    with pytest.raises(wb.OptionError, match=words):
        wb.solve(three_units(), contingencies=[1], **options)
    with pytest.raises(wb.OptionError, match=words):
        wb.screen(three_units(), [1], **options)
