"""The values of expressions. Whatever cannot be evaluated raises `Refused`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget
from workbench.casefiles.matpower.matlab import indexing, operators, syntax, values
from workbench.casefiles.matpower.matlab.syntax import Expression, Reference
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Value, known

# Gives the outputs of a function, for its name, its arguments and the number of outputs wanted.
Caller = Callable[[str, list[Expression], int], tuple[Value, ...]]


class Evaluator:
    def __init__(self, variables: Struct, budget: Budget, call: Caller) -> None:
        self._variables, self._budget, self._call = variables, budget, call
        self._ends: list[int] = []  # what `end` means in each open index
        self._by_kind: dict[type, Callable[[Any], Value]] = {
            complex: values.normalized,
            Reference: self._reference,
            syntax.Unary: self._unary,
            syntax.Chain: self._chain,
            syntax.Range: self._range,
            syntax.Literal: self._literal,
        }

    def value(self, expression: Expression) -> Value:
        kind = type(expression)
        if kind is float or kind is str:
            self._budget.spend(0.5)
            return expression
        self._budget.spend(2)
        if kind not in self._by_kind:
            raise Refused("a bare ':' is only an index" if expression is None else "function handles are not supported")
        return self._by_kind[kind](expression)

    def outputs(self, expression: Expression, count: int) -> tuple[Value, ...]:
        """At least `count` values. Only a call has several, or none."""
        if count != 1 and isinstance(expression, Reference) and expression.name not in self._variables:
            match expression.accessors:
                case ():
                    return self._call(expression.name, [], count)
                case (syntax.Arguments(items, False),):
                    return self._call(expression.name, items, count)
        if count > 1:
            raise Refused(f"the right side does not give {count} values")
        return (self.value(expression),)

    def is_true(self, value: Value) -> bool:
        if type(value) is bool:
            return value
        self._budget.spend(ARRAY_STEPS / 2)
        self._budget.reserve(*values.shape(value))
        truths = values.truths(value)
        return bool(truths.size and truths.all())

    def indices(self, shape: tuple[int, ...], items: list[Expression]) -> list[Value]:
        self._budget.spend(10)
        indices = []
        for item, length in zip(items, indexing.extents(shape, len(items)), strict=True):
            self._ends.append(length)
            try:
                indices.append(None if item is None else self.value(item))
            finally:
                self._ends.pop()
        return indices

    def field_name(self, field: syntax.Field) -> str:
        return values.text(self.value(field.name))

    def _unary(self, unary: syntax.Unary) -> Value:
        return operators.unary(unary.operator, self.value(unary.operand), self._budget)

    def _range(self, span: syntax.Range) -> Value:
        return operators.spaced([self.value(part) for part in span.parts], self._budget)

    def _chain(self, chain: syntax.Chain) -> Value:
        value = self.value(chain.first)
        for symbol, operand in chain.rest:
            self._budget.spend(1)
            if operand is None:
                value = operators.unary(symbol, value, self._budget)
            elif symbol in ("&&", "||"):
                if self._is_true_scalar(value) == (symbol == "||"):
                    return symbol == "||"
                value = self._is_true_scalar(self.value(operand))
            else:
                value = operators.binary(symbol, value, self.value(operand), self._budget)
        return value

    def _is_true_scalar(self, value: Value) -> bool:
        return value if type(value) is bool else self.is_true(values.scalar(value))

    def _reference(self, reference: Reference) -> Value:
        name, accessors = reference
        if name in self._variables:
            value = known(self._variables[name])
        elif name == "end" and self._ends:
            value = float(self._ends[-1])
        else:
            items: list[Expression] = []
            if accessors and isinstance(accessors[0], syntax.Arguments) and not accessors[0].braces:
                items, accessors = accessors[0].items, accessors[1:]
            value = self._call(name, items, 1)[0]
        for accessor in accessors:
            if isinstance(accessor, syntax.Field):
                value = self._field(values.struct(value), self.field_name(accessor))
            else:
                value = self._entries(value, accessor)
        return value

    def _field(self, struct: Struct, name: str) -> Value:
        self._budget.spend(1)
        if name not in struct:
            raise Refused(struct.others or f"the field {name[:80]} is not defined")
        return known(struct[name])

    def _entries(self, value: Value, arguments: syntax.Arguments) -> Value:
        picked = indexing.indexed(value, self.indices(values.shape(value), arguments.items), self._budget)
        if not arguments.braces:
            return picked
        if not values.is_cell(picked) or picked.size != 1:
            raise Refused("braces must pick exactly one entry of a cell array")
        return picked.item()

    def _literal(self, literal: syntax.Literal) -> Value:
        rows, width = [], 0
        for position, entries in literal.rows:
            try:
                row = entries if isinstance(entries, np.ndarray) else self._row(entries, literal.is_cell)
                height, columns = values.shape(row)
                if height and columns:
                    if width and columns != width:
                        raise Refused(f"ragged table: this row has {columns} entries, and the rows above have {width}")
                    width = columns
            except Refused as refusal:
                refusal.position = refusal.position or position
                raise
            rows.append(row)
        if literal.is_cell and not rows:
            return np.zeros((0, 0), dtype=object)
        return operators.joined(rows, 0, self._budget)

    def _row(self, entries: list[Expression], is_cell: bool) -> Value:
        parts = [self.value(entry) for entry in entries]
        self._budget.spend(4)
        if is_cell:
            return values.copied(values.cell_row(parts), self._budget)
        if all(type(part) is float for part in parts):
            return np.array([parts])
        return operators.joined(parts, 1, self._budget)
