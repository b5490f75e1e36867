"""The `workbench` command. It exits with 0 if solved, 1 if not solved and 2 on bad input."""

import argparse
import io
import json
import math
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

import workbench as wb
from workbench.compiling import compile_kernels
from workbench.engines.options import CHOICES
from workbench.lab import open_lab
from workbench.outputs import check_outputs, deliver
from workbench.results.overwriting import check_replaceable, looks_like_result
from workbench.studies.reproduce import PROFILES
from workbench.support.checks import parse_value
from workbench.support.display import summary_text
from workbench.support.errors import suggestion
from workbench.support.files import check_writable, is_stream, user_path, write_csv

_ROWS_SHOWN = 10
_SUMMARY = "the summary"
_EXTENSIONS = {"dc_lines": "apply the case's DC lines", "interface_limits": "apply the case's interface limits"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '?([^' ]*)'? \(choose from (.*)\)", message):
            message += "." + suggestion(wrong[1], re.findall(r"[\w-]+", wrong[2]))
        self.exit(2, f"{self.prog}: error: {message}\n")


def _contingencies(words: list[str]) -> Any:
    """Rows such as `4,G3 12+G5`, or else one keyword or file."""
    text = " ".join(words)
    if not re.fullmatch(r"([-0-9+,\s]|\b[Gg][0-9])+", text):
        return text
    return [[parse_value(row) for row in entry.split("+")] for entry in text.replace(",", " ").split()]


def _ipopt_options(settings: list[str]) -> dict[str, Any]:
    if wrong := [setting for setting in settings if "=" not in setting]:
        raise wb.OptionError(f"--ipopt-options takes NAME=VALUE, not {wrong[0]!r}.")
    return {name: parse_value(value) for name, value in (setting.split("=", 1) for setting in settings)}


def _add_option(parser: argparse.ArgumentParser, name: str, **settings: Any) -> None:
    """Both --n-jobs and --n_jobs. An option that is not given is left to the function's default."""
    flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
    parser.add_argument(*flags, dest=name, default=argparse.SUPPRESS, **settings)


def _add_solve_options(parser: argparse.ArgumentParser, names: Sequence[str] | None = None) -> None:
    for option in fields(wb.Options):
        settings: dict[str, Any] = {"type": parse_value, "choices": CHOICES.get(option.name)}
        if option.type in (bool, bool | None):
            settings = {"action": argparse.BooleanOptionalAction}
        elif option.name == "ipopt_options":
            settings = {"nargs": "+", "action": "extend", "metavar": "NAME=VALUE"}
        elif option.name == "objective":
            settings = {"choices": ("cost", "losses")}
        if option.name in (names or [option.name]) and option.name != "constraints":
            _add_option(parser, option.name, help=option.metadata["help"], **settings)


def _print(summary: Mapping[str, Any], as_json: bool, table: pd.DataFrame | None = None) -> None:
    if as_json:  # JSON has no NaN or infinity
        print(json.dumps({k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in summary.items()}))
        return
    print(summary_text(summary))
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
    return wb.load_case(case, **{name: options.pop(name) for name in _EXTENSIONS if name in options})


def _solve(case: str, json: bool, save: Path | None, write_case: Path | None, **options: Any) -> bool:
    check_outputs({"--save": save, "--write-case": write_case}, case, options)
    if save:
        check_replaceable(save)
    if "ipopt_options" in options:
        options["ipopt_options"] = _ipopt_options(options["ipopt_options"])
    if "warm_start" in options:
        options["warm_start"] = wb.load_result(options["warm_start"])
    result = wb.solve(_loaded(case, options), **options)
    deliver(
        (_SUMMARY, lambda _: _print(result.summary(), json, result.violations[["contingency", "description"]])),
        (save, result.save),
        (write_case, partial(_write_case, result, result.converged or result.status == wb.Status.INSECURE)),
    )
    return result.converged


def _power_flow(case: str, json: bool, write_case: Path | None, **options: Any) -> bool:
    check_outputs({"--write-case": write_case}, case, options)
    flow = wb.power_flow(_loaded(case, options), **options)
    deliver(
        (_SUMMARY, lambda _: _print(flow.summary(), json)),
        (write_case, partial(_write_case, flow, flow.converged)),
    )
    return flow.converged


def _screen(case: str, json: bool, csv: Path | None, **options: Any) -> bool:
    check_outputs({"--csv": csv}, case, options)
    is_result = looks_like_result(Path(case)) or case.lower().endswith(".npz")
    if is_result and options.keys() & _EXTENSIONS:
        raise wb.OptionError("A saved result keeps the DC lines and interface limits that it was solved with.")
    report = wb.screen(wb.load_result(case) if is_result else _loaded(case, options), **options)
    insecure = report.table.loc[~report.table["secure"], ["contingency", "status", "max_violation", "worst"]]
    deliver(
        (_SUMMARY, lambda _: _print(report.summary(), json, insecure)),
        (csv, partial(write_csv, report.table)),
    )
    return report.intact_status != "diverged"


def _diagnose(result: str, csv: Path | None, **options: Any) -> bool:
    check_outputs({"--csv": csv}, result, {})
    table = wb.diagnose(wb.load_result(result), **options)
    lines = [f"{label}: {words}" for label, words in zip(table["contingency"], table["explanation"], strict=True)]
    deliver(
        (_SUMMARY, lambda _: print("\n".join(lines) or "No outage is violated, and none binds.")),
        (csv, partial(write_csv, table)),
    )
    return True


def _go_solve(scenario: str, output: str, json: bool, save: Path | None, **options: Any) -> bool:
    from workbench.go.solving import solve_and_score

    if save:
        check_replaceable(save)
    result, score = solve_and_score(scenario, output, **options)
    assert score is not None
    run = {"status": str(result.status), "message": result.message}
    deliver((_SUMMARY, lambda _: _print(score.summary() | run, json)), (save, result.save))
    return score.feasible and result.status != wb.Status.INTERRUPTED


def _go_score(scenario: str, solution: str, json: bool) -> bool:
    score = wb.go.score(scenario, solution)
    _print(score.summary(), json, score.table[score.table["penalty"] >= 1].iloc[:, :5])
    return score.feasible


def _cases(json: bool) -> bool:
    cases = wb.available_cases()
    if json:
        _print(cases.groupby("origin", sort=False)["name"].agg(list).to_dict(), True)
    else:
        print(cases.to_string(index=False))
    return True


def _reproduce(studies: list[str], output: str, **options: Any) -> bool:
    failures = wb.reproduce(studies, output=output, **options)
    print(Path(output) / "index.html")
    return not failures


def _report(folder: str) -> bool:
    print(wb.report(folder))
    return True


def _compile() -> bool:
    compile_kernels()
    return True


def _lab(arguments: list[str]) -> bool:
    open_lab(arguments)
    return True


def _expanded(text: str) -> str:
    """The shell leaves the ~ in --flag=~/file as it is."""
    return str(user_path(text)) if text.startswith("~") else text


def _output_path(text: str) -> Path:
    """Checked before the work starts, so that a mistyped folder does not cost a long run."""
    path = user_path(text)
    try:
        check_writable(path)
    except OSError as error:
        raise argparse.ArgumentTypeError(
            f"cannot write {text}: {error.strerror.lower() if error.strerror else error}"
        ) from error
    if not (is_stream(path) or path.resolve().parent.is_dir()):
        raise argparse.ArgumentTypeError(f"cannot write {text}: its folder does not exist")
    return path


def _case_path(text: str) -> Path:
    if not text.lower().endswith(".m"):
        raise argparse.ArgumentTypeError(f"{text} must end in .m")
    return _output_path(text)


def _add_go_commands(go: argparse.ArgumentParser) -> None:
    commands = go.add_subparsers(required=True, metavar="{solve,score}")
    solve = _command(commands, "solve", _go_solve, "solve a scenario, and write solution1.txt and solution2.txt")
    score = _command(commands, "score", _go_score, "score a scenario's solution files by the competition's rules")
    for each in (solve, score):
        each.add_argument("scenario", type=_expanded, metavar="SCENARIO", help="the folder of its .raw and .con files")
        each.add_argument("--json", action="store_true", help="print one JSON object")
    score.add_argument("solution", type=_expanded, metavar="DIR", help="the folder of the solution files")
    solve.add_argument(
        "--output", type=_expanded, required=True, metavar="DIR", help="the folder for the solution files"
    )
    solve.add_argument("--save", type=_output_path, metavar="FILE", help="also save the result")
    _add_option(solve, "time_limit", type=parse_value, help="seconds, with the writing; by default 600")
    _add_option(solve, "progress", action=argparse.BooleanOptionalAction, help="show progress on standard error")
    _add_solve_options(solve, ("n_jobs",))


def _command(commands: Any, name: str, run: Any, summary: str) -> argparse.ArgumentParser:
    added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    added.set_defaults(run=run)
    return added


def _parsers() -> tuple[argparse.ArgumentParser, Mapping[str, argparse.ArgumentParser]]:
    parser = _Parser(prog="workbench", description="AC optimal power flow and N-1 security.")
    parser.add_argument("--version", action="version", version=wb.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = partial(_command, commands)
    solve = command("solve", _solve, "solve an OPF or, with --contingencies, a preventive SCOPF")
    flow = command("pf", _power_flow, "solve a power flow")
    screen = command("screen", _screen, "run the power flow of every outage of a case or a saved result")
    diagnose = command("diagnose", _diagnose, "say why the outages of a saved result stay violated, and what they cost")
    diagnose.add_argument("result", type=_expanded, metavar="FILE", help="a result that --save wrote")
    _add_option(diagnose, "outages", nargs="+", metavar="LABEL", help="only these")
    _add_solve_options(diagnose, ("n_jobs",))
    _add_go_commands(command("go", None, "solve or score a scenario of the GO Competition's Challenge 1"))
    cases = command("cases", _cases, "list the cases that are known by name")
    reproduce = command("reproduce", _reproduce, "run the studies into a results folder")
    reproduce.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default all of: {', '.join(PROFILES)}")
    reproduce.add_argument("--full", action="store_true", help="run the paper's sizes")
    reproduce.add_argument("--output", type=_expanded, default="results", metavar="FOLDER", help="by default, results")
    reproduce.add_argument("--case", type=_expanded, help="run on this case instead")
    report = command("report", _report, "write the report on a results folder again, with interactive figures")
    report.add_argument("folder", nargs="?", type=_expanded, default="results", metavar="FOLDER")
    command("compile", _compile, "compile the kernels now, and not on their first use")
    command("lab", _lab, "copy the notebooks here and open the tour in JupyterLab, which gets any further arguments")
    for each in (solve, flow, screen):
        each.add_argument("case", type=_expanded, metavar="CASE", help="a name, or the path of a .m, .mat or .raw file")
        for name, meaning in _EXTENSIONS.items():
            _add_option(each, name, action=argparse.BooleanOptionalAction, help=meaning)
    for each in (solve, flow, screen, cases):
        each.add_argument("--json", action="store_true", help="print one JSON object")
    for each in (solve, screen):
        _add_option(
            each,
            "contingencies",
            nargs="+",
            help="n-1, credible, generators, all, a CSV, .con or contab file, or rows such as 4,G3,12+G5",
        )
    for each in (solve, screen, diagnose):
        _add_option(each, "progress", action=argparse.BooleanOptionalAction, help="show progress on standard error")
    for each in (solve, flow):
        each.add_argument("--write-case", type=_case_path, metavar="FILE", help="write the solved case as a .m file")
    for each in (flow, screen):
        _add_option(each, "tol", type=parse_value, help="largest mismatch in p.u.")
    _add_solve_options(solve)
    _add_option(solve, "warm_start", type=_expanded, metavar="FILE", help="a saved result to start from")
    solve.add_argument("--save", type=_output_path, metavar="FILE", help="save the result")
    _add_option(flow, "method", choices=CHOICES["pf_method"])
    _add_option(flow, "max_iterations", type=parse_value)
    _add_solve_options(
        screen,
        (
            "n_jobs",
            "post_outage_rating",
            "post_outage_voltage",
            "violation_price",
            "mismatch_price",
            "switched_shunts",
            "feasibility_tol",
        ),
    )
    for each in (flow, screen):
        _add_solve_options(each, ("response",))
    for each in (screen, diagnose):
        each.add_argument("--csv", type=_output_path, metavar="FILE", help="write the table of outages")
    return parser, commands.choices


def main(arguments: Sequence[str] | None = None) -> int:
    parser, commands = _parsers()
    parsed, unknown = parser.parse_known_args(arguments)
    options = vars(parsed)
    command = commands[options.pop("command")]
    if options["run"] is _lab:
        options["arguments"] = unknown
    elif unknown:
        hint = suggestion(unknown[0], re.findall(r"--[\w-]+", command.format_help()))
        command.error(f"unknown argument {unknown[0]}.{hint}")
    if "contingencies" in options:
        options["contingencies"] = _contingencies(options["contingencies"])
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label that the terminal cannot show must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            return 0 if options.pop("run")(**options) else 1
        except (wb.CaseError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 1
