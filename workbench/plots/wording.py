"""What figures call a result, a bus and a branch."""

from workbench.casefiles import Case
from workbench.powerflow.flow import PowerFlow
from workbench.results.result import Result


def headline(solved: Result | PowerFlow) -> str:
    if isinstance(solved, Result):
        return f"{solved.case.name}: {solved.status}{solved.caveat}"
    return f"{solved.case.name}: power flow" + ("" if solved.converged else " (not a solution)")


def bus_names(case: Case) -> list[str]:
    names = case.bus.get("name", [""] * len(case.bus))
    return [f"bus {number} {name}".strip() for number, name in zip(case.bus["bus"], names, strict=True)]


def branch_names(case: Case) -> list[str]:
    ends = zip(case.branch["from_bus"], case.branch["to_bus"], strict=True)
    return [f"branch {row} ({start}–{end})" for row, (start, end) in enumerate(ends, 1)]
