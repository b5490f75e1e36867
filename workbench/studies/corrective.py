"""What a redispatch after each outage saves, against securing all of them beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from workbench.contingencies.choosing import ContingencySource
from workbench.results.result import Result
from workbench.studies.uninterrupted import whole_solve
from workbench.support.errors import OptionError


@dataclass(frozen=True)
class RampPath:
    """The corrective SCOPF by its ramp. `table` has a row for each, after one for the preventive SCOPF."""

    results: dict[float, Result]
    table: pd.DataFrame


def _row(ramp: float, result: Result, opf: Result) -> dict[str, Any]:
    added = result.objective - opf.objective if result.has_prices else np.nan
    return {
        "ramp": ramp,
        "status": str(result.status),
        "is_optimum": result.has_prices,
        "added_cost": added,
        "penalty": result.penalty if result.has_prices else np.nan,
        "cost_of_security": added + result.penalty,
        "not_secure": int((~result.outages["secure"]).sum()),
        "diverged": result.n_diverged,
        "gap": result.gap,
        "stop_reason": result.stop_reason,
        "seconds": result.timings["total"],
    }


def ramp_path(opf: Result, contingencies: ContingencySource, ramps: Sequence[float], **options: Any) -> RampPath:
    """Each of the `ramps` is a share of Pmax, and starts from the optimum of the one below it."""
    if not len(ramps):
        raise OptionError("The study needs at least one ramp to try.")
    posed = options | {"contingencies": contingencies, "response": "automatic"}
    result = whole_solve(opf.case, **posed)
    results, rows = {}, [_row(np.nan, result, opf)]
    for ramp in sorted(ramps):
        results[ramp] = result = whole_solve(opf.case, redispatch=ramp, warm_start=result, **posed)
        rows.append(_row(ramp, result, opf))
    return RampPath(results, pd.DataFrame(rows))


def most_moved(result: Result) -> str:
    """The label of the outage after which the most MW move, of the secure ones if any of those has a redispatch."""
    moves = result.actions[result.actions["action"] == "redispatch"]
    moved = moves["amount"].abs().groupby(moves["contingency"]).sum()
    secure = moved[moved.index.isin(result.outages["contingency"][result.outages["secure"]])]
    return str((secure if len(secure) else moved).idxmax() if len(moved) else result.outages["contingency"].iloc[0])


def _ramp_words(ramp: float) -> str:
    return "an unlimited ramp" if np.isinf(ramp) else f"a ramp of {100 * ramp:g} % of Pmax"


def conclusions(path: RampPath, shown: float, label: str) -> list[str]:
    lines = []
    for run in path.table.itertuples():
        how = "Preventive security" if np.isnan(run.ramp) else f"Corrective security with {_ramp_words(run.ramp)}"
        if not run.is_optimum:
            lines.append(f"{how} ends as {run.status}.")
        elif np.isnan(run.ramp) or run.ramp in (shown, max(path.results)):
            lines.append(
                f"{how} costs {run.added_cost:,.2f} $/h more than the OPF, plus {run.penalty:,.2f} $/h of penalty. "
                f"It leaves {run.not_secure} outages not secure, of which {run.diverged} have no power flow."
                + " Its rounds stalled."
                * (run.stop_reason == "stalled")
            )
    actions = path.results[shown].actions
    moves = actions["amount"][(actions["contingency"] == label) & (actions["action"] == "redispatch")]
    up, down = moves.clip(lower=0).sum(), -moves.clip(upper=0).sum()
    return [
        *lines,
        f"After outage {label}, with {_ramp_words(shown)}, units rise by {up:.1f} MW and fall by {down + 0.0:.1f}.",
    ]
