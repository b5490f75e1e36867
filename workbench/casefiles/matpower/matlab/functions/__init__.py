"""The built-in functions. Each takes only the arguments whose meaning it shares with MATLAB, and refuses the rest."""

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget
from workbench.casefiles.matpower.matlab.functions import (
    arrays,
    console,
    containers,
    elementwise,
    extensions,
    reductions,
    sets,
    strings,
)
from workbench.casefiles.matpower.matlab.functions.registry import FUNCTIONS, Call
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Value, normalized

# Importing a module enters its functions in FUNCTIONS.
__all__ = [
    "FUNCTIONS",
    "arrays",
    "call_builtin",
    "console",
    "containers",
    "elementwise",
    "extensions",
    "reductions",
    "sets",
    "strings",
]


def call_builtin(
    name: str, arguments: list[Value], wanted: int, budget: Budget, variables: Struct
) -> tuple[Value, ...]:
    function, weight = FUNCTIONS[name]
    budget.spend(ARRAY_STEPS + 4 * len(arguments))
    for argument in arguments if weight else ():
        if isinstance(argument, np.ndarray) and argument.dtype != object:
            budget.compute(weight * argument.size * (4 if argument.dtype == complex else 1))
        elif isinstance(argument, np.ndarray):
            budget.spend(weight * argument.size / 8)
        elif isinstance(argument, str):
            budget.compute(weight * len(argument))
    try:
        results = function(Call(name, wanted, budget, variables), *arguments)
    except (TypeError, ValueError, IndexError, OverflowError):  # too many or too few, or of shapes that do not fit
        raise Refused(f"unsupported arguments of {name}") from None
    results = results if isinstance(results, tuple) else (results,)
    if len(results) < wanted:
        raise Refused(f"unsupported function {name} with {wanted} output(s)")
    budget.spend(4 * wanted)
    return tuple(map(normalized, results[:wanted]))
