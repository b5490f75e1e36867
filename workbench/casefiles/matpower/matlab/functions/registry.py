"""What a built-in function is given, and how it is entered in the table of them."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from workbench.casefiles.matpower.budget import Budget
from workbench.casefiles.matpower.matlab.values import Struct


class Call(NamedTuple):
    """The first argument of every built-in function. `wanted` is the number of outputs."""

    name: str
    wanted: int
    budget: Budget
    variables: Struct


class Builtin(NamedTuple):
    """`function` returns a value, or a tuple of them. `weight` is the work for each entry given, in additions."""

    function: Callable[..., Any]
    weight: float


FUNCTIONS: dict[str, Builtin] = {}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def builtin(*names: str, weight: float = 1) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        FUNCTIONS.update(dict.fromkeys(names, Builtin(function, weight)))
        return function

    return register
