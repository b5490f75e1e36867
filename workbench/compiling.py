"""Compile the kernels ahead of their first use."""

from workbench.casefiles import load_case, shipped_folder
from workbench.engines.options import CHOICES
from workbench.solving.solve import solve


def compile_kernels() -> None:
    """A small SCOPF with each kind of step, and one with a response, reach every kernel."""
    case = load_case(shipped_folder("cases") / "plain.m")
    for step in CHOICES["step"][1:]:
        solve(case, engine="native", contingencies="n-1", step=step, progress=False)
    solve(case, contingencies="all", response="automatic", violation_price=100, progress=False)
