"""The syntax tree. `position` is an offset into the file's text."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Expression = Any  # a float, a complex, a str, or one of the classes below


class Arguments(NamedTuple):
    """(items), or {items}. An item None is a bare colon."""

    items: list[Expression]
    braces: bool = False


class Field(NamedTuple):
    """.name, or .(expression)"""

    name: Expression


class Reference(NamedTuple):
    """A variable or a function, and what follows it."""

    name: str
    accessors: tuple[Arguments | Field, ...] = ()


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operators of one precedence, applied from the left. A transpose has the operand None."""

    first: Expression
    rest: list[tuple[str, Expression]]


class Range(NamedTuple):
    parts: list[Expression]


class Handle(NamedTuple):
    """@name, or @(...) body"""

    body: Expression


class Row(NamedTuple):
    """One row of expressions, or as an array many rows of plain numbers or strings."""

    position: int
    entries: np.ndarray | list[Expression]


class Literal(NamedTuple):
    rows: list[Row]
    is_cell: bool


class Assignment(NamedTuple):
    """A target None is `~`."""

    position: int
    targets: list[Reference | None]
    value: Expression


class Evaluation(NamedTuple):
    """An expression on its own. `format long` is the call format('long'), with `is_command`."""

    position: int
    value: Expression
    is_command: bool = False


class Branch(NamedTuple):
    """The condition of `else` and `otherwise` is None."""

    position: int
    condition: Expression
    body: list["Statement"]


class Choice(NamedTuple):
    """`switch`, or with the subject None `if`."""

    position: int
    subject: Expression
    branches: list[Branch]


class Loop(NamedTuple):
    """`for variable = control`, or with the variable None `while control`."""

    position: int
    variable: Reference | None
    control: Expression
    body: list["Statement"]


class Attempt(NamedTuple):
    """try ... catch ... end"""

    position: int
    body: list["Statement"]
    rescue: list["Statement"]


class Jump(NamedTuple):
    """`break`, `continue` or `return`."""

    position: int
    keyword: str


Statement = Assignment | Evaluation | Choice | Loop | Attempt | Jump


@dataclass(eq=False)
class Source:
    """A file: what messages call it, its text, its folder, and the functions that follow its main one."""

    label: str
    text: str
    folder: Path | None = None
    functions: dict[str, "Function"] = field(default_factory=dict)

    def place(self, position: int) -> str:
        line = self.text.count("\n", 0, position) + 1
        return f"{self.label}, line {line}"


@dataclass(eq=False)
class Function:
    """A script has no name. A nested function shares the variables of the one around it."""

    source: Source
    name: str = ""
    outputs: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    body: list[Statement] = field(default_factory=list)
    is_nested: bool = False
