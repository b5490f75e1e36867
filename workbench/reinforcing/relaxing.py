"""One limit, or the same limit of parallel branches, moved outwards in the intact grid and after every outage."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from workbench.casefiles import Case
from workbench.model.naming import LIMIT_TABLES
from workbench.results.result import Result


class Relaxation(NamedTuple):
    """`rows` count from 1. A constraint has none."""

    limit: str
    rows: tuple[int, ...]
    amount: float


def reactive_ratios(case: Case) -> np.ndarray:
    """By generator row: the MVAr for each MW of a dispatchable load at a constant power factor, and else 0."""
    pmin, pmax, qmin, qmax = case.gen[["pmin", "pmax", "qmin", "qmax"]].to_numpy().T
    is_load = (pmin < 0) & (pmax == 0) & (np.arange(len(pmin)) < case.n_generators) & case.constant_power_factor
    return np.divide(np.abs(np.where(qmin == 0, qmax, qmin)), -pmin, out=np.zeros(len(pmin)), where=is_load)


def _moves(case: Case, limit: str, row: int, options: Mapping[str, Any]) -> dict[str, float]:
    """How far each column of this 0-based row moves for a unit of relief."""
    if limit == "flow_from":
        letters = {"a", *(str(options.get(name)).lower() for name in ("post_outage_rating", "interim_rating"))}
        letters &= set("abc")
        return {f"rate_{letter}": 1.0 for letter in letters if case.branch[f"rate_{letter}"].iloc[row]}
    if limit == "capability":
        unit = case.gen.iloc[row]
        slopes = {
            side: (unit[f"qc2{side}"] - unit[f"qc1{side}"]) / (unit["pc2"] - unit["pc1"]) for side in ("min", "max")
        }
        sides = ("min", -1.0), ("max", 1.0)
        return {f"qc{point}{side}": sign * np.hypot(1.0, slopes[side]) for side, sign in sides for point in (1, 2)}
    moves = {limit: -1.0 if limit.endswith("min") else 1.0}
    if limit in ("vmin", "vmax") and f"{limit}_emergency" in case.bus:
        moves[f"{limit}_emergency"] = moves[limit]
    if limit == "pmin" and reactive_ratios(case)[row]:
        moves |= {name: -case.gen[name].iloc[row] / case.gen["pmin"].iloc[row] for name in ("qmin", "qmax")}
    return moves


def relaxed(result: Result, relaxation: Relaxation) -> tuple[Case, dict[str, Any]]:
    """The case and the options of that problem."""
    (limit, rows, amount), case, options = relaxation, result.case, dict(result.options)
    if rows:
        table = getattr(case, LIMIT_TABLES[limit]).copy()
        for row in rows:
            for name, move in _moves(case, limit, row - 1, options).items():
                table[name] = table[name] + amount * move * (table["row"] == row)
        return case.replace(**{LIMIT_TABLES[limit]: table}), options
    if own := (options.get("constraints") or {}).get(limit):
        wider = {side: own[side] + sign * amount for side, sign in (("lower", -1), ("upper", 1)) if side in own}
        return case, options | {"constraints": options["constraints"] | {limit: own | wider}}
    extensions, number = {name: matrix.copy() for name, matrix in case.extensions.items()}, float(limit.split()[-1])
    if limit.startswith("interface"):
        extensions["if_lims"][extensions["if_lims"][:, 0] == number, 1:3] += -amount, amount
    else:
        extensions["lu"][int(number) - 1] += -amount, amount
    return case.replace(extensions=extensions), options
