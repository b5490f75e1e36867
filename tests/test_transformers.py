"""Taps and phase shifts as controls: outside optima, every route and master, and all that reads a result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import ROUTES, TESTS, assert_optimum, edited, grid, independent_violation

import workbench as wb
from workbench import terms as t
from workbench.cli import main

REFERENCE = json.loads((TESTS / "reference" / "transformers.json").read_text())
SETTINGS = ["tap", "shift"]
EMERGENCY = {"post_outage_rating": 1.1, "post_outage_voltage": 0.01}
MASTERS = {
    "newton": {"contingencies": [1, 2, 3, 8, 10]},
    "proximal": {"contingencies": [2, 3, 7, 10, "G3"], "response": "automatic", "violation_price": 20},
}


def posed(entry):
    case = wb.load_case(entry["case"]).with_tap_range(entry["tap_rows"], *entry["taps"])
    return case.with_shift_range(entry["shift_rows"], *entry.get("shifts", (0, 0)))


@pytest.fixture(scope="module")
def case():
    return grid("shifters_and_parallels").with_tap_range([7, 10], 0.985, 1.05).with_shift_range([2, 10], -10, 10)


@pytest.fixture(scope="module")
def result(case):
    return wb.solve(case, transformers=True, tol=1e-9)


@pytest.fixture(scope="module")
def secured(case):
    return {name: wb.solve(case, transformers=True, **EMERGENCY, **each) for name, each in MASTERS.items()}


@pytest.mark.parametrize("step", ["dense", "sparse"])
@pytest.mark.parametrize(
    "entry",
    [pytest.param(each, id=each["case"], marks=[pytest.mark.slow] * (len(each["tap_rows"]) > 4)) for each in REFERENCE],
)
def test_outside_optima(entry, step):
    result = wb.solve(posed(entry), engine="native", step=step, transformers=True)
    assert_optimum(result, entry["objective"], rel=1e-6)
    assert independent_violation(result) < 1e-5
    assert result.branch["tap"][np.array(entry["tap_rows"]) - 1].between(*entry["taps"]).all()


@pytest.mark.parametrize(
    "options",
    [
        ROUTES["full"],
        ROUTES["reduced"],
        {"lumping": "adaptive"},
        {"pf_method": "fast-decoupled"},
        {"perturbation": 0.3},
        {"method": "reduced", "hessian": "lbfgs"},
    ],
    ids=str,
)
def test_every_route_reaches_the_outside_optimum(options):
    assert_optimum(wb.solve(posed(REFERENCE[3]), transformers=True, **options), REFERENCE[3]["objective"])


@pytest.mark.slow
def test_own_terms_and_switched_shunts_on_every_route(case):
    own = {"objective": t.losses() + 100 * (t.vm(6) - 1) ** 2, "constraints": {"tap_max": t.pf(2) + t.pf(3) <= 60}}
    shunted, options = case.with_switched_shunt(6, -10, 20), own | {"transformers": True, "switched_shunts": True}
    full = wb.solve(shunted, "full", **options)
    assert full.objective < wb.solve(shunted, **options | {"transformers": False}).objective - 1e-3
    for route in ({"step": "dense"}, {"step": "sparse"}, ROUTES["reduced"]):
        assert_optimum(wb.solve(shunted, **options, **route), full.objective)


def test_without_the_option_or_a_range_nothing_moves(case):
    plain = wb.solve(case)
    assert plain.branch[SETTINGS].equals(case.branch[SETTINGS])
    offline = grid("shifters_and_parallels").with_tap_range(10, 0.9, 1.1).without_branch(10)
    for entry_point in (wb.solve, wb.ReducedSpace):
        with pytest.warns(wb.CaseWarning, match="transformers has no effect"):
            entry_point(offline, transformers=True)
    with pytest.raises(wb.OptionError, match="transformers must be"):
        wb.solve(case, transformers="yes")


def test_all_that_reads_a_result_uses_its_settings(case, result, tmp_path):
    flows = ["pf", "qf", "pt", "qt"]
    assert (result.branch[SETTINGS] != case.branch[SETTINGS]).to_numpy().sum() == 4
    result.save(tmp_path / "result.npz")
    result.to_case().save(tmp_path / "solved.m")
    opened, solved = wb.load_result(tmp_path / "result.npz"), wb.load_case(tmp_path / "solved.m")
    assert solved.branch[SETTINGS].equals(result.branch[SETTINGS])
    np.testing.assert_allclose(wb.power_flow(solved).branch[flows], result.branch[flows], atol=1e-5)
    expected, report = wb.power_flow(solved.without_branch(2)), wb.screen(opened, [2])
    assert report.intact_status == "secure"
    for after in (opened.post_outage(2), report.post_outage(2)):
        np.testing.assert_allclose(after.branch[flows + SETTINGS], expected.branch[flows + SETTINGS], atol=1e-5)
    slopes = (wb.gradient(each, "losses").branch[SETTINGS] for each in (opened, wb.power_flow(solved)))
    np.testing.assert_allclose(*slopes, atol=1e-6)


@pytest.mark.parametrize(
    ("limit", "row", "unit", "step"), [("tap_min", 7, "p.u.", -1e-4), ("shift_max", 2, "degrees", 1e-2)]
)
def test_a_range_that_binds_has_a_multiplier(case, limit, row, unit, step):
    narrow = case.with_tap_range(7, 1.02, 1.05).with_shift_range(2, -10, -4)
    bound = narrow.branch[limit][row - 1]
    moved = (edited(narrow, "branch", row - 1, **{limit: bound + change}) for change in (-step, step))
    tighter, wider = (wb.solve(each, transformers=True, tol=1e-10).objective for each in moved)
    for route in ROUTES.values():
        found = wb.solve(narrow, transformers=True, **route).multipliers.set_index(["limit", "element"]).loc[limit, row]
        assert found["unit"] == unit
        assert found["multiplier"] == pytest.approx((tighter - wider) / abs(2 * step), rel=2e-3)


def test_warm_starts_and_steps(case, result):
    again = wb.solve(case, transformers=True, warm_start=result)
    assert again.iterations <= 4 < result.iterations
    for earlier in (wb.solve(case), wb.power_flow(case)):
        assert_optimum(wb.solve(case, transformers=True, warm_start=earlier), result.objective)
    assert_optimum(wb.solve(case, warm_start=result), wb.solve(case).objective)
    shorter = case.replace(branch=case.branch[:-1])
    assert wb.solve(shorter, transformers=True, warm_start=result).converged

    replay = wb.Replay()
    stepped = wb.Stepper(case, transformers=True, replay=replay).finish()
    np.testing.assert_allclose(replay[-1].branch[[*SETTINGS, "qf"]], stepped.branch[[*SETTINGS, "qf"]], atol=1e-5)
    assert replay[0].branch["shift"][1] == pytest.approx(4)


@pytest.mark.slow
def test_the_explorer_offers_them(case, result, tmp_path):
    case.save(tmp_path / "ranged.m")
    explorer = wb.widgets.Explorer(str(tmp_path / "ranged.m"))
    explorer.controls["transformers"].value = True
    assert "transformers=True" in explorer.call
    explorer.start()
    explorer.wait()
    assert_optimum(*explorer.runs.values(), result.objective)


def test_a_point_of_the_reduced_space_is_verified_at_its_settings(case, result):
    space = wb.ReducedSpace(case, transformers=True)
    u = np.where(space.controls["quantity"] == "tap", 1.06, space.start)
    checked = space.result(u)
    assert checked.objective == pytest.approx(space.objective(u))
    assert space.result(space.point(result)).objective == pytest.approx(result.objective)
    assert "branch 7 (3–6) is 0.01 p.u. over its tap's range" in checked.violations["description"].tolist()


def test_sensitivities_follow_the_settings(case, result):
    moves = wb.sensitivity(result, 5)
    loads = (edited(case, "bus", 4, pd=95 + change) for change in (0.1, -0.1))
    more, less = (wb.solve(each, transformers=True, tol=1e-10) for each in loads)
    for table, name in (("gen", "pg"), ("branch", "tap"), ("branch", "shift")):
        expected = (getattr(more, table)[name] - getattr(less, table)[name]) / 0.2
        np.testing.assert_allclose(getattr(moves, name)[5], expected, atol=1e-2 * expected.abs().max())


@pytest.mark.slow
def test_scenarios_sweeps_and_the_command_line(case, result, tmp_path):
    scenarios = wb.solve_scenarios(case, [0.9], transformers=True, store=None)
    lighter = wb.solve(case.scale_loads(0.9), transformers=True)
    assert scenarios.objective[0] == pytest.approx(lighter.objective, rel=1e-6)
    np.testing.assert_allclose([scenarios.tap[0], scenarios.shift[0]], lighter.branch[SETTINGS].T, atol=1e-2)

    fixed, free = wb.sweep(case, {"transformers": [False, True]}, store=None).results
    assert fixed.objective != pytest.approx(free.objective) == result.objective

    case.save(tmp_path / "ranged.m")
    assert main(["solve", str(tmp_path / "ranged.m"), "--transformers", "--save", str(tmp_path / "saved.npz")]) == 0
    assert_optimum(wb.load_result(tmp_path / "saved.npz"), result.objective)


@pytest.mark.parametrize("master", MASTERS)
def test_outages_share_the_settings(case, secured, master):
    found, options = secured[master], EMERGENCY | MASTERS[master]
    full = wb.solve(case, "full", transformers=True, **options)
    assert (found.master, full.master) == (master, "newton" if master == "newton" else "smoothing")
    assert found.has_prices and found.outages["binding"].any()
    assert found.objective + found.penalty == pytest.approx(full.objective + full.penalty, rel=2e-5)
    assert wb.screen(found.to_case(), **options).penalty == pytest.approx(found.penalty, abs=1e-2)
    assert found.post_outage(3).branch[SETTINGS].equals(found.branch[SETTINGS])


def test_outages_are_secure_by_an_outside_power_flow(secured):
    result = secured["newton"]
    relaxed = result.case.replace(bus=result.case.bus.assign(vmin=0.93, vmax=1.07))
    for row in MASTERS["newton"]["contingencies"]:
        assert independent_violation(replace(result, case=relaxed), [row], 1.1) < 1e-5


@pytest.mark.parametrize("master", ["newton", pytest.param("proximal", marks=pytest.mark.slow)])
def test_nodal_prices_with_outages(case, secured, master):
    options = EMERGENCY | MASTERS[master] | {"transformers": True}
    loads = (edited(case, "bus", 4, pd=95 + change) for change in (0.2, -0.2))
    more, less = (wb.solve(each, "full", **options) for each in loads)
    expected = (more.objective + more.penalty - less.objective - less.penalty) / 0.4
    for result in (secured[master], wb.solve(case, "full", **options)):
        assert result.bus["lmp"][4] == pytest.approx(expected, rel=5e-3)


@pytest.mark.slow
def test_a_diagnosis_keeps_the_transformers_free(case, secured):
    first = wb.diagnose(secured["newton"], n_jobs=1).iloc[0]
    others = [row for row in MASTERS["newton"]["contingencies"] if row != first["outage"]]
    without = wb.solve(case, contingencies=others, transformers=True, **EMERGENCY)
    assert first["saving"] == pytest.approx(secured["newton"].objective - without.objective, abs=1e-2)
