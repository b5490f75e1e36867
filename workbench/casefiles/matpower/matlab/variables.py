"""A function's variables: setting them, clearing them, and marking them as unknown."""

from fnmatch import fnmatchcase

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget
from workbench.casefiles.matpower.matlab import indexing, syntax, values
from workbench.casefiles.matpower.matlab.effects import clears_all
from workbench.casefiles.matpower.matlab.evaluator import Evaluator
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Unknown, Value

DELETION = object()  # the value of `[]` when it is written on the right of an indexed assignment
_LONGEST_PATTERN = 63  # as long as a name in MATLAB; matching longer ones is slow


def _inner_struct(outer: Struct, name: str) -> Struct | None:
    """The field as a struct, made if it is missing, empty or unknown; None if it holds something else."""
    field = outer.get(name, outer.others)
    if isinstance(field, Struct):
        return field
    if not (field is None or isinstance(field, Unknown) or (values.is_matrix(field) and np.size(field) == 0)):
        return None
    inner = outer[name] = Struct()
    inner.others = field if isinstance(field, Unknown) else None
    return inner


def assign(variables: Struct, target: syntax.Reference, value: Value, evaluator: Evaluator, budget: Budget) -> None:
    accessors = list(target.accessors)
    last = accessors[-1] if accessors else None
    path = [target.name]
    for accessor in accessors[:-1] if isinstance(last, syntax.Arguments) else accessors:
        if not isinstance(accessor, syntax.Field):
            raise Refused("arrays of structs, and assignments inside an entry, are not supported")
        path.append(evaluator.field_name(accessor))
    budget.spend(3 * len(path))
    if value is not DELETION:
        value = values.copied(value, budget, len(accessors))

    struct = variables
    for name in path[:-1]:
        inner = _inner_struct(struct, name)
        if inner is None:
            raise Refused(f"{name[:80]} is not a struct")
        struct = inner
    if isinstance(last, syntax.Arguments):
        old = values.known(struct.get(path[-1], struct.others))
        indices = evaluator.indices((0, 0) if old is None else values.shape(old), last.items)
        if value is DELETION:
            value = indexing.deleted(np.zeros((0, 0)) if old is None else values.array(old), indices, budget)
        else:
            value = indexing.assigned(old, indices, values.cell_row([value]) if last.braces else value, budget)
    struct[path[-1]] = value


def forget(variables: Struct, path: tuple[str, ...], why: Unknown) -> None:
    """Make a variable or field unknown. One that is unknown already keeps its first cause."""
    struct = variables
    for name in path[:-1]:
        inner = _inner_struct(struct, name)
        if inner is None:
            struct[name] = why
            return
        struct = inner
    if not isinstance(struct.get(path[-1]), Unknown):
        struct[path[-1]] = why


def forget_all(variables: Struct, why: Unknown, budget: Budget) -> None:
    budget.spend(len(variables))
    for name in variables:
        forget(variables, (name,), why)
    variables.others = why


def clear(variables: Struct, words: list[str], budget: Budget) -> None:
    """`clear` and `clearvars`, with names, wildcards and -except."""
    if clears_all(words):
        variables.clear()
        variables.others = None
        return
    split = words.index("-except") if "-except" in words else len(words)
    cleared, kept = words[:split] or ["*"], words[split + 1 :]
    if any(word.startswith("-") or len(word) > _LONGEST_PATTERN for word in cleared + kept):
        raise Refused("unsupported arguments of clear")
    budget.spend((10 * ARRAY_STEPS + 3 * len(variables)) * len(words))
    for name in list(variables):
        if any(fnmatchcase(name, word) for word in cleared) and not any(fnmatchcase(name, word) for word in kept):
            del variables[name]
