"""Work in processes on this machine, through joblib."""

import os
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from functools import cache
from typing import Any, TypeVar

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from tqdm import tqdm

from workbench.support.parallel import dask_is_active
from workbench.support.watchdog import start_watchdog

T = TypeVar("T")


@cache  # which also holds on to the watchdog for the worker's life
def _serve(owner: int) -> object:
    """Ctrl-C reaches every process of a terminal. Workers leave it to their owner, which ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which is reported as leaked when a worker is ended
    return start_watchdog(owner, os.getpid())


def _numbered(number: int, task: Callable[..., T], arguments: Sequence[Any]) -> tuple[int, T]:
    return number, task(*arguments)


def _as_finished(
    task: Callable[..., T], pieces: Mapping[int, Sequence[Any]], n_jobs: int
) -> Generator[tuple[int, T], None, None]:
    # A backend such as "multiprocessing" hands back nothing until all is done, so nothing could be saved on the way.
    backend = None if joblib.parallel.get_active_backend()[0].supports_return_generator else "loky"
    parallel = joblib.Parallel(
        n_jobs, backend, return_as="generator_unordered", batch_size=1, initializer=_serve, initargs=(os.getpid(),)
    )
    finished = parallel([joblib.delayed(_numbered)(number, task, piece) for number, piece in pieces.items()])
    try:
        for done in finished:  # noqa: UP028 (`yield from` would close it before the filter is set)
            yield done
    finally:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # that tasks were cancelled, which is the intent
            finished.close()


def in_processes(
    task: Callable[..., T], pieces: Sequence[Sequence[Any]], n_jobs: int, if_fatal: Callable[[int], T]
) -> Generator[T, None, None]:
    """`task(*piece)` for each piece, as they finish. Closing the generator ends those that are still running.

    `if_fatal(position)` stands in for a piece that kills its process. No worker outlives this process.
    """
    waiting = dict(enumerate(pieces))
    with suppress(TerminatedWorkerError), closing(_as_finished(task, waiting, n_jobs)) as finished:
        for number, outcome in finished:
            del waiting[number]
            yield outcome
    for number, piece in waiting.items():  # a worker died; one at a time shows which piece kills it
        try:
            [(_, outcome)] = _as_finished(task, {number: piece}, n_jobs=2)
        except TerminatedWorkerError:
            outcome = if_fatal(number)
        yield outcome


def in_workers(
    task: Callable[..., T], data: Any, pieces: Sequence[Sequence[Any]], n_jobs: int, if_fatal: Callable[[int], T]
) -> Generator[T, None, None]:
    """`task(data, *piece)` in processes or, if joblib's dask backend is active, on that cluster."""
    if dask_is_active():
        from workbench.support.cluster import on_cluster

        return on_cluster(task, data, pieces, ordered=False, if_fatal=if_fatal)
    return in_processes(task, [(data, *piece) for piece in pieces], n_jobs, if_fatal)
