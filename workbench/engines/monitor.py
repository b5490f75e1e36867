"""Records the trajectory of a solve, and decides when a limit, the user or a settled objective ends it."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.engines.options import Options
from workbench.engines.replay import Replay
from workbench.engines.solution import INTERRUPTED, Status, Verdict
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs
from workbench.support.checks import is_true
from workbench.support.interrupts import on_ctrl_c
from workbench.support.progress import progress_bar
from workbench.support.timings import Timings

_SETTLED_ITERATIONS = 5  # the paper's early stop
_GRACE = 1.15  # times the time limit
_ROUND_LIMITS = {"exact": 500, "lbfgs": 1500}  # the paper's limit, and thrice that for a method that converges linearly
SETTLED = Verdict(Status.ACCEPTABLE, "Stopped early on a settled objective; optimality was not tested.")


class Iteration(NamedTuple):
    """One row of a result's history. Each `round` is one run of an engine."""

    iteration: int
    round: int
    objective: float
    primal_infeasibility: float
    dual_infeasibility: float
    barrier: float
    step: float
    time: float


class Round(NamedTuple):
    """One row of a security run's `rounds`: where a master's step has left it. Round 0 is the start.

    An outage outside the working set counts as it was at its last screen.
    """

    round: int
    cost: float
    penalty: float
    gap: float
    violated: int
    diverged: int
    working_set: int
    taken: bool
    iteration: int  # the last row of the history so far
    time: float


Callback = Callable[[Iteration], object]
RoundCallback = Callable[[Round], object]


def round_table(rounds: Iterable[Round] = ()) -> pd.DataFrame:
    """An empty one has the same columns and types."""
    rows, kinds = list(rounds), Round.__annotations__
    return pd.DataFrame({name: np.array([getattr(row, name) for row in rows], kind) for name, kind in kinds.items()})


class Monitor:
    def __init__(
        self,
        options: Options,
        callback: Callback | None = None,
        progress: bool | None = False,
        cancel: threading.Event | None = None,
        replay: Replay | None = None,
    ) -> None:
        self._cancel, self._replay = cancel, replay
        self.options, self.timings = options, Timings()
        self.history: list[Iteration] = []
        self.rounds: list[Round] = []
        self.on_round: RoundCallback | None = None
        self.round = 0
        self.recording = True
        self._callback, self._bar = callback, progress_bar(progress, "Solving")
        self._interrupted = False
        self.had_ctrl_c = False
        self._feasible_objectives: list[float] = []
        self._in_round = 0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let a first Ctrl-C end the solve at the next iterate, and a second one at once."""

        def interrupt() -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        with closing(self._bar), on_ctrl_c(interrupt):
            yield

    @contextmanager
    def off_the_record(self) -> Iterator[None]:
        """For helper solves, which obey Ctrl-C and the time limit but are no part of the trajectory."""
        recording, self.recording = self.recording, False
        try:
            with self.timings("auxiliary"):
                yield
        finally:
            self.recording = recording

    def begin_round(self) -> None:
        self.round += self.recording
        self._in_round, self._feasible_objectives = 0, []

    def describe(self, text: str) -> None:
        self._bar.set_description_str(text, refresh=False)

    def note_size(self, pairs: Pairs, lumped_rows: int, lumps: int) -> None:
        """Keep the size of the latest round's problem among the counts."""
        if self.recording:
            counts = self.timings.counts
            counts["scenarios"], counts["explicit_rows"] = len(pairs.numbers), int(pairs.limited.sum()) - lumped_rows
            counts["lumped_rows"], counts["lumps"] = lumped_rows, lumps

    def note_cuts(self, outages: int, cuts: int) -> None:
        """The cuts count as explicit rows, beside those of `note_size`."""
        if self.recording:
            self.timings.counts["scenarios"] = outages
            self.timings.counts["explicit_rows"] += cuts
            self.describe(f"Round {len(self.rounds)}, {cuts} cuts of {outages} outages")

    def note_round(self, cost: float, penalty: float, gap: float, counts: tuple[int, int, int], taken: bool) -> None:
        """`counts` are of the violated and the diverged outages, and of the working set."""
        if self.recording:
            progress = len(self.history) - 1, self.timings.elapsed
            self.rounds.append(Round(len(self.rounds), cost, penalty, gap, *counts, taken, *progress))
            try:
                if self.on_round and is_true(self.on_round(self.rounds[-1])):
                    self.interrupt()
            except KeyboardInterrupt:
                self.interrupt()

    def broke_down(self, status: Status) -> bool:
        return status == Status.FAILED or self.ran_out(status)

    def ran_out(self, status: Status) -> bool:
        """Whether a round with the exact Hessian hit the default limit, which means that it is not converging."""
        options = self.options
        ours = options.max_iterations is None and "max_iter" not in (options.ipopt_options or {})
        return status == Status.ITERATION_LIMIT and ours and options.hessian == "exact"

    def interrupt(self) -> Verdict:
        """Note a Ctrl-C."""
        self._interrupted = self.had_ctrl_c = True
        return INTERRUPTED

    def deadline(self) -> Verdict | None:
        """Whether the user or the time limit has ended the solve."""
        if self._cancel is not None and self._cancel.is_set():
            return self.interrupt()
        if self._interrupted:
            return INTERRUPTED
        limit = self.options.time_limit
        if limit is not None and self.timings.elapsed > limit:
            return Verdict(Status.TIME_LIMIT, f"Stopped by the time limit of {limit:g} s before convergence.")
        return None

    def is_long_overdue(self) -> bool:
        """Whether even the verification of a stopped run should hurry."""
        limit = self.options.time_limit
        return self.deadline() is INTERRUPTED or (limit is not None and self.timings.elapsed > _GRACE * limit)

    def record(
        self,
        objective: float,
        primal: float,
        dual: float,
        barrier: float,
        step: float,
        point: Callable[[], tuple[Model, OperatingPoint]],
    ) -> Verdict | None:
        """Note an iterate. A later round's first one repeats the point at which the last round ended."""
        options = self.options
        self._in_round += 1
        if self.recording and (self._in_round > 1 or not self.history):
            values = map(float, (objective, primal, dual, barrier, step, self.timings.elapsed))
            self.history.append(Iteration(len(self.history), self.round, *values))
            if self._replay is not None:
                self._replay.points.append(point())
            self._bar.set_postfix_str(f"{objective:,.2f} $/h, infeasibility {primal:.1e}", refresh=False)
            self._bar.update()
            try:
                if self._callback and is_true(self._callback(self.history[-1])):
                    self._interrupted = True
            except KeyboardInterrupt:
                self.interrupt()
        if verdict := self.deadline():
            return verdict

        if options.max_iterations is not None and self.recording:
            limit, done = options.max_iterations, len(self.history) - 1
        else:
            limit, done = _ROUND_LIMITS[options.hessian], self._in_round - 1
        if done >= limit:
            return Verdict(Status.ITERATION_LIMIT, f"Stopped by the limit of {limit} iterations before convergence.")

        feasible = primal <= options.feasibility_tol / 10
        self._feasible_objectives = [*self._feasible_objectives, objective] if feasible else []
        return self.settled(self._feasible_objectives)

    def settled(self, objectives: list[float]) -> Verdict | None:
        """Whether the latest of these agree as closely as `stop_when_settled` asks."""
        recent = objectives[-_SETTLED_ITERATIONS:]
        settled = self.options.stop_when_settled if self.recording and len(recent) == _SETTLED_ITERATIONS else None
        if settled and np.ptp(recent) <= settled * abs(recent[-1]):
            return SETTLED
        return None
