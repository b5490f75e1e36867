"""What lumping costs and what it saves."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from workbench.casefiles import Case
from workbench.studies.uninterrupted import whole_sweep

_SAME_COST = 1e-5


def compare(case: Case, alphas: Sequence[float], **sweep_options: Any) -> pd.DataFrame:
    """No lumping, adaptive lumping, and the paper's for each α, scaling and grouping; all through IPOPT."""
    case.validate(opf=True)
    points: list[dict[str, Any]] = [{"label": name, "lumping": name} for name in ("none", "adaptive")]
    choices = [("rating", groups) for groups in ("all", "rating", "line")] + [("none", "all"), ("max", "all")]
    points += [
        {
            "label": f"scaling {scaling}, groups {groups}",
            "lumping.alpha": alpha,
            "lumping.scaling": scaling,
            "lumping.groups": groups,
        }
        for (scaling, groups), alpha in product(choices, alphas)
    ]
    table = whole_sweep(case, points, method="reduced", engine="ipopt", max_iterations=300, **sweep_options).table
    table = table.rename(columns={"lumping.alpha": "alpha"})
    optimum = table["objective"].iloc[0]
    return table.assign(
        extra_cost_percent=100 * (table["objective"] - optimum) / abs(optimum),
        adjoints_per_iteration=table["adjoint_solves"] / (table["iterations"] + 1),
    )[
        [
            "label",
            "alpha",
            "status",
            "converged",
            "objective",
            "extra_cost_percent",
            "max_violation",
            "iterations",
            "adjoints_per_iteration",
            "message",
        ]
    ]


def conclusions(table: pd.DataFrame) -> list[str]:
    plain, adaptive, fixed = table.iloc[0], table.iloc[1], table.iloc[2:]
    if plain["status"] == "error":
        return [f"The problem without lumps could not run. {plain['message']}"]
    if not plain["converged"]:
        return [f"The problem without lumps ends as {plain['status']}, so there is no optimum to compare with."]
    dearer = fixed[fixed["extra_cost_percent"] > 100 * _SAME_COST]
    infeasible = (fixed["status"] == "infeasible").sum()
    lines = [
        f"Without lumps the optimum is {plain['objective']:,.2f} $/h, "
        f"at {plain['adjoints_per_iteration']:.0f} adjoint solves an iteration.",
        f"Of {len(fixed)} fixed lumpings, {infeasible} make this feasible problem infeasible, "
        f"{(~fixed['converged']).sum() - infeasible} do not converge and {len(dearer)} make it dearer"
        + (f", by up to {dearer['extra_cost_percent'].max():.3g} %." if len(dearer) else "."),
    ]
    if not adaptive["converged"]:
        return [*lines, f"Adaptive lumping ends as {adaptive['status']}."]
    gap, solves = abs(adaptive["extra_cost_percent"]), adaptive["adjoints_per_iteration"]
    return [
        *lines,
        f"Adaptive lumping is within {gap:.1g} % of the optimum, at {solves:.0f} adjoint solves an iteration.",
    ]
