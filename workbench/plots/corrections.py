"""The figures of corrective security."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.plots.chart import Axis, Bars, Chart, Curve, Level, Panel
from workbench.plots.colours import GREY, series_colour
from workbench.plots.figure import Plot
from workbench.plots.sweeps import FAILURE_KEY, curve
from workbench.results.result import Result
from workbench.support.errors import OptionError

_SHOWN = 10  # units, and branches


def cost_of_ramps(table: pd.DataFrame, title: str = "") -> Plot:
    """The cost of security against the ramp, beside the preventive answer, which is the row without a `ramp`."""
    runs, preventive = table.dropna(subset="ramp"), table[table["ramp"].isna() & table["is_optimum"]]
    names = ["unlimited" if np.isinf(ramp) else f"{100 * ramp:g}" if ramp else "none" for ramp in runs["ramp"]]
    ramp, x, good = Axis("ramp (% of Pmax)", ticks=names), pd.Series(range(len(runs)), runs.index), runs["is_optimum"]
    cost = Panel(ramp, Axis("cost plus penalty, over the OPF ($/h)"))
    count = Panel(ramp, Axis("outages not secure", whole_numbers=True))
    cost.marks += curve(x, runs["cost_of_security"], good, series_colour(0), "corrective", 0.0)
    cost.marks.append(Curve(x[good], runs["added_cost"][good], "corrective, cost alone", series_colour(0), "dotted"))
    count.marks += curve(x, runs["not_secure"], good, series_colour(0), "corrective", 0.0)
    count.marks.append(
        Curve(x[good], runs["diverged"][good], "corrective, diverged", series_colour(2), "dashed", "diamond")
    )
    for run in preventive.itertuples():
        name = f"preventive ({run.diverged} diverged)"
        cost.marks.append(Level(run.cost_of_security, name, series_colour(1), "dashed"))
        count.marks.append(Level(run.not_secure, name, series_colour(1), "dashed"))
    cost.marks += [Level(0.0, "plain OPF", GREY), *[FAILURE_KEY] * (not good.all())]
    return Plot.of(Chart([cost, count], title, 10.5, 4.0))


def correction(result: Result, outage: Any) -> Plot:
    """Who moves after one outage and by how much, and the highest loadings before and after that."""
    before, after = result.post_outage(outage, interim=True), result.post_outage(outage)
    if not after.converged:
        raise OptionError(f"There is no correction to show. {after.message}")
    states = {"automatic response": (before, series_colour(1)), "corrected": (after, series_colour(0))}
    states = {name: each for name, each in states.items() if each[0].converged}
    moved = (after.gen["pg"] - result.gen["pg"])[after.gen["in_service"]]
    units = moved.abs().nlargest(_SHOWN).index.sort_values()
    loadings = pd.concat([flow.branch["loading"] for flow, _ in states.values()], axis=1)
    branches = loadings.max(axis=1).dropna().nlargest(_SHOWN).index

    moves = Panel(Axis("generator", ticks=[str(k + 1) for k in units]), Axis("change of output (MW)"))
    flows = Panel(Axis("branch", ticks=[str(k + 1) for k in branches]), Axis("loading (% of rate A)"))
    for offset, (name, (flow, colour)) in zip((-0.2, 0.2), states.items(), strict=False):
        change, loading = (flow.gen["pg"] - result.gen["pg"])[units], 100 * flow.branch["loading"][branches]
        moves.marks.append(Bars(np.arange(len(units)) + offset, change, 0.4, name, colour))
        flows.marks.append(Bars(np.arange(len(branches)) + offset, loading, 0.4, name, colour))
    intact = 100 * result.branch["loading"][branches]
    flows.marks.append(Curve(np.arange(len(branches)), intact, "intact grid", "#000000", "", "diamond"))
    if not isinstance(rating := result.options["post_outage_rating"], str) or rating == "A":
        flows.marks.append(Level(100.0 if isinstance(rating, str) else 100 * rating, "limit", GREY, "dashed"))
    left = "a violation remains" if len(after.violations) else "every limit is met"
    title = f"{after.case.name}: {left}\nOver all outages, the run is {result.status}{result.caveat}"
    return Plot.of(Chart([moves, flows], title, 10.5, 4.0))
