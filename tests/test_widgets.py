"""Widgets without a browser."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

import workbench as wb
from workbench.plots.interactive import MIME_TYPE
from workbench.studies.record import Conclusions
from workbench.support import progress
from workbench.widgets import display
from workbench.widgets.suggestions import SUGGESTIONS


def configured(widget, **values):
    for name, value in values.items():
        widget.controls[name].value = value
    widget.start()
    widget.wait()
    return widget


def test_the_call_shown_is_the_run():
    explorer = configured(wb.widgets.Explorer("case9"), method="full", tol="1e-6", load_scale=1.1, contingencies="n-1")
    (result,) = explorer.runs.values()
    assert (
        explorer.call
        == "wb.solve(wb.load_case('case9').scale_loads(1.1), method='full', contingencies='n-1', tol=1e-06)"
    )
    assert eval(explorer.call).objective == result.objective


def test_errors_are_shown_and_earlier_runs_are_kept():
    explorer = configured(configured(wb.widgets.Explorer("case9")), case="<b>")
    assert "&lt;b&gt;" in explorer.status.value
    assert "neither a file nor a known case" in explorer.status.value
    assert len(configured(explorer, case="case14").runs) == 2


def test_two_parameters_give_a_heat_map_with_failures_marked():
    sweeper = configured(wb.widgets.Sweeper("case9"), values="1, 2.6", also_vary="method", its_values="full reduced")
    assert sweeper.last.table["converged"].tolist() == [True, True, False, False]
    assert eval(sweeper.call).table["reused"].all()
    panel = wb.plots.sweep(sweeper.last).axes[0]
    assert panel.images[0].get_array().mask.tolist() == [[False, True], [False, True]]
    assert panel.lines[0].get_xydata().tolist() == [[1, 0], [1, 1]]


def figures(widget):
    """The titles and traces of all that a widget shows."""
    shown = [output["data"][MIME_TYPE] for output in getattr(widget, "outputs", ())]
    own = [(figure["layout"]["title"]["text"], figure["data"]) for figure in shown]
    return own + [figure for child in getattr(widget, "children", ()) for figure in figures(child)]


def test_a_second_sweep_replaces_the_first():
    sweeper = configured(configured(wb.widgets.Sweeper("case14"), values="1"), case="case9")
    titles = [title for title, _ in figures(sweeper.view)]
    assert titles == ["case9: objective by load_scale", "case9: trajectories of every run"]
    assert not figures(configured(sweeper, case="unknown").view)


@pytest.mark.parametrize("parameter", SUGGESTIONS)
def test_suggested_values_run_and_have_an_effect(parameter):
    sweeper = configured(wb.widgets.Sweeper("plain"), vary=parameter)
    assert "error" not in sweeper.last.table["status"].tolist()
    assert "has no effect" not in sweeper.status.value or parameter.startswith("lumping.")


def test_what_a_parameter_needs_is_switched_on_and_off_again():
    sweeper = wb.widgets.Sweeper("case9")
    sweeper.controls["vary"].value = "bfgs_history"
    assert "{'bfgs_history': [6, 15, 30, 50]}, method='reduced', hessian='lbfgs'" in sweeper.call
    sweeper.controls["vary"].value = "tol"
    sweeper.controls["contingencies"].value = None
    assert sweeper.call == "wb.sweep('case9', {'tol': [0.01, 0.0001, 1e-06, 1e-08]})"
    assert sweeper.controls["contingencies"].label == "none"


def test_one_run_can_be_removed_and_another_replayed():
    explorer = configured(configured(wb.widgets.Explorer("case9")), case="case14")
    explorer.remove("1. case9")
    assert list(configured(explorer, case="plain").runs) == ["2. case14", "3. plain"]
    assert [title for title, _ in figures(explorer.view)][:3] == ["", "plain: optimal", "plain: optimal"]  # of all tabs
    explorer.selected.value = "2. case14"
    explorer.iteration.value = 1
    _, (solution, _), _, (replay, _) = figures(explorer.view)
    assert solution == "case14: optimal"
    assert replay.startswith(f"case14, iteration 1 of {explorer.runs['2. case14'].iterations}")
    explorer.plot.savefig("plot.png")
    explorer.clear()
    assert not figures(explorer.view)


@pytest.mark.parametrize("options", [{}, {"method": "full"}, {"method": "reduced", "engine": "ipopt"}])
def test_a_replay_has_every_iteration(options):
    replay = wb.Replay()
    result = wb.solve("plain", contingencies=[3, 5], replay=replay, **options)
    assert len(replay) == len(result.history)
    costs = [np.polyval(cost[4:], pg) for cost, pg in zip(result.case.gencost, replay[2].gen["pg"], strict=True)]
    assert sum(costs) == pytest.approx(result.history["objective"][2])
    np.testing.assert_allclose(replay[-1].bus["vm"], result.bus["vm"], atol=1e-6)


def test_a_frame_waits_for_the_receipt_of_the_last(monkeypatch):
    pacer, clock = display.Pacer(), [0.0]
    monkeypatch.setattr(display, "monotonic", lambda: clock[0])

    def ready_at(seconds):
        clock[0] = seconds
        return pacer.is_ready

    assert ready_at(0)
    with pacer.frame():
        pass
    assert not ready_at(5)
    pacer.view.playing = False  # as the browser does, which then gets another 5 s
    assert not ready_at(9) and ready_at(10)
    with pacer.frame():
        pass
    assert not ready_at(60) and ready_at(100)


def test_the_sweeper_shows_insecure_runs_with_their_penalty():
    sweeper = wb.widgets.Sweeper("plain")
    sweeper.controls["vary"].value = "violation_price"
    table = configured(sweeper, values="0.1, 1000", response="held").last.table
    assert table["status"].tolist() == ["insecure", "optimal"]
    assert table["cost_of_security"].tolist() == [result.cost_of_security for result in sweeper.last.results]
    for measure in ("penalty", "cost_of_security"):
        sweeper.controls["show"].value = measure
        (_, traces), (_, trajectories) = figures(sweeper.view)
        assert traces[1]["y"] == pytest.approx(table[measure].tolist())
        assert [trace["name"] for trace in traces if trace["showlegend"]] == ["insecure"]
        assert not any("✕" in trace.get("name", "") for trace in trajectories)


def test_a_progress_bar_in_a_notebook_leaves_nothing_behind(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda data, raw: shown.append(data["text/plain"]))
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: handle)
    monkeypatch.setattr(progress, "_is_in_notebook", lambda: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.progress_bar(None, "Solving", 2) as bar:
        bar.update()
        bar.refresh()
    assert "1/2" in shown[0] and shown[-1] == "" and not capsys.readouterr().err


def test_cancel_ends_a_run_within_an_iteration():
    cancel = threading.Event()
    result = wb.solve("case118", cancel=cancel, callback=lambda step: cancel.set() if step.iteration == 3 else None)
    assert (result.status, result.iterations) == ("interrupted", 3)


def test_mathjax_is_kept_from_users_text():
    swept = wb.sweep("case9", {"label": ["<b>$x$"]}, store=None)
    for shown in (swept, Conclusions(["<b>$x$"])):
        html = shown._repr_html_()
        assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
        assert "&lt;b&gt;$x$" in html
    assert set(wb.widgets.Sweeper("case9").status._dom_classes) == {"tex2jax_ignore", "mathjax_ignore"}
