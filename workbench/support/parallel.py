"""Threads over compiled kernels. joblib's own would add up to 10 ms to each job, since it polls them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import joblib

T = TypeVar("T")

_SHORTEST_PARALLEL_SECONDS = 0.025  # in a shorter job, threads mostly queue for the GIL


def dask_is_active() -> bool:
    return type(joblib.parallel.get_active_backend()[0]).__name__ == "DaskDistributedBackend"


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut range(count) into (first, last) pieces of `size`.

    The cut never depends on the number of workers, so sums over pieces round alike for any `n_jobs`.
    """
    return list(pairwise([*range(0, count, size), count]))


def in_threads(task: Callable[[int, int], T], pieces: list[tuple[int, int]], n_jobs: int, seconds: float) -> list[T]:
    """`task(first, last)` for each piece, in order. `seconds` is a rough estimate of the whole job on one core."""
    workers = min(joblib.effective_n_jobs(n_jobs), len(pieces)) if n_jobs != 1 else 1
    if workers <= 1 or seconds < _SHORTEST_PARALLEL_SECONDS:
        return [task(*piece) for piece in pieces]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(task, *zip(*pieces, strict=True)))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # after Ctrl-C, the caller may have to stop what still runs
