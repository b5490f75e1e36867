"""Parsing statements and functions. What is not even MATLAB's syntax is refused here, wherever it stands."""

import re

from workbench.casefiles.matpower.budget import Budget, OverLimit
from workbench.casefiles.matpower.matlab import syntax
from workbench.casefiles.matpower.matlab.expressions import ExpressionParser
from workbench.casefiles.matpower.matlab.scanner import NAME, STRING, Scanner, unquoted
from workbench.casefiles.matpower.matlab.syntax import Function, Reference, Source, Statement
from workbench.casefiles.matpower.matlab.values import Refused
from workbench.support.errors import CaseError

_SEPARATORS = re.compile(r"(?:[\s;,]+|\.\.\.[^\n]*|[%#][^\n]*)*+")
_LISTED = r"(?:[\w\s,~]|\.\.\.[^\n]*+){0,9999}+"
_HEADER = re.compile(
    rf"\s*+(?:(\[{_LISTED}\]|\w++)\s*+=(?:\s|\.\.\.[^\n]*+)*+)?([^\s(;,%]++)[ \t]*+(?:\(({_LISTED})\))?"
)
_TARGETS = re.compile(r"\[(?=(?:\.\.\.[^\n]*+\n|[^\]\[=;\n]){0,9999}+\][ \t]*+=(?!=))")
_ASSIGNS = re.compile(r"([-+*/^]|\.[*/^])?=(?!=)")
_COMMAND = re.compile(r"[ \t]++(?=[\w'\"*~/]|-[A-Za-z]|\.\.?/)(?![*~/][\s=])")
_COMMAND_WORD = re.compile(rf"{STRING.pattern}|[^\s;,%]++")
_CAUGHT = re.compile(r"[ \t]++([A-Za-z]\w*+)(?=[ \t]*+[\n;%])")

_OCTAVE_ENDS = ("endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_CLOSERS = ("end", "else", "elseif", "case", "otherwise", "catch", "function", *_OCTAVE_ENDS)
_JUMPS = ("break", "continue", "return")
_OPENERS = ("if", "switch", "for", "parfor", "while", "try")
KEYWORDS = (*_CLOSERS, *_JUMPS, *_OPENERS, "global", "persistent", "classdef", "spmd")


def parse(source: Source, budget: Budget) -> Function:
    """The file's main function or script. Its other functions are entered in `source.functions`."""
    scanner = Scanner(source.text, budget)
    try:
        scanner.prepare()
        return _Parser(scanner).file(source)
    except (Refused, OverLimit) as error:
        position = getattr(error, "position", scanner.at)
        raise CaseError(f"{source.place(position)}: {error}.") from None


def _names(listed: str | None) -> list[str]:
    return re.findall(r"\w+|~", re.sub(r"\.\.\.[^\n]*", " ", listed or ""))


class _Parser:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._expressions = ExpressionParser(scanner)
        self._loops = 0

    def file(self, source: Source) -> Function:
        script = Function(source)
        defined: list[Function] = []
        unclosed: list[int] = []  # places in `defined`
        while True:
            body, closer = self._block()
            if body and defined and not unclosed and not script.body:
                raise Refused("expected nothing but functions after the function's end", body[0].position)
            (defined[unclosed[-1]] if unclosed else script).body.extend(body)
            if closer == "function":
                unclosed.append(len(defined))
                defined.append(self._header(source))
            elif closer == "end" and unclosed:
                inner = defined[unclosed.pop() + 1 :]
                self._scanner.budget.spend(len(inner))
                for function in inner:
                    function.is_nested = True
            elif closer:
                raise Refused(f"{closer!r} has no matching 'if' or other opening", self._scanner.at)
            else:
                break
        main = defined.pop(0) if defined and not script.body else script
        source.functions = {function.name: function for function in defined}
        return main

    def _header(self, source: Source) -> Function:
        header = self._scanner.match(_HEADER)
        if not header:
            raise self._scanner.unexpected("the function's name")
        self._scanner.budget.spend(10 + len(header[0]))
        return Function(source, header[2], _names(header[1]), _names(header[3]))

    def _word(self) -> str:
        word = NAME.match(self._scanner.text, self._scanner.at)
        return word[0] if word else ""

    def _block(self) -> tuple[list[Statement], str]:
        """Statements up to a closing keyword, which is returned too; empty at the end of the file."""
        scanner = self._scanner
        statements: list[Statement] = []
        while scanner.match(_SEPARATORS) and scanner.peek():
            scanner.budget.spend(8)
            word = self._word()
            if word in _CLOSERS:
                scanner.at += len(word)
                return statements, "end" if word in _OCTAVE_ENDS else word
            statements.append(self._statement(word))
            if scanner.peek() not in ("", ";", ",", "\n") and self._word() not in _CLOSERS:
                raise scanner.unexpected("the end of the statement")
        return statements, ""

    def _statement(self, word: str) -> Statement:
        scanner, position = self._scanner, self._scanner.at
        if word in _JUMPS:
            if word != "return" and not self._loops:
                raise Refused(f"{word!r} stands outside any loop", position)
            scanner.at += len(word)
            return syntax.Jump(position, word)
        if word in _OPENERS:
            scanner.at += len(word)
            with scanner.nested(False):
                return self._compound(word, position)
        if word and _COMMAND.match(scanner.text, position + len(word)):
            return self._command(word)
        if scanner.match(_TARGETS):
            return syntax.Assignment(position, self._targets(), self._expressions.expression())
        left = self._expressions.expression()
        if not isinstance(left, Reference) or not (assigns := scanner.match(_ASSIGNS)):
            return syntax.Evaluation(position, left)
        value = self._expressions.expression()
        return syntax.Assignment(position, [left], syntax.Chain(left, [(assigns[1], value)]) if assigns[1] else value)

    def _command(self, name: str) -> syntax.Evaluation:
        scanner, position = self._scanner, self._scanner.at
        scanner.at += len(name)
        words = []
        while scanner.peek() and (word := scanner.match(_COMMAND_WORD)):
            scanner.budget.spend(3)
            words.append(unquoted(word[0]) if STRING.fullmatch(word[0]) else word[0])
        return syntax.Evaluation(position, Reference(name, (syntax.Arguments(words),)), is_command=True)

    def _targets(self) -> list[Reference | None]:
        scanner = self._scanner
        targets: list[Reference | None] = []
        with scanner.nested(True):
            while not (targets and scanner.take("]")):
                targets.append(None if scanner.take("~") else self._expressions.reference())
                scanner.take(",")
        scanner.expect("=")
        return targets

    def _compound(self, opener: str, position: int) -> Statement:
        statement: Statement
        if opener in ("if", "switch"):
            statement, closer = self._choice(opener, position)
        elif opener == "try":
            statement, closer = self._attempt(position)
        else:
            statement, closer = self._loop(opener, position)
        if not closer:
            raise Refused(f"this {opener!r} has no 'end'; the file may be truncated", position)
        if closer != "end":
            raise Refused(f"this {opener!r} has no 'end' before {closer!r}", position)
        return statement

    def _choice(self, opener: str, position: int) -> tuple[syntax.Choice, str]:
        subject, keyword, tested, default = None, "elseif", "elseif", "else"
        if opener == "switch":
            subject, tested, default = self._expressions.expression(), "case", "otherwise"
            stray, keyword = self._block()
            if stray:
                raise Refused("expected 'case'", stray[0].position)
        branches = []
        while keyword in (tested, default):
            start = self._scanner.at
            condition = self._expressions.expression() if keyword == tested else None
            body, keyword = self._block()
            branches.append(syntax.Branch(start, condition, body))
        return syntax.Choice(position, subject, branches), keyword

    def _attempt(self, position: int) -> tuple[syntax.Attempt, str]:
        body, closer = self._block()
        rescue: list[Statement] = []
        if closer == "catch":
            self._scanner.match(_CAUGHT)
            rescue, closer = self._block()
        return syntax.Attempt(position, body, rescue), closer

    def _loop(self, opener: str, position: int) -> tuple[syntax.Loop, str]:
        scanner, variable, in_parentheses = self._scanner, None, False
        if opener != "while":
            in_parentheses = scanner.take("(")
            variable = self._expressions.reference()
            scanner.expect("=")
        control = self._expressions.expression()
        if in_parentheses:
            scanner.expect(")")
        self._loops += 1
        body, closer = self._block()
        self._loops -= 1
        return syntax.Loop(position, variable, control, body), closer
