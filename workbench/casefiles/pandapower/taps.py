"""Tap changers that set one thing alone, a ratio or a phase shift, and so can be a control of the case."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.pandapower.library import Net, branch_rows, flags, numbers

WINDINGS = ("hv", "mv", "lv")


class TapChanger(NamedTuple):
    """At n steps from neutral it adds sign·f(n·step) to the branch's ln(tap), or to its shift in degrees."""

    table: str
    element: int
    row: int  # of the branch table, from 0
    law: str  # f(x) is ln(1 + x) for "ratio", x for "angle", and the angle that spans a chord of x for "chord"
    sign: float
    step: float
    is_at_to_end: bool  # in pandapower's direction; a case has its ratios at the from end, so the branch is turned
    neutral: float
    position: float
    limits: tuple[float, float]  # of the position; NaN if there are none

    @property
    def setting(self) -> str:
        return "tap" if self.law == "ratio" else "shift"

    def _effect(self, position: Any) -> Any:
        x = (np.asarray(position) - self.neutral) * self.step
        if self.law == "ratio":
            return self.sign * np.log1p(x)
        return self.sign * (x if self.law == "angle" else np.degrees(2 * np.arcsin(x / 2)))

    def range(self, present: float) -> np.ndarray:
        """Of the setting, which now has this value."""
        change = self._effect(self.limits) - self._effect(self.position)
        return np.sort(present * np.exp(change) if self.law == "ratio" else present + change)

    def position_for(self, wanted: float, present: float) -> float:
        change = np.log(wanted / present) if self.law == "ratio" else wanted - present
        effect = self.sign * (self._effect(self.position) + change)
        if self.law == "ratio":
            return self.neutral + np.expm1(effect) / self.step
        return self.neutral + (effect if self.law == "angle" else 2 * np.sin(np.radians(effect) / 2)) / self.step


def _texts(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[name].to_numpy(dtype=object, na_value="") if name in table else np.full(len(table), "")


def _changers(net: Net, name: str) -> Iterator[TapChanger]:
    table, rows = net[name], branch_rows(net, name)
    kind, side, at_star = (
        _texts(table, "tap_changer_type"),
        _texts(table, "tap_side"),
        flags(table, "tap_at_star_point"),
    )
    neutral, share = numbers(table, "tap_neutral"), numbers(table, "tap_step_percent", 0.0) / 100
    position, limits = numbers(table, "tap_pos", neutral), [numbers(table, f"tap_{end}") for end in ("min", "max")]
    degrees = numbers(table, "tap_step_degree", np.where(at_star, np.nan, 0.0))  # pandapower needs it at a star point
    is_usable = np.isin(side, WINDINGS) & np.isfinite(neutral) & ~flags(table, "tap_dependency_table")
    for k in np.flatnonzero(is_usable).tolist():
        if kind[k] in ("Ratio", "Symmetrical") and share[k] and degrees[k] % 180 == 0:
            law, sign, step = "ratio", -1.0 if at_star[k] else 1.0, share[k] * np.cos(np.radians(degrees[k]))
        elif kind[k] == "Ideal" and (share[k] or degrees[k]) and not at_star[k]:
            law, sign, step = (
                "angle" if degrees[k] else "chord",
                1.0 if side[k] == "hv" else -1.0,
                degrees[k] or share[k],
            )
        else:
            continue
        row = rows[k + len(table) * WINDINGS.index(side[k]) if name == "trafo3w" else k]
        is_at_to_end = law == "ratio" and (side[k] == "hv") == at_star[k]
        positions = neutral[k], position[k], (limits[0][k], limits[1][k])
        yield TapChanger(name, table.index[k], row, law, sign, step, is_at_to_end, *positions)


def tap_changers(net: Net) -> list[TapChanger]:
    """Of a net whose matrices have been built."""
    return [*_changers(net, "trafo"), *_changers(net, "trafo3w")]


def with_ranges(branch: pd.DataFrame, changers: list[TapChanger]) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for changer in changers:
        present = branch[changer.setting].to_numpy()
        bounds = changer.range(present[changer.row])
        if bounds[0] < bounds[1]:
            for end, bound in zip(("min", "max"), bounds, strict=True):
                if (name := f"{changer.setting}_{end}") not in columns:
                    columns[name] = present.copy()
                columns[name][changer.row] = bound
    return branch.assign(**columns)
