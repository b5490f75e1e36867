"""Taps and phase shifts that are set anew after each outage."""

import json

import numpy as np
import pytest
from support import TESTS, edited, grid, pypower_flow

import workbench as wb
from workbench.cli import main

PROBLEM = {"contingencies": [2, 3, 7, "G3"], "redispatch": 0.1, "violation_price": 100, "post_outage_rating": 0.9}


def total(result):
    return result.objective + result.penalty


@pytest.fixture(scope="module")
def case():
    return grid("shifters_and_parallels").with_tap_range([7, 10], 0.97, 1.03).with_shift_range([2, 5, 10], -5, 5)


@pytest.fixture(scope="module")
def result(case):
    return wb.solve(case, transformers="corrective", **PROBLEM)


def test_it_beats_shared_settings_and_agrees_with_the_full_space(case, result):
    full = wb.solve(case, "full", transformers="corrective", **PROBLEM)
    assert result.stop_reason == "converged"
    assert total(result) == pytest.approx(total(full), rel=2e-4)
    assert total(result) < 0.999 * total(wb.solve(case, transformers=True, **PROBLEM))
    np.testing.assert_allclose(result.bus["lmp"], full.bus["lmp"], rtol=2e-2)


@pytest.mark.slow
def test_the_outside_total():
    """The outside model shares its taps among the outages. One has a state only far beyond the voltage limits."""
    (problem,) = (each for each in json.loads((TESTS / "reference" / "corrective.json").read_text()) if "taps" in each)
    case = wb.load_case(problem["case"])
    case = case.with_tap_range(case.branch["row"][~case.branch["tap"].isin([0, 1])], *problem["taps"])
    options = {
        name: problem[name] for name in ("redispatch", "violation_price", "post_outage_rating", "post_outage_voltage")
    }
    options["contingencies"] = problem["branch_rows"] + [f"G{row}" for row in problem["generator_rows"]]
    shared, anew = (wb.solve(case, transformers=each, **options) for each in (True, "corrective"))
    assert not shared.n_diverged and not anew.n_diverged
    assert total(anew) < total(shared) == pytest.approx(problem["total"], rel=2e-4)
    assert (~shared.outages["secure"]).sum() == problem["violated"]


def test_each_state_follows_from_its_reported_actions(case, result, tmp_path):
    result.save(tmp_path / "result.npz")
    opened = wb.load_result(tmp_path / "result.npz")
    assert {"tap", "shift"} <= set(opened.actions["action"])
    for label, actions in opened.actions.groupby("contingency"):
        after, settings = opened.post_outage(label), result.branch[["tap", "shift"]].copy()
        for each in actions[actions["branch"] > 0].itertuples():
            assert str(each.branch) != label and each.bus == case.branch["from_bus"][each.branch - 1]
            settings.loc[each.branch - 1, each.action] += each.amount
        np.testing.assert_allclose(after.branch[["tap", "shift"]], settings, atol=1e-12)
        for name in settings:
            assert settings[name].between(case.branch[f"{name}_min"] - 1e-9, case.branch[f"{name}_max"] + 1e-9).all()
        outside = pypower_flow(after.to_case().to_dict())
        np.testing.assert_allclose(after.branch[["pf", "qf", "pt", "qt"]], outside["branch"][:, 13:17], atol=1e-5)
        np.testing.assert_allclose(opened.post_outage(label, interim=True).branch["shift"], result.branch["shift"])


def test_a_screen_sets_them_as_the_result_did_unless_told_otherwise(case, result):
    outages = PROBLEM["contingencies"]
    assert wb.screen(result, outages).penalty == pytest.approx(result.penalty, rel=1e-3, abs=0.1)
    for report in (wb.screen(result, outages, transformers=False), wb.screen(result, outages, redispatch=False)):
        assert report.penalty > result.penalty + 10 and not report.actions["branch"].any()
    assert wb.screen(case, transformers="corrective", **PROBLEM).penalty < wb.screen(case, **PROBLEM).penalty
    with pytest.warns(wb.CaseWarning, match="no effect on a screen"):
        wb.screen(case, [2], transformers=True)


@pytest.mark.slow
def test_a_warm_start_leaves_out_the_actions_that_are_not_allowed(case, result):
    without_one = edited(case, "branch", 4, shift_min=0.0, shift_max=0.0)
    assert 5 in set(result.actions["branch"])
    assert 5 not in set(
        wb.solve(without_one, transformers="corrective", warm_start=result, **PROBLEM).actions["branch"]
    )
    assert not wb.solve(case, warm_start=result, **PROBLEM).actions["branch"].any()


def test_it_needs_a_redispatch(case, tmp_path, capsys):
    with pytest.raises(wb.OptionError, match="Give a redispatch"):
        wb.solve(case, contingencies=[2], transformers="corrective")
    case.save(tmp_path / "ranged.m")
    assert main(["screen", str(tmp_path / "ranged.m"), "--transformers", "corrective"]) == 2
    assert "Give a redispatch" in capsys.readouterr().err
