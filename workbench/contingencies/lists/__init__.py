"""Contingencies as users give them. Each format has a reader that turns it into entries."""

from pathlib import Path

from workbench.casefiles import Case
from workbench.contingencies.lists.change_table import change_table_entries
from workbench.contingencies.lists.con_list import con_entries
from workbench.contingencies.lists.contingency import INTACT, Contingency
from workbench.contingencies.lists.csv_list import csv_entries
from workbench.contingencies.lists.entries import Entry, checked_weight, shown
from workbench.contingencies.lists.objects import entries_from_rows
from workbench.support.errors import CaseError

__all__ = ["INTACT", "Contingency", "Entry", "checked_weight", "entries_from_file", "entries_from_rows", "shown"]


def entries_from_file(path: Path, case: Case) -> list[Entry]:
    if path.suffix.lower() == ".m":
        entries = change_table_entries(path)
    else:
        entries = (con_entries if path.suffix.lower() == ".con" else csv_entries)(path, case)
    if not entries:
        raise CaseError(f"{path}: the file lists no contingency.")
    return entries
