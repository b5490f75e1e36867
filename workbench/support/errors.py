"""The errors and warnings that the package raises for bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class CaseError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class OptionError(CaseError):
    """An option is unknown, out of range, or cannot be used on this problem."""


class CaseWarning(UserWarning):
    """Part of the input is not modelled. The message names it."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `word`, with a leading space; empty if none is near."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
