"""Running statements.

A statement that cannot be interpreted does not end the run. Whatever it could change becomes `Unknown`, and so does
whatever is later computed from that. Whoever reads the outputs decides whether it matters.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from workbench.casefiles.limits import MAX_CALL_DEPTH
from workbench.casefiles.matpower.budget import ARRAY_STEPS, OverLimit
from workbench.casefiles.matpower.constants import CONSTANTS
from workbench.casefiles.matpower.matlab import indexing, syntax, values, variables
from workbench.casefiles.matpower.matlab.calls import Files, bound_parameters, call
from workbench.casefiles.matpower.matlab.effects import CLEARING, DECLARING, arguments_of, effects, reaches_out
from workbench.casefiles.matpower.matlab.evaluator import Evaluator
from workbench.casefiles.matpower.matlab.syntax import Expression, Function, Reference, Source, Statement
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Unknown, Value
from workbench.support.errors import CaseError


class _Exit(NamedTuple):
    """A block is left by `break`, `continue` or `return`; with `doubt`, it may or may not be."""

    keyword: str
    doubt: Unknown | None = None


def run(function: Function, arguments: list[Value], wanted: int, files: Files, depth: int = 0) -> Struct:
    """The function's variables at its end."""
    if depth > MAX_CALL_DEPTH:
        raise Refused(f"cases or functions call each other in a cycle, or beyond the limit of {MAX_CALL_DEPTH} levels")
    files.budget.spend(2 * ARRAY_STEPS)
    interpreter = _Interpreter(function.source, files, depth)
    interpreter.variables.update(values.copied(bound_parameters(function, arguments), files.budget))
    interpreter.counts = {"nargin": float(len(arguments)), "nargout": float(wanted)}
    with np.errstate(all="ignore"):
        interpreter.execute(function.body)
    return interpreter.variables


class _Interpreter:
    def __init__(self, source: Source, files: Files, depth: int) -> None:
        self.variables = Struct()
        self.counts: dict[str, float] = {}
        self.source, self.files, self._budget, self.depth = source, files, files.budget, depth
        self.evaluator = Evaluator(self.variables, self._budget, partial(call, self))
        self.position = 0
        self._shared: set[str] = set()  # global variables, which any call may change
        self._latest_doubt: Unknown | None = None
        self._in_attempt = False

    def execute(self, block: list[Statement]) -> _Exit | None:
        for done, statement in enumerate(block, 1):
            self.position = statement.position
            try:
                leaving = self._statement(statement)
                if leaving and leaving.doubt:
                    self._doubt(block[done:], leaving.doubt)
            except OverLimit as error:
                raise CaseError(f"{self.source.place(statement.position)}: {error}.") from None
            if leaving:
                return leaving
        return None

    def _statement(self, statement: Statement) -> _Exit | None:
        self._budget.spend(3)
        try:
            if isinstance(statement, syntax.Assignment):
                self._assignment(statement)
            elif isinstance(statement, syntax.Evaluation):
                self._evaluation(statement)
            elif isinstance(statement, syntax.Choice):
                return self._choice(statement)
            elif isinstance(statement, syntax.Loop):
                return self._loop(statement)
            elif isinstance(statement, syntax.Attempt):
                return self._attempt(statement)
            else:
                return _Exit(statement.keyword)
        except Refused as refusal:
            return self._doubt(statement, self._unknown(refusal, statement.position))
        return None

    def _unknown(self, refusal: Refused, position: int) -> Unknown:
        if isinstance(refusal.cause, Unknown):
            return refusal.cause
        return Unknown(refusal.cause, self.source, refusal.position or position)

    def _doubt(self, tree: Any, why: Unknown) -> _Exit | None:
        """Forget all that these statements could change, and say whether they might leave the block."""
        self._budget.spend(ARRAY_STEPS)
        self._latest_doubt = Unknown(why.cause, why.source, why.position)  # a new object, for `_attempt` to notice
        paths, anything, jumps = effects(tree, self.variables, self.source, self._budget)
        if anything:
            if self.depth and reaches_out(tree, self._budget):
                raise CaseError(f"{why}, and the statement may change the variables of its caller.")
            variables.forget_all(self.variables, why, self._budget)
        for path in paths:
            variables.forget(self.variables, path, why)
        if isinstance(tree, syntax.Loop):
            jumps &= {"return"}
        return _Exit(max(jumps), why) if jumps else None

    def _assignment(self, statement: syntax.Assignment) -> None:
        _, targets, expression = statement
        results = self.evaluator.outputs(expression, len(targets))
        is_empty = isinstance(expression, syntax.Literal) and not expression.rows and not expression.is_cell
        for target, value in zip(targets, results, strict=False):
            if target:
                last = target.accessors[-1] if target.accessors else None
                deletes = is_empty and isinstance(last, syntax.Arguments) and not last.braces
                self._assign(target, variables.DELETION if deletes else value)

    def _assign(self, target: Reference, value: Value) -> None:
        if target.name not in self._shared:
            variables.assign(self.variables, target, value, self.evaluator, self._budget)
        elif target.name not in self.variables:
            raise Refused("global and persistent variables are not supported")

    def _evaluation(self, statement: syntax.Evaluation) -> None:
        expression = statement.value
        name = expression.name if isinstance(expression, Reference) else ""
        if name in self.variables or name in self.source.functions:
            if statement.is_command and name in self.variables:
                raise Refused(f"{name} is a variable, and cannot be used as a command")
            name = ""
        if name == "define_constants":
            self._budget.spend(len(CONSTANTS))
            self.variables.update({constant: float(value) for constant, value in CONSTANTS.items()})
        elif name in (*CLEARING, *DECLARING):
            words = [values.text(self.evaluator.value(item)) for item in arguments_of(expression)]
            if name in DECLARING:
                self._shared.update(words)
                raise Refused("global and persistent variables are not supported")
            variables.clear(self.variables, words, self._budget)
        elif name in ("error", "assert"):
            self._check(name, arguments_of(expression))
        else:
            self.evaluator.outputs(expression, 0)

    def _check(self, name: str, items: list[Expression]) -> None:
        if name == "assert" and (not items or self.evaluator.is_true(self.evaluator.value(items[0]))):
            return
        said = next((f": {item[:200]!r}" for item in reversed(items) if isinstance(item, str)), "")
        cause = f"the file stops itself with {name}{said}"
        if self._in_attempt:
            raise Refused(cause)
        raise CaseError(f"{self.source.place(self.position)}: {cause}.")

    def _choice(self, choice: syntax.Choice) -> _Exit | None:
        subject = None if choice.subject is None else self.evaluator.value(choice.subject)
        for tried, (position, condition, body) in enumerate(choice.branches):
            try:
                chosen = condition is None or self._holds(subject, self.evaluator.value(condition))
            except Refused as refusal:
                return self._doubt(choice.branches[tried:], self._unknown(refusal, position))
            if chosen:
                return self.execute(body)
        return None

    def _holds(self, subject: Value, condition: Value) -> bool:
        if subject is None:
            return self.evaluator.is_true(condition)
        cases = list(condition.flat) if values.is_cell(condition) else [condition]
        self._budget.spend(4 * len(cases))
        subject, *cases = (case if isinstance(case, str) else values.scalar(case) for case in (subject, *cases))
        return subject in cases

    def _passes(self, loop: syntax.Loop) -> Iterator[None]:
        """Yields before each pass of the loop."""
        if loop.variable is None:
            while self.evaluator.is_true(self.evaluator.value(loop.control)):
                yield
            return
        columns = values.array(values.copied(self.evaluator.value(loop.control), self._budget))
        if not columns.size:
            self._assign(loop.variable, columns)
            return
        for column in range(1, columns.shape[1] + 1):
            place = [float(column)] if len(columns) == 1 else [None, float(column)]
            self._budget.spend(6)
            self._assign(loop.variable, indexing.indexed(columns, place, self._budget))
            yield

    def _loop(self, loop: syntax.Loop) -> _Exit | None:
        for _ in self._passes(loop):
            self._budget.spend(2)
            leaving = self.execute(loop.body)
            if leaving and leaving.doubt:
                return self._doubt(loop, leaving.doubt)
            if leaving and leaving.keyword != "continue":
                return leaving if leaving.keyword == "return" else None
        return None

    def _attempt(self, attempt: syntax.Attempt) -> _Exit | None:
        """A statement that cannot be interpreted might fail in MATLAB, which would skip the rest for `catch`."""
        outer, self._in_attempt = self._in_attempt, True
        leaving = None
        for done, statement in enumerate(attempt.body):
            before = self._latest_doubt
            leaving = self.execute([statement])
            if self._latest_doubt and self._latest_doubt is not before:
                leaving = self._doubt([attempt.body[done:], attempt.rescue], self._latest_doubt)
                break
            if leaving:
                break
        self._in_attempt = outer
        return leaving

    def stored(self, item: Expression) -> Value:
        """The value, or else `Unknown`, for a field to hold."""
        try:
            return self.evaluator.value(item)
        except Refused as refusal:
            if effects(item, self.variables, self.source, self._budget).anything:
                raise
            self._latest_doubt = self._unknown(refusal, self.position)
            return self._latest_doubt

    def run(self, function: Function, arguments: list[Value], wanted: int) -> Struct:
        return run(function, arguments, wanted, self.files, self.depth + 1)
