"""The commands' arguments and their help."""

import argparse
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import workbench as wb
from workbench.cli.commands import (
    EXTENSIONS,
    run_cases,
    run_compile,
    run_diagnose,
    run_go_score,
    run_go_solve,
    run_lab,
    run_power_flow,
    run_report,
    run_reproduce,
    run_screen,
    run_solve,
)
from workbench.engines.options import CHOICES
from workbench.studies.reproduce import PROFILES
from workbench.support.checks import parse_value
from workbench.support.errors import suggestion
from workbench.support.files import check_writable, is_stream, user_path


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '?([^' ]*)'? \(choose from (.*)\)", message):
            message += "." + suggestion(wrong[1], re.findall(r"[\w-]+", wrong[2]))
        self.exit(2, f"{self.prog}: error: {message}\n")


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
        elif option.name == "transformers":
            settings = {"nargs": "?", "const": True, "choices": ("corrective",)}
        elif option.name == "redispatch":
            settings = {"type": _ramps}
        elif option.name == "objective":
            settings = {"choices": ("cost", "losses")}
        if option.name in (names or [option.name]) and option.name != "constraints":
            _add_option(parser, option.name, help=option.metadata["help"], **settings)


def _ramps(text: str) -> Any:
    """A share, a column's name, or MW for each unit, as in 80,20,30."""
    return [parse_value(each) for each in text.split(",")] if "," in text else parse_value(text)


def _outage(text: str) -> int | str:
    """A number is a row. A label that looks like one goes in quotes, as in "'7'"."""
    if text.isdecimal():
        return int(text)
    return text[1:-1] if text[1:-1].isdecimal() and text[0] == text[-1] in "'\"" else text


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
    solve = _command(commands, "solve", run_go_solve, "solve a scenario, and write solution1.txt and solution2.txt")
    score = _command(commands, "score", run_go_score, "score a scenario's solution files by the competition's rules")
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


def parsers() -> tuple[argparse.ArgumentParser, Mapping[str, argparse.ArgumentParser]]:
    parser = _Parser(prog="workbench", description="AC optimal power flow and N-1 security.")
    parser.add_argument("--version", action="version", version=wb.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    command = partial(_command, commands)
    solve = command("solve", run_solve, "solve an OPF or, with --contingencies, a SCOPF")
    flow = command("pf", run_power_flow, "solve a power flow")
    screen = command("screen", run_screen, "run the power flow of every outage of a case or a saved result")
    diagnose = command(
        "diagnose", run_diagnose, "say why the outages of a saved result stay violated, and what they cost"
    )
    diagnose.add_argument("result", type=_expanded, metavar="FILE", help="a result that --save wrote")
    _add_option(diagnose, "outages", nargs="+", type=_outage, metavar="OUTAGE", help="only these: rows or labels")
    _add_solve_options(diagnose, ("n_jobs",))
    _add_go_commands(command("go", None, "solve or score a scenario of the GO Competition's Challenge 1"))
    cases = command("cases", run_cases, "list the cases that are known by name")
    reproduce = command("reproduce", run_reproduce, "run the studies into a results folder")
    reproduce.add_argument("studies", nargs="*", metavar="STUDY", help=f"by default all of: {', '.join(PROFILES)}")
    reproduce.add_argument("--full", action="store_true", help="run the paper's sizes")
    reproduce.add_argument("--output", type=_expanded, default="results", metavar="FOLDER", help="by default, results")
    reproduce.add_argument("--case", type=_expanded, help="run on this case instead")
    report = command("report", run_report, "write the report on a results folder again, with interactive figures")
    report.add_argument("folder", nargs="?", type=_expanded, default="results", metavar="FOLDER")
    command("compile", run_compile, "compile the kernels now, and not on their first use")
    command("lab", run_lab, "copy the notebooks here and open the tour in JupyterLab, which gets any further arguments")
    for each in (solve, flow, screen):
        each.add_argument(
            "case", type=_expanded, metavar="CASE", help="a name, or a .m, .mat, .raw, .rawx or .json file"
        )
        for name, meaning in EXTENSIONS.items():
            _add_option(each, name, action=argparse.BooleanOptionalAction, help=meaning)
    for each in (solve, flow, screen, cases):
        each.add_argument("--json", action="store_true", help="print one JSON object")
    for each in (solve, screen):
        _add_option(
            each,
            "contingencies",
            nargs="+",
            help="n-1, credible, generators, all, a CSV, .con or contab file, rows such as 4,G3,12+G5, or 'line 5'",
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
            "redispatch",
            "redispatch_price",
            "interim_rating",
            "transformers",
            "feasibility_tol",
        ),
    )
    for each in (flow, screen):
        _add_solve_options(each, ("response",))
    for each in (screen, diagnose):
        each.add_argument("--csv", type=_output_path, metavar="FILE", help="write the table of outages")
    return parser, commands.choices
