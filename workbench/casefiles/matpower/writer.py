"""A MATPOWER struct as the text of a case file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.casefiles.matpower.matlab.functions.extensions import TOGGLES
from workbench.casefiles.matpower.matlab.parser import KEYWORDS
from workbench.casefiles.tables import LAYOUTS

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0a-\x1f\ud800-\udfff]")


def _number(value: float) -> str:
    """The shortest spelling that reads back as the same float."""
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _string(text: str) -> str:
    """A line end cannot stand between quotes, so such characters are given by their codes."""
    quoted = "'" + text.replace("'", "''") + "'"
    spelled, count = _UNPRINTABLE.subn(lambda found: f"' char({ord(found[0])}) '", quoted)
    return f"[{spelled}]" if count else quoted


def _function_name(stem: str) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if name[:1].isalpha() and name not in KEYWORDS else f"case_{name}"


def flattened(mpc: Mapping[str, Any]) -> dict[str, Any]:
    """With the fields of a struct within it named as `if.map` is."""
    flat: dict[str, Any] = {}
    for field, value in mpc.items():
        flat |= {f"{field}.{name}": part for name, part in value.items()} if isinstance(value, dict) else {field: value}
    return flat


def case_text(mpc: Mapping[str, Any], stem: str) -> str:
    lines = [f"function mpc = {_function_name(stem)}"]
    # Always stated, since a file without it is judged by whether its name looks like PGLib's.
    mpc = {**mpc, "constant_power_factor": mpc.get("constant_power_factor", True)}
    for field, value in flattened(mpc).items():
        if field in TOGGLES:
            continue
        if field == "A":  # MATPOWER wants it sparse
            row, column = np.nonzero(value)
            parts = (" ".join(map(_number, part.tolist())) for part in (row + 1.0, column + 1.0, value[row, column]))
            lines.append(f"mpc.A = sparse([{'], ['.join(parts)}], {len(value)}, {value.shape[1]});")
        elif isinstance(value, str):
            lines.append(f"mpc.{field} = {_string(value)};")
        elif isinstance(value, list):
            lines += [f"mpc.{field} = {{", *(f"\t{_string(name)};" for name in value), "};"]
        elif isinstance(value, np.ndarray):
            lines += ["", "%\t" + "\t".join(LAYOUTS[field].columns)] if field in LAYOUTS else [""]
            rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in np.atleast_2d(value).tolist())
            lines += [f"mpc.{field} = [", *rows, "];"]
        else:
            lines.append(f"mpc.{field} = {_number(float(value))};")
    lines += [f"mpc = {toggle}(mpc, 'on');" for field, toggle in TOGGLES.items() if field in mpc]
    return "\n".join(lines) + "\n"
