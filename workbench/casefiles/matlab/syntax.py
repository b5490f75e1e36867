"""The syntax tree. `position` is an offset into the file's text."""

from array import array
from typing import Any, NamedTuple

Expression = Any  # a float, a str, or one of the classes below


class Refused(Exception):
    """The cause of an error, and where it lies if the raiser knows."""

    def __init__(self, cause: str, position: int | None = None) -> None:
        super().__init__(cause)
        self.position = position


class Reference(NamedTuple):
    """name.field.field(arguments); a variable or a function call. An argument None is a bare colon."""

    path: tuple[str, ...]
    arguments: list[Expression] | None


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operators of one precedence, applied from the left."""

    first: Expression
    rest: list[tuple[str, Expression]]


class Row(NamedTuple):
    position: int
    entries: "array[float] | list[Expression]"


class Literal(NamedTuple):
    rows: list[Row]
    is_cell: bool


class Assignment(NamedTuple):
    position: int
    target: Reference
    value: Expression


class Unpacking(NamedTuple):
    """[names] = function; `define_constants` has no names."""

    position: int
    names: list[str]
    function: str


class Conditional(NamedTuple):
    position: int
    branches: list[tuple[Expression, list["Statement"]]]


class Return(NamedTuple):
    position: int


Statement = Assignment | Unpacking | Conditional | Return


class Program(NamedTuple):
    outputs: list[str]
    body: list[Statement]
