"""What N-1 security changes, and how its cost in time grows."""

from collections.abc import Sequence
from time import perf_counter

import pandas as pd

from workbench.engines.solution import Status
from workbench.results.result import Result
from workbench.security.contingencies import ContingencyList
from workbench.security.report import SecurityReport, screen
from workbench.studies.uninterrupted import whole_solve


def scaling(opf: Result, contingencies: ContingencyList, sizes: Sequence[int], workers: Sequence[int]) -> pd.DataFrame:
    """The time to screen and to solve, by the number of outages and of threads."""
    rows = []
    for size in sorted({min(size, len(contingencies)) for size in sizes}):
        chosen = contingencies.spread(size)
        for n_jobs in workers:
            began = perf_counter()
            screen(opf, chosen, n_jobs=n_jobs, progress=False)
            screening = perf_counter() - began
            result = whole_solve(opf.case, contingencies=chosen, n_jobs=n_jobs)
            finished = result.converged or result.status == Status.INSECURE
            rows.append((size, n_jobs, screening, result.timings["total"], str(result.status), finished))
    return pd.DataFrame(
        rows, columns=["outages", "n_jobs", "screening_seconds", "solving_seconds", "status", "finished"]
    )


def conclusions(before: SecurityReport, secured: Result, times: pd.DataFrame) -> list[str]:
    total, left = len(before.table), (~secured.outages["secure"]).sum()
    lines = [
        f"At the OPF optimum, {(~before.table['secure']).sum()} of {total} outages are not secure.",
        f"The SCOPF ends as {secured.status} after {secured.timings['total']:.1f} s, with {left} outages not secure.",
    ]
    if secured.cost_of_security is not None:
        share = secured.cost_of_security / (abs(secured.objective - secured.cost_of_security) or 1.0)
        lines.append(
            f"Security costs {secured.cost_of_security:,.2f} $/h ({share:.2%}), "
            f"and {len(secured.binding_outages)} outages bind."
        )
    if times["n_jobs"].nunique() > 1:
        largest = times[times["outages"] == times["outages"].max()].sort_values("n_jobs")
        few, many = largest.iloc[0], largest.iloc[-1]
        lines.append(
            f"With {few['outages']} outages, {many['n_jobs']} threads screen "
            f"{few['screening_seconds'] / many['screening_seconds']:.2f} "
            f"times and solve {few['solving_seconds'] / many['solving_seconds']:.2f} times as fast as {few['n_jobs']}."
        )
    return lines
