"""Every outage of the standard grids under both responses, as the table of docs/standard-grids.md."""

import sys
import warnings

import joblib
from measure import load_kernels, target

import workbench as wb

SETTINGS = {"contingencies": "all", "post_outage_rating": 1.2, "post_outage_voltage": 0.05, "violation_price": 100}
MATPOWER = "6ww 9 14 24_ieee_rts 30 39 57 89pegase 118 _ACTIVSg200 300 _ACTIVSg500 1354pegase"
PGLIB = "5_pjm 14_ieee 30_ieee 39_epri 57_ieee 60_c 73_ieee_rts 118_ieee 162_ieee_dtc 179_goc 240_pserc 588_sdet"
GRIDS = [f"case{name}" for name in MATPOWER.split()] + [f"pglib_opf_case{name}" for name in PGLIB.split()]
RESPONSES = ("held", "automatic")


def cells(case: str, response: str) -> tuple[bool, list[str]]:
    """Whether the run ended by itself, and its part of a row."""
    with warnings.catch_warnings(action="ignore"):  # some grids have no ratings to relax
        result = wb.solve(case, response=response, progress=False, **SETTINGS)
    counts, added = result.outages["status"].value_counts(), result.cost_of_security
    share = "" if added is None else f"{max(100 * added / (result.objective - added), 0.0):.2f}"
    left = f"{counts.get('violated', 0)} + {counts.get('diverged', 0)} of {len(result.outages):,}"
    return result.has_prices, [result.status, share, left, f"{result.penalty:,.0f}", f"{result.timings['total']:.0f}"]


def row(case: str) -> tuple[bool, str]:
    (held_ended, held), (automatic_ended, automatic) = (cells(case, response) for response in RESPONSES)
    return held_ended and automatic_ended, f"| {' | '.join([case, *held, *automatic])} |"


if __name__ == "__main__":
    load_kernels()
    grids = sorted(sys.argv[1:] or GRIDS, key=lambda case: len(wb.load_case(case).bus))
    rows = joblib.Parallel(2)(joblib.delayed(row)(case) for case in reversed(grids))  # the longest runs first
    print("\n".join(line for _, line in reversed(rows)))
    unfinished = sum(not ended for ended, _ in rows)
    target("grids with a run that ended at a limit or failed", unfinished, at_most=0)
