"""The generator cost table: its checks, and its rows as polynomials or points."""

from typing import NamedTuple

import numpy as np

from workbench.casefile.constants import CONSTANTS
from workbench.casefile.tables import refuse_rows
from workbench.errors import CaseError

# Published points are rounded, which makes the slope of a straight stretch wobble by this share of the steepest one.
_SLOPE_TOLERANCE = 1e-3


class Cost(NamedTuple):
    """One of the two fields is empty."""

    polynomial: np.ndarray  # coefficients from the lowest order up, for power in MW
    points: np.ndarray  # a row of (MW, $/h) per breakpoint


class _CostTable(NamedTuple):
    model: np.ndarray
    count: np.ndarray
    values: np.ndarray
    live: np.ndarray

    @classmethod
    def of(cls, gencost: np.ndarray, gen_live: np.ndarray) -> "_CostTable":
        model, _startup, _shutdown, count, *_ = gencost.T[: CONSTANTS["NCOST"]]
        return cls(model, count, gencost[:, CONSTANTS["NCOST"] :], np.resize(gen_live, len(gencost)))

    @property
    def piecewise(self) -> np.ndarray:
        return self.model == CONSTANTS["PW_LINEAR"]


def split_costs(gencost: np.ndarray, gen_live: np.ndarray) -> tuple[list[Cost], list[Cost] | None]:
    """The active costs and, if the table has a second block, the reactive ones."""
    table = _CostTable.of(gencost, gen_live)
    costs = []
    for live, piecewise, count, values in zip(table.live, table.piecewise, table.count, table.values, strict=True):
        if live and piecewise:
            costs.append(Cost(np.empty(0), values[: 2 * int(count)].reshape(-1, 2).astype(float)))
        else:
            polynomial = values[: int(count)][::-1].astype(float) if live and count else np.zeros(1)
            costs.append(Cost(polynomial, np.empty((0, 2))))
    return costs[: len(gen_live)], costs[len(gen_live) :] or None


def check_costs(gencost: np.ndarray, gen_live: np.ndarray, source: str) -> None:
    if not isinstance(gencost, np.ndarray) or gencost.ndim != 2 or gencost.dtype.kind not in "iuf":
        raise CaseError(f"{source}: gencost must be a numeric matrix.")
    if len(gencost) not in (len(gen_live), 2 * len(gen_live)):
        raise CaseError(
            f"{source}: gencost has {len(gencost)} rows for {len(gen_live)} generators. "
            "It needs one row each, or two if reactive power has a cost."
        )
    if gencost.shape[1] < CONSTANTS["NCOST"]:
        raise CaseError(f"{source}: gencost needs the columns model, startup, shutdown and NCOST, then the cost.")

    table = _CostTable.of(gencost.astype(float), gen_live)
    model, count, values, live = table
    known = table.piecewise | (model == CONSTANTS["POLYNOMIAL"])
    refuse_rows(
        source,
        "gencost",
        live & ~known,
        lambda row: f"the cost model is {model[row]:g}, not 1 (piecewise linear) or 2 (polynomial)",
    )
    least = np.where(table.piecewise, 2, 0)
    refuse_rows(
        source,
        "gencost",
        live & ~((count >= least) & (count == np.floor(count))),
        lambda row: f"NCOST must be a whole number of at least {least[row]}, not {count[row]:g}",
    )
    width = values.shape[1]
    refuse_rows(
        source,
        "gencost",
        live & (count > np.where(table.piecewise, width // 2, width)),
        lambda row: f"NCOST is {count[row]:g}, which needs more than the {width} values that follow it",
    )
    used = live[:, None] & (np.arange(width) // np.where(table.piecewise, 2, 1)[:, None] < count[:, None])
    refuse_rows(source, "gencost", (used & ~np.isfinite(values)).any(axis=1), lambda _: "the cost holds NaN or Inf")
    if (live & table.piecewise).any():
        _check_segments(values[:, : width // 2 * 2], (used & table.piecewise[:, None])[:, 3::2], source)


@np.errstate(all="ignore")  # the padding after a row's last point may hold anything
def _check_segments(points: np.ndarray, is_segment: np.ndarray, source: str) -> None:
    power, money = points[:, ::2], points[:, 1::2]
    slope = np.where(is_segment, np.diff(money) / np.diff(power), 0)
    refuse_rows(
        source,
        "gencost",
        (is_segment & ((np.diff(power) <= 0) | ~np.isfinite(slope))).any(axis=1),
        lambda _: "the points of a piecewise-linear cost must be in order of increasing power",
    )
    shortfall = np.maximum.accumulate(slope, axis=1) - slope
    dips = is_segment & (shortfall > _SLOPE_TOLERANCE * abs(slope).max(axis=1, keepdims=True))

    def nonconvex(row: int) -> str:
        at = dips[row].argmax()
        return (
            f"the piecewise-linear cost is nonconvex: its slope falls from {slope[row, at - 1]:g} "
            f"to {slope[row, at]:g} at a power of {power[row, at]:g}"
        )

    refuse_rows(source, "gencost", dips.any(axis=1), nonconvex)
