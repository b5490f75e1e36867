"""Structs, cell arrays, and questions about a value's kind."""

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.arrays import dimensions
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.operators import joined
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Value, is_cell, is_matrix, known, text

_KINDS = {
    "isstruct": lambda value: isinstance(value, Struct),
    "ischar": lambda value: isinstance(value, str),
    "iscell": is_cell,
    "isnumeric": lambda value: is_matrix(value) and values.matrix(value).dtype != bool,
    "islogical": lambda value: is_matrix(value) and values.matrix(value).dtype == bool,
    "isreal": lambda value: isinstance(value, str) or (is_matrix(value) and values.matrix(value).dtype != complex),
}


def _has(struct: Struct, name: str) -> bool:
    """An unknown field may never have been set."""
    return known(struct.get(name, struct.others)) is not None


@builtin(*_KINDS, weight=0)
def _is_of_kind(call: Call, value: Value) -> Value:
    return _KINDS[call.name](value)


@builtin("struct")
def _struct(call: Call, *pairs: Value) -> Value:
    made = Struct()
    for name, value in zip(pairs[::2], pairs[1::2], strict=True):
        if is_cell(value) and value.size != 1:
            raise Refused("arrays of structs are not supported")
        made[text(name)] = value.item() if is_cell(value) else value
    return made


@builtin("isfield", weight=8)
def _isfield(call: Call, value: Value, names: Value) -> Value:
    struct = value if isinstance(value, Struct) else Struct()
    if is_cell(names):
        return np.array([_has(struct, text(name)) for name in names.flat], dtype=bool).reshape(names.shape)
    return _has(struct, text(names))


@builtin("exist")
def _exist(call: Call, name: Value, kind: Value = "") -> Value:
    if _has(call.variables, text(name)) and text(kind) in ("", "var"):
        return 1.0
    if text(kind) != "var":
        raise Refused("exist is supported only for variables")
    return 0.0


@builtin("fieldnames")
def _fieldnames(call: Call, value: Value) -> Value:
    struct = values.struct(value)
    known(struct.others)
    call.budget.spend(len(struct))
    return values.cell_row([name for name in struct if _has(struct, name)]).T


@builtin("rmfield", weight=8)
def _rmfield(call: Call, value: Value, names: Value) -> Value:
    struct = values.copied(values.struct(value), call.budget)
    for name in map(text, names.flat if is_cell(names) else [names]):
        if struct.pop(name, struct.others) is None:
            raise Refused(f"the field {name[:80]} is not defined")
    return struct


@builtin("getfield")
def _getfield(call: Call, value: Value, name: Value) -> Value:
    if not _has(values.struct(value), text(name)):
        raise Refused(f"the field {name[:80]} is not defined")
    return value[name]


@builtin("setfield")
def _setfield(call: Call, value: Value, name: Value, field: Value) -> Value:
    struct = values.copied(values.struct(value), call.budget)
    struct[text(name)] = field
    return struct


@builtin("cell")
def _cell(call: Call, size: Value, *more: Value) -> Value:
    shape = dimensions((size, *more))
    call.budget.reserve(*shape)
    cells = np.empty(shape, dtype=object)
    cells.fill(np.zeros((0, 0)))
    return cells


@builtin("num2cell")
def _num2cell(call: Call, value: Value) -> Value:
    given = values.reals(value)
    call.budget.spend(given.size)
    return values.matrix(value).astype(object)


@builtin("cell2mat")
def _cell2mat(call: Call, cells: Value) -> Value:
    if not is_cell(cells):
        raise ValueError
    return joined([joined(list(row), 1, call.budget) for row in cells], 0, call.budget)


@builtin("deal")
def _deal(call: Call, *given: Value) -> Value:
    if len(given) not in (1, call.wanted):
        raise ValueError
    # Copies, since the first assignment may change in place what the second is given.
    return tuple(values.copied(value, call.budget) for value in (given * call.wanted)[: call.wanted])


@builtin("isequal")
def _isequal(call: Call, left: Value, right: Value) -> Value:
    if isinstance(left, str) and isinstance(right, str):
        return left == right
    call.budget.spend(ARRAY_STEPS / 2)
    return np.array_equal(values.matrix(left), values.matrix(right))
