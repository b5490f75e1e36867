"""Step through a solve, one iteration or one round at a time."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, Self
from weakref import finalize

import pandas as pd

from workbench.casefiles import CaseSource
from workbench.engines.monitor import Callback, Iteration, Round, RoundCallback, round_table
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.support.errors import OptionError


class Stepper:
    """Takes the arguments of `solve`, and yields its iterations. The solver waits between calls of `next`.

    With contingencies, `next_round` advances by a whole round, and `rounds` has those that have ended.
    """

    def __init__(
        self,
        case: CaseSource,
        *arguments: Any,
        callback: Callback | None = None,
        progress: bool | None = False,
        on_round: RoundCallback | None = None,
        **options: Any,
    ) -> None:
        if callback is not None and not callable(callback):
            raise OptionError(f"callback must be a function of one Iteration, not {callback!r}.")
        if on_round is not None and not callable(on_round):
            raise OptionError(f"on_round must be a function of one Round, not {on_round!r}.")
        # The thread must not refer to `self`, or an abandoned stepper would never be collected and stop it.
        outcome: Future[Result] = Future()
        reached: SimpleQueue[Iteration | Round | None] = SimpleQueue()
        stop: SimpleQueue[bool] = SimpleQueue()
        rounds: list[Round] = []
        stopped = False

        def pause(own: Callable[[Any], object] | None, step: Iteration | Round) -> object:
            nonlocal stopped
            answer = own and own(step)
            if isinstance(step, Round):
                rounds.append(step)
            if not stopped:  # a round may still end after a stop, when nobody is left to resume it
                reached.put(step)
                stopped = stop.get()
            return stopped or answer

        def run() -> None:
            try:
                pauses = {"callback": partial(pause, callback), "on_round": partial(pause, on_round)}
                outcome.set_result(solve(case, *arguments, progress=progress, **options | pauses))
            except BaseException as error:
                outcome.set_exception(error)
            reached.put(None)

        # IPOPT cannot be paused from outside, so the solve runs on a thread that blocks in its callback.
        self._thread = Thread(target=run, daemon=True)
        self._outcome, self._reached, self._stop, self._rounds = outcome, reached, stop, rounds
        self._paused = self._ended = False
        finalize(self, stop.put, True).atexit = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Iteration:
        """After Ctrl-C, the next call goes on waiting for the same iteration."""
        while step := self._advance():
            if isinstance(step, Iteration):
                return step
        raise StopIteration

    def next_round(self) -> Round | None:
        """Run until a round has ended. None once the solve has, as a plain OPF does in the first call."""
        while step := self._advance():
            if isinstance(step, Round):
                return step
        return None

    @property
    def rounds(self) -> pd.DataFrame:
        """Those that have ended so far, as in a result."""
        return round_table(self._rounds)

    def _advance(self) -> Iteration | Round | None:
        if self._ended:
            return None
        if self._thread.ident is None:
            self._thread.start()
        if self._paused:
            self._paused = False
            self._stop.put(False)
        step = self._reached.get()
        if step is None:
            self._ended = True
            self._outcome.result()  # raises what the solve raised
            return None
        self._paused = True
        return step

    def finish(self) -> Result:
        """Run to the end."""
        for _ in self:
            pass
        return self._outcome.result()

    def stop(self) -> Result:
        """End the run here, as interrupted, unless it has already ended."""
        self._stop.put(True)
        return self.finish()
