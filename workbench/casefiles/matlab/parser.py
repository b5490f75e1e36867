"""Recursive descent over the text of a case file."""

import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager

from workbench.casefiles.limits import MAX_MATRIX_ENTRIES, MAX_NESTING, MAX_OPERANDS
from workbench.casefiles.matlab.syntax import (
    Assignment,
    Chain,
    Conditional,
    Expression,
    Literal,
    Program,
    Reference,
    Refused,
    Return,
    Row,
    Statement,
    Unary,
    Unpacking,
)

_BLANK = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_SEPARATORS = re.compile(r"(?:[\s;,]+|[%#][^\n]*)*+")
_ROW_GAP = re.compile(r"(?:[\s;]+|\.\.\.[^\n]*|[%#][^\n]*)*+")
_PLAIN_ROW = re.compile(r"[-+0-9.eEInf \t,]++(?=[;\n%\]])")
_EMPTY_ENTRY = re.compile(r"(?:^|,)[ \t]*,")
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_HEADER = re.compile(r"function\b\s*(\[[^\]]*\]|\w+)\s*=\s*[^\s(;%]+[ \t]*(?:\([ \t]*\))?")
_OUTPUTS = re.compile(r"\[((?:[\w\s,~]|\.\.\.[^\n]*)*+)\]\s*=\s*(\w+)(?:\(\))?")
_BLOCK_COMMENT_MARK = re.compile(r"^[^\S\n]*%([{}])[^\S\n]*$", re.MULTILINE)
_OPERATOR = re.compile(r"\|\||&&|[<>=~!]=|\.[*/^]|[-+*/^<>|&:]")
_PRECEDENCE = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~=", "!="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL = {operator: level for level, operators in enumerate(_PRECEDENCE) for operator in operators}
_ENDS = ("end", "endif", "endfunction")


def _without_block_comments(text: str) -> str:
    """Blank out %{ ... %} and keep every position."""
    pieces, kept_from, opened, depth = [], 0, 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text) if "%{" in text else ():
        if mark[1] == "{":
            opened, depth = opened if depth else mark.start(), depth + 1
        elif depth and not (depth := depth - 1):
            pieces += [text[kept_from:opened], " " * (mark.end() - opened)]
            kept_from = mark.end()
    if depth:
        raise Refused("the block comment is never closed", opened)
    return "".join([*pieces, text[kept_from:]])


def _names(listed: str) -> list[str]:
    return re.findall(r"\w+|~", re.sub(r"\.\.\.[^\n]*", " ", listed))


class Parser:
    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text)
        self._at = self._depth = self._operands = 0
        self._in_matrix = False  # where a space can separate entries

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self._text, self._at):
            self._at = match.end()
        return match

    def _peek(self) -> str:
        self._match(_BLANK)
        return self._text[self._at : self._at + 1]

    def _take(self, character: str) -> bool:
        found = self._peek() == character
        self._at += found
        return found

    def _after_space(self) -> bool:
        return self._text[self._at - 1].isspace()

    def _unexpected(self, expected: str) -> Refused:
        if not self._peek():
            return Refused(f"the file ends where {expected} should follow; it may be truncated", self._at)
        found = self._text[self._at : self._at + 30].split("\n")[0]
        return Refused(f"expected {expected}, but found {repr(found) if found else 'the end of the line'}", self._at)

    @contextmanager
    def _nested(self, in_matrix: bool) -> Iterator[None]:
        outer, self._in_matrix = self._in_matrix, in_matrix
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise Refused(f"nested deeper than the limit of {MAX_NESTING} levels", self._at)
        yield
        self._in_matrix, self._depth = outer, self._depth - 1

    def program(self) -> Program:
        self._match(_SEPARATORS)
        header = self._match(_HEADER)
        body, closer = self._block()
        if closer and not (header and closer in _ENDS):
            raise Refused(f"{closer!r} has no matching 'if'", self._at)
        self._match(_SEPARATORS)
        if self._peek():
            raise self._unexpected("nothing after the function's end")
        return Program(_names(header[1]) if header else [], body)

    def _block(self) -> tuple[list[Statement], str]:
        """Statements up to a closing keyword, which is returned too; empty at the end of the file."""
        statements: list[Statement] = []
        while self._match(_SEPARATORS) and self._peek():
            word = _NAME.match(self._text, self._at)
            if word and word[0] in ("else", "elseif", *_ENDS):
                self._at = word.end()
                return statements, word[0]
            statements.append(self._statement(word[0] if word else ""))
            if self._peek() not in ("", ";", ",", "\n"):
                raise self._unexpected("the end of the statement")
        return statements, ""

    def _statement(self, word: str) -> Statement:
        position = self._at
        if outputs := self._match(_OUTPUTS):
            return Unpacking(position, _names(outputs[1]), outputs[2])
        if word in ("define_constants", "return", "if"):
            self._at += len(word)
            if word == "if":
                return self._conditional(position)
            return Return(position) if word == "return" else Unpacking(position, [], word)
        target = self._reference() if word else None
        if target is None or not self._take("="):
            line = self._text[position : position + 60].split("\n")[0].strip()
            raise Refused(f"unsupported statement {line!r}", position)
        return Assignment(position, target, self._expression())

    def _conditional(self, position: int) -> Conditional:
        branches, keyword = [], "elseif"
        with self._nested(False):
            while keyword in ("elseif", "else"):
                condition = self._expression() if keyword == "elseif" else 1.0
                body, keyword = self._block()
                branches.append((condition, body))
        if not keyword:
            raise Refused("this 'if' has no 'end'; the file may be truncated", position)
        return Conditional(position, branches)

    def _operator(self) -> str:
        """The next binary operator, not yet consumed. In a matrix, [1 -2] has none and [1 - 2] has one."""
        self._peek()
        match = _OPERATOR.match(self._text, self._at)
        if not match:
            return ""
        is_sign = match[0] in "+-" and self._after_space() and not self._text[match.end() : match.end() + 1].isspace()
        return "" if self._in_matrix and is_sign else match[0]

    def _expression(self, lowest: int = 0) -> Expression:
        value = self._signed(with_powers=True)
        while (level := _LEVEL.get(self._operator(), -1)) >= lowest:
            rest = []
            while (operator := self._operator()) in _PRECEDENCE[level]:
                self._at += len(operator)
                rest.append((operator, self._expression(level + 1)))
            value = Chain(value, rest)
        return value

    def _signed(self, with_powers: bool) -> Expression:
        """A power binds tighter than a sign, and groups from the left: -2^2 is -4, and 2^3^2 is 64."""
        if (sign := self._peek()) and sign in "+-~!":
            self._at += 1
            with self._nested(self._in_matrix):
                return Unary(sign, self._signed(with_powers))
        value, rest = self._operand(), []
        while with_powers and (operator := self._operator()) in ("^", ".^"):
            self._at += len(operator)
            rest.append((operator, self._signed(with_powers=False)))
        return Chain(value, rest) if rest else value

    def _operand(self) -> Expression:
        self._operands += 1
        if self._operands > MAX_OPERANDS:
            raise Refused(f"more than the limit of {MAX_OPERANDS:,} operands", self._at)
        value: Expression
        if number := self._match(_NUMBER):
            value = float(number[0].lower().replace("d", "e"))
        elif string := self._match(_STRING):
            return string[0][1:-1].replace(2 * string[0][0], string[0][0])
        elif _NAME.match(self._text, self._at):
            value = self._reference()
        elif self._peek() in ("[", "{"):
            value = self._literal()
        elif self._take("("):
            with self._nested(False):
                value = self._expression()
            if not self._take(")"):
                raise self._unexpected("')'")
        else:
            raise self._unexpected("a value")
        for transpose in ("'", ".'"):
            if self._text.startswith(transpose, self._at):
                self._at += len(transpose)
                return Unary("'", value)
        return value

    def _reference(self) -> Reference:
        path = []
        while name := self._match(_NAME):
            path.append(name[0])
            if not (self._text.startswith(".", self._at) and _NAME.match(self._text, self._at + 1)):
                break
            self._at += 1
        if len(path) > MAX_NESTING:
            raise Refused(f"fields nested deeper than the limit of {MAX_NESTING} levels", self._at)
        end = self._at
        if self._peek() != "(" or (self._in_matrix and self._at > end):
            self._at = end
            return Reference(tuple(path), None)
        self._at += 1
        arguments: list[Expression] = []
        with self._nested(False):
            while not self._take(")"):
                if arguments and not self._take(","):
                    raise self._unexpected("',' or ')'")
                arguments.append(None if self._take(":") else self._expression())
        return Reference(tuple(path), arguments)

    def _literal(self) -> Literal:
        opened, closer = self._at, "]" if self._peek() == "[" else "}"
        self._at += 1
        rows: list[Row] = []
        count = 0
        with self._nested(True):
            while self._match(_ROW_GAP) and not self._text.startswith(closer, self._at):
                if self._at == len(self._text):
                    raise Refused(f"this table has no closing {closer!r}; the file may be truncated", opened)
                rows.append(Row(self._at, self._plain_row() or self._row(closer)))
                count += len(rows[-1].entries)
                if count > MAX_MATRIX_ENTRIES:
                    raise Refused(f"the table has more than the limit of {MAX_MATRIX_ENTRIES:,} entries", opened)
        self._at += 1
        return Literal(rows, is_cell=closer == "}")

    def _plain_row(self) -> "array[float] | None":
        """The fast path for a row of nothing but numbers."""
        match = _PLAIN_ROW.match(self._text, self._at)
        if not match or ("," in match[0] and _EMPTY_ENTRY.search(match[0])):
            return None
        try:
            numbers = array("d", map(float, match[0].replace(",", " ").split()))
        except ValueError:
            return None
        self._at = match.end()
        return numbers

    def _row(self, closer: str) -> list[Expression]:
        entries = []
        while self._peek() not in ("", ";", "\n", closer):
            entries.append(self._expression())
            if not self._take(",") and self._peek() not in ("", ";", "\n", closer) and not self._after_space():
                raise self._unexpected("a space or a comma between entries")
        return entries
