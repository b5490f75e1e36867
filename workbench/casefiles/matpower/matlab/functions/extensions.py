"""What a case calls to set up MATPOWER's extensions."""

import numpy as np

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES
from workbench.casefiles.matpower.dc_lines import COLUMNS
from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.functions.arrays import counting_numbers, dimensions
from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Value

TOGGLES = {"dc_lines": "toggle_dcline", "interface_limits": "toggle_iflims"}  # by the setting that each one changes


@builtin(*TOGGLES.values())
def _toggle(call: Call, mpc: Value, state: Value) -> Value:
    if values.text(state).lower() not in ("on", "off"):
        raise Refused(f"{call.name} is supported with 'on' and 'off'")
    (setting,) = (name for name, toggle in TOGGLES.items() if toggle == call.name)
    toggled = values.struct(values.copied(mpc, call.budget))
    toggled[setting] = float(values.text(state).lower() == "on")
    return toggled


@builtin("idx_dcline")
def _dc_line_columns(call: Call) -> Value:
    return Struct({name: float(number) for number, name in enumerate(COLUMNS, 1)})


@builtin("full")
def _full(call: Call, matrix: Value) -> Value:
    return values.numbers(matrix).copy()


@builtin("sparse", weight=8)
def _sparse(call: Call, *arguments: Value) -> Value:
    """It is kept as a full matrix, so one that is too large for that is unknown, and need not stop the reading."""
    if len(arguments) == 1:
        return _full(call, arguments[0])
    entries, sizes = (arguments[:3], arguments[3:5]) if len(arguments) > 2 else ((np.zeros((0, 0)),) * 3, arguments)
    row, column = (values.flat(counting_numbers(indices)).ravel() - 1 for indices in entries[:2])
    shape = dimensions(sizes) if sizes else (int(row.max(initial=-1)) + 1, int(column.max(initial=-1)) + 1)
    if shape[0] * shape[1] > MAX_MATRIX_ENTRIES:
        raise Refused(f"a sparse matrix of more than {MAX_MATRIX_ENTRIES:,} places is not supported")
    call.budget.reserve(*shape)
    matrix = np.zeros(shape)
    np.add.at(matrix, (row, column), values.flat(values.reals(entries[2])).ravel())
    return matrix
