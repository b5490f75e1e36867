"""Step through a solve, one iteration at a time."""

from concurrent.futures import Future
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self
from weakref import finalize

from workbench.casefiles import CaseSource
from workbench.engines.monitor import Callback, Iteration
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.support.errors import OptionError


class Stepper:
    """Takes the arguments of `solve`, and yields its iterations. The solver waits between calls of `next`."""

    def __init__(
        self,
        case: CaseSource,
        *arguments: Any,
        callback: Callback | None = None,
        progress: bool | None = False,
        **options: Any,
    ) -> None:
        if callback is not None and not callable(callback):
            raise OptionError(f"callback must be a function of one Iteration, not {callback!r}.")
        # The thread must not refer to `self`, or an abandoned stepper would never be collected and stop it.
        outcome: Future[Result] = Future()
        reached: SimpleQueue[Iteration | None] = SimpleQueue()
        stop: SimpleQueue[bool] = SimpleQueue()

        def pause(iteration: Iteration) -> object:
            answer = callback and callback(iteration)
            reached.put(iteration)
            return stop.get() or answer

        def run() -> None:
            try:
                outcome.set_result(solve(case, *arguments, callback=pause, progress=progress, **options))
            except BaseException as error:
                outcome.set_exception(error)
            reached.put(None)

        # IPOPT cannot be paused from outside, so the solve runs on a thread that blocks in its callback.
        self._thread = Thread(target=run, daemon=True)
        self._outcome, self._reached, self._stop = outcome, reached, stop
        self._paused = self._ended = False
        finalize(self, stop.put, True).atexit = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Iteration:
        """After Ctrl-C, the next call goes on waiting for the same iteration."""
        if self._ended:
            raise StopIteration
        if self._thread.ident is None:
            self._thread.start()
        if self._paused:
            self._paused = False
            self._stop.put(False)
        iteration = self._reached.get()
        if iteration is None:
            self._ended = True
            self._outcome.result()  # raises what the solve raised
            raise StopIteration
        self._paused = True
        return iteration

    def finish(self) -> Result:
        """Run to the end."""
        for _ in self:
            pass
        return self._outcome.result()

    def stop(self) -> Result:
        """End the run here, as interrupted, unless it has already ended."""
        self._stop.put(True)
        return self.finish()
