"""How far each unit may move after an outage."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from workbench.network.network import Network
from workbench.support.errors import CaseWarning, OptionError, suggestion

Redispatch = float | str | tuple[float, ...]  # a share of Pmax, a column of the generator table, or MW by row

RAMP_COLUMNS = ("ramp_10", "ramp_30")
_UNLIMITED = 1e4  # p.u.; stands in for an infinite ramp
_FORMS = "a share of Pmax such as 0.1, 'ramp_10', 'ramp_30', or MW for each row of the generator table"


def checked_redispatch(given: Any) -> Redispatch:
    if isinstance(given, str):
        if given not in RAMP_COLUMNS:
            hint = suggestion(given, list(RAMP_COLUMNS))
            raise OptionError(f"redispatch names the unknown ramp column {given!r}. It must be {_FORMS}.{hint}")
        return given
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping)
    values = list(given) if is_list else [given]
    if not all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
        raise OptionError(f"redispatch must be {_FORMS}, not {given!r:.80}.")
    for row, value in enumerate(values, 1):
        if not value >= 0:
            whose = f" of generator {row}" if is_list else ""
            raise OptionError(f"The redispatch{whose} is {value:g}, and must not be negative or NaN.")
    return tuple(map(float, values)) if is_list else float(given)


def unit_ramps(network: Network, given: Redispatch) -> np.ndarray:
    """By live generator, in p.u. The end of a DC line has none."""
    case, is_unit, ramps = network.case, ~network.is_dc_end, np.zeros(network.n_gen)
    if isinstance(given, float):
        if 1 < given < np.inf:
            message = (
                f"redispatch={given:g} is a share of each unit's Pmax. For MW, give a list with one for each unit."
            )
            warnings.warn(message, CaseWarning, stacklevel=2)
        capacity = np.clip(network.gen("pmax") / case.base_mva, 0.0, _UNLIMITED)
        return np.minimum(min(given, 1 / np.finfo(float).eps) * capacity, _UNLIMITED) * is_unit
    if isinstance(given, tuple) and len(given) not in (len(case.gen), case.n_generators):
        raise OptionError(f"redispatch has {len(given)} numbers, and {case.name} has {case.n_generators} generators.")
    by_row = case.gen[given].to_numpy() if isinstance(given, str) else np.array(given)
    ramps[is_unit] = by_row[network.gen_rows[is_unit]]
    if len(wrong := np.flatnonzero(~(ramps >= 0))):
        row = network.gen_rows[wrong[0]] + 1
        raise OptionError(f"The {given} of generator {row} is {ramps[wrong[0]]:g}, and must not be negative or NaN.")
    if isinstance(given, str) and not ramps.any():
        raise OptionError(
            f"The column {given} of {case.name} is zero for every generator in service, so none could move. "
            "Give a share of Pmax such as redispatch=0.1, or MW for each unit."
        )
    return np.minimum(ramps / case.base_mva, _UNLIMITED)
