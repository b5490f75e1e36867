"""Trajectories of the paper's three methods and ours on one problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case, load_case, shipped_folder
from workbench.contingencies.contingency_list import ContingencyList
from workbench.outages.selection import select_contingencies
from workbench.results.result import Result
from workbench.studies import paper
from workbench.studies.uninterrupted import whole_sweep
from workbench.support.errors import OptionError

_CLOSE = 1e-3
_LARGE_GRID = 500  # buses; beyond it IPOPT cannot carry a dense row for every limit
_HUGE_GRID = 5000  # beyond it IPOPT takes minutes for one exact reduced iteration, and extra runs take too long
PAPERS = tuple(paper.METHODS)
EARLY_STOP, REDUCED_EXACT = "full quasi-Newton, early stop", "reduced exact"


def _best(table: pd.DataFrame) -> float:
    return float(table["objective"][table["converged"]].min())


@dataclass(frozen=True)
class Comparison:
    name: str
    case: Case
    table: pd.DataFrame
    results: dict[str, Result]
    published: dict[str, pd.DataFrame]

    @property
    def optimum(self) -> float:
        """The best that any method found; NaN if none converged."""
        return _best(self.table)

    @property
    def papers_ran_out_of_time(self) -> bool:
        """Whether none of the paper's methods converged, and the time limit stopped some."""
        runs = self.table[self.table["label"].isin(PAPERS)]
        return bool(not runs["converged"].any() and (runs["status"] == "time_limit").any())

    def only(self, *labels: str) -> dict[str, Result]:
        return {label: result for label, result in self.results.items() if label in labels}

    @property
    def histories(self) -> pd.DataFrame:
        frames = [
            result.history.assign(label=label, status=str(result.status)) for label, result in self.results.items()
        ]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def outage_list(case: Case, count: int) -> ContingencyList:
    """The list `cases/NAME-COUNT.csv` if there is one, or else `count` credible outages spread through the grid."""
    if not count:
        return ContingencyList()
    listed = shipped_folder("cases") / f"{case.name}-{count}.csv"
    return (
        select_contingencies(case, listed) if listed.is_file() else select_contingencies(case, "credible").spread(count)
    )


def _settles_at(history: pd.DataFrame, optimum: float) -> float:
    """The first iteration from which cost and limits are good enough to stop."""
    close = (abs(history["objective"] - optimum) <= _CLOSE * abs(optimum)) & (history["primal_infeasibility"] <= _CLOSE)
    return history["iteration"][close].min()


def compare(problem: str, **sweep_options: Any) -> Comparison:
    """`problem` is a case, or CASE:N for its SCOPF with N outages."""
    name, _, suffix = problem.rpartition(":")
    name, outages = (name, int(suffix)) if name and suffix.isdigit() else (problem, 0)
    case = load_case(name)
    case.validate(opf=True)
    # Like the paper, these runs hold every outage from their first iteration on. With a working set, one that cannot
    # solve the plain OPF would never meet an outage.
    whole = {
        "lumping": "adaptive" if len(case.bus) > _LARGE_GRID else "none",
        "working_set": False if outages else None,
    }
    methods = paper.METHODS | {
        EARLY_STOP: paper.METHODS["full quasi-Newton"] | {"stop_when_settled": 1e-5},
        REDUCED_EXACT: {"method": "reduced", "engine": "ipopt"},
    }
    if len(case.bus) > _HUGE_GRID:
        methods = paper.METHODS
    points = [
        paper.SETTINGS | options | (whole if options["method"] == "reduced" else {}) | {"label": label}
        for label, options in methods.items()
    ]
    points += [options | {"label": label, "fixed_reference_voltage": True} for label, options in paper.OURS.items()]
    runs = whole_sweep(
        case, points, contingencies=outage_list(case, outages), max_iterations=paper.ITERATION_LIMIT, **sweep_options
    )

    results = {point["label"]: result for point, result in zip(points, runs.results, strict=True) if result}
    if not results:
        raise OptionError(f"No method could run: {runs.table['message'].iloc[0]}")
    published = paper.trajectories(case.name, outages)
    table = runs.table[
        ["label", "status", "converged", "iterations", "objective", "max_violation", "seconds", "message"]
    ]
    optimum = _best(table)
    table.insert(
        4, "paper_iterations", [len(published[label]) - 1 if label in published else np.nan for label in table["label"]]
    )
    table.insert(
        5,
        "settled_at",
        [_settles_at(results[label].history, optimum) if label in results else np.nan for label in table["label"]],
    )
    return Comparison(f"{case.name}-{outages}" if outages else case.name, case, table, results, published)


def _ending(name: str, label: str, row: pd.Series) -> str:
    if row["status"] == "error":
        return f"{name}, {label}: could not run. {row['message']}"
    ending = f"converged to {row['objective']:,.2f} $/h" if row["converged"] else f"did not converge ({row['status']})"
    effort = f"{row['iterations']:.0f} iterations and {row['seconds']:.1f} s"
    published = "" if np.isnan(row["paper_iterations"]) else f"; the paper took {row['paper_iterations']:.0f}"
    return f"{name}, {label}: {ending} in {effort}{published}."


def _endings(comparison: Comparison, *labels: str) -> list[str]:
    rows = comparison.table.set_index("label").iterrows()
    return [_ending(comparison.name, label, row) for label, row in rows if label in labels or not labels]


def _on_stopping_early(comparison: Comparison) -> list[str]:
    table = comparison.table.set_index("label")
    exact, quasi = table.loc["full exact"], table.loc["full quasi-Newton"]
    if not exact["converged"] or np.isnan(quasi["settled_at"]):
        return []
    return [
        f"{comparison.name}: full quasi-Newton was feasible and within {_CLOSE:.1%} of the optimum at iteration "
        f"{quasi['settled_at']:.0f} of {quasi['iterations']:.0f}, "
        f"and the exact method took {exact['iterations']:.0f}. "
        f"This {'supports' if quasi['settled_at'] <= 2 * exact['iterations'] else 'does not support'} the paper's "
        "view that both get there in a similar number of iterations."
    ]


def _on_the_hessian(comparison: Comparison) -> list[str]:
    converged = comparison.table.set_index("label")["converged"]
    if converged.get(REDUCED_EXACT) and not converged["reduced quasi-Newton"]:
        return [
            f"{comparison.name}: the same reduced problem converges with the exact Hessian, so L-BFGS is what fails."
        ]
    return []


def conclusions(comparison: Comparison) -> list[str]:
    return _endings(comparison) + _on_stopping_early(comparison) + _on_the_hessian(comparison)


def findings(comparisons: Sequence[Comparison]) -> dict[str, list[str]]:
    """By the keys of `paper.CLAIMS`."""
    found: dict[str, list[str]] = {"pegase": []}
    for each in comparisons:
        found[each.name] = _endings(each, *PAPERS, *paper.OURS) + _on_stopping_early(each)
        if "pegase" in each.name:
            found["pegase"] += _endings(each, "reduced quasi-Newton", REDUCED_EXACT, *paper.OURS) + _on_the_hessian(
                each
            )
    return {key: lines for key, lines in found.items() if key in paper.CLAIMS}
