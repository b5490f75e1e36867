"""The gencost table."""

from typing import NamedTuple

import numpy as np

from workbench.support.errors import CaseError

PIECEWISE, POLYNOMIAL = 1, 2
_ROUNDING_DIP = 1e-3  # of the steepest slope


class Cost(NamedTuple):
    """In MW and $/h: `polynomial` coefficients from the lowest order up, or the `points` of a piecewise-linear cost."""

    polynomial: np.ndarray
    points: np.ndarray


_NO_POINTS = np.zeros((0, 2))
_ZERO = Cost(np.zeros(1), _NO_POINTS)


def _piecewise(points: np.ndarray, place: str) -> Cost:
    repeated = np.flatnonzero((points[1:] == points[:-1]).all(axis=1))  # as when a row is padded with its last point
    points = np.delete(points, repeated, axis=0) if len(repeated) else points
    if len(points) < 2 or (np.diff(points[:, 0]) <= 0).any():
        raise CaseError(f"{place}: a piecewise-linear cost needs at least two points, in rising order of power.")
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    if len(dips := np.flatnonzero(np.diff(slopes) < -_ROUNDING_DIP * np.abs(slopes).max())):
        k = dips[0]
        fall = f"its slope falls from {slopes[k]:g} to {slopes[k + 1]:g} at {points[k + 1, 0]:g} MW"
        raise CaseError(f"{place}: the piecewise-linear cost is nonconvex: {fall}.")
    return Cost(np.zeros(0), points)


def read_costs(gencost: np.ndarray, live: np.ndarray, source: str) -> tuple[list[Cost], list[Cost] | None]:
    """The active and, if there are any, reactive costs of each generator row. Offline rows cost nothing."""
    count, gencost = len(live), np.asarray(gencost, dtype=float)
    if gencost.ndim != 2 or len(gencost) not in (count, 2 * count) or gencost.shape[1] < 4:
        needed = f"{count} rows, one for each generator (or {2 * count} with reactive costs), of at least 4 columns"
        raise CaseError(f"{source}: gencost has the shape {gencost.shape}, and needs {needed}.")
    costs = [_ZERO] * len(gencost)
    finite = np.isfinite(gencost).all()
    for row in np.flatnonzero(np.resize(live, len(gencost))).tolist():
        place, data = f"{source}: gencost row {row + 1}", gencost[row, 4:]
        model, _, _, ncost = gencost[row, :4].tolist()
        if model not in (PIECEWISE, POLYNOMIAL):
            raise CaseError(f"{place}: the cost model is {model:g}, not 1 (piecewise linear) or 2 (polynomial).")
        width = 2 * ncost if model == PIECEWISE else ncost
        if not (ncost.is_integer() and 0 <= width <= len(data)):
            raise CaseError(f"{place}: NCOST is {ncost:g}, but the row has {len(data)} cost values.")
        data = data[: int(width)]
        if not finite and not np.isfinite(data).all():
            raise CaseError(f"{place}: a cost value is NaN or infinite.")
        if model == PIECEWISE:
            costs[row] = _piecewise(data.reshape(-1, 2), place)
        elif width:
            costs[row] = Cost(data[::-1], _NO_POINTS)
    return costs[:count], costs[count:] or None
