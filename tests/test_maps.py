"""Violations, views and coordinates on the map."""

import numpy as np
import pandas as pd
import pytest
from support import edited, weak_second_line

import workbench as wb
from workbench.plots.maps import network_chart


def marks(chart, name):
    return [mark for mark in chart.panels[0].marks if getattr(mark, "name", "") == name]


def places(chart):
    return chart.panels[0].marks[1].places


def test_every_violation_is_marked_and_can_be_zoomed_to():
    result = wb.solve("case30")
    after, chart = result.post_outage(10), network_chart(result, outage=10, zoom="worst")
    overloads = after.violations[after.violations["limit"].str.startswith("flow")]
    _, rings = marks(chart, "overload")
    assert list(rings.hover) == overloads["description"].tolist()
    assert rings.labels[0] == f"branch 40: {100 * after.branch['loading'][overloads['element'].iloc[0] - 1]:.0f} %"
    assert chart.panels[0].marks[0].shades.span[1] == round(100 * after.branch["loading"].max()) > 100
    (low,) = marks(chart, "undervoltage")
    rows = after.violations.query("limit == 'vmin'")["element"] - 1
    np.testing.assert_array_equal(np.column_stack([low.x, low.y]), places(chart)[rows])
    assert chart.title.startswith("case30 after outage 10\n1 overload, by 13.5 MVA; 1 undervoltage")

    plot, view = wb.plots.Plot.of(chart), chart.panels[0].views["worst"]
    assert plot.axes[0].get_xlim() == view.x and view.contains(np.array([[rings.x[0], rings.y[0]]])).all()
    assert 2 <= view.contains(places(chart)).sum() < 30
    menu = [button.label for button in plot.plotly().layout.updatemenus[-1].buttons]
    assert menu[:4] == ["worst", "whole grid", "outage", "violations"] and menu[4].startswith("branch ")
    assert next(iter(network_chart(result, zoom="violations").panels[0].views)) == "whole grid"
    with pytest.raises(wb.CaseError, match="no bus 99"):
        network_chart(result, zoom=[8, 99])


def test_emergency_limits_decide_what_is_an_overload():
    result = wb.solve("plain", contingencies=[3], post_outage_rating=2)
    assert result.post_outage(3).branch["loading"].max() > 1
    assert not marks(network_chart(result, outage=3), "overload")


def test_a_diverged_outage_is_shown_on_the_state_before_it():
    result = wb.solve(weak_second_line(0))
    chart = network_chart(result, "voltage", 1)
    assert "no power flow" in chart.title and "optimal" not in chart.title
    assert np.isfinite(marks(chart, "lost branch")[-1].x).all()
    np.testing.assert_array_equal(chart.panels[0].marks[1].shades["voltage"].values, result.bus["vm"])


def test_a_map_without_ratings_has_a_plotly_twin():
    assert wb.plots.network(wb.power_flow("case14")).plotly().data


def test_coordinates_come_from_the_case_or_from_the_user():
    case = wb.load_case("case9")
    points = np.random.default_rng(0).uniform(size=(len(case.bus), 2))
    numbers = {"bus": ["bus"], "gen": ["bus"], "branch": ["from_bus", "to_bus"]}
    tables = {name: getattr(case, name) for name in numbers}
    case = case.replace(**{name: table.assign(**(10 - table[numbers[name]])) for name, table in tables.items()})
    flow, table = wb.power_flow(case), pd.DataFrame(points, case.bus["bus"], ["x", "y"])
    for given in (points, table[::-1], table.reset_index()[::-1], dict(zip(table.index, points, strict=True))):
        np.testing.assert_array_equal(places(network_chart(flow, coordinates=given)), points)
    placed = wb.power_flow(case.replace(bus=case.bus.assign(x=points[:, 0], y=points[:, 1])))
    np.testing.assert_array_equal(places(network_chart(placed, outage=2)), points)
    np.testing.assert_array_equal(places(network_chart(placed, coordinates=False)), places(network_chart(flow)))
    partly = places(network_chart(wb.power_flow(edited(placed.case, "bus", 4, x=np.nan))))
    assert (np.delete(partly == points, 4, axis=0)).all() and (np.abs(partly[4] - 0.5) < 0.7).all()
    for wrong in (points[:3], table[["x"]], "geographic", {12345: (0, 0)}):
        with pytest.raises(wb.CaseError, match=r"coordinates must be|no bus 12345"):
            network_chart(flow, coordinates=wrong)
