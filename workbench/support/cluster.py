"""Work on a dask cluster, the one that joblib's dask backend points to."""

import uuid
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import joblib
from distributed import Future, KilledWorker, WorkerPlugin, as_completed, get_worker

T = TypeVar("T")


class _Cargo(WorkerPlugin):
    """Data that the scheduler hands to each worker once, also to one that joins or restarts later."""

    def __init__(self, data: Any) -> None:
        self.data = data


def _run(task: Callable[..., T], name: str, arguments: Sequence[Any]) -> T:
    cargo: Any = get_worker().plugins[name]
    return task(cargo.data, *arguments)


def on_cluster(
    task: Callable[..., T],
    data: Any,
    pieces: Sequence[Sequence[Any]],
    ordered: bool,
    if_fatal: Callable[[int], T] | None = None,
) -> Generator[T, None, None]:
    """`task(data, *piece)` for each piece, on all workers. Closing the generator cancels the pieces that are left.

    The scheduler reruns the pieces of a worker that dies. `if_fatal(position)` stands in for one that it gives up on.
    """
    backend = joblib.parallel.get_active_backend()[0]
    backend.effective_n_jobs(-1)  # waits for a first worker, for as long as `wait_for_workers_timeout` allows
    client, name = backend.client, f"workbench-{uuid.uuid4().hex}"
    positions: dict[Future, int] = {}
    try:
        client.register_plugin(_Cargo(data), name=name)
        # Not through joblib.Parallel, which runs the tasks in this process if the cluster has just one thread.
        for position, piece in enumerate(pieces):
            call = partial(_run, task, name, piece)  # dask would search plain arguments for tasks of its own
            positions[client.submit(call, key=f"{name}-{position}", **backend.submit_kwargs)] = position
        for future in positions if ordered else as_completed(positions, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                if if_fatal is None:
                    raise
                outcome = if_fatal(positions[future])
            yield outcome
    finally:
        with suppress(Exception):  # Ctrl-C also ends a cluster that runs in the same terminal
            client.cancel(list(positions))
            client.unregister_worker_plugin(name)
