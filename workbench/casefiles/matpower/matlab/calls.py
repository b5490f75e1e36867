"""What a name that is no variable stands for: a function of the file, a built-in one, or another file."""

from typing import Protocol

from workbench.casefiles.matpower.budget import Budget
from workbench.casefiles.matpower.constants import CONSTANTS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.evaluator import Evaluator
from workbench.casefiles.matpower.matlab.functions import FUNCTIONS, call_builtin
from workbench.casefiles.matpower.matlab.syntax import Expression, Function, Source
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Value

_STORING = ("struct", "setfield")  # these keep an unknown argument in its field


class Files(Protocol):
    """The other files that a file may use, and the budget that all of them share."""

    budget: Budget

    def function(self, name: str, caller: Source) -> Function | None: ...

    def load_case(self, name: str, caller: Source, position: int, depth: int) -> Struct: ...


class Scope(Protocol):
    """The running function from which a call is made."""

    source: Source
    files: Files
    depth: int
    position: int
    variables: Struct
    counts: dict[str, float]  # nargin and nargout
    evaluator: Evaluator

    def stored(self, item: Expression) -> Value: ...

    def run(self, function: Function, arguments: list[Value], wanted: int) -> Struct: ...


def bound_parameters(function: Function, arguments: list[Value]) -> Struct:
    if function.parameters[-1:] == ["varargin"]:
        named = function.parameters[:-1]
        return Struct(zip(named, arguments, strict=False), varargin=values.cell_row(arguments[len(named) :]))
    if len(arguments) > len(function.parameters):
        raise Refused(f"{function.name[:80]} is given too many arguments")
    return Struct(zip(function.parameters, arguments, strict=False))


def call(scope: Scope, name: str, items: list[Expression], wanted: int) -> tuple[Value, ...]:
    """The file's own functions come first, then the built-in ones, then other files."""
    if name in scope.source.functions:
        return _call_defined(scope, scope.source.functions[name], items, wanted)
    if name in scope.counts and wanted <= 1:
        return (scope.counts[name],)
    if name in FUNCTIONS:
        if scope.variables.others and name in ("i", "j"):  # a script may well have made them variables
            raise Refused(scope.variables.others)
        evaluate = scope.stored if name in _STORING else scope.evaluator.value
        return call_builtin(name, [evaluate(item) for item in items], wanted, scope.files.budget, scope.variables)
    if name == "loadcase" and len(items) == 1 and wanted <= 1:
        case = scope.evaluator.value(items[0])
        if not isinstance(case, Struct):
            case = scope.files.load_case(values.text(case), scope.source, scope.position, scope.depth + 1)
        return (case,)
    if name == "feval" and items:
        return call(scope, values.text(scope.evaluator.value(items[0]))[:200], items[1:], wanted)
    if function := scope.files.function(name, scope.source):
        return _call_defined(scope, function, items, wanted)
    if name in CONSTANTS:
        raise Refused(scope.variables.others or f"{name} is not defined; call define_constants first")
    if items:
        raise Refused(f"unsupported function {name}")
    raise Refused(scope.variables.others or f"{name} is not defined, or is an unsupported function or script")


def _call_defined(scope: Scope, function: Function, items: list[Expression], wanted: int) -> tuple[Value, ...]:
    name, outputs = function.name[:80], function.outputs[:wanted]
    if function.is_nested or not name:
        raise Refused("scripts and nested functions are not supported")
    if len(outputs) < wanted:
        raise Refused(f"{name} does not give {wanted} values")
    arguments = [scope.evaluator.value(item) for item in items]
    final = scope.run(function, arguments, wanted)
    if any(output not in final for output in outputs):
        raise Refused(final.others or f"{name} ends without a value for one of its outputs")
    return tuple(values.known(final[output]) for output in outputs)
