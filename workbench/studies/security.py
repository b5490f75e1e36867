"""What N-1 security changes, and how its cost in time grows."""

import timeit
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from workbench.contingencies.choosing import ContingencySource
from workbench.contingencies.contingency_list import ContingencyList
from workbench.diagnosis import diagnose
from workbench.engines.solution import Status
from workbench.outages.report import SecurityReport, screen
from workbench.outages.selection import select_contingencies
from workbench.results.result import Result
from workbench.studies.uninterrupted import whole_solve
from workbench.support.errors import OptionError

_REPEATS = 3

RESPONSES = ("held", "automatic")


@dataclass(frozen=True)
class PricePaths:
    """By response, the screen of the OPF's dispatch and the SCOPF at the highest price. `table` has every price."""

    compared: dict[str, tuple[SecurityReport, Result]]
    table: pd.DataFrame


def price_paths(opf: Result, contingencies: ContingencySource, prices: Sequence[float], **options: Any) -> PricePaths:
    """The priced SCOPF under each response. Each price starts from the optimum of the one below it."""
    if not len(prices):
        raise OptionError("The study needs at least one price to try.")
    compared, rows = {}, []
    for response in RESPONSES:
        outages, result = select_contingencies(opf, contingencies, response=response), opf
        for price in sorted(prices):
            settings = options | {"response": response, "violation_price": price}
            result = whole_solve(opf.case, contingencies=outages, warm_start=result, **settings)
            status = result.outages["status"]
            rows.append(
                {
                    "response": response,
                    "price": price,
                    "status": str(result.status),
                    "is_optimum": result.has_prices,
                    "added_cost": result.objective - opf.objective if result.has_prices else np.nan,
                    "violation": result.penalty / price if result.has_prices else np.nan,
                    "not_secure": int((status != "secure").sum()),
                    "diverged": result.n_diverged,
                    "gap": result.gap,
                    "stop_reason": result.stop_reason,
                    "seconds": result.timings["total"],
                }
            )
        compared[response] = screen(opf, outages, progress=False, **settings), result
    return PricePaths(compared, pd.DataFrame(rows))


def binding_limits(result: Result) -> pd.DataFrame:
    """Those after an outage, dearest first. A result that is no optimum has none."""
    limits = result.multipliers.query("outage != 0").dropna(subset="multiplier")
    return limits.sort_values("multiplier", ascending=False)


def worst_diagnosed(result: Result, count: int, n_jobs: int) -> pd.DataFrame:
    """The diagnosis of the outages that are violated most or, after those, that bind."""
    columns = ["contingency", "status", "cause", "explanation"]
    if not result.has_prices:
        return pd.DataFrame(columns=columns)
    labels = result.outages.query("not secure or binding")["contingency"].head(count)
    return diagnose(result, labels, n_jobs=n_jobs, progress=False)[columns]


def response_conclusions(paths: PricePaths, diagnosis: pd.DataFrame) -> list[str]:
    lines = []
    for response, (before, _) in paths.compared.items():
        runs = paths.table[paths.table["response"] == response]
        lines.append(f"Under the {response} response, {_at_the_optimum(before)}")
        for _, run in runs.iloc[sorted({0, len(runs) - 1})].iterrows():
            ending = f"At a price of {run['price']:g}, its SCOPF ends as {run['status']}"
            if run["stop_reason"] == "stalled":
                ending += " after a stall"
            if run["is_optimum"]:
                ending += (
                    f": {run['added_cost']:,.2f} $/h dearer, with {run['not_secure']} outages not secure "
                    f"({run['diverged']} without a power flow) and {run['violation']:,.1f} units of violation"
                )
            lines[-1] += f" {ending}."
    if len(diagnosis):
        causes = ", ".join(f"{count} {cause}" for cause, count in diagnosis["cause"].value_counts().items())
        lines.append(f"The diagnosis of {len(diagnosis)} outages under the automatic response: {causes}.")
    return lines


def _at_the_optimum(before: SecurityReport) -> str:
    return f"{(~before.table['secure']).sum()} of {len(before.table)} outages are not secure at the OPF optimum."


def _screening_seconds(opf: Result, outages: ContingencyList, n_jobs: int) -> float:
    """The least of a few runs, since whatever else the machine does only adds to a time."""
    return min(timeit.repeat(lambda: screen(opf, outages, n_jobs=n_jobs, progress=False), number=1, repeat=_REPEATS))


def scaling(
    opf: Result, contingencies: ContingencyList, sizes: Sequence[int], workers: Sequence[int], solve: bool = True
) -> pd.DataFrame:
    """The time to screen and, if asked, to `solve`, by the number of outages and of threads."""
    rows: list[tuple[Any, ...]] = []
    for size, n_jobs in product(sorted({min(size, len(contingencies)) for size in sizes}), workers):
        chosen = contingencies.spread(size)
        rows.append((size, n_jobs, _screening_seconds(opf, chosen, n_jobs)))
        if solve:
            result = whole_solve(opf.case, contingencies=chosen, n_jobs=n_jobs)
            finished = result.converged or result.status == Status.INSECURE
            rows[-1] += result.timings["total"], str(result.status), finished
    columns = ["outages", "n_jobs", "screening_seconds"] + ["solving_seconds", "status", "finished"] * solve
    return pd.DataFrame(rows, columns=columns)


def scaling_conclusions(times: pd.DataFrame) -> list[str]:
    if times["n_jobs"].nunique() < 2:
        return []
    largest = times[times["outages"] == times["outages"].max()].sort_values("n_jobs")
    few, many = largest.iloc[0], largest.iloc[-1]
    tasks = {"screen": "screening_seconds", "solve": "solving_seconds"}
    gains = " and ".join(f"{task} {few[name] / many[name]:.2f} times" for task, name in tasks.items() if name in times)
    return [f"With {few['outages']:.0f} outages, {many['n_jobs']:.0f} threads {gains} as fast as {few['n_jobs']:.0f}."]


def conclusions(before: SecurityReport, secured: Result, times: pd.DataFrame) -> list[str]:
    """On one SCOPF."""
    left = (~secured.outages["secure"]).sum()
    lines = [
        _at_the_optimum(before),
        f"The SCOPF ends as {secured.status} after {secured.timings['total']:.1f} s, with {left} outages not secure "
        f"({secured.n_diverged} without a power flow).",
    ]
    if secured.cost_of_security is not None:
        share = secured.cost_of_security / (abs(secured.objective - secured.cost_of_security) or 1.0)
        binding = f", and {secured.outages['binding'].sum()} outages bind" if secured.has_prices else ""
        lines.append(f"That dispatch costs {secured.cost_of_security:,.2f} $/h ({share:.2%}) more{binding}.")
    return lines + scaling_conclusions(times)
