"""MATPOWER's change tables, the contab files."""

from pathlib import Path

import numpy as np

from workbench.casefiles import CONSTANTS, read_change_table
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import ONLY_OUTAGES, Entry, check_size, merged, table_row
from workbench.support.errors import CaseError

_TABLES = {CONSTANTS["CT_TBUS"]: "bus", CONSTANTS["CT_TGEN"]: "generator", CONSTANTS["CT_TBRCH"]: "branch"}


def change_table_entries(path: Path) -> list[Entry]:
    changes = read_change_table(path)
    check_size(str(path), len(changes))
    return merged(_entry(line.tolist(), f"{path}, table row {number}") for number, line in enumerate(changes, 1))


def _entry(line: list[float], place: str) -> Entry:
    label, _, table, row, column, change, value = line
    if not np.isfinite(label):
        raise CaseError(f"{place}: the label is {label}. It must be a number, as it tells which changes go together.")
    name = np.format_float_positional(label, trim="-")
    zeroed = value == 0 and change in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
    if table == CONSTANTS["CT_TBRCH"] and column == CONSTANTS["BR_STATUS"] and zeroed and row != 0:
        return Entry(Contingency(name, (table_row(row, place),)), place)
    if table == CONSTANTS["CT_TGEN"] and column == CONSTANTS["GEN_STATUS"] and zeroed and row != 0:
        return Entry(Contingency(name, (), (table_row(row, place, table="generator"),)), place)
    target = next((f"{word} row {row:g}" for code, word in _TABLES.items() if code == table), f"table {table:g}")
    return Entry(Contingency(name, ()), place, f"unsupported change to {target}, column {column:g}: {ONLY_OUTAGES}")
