"""What one notebook writes: figures, tables, conclusions, and a manifest of how they were made."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.casefiles import Case
from workbench.studies.pages import write_twin
from workbench.studies.provenance import versions
from workbench.support.display import without_math
from workbench.support.files import replaced_atomically, user_path, write_csv, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MANIFEST = "manifest.json"


class Conclusions(list[str]):
    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in self)
        return without_math(f"<ul>{items}</ul>")


def _with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as the first columns, less any level that only counts the rows or repeats a column."""
    kept = []
    for level, name in enumerate(table.index.names):
        labels = table.index.get_level_values(level)
        counts_rows = name is None and table.index.nlevels == 1 and labels.dtype.kind in "iu"
        repeats = name in table.columns and table[name].to_numpy().tolist() == labels.tolist()
        if not (counts_rows or repeats):
            kept.append(level)
    return table.reset_index(kept, allow_duplicates=True) if kept else table


class Record:
    """Writes into `OUTPUT/study`. Each method returns what it was given, so that a cell can show it too.

    The report heads the study with its `title` and `question`. It shows every figure, and the tables with a caption.
    """

    def __init__(self, study: str, parameters: SimpleNamespace, title: str = "", question: str = "") -> None:
        self.folder = user_path(parameters.output) / study
        self.store = user_path(parameters.output) / "sweeps"
        shown = {name: value for name, value in vars(parameters).items() if name != "output"}
        self._manifest: dict[str, Any] = {
            "title": title,
            "question": question,
            "parameters": shown,
            "versions": versions(),
            "cases": {},
            "figures": [],
            "tables": [],
            "captions": {},
        }

    def case(self, case: Case) -> Case:
        self._manifest["cases"][case.name] = case.fingerprint()
        return case

    def _list(self, kind: str, name: str) -> None:
        if name not in self._manifest[kind]:
            self._manifest[kind].append(name)

    def figure(self, name: str, figure: "Figure", caption: str = "") -> "Figure":
        """As PNG and PDF and, if it has an interactive twin, as HTML."""
        for suffix, settings in (("png", {"dpi": 100}), ("pdf", {"metadata": {"CreationDate": None}})):
            with replaced_atomically(self.folder / f"{name}.{suffix}") as scratch:
                figure.savefig(scratch, format=suffix, **settings)
        if twin := figure.plotly_json() if hasattr(figure, "plotly_json") else None:
            write_twin(self.folder, name, twin, caption)
        else:
            for suffix in ("js", "html"):
                (self.folder / f"{name}.{suffix}").unlink(missing_ok=True)
        self._list("figures", name)
        self._manifest["captions"][f"{name}.png"] = caption
        return figure

    def table(self, name: str, table: pd.DataFrame, caption: str = "") -> pd.DataFrame:
        write_csv(_with_labels(table), self.folder / f"{name}.csv")
        self._list("tables", name)
        self._manifest["captions"][f"{name}.csv"] = caption
        return table

    def conclude(self, lines: list[str], findings: Mapping[str, Sequence[str]] | None = None) -> Conclusions:
        """Finish the record. The manifest exists only for a study that ran to its end.

        `findings` answer claims of the paper, by their keys in `paper.CLAIMS`.
        """
        manifest = self._manifest | {"conclusions": lines, "findings": dict(findings or {})}
        write_text(self.folder / MANIFEST, json.dumps(manifest, indent=1, default=str) + "\n")
        return Conclusions(lines)
