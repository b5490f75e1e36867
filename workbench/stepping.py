"""Step through a solve, one iteration at a time."""

from collections.abc import Generator
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self
from weakref import finalize

from workbench.casefiles import CaseSource
from workbench.engines.monitor import Iteration
from workbench.results.result import Result
from workbench.solving.solve import solve


class Stepper:
    """An iterator over the iterations of `solve(case, **options)`. The solver waits between calls of `next`."""

    def __init__(self, case: CaseSource, **options: Any) -> None:
        self._outcome: Future[Result] = Future()
        self._stop: SimpleQueue[bool] = SimpleQueue()
        self._steps = _steps(case, options, self._stop, self._outcome)
        finalize(self, self._stop.put, True).atexit = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Iteration:
        return next(self._steps)

    def finish(self) -> Result:
        """Run to the end."""
        for _ in self:
            pass
        return self._outcome.result()

    def stop(self) -> Result:
        """End the run here, as interrupted, unless it has already ended."""
        self._stop.put(True)
        return self.finish()


def _steps(
    case: CaseSource, options: dict[str, Any], stop: SimpleQueue[bool], outcome: Future[Result]
) -> Generator[Iteration, None, None]:
    # IPOPT cannot be paused from outside, so the solve runs on a thread that blocks in its callback.
    reached: SimpleQueue[Iteration | None] = SimpleQueue()

    def pause(iteration: Iteration) -> bool:
        reached.put(iteration)
        return stop.get()

    def run() -> None:
        try:
            outcome.set_result(solve(case, callback=pause, progress=False, **options))
        except Exception as error:
            outcome.set_exception(error)
        reached.put(None)

    Thread(target=run, daemon=True).start()
    while (iteration := reached.get()) is not None:
        yield iteration
        stop.put(False)
    outcome.result()
