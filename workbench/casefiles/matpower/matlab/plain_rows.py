"""The fast path for the bulk of a case: many rows of plain numbers, or of one string each, read at once."""

import re

import numpy as np

from workbench.casefiles.matpower.budget import ARRAY_STEPS
from workbench.casefiles.matpower.matlab.scanner import Scanner

_PIECE = 2**15  # characters read at once; a piece with one odd row is read entry by entry
_WORTHWHILE = 60  # characters; fewer are read sooner entry by entry
_ENTRIES_PER_STEP = 4

_NUMBERS = re.compile(r"(?:[-+0-9.eEInfNa \t,;\n]++|(?:[%#]|(?<=\.\.\.)[^\n])[^\n]*+)*+")
_REMARK_STARTS = ("%", "#", "...")
_REMARK = re.compile(r"[%#][^\n]*+|;[ \t]*+\.\.\.[^\n]*+")  # a comment, or a row's end that is continued
_EMPTY_ENTRY = re.compile(r",[ \t]*+,")
_STRING_ROW = r"[ \t]*+'(?:[^'\n]++|'')*+'[ \t,;]*+(?:%[^\n]*+)?\n"
_STRING_ROWS = re.compile(f"(?:{_STRING_ROW})*+")
_FIRST_STRING = re.compile(r"'((?:[^']++|'')*+)'.*")


class PlainRows:
    """Each method reads whole rows from the start of one, or returns None and leaves the scanner where it is."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._tried_until = 0

    def _piece(self, pattern: re.Pattern[str]) -> str:
        scanner = self._scanner
        if scanner.at < self._tried_until:
            return ""
        match = pattern.match(scanner.text, scanner.at, scanner.at + _PIECE)
        piece = match[0] if match else ""
        self._tried_until = scanner.at + len(piece)
        return piece

    def _accept(self, piece: str, rows: np.ndarray) -> np.ndarray:
        self._scanner.budget.spend(len(rows) + rows.size / _ENTRIES_PER_STEP)
        self._scanner.at = self._tried_until = self._scanner.at + len(piece)
        return rows

    def numbers(self) -> np.ndarray | None:
        piece = self._piece(_NUMBERS)
        has_remarks = any(start in piece for start in _REMARK_STARTS)
        row_end = "\n" if has_remarks or "\n" in piece else ";"
        piece = piece[: piece.rfind(row_end) + 1]
        if len(piece) < _WORTHWHILE:
            return None
        self._scanner.budget.spend(ARRAY_STEPS)
        bare = _REMARK.sub("", piece) if has_remarks else piece
        if "," in bare and (bare.startswith(",") or _EMPTY_ENTRY.search(bare)):
            return None
        lines = bare.replace(",", " ").replace(";", "\n").split("\n")
        self._scanner.budget.spend(len(lines) / _ENTRIES_PER_STEP)
        try:
            return self._accept(piece, np.loadtxt(lines, comments=None, ndmin=2))
        except ValueError:  # a ragged row or an expression
            return None

    def strings(self) -> np.ndarray | None:
        piece = self._piece(_STRING_ROWS)
        if len(piece) < _WORTHWHILE:
            return None
        strings = [string.replace("''", "'") for string in _FIRST_STRING.findall(piece)]
        return self._accept(piece, np.array(strings, dtype=object)[:, None])
