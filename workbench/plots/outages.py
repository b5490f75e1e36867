"""The figures of the security study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from workbench.outages.report import SecurityReport
from workbench.plots.chart import Axis, Chart, Curve, Level, Panel, above, legend_key
from workbench.plots.colours import series_colour
from workbench.plots.figure import Plot
from workbench.plots.sweeps import FAILURE_KEY, curve
from workbench.results.result import Result

_SECURE = 1e-6  # p.u.


def _ranking(before: SecurityReport, after: Result, title: str = "") -> Panel:
    panel = Panel(
        Axis("outages, worst first", whole_numbers=True), Axis("largest violation (p.u.)", log=True), title=title
    )
    tables = {"OPF": before.table, f"SCOPF ({after.status})": after.outages}
    everything = np.concatenate([[_SECURE], *(table["max_violation"] for table in tables.values())])
    for index, (label, table) in enumerate(tables.items()):
        name = f"{title + ', ' if title else ''}{label}: {(~table['secure']).sum()} not secure"
        if diverged := (table["status"] == "diverged").sum():
            name += f", {diverged} diverged"
        worst, colour = np.maximum(table["max_violation"].to_numpy(), _SECURE), series_colour(index)
        rank, lost = np.arange(1, len(worst) + 1), np.isinf(worst)
        lacks = [f"\nshortfall {value:,.4g} MW plus MVAr" if value > 0 else "" for value in table["shortfall"]]
        hover = ("outage " + table["contingency"] + "\n" + table["worst"].replace("", "secure") + lacks).to_numpy()
        panel.marks.append(
            Curve(rank[~lost], worst[~lost], name, colour, marker="dot", size=4, hover=list(hover[~lost]))
        )
        if lost.any():
            heights = np.full(lost.sum(), above(np.maximum(everything, _SECURE), True, index))
            crosses = Curve(rank[lost], heights, name, colour, "", "cross", listed=False, hover=list(hover[lost]))
            panel.marks += [crosses, legend_key("no power flow", "cross")]
    panel.marks.append(Level(_SECURE, "secure"))
    return panel


def security(before: SecurityReport, after: Result) -> Plot:
    """Each outage's largest violation at the OPF optimum and at the SCOPF's dispatch, worst first."""
    return Plot.of(Chart([_ranking(before, after)], f"{after.case.name}: {len(before.table)} outages"))


def responses(compared: Mapping[str, tuple[SecurityReport, Result]], title: str = "") -> Plot:
    """`security` for each response, side by side."""
    panels = [_ranking(before, after, response) for response, (before, after) in compared.items()]
    return Plot.of(Chart(panels, title, 10.5, 4.2, linked="y"))


def price_of_security(table: pd.DataFrame, title: str = "") -> Plot:
    """What a rising price of violations buys: cost against the violation that remains, and the outages not secure.

    The violation leaves out the diverged outages, so they are counted beside it.
    """
    trade = Panel(Axis("remaining violation (MVA, MW, MVAr or 0.001 p.u.)"), Axis("cost over the OPF ($/h)"))
    count = Panel(Axis("violation price ($/h a unit)", log=True), Axis("outages not secure", whole_numbers=True))
    for index, (response, runs) in enumerate(table.groupby("response", sort=False)):
        name, colour, good = str(response), series_colour(index + 2), runs[runs["is_optimum"]]
        hover = [
            f"{name}, price {run.price:g}\n{run.added_cost:,.2f} $/h more\nviolation {run.violation:,.1f}"
            f"\n{run.diverged} diverged"
            for run in good.itertuples()
        ]
        x, y = good["violation"], good["added_cost"]
        prices = [f"{run.price:g}" + f" ({run.diverged} diverged)" * bool(run.diverged) for run in good.itertuples()]
        has_moved = np.abs(np.diff(y, prepend=np.inf)) > 0.03 * np.ptp(table["added_cost"].fillna(0))
        labels = [price * int(moved) for price, moved in zip(prices, has_moved, strict=True)]
        trade.marks.append(Curve(x, y, name, colour, marker="dot", size=7, hover=hover, labels=labels))
        count.marks += curve(runs["price"], runs["not_secure"], runs["is_optimum"], colour, name, 0.0)
        count.marks.append(Curve(good["price"], good["diverged"], f"{name}, diverged", colour, "dashed", "diamond"))
    if not table["is_optimum"].all():
        count.marks.append(FAILURE_KEY)
    return Plot.of(Chart([trade, count], title, 10.5, 4.0))


def scaling(table: pd.DataFrame, title: str = "") -> Plot:
    """The time to screen and, if the table has it, to solve, against the number of outages."""
    panels = []
    for task in (task for task in ("screening", "solving") if f"{task}_seconds" in table):
        column = f"{task}_seconds"
        x, y = (
            Axis(label, limits=(0, 1.05 * table[name].max()))
            for name, label in (("outages", "outages"), (column, f"{task} time (s)"))
        )
        panel = Panel(x, y)
        for index, (n_jobs, runs) in enumerate(table.groupby("n_jobs")):
            finished = runs["finished"] if task == "solving" else np.ones(len(runs), dtype=bool)
            panel.marks += curve(
                runs["outages"], runs[column], finished, series_colour(index), f"n_jobs = {n_jobs}", 0.0
            )
        panels.append(panel)
    if "finished" in table and not table["finished"].all():
        panels[1].marks.append(FAILURE_KEY)
    return Plot.of(Chart(panels, title, 4 + 2.5 * len(panels), 3.6))
