"""Where a solve spends its time and its work."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# The first five are the components of the paper's timing study.
COMPONENTS = ("gradient", "jacobian", "hessian", "power_flow", "kkt", "functions", "screening", "auxiliary")


class Timings:
    """Seconds by component, and counts. Time in a nested component is not counted in the outer one.

    The exception is "auxiliary", which keeps all the time of helper solves out of the method's own components.
    """

    def __init__(self) -> None:
        self.seconds = dict.fromkeys((*COMPONENTS, "other"), 0.0)
        self.counts: Counter[str] = Counter()
        self._began = self._since = perf_counter()
        self._current = "other"

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._began

    def _switch(self, component: str) -> str:
        now, previous = perf_counter(), self._current
        self.seconds[previous] += now - self._since
        self._since, self._current = now, component
        return previous

    @contextmanager
    def __call__(self, component: str) -> Iterator[None]:
        outer = self._switch("auxiliary" if self._current == "auxiliary" else component)
        try:
            yield
        finally:
            self._switch(outer)

    def report(self) -> dict[str, float]:
        self._switch(self._current)
        return self.seconds | {"total": self._since - self._began}
