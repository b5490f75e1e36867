"""Notebook parameters, checked and converted.

papermill passes lists and `false` as strings, YAML reads 1e-6 as a string, and a misspelt name only gets a warning.
"""

import ast
import re
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

from workbench.support.checks import check_count, check_not_negative, check_positive, check_rating, parse_value
from workbench.support.errors import OptionError, suggestion

Reader = Callable[[Any], Any]
_INJECTED_CELL = "# Parameters\n"


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("expected text")
    return value


def number(value: Any) -> float:
    value = float(value) if isinstance(value, str) else value
    check_positive("it", value)
    return float(value)


def not_negative(value: Any) -> float:
    value = float(value) if isinstance(value, str) else value
    check_not_negative("it", value)
    return float(value)


def rating(value: Any) -> str | float:
    return check_rating(parse_value(value))


def whole(value: Any, least: int = 0) -> int:
    return check_count("it", int(value) if isinstance(value, str) else value, least)


def count(value: Any) -> int:
    return whole(value, 1)


def list_of(reader: Reader) -> Reader:
    def read_list(value: Any) -> list[Any]:
        if isinstance(value, str):
            value = re.findall(r"""[^\s,'"\[\]()]+""", value)
        return [reader(item) for item in (value if isinstance(value, list | tuple) else [value])]

    return read_list


def outages(value: Any) -> Any:
    """A keyword or file stays as it is; anything else is branch rows."""
    is_rows = not isinstance(value, str) or re.fullmatch(r"[0-9,\s\[\]]*", value)
    return list_of(count)(value) if is_rows else value


def _injected_names(namespace: Mapping[str, Any]) -> list[str]:
    cells = [cell for cell in namespace.get("In", []) if cell.startswith(_INJECTED_CELL)]
    nodes = ast.walk(ast.parse(cells[-1])) if cells else []
    return [node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)]


def read(namespace: Mapping[str, Any], **readers: Reader) -> SimpleNamespace:
    """The named variables of a notebook's `globals()`, together with `case` and `output`, which all notebooks have."""
    readers = {"case": text, "output": text} | readers
    for name in _injected_names(namespace):
        if name not in readers:
            raise OptionError(f"Unknown parameter {name!r}.{suggestion(name, readers)} Known: {', '.join(readers)}.")
    values = {}
    for name, reader in readers.items():
        try:
            values[name] = reader(namespace[name])
        except ValueError as error:
            raise OptionError(f"The parameter {name} cannot be {namespace[name]!r}: {error}") from None
    return SimpleNamespace(**values)
