"""A MATPOWER struct as the text of a case file."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.casefiles.tables import LAYOUTS


def _number(value: float) -> str:
    """The shortest spelling that reads back as the same float."""
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _string(text: str) -> str:
    return "'" + re.sub(r"[\r\n]", " ", text).replace("'", "''") + "'"


def case_text(mpc: Mapping[str, Any], function_name: str) -> str:
    function_name = re.sub(r"\W", "_", function_name, flags=re.ASCII)
    lines = [f"function mpc = {function_name if function_name[:1].isalpha() else 'case_' + function_name}"]
    for field, value in mpc.items():
        if isinstance(value, str):
            lines.append(f"mpc.{field} = {_string(value)};")
        elif isinstance(value, list):
            lines += [f"mpc.{field} = {{", *(f"\t{_string(name)};" for name in value), "};"]
        elif isinstance(value, np.ndarray):
            lines += ["", "%\t" + "\t".join(LAYOUTS[field].columns)] if field in LAYOUTS else [""]
            rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in np.atleast_2d(value).tolist())
            lines += [f"mpc.{field} = [", *rows, "];"]
        else:
            lines.append(f"mpc.{field} = {_number(float(value))};")
    return "\n".join(lines) + "\n"
