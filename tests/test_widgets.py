"""Widgets and figures without a browser."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.studies.record import Conclusions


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


def test_labels_that_start_with_an_underscore_stay():
    result = wb.solve("case9")
    plot = wb.plots.trajectories({"_base": result}, {"_base": result.history})
    assert [text.get_text() for text in plot.legends[0].texts] == ["_base", "_base, paper"]
    plot.savefig("plot.png")
    x, y = plot.axes[0].transData.transform((3, result.history["objective"][3]))
    plot.hover(SimpleNamespace(inaxes=plot.axes[0], x=x, y=y))
    assert plot.axes[0].texts[0].get_text().startswith("_base\n")

    runs = pd.DataFrame({"label": ["$^$"], "iterations": 3, "converged": True, "paper_iterations": np.nan})
    times = pd.DataFrame({"source": ["ours"], "label": "_$^$", "component": "total", "milliseconds": 1.0})
    for plot in (wb.plots.iteration_spread({"_$^$": runs}, "$^$"), wb.plots.components(times)):
        plot.savefig("plot.png")
        assert any(text.get_text().startswith(r"_\$^\$") for text in plot.legends[0].texts)


def test_mathjax_is_kept_from_users_text():
    swept = wb.sweep("case9", {"label": ["<b>$x$"]}, store=None)
    for shown in (swept, Conclusions(["<b>$x$"])):
        html = shown._repr_html_()
        assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
        assert "&lt;b&gt;$x$" in html
    assert set(wb.widgets.Sweeper("case9").status._dom_classes) == {"tex2jax_ignore", "mathjax_ignore"}
