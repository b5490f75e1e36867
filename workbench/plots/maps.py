"""The grid as a map, intact or after an outage."""

import textwrap
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.loads import bus_positions, drawn_load
from workbench.contingencies.choosing import named_scenario
from workbench.contingencies.contingency_list import ContingencyList
from workbench.model.naming import rounded, subjects
from workbench.model.response import ResponseSource
from workbench.model.violations import kinds_in_words, violation_kinds
from workbench.network.network import Network
from workbench.outages.report import screen
from workbench.plots.alarms import located, loss_marks, view_of, violation_marks
from workbench.plots.chart import Chart, Curve, Links, Mark, Nodes, Panel, Shades, View
from workbench.plots.figure import Plot
from workbench.plots.places import bus_places
from workbench.plots.wording import branch_names, bus_names, headline
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result
from workbench.support.checks import check_choice
from workbench.support.errors import CaseError, OptionError

COLOURINGS = ("voltage", "price", "loading")
_MOST_LABELS = 60  # buses
_MOST_VIEWS = 10  # of single violations
_LOADING_PALETTE = "YlOrRd"
_WHOLE = "whole grid"
_NO_VIOLATIONS = pd.DataFrame(columns=["limit", "element", "amount", "unit", "description"]).astype({"element": int})
_TITLE_WIDTH = 100  # characters


class _State(NamedTuple):
    shown: Result | PowerFlow
    title: str
    violations: pd.DataFrame | None
    losses: list[Curve]
    lost_at: np.ndarray  # rows of the bus table


def _intact_state(solved: Result | PowerFlow) -> _State:
    violations, title = None, headline(solved)
    with suppress(CaseError):  # a power flow needs no valid limits
        violations = (
            solved.violations[solved.violations["outage"] == 0] if isinstance(solved, Result) else solved.violations
        )
    if violations is not None and len(violations):
        title += f"\n{kinds_in_words(violation_kinds(violations))}"
    return _State(solved, title, violations, [], np.zeros(0, dtype=int))


def _outage_state(
    solved: Result | PowerFlow, outage: Any, response: ResponseSource | None, places: np.ndarray
) -> _State:
    """An outage without a power flow is marked on the state before it."""
    if isinstance(solved, Result):
        after, listed = solved.post_outage(outage, response=response), ContingencyList.of_table(solved.outages)
    else:
        after, listed = screen(solved, [], response=response, progress=False).post_outage(outage), ContingencyList()
    network = Network(solved.case)
    scenario = named_scenario(network, listed, outage)
    title = f"{solved.case.name} after outage {scenario.label.removesuffix(' (not listed)')}"
    if isinstance(solved, Result) and not solved.has_prices:
        title += f", at a dispatch that is {solved.status}"
    if not after.converged:
        reason = after.message.removeprefix(f"After outage {scenario.label}, ")
        title += f": no power flow\n{reason[0].upper()}{reason[1:]} The colours are those before the outage."
        return _State(solved, title, None, *loss_marks(network, scenario, places))
    title += "\n" + (kinds_in_words(violation_kinds(after.violations)) or "no limit is violated")
    load = drawn_load(solved.case, "pd", solved.bus["vm"].to_numpy())[network.bus_rows[list(scenario.cut_off)]].sum()
    title += f"; {rounded(load)} MW of load are cut off" * bool(load > 0)
    return _State(after, title, after.violations, *loss_marks(network, scenario, places))


def _views(case: Case, places: np.ndarray, faults: pd.DataFrame, lost_at: np.ndarray, zoom: Any) -> dict[str, View]:
    """With the one that `zoom` asks for first. Where there is nothing of that kind, that is the whole grid."""
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    border = 0.04 * ((high - low).max() or 1.0)
    (left, bottom), (right, top) = low - border, high + border
    views, ends = {_WHOLE: View((left, right), (bottom, top))}, faults[["start", "end"]].to_numpy()
    parts = {"outage": lost_at, "violations": ends.ravel(), "worst": ends[:1].ravel()}
    if isinstance(zoom, str):
        check_choice("zoom, unless it is bus numbers,", zoom, parts)
    elif zoom is not None:
        rows = bus_positions(case, list(zoom) if isinstance(zoom, Iterable) else [zoom])
        zoom = "chosen buses"
        parts[zoom] = rows[np.isfinite(places[rows, 0])]
    worst = faults.head(_MOST_VIEWS)
    for subject, amount, unit, buses in zip(subjects(case, worst), worst["amount"], worst["unit"], ends, strict=False):
        parts[f"{subject}: {rounded(amount)} {unit}"] = buses
    views |= {name: view_of(case, places, buses) for name, buses in parts.items() if len(buses)}
    first = zoom if zoom in views else _WHOLE
    return {first: views[first]} | views


def _hover(names: list[str], *facts: tuple[str, Any]) -> np.ndarray:
    """Each name with its values, each in its format. NaN is left out."""
    columns = [["" if value != value else "\n" + form.format(value) for value in values] for form, values in facts]
    return np.array(["".join(parts) for parts in zip(names, *columns, strict=True)], dtype=object)


def _loading_shades(percent: np.ndarray, label: str) -> Shades:
    """The scale ends at the rating, or at the highest loading beyond it."""
    return Shades(percent, label, _LOADING_PALETTE, (0, round(np.fmax.reduce(percent, initial=100.0))))


def _shades(shown: Result | PowerFlow, ends: np.ndarray, live: np.ndarray) -> dict[str, Shades]:
    """Those of the buses that have values. A bus's loading is that of its most loaded branch."""
    loading = np.full(len(shown.bus), np.nan)
    np.fmax.at(loading, ends, 100 * shown.branch["loading"].to_numpy()[:, None])
    prices = np.asarray(shown.bus.get("lmp", np.nan * loading))
    shades = {
        "price": Shades(prices[live], "nodal price ($/MWh)"),
        "voltage": Shades(shown.bus["vm"].to_numpy()[live], "voltage (p.u.)", "YlGnBu"),
        "loading": _loading_shades(loading[live], "highest loading at the bus (%)"),
    }
    return {name: each for name, each in shades.items() if name == "voltage" or np.isfinite(each.values).any()}


def network_chart(
    solved: Result | PowerFlow,
    colour: str | None = None,
    outage: Any = None,
    zoom: Any = None,
    coordinates: Any = None,
    response: ResponseSource | None = None,
) -> Chart:
    case, topology = solved.case, solved.case.topology()
    places, to_scale = bus_places(case, coordinates)
    state = _intact_state(solved) if outage is None else _outage_state(solved, outage, response, places)
    shown, live = state.shown, np.flatnonzero(topology.island >= 0)
    faults = located(case, _NO_VIOLATIONS if state.violations is None else state.violations)
    views = _views(case, places, faults, state.lost_at, zoom)
    view = next(iter(views.values()))
    in_view = view.contains(places[live])

    shades = _shades(shown, topology.ends, live)
    if colour is not None:
        check_choice("colour", colour, COLOURINGS)
        if colour not in shades:
            raise OptionError(f"This state of {case.name} has no {colour}s. It can show: {', '.join(shades)}.")
        shades = {colour: shades[colour]} | shades
    bus, branch, is_unit = shown.bus, shown.branch, np.arange(len(case.gen)) < case.n_generators
    running, ends = (shown.gen["in_service"].to_numpy() & kind for kind in (is_unit, ~is_unit))

    def supply(rows: np.ndarray) -> pd.Series:
        by_bus = pd.Series(shown.gen["pg"].to_numpy()[rows]).groupby(topology.gen_bus[rows]).sum(min_count=1)
        return by_bus.reindex(range(len(bus)))

    bus_hover = _hover(
        bus_names(case),
        ("voltage {:.4f} p.u.", bus["vm"]),
        ("angle {:.2f}°", bus["va"]),
        ("price {:,.2f} $/MWh", bus.get("lmp", np.nan * bus["vm"])),
        ("load {:,.1f} MW", pd.Series(drawn_load(case, "pd", bus["vm"].fillna(1.0).to_numpy())).replace(0, np.nan)),
        ("generation {:,.1f} MW", supply(running)),
        ("from DC lines {:,.1f} MW", supply(ends)),
    )
    loading, drawn = 100 * branch["loading"].to_numpy(), branch["in_service"].to_numpy()
    flows = ("{:,.1f} MW", branch["pf"]), ("{:,.1f} MVAr", branch["qf"]), ("loading {:.1f} %", loading)
    size = view.node_size(places[live])
    numbers = np.where(in_view, case.bus["bus"].to_numpy()[live].astype(str), "").tolist()
    marks: list[Mark] = [
        Links(
            ends=places[topology.ends[drawn]],
            shades=_loading_shades(loading[drawn], "branch loading (%)"),
            width=float(np.clip(size / 5, 0.7, 3)),
            hover=_hover(branch_names(case), *flows)[drawn].tolist(),
        ),
        Nodes(
            places=places[live],
            shades=shades,
            is_square=np.isin(live, topology.gen_bus[running]),
            size=size,
            hover=bus_hover[live].tolist(),
            labels=numbers if in_view.sum() <= _MOST_LABELS else (),
        ),
    ]
    marks += [*state.losses, *violation_marks(faults, bus, branch, places, view, size)]
    title = "\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in state.title.splitlines())
    return Chart([Panel(None, None, marks, views=views, to_scale=to_scale)], title, 9.5, 6.2)


def network(
    solved: Result | PowerFlow,
    colour: str | None = None,
    outage: Any = None,
    *,
    zoom: Any = None,
    coordinates: Any = None,
    response: ResponseSource | None = None,
) -> Plot:
    """Buses in the `colour` of their "price", "voltage" or "loading", branches by their loading, and violations.

    By default that is the price where there is one. Squares have a generator. With `outage`, which is a label or an
    entry of a list, the map shows the grid after it, under the result's own `response` unless one is given.

    `zoom` is "violations", "worst", "outage" or bus numbers; the interactive map has a menu of these. `coordinates` is
    a table with x and y or a dict of (x, y), by bus. By default they are the case's, and without any, or with False,
    places follow the topology.
    """
    return Plot.of(network_chart(solved, colour, outage, zoom, coordinates, response))
