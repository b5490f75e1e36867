"""The loads of a case: what they draw, and factors on them."""

import reprlib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from workbench.casefiles.data import CaseData
from workbench.casefiles.extras import LOADS, column
from workbench.support.errors import CaseError

_Case = TypeVar("_Case", bound=CaseData)


def by_kind(case: CaseData, part: str) -> list[np.ndarray]:
    """The "pd" or "qd" at 1 p.u. that is constant power, constant current and constant impedance."""
    power, current, impedance = (share * case.bus[part].to_numpy() for share in case.zip_loads)
    return [
        power,
        current + column(case.bus, "bus", f"{part}_current"),
        impedance + column(case.bus, "bus", f"{part}_impedance"),
    ]


def drawn_load(case: CaseData, part: str, vm: np.ndarray | float = 1.0) -> np.ndarray:
    """The whole "pd" or "qd" of each row of the bus table, in MW or MVAr at this voltage."""
    power, current, impedance = by_kind(case, part)
    return power + current * vm + impedance * vm**2


def with_shares_as_columns(case: _Case) -> _Case:
    """The same loads, with only their constant power in pd and qd."""
    if case.zip_loads == (1, 0, 0):
        return case
    columns: dict[str, np.ndarray] = {}
    for part in ("pd", "qd"):
        columns |= dict(zip((part, f"{part}_current", f"{part}_impedance"), by_kind(case, part), strict=True))
    return replace(case, bus=case.bus.assign(**columns), zip_loads=(1.0, 0.0, 0.0))


def with_added_loads(case: _Case, rows: np.ndarray, added: np.ndarray) -> _Case:
    """`added` has MW + j·MVAr of constant power, current and impedance for each of these 0-based bus rows."""
    case, columns = with_shares_as_columns(case), {}
    for name, values in zip(LOADS, np.ascontiguousarray(added).view(float).T, strict=True):
        if values.any():
            columns[name] = column(case.bus, "bus", name) + np.bincount(rows, values, len(case.bus))
    return replace(case, bus=case.bus.assign(**columns))


def load_code(identifier: str) -> float:
    """A load's identifier as a number, for `extensions["loads"]`. Its rows are the bus, that code, and the `LOADS`."""
    return float(zlib.crc32(identifier.upper().encode(errors="replace")))


def bus_positions(case: CaseData, numbers: Sequence[Any] | pd.Index) -> np.ndarray:
    """In the bus table. A number may be text, as the header of a CSV file gives it."""
    given = pd.Index(numbers, tupleize_cols=False)
    positions = pd.Index(case.bus["bus"]).get_indexer(pd.to_numeric(given.astype(str), errors="coerce"))
    if (positions < 0).any():
        raise CaseError(f"{case.name} has no bus {given.tolist()[np.argmax(positions < 0)]!r}.")
    if (repeated := pd.Index(positions).duplicated()).any():
        raise CaseError(f"Bus {given[np.argmax(repeated)]} is named twice.")
    return positions


def checked_factors(given: Any) -> np.ndarray:
    try:
        factors = np.asarray(given)
    except ValueError:
        factors = np.asarray(None)
    if factors.dtype.kind not in "iuf" or not ((factors >= 0) & (factors < np.inf)).all():
        shown = (
            reprlib.repr(given) if factors.ndim == 0 or factors.dtype.kind not in "iuf" else "NaN, infinite or negative"
        )
        raise CaseError(f"The load scale must be a number of at least 0, or one for each bus, not {shown}.")
    return factors.astype(float)


def by_bus(case: CaseData, factors: np.ndarray, buses: pd.Index) -> np.ndarray:
    """Factors whose last axis goes by `buses`, for every row of the bus table.

    Those are bus numbers, unless they are the bus table's own index. A bus that they leave out keeps its load.
    """
    if buses.name != "bus" and buses.equals(case.bus.index):
        return factors
    spread = np.ones((*factors.shape[:-1], len(case.bus)))
    spread[..., bus_positions(case, buses)] = factors
    return spread


def load_factors(case: CaseData, given: Any) -> np.ndarray:
    """One number, or one for each row of the bus table."""
    if isinstance(given, Mapping):
        return by_bus(case, checked_factors(list(given.values())), pd.Index(list(given), name="bus"))
    factors = checked_factors(given)
    if isinstance(given, pd.Series):
        return by_bus(case, factors, given.index)
    if factors.shape not in ((), (len(case.bus),)):
        raise CaseError(f"The load scale has the shape {factors.shape}, and {case.name} has {len(case.bus)} buses.")
    return factors
