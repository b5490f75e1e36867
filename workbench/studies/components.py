"""Where each method spends its first iterations."""

import pandas as pd

from workbench.casefiles import Case
from workbench.lumping import Lumping
from workbench.solving.solve import solve
from workbench.studies import paper

_ALL_LUMPED = Lumping(limits=("flow", "voltage", "reactive"))


def measure(case: Case, iterations: int) -> pd.DataFrame:
    """Milliseconds by method and component, ours and the paper's. `total` leaves out set-up and verification."""
    rows = []
    for label, options in (paper.METHODS | paper.OURS).items():
        if label == "reduced quasi-Newton":
            options = options | {"lumping": _ALL_LUMPED}
        solve(case, max_iterations=1, progress=False, **options)  # loads the compiled kernels
        result = solve(
            case, max_iterations=iterations, bfgs_history=paper.SETTINGS["bfgs_history"], progress=False, **options
        )
        seconds = result.timings | {"total": sum(result.timings[name] for name in paper.MILLISECONDS.index[:-1])}
        for component in paper.MILLISECONDS.index:
            rows.append(
                {"source": "ours", "label": label, "component": component, "milliseconds": 1e3 * seconds[component]}
            )
    published = paper.MILLISECONDS.reset_index(names="component").melt(
        "component", var_name="label", value_name="milliseconds"
    )
    return pd.concat([pd.DataFrame(rows), published.assign(source=f"paper, {paper.TIMING_CASE}")], ignore_index=True)


def conclusions(table: pd.DataFrame) -> list[str]:
    lines = []
    for label, rows in table.groupby("label", sort=False):
        parts = []
        for source, times in rows.groupby("source", sort=False):
            times = times.set_index("component")["milliseconds"]
            largest = times.drop("total").idxmax()
            parts.append(
                f"{times['total']:,.0f} ms, {times[largest] / times['total']:.0%} of it in {largest} ({source})"
            )
        lines.append(f"{label}: {'; '.join(parts)}.")
    return lines
