"""Threads over compiled kernels. joblib's own would add up to 10 ms to each job, since it polls them."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import joblib

from workbench.support.progress import progress_bar

T = TypeVar("T")

_SHORTEST_PARALLEL_SECONDS = 0.025  # in a shorter job, threads mostly queue for the GIL
_CLUSTER_COUNT, _CLUSTER_SECONDS = 48, 1.0  # less work is done before its data would have reached the workers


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


def distributed(
    task: Callable[..., T],
    shared: Any,
    pieces: Sequence[Sequence[Any]],
    n_jobs: int,
    seconds: float,
    progress: bool | None = False,
    count: int = 0,
) -> list[T]:
    """`task(shared, *piece)` for each piece, in order: on threads, or on the cluster of joblib's dask backend.

    A progress bar counts up to `count`.
    """
    with progress_bar(progress, "Screening", count) as bar:

        def noted(position: int, outcome: T) -> T:
            bar.update(count * (position + 1) // len(pieces) - count * position // len(pieces))
            return outcome

        if (count > _CLUSTER_COUNT or seconds > _CLUSTER_SECONDS) and dask_is_active():
            from workbench.support.cluster import on_cluster

            return [noted(*each) for each in enumerate(on_cluster(task, shared, pieces, ordered=True))]
        return in_threads(lambda k, _: noted(k, task(shared, *pieces[k])), spans(len(pieces), 1), n_jobs, seconds)
