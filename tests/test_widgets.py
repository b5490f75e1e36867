"""Widgets and figures without a browser."""

from types import SimpleNamespace

import pytest

import workbench as wb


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


def test_trajectories_mark_failures_and_show_values_on_hover():
    result = wb.solve("case9")
    plot = wb.plots.trajectories({"$good": result, "cut": wb.solve("case14", max_iterations=2)})
    plot.savefig("plot.png")
    assert [text.get_text() for text in plot.legends[0].texts] == [r"\$good", "cut (✕ iteration_limit)"]
    panel, cost = plot.axes[0], result.history["objective"][3]
    x, y = panel.transData.transform((3, cost))
    plot.hover(SimpleNamespace(inaxes=panel, x=x + 1, y=y))
    assert panel.texts[0].get_text().endswith(f"3: {cost:.8g}")
    plot.hover(SimpleNamespace(inaxes=None))
    assert not panel.texts


def test_a_large_grid_gets_no_diagram():
    with pytest.raises(wb.OptionError, match="legible"):
        wb.plots.network(wb.power_flow("case1354pegase"))
