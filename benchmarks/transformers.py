"""What free taps and phase shifts add to the time of an OPF, in process time."""

from time import process_time

from measure import load_kernels, target

import workbench as wb

# With the factor on the load. The path among the saddles changes with the least thing, so one case comes three times.
CASES = [("case2869pegase", 1.0), ("pglib_opf_case9241_pegase", 1.0), *(("case9241pegase", k) for k in (1, 0.99, 0.98))]
REPEATS = 3


def with_ranges(case: wb.Case) -> wb.Case:
    branch = case.branch
    taps, shifts = branch["row"][~branch["tap"].isin([0, 1])], branch["row"][branch["shift"] != 0]
    return case.with_tap_range(taps, 0.9, 1.1).with_shift_range(shifts, -30, 30)


if __name__ == "__main__":
    load_kernels()
    for name, load in CASES:
        case, results = with_ranges(wb.load_case(name).scale_loads(load)), {}
        print(f"{name}, load ×{load:g}")
        seconds = {False: float("inf"), True: float("inf")}
        for is_free in [False, True] * REPEATS:
            began = process_time()
            results[is_free] = wb.solve(case, transformers=is_free, progress=False)
            seconds[is_free] = min(seconds[is_free], process_time() - began)
        for is_free, result in results.items():
            words = f"{result.status}, {result.objective:,.2f} $/h, {result.iterations} iterations"
            print(f"  {'free ' if is_free else 'fixed'} {words}, {seconds[is_free]:.2f} s")
        target("time with free transformers over that without", seconds[True] / seconds[False], at_most=2)
