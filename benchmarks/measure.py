"""What the benchmarks share. Run them on an otherwise idle machine."""

import multiprocessing
import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter
from typing import Any

import workbench as wb
from workbench.compiling import compile_kernels


def fastest(task: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        task()
        seconds.append(perf_counter() - began)
    return min(seconds)


def load_kernels() -> None:
    compile_kernels()
    wb.solve("plain", "full", progress=False)


def _solve_here(case: str, options: dict[str, Any]) -> tuple[wb.Result, float]:
    load_kernels()
    result = wb.solve(case, progress=False, **options)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def solve_alone(case: str, **options: Any) -> tuple[wb.Result, float]:
    """Solve in a fresh process. Prints and returns the result and the peak memory in GB (as Linux counts it)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        result, gigabytes = pool.submit(_solve_here, case, options).result()
    components = ", ".join(f"{name} {seconds:.1f}" for name, seconds in result.timings.items() if seconds >= 0.05)
    print(
        f"{case}, {len(result.outages)} outages, {result.method}: {result.status}, "
        f"{result.objective:,.2f} $/h, {result.iterations} iterations, {gigabytes:.2f} GB; seconds: {components}",
        flush=True,
    )
    return result, gigabytes


def target(name: str, value: float, at_least: float = 0.0, at_most: float = float("inf")) -> None:
    bound = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    print(f"{'met   ' if at_least <= value <= at_most else 'MISSED'}  {name}: {value:.3g} ({bound})", flush=True)
