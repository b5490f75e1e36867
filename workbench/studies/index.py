"""The report on a results folder."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from workbench.studies.pages import figure_html, supply_plotly, write_page
from workbench.studies.paper import CLAIMS
from workbench.studies.record import MANIFEST
from workbench.support.errors import CaseError
from workbench.support.files import unguarded

_MOST_ROWS = 15
_INTRODUCTION = """<p>The studies below reproduce and test J. Kardoš, D. Kourounis and O. Schenk, <i>Reduced-Space
Interior Point Methods in Power Grid Problems</i>, USI technical report 2020-1. Every finding is computed from the runs
in this folder. In the figures, a cross marks a run that did not converge, and a dotted line or a grey bar the paper's
own data. Hover for values, drag to zoom, and click an entry of a legend to hide it.</p>"""

Manifest = dict[str, Any]


def _manifest(folder: Path) -> Manifest:
    """Those of earlier releases have no titles, captions or findings."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if missing := {"parameters", "versions", "cases", "figures", "tables", "conclusions"} - manifest.keys():
            raise ValueError(f"it lacks {', '.join(sorted(missing))}")
    except (ValueError, AttributeError) as error:
        raise CaseError(f"{folder / MANIFEST} is not the manifest of a study: {error}") from None
    return {"title": "", "question": "", "captions": {}, "findings": {}} | manifest


def _bullets(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _links(folder: Path, *files: str) -> str:
    present = (file for file in files if (folder / file).exists())
    return " · ".join(f'<a href="{quote(f"{folder.name}/{file}")}">{escape(file)}</a>' for file in present)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:,.2f}" if abs(value) >= 1000 else f"{value:.4g}"
    return unguarded(str(value))


def _table(path: Path) -> str:
    try:
        table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    except (pd.errors.EmptyDataError, OSError):
        table = pd.DataFrame()
    if table.empty:
        return "<p>It has no rows.</p>"
    shown = table.head(_MOST_ROWS).drop(columns="message", errors="ignore").dropna(axis="columns", how="all")
    html = (
        shown.astype(object)
        .map(_cell)
        .rename(columns=lambda name: name.replace("_", " "))
        .to_html(index=False, border=0)
    )
    return html + (f'<p class="note">The first {_MOST_ROWS} of {len(table):,} rows.</p>' * (len(table) > _MOST_ROWS))


def _section(folder: Path, manifest: Manifest, number: int) -> list[str]:
    counts: Counter[str] = Counter()

    def caption(kind: str, text: str, *files: str) -> str:
        counts[kind] += 1
        label = f"<b>{kind} {number}.{counts[kind]}.</b>"
        return f"<figcaption>{label} {escape(text)} {_links(folder, *files)}</figcaption>"

    parts = [f"<p><i>{escape(manifest['question'])}</i></p>", _bullets(manifest["conclusions"])]
    for name in manifest["figures"]:
        text = manifest["captions"].get(f"{name}.png") or name
        figure = figure_html(f"{folder.name}/{name}", text, has_twin=(folder / f"{name}.js").exists())
        files = (f"{name}.{suffix}" for suffix in ("png", "pdf", "html"))
        parts.append(f"<figure>{figure}{caption('Figure', text, *files)}</figure>")
    tables = [f"{name}.csv" for name in manifest["tables"]]
    for file in tables:
        if text := manifest["captions"].get(file):
            parts.append(f"<figure>{caption('Table', text, file)}{_table(folder / file)}</figure>")
    parts.append(
        f"<details><summary>Files and provenance</summary><p>{_links(folder, f'{folder.name}.ipynb', *tables)}</p><dl>"
    )
    for title, key in (("Parameters", "parameters"), ("Cases (SHA-256)", "cases"), ("Versions", "versions")):
        listed = ", ".join(f"{name} = {value}" for name, value in manifest[key].items())
        parts.append(f"<dt>{title}</dt><dd>{escape(listed)}</dd>")
    return [*parts, "</dl></details>"]


def _against_the_paper(manifests: Mapping[str, Manifest]) -> list[str]:
    parts = [
        '<h2 id="the-paper">The paper\'s claims and our findings</h2>',
        "<p>The paper has seven figures and no tables. Three more of its claims stand only in its text.</p>",
        "<table><tr><th>In the paper</th><th>Its claim</th><th>Our finding</th></tr>",
    ]
    for key, (place, claim) in CLAIMS.items():
        found = []
        for study, manifest in manifests.items():
            if lines := manifest["findings"].get(key):
                source = f"{manifest['title'] or study}, on {', '.join(manifest['cases'])}"
                found.append(f'{_bullets(lines)}<a href="#{quote(study)}">{escape(source)}</a>')
        finding = "".join(found) or "Not run in this folder. <code>workbench reproduce --full</code> runs it."
        parts.append(f"<tr><th>{escape(place)}</th><td>{escape(claim)}</td><td>{finding}</td></tr>")
    return [*parts, "</table>"]


def write_index(output: Path, studies: Iterable[str], failures: Mapping[str, str]) -> Path:
    """Report on every study that has finished in this folder, `studies` first, and on each failure."""
    finished = sorted(path.parent.name for path in output.glob(f"*/{MANIFEST}"))
    order = [study for study in dict.fromkeys([*studies, *finished]) if study in finished or study in failures]
    manifests, failures = {}, dict(failures)
    for study in (study for study in order if study not in failures):
        try:
            manifests[study] = _manifest(output / study)
        except CaseError as error:
            failures[study] = str(error)
    contents, sections = [], []
    for number, study in enumerate(order, 1):
        title = escape(manifests.get(study, {}).get("title") or study)
        contents.append(f'<li><a href="#{quote(study)}">{title}</a>{" (failed)" * (study in failures)}</li>')
        sections.append(f'<h2 id="{escape(study)}">{number}. {title}</h2>')
        if study in failures:
            sections.append(f'<p class="failed">Failed: {escape(failures[study])}</p>')
        else:
            sections += _section(output / study, manifests[study], number)
    overview = '<a href="#the-paper">The paper\'s claims and our findings</a>'
    navigation = f"<nav><h2>Contents</h2>{overview}<ol>{''.join(contents)}</ol></nav>"
    body = "\n".join([_INTRODUCTION, navigation, *_against_the_paper(manifests), *sections])
    write_page(output / "index.html", "OPF workbench results", body)
    if manifests:
        supply_plotly(output)
    return output / "index.html"
