"""How the reduced quasi-Newton method's iteration count responds to one setting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.results.result import Result
from workbench.studies import paper
from workbench.studies.uninterrupted import whole_sweep
from workbench.support.errors import OptionError

_PERTURBATION = 0.02


def _repeated(
    case: Case,
    variants: Mapping[str, tuple[dict[str, Any], int | None]],
    repeats: int,
    results: dict[str, Result] | None = None,
    **sweep_options: Any,
) -> pd.DataFrame:
    """Run each variant, given with the paper's count, from the file's start and `repeats` − 1 perturbed ones.

    `results` receives those from the file's start, by label.
    """
    case.validate(opf=True)
    if not variants:
        raise OptionError("The study needs at least one value to try.")
    points = [
        options | {"label": label, "seed": seed, "perturbation": _PERTURBATION if seed else 0.0}
        for label, (options, _) in variants.items()
        for seed in range(repeats)
    ]
    fixed = paper.SETTINGS | paper.METHODS["reduced quasi-Newton"] | {"max_iterations": paper.ITERATION_LIMIT}
    runs = whole_sweep(case, points, **fixed | sweep_options)
    if results is not None:
        results |= {label: result for label, result in zip(variants, runs.results[::repeats], strict=True) if result}
    table = runs.table
    published = {
        label: count for label, (_, count) in variants.items() if count and case.name == paper.SENSITIVITY_CASE
    }
    return table.assign(paper_iterations=table["label"].map(published)).drop(columns="reused")


def pf_tolerance(
    case: Case, tolerances: Sequence[float], method: str, repeats: int, **sweep_options: Any
) -> pd.DataFrame:
    published = paper.ITERATIONS_BY_PF_TOL if method == "newton" else {}
    variants = {f"{tol:g}": ({"pf_tol": tol, "pf_method": method}, published.get(tol)) for tol in tolerances}
    return _repeated(case, variants, repeats, **sweep_options)


def bfgs_history(case: Case, histories: Sequence[int], repeats: int, **sweep_options: Any) -> pd.DataFrame:
    variants = {str(size): ({"bfgs_history": size}, paper.ITERATIONS_BY_HISTORY.get(size)) for size in histories}
    return _repeated(case, variants, repeats, **sweep_options)


def barrier_strategy(case: Case, first_values: Sequence[float], repeats: int, **sweep_options: Any) -> pd.DataFrame:
    variants = {
        f"monotone {mu:g}" if mu else "adaptive": (
            {"barrier": "monotone", "barrier_init": mu} if mu else {},
            paper.ITERATIONS_BY_BARRIER.get(mu),
        )
        for mu in (None, *first_values)
    }
    return _repeated(case, variants, repeats, **sweep_options)


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """By setting: how many runs converged, and the spread of those that did."""
    counted = runs.assign(iterations=runs["iterations"].where(runs["converged"]))
    return counted.groupby("label", sort=False, as_index=False).agg(
        runs=("converged", "size"),
        converged=("converged", "sum"),
        fewest=("iterations", "min"),
        median=("iterations", "median"),
        most=("iterations", "max"),
        paper=("paper_iterations", "first"),
        seconds=("seconds", "median"),
    )


def conclusions(runs: pd.DataFrame, setting: str) -> list[str]:
    table = summary(runs).set_index("label")
    medians = table["median"].dropna()
    if (runs["status"] == "error").all():
        return [f"The study of the {setting} could not run. {runs['message'].iloc[0]}"]
    if medians.empty:
        return [f"No run converged at any {setting}: {runs['message'].iloc[0]}"]
    lines = [
        f"By {setting}, the median goes from {medians.min():.0f} iterations (at {medians.idxmin()}) to "
        f"{medians.max():.0f} (at {medians.idxmax()})."
    ]
    if table["runs"].min() > 1:
        noise = (table["most"] - table["fewest"]).median()
        verdict = "more" if np.ptp(medians) > noise else "no more"
        lines.append(
            f"Perturbing the start alone spreads the count by {noise:.0f}, "
            f"so the setting matters {verdict} than the start."
        )
    if len(failed := table.index[table["converged"] < table["runs"]]):
        lines.append(f"Some runs did not converge at: {', '.join(failed)}.")
    published = table["paper"].dropna()
    if len(published) > 1:
        best, worst = published.idxmin(), published.idxmax()
        ours = table["median"].fillna(paper.ITERATION_LIMIT)
        theirs, here = published[worst] / published[best], ours[worst] / ours[best]
        verdict = "We differ: " + ("the effect is much weaker here" if here > 1.1 else "that effect does not reproduce")
        verdict = "We see that effect too" if here > np.sqrt(theirs) else verdict
        lines.append(
            f"The paper needs {theirs:.1f} times the iterations at {worst} as at {best}, "
            f"and we {here:.1f} times. {verdict}."
        )
    return lines


def fast_decoupled_verdict(newton: pd.DataFrame, decoupled: pd.DataFrame) -> list[str]:
    """Test the paper's guess that a fast-decoupled power flow is unfit for the reduced method."""
    if (decoupled["status"] == "error").all():
        return ["The study of the fast-decoupled power flow could not run."]
    both = summary(newton).merge(summary(decoupled), on="label", suffixes=("", "_fd"))
    fit = both[both["converged_fd"] == both["runs_fd"]]
    if fit.empty:
        return ["The fast-decoupled power flow never converged reliably here, as the paper guessed."]
    return [
        f"With the fast-decoupled power flow every run converges at the tolerances {', '.join(fit['label'])}, in "
        f"{(fit['median_fd'] / fit['median']).median():.2f} times the iterations of Newton's. So it is fit for the job "
        f"when solved that tightly, against the paper's guess. "
        f"It took {(fit['seconds_fd'] / fit['seconds']).median():.1f} "
        "times as long, though Newton's loop is compiled and its own is not."
    ]
