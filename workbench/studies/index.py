"""The HTML index of a results folder."""

import json
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from urllib.parse import quote

from workbench.studies.record import MANIFEST
from workbench.support.display import without_math
from workbench.support.files import replaced_atomically

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>OPF workbench results</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1080px; margin: 2em auto; padding: 0 1em }
img { max-width: 100%; display: block; margin-top: 1em }
h2 { border-top: 1px solid #ccc; padding-top: 1em } dd { overflow-wrap: anywhere } .failed { color: #b00 }
</style>
<h1>OPF workbench results</h1>
"""


def _link(study: str, file: str) -> str:
    return f'<a href="{quote(f"{study}/{file}")}">{escape(file)}</a>'


def _section(folder: Path) -> list[str]:
    study, manifest = folder.name, json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    parts = ["<ul>", *(f"<li>{escape(line)}</li>" for line in manifest["conclusions"]), "</ul>"]
    parts += [f'<img src="{quote(f"{study}/{name}.png")}" alt="{escape(name)}">' for name in manifest["figures"]]
    files = [
        f"{study}.ipynb",
        *(f"{name}.pdf" for name in manifest["figures"]),
        *(f"{name}.csv" for name in manifest["tables"]),
    ]
    parts += ["<p>" + " · ".join(_link(study, file) for file in files if (folder / file).exists()) + "</p>", "<dl>"]
    for title, key in (("Parameters", "parameters"), ("Cases (SHA-256)", "cases"), ("Versions", "versions")):
        listed = ", ".join(f"{name} = {value}" for name, value in manifest[key].items())
        parts.append(f"<dt>{title}</dt><dd>{escape(listed)}</dd>")
    return [*parts, "</dl>"]


def write_index(output: Path, studies: Iterable[str], failures: Mapping[str, str]) -> Path:
    """List each of `studies` that has finished in this folder, in this run or an earlier one, and each failure."""
    parts = []
    for study in studies:
        heading = f'<h2 id="{study}">{study}</h2>'
        if study in failures:
            parts += [heading, f'<p class="failed">Failed: {escape(failures[study])}</p>']
        elif (output / study / MANIFEST).exists():
            parts += [heading, *_section(output / study)]
    with replaced_atomically(output / "index.html") as scratch:
        scratch.write_text(_HEAD + without_math("\n".join(parts)) + "\n</html>\n", encoding="utf-8")
    return output / "index.html"
