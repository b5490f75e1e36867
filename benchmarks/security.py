"""Every outage of three PEGASE grids, with generators that respond and priced violations, against one plain OPF."""

import sys

import numpy as np
from measure import load_kernels, solve_alone, target

import workbench as wb

SETTINGS = {
    "contingencies": "all",
    "response": "automatic",
    "post_outage_rating": 1.2,
    "post_outage_voltage": 0.05,
    "violation_price": 100,
    "n_jobs": 2,
}
TARGETS = {"case1354pegase": 25, "case2869pegase": 25, "case9241pegase": 40}  # in plain OPFs of the full space


def describe(name: str, cost: float, outages: wb.SecurityReport | wb.Result) -> None:
    table = outages.outages if isinstance(outages, wb.Result) else outages.table
    counts, worst = table["status"].value_counts(), table["penalty"].nlargest(10).sum()
    print(
        f"  {name}: cost {cost:,.0f} $/h, penalty {outages.penalty:,.0f} $/h ({worst:,.0f} in the worst ten), "
        f"{counts.get('violated', 0)} violated, {counts.get('diverged', 0)} diverged",
        flush=True,
    )


def run(case: str, settings: dict, most: float) -> None:
    before, _ = solve_alone(case, method="full")
    result, gigabytes = solve_alone(case, **settings)
    after, _ = solve_alone(case, method="full")
    yardstick = np.mean([before.timings["total"], after.timings["total"]])
    opf = wb.solve(case, progress=False)
    describe("plain OPF", opf.objective, wb.screen(opf, progress=False, **SETTINGS))
    describe("secured", result.objective, result)
    ratio = result.timings["total"] / yardstick if result.has_prices else np.inf
    target(f"{case}, time over the full space's plain OPF", ratio, at_most=most)
    target(f"{case}, GB", gigabytes, at_most=4)


if __name__ == "__main__":
    load_kernels()
    for case in sys.argv[1:] or TARGETS:
        run(case, SETTINGS, TARGETS[case])
