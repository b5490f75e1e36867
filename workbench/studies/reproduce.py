"""Run the studies' notebooks through papermill."""

import sys
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

from workbench.casefiles import load_case, shipped_folder
from workbench.studies.index import finished_studies, write_index
from workbench.studies.record import MANIFEST
from workbench.support.checks import check_choice
from workbench.support.errors import CaseError
from workbench.support.files import user_path

# By study: what the default profile and the full one change in the notebook's own parameters.
PROFILES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "tour": ({}, {}),
    "convergence": (
        {"more_problems": ["case1354pegase", "case1354pegase:5"], "time_limit": 30},
        {"more_problems": ["case1354pegase", "case1354pegase:5", "case13659pegase:10"], "time_limit": 300},
    ),
    "pf_tolerance": ({}, {"repeats": 5}),
    "bfgs_history": ({}, {"repeats": 5}),
    "barrier": ({}, {"repeats": 5}),
    "lumping": ({}, {"case": "pglib_opf_case118_ieee"}),
    "timings": ({"case": "case9241pegase"}, {"case": "case9241pegase"}),
    "security": (
        {},
        {
            "case": "pglib_opf_case118_ieee",
            "post_outage_rating": 1.2,
            "post_outage_voltage": 0.05,
        },
    ),
    "corrective": ({}, {}),
}


def run_notebook(name: str, parameters: Mapping[str, Any], executed: Path) -> None:
    from workbench.studies.execution import execute  # papermill is slow to import, and every command loads this module

    executed.parent.mkdir(parents=True, exist_ok=True)
    execute(shipped_folder("notebooks") / f"{name}.ipynb", executed, parameters)


def report(output: str | PathLike[str] = "results") -> Path:
    """Write the report on every study in this folder or in its namesake in notebooks/, without running any."""
    folder = user_path(output)
    if not finished_studies(folder):
        raise CaseError(f"{output}: no study has written its results into this folder.")
    return write_index(folder, PROFILES, {})


def reproduce(
    studies: Sequence[str] = (), *, full: bool = False, output: str | PathLike[str] = "results", case: str | None = None
) -> dict[str, str]:
    """Run these studies, or all, into `output` and write its `index.html`. Returns the reason for each that failed.

    `full` takes the paper's sizes. `case` runs every study on that case alone. Ctrl-C ends them all.
    """
    from papermill.exceptions import PapermillExecutionError

    studies = [studies] if isinstance(studies, str) else studies
    for study in studies:
        check_choice("study", study, PROFILES)
    own_case = {} if case is None else {"case": case}
    if case is not None:
        load_case(case).validate(opf=True)
    folder, failures = user_path(output), {}
    for study in studies or PROFILES:
        print(f"{study} ...", end=" ", file=sys.stderr, flush=True)
        parameters = {
            name: value for name, value in PROFILES[study][full].items() if not (own_case and name == "more_problems")
        }
        if own_case and study == "security":
            parameters["timed_case"] = case
        began = perf_counter()
        (folder / study / MANIFEST).unlink(missing_ok=True)
        try:
            run_notebook(study, parameters | own_case | {"output": str(folder)}, folder / study / f"{study}.ipynb")
        except PapermillExecutionError as error:
            failures[study] = f"{error.ename}: {error.evalue}"
        except RuntimeError as error:  # the kernel died
            failures[study] = str(error)
        finally:  # after Ctrl-C too, so that it does not list what this study was about to replace
            write_index(folder, PROFILES, failures)
        print(f"failed: {failures[study]}" if study in failures else f"{perf_counter() - began:.0f} s", file=sys.stderr)
    return failures
