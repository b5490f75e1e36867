"""What one notebook writes: figures, tables, conclusions, and a manifest of how they were made."""

import json
from html import escape
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.casefiles import Case
from workbench.studies.provenance import versions
from workbench.support.display import without_math
from workbench.support.files import replaced_atomically, user_path, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANIFEST = "manifest.json"


class Conclusions(list[str]):
    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in self)
        return without_math(f"<ul>{items}</ul>")


class Record:
    """Writes into `OUTPUT/study`. Each method returns what it was given, so that a cell can show it too."""

    def __init__(self, study: str, parameters: SimpleNamespace) -> None:
        self.folder = user_path(parameters.output) / study
        self.store = user_path(parameters.output) / "sweeps"
        shown = {name: value for name, value in vars(parameters).items() if name != "output"}
        self._manifest: dict[str, Any] = {
            "parameters": shown,
            "versions": versions(),
            "cases": {},
            "figures": [],
            "tables": [],
        }

    def case(self, case: Case) -> Case:
        self._manifest["cases"][case.name] = case.fingerprint()
        return case

    def _list(self, kind: str, name: str) -> None:
        if name not in self._manifest[kind]:
            self._manifest[kind].append(name)

    def figure(self, name: str, figure: "Figure") -> "Figure":
        for suffix, settings in (("png", {"dpi": 100}), ("pdf", {"metadata": {"CreationDate": None}})):
            with replaced_atomically(self.folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, format=suffix, **settings)
        self._list("figures", name)
        return figure

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        write_csv(table, self.folder / f"{name}.csv")
        self._list("tables", name)
        return table

    def conclude(self, lines: list[str]) -> Conclusions:
        """Finish the record. The manifest exists only for a study that ran to its end."""
        with replaced_atomically(self.folder / MANIFEST) as scratch:
            scratch.write_text(json.dumps(self._manifest | {"conclusions": lines}, indent=1) + "\n", encoding="utf-8")
        return Conclusions(lines)
