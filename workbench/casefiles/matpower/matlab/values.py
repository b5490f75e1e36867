"""MATLAB's values.

A matrix is a two-dimensional array of floats, complex numbers or truth values, and a cell array one of objects. A
single real number or truth value may also be Python's own, which keeps loops fast. Text is a str.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import Budget, check_nesting
from workbench.casefiles.matpower.matlab.syntax import Source

Value = Any


@dataclass(frozen=True)
class Unknown:
    """Stands for whatever a statement that could not be interpreted may have set."""

    cause: str
    source: Source
    position: int

    def __str__(self) -> str:
        return f"{self.source.place(self.position)}: {self.cause}"


class Refused(Exception):
    """Something cannot be interpreted: the cause, and where it lies if the raiser knows."""

    def __init__(self, cause: str | Unknown, position: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.position = cause, position


class Struct(dict[str, Value]):
    """Fields, or a function's variables. With `others`, there may be more of them than are listed."""

    others: Unknown | None = None


def known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise Refused(value)
    return value


def is_cell(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def is_matrix(value: Value) -> bool:
    return isinstance(value, float | bool) or (isinstance(value, np.ndarray) and value.dtype != object)


def _wrong_kind(expected: str, value: Value) -> Refused:
    kind = "numbers" if is_matrix(known(value)) else "a cell array" if is_cell(value) else "a struct"
    return Refused(f"expected {expected}, but found {'text' if isinstance(value, str) else kind}")


def matrix(value: Value) -> np.ndarray:
    if not is_matrix(value):
        raise _wrong_kind("numbers", value)
    return value if isinstance(value, np.ndarray) else np.array([[value]])


def array(value: Value) -> np.ndarray:
    """A matrix or a cell array."""
    return value if is_cell(value) else matrix(value)


def numbers(value: Value) -> np.ndarray:
    """A matrix to calculate with: truth values become 0 and 1."""
    given = matrix(value)
    return given.astype(float) if given.dtype == bool else given


def reals(value: Value) -> np.ndarray:
    given = numbers(value)
    if given.dtype == complex:
        raise Refused("expected real numbers, but found complex ones")
    return given


def truths(value: Value) -> np.ndarray:
    given = matrix(value)
    if given.dtype != bool and np.isnan(given).any():
        raise Refused("NaN is neither true nor false")
    return given != 0


def scalar(value: Value) -> float:
    if isinstance(value, float):
        return value
    given = reals(value)
    if given.size != 1:
        raise Refused(f"expected one number, not a {given.shape[0]}×{given.shape[1]} matrix")
    return given.item()


def whole(value: Value) -> int:
    number = scalar(value)
    if not number.is_integer():
        raise Refused(f"expected a whole number, not {number:g}")
    return int(number)


def text(value: Value) -> str:
    if not isinstance(value, str):
        raise _wrong_kind("text", value)
    return value


def struct(value: Value) -> Struct:
    if not isinstance(value, Struct):
        raise _wrong_kind("a struct", value)
    return value


def shape(value: Value) -> tuple[int, int]:
    if isinstance(known(value), str):
        return (1, len(value)) if value else (0, 0)
    return getattr(value, "shape", (1, 1))


def flat(given: np.ndarray) -> np.ndarray:
    """The entries in MATLAB's order, column by column."""
    return given.ravel(order="F")


def cell_row(values: list[Value]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))[None, :]


def normalized(result: Value) -> Value:
    """What NumPy returned, as a value. As in MATLAB, a result with no imaginary part is real."""
    if isinstance(result, str | Struct | Unknown):
        return result
    result = np.atleast_2d(result)
    if result.dtype.kind in "iuf":
        result = result.astype(float, copy=False)
    elif result.dtype.kind == "c" and not result.imag.any():
        result = result.real
    return result.item() if result.size == 1 and result.dtype.kind in "bf" else result


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """MATLAB assigns by value, and indexed assignment works in place, so no two variables may share a matrix."""
    if isinstance(value, str | float | bool | Unknown):
        return value
    check_nesting(depth)
    budget.spend(4)
    if isinstance(value, Struct):
        budget.spend(2 * len(value))
        twin = Struct({name: copied(field, budget, depth + 1) for name, field in value.items()})
        twin.others = value.others
        return twin
    if is_cell(value):
        budget.spend(4 + value.size)
        entries = [entry if type(entry) is str else copied(entry, budget, depth + 1) for entry in value.flat]
        return cell_row(entries).reshape(value.shape)
    budget.compute(value.nbytes / 8)
    return value.copy()
