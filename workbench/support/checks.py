"""Checks of option values, with messages that name the option."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from workbench.support.errors import OptionError, suggestion


def parse_value(text: Any) -> Any:
    """The number or truth value that typed text spells, or else the text. Each option checks its own value."""
    if not isinstance(text, str):
        return text
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def is_true(answer: object) -> bool:
    """Not just truthy: a callback may well return whatever its last call did."""
    return answer is True or answer is np.True_


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise OptionError(f"{name} must be one of {known}, not {value!r}.{suggestion(str(value), choices)}")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(f"{name} must be a positive number, not {value!r}.")


def check_not_negative(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise OptionError(f"{name} must be a positive number or 0, not {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_jobs(n_jobs: Any) -> None:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")


def check_rating(rating: Any, name: str = "post_outage_rating") -> str | float:
    """A rating after an outage, as "A", "B", "C" or a float."""
    if isinstance(rating, str) and rating.upper() in ("A", "B", "C"):
        return rating.upper()
    check_positive(f"{name}, unless it is 'A', 'B' or 'C',", rating)
    return float(rating)
