"""What statements could change, judged from their syntax alone, for those that cannot be interpreted."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from workbench.casefiles.matpower.budget import Budget
from workbench.casefiles.matpower.constants import CONSTANTS
from workbench.casefiles.matpower.matlab import syntax
from workbench.casefiles.matpower.matlab.functions import FUNCTIONS
from workbench.casefiles.matpower.matlab.syntax import Reference, Source
from workbench.casefiles.matpower.matlab.values import Struct

CLEARING = ("clear", "clearvars")
DECLARING = ("global", "persistent")

# Any other function has variables of its own, and changes its caller's only through its outputs.
_REACHING_OUT = {"evalin", "assignin"}
_EVALUATING = {"eval", "evalc", *_REACHING_OUT}
_CALLING_BY_NAME = {"feval", "builtin", "str2func", "cellfun", "arrayfun"}
_CHANGING_AS_STATEMENTS = {"load", "run", "source", "uiopen", "uiimport", "keyboard", "syms", "system", "unix", "dos"}
_ONLY_ARITHMETIC = re.compile(r"[-+*/^().,;:\[\]\d\s]{0,999}")


class Effects(NamedTuple):
    paths: list[tuple[str, ...]]  # of variables and their fields
    anything: bool
    jumps: set[str]


def _nodes(tree: Any, budget: Budget) -> Iterator[Any]:
    pending = [tree]
    while pending:
        budget.spend(2)
        node = pending.pop()
        if isinstance(node, list | tuple):
            pending += [part for part in node if isinstance(part, list | tuple)]
            budget.spend(len(node) / 2)
            yield node


def path_of(target: Reference) -> tuple[str, ...]:
    """The variable, and its fields up to the first index or computed name."""
    path = [target.name]
    for accessor in target.accessors:
        if not (isinstance(accessor, syntax.Field) and isinstance(accessor.name, str)):
            break
        path.append(accessor.name)
    return tuple(path)


def arguments_of(call: Reference) -> list[syntax.Expression]:
    return call.accessors[0].items if call.accessors and isinstance(call.accessors[0], syntax.Arguments) else []


def _callee(call: Reference) -> str:
    first = next(iter(arguments_of(call)), None)
    if call.name in _CALLING_BY_NAME and isinstance(first, str):
        return first
    return call.name


def reaches_out(tree: Any, budget: Budget) -> bool:
    """Whether it may change the variables of the function that called it."""
    return any(isinstance(node, Reference) and _callee(node) in _REACHING_OUT for node in _nodes(tree, budget))


def _call_changes_anything(call: Reference, source: Source, budget: Budget) -> bool:
    name, arguments = _callee(call), arguments_of(call)
    if function := source.functions.get(name):
        return function.is_nested or reaches_out(function.body, budget)
    if name == "eval" and len(arguments) == 1 and isinstance(arguments[0], str):
        return not _ONLY_ARITHMETIC.fullmatch(arguments[0])
    return name in _EVALUATING


def _statement_changes_anything(call: Reference, source: Source) -> bool:
    """An unknown name on its own may be a script, which shares its caller's variables."""
    name = _callee(call)
    if name in _CHANGING_AS_STATEMENTS or name in CLEARING:
        return True
    is_function = name in FUNCTIONS or name in source.functions
    has_arguments = len(arguments_of(call)) > (name != call.name)
    return not (is_function or has_arguments or len(path_of(call)) > 1)


def effects(tree: Any, variables: Struct, source: Source, budget: Budget) -> Effects:
    """Of a statement, an expression or a list of them."""
    paths: list[tuple[str, ...]] = []
    jumps: set[str] = set()
    calls, statements = [], []
    for node in _nodes(tree, budget):
        if isinstance(node, syntax.Assignment):
            paths += [path_of(target) for target in node.targets if target]
        elif isinstance(node, syntax.Loop) and node.variable:
            paths.append(path_of(node.variable))
        elif isinstance(node, syntax.Jump):
            jumps.add(node.keyword)
        elif isinstance(node, Reference) and node.name not in variables:
            calls.append(node)
        elif isinstance(node, syntax.Evaluation) and isinstance(node.value, Reference):
            statements.append(node)

    assigned = {path[0] for path in paths}
    anything = any(_call_changes_anything(call, source, budget) for call in calls)
    for _, call, is_command in statements:
        words = arguments_of(call)
        are_names = all(isinstance(word, str) and word.isidentifier() for word in words)
        if call.name in variables or call.name in assigned:
            paths += [(call.name,)] if is_command else []  # such as `mpc bus = ...`, with its dot missing
        elif call.name == "define_constants":
            paths += [(name,) for name in CONSTANTS]
        elif call.name in (*CLEARING, *DECLARING) and are_names and not clears_all(words):
            paths += [(word,) for word in words]
        elif is_command and call.name not in FUNCTIONS and any("=" in word for word in words):
            anything = True  # more likely a mistyped assignment or keyword than a call
        else:
            anything = anything or _statement_changes_anything(call, source)
    budget.spend(6 * (len(paths) + len(calls) + len(statements)))
    return Effects(paths, anything, jumps)


def clears_all(words: list[str]) -> bool:
    return not words or words[0] in ("all", "-all", "variables", "classes")
