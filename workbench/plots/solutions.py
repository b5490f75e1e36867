"""An operating point by table row: voltages, loadings, prices and dispatch."""

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.engines.replay import Replay
from workbench.plots.chart import Axis, Chart, Curve, Level, Panel
from workbench.plots.colours import GREY, SERIES
from workbench.plots.figure import Plot
from workbench.plots.wording import branch_names, bus_names, headline
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result

_FEW_DOTS = 200


def _panel(table: str, label: str, values: pd.Series, names: list[str], colour: str, *limits: pd.Series) -> Panel:
    rows = np.arange(1, len(values) + 1)
    hover = [f"{name}\n{label}: {value:.5g}" for name, value in zip(names, values, strict=True)]
    bounds = [Curve(rows, limit, str(limit.name), GREY, "steps", listed=False) for limit in limits]
    dots = Curve(rows, values, "", colour, "", "dot", 5 if len(values) < _FEW_DOTS else 2, hover=hover)
    return Panel(Axis(f"{table} row", whole_numbers=True), Axis(label), [*bounds, dots])


def _voltages(case: Case, bus: pd.DataFrame) -> Panel:
    return _panel("bus", "voltage (p.u.)", bus["vm"], bus_names(case), SERIES[0], case.bus["vmin"], case.bus["vmax"])


def _loadings(case: Case, branch: pd.DataFrame) -> Panel:
    if branch["loading"].isna().all():
        flows = np.hypot(branch["pf"], branch["qf"])
        return _panel("branch", "flow (MVA; no ratings)", flows, branch_names(case), SERIES[1])
    panel = _panel("branch", "loading (% of rate A)", 100 * branch["loading"], branch_names(case), SERIES[1])
    panel.marks.append(Level(100))
    return panel


def _dispatch(case: Case, gen: pd.DataFrame) -> Panel:
    names = [f"generator {row} (bus {bus})" for row, bus in enumerate(case.gen["bus"], 1)]
    for (line, _), row in np.ndenumerate(case.dc_ends):
        names[row] = f"end of DC line {line + 1} (bus {case.gen['bus'].iloc[row]})"
    return _panel("generator", "dispatch (MW)", gen["pg"], names, SERIES[3], case.gen["pmin"], case.gen["pmax"])


def solution_chart(solved: Result | PowerFlow) -> Chart:
    case = solved.case
    panels = [_voltages(case, solved.bus), _loadings(case, solved.branch)]
    if "lmp" in solved.bus and solved.bus["lmp"].notna().any():
        panels.append(_panel("bus", "nodal price ($/MWh)", solved.bus["lmp"], bus_names(case), SERIES[2]))
    return Chart(panels, headline(solved), 10.5, 3.2)


def solution(solved: Result | PowerFlow) -> Plot:
    """Voltages within their limits, branch loadings and nodal prices, by table row."""
    return Plot.of(solution_chart(solved))


def _state_panels(case: Case, replay: Replay, iteration: int) -> list[Panel]:
    bus, gen, branch = replay[iteration]
    return [_voltages(case, bus), _loadings(case, branch), _dispatch(case, gen)]


def replay_chart(result: Result, replay: Replay, iteration: int) -> Chart:
    """The axes take in the first and the last iteration too, so that they hardly move in between."""
    panels = _state_panels(result.case, replay, iteration)
    first, last = (_state_panels(result.case, replay, end) for end in (0, -1))
    for panel, *ends in zip(panels, first, last, strict=True):
        for curve in (mark for end in ends for mark in end.marks if isinstance(mark, Curve) and mark.marker):
            values = pd.Series(curve.y)
            extremes = [values.min(), values.max()]
            panel.marks.append(replace(curve, x=[1, 1], y=extremes, colour="rgba(0,0,0,0)", hover=["", ""]))
    step = result.history.iloc[iteration]
    state = f"objective {step['objective']:,.2f}, infeasibility {step['primal_infeasibility']:.1e}"
    return Chart(panels, f"{result.case.name}, iteration {iteration} of {len(replay) - 1}: {state}", 10.5, 3.2)
