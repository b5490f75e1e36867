"""The work and memory that reading one case may take."""

from workbench.casefiles.limits import MAX_COMPUTED_ENTRIES, MAX_MATRIX_ENTRIES, MAX_NESTING, MAX_STEPS

ARRAY_STEPS = 30  # what a few calls of NumPy cost, however small the arrays


class OverLimit(Exception):
    """Ends the reading, whether or not the case needs the statement or variable that is at fault."""


class Budget:
    """Counts, not seconds, so that a file loads on every machine or on none."""

    def __init__(self) -> None:
        self._steps = float(MAX_STEPS)
        self._entries = float(MAX_COMPUTED_ENTRIES)

    def spend(self, steps: float) -> None:
        self._steps -= steps
        if self._steps < 0:
            raise OverLimit(f"reading the file takes more than the limit of {MAX_STEPS:,} steps")

    def compute(self, entries: float) -> None:
        self._entries -= entries
        if self._entries < 0:
            raise OverLimit(f"the file makes more than the limit of {MAX_COMPUTED_ENTRIES:,} entries in all")

    def reserve(self, rows: float, columns: float = 1) -> None:
        """Call this before a matrix is made."""
        entries = max(rows, 1) * max(columns, 1)
        if not entries <= MAX_MATRIX_ENTRIES:
            raise OverLimit(f"a {rows:g}×{columns:g} matrix is beyond the limit of {MAX_MATRIX_ENTRIES:,} entries")
        self.compute(entries)


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise OverLimit(f"nested deeper than the limit of {MAX_NESTING} levels")
