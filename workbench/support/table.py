"""Tables that have one row for each row of a case file."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.support.display import without_math


class Table(pd.DataFrame):
    """A DataFrame that notebooks show with its `row` first, in place of the index from 0."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _repr_html_(self) -> str:
        shown, is_plain_index = pd.DataFrame(self), False
        if self.columns.is_unique and self.columns.nlevels == 1 and "row" in self.columns:
            shown = shown[["row", *self.columns.drop("row")]]
            is_plain_index = self.index.name is None and np.array_equal(self.index, self["row"] - 1)
        rows = pd.get_option("display.max_rows")
        rows = (pd.get_option("display.min_rows") or rows) if rows and len(self) > rows else None
        sizes = {"max_rows": rows, "max_cols": pd.get_option("display.max_columns"), "show_dimensions": "truncate"}
        return without_math(shown.to_html(index=not is_plain_index, notebook=True, **sizes))


def numbered(table: Any) -> Any:
    """With the column `row`, which counts from 1. A new one comes last, since programs take columns by position."""
    if not isinstance(table, pd.DataFrame):
        return table
    rows = np.arange(1, len(table) + 1)
    if "row" not in table or str(table["row"].dtype) != str(rows.dtype) or not np.array_equal(table["row"], rows):
        table = table.assign(row=rows)
    return table if isinstance(table, Table) else Table(table)


def number_tables(frozen: object) -> None:
    """Do that to the bus, generator and branch tables of a frozen dataclass."""
    for name in ("bus", "gen", "branch"):
        object.__setattr__(frozen, name, numbered(getattr(frozen, name)))
