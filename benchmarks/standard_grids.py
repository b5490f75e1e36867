"""Every outage of the standard grids under both responses and with a redispatch: docs/standard-grids.md."""

import sys
import warnings
from itertools import chain

import joblib
from measure import load_kernels, target

import workbench as wb

SETTINGS = {"contingencies": "all", "post_outage_rating": 1.2, "post_outage_voltage": 0.05, "violation_price": 100}
MATPOWER = "6ww 9 14 24_ieee_rts 30 39 57 89pegase 118 _ACTIVSg200 300 _ACTIVSg500 1354pegase"
PGLIB = "5_pjm 14_ieee 30_ieee 39_epri 57_ieee 60_c 73_ieee_rts 118_ieee 162_ieee_dtc 179_goc 240_pserc 588_sdet"
GRIDS = [f"case{name}" for name in MATPOWER.split()] + [f"pglib_opf_case{name}" for name in PGLIB.split()]
MODELS = ({"response": "held"}, {"response": "automatic"}, {"redispatch": 0.1, "time_limit": 120})


def cells(case: str, model: dict) -> tuple[bool, list[str]]:
    """Whether the run ended by itself, and its part of a row."""
    with warnings.catch_warnings(action="ignore"):  # some grids have no ratings to relax
        result = wb.solve(case, progress=False, **SETTINGS | model)
    counts, added = result.outages["status"].value_counts(), result.cost_of_security
    share = "" if added is None else f"{max(100 * added / (result.objective - added), 0.0):.2f}"
    left = f"{counts.get('violated', 0)} + {counts.get('diverged', 0)} of {len(result.outages):,}"
    return result.has_prices, [result.status, share, left, f"{result.penalty:,.0f}", f"{result.timings['total']:.0f}"]


def row(case: str) -> tuple[bool, str]:
    ended, parts = zip(*(cells(case, model) for model in MODELS), strict=True)
    return all(ended), f"| {' | '.join([case, *chain(*parts)])} |"


if __name__ == "__main__":
    load_kernels()
    grids = sorted(sys.argv[1:] or GRIDS, key=lambda case: len(wb.load_case(case).bus))
    rows = joblib.Parallel(2)(joblib.delayed(row)(case) for case in reversed(grids))  # the longest runs first
    print("\n".join(line for _, line in reversed(rows)))
    unfinished = sum(not ended for ended, _ in rows)
    target("grids with a run that ended at a limit or failed", unfinished, at_most=0)
