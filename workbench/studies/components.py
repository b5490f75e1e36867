"""Where each method spends its first iterations."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.lumping import Lumping
from workbench.studies import paper
from workbench.studies.uninterrupted import whole_solve
from workbench.support.errors import OptionError

_ALL_LUMPED = Lumping(limits=("flow", "voltage", "reactive"))


def _milliseconds(case: Case, iterations: int, options: dict[str, Any]) -> dict[str, float]:
    whole_solve(case, max_iterations=1, **options)  # loads the compiled kernels
    seconds = whole_solve(case, max_iterations=iterations, **options).timings
    parts = {component: 1e3 * seconds[component] for component in paper.MILLISECONDS.index.drop("total")}
    return parts | {"total": sum(parts.values())}


def measure(case: Case, iterations: int) -> pd.DataFrame:
    """Milliseconds by method and component, ours and the paper's. `total` leaves out set-up and verification.

    A method that cannot run has no times, and a `message` that says why.
    """
    rows = []
    for label, options in (paper.METHODS | paper.OURS).items():
        if label == "reduced quasi-Newton":
            options = options | {"lumping": _ALL_LUMPED}
        try:
            times, message = _milliseconds(case, iterations, options), None
        except OptionError as error:
            times, message = dict.fromkeys(paper.MILLISECONDS.index, np.nan), str(error)
        rows += [
            {"source": "ours", "label": label, "component": component, "milliseconds": time, "message": message}
            for component, time in times.items()
        ]
    published = paper.MILLISECONDS.reset_index(names="component").melt(
        "component", var_name="label", value_name="milliseconds"
    )
    return pd.concat([pd.DataFrame(rows), published.assign(source=f"paper, {paper.TIMING_CASE}")], ignore_index=True)


def conclusions(table: pd.DataFrame) -> list[str]:
    lines = []
    for label, rows in table.groupby("label", sort=False):
        if len(reasons := rows["message"].dropna()):
            lines.append(f"{label}: could not run. {reasons.iloc[0]}")
            continue
        parts = []
        for source, times in rows.groupby("source", sort=False):
            times = times.set_index("component")["milliseconds"]
            largest = times.drop("total").idxmax()
            parts.append(
                f"{times['total']:,.0f} ms, {times[largest] / times['total']:.0%} of it in {largest} ({source})"
            )
        lines.append(f"{label}: {'; '.join(parts)}.")
    return lines
