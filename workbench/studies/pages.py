"""HTML pages that need no network. A figure is a picture, which plotly replaces if its script is in the folder."""

import json
from collections.abc import Mapping
from functools import cache
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from workbench.support.display import without_math
from workbench.support.files import write_text

PLOTLY = "plotly.min.js"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #1c1c1c }
h2 { border-top: 1px solid #ccc; padding-top: 1em; margin-top: 2em }
img { max-width: 100%; display: block }
figure { margin: 2em 0; overflow-x: auto } figcaption, details, .note { color: #505050; font-size: 14px }
table { border-collapse: collapse; font-size: 13.5px; margin: 0.5em 0 }
th, td { padding: 0.3em 0.7em; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
td ul { margin: 0; padding-left: 1.1em } dd { overflow-wrap: anywhere } .failed { color: #b00 }
"""
_SCRIPT = """
function drawFigure(figure) {
  const place = document.currentScript.previousElementSibling;
  if (window.Plotly) {
    place.replaceChildren();
    place.style.height = `${figure.layout.height}px`;
    Plotly.newPlot(place, figure.data, figure.layout, {...figure.config, responsive: true});
  }
}
"""
_WITHOUT_PLOTLY = """<p class="note" id="static">These figures are pictures. Run <code>workbench report</code> on this
folder to make them interactive.</p><script>document.getElementById("static").hidden = !!window.Plotly</script>"""


def write_page(path: Path, title: str, body: str, plotly: str = PLOTLY) -> None:
    head = f'<meta charset="utf-8"><title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>'
    scripts = f'<script src="{plotly}"></script><script>{_SCRIPT}</script>'
    heading = f"<h1>{escape(title)}</h1>{_WITHOUT_PLOTLY}"
    write_text(path, f'<!doctype html>\n<html lang="en">{head}\n{scripts}\n{without_math(heading + body)}\n</html>\n')


def figure_html(stem: str, description: str, has_twin: bool) -> str:
    """`stem` is the path of the figure's files from the page, without their suffix."""
    picture = f'<div><img src="{quote(stem)}.png" alt="{escape(description)}"></div>'
    return picture + (f'<script src="{quote(stem)}.js"></script>' if has_twin else "")


@cache
def _plotly_script() -> tuple[str, int]:
    """And its size in bytes."""
    from plotly.offline import get_plotlyjs

    script = get_plotlyjs()
    return script, len(script.encode())


def supply_plotly(output: Path) -> None:
    script, size = _plotly_script()
    if not (output / PLOTLY).is_file() or (output / PLOTLY).stat().st_size != size:
        write_text(output / PLOTLY, script)


def write_twin(folder: Path, name: str, figure: Mapping[str, Any], caption: str) -> None:
    """NAME.js has the figure, for the report and for its own page NAME.html."""
    write_text(folder / f"{name}.js", f"drawFigure({json.dumps(figure, separators=(',', ':'))});\n")
    body = f"{figure_html(name, caption or name, has_twin=True)}<p>{escape(caption)}</p>"
    write_page(folder / f"{name}.html", f"{folder.name}: {name}", body, f"../{PLOTLY}")
    supply_plotly(folder.parent)
