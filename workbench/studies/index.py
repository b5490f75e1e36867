"""The report on a results folder."""

import json
import os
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
_CLAIMS_TITLE = "The paper's claims and our findings"
_ON_THE_PAPER = """<p>The studies below reproduce and test J. Kardoš, D. Kourounis and O. Schenk, <i>Reduced-Space
Interior Point Methods in Power Grid Problems</i>, USI technical report 2020-1. Every finding is computed from their
runs. A dotted line or a grey bar is the paper's own data.</p>"""
_ON_FIGURES = """<p>In the figures, a cross marks a run that did not converge. Hover for values, drag to zoom, and click
an entry of a legend to hide it.</p>"""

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


def _links(folder: Path, address: str, *files: str) -> str:
    present = (file for file in files if (folder / file).exists())
    return " · ".join(f'<a href="{quote(f"{address}/{file}")}">{escape(file)}</a>' for file in present)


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


def _section(folder: Path, address: str, manifest: Manifest, number: int) -> list[str]:
    """`address` leads from the report to the study's `folder`."""
    counts: Counter[str] = Counter()

    def caption(kind: str, text: str, *files: str) -> str:
        counts[kind] += 1
        label = f"<b>{kind} {number}.{counts[kind]}.</b>"
        return f"<figcaption>{label} {escape(text)} {_links(folder, address, *files)}</figcaption>"

    parts = [f"<p><i>{escape(manifest['question'])}</i></p>", _bullets(manifest["conclusions"])]
    for name in manifest["figures"]:
        text = manifest["captions"].get(f"{name}.png") or name
        figure = figure_html(f"{address}/{name}", text, has_twin=(folder / f"{name}.js").exists())
        files = (f"{name}.{suffix}" for suffix in ("png", "pdf", "html"))
        parts.append(f"<figure>{figure}{caption('Figure', text, *files)}</figure>")
    tables = [f"{name}.csv" for name in manifest["tables"]]
    for file in tables:
        if text := manifest["captions"].get(file):
            parts.append(f"<figure>{caption('Table', text, file)}{_table(folder / file)}</figure>")
    files_of_study = _links(folder, address, f"{folder.name}.ipynb", *tables)
    parts.append(f"<details><summary>Files and provenance</summary><p>{files_of_study}</p><dl>")
    for title, key in (("Parameters", "parameters"), ("Cases (SHA-256)", "cases"), ("Versions", "versions")):
        listed = ", ".join(f"{name} = {value}" for name, value in manifest[key].items())
        parts.append(f"<dt>{title}</dt><dd>{escape(listed)}</dd>")
    return [*parts, "</dl></details>"]


def _against_the_paper(manifests: Mapping[str, Manifest]) -> list[str]:
    """Nothing, unless a study bears on one of its claims."""
    rows, untested = [], []
    for key, (place, claim) in CLAIMS.items():
        found = []
        for study, manifest in manifests.items():
            if lines := manifest["findings"].get(key):
                source = f"{manifest['title'] or study}, on {', '.join(manifest['cases'])}"
                found.append(f'{_bullets(lines)}<a href="#{quote(study)}">{escape(source)}</a>')
        if found:
            rows.append(f"<tr><th>{escape(place)}</th><td>{escape(claim)}</td><td>{''.join(found)}</td></tr>")
        else:
            untested.append(place)
    if not rows:
        return []
    rest = f"<code>workbench reproduce --full</code> tests {len(untested)} more of its claims."
    return [
        f'<h2 id="the-paper">{_CLAIMS_TITLE}</h2>',
        "<p>The paper has seven figures and no tables. Three more of its claims stand only in its text.</p>",
        "<table><tr><th>In the paper</th><th>Its claim</th><th>Our finding</th></tr>",
        *rows,
        "</table>" + f'<p class="note">{rest}</p>' * bool(untested),
    ]


def finished_studies(output: Path) -> dict[str, Path]:
    """Their folders, by name. A notebook that is run in JupyterLab writes beside itself, so look in notebooks/ too.

    Of a study that is in both places, the later run counts.
    """
    places = output, output.parent / "notebooks" / output.name
    manifests = sorted((path for place in places for path in place.glob(f"*/{MANIFEST}")), key=os.path.getmtime)
    return dict(sorted({path.parent.name: path.parent for path in manifests}.items()))


def write_index(output: Path, studies: Iterable[str], failures: Mapping[str, str]) -> Path:
    """Report on every study that has finished, `studies` first, and on each failure."""
    finished = finished_studies(output)
    order = [study for study in dict.fromkeys([*studies, *finished]) if study in finished or study in failures]
    manifests, failures = {}, dict(failures)
    for study in (study for study in order if study not in failures):
        try:
            manifests[study] = _manifest(finished[study])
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
            address = Path(os.path.relpath(finished[study].resolve(), output.resolve())).as_posix()
            sections += _section(finished[study], address, manifests[study], number)
    claims = _against_the_paper(manifests)
    overview = f'<a href="#the-paper">{_CLAIMS_TITLE}</a>' if claims else ""
    navigation = f"<nav><h2>Contents</h2>{overview}<ol>{''.join(contents)}</ol></nav>"
    body = "\n".join([_ON_THE_PAPER if claims else "", _ON_FIGURES, navigation, *claims, *sections])
    write_page(output / "index.html", "OPF workbench results", body)
    if manifests:
        supply_plotly(output)
    return output / "index.html"
