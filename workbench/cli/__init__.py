"""The `workbench` command. It exits with 0 if solved, 1 if not solved and 2 on bad input."""

import io
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import workbench as wb
from workbench.cli.arguments import parsers
from workbench.cli.commands import run_lab
from workbench.contingencies.lists.net_elements import outages_in
from workbench.support.checks import parse_value
from workbench.support.errors import suggestion


def _contingencies(words: list[str]) -> Any:
    """Rows such as `4,G3 12+G5`, elements such as `line 5, gen 0`, or else one keyword or file."""
    text = " ".join(words)
    if named := outages_in(text):
        return named
    if not re.fullmatch(r"([-0-9+,\s]|\b[Gg][0-9])+", text):
        return text
    return [[parse_value(row) for row in entry.split("+")] for entry in text.replace(",", " ").split()]


def main(arguments: Sequence[str] | None = None) -> int:
    parser, commands = parsers()
    parsed, unknown = parser.parse_known_args(arguments)
    options = vars(parsed)
    command = commands[options.pop("command")]
    if options["run"] is run_lab:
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
