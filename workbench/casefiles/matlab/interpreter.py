"""Run a parsed case file. Values are two-dimensional arrays, strings, lists (cell arrays) and dicts (structs)."""

from array import array
from typing import Any

import numpy as np

from workbench.casefiles.constants import CONSTANTS, INDEX_FUNCTIONS
from workbench.casefiles.limits import MAX_COMPUTED_ENTRIES, MAX_MATRIX_ENTRIES, MAX_NESTING
from workbench.casefiles.matlab import syntax
from workbench.casefiles.matlab.functions import BINARY, NAMED_VALUES, UNARY, scalar
from workbench.casefiles.matlab.parser import Parser
from workbench.casefiles.matlab.syntax import Expression, Reference, Refused
from workbench.support.errors import CaseError

_ENTRIES_PER_OBJECT = 100  # what a struct field or cell costs of the budget


def run(text: str, source: str) -> tuple[list[str], dict[str, Any]]:
    """The names of the function's outputs, and all variables at its end."""
    interpreter = _Interpreter()
    try:
        program = Parser(text).program()
        with np.errstate(all="ignore"):
            interpreter.execute(program.body)
    except Refused as refusal:
        line = text.count("\n", 0, interpreter.position if refusal.position is None else refusal.position) + 1
        raise CaseError(f"{source}, line {line}: {refusal}.") from None
    return program.outputs, interpreter.variables


class _Interpreter:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.position = 0
        self._budget = float(MAX_COMPUTED_ENTRIES)
        self._ends: list[int] = []  # what `end` means in each open index

    def _reserve(self, rows: float, columns: float = 1) -> None:
        """Called before a matrix is made."""
        entries = max(rows, 1) * max(columns, 1)
        if not entries <= MAX_MATRIX_ENTRIES:
            raise Refused(f"a {rows:g}×{columns:g} matrix is beyond the limit of {MAX_MATRIX_ENTRIES:,} entries")
        self._budget -= entries
        if self._budget < 0:
            raise Refused(f"the statements compute more than the limit of {MAX_COMPUTED_ENTRIES:,} entries in all")

    def execute(self, statements: list[syntax.Statement]) -> bool:
        """Returns whether a `return` was reached."""
        for statement in statements:
            self.position = statement.position
            if isinstance(statement, syntax.Assignment):
                self._assign(statement.target, self._evaluate(statement.value))
            elif isinstance(statement, syntax.Unpacking):
                self._unpack(statement.names, statement.function)
            elif isinstance(statement, syntax.Return) or self.execute(self._chosen_branch(statement)):
                return True
        return False

    def _chosen_branch(self, conditional: syntax.Conditional) -> list[syntax.Statement]:
        for condition, body in conditional.branches:
            value = self._numeric(condition)
            if value.size and value.all():
                return body
        return []

    def _unpack(self, names: list[str], function: str) -> None:
        if function == "define_constants":
            names, values = list(CONSTANTS), CONSTANTS
        elif not (values := INDEX_FUNCTIONS.get(function, {})) or len(names) > len(values):
            raise Refused(f"unsupported call of {function} with {len(names)} outputs")
        self._reserve(_ENTRIES_PER_OBJECT * len(names))
        self.variables |= {
            name: np.full((1, 1), float(value)) for name, value in zip(names, values.values(), strict=False)
        }

    def _copy(self, value: Any, depth: int = 0) -> Any:
        """MATLAB assigns by value, so no two variables may share a matrix."""
        if depth > MAX_NESTING:
            raise Refused(f"structs nested deeper than the limit of {MAX_NESTING} levels")
        if isinstance(value, dict):
            self._reserve(_ENTRIES_PER_OBJECT * len(value))
            return {name: self._copy(field, depth + 1) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            self._reserve(*value.shape)
            return value.copy()
        return value

    def _assign(self, target: Reference, value: Any) -> None:
        *parents, name = target.path
        struct = self.variables
        for parent in parents:
            struct = struct.setdefault(parent, {})
            if not isinstance(struct, dict):
                raise Refused(f"{parent} is not a struct")
        value = self._copy(value, len(parents))
        if target.arguments is not None:
            value = self._assigned(_matrix(struct.get(name, np.zeros((0, 0)))), target.arguments, _matrix(value))
        struct[name] = value

    def _indices(self, shape: tuple[int, ...], arguments: list[Expression], grow: bool = False) -> list[np.ndarray]:
        """0-based indices: one matrix of linear indices, or one matrix for each axis."""
        if len(arguments) not in (1, 2):
            raise Refused("a matrix takes one or two indices")
        indices = []
        for argument, length in zip(arguments, shape if len(arguments) == 2 else [shape[0] * shape[1]], strict=True):
            self._ends.append(length)
            index = np.arange(1.0, length + 1)[:, None] if argument is None else _matrix(self._evaluate(argument))
            self._ends.pop()
            self._reserve(*index.shape)
            index = UNARY["find"](index) if index.dtype == bool else index
            wrong = ~((index >= 1) & (index <= (MAX_MATRIX_ENTRIES if grow else length)) & (index == np.floor(index)))
            if wrong.any():
                limit = f"the limit of {MAX_MATRIX_ENTRIES:,}" if grow else length
                raise Refused(f"index {index[wrong][0]:g} is not a whole number from 1 to {limit}")
            indices.append(index.astype(int) - 1)
        return indices

    def _indexed(self, matrix: np.ndarray, arguments: list[Expression]) -> np.ndarray:
        first, *second = self._indices(matrix.shape, arguments)
        if second:
            self._reserve(first.size, second[0].size)
            return matrix[np.ix_(first.T.ravel(), second[0].T.ravel())]
        picked = matrix.T.flat[first.ravel()].reshape(first.shape)
        if arguments[0] is not None and 1 in matrix.shape and 1 in first.shape and matrix.size > 1:
            return picked.reshape((1, -1) if matrix.shape[0] == 1 else (-1, 1))  # a vector keeps its direction
        return picked

    def _assigned(self, matrix: np.ndarray, arguments: list[Expression], value: np.ndarray) -> np.ndarray:
        matrix, deleting = matrix.astype(float, copy=False), value.shape == (0, 0)
        is_vector = len(arguments) == 1 and min(matrix.shape) <= 1
        if is_vector:
            arguments = [arguments[0], None] if matrix.shape[0] > 1 else [None if matrix.size else 1.0, arguments[0]]
        indices = [
            index.T.ravel() for index in self._indices(matrix.shape, arguments, len(arguments) == 2 and not deleting)
        ]
        shape = tuple(len(index) for index in indices)
        if deleting and len(arguments) == 2 and any(argument is None for argument in arguments):
            self._reserve(*matrix.shape)
            axis = int(arguments[1] is not None)
            return np.delete(matrix, indices[axis], axis)
        if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise Refused(
                f"cannot assign a {value.shape[0]}×{value.shape[1]} matrix to {'×'.join(map(str, shape))} entries"
            )
        self._reserve(*shape)
        values = value.item() if value.size == 1 else value.reshape(shape)
        if len(indices) == 1:
            matrix.T.flat[indices[0]] = values
            return matrix
        missing = [
            max(index.max(initial=-1) + 1 - length, 0) for index, length in zip(indices, matrix.shape, strict=True)
        ]
        if any(missing):
            self._reserve(*np.add(matrix.shape, missing))
            matrix = np.pad(matrix, [(0, count) for count in missing])
        matrix[np.ix_(*indices)] = values
        return matrix

    def _numeric(self, expression: Expression) -> np.ndarray:
        return _matrix(self._evaluate(expression)).astype(float, copy=False)

    def _evaluate(self, expression: Expression) -> Any:
        match expression:
            case float():
                return np.full((1, 1), expression)
            case str():
                return expression
            case syntax.Reference():
                return self._look_up(expression)
            case syntax.Unary("'", operand):
                value = self._evaluate(operand)
                return value if isinstance(value, list) else _matrix(value).T
            case syntax.Unary(operator, operand):
                return self._call(operator, [self._numeric(operand)])
            case syntax.Chain(first, rest) if rest[0][0] == ":":
                return self._range([scalar(self._numeric(part)) for part in (first, *(part for _, part in rest))])
            case syntax.Chain(first, rest):
                value = self._numeric(first)
                for operator, operand in rest:
                    if operator in ("&&", "||") and bool(scalar(value)) == (operator == "||"):
                        return value != 0
                    value = self._binary(operator, value.astype(float, copy=False), self._numeric(operand))
                return value
            case syntax.Literal(rows, True):
                return [self._evaluate(entry) for row in rows for entry in row.entries]
            case syntax.Literal(rows):
                return self._concatenated(rows)
        raise Refused("a bare ':' is only an index")

    def _range(self, parts: list[float]) -> np.ndarray:
        if len(parts) > 3:
            raise Refused("a range has at most three parts")
        first, step, last = parts if len(parts) == 3 else (parts[0], 1.0, parts[1])
        count = np.maximum(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self._reserve(1, np.inf if np.isnan(count) else count)
        return (first + step * np.arange(int(count)))[None, :]

    def _binary(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        elementwise = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if elementwise.get(operator):
            operator = f".{operator}"
        if operator == "*" and left.shape[1] == right.shape[0]:
            self._reserve(len(left) * max(left.shape[1], 1), right.shape[1])
            return left @ right
        if operator not in BINARY or any(
            a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)
        ):
            raise Refused(f"{operator} cannot combine matrices of the shapes {left.shape} and {right.shape}")
        self._reserve(*np.broadcast_shapes(left.shape, right.shape))
        return BINARY[operator](left, right)

    def _look_up(self, reference: Reference) -> Any:
        (name, *fields), arguments = reference
        if name == "end" and self._ends and not fields and arguments is None:
            return np.full((1, 1), float(self._ends[-1]))
        if name not in self.variables and not fields:
            return self._call(name, [self._numeric(argument) for argument in arguments or []])
        value: Any = self.variables
        for field in reference.path:
            if not isinstance(value, dict) or field not in value:
                raise Refused(f"{'.'.join(reference.path)} is not defined")
            value = value[field]
        return value if arguments is None else self._indexed(_matrix(value), arguments)

    def _call(self, name: str, arguments: list[np.ndarray]) -> Any:
        match name, arguments:
            case "struct", []:
                return {}
            case _, [] if name in NAMED_VALUES:
                return np.full((1, 1), NAMED_VALUES[name])
            case "zeros" | "ones", [_] | [_, _]:
                sizes = [size for argument in arguments for size in argument.flat[:3].tolist()]
                if len(sizes) in (1, 2) and all(size >= 0 and size == np.floor(size) for size in sizes):
                    self._reserve(sizes[0], sizes[-1])
                    return np.full((int(sizes[0]), int(sizes[-1])), float(name == "ones"))
            case "size", [matrix, axis] if scalar(axis) in (1, 2):
                return np.full((1, 1), float(matrix.shape[int(scalar(axis)) - 1]))
            case _, [argument] if name in UNARY and (argument.size or name not in ("min", "max")):
                self._reserve(*argument.shape)
                return np.atleast_2d(UNARY[name](argument))
            case _, [left, right] if name in BINARY:
                return self._binary(name, left, right)
        if name in CONSTANTS:
            raise Refused(f"{name} is not defined; call define_constants first")
        if arguments:
            raise Refused(f"unsupported function {name}, or unsupported arguments")
        raise Refused(f"{name} is not defined")

    def _concatenated(self, rows: list[syntax.Row]) -> np.ndarray:
        data, width, logical = bytearray(), None, True
        statement = self.position
        for self.position, entries in rows:
            block: Any = entries
            if isinstance(entries, array):
                columns, logical = len(entries), False
            else:
                parts = [part for entry in entries if (part := _matrix(self._evaluate(entry))).size]
                if not parts:
                    continue
                if len({len(part) for part in parts}) > 1:
                    raise Refused("the parts of this row differ in height")
                columns = sum(part.shape[1] for part in parts)
                self._reserve(len(parts[0]), columns)
                logical = logical and all(part.dtype == bool for part in parts)
                block = np.hstack(parts).astype(float).tobytes()
            if columns != (width := width or columns):
                raise Refused(f"ragged table: this row has {columns} entries, and the rows above have {width}")
            data += block
            if len(data) > 8 * MAX_MATRIX_ENTRIES:
                self._reserve(len(data) // 8 // columns, columns)
        self.position = statement
        return np.frombuffer(data).reshape(-1, width).astype(bool if logical else float) if width else np.zeros((0, 0))


def _matrix(value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        kind = "text" if isinstance(value, str) else "a cell array" if isinstance(value, list) else "a struct"
        raise Refused(f"expected numbers, but found {kind}")
    return value
