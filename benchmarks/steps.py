"""The dense step against the sparse one, beside the estimates by which `step="auto"` chooses."""

from measure import load_kernels, target

import workbench as wb

PROBLEMS = [
    ("case9", 0),
    ("case118", 0),
    ("case300", 0),
    ("case1354pegase", 0),
    ("case2869pegase", 0),
    ("case30", 38),
    ("case118", 177),
    ("case1354pegase", 5),
    ("case1354pegase", 20),
    ("case2869pegase", 10),
]

if __name__ == "__main__":
    load_kernels()
    regrets = []
    for name, count in PROBLEMS:
        case = wb.load_case(name)
        outages = wb.select_contingencies(case, "credible" if len(case.bus) > 1000 and count else "n-1").spread(count)
        runs = {
            step: min(
                (wb.solve(case, engine="native", step=step, contingencies=outages, progress=False) for _ in range(2)),
                key=lambda result: result.timings["total"],  # one garbage collection can outlast a small solve
            )
            for step in ("dense", "sparse", "auto")
        }
        seconds = {step: result.timings["total"] for step, result in runs.items()}
        regrets.append(seconds["auto"] / min(seconds["dense"], seconds["sparse"]))
        cells = [f"{step} {result.iterations} iterations, {seconds[step]:.2f} s" for step, result in runs.items()]
        print(f"{name}, {count} outages: {'; '.join(cells)}", flush=True)
    target("time of the choice over that of the better step, at worst", max(regrets), at_most=1.5)
