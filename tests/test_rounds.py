"""What a security run tells of itself: its rounds, its gap, why it stopped, and what its penalty leaves out."""

import gc
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import TESTS, weak_second_line

import workbench as wb
from workbench.cli import main
from workbench.engines.solution import STALLED
from workbench.outages.screener import Screener
from workbench.results import storage
from workbench.solving import fallbacks
from workbench.studies import runs, security
from workbench.studies.store import Store
from workbench.widgets import explorer as explorer_module

PRICED = {"contingencies": [10, "G2"], "response": "automatic", "violation_price": 100}
COLLAPSING = PRICED | {"contingencies": [1, 2]}
ROUND_PANELS = ["cost", "penalty", "gap", "violated", "diverged", "working_set"]


@cache
def priced():
    return wb.solve("case30", **PRICED)


@cache
def collapsed():
    return wb.solve(weak_second_line(50), **COLLAPSING)


@cache
def plain():
    return wb.solve("case9")


def test_a_security_run_has_rounds_and_a_plain_opf_has_none():
    result, rounds = priced(), priced().rounds
    assert (result.master, result.stop_reason) == ("proximal", "converged")
    assert 0 <= result.gap < 1e-4 * (result.objective + result.penalty)
    assert rounds["round"].tolist() == list(range(result.summary()["rounds"] + 1))
    assert rounds["iteration"].is_monotonic_increasing and rounds["iteration"].max() <= result.iterations
    assert rounds.iloc[-1][["cost", "penalty"]].tolist() == pytest.approx([result.objective, result.penalty], rel=1e-3)

    assert (plain().master, plain().stop_reason, len(plain().rounds)) == ("", "converged", 0)
    assert plain().rounds.dtypes.to_dict() == rounds.dtypes.to_dict() == wb.Round.__annotations__
    assert "diverged" not in f"{plain()} {plain()!r}"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_iterations": 1}, "iteration_limit"),
        ({"time_limit": 1e-9}, "time_limit"),
        ({"callback": lambda _: True}, "interrupted"),
        ({"method": "full", "tol": 1e-14, "stop_when_settled": 1e-2}, "settled"),
    ],
)
def test_stop_reasons(options, reason):
    assert wb.solve("case9", **options).stop_reason == reason


@pytest.mark.parametrize(
    ("case", "options", "status"),
    [
        ("case9", {"contingencies": [2]}, "acceptable"),
        (weak_second_line(50), COLLAPSING, "insecure"),
        (wb.load_case("case30").scale_loads(1.3), {"engine": "native"}, "infeasible"),
    ],
    ids=["secure", "insecure", "infeasible"],
)
def test_a_stalled_run_says_so_and_claims_no_optimum(monkeypatch, case, options, status):
    def stalling(*arguments, attempt=fallbacks.attempt):
        outcome = attempt(*arguments)
        return replace(outcome, found=outcome.found._replace(solution=replace(outcome.found.solution, verdict=STALLED)))

    monkeypatch.setattr(fallbacks, "attempt", stalling)
    result = wb.solve(case, **options)
    assert (result.status, result.stop_reason) == (status, "stalled")
    assert STALLED.message in result.message and "local optimum" not in result.message
    assert ("stalled" in result.caveat) == result.has_prices


def test_a_second_attempt_keeps_its_rounds_beside_its_history():
    first = replace(plain(), status=wb.Status.INFEASIBLE)
    kept = fallbacks._better(first, replace(priced(), status=wb.Status.FAILED))
    assert kept.status == "infeasible" and kept.history is priced().history and kept.rounds is priced().rounds


def test_the_diverged_count_stands_beside_every_penalty():
    result = collapsed()
    shortfall = result.outages.set_index("contingency")["shortfall"]
    assert result.n_diverged == result.summary()["n_diverged"] == 1 and shortfall["1"] > 0 == shortfall["2"]
    assert "n_diverged=1" in repr(result) and "n diverged" in str(result) and "n diverged" in result._repr_html_()
    assert f"Outage 1 has a shortfall of {shortfall['1']:.4g} MW plus MVAr." in result.message

    (row,) = wb.diagnose(result, [1], n_jobs=1).itertuples()
    assert row.shortfall == shortfall["1"] and "Its shortfall is" in row.explanation

    report = wb.screen(result, [1, 2])
    assert "n_diverged=1" in repr(report) and "shortfall" in report._repr_html_()
    assert "1 diverged" in wb.plots.security(report, result).legends[0].texts[0].get_text()
    assert "(1 without a power flow)" in security.conclusions(report, result, pd.DataFrame({"n_jobs": []}))[1]


def test_a_shortfall_is_measured_once(monkeypatch):
    result, measured = collapsed(), []

    def counting(self, at, accuracy, measure=Screener.shortfalls):
        measured.extend(at.diverged - set(at.shortfalls))
        return measure(self, at, accuracy)

    monkeypatch.setattr(Screener, "shortfalls", counting)
    report = wb.screen(result, [1, 2])
    assert report.summary() and len(report.violations) and not measured
    assert report._repr_html_() and len(report.table) and measured == [1]


def test_sweeps_scenarios_and_the_command_line_count_the_diverged(capsys):
    case = wb.load_case(weak_second_line(50))
    table = wb.sweep(case, {"load_scale": [1, "wrong"]}, store=None, **COLLAPSING).table
    assert table["stop_reason"].tolist() == ["converged", "error"]
    assert table["n_diverged"][0] == 1 and table["gap"].isna().tolist() == [False, True]
    table = wb.solve_scenarios(case, [1.0], store=None, **COLLAPSING).table
    assert table[["n_diverged", "stop_reason"]].to_numpy().tolist() == [[1, "converged"]]

    case.save("weak.m")
    main(["solve", "weak.m", "--contingencies", "1,2", "--response", "automatic", "--violation-price", "1", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (printed["n_diverged"], printed["stop_reason"], printed["master"]) == (1, "converged", "proximal")


@pytest.mark.parametrize(("name", "diverged"), [("format-1", 0), ("format-2", 0), ("format-2-diverged", 1)])
def test_earlier_formats_open_with_what_they_lack_unknown(name, diverged):
    old = wb.load_result(TESTS / "saved" / f"{name}.npz")
    old.save("again")
    for result in (old, wb.load_result("again")):
        assert np.isnan(result.gap) and (result.stop_reason, result.master) == ("unknown", "unknown")
        assert result.n_diverged == diverged and result.summary()["gap"] is None
        pd.testing.assert_frame_equal(result.rounds, plain().rounds)
        expected = np.where(result.outages["status"] == "diverged", np.nan, 0.0)
        np.testing.assert_array_equal(result.outages["shortfall"], expected)
    assert old._repr_html_() and wb.plots.trajectories(old).axes[0].get_xlabel() == "iteration"


def test_an_earlier_result_with_a_diverged_outage_can_be_used():
    old = wb.load_result(TESTS / "saved" / "format-2-diverged.npz")
    assert "shortfall" not in wb.diagnose(old, n_jobs=1)["explanation"][0]
    assert wb.solve(old.case, contingencies=[1, 2, "G2"], warm_start=old, **old.options).n_diverged == 1


def test_a_file_of_format_3_opens_and_one_without_its_fields_does_not():
    result = wb.load_result(TESTS / "saved" / "format-3.npz")
    assert (result.master, result.stop_reason, result.n_diverged) == ("proximal", "converged", 1)
    assert result.gap >= 0 and len(result.rounds) and result.outages["shortfall"][0] > 0
    storage.write_fields("partial", {name: value for name, value in vars(result).items() if name != "rounds"})
    with pytest.raises(wb.CaseError, match="lacks rounds"):
        wb.load_result("partial")


def test_a_store_opens_an_earlier_format(tmp_path):
    run = runs.plan({"case": "case9"}, {})
    (tmp_path / f"{run.key()}.npz").write_bytes((TESTS / "saved" / "format-2-diverged.npz").read_bytes())
    assert Store(tmp_path).load(run).n_diverged == 1
    (row,) = wb.sweep("case9", {"load_scale": [1.0]}, store=tmp_path).table.itertuples()
    assert row.reused and (row.n_diverged, row.stop_reason) == (1, "unknown")


def test_trajectories_show_rounds_and_mark_rejected_steps():
    rounds = priced().rounds.assign(taken=lambda table: table["round"] != 2)
    rounds.loc[0, "gap"] = np.inf
    plot = wb.plots.trajectories({"run": replace(priced(), rounds=rounds)})
    for axes, column in zip(plot.axes, ROUND_PANELS, strict=True):
        whole, rejected, *_ = axes.lines
        assert axes.get_xlabel() == "round" and rejected.get_xdata().tolist() == [2]
        assert whole.get_ydata()[1:] == pytest.approx(rounds[column][1:].tolist(), abs=1e-2)
    assert [text.get_text() for text in plot.legends[0].texts] == ["run (insecure)", "step rejected"]
    assert any("round 2, step rejected" in text for trace in plot.plotly().data for text in trace.hovertext or ())

    assert wb.plots.trajectories(priced(), rounds=False).axes[0].get_xlabel() == "iteration"
    with pytest.raises(wb.OptionError, match="rounds must be"):
        wb.plots.trajectories(priced(), rounds="no")


def test_an_opf_and_a_security_run_each_have_their_panels():
    plot = wb.plots.trajectories([plain(), priced()], along="time")
    assert plot.axes[6].lines[0].get_xdata().tolist() == priced().rounds["time"].tolist()
    assert [axes.get_shared_x_axes().joined(axes, plot.axes[6]) for axes in plot.axes] == [False] * 6 + [True] * 6
    layout = plot.plotly().layout
    assert [layout[f"xaxis{panel}"].matches for panel in range(2, 13)] == ["x"] * 5 + [None] + ["x7"] * 5
    _, counted = layout.updatemenus[0].buttons
    assert (counted.args[1]["xaxis.title.text"], counted.args[1]["xaxis7.title.text"]) == ("iteration", "round")


def test_a_stepper_advances_by_rounds_or_iterations():
    seen = []
    stepper = wb.Stepper("case9", on_round=seen.append, contingencies="n-1")
    assert stepper.rounds.empty and isinstance(next(stepper), wb.Iteration)
    first, second = stepper.next_round(), stepper.next_round()
    assert [first, second] == seen and stepper.rounds["round"].tolist() == [0, 1]
    assert next(stepper).iteration == second.iteration + 1
    result = stepper.finish()
    pd.testing.assert_frame_equal(stepper.rounds, result.rounds)
    assert stepper.next_round() is None and result.converged

    stepper = wb.Stepper("case9")
    assert stepper.next_round() is None and stepper.rounds.empty and stepper.finish().converged


def test_a_run_can_be_ended_at_a_round():
    stepper = wb.Stepper("case9", contingencies="n-1")
    stepper.next_round()
    assert stepper.stop().stop_reason == "interrupted"
    result = wb.solve("case9", contingencies="n-1", on_round=lambda ended: ended.round == 1)
    assert (result.status, len(result.rounds)) == ("interrupted", 2)
    for start in (wb.solve, wb.Stepper):
        with pytest.raises(wb.OptionError, match="on_round must be"):
            start("case9", on_round=3)

    abandoned = wb.Stepper("case9", contingencies="n-1")
    abandoned.next_round(), next(abandoned)
    thread = abandoned._thread
    del abandoned
    gc.collect()
    thread.join(30)
    assert not thread.is_alive()


def test_the_explorer_shows_rounds_while_it_runs(monkeypatch):
    monkeypatch.setattr(explorer_module, "_SECONDS_BETWEEN_DRAWS", 0.0)
    wb.load_case(weak_second_line(50)).save("weak.m")
    explorer, shown, said = wb.widgets.Explorer("weak.m"), [], []
    monkeypatch.setattr(explorer._trajectories, "show", lambda chart: chart and shown.append(chart))
    explorer.status.observe(lambda change: said.append(change.new), "value")
    for name, value in {"response": "automatic", "violation_price": "100"}.items():
        explorer.controls[name].value = value
    for outages in ("n-1", "none"):
        explorer.controls["contingencies"].value = outages
        explorer.run_button.click()
        explorer.wait()
    live = [chart for chart in shown if any("running" in mark.name for mark in chart.panels[-1].marks)]
    assert any(chart.panels[0].x.label == "round" for chart in live)
    assert any("round 1" in text and "diverged" in text for text in said)
    assert len(explorer.runs) == 2 and len(shown[-1].panels) == 12
    assert "n_diverged" in explorer._table.value and "None" not in explorer._table.value
