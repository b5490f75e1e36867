"""How much work it is to read a PSS/E file. Its size says little, since short lines and quotes cost most."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_PER_LINE, _PER_QUOTE, _CHARACTERS_A_FIELD = 14, 2, 32
TOO_MUCH = (
    "the file has more lines and fields than the limit, which allows for a grid of 100,000 buses or 150,000 outages"
)


def work(text: str, lines: int, fields: int) -> int:
    """In units of the time that one field takes."""
    return fields + _PER_LINE * lines + _PER_QUOTE * text.count("'") + len(text) // _CHARACTERS_A_FIELD


@contextmanager
def collector_paused() -> Iterator[None]:
    """Millions of records hold no cycle, and searching them for one would take a third of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
