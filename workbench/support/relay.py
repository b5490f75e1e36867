"""Carrying warnings from where the work is done to the user's call."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from workbench.support.errors import CaseWarning

T = TypeVar("T")
Note = tuple[str, type[Warning]]  # a warning's text and category, which can be sent between processes

_lock = threading.Lock()
_notes_by_thread: dict[int, list[Note]] = {}
_diversion = ExitStack()


def _divert() -> None:
    _diversion.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def note_or_show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        notes = _notes_by_thread.get(threading.get_ident())
        if notes is None:
            show(message, category, *place, **more)
        else:
            notes.append((str(message), category))

    warnings.showwarning = note_or_show
    warnings.simplefilter("always", CaseWarning)  # the caller's filters apply when it is raised again


@contextmanager
def noted_warnings() -> Iterator[list[Note]]:
    """Collect this thread's warnings. Threads share one `catch_warnings`, since two that overlap undo each other."""
    thread = threading.get_ident()
    outer = _notes_by_thread.get(thread)
    try:
        with _lock:
            if not _notes_by_thread:
                _divert()
            notes = _notes_by_thread[thread] = []
        yield notes
    finally:
        with _lock:
            _notes_by_thread.pop(thread, None)
            if outer is not None:
                _notes_by_thread[thread] = outer
            if not _notes_by_thread:
                _diversion.close()


def with_warnings(task: Callable[..., T], *arguments: Any) -> tuple[T, list[Note]]:
    with noted_warnings() as notes:
        return task(*arguments), notes


class Relay:
    """Raises each distinct text once. `stacklevel` counts from the caller of `warn`, as for `warnings.warn`."""

    def __init__(self, stacklevel: int) -> None:
        self._stacklevel = stacklevel
        self._told: set[str] = set()

    def warn(self, notes: Iterable[Note]) -> None:
        for text, category in notes:
            if text not in self._told:
                self._told.add(text)
                warnings.warn(text, category, stacklevel=self._stacklevel + 1)
