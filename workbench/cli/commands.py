"""What each command does. Each returns whether it has succeeded."""

import json
import math
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import workbench as wb
from workbench.cli.outputs import check_outputs, deliver
from workbench.compiling import compile_kernels
from workbench.lab import open_lab
from workbench.results.overwriting import check_replaceable, looks_like_result
from workbench.support.checks import parse_value
from workbench.support.display import summary_text
from workbench.support.files import write_csv

_ROWS_SHOWN = 10
_SUMMARY = "the summary"
EXTENSIONS = {"dc_lines": "apply the case's DC lines", "interface_limits": "apply the case's interface limits"}


def _ipopt_options(settings: list[str]) -> dict[str, Any]:
    if wrong := [setting for setting in settings if "=" not in setting]:
        raise wb.OptionError(f"--ipopt-options takes NAME=VALUE, not {wrong[0]!r}.")
    return {name: parse_value(value) for name, value in (setting.split("=", 1) for setting in settings)}


def _print(summary: Mapping[str, Any], as_json: bool, table: pd.DataFrame | None = None, text: str = "") -> None:
    if as_json:  # JSON has no NaN or infinity
        print(json.dumps({k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in summary.items()}))
        return
    print(text or summary_text(summary))
    if table is not None and len(table):
        print(f"\n{table.head(_ROWS_SHOWN).to_string(index=False)}")
        if len(table) > _ROWS_SHOWN:
            print(f"... and {len(table) - _ROWS_SHOWN} more")


def _write_case(solved: wb.Result | wb.PowerFlow, has_solution: bool, path: Path) -> None:
    if has_solution:
        solved.to_case().save(path)
    else:
        print(f"warning: {path} was not written, as there is no solution.", file=sys.stderr)


def _loaded(case: str, options: dict[str, Any]) -> wb.Case:
    return wb.load_case(case, **{name: options.pop(name) for name in EXTENSIONS if name in options})


def run_solve(case: str, json: bool, save: Path | None, write_case: Path | None, **options: Any) -> bool:
    check_outputs({"--save": save, "--write-case": write_case}, case, options)
    if save:
        check_replaceable(save)
    if "ipopt_options" in options:
        options["ipopt_options"] = _ipopt_options(options["ipopt_options"])
    if "warm_start" in options:
        options["warm_start"] = wb.load_result(options["warm_start"])
    result = wb.solve(_loaded(case, options), **options)
    violations = result.violations[["contingency", "description"]]
    deliver(
        (_SUMMARY, lambda _: _print(result.summary(), json, violations, str(result))),
        (save, result.save),
        (write_case, partial(_write_case, result, result.converged or result.status == wb.Status.INSECURE)),
    )
    return result.converged


def run_power_flow(case: str, json: bool, write_case: Path | None, **options: Any) -> bool:
    check_outputs({"--write-case": write_case}, case, options)
    flow = wb.power_flow(_loaded(case, options), **options)
    deliver(
        (_SUMMARY, lambda _: _print(flow.summary(), json)),
        (write_case, partial(_write_case, flow, flow.converged)),
    )
    return flow.converged


def run_screen(case: str, json: bool, csv: Path | None, **options: Any) -> bool:
    from workbench.outages.report import brief

    check_outputs({"--csv": csv}, case, options)
    is_result = looks_like_result(Path(case)) or case.lower().endswith(".npz")
    if is_result and options.keys() & EXTENSIONS:
        raise wb.OptionError("A saved result keeps the DC lines and interface limits that it was solved with.")
    report = wb.screen(wb.load_result(case) if is_result else _loaded(case, options), **options)
    insecure = brief(report.table[~report.table["secure"]])
    deliver(
        (_SUMMARY, lambda _: _print(report.summary(), json, insecure)),
        (csv, partial(write_csv, report.table)),
    )
    return report.intact_status != "diverged"


def run_diagnose(result: str, csv: Path | None, **options: Any) -> bool:
    check_outputs({"--csv": csv}, result, {})
    table = wb.diagnose(wb.load_result(result), **options)
    lines = [f"{label}: {words}" for label, words in zip(table["contingency"], table["explanation"], strict=True)]
    deliver(
        (_SUMMARY, lambda _: print("\n".join(lines) or "No outage is violated, and none binds.")),
        (csv, partial(write_csv, table)),
    )
    return True


def run_go_solve(scenario: str, output: str, json: bool, save: Path | None, **options: Any) -> bool:
    from workbench.go.solving import NotSubmitted, solve_and_score

    if save:
        check_replaceable(save)
    try:
        result, score = solve_and_score(scenario, output, **options)
    except NotSubmitted as failure:
        try:
            deliver((save, failure.result.save))
        except OSError as also:
            raise OSError(f"{failure}; {also}") from also
        raise
    assert score is not None
    summary = result.summary()
    run = {name: summary[name] for name in ("n_diverged", "gap", "stop_reason", "status", "message")}
    deliver((_SUMMARY, lambda _: _print(score.summary() | run, json)), (save, result.save))
    return score.feasible and result.status != wb.Status.INTERRUPTED


def run_go_score(scenario: str, solution: str, json: bool) -> bool:
    score = wb.go.score(scenario, solution)
    _print(score.summary(), json, score.table[score.table["penalty"] >= 1].iloc[:, :5])
    return score.feasible


def run_cases(json: bool) -> bool:
    cases = wb.available_cases()
    if json:
        _print(cases.groupby("origin", sort=False)["name"].agg(list).to_dict(), True)
    else:
        print(cases.to_string(index=False))
    return True


def run_reproduce(studies: list[str], output: str, **options: Any) -> bool:
    failures = wb.reproduce(studies, output=output, **options)
    print(Path(output) / "index.html")
    return not failures


def run_report(folder: str) -> bool:
    print(wb.report(folder))
    return True


def run_compile() -> bool:
    compile_kernels()
    return True


def run_lab(arguments: list[str]) -> bool:
    open_lab(arguments)
    return True
