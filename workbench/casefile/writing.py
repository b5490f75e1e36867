"""A case as the text of a MATPOWER .m file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.casefile.matlab.scanner import KEYWORDS
from workbench.casefile.tables import BRANCH, BUS, GEN
from workbench.errors import CaseError
from workbench.files import replaced_atomically

_HEADINGS = {layout.name: layout.columns for layout in (BUS, GEN, BRANCH)} | {
    "gencost": ["model", "startup", "shutdown", "ncost", "cost"],
    "zip_loads": ["power", "current", "impedance"],
}
_LONGEST_NAME = 63  # in MATLAB
_UNPRINTABLE = re.compile("([\x00-\x1f\x7f\x85\u2028\u2029\ufeff])")


def write_case(fields: Mapping[str, Any], path: Path) -> None:
    if path.suffix.lower() != ".m":
        raise CaseError(f"{path}: a case is written as a MATPOWER file, whose name must end in .m.")
    lines = [f"function mpc = {_function_name(path.stem)}"]
    for name, value in fields.items():
        lines += _assignment(name, value)
    try:
        with replaced_atomically(path) as scratch:
            scratch.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror or error}.") from error


def _function_name(stem: str) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return (name if name[0].isalpha() and name not in KEYWORDS else f"case_{name}")[:_LONGEST_NAME]


def _assignment(name: str, value: Any) -> Iterator[str]:
    if isinstance(value, np.ndarray):
        yield "\n%\t" + "\t".join(_HEADINGS[name])
        yield f"mpc.{name} = ["
        yield from ("\t" + "\t".join(map(_number, row)) + ";" for row in np.atleast_2d(value).tolist())
        yield "];"
    elif isinstance(value, list):
        yield f"\nmpc.{name} = {{"
        yield from (f"\t{_string(text)};" for text in value)
        yield "};"
    else:
        yield f"mpc.{name} = {_string(value) if isinstance(value, str) else _number(float(value))};"


def _number(value: float) -> str:
    """The shortest text that reads back as the same float."""
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _string(text: str) -> str:
    """A quoted string cannot hold a line break, so such characters are spelt char(n) and joined on."""
    pieces = [
        f"char({ord(piece)})" if position % 2 else "'" + piece.replace("'", "''") + "'"
        for position, piece in enumerate(_UNPRINTABLE.split(text))
    ]
    return pieces[0] if len(pieces) == 1 else f"[{' '.join(pieces)}]"
