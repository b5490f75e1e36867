"""The ranges that a user gives to taps and phase shifts."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.data import CaseData
from workbench.casefiles.extras import column
from workbench.casefiles.tables import numeric_matrix
from workbench.support.errors import CaseError

WITHOUT_RANGES = "on a case without a range of a tap or a shift; see Case.with_tap_range"


def _one_for_each(bound: Any, rows: list[int], name: str, source: str) -> np.ndarray:
    values = numeric_matrix(bound, name, source).ravel()
    if np.ndim(bound) and len(values) != len(rows):
        raise CaseError(f"{source}: {name} has {len(values)} entries for {len(rows)} rows. Give one, or one a row.")
    return np.broadcast_to(values, len(rows))


def with_range(case: CaseData, setting: str, rows: list[int], lower: Any, upper: Any) -> pd.DataFrame:
    """The branch table with this range of "tap" or "shift" in these 1-based rows."""
    least = _one_for_each(lower, rows, f"the lower bound of the {setting} range", case.source)
    most = _one_for_each(upper, rows, f"the upper bound of the {setting} range", case.source)
    ranges: dict[int, tuple[float, float]] = {}
    for row, low, high in zip(rows, least, most, strict=True):
        place = f"{case.source}: branch row {row}: the {setting} range {low:g} to {high:g}"
        if not np.isfinite([low, high]).all():
            raise CaseError(f"{place} must be finite, and not NaN.")
        if low > high:
            raise CaseError(f"{place} is reversed.")
        if setting == "tap" and low <= 0:
            raise CaseError(f"{place} must be positive.")
        if ranges.setdefault(row, (low, high)) != (low, high):
            raise CaseError(f"{place} differs from an earlier one for the same row.")

    at, is_point = np.array(rows, dtype=int) - 1, least == most
    names = f"{setting}_min", f"{setting}_max", setting
    minimum, maximum, value = (column(case.branch, "branch", name).copy() for name in names)
    minimum[at], maximum[at] = least, most
    value[at[is_point]] = least[is_point]
    return case.branch.assign(**dict(zip(names, (minimum, maximum, value), strict=True)))
