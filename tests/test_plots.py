"""Figures, as matplotlib and plotly draw them."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import edited, grid

import workbench as wb
from workbench.plots.colours import METHODS
from workbench.plots.layout import layout


def traces(plot, panel):
    """Those with a line, by name. Panels count from 1."""
    axis = f"y{panel}" if panel > 1 else "y"
    return {trace.name: trace for trace in plot.plotly().data if trace.yaxis == axis and trace.mode == "lines"}


def hover_texts(plot):
    return [text for trace in plot.plotly().data for text in trace.hovertext or ()]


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


def test_trajectories_have_linked_panels_and_one_legend_entry_a_run():
    result = wb.solve("plain", contingencies="n-1")
    plot = wb.plots.trajectories({"ours": result, "theirs": wb.solve("plain", "full")}, rounds=False)
    figure = plot.plotly()
    assert [figure.layout[f"xaxis{panel}"].matches for panel in range(2, 7)] == ["x"] * 5
    assert [trace.name for trace in figure.data if trace.showlegend] == ["ours", "theirs", "new round"]
    assert {trace.legendgroup for trace in figure.data if trace.name == "ours"} == {"ours"}
    assert traces(plot, 5)["ours"].y == pytest.approx(result.history["barrier"].tolist(), rel=1e-3)
    assert len({text for text in hover_texts(plot) if "begins" in text}) == result.history["round"].nunique() - 1 > 0

    _, in_seconds = figure.layout.updatemenus[0].buttons
    assert in_seconds.args[0]["x"][1] == pytest.approx(result.history["time"].tolist(), rel=1e-4)
    timed = wb.plots.trajectories(result, along="time", rounds=False).axes[0]
    assert timed.lines[0].get_xdata().tolist() == result.history["time"].tolist()


def test_the_gap_is_to_the_best_optimum_of_the_same_problem():
    best, cut, other = wb.solve("case9"), wb.solve("case9", max_iterations=2), wb.solve("case14", max_iterations=2)
    plot = wb.plots.trajectories({"best": best, "cut": cut, "other": other})
    _, of_cut, of_other = traces(plot, 4).values()
    assert plot.plotly().layout.yaxis4.type == plot.axes[3].get_yscale() == "log"
    assert of_cut.y == pytest.approx(abs(cut.history["objective"] / best.objective - 1).tolist(), rel=1e-3)
    assert set(of_other.y) == {None}


def test_a_method_keeps_its_colour():
    native, full = wb.solve("case9"), wb.solve("case9", "full")
    for runs in ({"a": native, "b": full}, {"b": full, "a": native, "c": native}):
        colours = {name: trace.line.color for name, trace in traces(wb.plots.trajectories(runs), 1).items()}
        assert (colours["a"], colours["b"]) == (METHODS["native"], METHODS["full exact"])
        assert len(set(colours.values())) == len(runs)


def test_users_text_stays_text_in_plotly():
    case = grid("plain")
    result = wb.solve(case.replace(name="<b>$x$", bus=case.bus.assign(name="<i>%{y}")))
    for plot in (wb.plots.network(result), wb.plots.solution(result), wb.plots.trajectories({"<b>$x$": result})):
        plot.savefig("plot.png")
        twin = plot.plotly_json()
        shown = json.dumps([twin["layout"], [trace | {"legendgroup": ""} for trace in twin["data"]]], allow_nan=False)
        assert "&lt;b&gt;&#36;x" in shown
        assert not any(mark in shown for mark in ("<b>", "<i>", "$"))


def test_a_figure_that_was_changed_is_shown_as_it_now_is():
    plot = wb.plots.solution(wb.power_flow("case9"))
    plot.savefig("plot.pdf")
    assert plot.plotly_json()
    plot.axes[0].set_title("mine")
    assert plot.plotly_json() is None
    with pytest.raises(wb.OptionError, match="no plotly twin"):
        plot.plotly()


def test_the_map_names_what_is_under_the_mouse():
    result = wb.solve("plain")
    plot = wb.plots.network(result, "loading")
    buses = plot.plotly().data[-1]
    assert f"bus 4<br>voltage {result.bus['vm'][3]:.4f} p.u." in buses.hovertext[3]
    assert f"price {result.bus['lmp'][3]:.2f}" in buses.hovertext[3]
    assert buses.marker.color[3] == pytest.approx(100)
    assert any(text.startswith("branch 2 (1–4)") and "loading 100.0 %" in text for text in hover_texts(plot))
    assert [button.label for button in plot.plotly().layout.updatemenus[0].buttons] == ["loading", "price", "voltage"]

    plot.savefig("plot.png")
    x, y = plot.axes[0].transData.transform((buses.x[3], buses.y[3]))
    plot.hover(SimpleNamespace(inaxes=plot.axes[0], x=x, y=y))
    assert plot.axes[0].texts[-1].get_text().startswith("bus 4\nvoltage")


def test_the_map_after_an_outage():
    result = wb.solve("plain", contingencies="n-1")
    plot, after = wb.plots.network(result, outage=2), result.post_outage(2)
    names = [text.split("<br>")[0] for text in hover_texts(plot)]
    assert "branch 2 (1–4)" not in names
    assert "branch 3 (1–5)" in names
    assert any(f"{after.branch['pf'][2]:.1f} MW" in text for text in hover_texts(plot) if "branch 3" in text)
    assert [trace.name for trace in plot.plotly().data if trace.showlegend] == ["lost branch"]
    assert "splits" in wb.plots.network(wb.power_flow("case9"), outage=1).get_suptitle()
    with pytest.raises(wb.OptionError, match="no prices"):
        wb.plots.network(result, "price", outage=2)


def test_a_map_of_islands_and_an_isolated_bus():
    case = edited(edited(grid("plain"), "branch", [2, 3, 7], status=0), "bus", 5, type=4)
    plot = wb.plots.network(wb.power_flow(case))
    plot.savefig("plot.png")
    assert np.isfinite(plot.chart.panels[0].marks[1].places).all(axis=1).sum() == 5


def test_a_large_layout_keeps_neighbours_near():
    case = wb.load_case("case1354pegase")
    ends = case.topology().ends
    places = layout(len(case.bus), ends) @ [1, 1j]
    assert np.median(abs(places[ends[:, 0]] - places[ends[:, 1]])) < 0.15 * np.median(abs(places - places[::-1]))
    assert len(np.unique(places.round(3))) == len(places)


def test_notebooks_show_a_tables_row_first():
    case, result = wb.load_case("case30"), wb.solve("case30")
    for table in (case.bus, case.gen, case.branch, result.bus, result.gen, wb.power_flow(case).bus):
        assert table["row"].tolist() == (table.index + 1).tolist()
        assert table.tail(2)._repr_html_().split("<th>")[1].startswith("row</th>")
    assert case.branch.columns[0] == "from_bus"
    assert "<th>mean</th>" in case.bus.describe()._repr_html_()
    assert case.replace(branch=case.branch[::-1]).branch["row"].is_monotonic_increasing


def test_a_branch_is_found_by_its_buses():
    case = wb.load_case("case118")
    assert case.branch_row(5, 8) == case.branch_row(8, 5) == 8
    assert case.branches_between(49, 42)["row"].tolist() == [66, 67]
    for buses, message in (((42, 49), "rows 66, 67"), ((1, 118), "no branch"), ((1, 119), "no bus 119")):
        with pytest.raises(wb.CaseError, match=message):
            case.branch_row(*buses)
