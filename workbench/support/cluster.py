"""Work on a dask cluster, through joblib's dask backend."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import joblib
from distributed import WorkerPlugin, get_worker

T = TypeVar("T")


class _Cargo(WorkerPlugin):
    """Data that the scheduler hands to each worker once, also to one that joins or restarts later."""

    def __init__(self, data: Any) -> None:
        self.data = data


def _run(task: Callable[..., T], name: str, arguments: Sequence[Any]) -> T:
    cargo: Any = get_worker().plugins[name]
    return task(cargo.data, *arguments)


def on_cluster(task: Callable[..., T], data: Any, pieces: Sequence[Sequence[Any]], ordered: bool) -> Iterator[T]:
    """`task(data, *piece)` for each piece, on all workers. The scheduler reruns the pieces of a worker that dies."""
    client = joblib.parallel.get_active_backend()[0].client
    name = f"workbench-{uuid.uuid4().hex}"
    client.register_plugin(_Cargo(data), name=name)
    try:
        workers = max(2, joblib.effective_n_jobs(-1))  # joblib would take 1 to mean this process
        parallel = joblib.Parallel(workers, batch_size=1, return_as="generator" if ordered else "generator_unordered")
        yield from parallel(joblib.delayed(_run)(task, name, piece) for piece in pieces)
    finally:
        client.unregister_worker_plugin(name)
