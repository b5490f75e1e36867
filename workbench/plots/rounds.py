"""The rounds of security runs, as panels of a chart of trajectories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.plots.chart import Axis, Curve, Level, Panel, legend_key

_COUNTS = {"violated": "violated outages", "diverged": "diverged outages", "working_set": "outages in the working set"}
_ALONG = {"round": Axis("round", whole_numbers=True), "time": Axis("seconds")}
_FLOORS = {"penalty": 1e-2, "gap": 1e-6}  # where less is drawn on a logarithmic axis
_WIDE = 100.0  # a ratio of penalties beyond which a linear axis would hide the later rounds
_REJECTED = "step rejected"


def _hover(name: str, rounds: pd.DataFrame) -> np.ndarray:
    return np.array(
        [
            f"{name}\nround {row['round']}{'' if row['taken'] else f', {_REJECTED}'}\n"
            f"cost {row['cost']:,.2f}, penalty {row['penalty']:,.2f}, gap {row['gap']:.3g}\n"
            f"{row['violated']} violated, {row['diverged']} diverged, {row['working_set']} in the working set"
            for row in rounds.to_dict("records")
        ]
    )


def _axes(tables: Sequence[pd.DataFrame], in_dollars: bool) -> dict[str, Axis]:
    penalties = np.concatenate([table["penalty"] for table in tables])
    penalties = penalties[np.isfinite(penalties) & (penalties > _FLOORS["penalty"])]
    is_log = {"cost": False, "penalty": bool(len(penalties) and penalties.max() > _WIDE * penalties.min()), "gap": True}
    axes = {column: Axis(column + " ($/h)" * in_dollars, log) for column, log in is_log.items()}
    for column, name in _COUNTS.items():
        most = max(1, *(table[column].max() for table in tables))
        axes[column] = Axis(name, limits=(-0.06 * most, 1.06 * most), whole_numbers=True)
    return axes


def round_panels(
    runs: Sequence[tuple[pd.DataFrame, Curve, bool]], by_time: bool, in_dollars: bool, optimum: float | None
) -> list[Panel]:
    """Each run has its rounds, a curve whose name and look it takes, and whether it failed."""
    along, other = ("time", "round") if by_time else ("round", "time")
    axes = _axes([rounds for rounds, _, _ in runs], in_dollars)
    panels = {column: Panel(_ALONG[along], axis, group=1, other_x=_ALONG[other]) for column, axis in axes.items()}
    for rounds, look, failed in runs:
        x, other_x, hover = rounds[along].to_numpy(), rounds[other].to_numpy(), _hover(look.name, rounds)
        parts = [
            (np.ones(len(x), dtype=bool), replace(look, marker="dot", size=3)),
            (~rounds["taken"].to_numpy(), replace(look, line="", marker="triangle", size=8, listed=False)),
            (np.arange(len(x))[-1:], replace(look, line="", marker="cross" if failed else "dot", size=6, listed=False)),
        ]
        for column, panel in panels.items():
            y = rounds[column].to_numpy(float)
            y = np.maximum(y, _FLOORS[column]) if axes[column].log else y
            for chosen, part in parts:
                points = replace(part, x=x[chosen], y=y[chosen], other_x=other_x[chosen], hover=hover[chosen].tolist())
                panel.marks.append(points)
    if optimum is not None:
        panels["cost"].marks.append(Level(optimum, "optimum", line="dotted"))
    if not all(rounds["taken"].all() for rounds, _, _ in runs):
        panels["working_set"].marks.append(legend_key(_REJECTED, "triangle"))
    return list(panels.values())
