"""Text."""

import math
import re
from collections.abc import Callable

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.values import Refused, Value, flat, is_cell, text

_CONVERSION = re.compile(r"(%%|%[-+ 0]{0,4}\d{0,3}(?:\.\d{1,3})?[diufeEgGs])")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\"}
_DECIMAL = re.compile(r"\s*+[-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?\s*+", re.ASCII)
_CHANGES: dict[str, Callable[[str], str]] = {
    "upper": str.upper,
    "lower": str.lower,
    "strtrim": lambda string: string.strip(" \t\n\r\f\v"),
}
_TESTS: dict[str, Callable[[str, str], bool]] = {
    "contains": str.__contains__,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
}


def _each(call: Call, function: Callable[..., Value], *given: Value, dtype: type = object) -> Value:
    """Apply a function to strings, or to each entry of the cell arrays among them."""

    def counted(*entries: Value) -> Value:
        call.budget.spend(4 + sum(len(entry) for entry in entries if isinstance(entry, str)) / 64)
        return function(*entries)

    if not any(map(is_cell, given)):
        return counted(*given)
    cells = [value if is_cell(value) else values.cell_row([value]) for value in given]
    if len({part.shape for part in cells if part.size != 1}) > 1:
        raise ValueError
    call.budget.spend(ARRAY_STEPS)
    return np.frompyfunc(counted, len(cells), 1)(*cells).astype(dtype)


@builtin("strcmp", "strcmpi")
def _strcmp(call: Call, left: Value, right: Value) -> Value:
    def same(a: Value, b: Value) -> bool:
        if not (isinstance(a, str) and isinstance(b, str)):
            return False
        return a == b if call.name == "strcmp" else a.lower() == b.lower()

    return _each(call, same, left, right, dtype=bool)


@builtin(*_TESTS)
def _test(call: Call, strings: Value, part: Value) -> Value:
    return _each(call, lambda string, sought: _TESTS[call.name](text(string), sought), strings, text(part), dtype=bool)


@builtin(*_CHANGES)
def _changed(call: Call, strings: Value) -> Value:
    return _each(call, lambda string: _CHANGES[call.name](text(string)), strings)


@builtin("strrep")
def _strrep(call: Call, strings: Value, old: Value, new: Value) -> Value:
    def replaced(string: Value) -> str:
        call.budget.reserve(1, len(text(string)) + string.count(text(old)) * len(text(new)))
        return string.replace(old, new) if old else string

    return _each(call, replaced, strings)


@builtin("strcat")
def _strcat(call: Call, *parts: Value) -> Value:
    """Text loses its trailing blanks, unless it is in a cell."""
    trimmed = [part if is_cell(part) else text(part).rstrip(" \t\n") for part in parts]
    return _each(call, lambda *strings: "".join(map(text, strings)), *trimmed)


@builtin("char")
def _char(call: Call, value: Value) -> Value:
    if is_cell(value):
        return text(value.item())
    return value if isinstance(value, str) else chr(values.whole(value))


@builtin("cellstr")
def _cellstr(call: Call, value: Value) -> Value:
    return _each(call, text, value) if is_cell(value) else values.cell_row([text(value).rstrip(" ")])


@builtin("str2double")
def _str2double(call: Call, strings: Value) -> Value:
    def number(string: Value) -> float:
        if not _DECIMAL.fullmatch(text(string)):
            raise Refused(f"str2double is supported only for plain decimal numbers, not {string[:30]!r}")
        return float(string)

    return _each(call, number, strings, dtype=float)


def _converted(conversion: str, item: float | str) -> str:
    if isinstance(item, str) != conversion.endswith("s") or (conversion[-1] in "diu" and not float(item).is_integer()):
        raise Refused(f"sprintf is given a value that does not suit {conversion}")
    converted = conversion % item
    return converted if isinstance(item, str) else converted.replace("inf", "Inf").replace("nan", "NaN")


def _unescaped(piece: str) -> str:
    if "%" in piece or not set(re.findall(r"\\(.?)", piece)) <= set(_ESCAPES):
        raise Refused("unsupported format of sprintf")
    return re.sub(r"\\(.)", lambda escape: _ESCAPES[escape[1]], piece)


@builtin("sprintf")
def _sprintf(call: Call, template: Value, *given: Value) -> Value:
    """The template repeats while values remain, and the output stops at the first conversion without one."""
    call.budget.spend(4 * len(text(template)) + sum(value.size for value in given if isinstance(value, np.ndarray)))
    items: list[float | str] = []
    for value in given:
        items += [value] if isinstance(value, str) else flat(values.reals(value)).tolist() or [""]
    pieces = _CONVERSION.split(template)
    pieces[::2] = map(_unescaped, pieces[::2])
    output, used = [], 0
    while True:
        for place, piece in enumerate(pieces):
            if place % 2 == 0 or piece == "%%":
                output.append("%" if place % 2 else piece)
            elif used < len(items):
                output.append(_converted(piece, items[used]))
                used += 1
            elif items:
                return "".join(output)
            call.budget.spend(3 + len(output[-1]) / 8)
        if used in (0, len(items)):
            return "".join(output)


@builtin("num2str")
def _num2str(call: Call, value: Value, style: Value = None) -> Value:
    if isinstance(value, str):
        return value
    number = values.scalar(value)
    if isinstance(style, str):
        return _sprintf(call, style, number).strip()
    if style is not None:
        digits = values.whole(style)
    elif number.is_integer() or not math.isfinite(number):
        digits = 16
    else:  # four decimals, and at least five digits
        digits = min(max(math.floor(math.log10(abs(number))) + 5, 5), 16)
    return _sprintf(call, f"%.{digits}g", number)
