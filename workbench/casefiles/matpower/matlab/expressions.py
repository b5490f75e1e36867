"""Parsing expressions, by recursive descent."""

import re

from workbench.casefiles.matpower.budget import check_nesting
from workbench.casefiles.matpower.matlab import syntax
from workbench.casefiles.matpower.matlab.plain_rows import PlainRows
from workbench.casefiles.matpower.matlab.scanner import NAME, STRING, Scanner, unquoted
from workbench.casefiles.matpower.matlab.syntax import Expression
from workbench.casefiles.matpower.matlab.values import Refused

_NUMBER = re.compile(r"((?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)([ijIJ]\b)?")
# A number or a name that is surely a whole entry of its row, with the gap after it.
_SIMPLE_ENTRY = re.compile(
    rf"(?:([-+]?[0-9]++\.?+[0-9]*+(?:[eE][-+]?[0-9]++)?)|({NAME.pattern}))"
    r"(?:[ \t]*+(?:,[ \t]*+|(?=[;\n\]}%]))|[ \t]++(?=[-+]?\w))",
    re.ASCII,
)
_ROW_GAP = re.compile(r"(?:[\s;]+|\.\.\.[^\n]*|[%#][^\n]*)*+")
_HANDLE_PARAMETERS = re.compile(r"[ \t]*+\([\w\s,~]*+\)")
_FIELD = re.compile(rf"\.({NAME.pattern})", re.ASCII)
_TRANSPOSE = re.compile(r"\.?'")
_OPERATOR = re.compile(r"\|\||&&|[<>=~!]=|\.[*/\\^]|[-+*/\\^<>|&:]")
_PRECEDENCE = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~=", "!="),
    (":",),
    ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)
_LEVEL = {operator: level for level, operators in enumerate(_PRECEDENCE) for operator in operators}


class ExpressionParser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._plain = PlainRows(scanner)

    def expression(self, lowest: int = 0) -> Expression:
        value = self._signed(with_powers=True)
        operator = self._operator()
        while (level := _LEVEL.get(operator, -1)) >= lowest:
            rest = []
            while operator in _PRECEDENCE[level]:
                self._scanner.at += len(operator)
                rest.append((operator, self.expression(level + 1)))
                operator = self._operator()
            is_range = rest[0][0] == ":"
            value = syntax.Range([value, *(part for _, part in rest)]) if is_range else syntax.Chain(value, rest)
        return value

    def _operator(self) -> str:
        """The next binary operator, not yet consumed. In a matrix, [1 -2] has none and [1 - 2] has one."""
        scanner = self._scanner
        scanner.peek()
        match = _OPERATOR.match(scanner.text, scanner.at)
        if not match:
            return ""
        following = scanner.text[match.end() : match.end() + 1]
        if match[0] in "+-" and scanner.in_matrix and scanner.after_space() and not following.isspace():
            return ""
        return "" if following == "=" else match[0]  # such as +=

    def _signed(self, with_powers: bool) -> Expression:
        """Powers and transposes bind tighter than a sign, and group from the left: -2^2 is -4, and 2^3^2 is 64."""
        scanner = self._scanner
        if (sign := scanner.peek()) and sign in "+-~!":
            scanner.at += 1
            with scanner.nested(scanner.in_matrix):
                return syntax.Unary(sign, self._signed(with_powers))
        value = self._operand()
        rest: list[tuple[str, Expression]] = []
        while with_powers:
            operator = self._operator()
            if operator in ("^", ".^"):
                scanner.at += len(operator)
                rest.append((operator, self._signed(with_powers=False)))
            elif not (scanner.in_matrix and scanner.after_space()) and (transpose := scanner.match(_TRANSPOSE)):
                rest.append((transpose[0], None))
            else:
                break
        return syntax.Chain(value, rest) if rest else value

    def _operand(self) -> Expression:
        scanner = self._scanner
        scanner.budget.spend(4)
        if number := scanner.match(_NUMBER):
            value = float(number[1].lower().replace("d", "e"))
            return complex(0, value) if number[2] else value
        if string := scanner.match(STRING):
            return unquoted(string[0])
        if NAME.match(scanner.text, scanner.at):
            return self.reference()
        if scanner.peek() in ("[", "{"):
            return self._literal()
        if scanner.take("@"):
            with scanner.nested(scanner.in_matrix):
                return syntax.Handle(self.expression() if scanner.match(_HANDLE_PARAMETERS) else self.reference())
        if scanner.take("("):
            return self._parenthesized()
        raise scanner.unexpected("a value")

    def _parenthesized(self) -> Expression:
        with self._scanner.nested(False):
            value = self.expression()
        self._scanner.expect(")")
        return value

    def reference(self) -> syntax.Reference:
        scanner = self._scanner
        scanner.peek()
        name = scanner.match(NAME)
        if not name:
            raise scanner.unexpected("a name")
        accessors: list[syntax.Arguments | syntax.Field] = []
        while (following := scanner.peek()) in (".", "(", "{") and not (scanner.in_matrix and scanner.after_space()):
            if field := scanner.match(_FIELD):
                accessors.append(syntax.Field(field[1]))
            elif scanner.text.startswith(".(", scanner.at):
                scanner.at += 2
                accessors.append(syntax.Field(self._parenthesized()))
            elif following == ".":
                break
            else:
                scanner.at += 1
                accessors.append(self._arguments(")" if following == "(" else "}"))
            check_nesting(len(accessors))
        return syntax.Reference(name[0], tuple(accessors))

    def _arguments(self, closer: str) -> syntax.Arguments:
        scanner = self._scanner
        items: list[Expression] = []
        with scanner.nested(False):
            while not scanner.take(closer):
                if items and not scanner.take(","):
                    raise scanner.unexpected(f"',' or {closer!r}")
                items.append(None if scanner.take(":") else self.expression())
                if scanner.take("="):  # name=value stands for 'name', value
                    items[-1] = getattr(items[-1], "name", "")
                    items.append(self.expression())
        return syntax.Arguments(items, braces=closer == "}")

    def _literal(self) -> syntax.Literal:
        scanner = self._scanner
        opened, is_cell = scanner.at, scanner.peek() == "{"
        closer = "}" if is_cell else "]"
        scanner.at += 1
        rows = []
        with scanner.nested(True):
            while scanner.match(_ROW_GAP) and not scanner.text.startswith(closer, scanner.at):
                if scanner.at == len(scanner.text):
                    raise Refused(f"this table has no closing {closer!r}; the file may be truncated", opened)
                position = scanner.at
                plain = self._plain.strings() if is_cell else self._plain.numbers()
                rows.append(syntax.Row(position, self._row(closer) if plain is None else plain))
        scanner.at += 1
        return syntax.Literal(rows, is_cell)

    def _row(self, closer: str) -> list[Expression]:
        scanner, row_ends = self._scanner, ("", ";", "\n", closer)
        entries: list[Expression] = []
        scanner.budget.spend(6)
        while True:
            while simple := scanner.match(_SIMPLE_ENTRY):
                scanner.budget.spend(3)
                entries.append(float(simple[1]) if simple[1] else syntax.Reference(simple[2]))
            if scanner.peek() in row_ends:
                return entries
            entries.append(self.expression())
            if not scanner.take(",") and scanner.peek() not in row_ends and not scanner.after_space():
                raise scanner.unexpected("a space or a comma between entries")
            scanner.peek()
