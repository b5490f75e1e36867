"""How generators respond to an outage."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from workbench.network.network import Network
from workbench.support.checks import check_choice
from workbench.support.errors import OptionError, suggestion

_LARGEST_PMAX = 1e6  # MW; stands in for the share of a unit without a limit


@dataclass(frozen=True)
class Response:
    """The automatic response. The defaults are those of `response="automatic"`.

    With `reactive_limits`, a bus holds its voltage only while its generators are within their reactive limits.
    `participation` gives each unit's share of a change in power: "pmax", the generator table's "apf", the "slack"
    alone, or one number for each row of the generator table. With `by_area`, only the units take part that are in an
    area of what failed, by the bus table's `area`. With `free_swing`, the reference bus holds its voltage at any
    reactive power. `response="swing"` is that, with the "slack" alone.
    """

    reactive_limits: bool = True
    participation: str | tuple[float, ...] = "pmax"
    by_area: bool = False
    free_swing: bool = False

    def __post_init__(self) -> None:
        for name in ("reactive_limits", "by_area", "free_swing"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise OptionError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if isinstance(self.participation, Iterable) and not isinstance(self.participation, str | Mapping):
            object.__setattr__(self, "participation", _numbers(self.participation))
        else:
            check_choice(
                "participation, unless it is a number for each unit,", self.participation, ("pmax", "apf", "slack")
            )

    def shares(self, network: Network) -> np.ndarray:
        """By live generator, not yet summing to 1. The end of a DC line has none."""
        case, given, is_unit = network.case, self.participation, ~network.is_dc_end
        if given == "pmax":
            return np.clip(network.gen("pmax"), 0.0, _LARGEST_PMAX) * is_unit
        if given == "slack":
            return 1.0 * np.isin(np.arange(network.n_gen), network.slack_gens) * is_unit
        if given != "apf" and len(given) not in (len(case.gen), case.n_generators):
            raise OptionError(
                f"participation has {len(given)} numbers, and {case.name} has {case.n_generators} generators."
            )
        by_row = case.gen["apf"].to_numpy() if given == "apf" else np.array(given)
        shares = np.zeros(network.n_gen)
        shares[is_unit] = by_row[network.gen_rows[is_unit]]
        if len(wrong := np.flatnonzero(~(np.isfinite(shares) & (shares >= 0)))):
            row = network.gen_rows[wrong[0]] + 1
            raise OptionError(f"The participation of generator {row} is {shares[wrong[0]]:g}, and must be at least 0.")
        if not shares.any():
            source = "the apf column" if given == "apf" else "participation"
            raise OptionError(
                f"No generator of {case.name} would respond: {source} is zero for all that are in service."
            )
        return shares


def _numbers(values: Any) -> tuple[float, ...]:
    try:
        return tuple(np.array(values, dtype=float).reshape(len(values)).tolist())
    except (TypeError, ValueError):
        raise OptionError("participation must be 'pmax', 'apf', 'slack' or a list of numbers.") from None


ResponseSource = Response | str | Mapping[str, Any]
RESPONSES = {"held": None, "automatic": Response(), "swing": Response(participation="slack", free_swing=True)}


def chosen_response(response: ResponseSource) -> Response | None:
    """None for the held model, in which generators keep their voltage and the slack alone makes up for power."""
    if isinstance(response, Response):
        return response
    if isinstance(response, Mapping):  # as a result's options hold it
        known = [setting.name for setting in fields(Response)]
        if unknown := [name for name in response if name not in known]:
            raise OptionError(f"Unknown response setting {unknown[0]!r}.{suggestion(str(unknown[0]), known)}")
        return Response(**response)
    check_choice("response, unless it is a wb.Response,", response, RESPONSES)
    return RESPONSES[response]
