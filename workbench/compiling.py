"""Compile the kernels ahead of their first use."""

from workbench.casefiles import load_case, shipped_folder
from workbench.engines.options import CHOICES
from workbench.solving.solve import solve
from workbench.terms import pf


def compile_kernels() -> None:
    """A small SCOPF with each kind of step, one with a response and an OPF with a constraint reach every kernel."""
    case = load_case(shipped_folder("cases") / "plain.m")
    for step in CHOICES["step"][1:]:
        solve(case, engine="native", contingencies="n-1", step=step, progress=False)
    solve(case, constraints={"tie": pf(2) + pf(3) <= 150}, step="sparse", progress=False)
    solve(case, contingencies="all", response="automatic", violation_price=100, progress=False)
