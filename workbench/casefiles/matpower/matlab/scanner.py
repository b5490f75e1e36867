"""A cursor over the text of a file, which skips blanks and comments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from workbench.casefiles.limits import MAX_LINE_LENGTH, MAX_LINES
from workbench.casefiles.matpower.budget import Budget, OverLimit, check_nesting
from workbench.casefiles.matpower.matlab.values import Refused

NAME = re.compile(r"[A-Za-z_]\w{0,199}", re.ASCII)  # bounded, since messages quote names; MATLAB's are shorter
STRING = re.compile(r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\"""")

_BLANK = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_BLOCK_COMMENT_MARK = re.compile(r"\n[^\S\n]*+[%#]([{}])[^\S\n]*+(?=\n|\Z)")
_CHARACTERS_PER_STEP = 64


def unquoted(string: str) -> str:
    quote = string[0]
    return string[1:-1].replace(2 * quote, quote)


class Scanner:
    def __init__(self, text: str, budget: Budget) -> None:
        self.text, self.budget = text, budget
        self.at = self._depth = 0
        self.in_matrix = False  # where a space can separate entries

    def prepare(self) -> None:
        """Check the text's size, and blank out its block comments."""
        if self.text.count("\n") > MAX_LINES:
            raise OverLimit(f"the file has more than the limit of {MAX_LINES:,} lines")
        while len(self.text) - self.at > MAX_LINE_LENGTH:
            line_end = self.text.rfind("\n", self.at, self.at + MAX_LINE_LENGTH + 1)
            if line_end < 0:
                raise OverLimit(f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
            self.at = line_end + 1
        self.at = 0
        self.budget.spend(len(self.text) / _CHARACTERS_PER_STEP)
        if "%{" in self.text or "#{" in self.text:
            self._blank_block_comments()

    def _blank_block_comments(self) -> None:
        pieces, kept_from, opened, depth = [], 0, 0, 0
        for mark in _BLOCK_COMMENT_MARK.finditer("\n" + self.text):
            self.budget.spend(3)
            if mark[1] == "{":
                opened = opened if depth else mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if not depth:
                    closed = mark.end() - 1
                    pieces += [self.text[kept_from:opened], " " * (closed - opened)]
                    kept_from = closed
        if depth:
            raise Refused("the block comment is never closed", opened)
        self.text = "".join([*pieces, self.text[kept_from:]])

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def peek(self) -> str:
        """The next character after any blanks; empty at the end of the file."""
        self.budget.spend(2)
        self.match(_BLANK)
        return self.text[self.at : self.at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self.at += found
        return found

    def expect(self, character: str) -> None:
        if not self.take(character):
            raise self.unexpected(repr(character))

    def after_space(self) -> bool:
        return self.text[self.at - 1].isspace()

    def unexpected(self, expected: str) -> Refused:
        if not self.peek():
            return Refused(f"the file ends where {expected} should follow; it may be truncated", self.at)
        found = self.text[self.at : self.at + 30].split("\n")[0]
        return Refused(f"expected {expected}, but found {repr(found) if found else 'the end of the line'}", self.at)

    @contextmanager
    def nested(self, in_matrix: bool) -> Iterator[None]:
        outer, self.in_matrix = self.in_matrix, in_matrix
        self._depth += 1
        self.budget.spend(4)
        check_nesting(self._depth)
        yield
        self.in_matrix, self._depth = outer, self._depth - 1
