"""Compile the kernels ahead of their first use."""

from workbench.casefiles import load_case, shipped_folder
from workbench.engines.options import CHOICES
from workbench.solving.solve import solve
from workbench.terms import pf


def compile_kernels() -> None:
    """These small problems reach every kernel."""
    case = load_case(shipped_folder("cases") / "plain.m")
    for step in CHOICES["step"][1:]:
        solve(case, engine="native", contingencies="n-1", step=step, progress=False)
    solve(case, constraints={"tie": pf(2) + pf(3) <= 150}, step="sparse", progress=False)
    solve(case.with_tap_range(2, 0.9, 1.1), transformers=True, progress=False)
    solve(case, contingencies="all", response="automatic", violation_price=100, progress=False)
    solve(case.with_rating(2, 60), contingencies="all", response="automatic", mismatch_price=100, progress=False)
    solve(case.with_rating(2, 60), contingencies="all", redispatch=0.01, violation_price=100, progress=False)
