"""Figures that answer a question: which limit is worth relaxing, and how prices move over scenarios."""

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from workbench.engines.solution import Status
from workbench.plots.chart import Axis, Bars, Chart, Curve, Panel
from workbench.plots.colours import GREY, SERIES, series_colour
from workbench.plots.figure import Plot
from workbench.plots.sweeps import value_name
from workbench.reinforcing import ranking
from workbench.results.price_parts import PRICE_PARTS
from workbench.results.result import Result
from workbench.studies.scenarios import Scenarios
from workbench.support.checks import check_count
from workbench.support.errors import OptionError

_CHARACTERS_ACROSS = 50  # that the labels of scenarios share
_FEW_DOTS = 100


def reinforcements(ranked: Result | pd.DataFrame, count: int = 10) -> Plot:
    """The first `count` entries of `wb.reinforcements`, from its table or from a result."""
    table = ranking.reinforcements(ranked) if isinstance(ranked, Result) else ranked
    if not isinstance(table, pd.DataFrame) or not {"description", "saving"} <= set(table):
        raise OptionError("This figure takes a result, or the table of wb.reinforcements.")
    unit = "$/h" if table.attrs.get("in_dollars", True) else "the objective's unit"
    shown = table.head(check_count("count", count)).iloc[::-1]
    rank, names = np.arange(len(shown)), [textwrap.fill(words, 56) for words in shown["description"]]
    panel = Panel(Axis(f"saving ({unit})"), Axis(ticks=names))
    panel.marks.append(Bars(rank, shown["saving"], 0.7, "by the multipliers", SERIES[0], horizontal=True))
    if "solved_saving" in shown:
        hover = [f"solved again: {saving:,.4g}" for saving in shown["solved_saving"]]
        panel.marks.append(
            Curve(shown["solved_saving"], rank, "solved again", "#000000", "", "diamond", 9, hover=hover)
        )
    title = "what relaxing each limit would save" if len(shown) else "no limit is worth relaxing"
    return Plot.of(Chart([panel], f"{table.attrs.get('case', 'Reinforcements')}: {title}", 9, 1.7 + 0.4 * len(shown)))


def _along(labels: np.ndarray) -> tuple[np.ndarray, Axis]:
    if labels.dtype.kind in "iuf" and (np.diff(labels) > 0).all():
        return labels, Axis("scenario", whole_numbers=labels.dtype.kind != "f")
    names = list(map(value_name, pd.Index(labels).astype(str) if labels.dtype.kind == "M" else labels.tolist()))
    every = -(-len(names) * (max(map(len, names)) + 2) // _CHARACTERS_ACROSS)
    return np.arange(len(names)), Axis("scenario", ticks=[name * (k % every == 0) for k, name in enumerate(names)])


def _columns(solved: Scenarios, buses: Iterable[int] | int) -> list[int]:
    wanted = list(buses) if isinstance(buses, Iterable) else [buses]
    columns = pd.Index(solved.bus).get_indexer(wanted).tolist()
    if -1 in columns:
        raise OptionError(f"These scenarios have no bus {wanted[columns.index(-1)]!r}.")
    return columns


def scenarios(solved: Scenarios, buses: Iterable[int] | int = ()) -> Plot:
    """Cost, nodal prices, the parts of one bus's price, and the status of each scenario.

    `buses` get price curves of their own, and the first has its price split. By default that is the dearest bus.
    """
    if not isinstance(solved, Scenarios):
        raise OptionError(f"This figure takes what wb.solve_scenarios returns, not {type(solved).__name__}.")
    (x, along), prices = _along(solved.labels), pd.DataFrame(solved.lmp)
    columns = _columns(solved, buses) or [int(prices.mean().fillna(-np.inf).argmax())]
    names = [
        f"{label}{'' if outage == 'intact' else f', outage {outage}'}: {status}"
        for label, outage, status in zip(solved.labels, solved.outage, solved.status, strict=True)
    ]

    def curve(y: np.ndarray | pd.Series, name: str, colour: str, dashed: bool = False) -> Curve:
        hover = [f"{scenario}\n{name}: {value:,.2f}" for scenario, value in zip(names, y, strict=True)]
        size = 5 if len(x) < _FEW_DOTS else 2
        return Curve(x, np.asarray(y), name, colour, "dashed" if dashed else "solid", "dot", size, hover=hover)

    measure, unit = ("cost", " ($/h)") if np.isfinite(solved.cost).any() else ("objective", "")
    costs = Panel(along, Axis(measure + unit), [curve(getattr(solved, measure), measure, "#000000")])
    if (solved.penalty > 0).any():
        costs.marks.append(curve(getattr(solved, measure) + solved.penalty, "with the penalty", "#000000", True))

    per_mw = "$/MWh" if np.allclose(solved.cost, solved.objective, equal_nan=True) else "objective per MW"
    load = np.maximum(solved.pd, 0.0) * prices.notna()
    mean = (prices * load).sum(axis=1, min_count=1) / load.sum(axis=1)
    spread = Panel(along, Axis(f"nodal price ({per_mw})"), [curve(mean, "mean price by load", GREY)])
    spread.marks += [
        curve(extreme(axis=1), "lowest and highest price", GREY, True) for extreme in (prices.min, prices.max)
    ]
    spread.marks += [curve(prices[k], f"bus {solved.bus[k]}", series_colour(4 + n)) for n, k in enumerate(columns)]

    split = Panel(along, Axis(f"parts at bus {solved.bus[columns[0]]} ({per_mw})"))
    for k, part in enumerate(PRICE_PARTS):
        split.marks.append(curve(getattr(solved, part)[:, columns[0]], part.removeprefix("lmp_"), series_colour(k)))

    place, statuses = pd.factorize(solved.status, sort=True)
    ended = Panel(along, Axis(ticks=list(statuses), limits=(-0.5, len(statuses) - 0.5)))
    failed, hover = ~solved.converged & (solved.status != Status.INSECURE), np.array(names, dtype=object)
    ended.marks.append(Curve(x[~failed], place[~failed], "", GREY, "", "dot", hover=list(hover[~failed])))
    ended.marks.append(Curve(x[failed], place[failed], "", "#000000", "", "cross", hover=list(hover[failed])))
    title = f"{len(x):,} scenarios, {solved.converged.sum():,} solved"
    return Plot.of(Chart([costs, spread, ended, split], title, 10.5, 6.4, columns=2, linked="x"))
