"""Summaries as text and as HTML, in which names stay plain text."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

_UNITS = {
    "objective": "$/h",
    "cost": "$/h",
    "penalty": "$/h",
    "gap": "$/h",
    "base_penalty": "$/h",
    "contingency_penalty": "$/h",
    "max_hard_violation": "p.u.",
    "cost_of_security": "$/h",
    "cost_of_lumping": "$/h",
    "losses": "MW",
    "lost_load": "MW",
    "max_violation": "p.u.",
    "mismatch": "p.u.",
    "min_vm": "p.u.",
    "max_vm": "p.u.",
    "seconds": "s",
}
_ROWS_SHOWN = 10
NO_MATH_CLASSES = ("tex2jax_ignore", "mathjax_ignore")  # of MathJax 2, and of later versions


def without_math(html: str) -> str:
    """Keep MathJax from reading the text between two dollar signs as mathematics."""
    return f'<div class="{" ".join(NO_MATH_CLASSES)}">{html}</div>'


def counted(number: int, noun: str) -> str:
    ending = "" if number == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{number:,} {noun}{ending}"


def first_few(names: Sequence[str], shown: int = 5) -> str:
    return ", ".join(names[:shown]) + (f" and {len(names) - shown:,} more" if len(names) > shown else "")


def _lines(fields: Mapping[str, object], in_dollars: bool) -> list[tuple[str, str]]:
    """An objective that is not `in_dollars` has the user's unit, and so has all that is added to it."""

    def text(name: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        unit = _UNITS.get(name, "")
        if not in_dollars and name != "cost" and unit == "$/h":
            unit = ""
        is_rough = name in ("seconds", "mismatch") or name.endswith("violation") or (name == "gap" and value < 1)
        digits = ".3g" if is_rough else ",.2f" if unit == "$/h" else ".6g"
        return f"{value:{digits}} {unit}".strip()

    return [(name.replace("_", " "), text(name, value)) for name, value in fields.items() if value is not None]


def summary_text(fields: Mapping[str, object], in_dollars: bool = True) -> str:
    lines = _lines(fields, in_dollars)
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in lines)


def summary_html(
    title: str, fields: Mapping[str, object], table: pd.DataFrame | None = None, in_dollars: bool = True
) -> str:
    left = ' style="text-align:left"'
    lines = _lines(fields, in_dollars)
    rows = "".join(f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>" for name, value in lines)
    html = f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"
    if table is not None and len(table):
        html += table.head(_ROWS_SHOWN).to_html(index=False, border=0)
        if len(table) > _ROWS_SHOWN:
            html += f"<p>… and {len(table) - _ROWS_SHOWN} more rows</p>"
    return without_math(html)
