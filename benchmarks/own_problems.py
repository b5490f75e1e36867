"""What a researcher's own problems cost: long sums, many constraints, slopes, many scenarios, and a large map."""

import warnings
from time import perf_counter

import numpy as np
from joblib import Parallel, delayed
from measure import fastest, load_kernels, target

import workbench as wb
from workbench import terms as t

LARGE = "case9241pegase"


def long_sum() -> None:
    seconds = fastest(lambda: wb.Options(objective=sum((t.vm(bus) - 1) ** 2 for bus in range(10_000))))
    target("a sum of squares over 10,000 buses, seconds", seconds, at_most=1)


def many_constraints(case: wb.Case, plain: wb.Result) -> None:
    """Each is on five branches. Half are 1 MW under their flow at the plain optimum, and half 20 MW over."""
    busy = plain.branch.query("abs(pf) > 200")["row"]
    groups = np.random.default_rng(0).choice(busy, (100, 5), replace=False)
    ties = [sum(t.pf(row) for row in rows) for rows in groups]
    constraints = {f"tie {k}": tie <= plain.value(tie) + (20 if k % 2 else -1) for k, tie in enumerate(ties)}
    result = wb.solve(case, constraints=constraints, progress=False)
    without, with_them = (
        fastest(lambda own=own: wb.solve(case, constraints=own, progress=False)) for own in (None, constraints)
    )
    binding = (result.constraints["price"] > 0).sum()
    print(f"{LARGE}: {without:.2f} s; with 100 constraints, {binding} binding, {result.status} in {with_them:.2f} s")
    target("100 constraints, times the plain OPF", with_them / without if result.converged else np.inf, at_most=2)


def slopes_and_map(plain: wb.Result) -> None:
    buses = plain.bus["bus"][::1000]
    with warnings.catch_warnings(action="ignore"):
        print(f"gradient of the losses: {fastest(lambda: wb.gradient(plain, t.losses())):.2f} s")
        print(f"sensitivity to {len(buses)} loads: {fastest(lambda: wb.sensitivity(plain, buses), 1):.2f} s")
    target(
        "the map with its interactive twin, seconds",
        fastest(lambda: wb.plots.network(plain).plotly_json(), 1),
        at_most=10,
    )


def cold(case: wb.Case, scales: np.ndarray) -> list[float]:
    results = (wb.solve(case.scale_loads(factors), progress=False) for factors in scales)
    return [result.objective if result.converged else np.nan for result in results]


def scenarios(n_jobs: int = 2) -> None:
    """All loads move together by up to 15 %, and each by up to 10 % more."""
    case, random = wb.load_case("case118"), np.random.default_rng(0)
    scales = random.uniform(0.85, 1.15, (1000, 1)) * random.uniform(0.9, 1.1, (1000, len(case.bus)))
    wb.solve_scenarios(case, scales[:100], n_jobs=n_jobs, store=None, progress=False)  # starts the workers
    began = perf_counter()
    warm = wb.solve_scenarios(case, scales, n_jobs=n_jobs, store=None, progress=False)
    warm_seconds = perf_counter() - began
    Parallel(n_jobs)(delayed(cold)(case, part) for part in np.split(scales[:20], 4))
    began = perf_counter()
    objectives = np.concatenate(Parallel(n_jobs)(delayed(cold)(case, part) for part in np.split(scales, 40)))
    cold_seconds = perf_counter() - began
    print(
        f"1,000 scenarios of case118 on {n_jobs} processes: {warm.converged.sum()} converge in {warm_seconds:.1f} s, "
        f"with {warm.iterations.mean():.1f} iterations each; cold {cold_seconds:.1f} s; "
        f"optima agree to {np.abs(warm.objective / objectives - 1).max():.0e}"
    )
    target("scenarios, share of the cold solves' time", warm_seconds / cold_seconds, at_most=0.5)


if __name__ == "__main__":
    load_kernels()
    long_sum()
    grid = wb.load_case(LARGE)
    optimum = wb.solve(grid, progress=False)
    many_constraints(grid, optimum)
    slopes_and_map(optimum)
    scenarios()
