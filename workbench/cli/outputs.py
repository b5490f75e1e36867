"""The files that a command writes: none may destroy another file of the command, or be lost with one."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from workbench.casefiles.catalog import find_case
from workbench.casefiles.matpower.mfile import base_files
from workbench.contingencies.choosing import find_list, is_keyword
from workbench.support.errors import CaseError, OptionError
from workbench.support.files import is_stream


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def check_outputs(outputs: Mapping[str, Path | None], case: str, options: Mapping[str, Any]) -> None:
    """No output may replace an input or another output, except that a result may replace the one it started from."""
    if not any(outputs.values()):
        return
    taken = {"the case": find_case(case)}
    if taken["the case"].suffix.lower() == ".m" and any(path and path.exists() for path in outputs.values()):
        with suppress(CaseError):  # loading it will say what is wrong
            taken |= {f"the case's base {base.stem}": base for base in base_files(taken["the case"])}
    listed = options.get("contingencies")
    if isinstance(listed, str) and not is_keyword(listed):
        taken["the contingency list"] = find_list(listed)
    if "warm_start" in options:
        taken["the warm start"] = Path(options["warm_start"])
    for flag, path in outputs.items():
        if path is None or (is_stream(path) and not path.is_file()):
            continue
        for role, other in taken.items():
            if (flag, role) != ("--save", "the warm start") and _same_file(path, other):
                raise OptionError(f"{flag} {path} would overwrite {role}, {other}. Choose another name.")
        taken[f"the output of {flag}"] = path


def deliver(*outputs: tuple[Path | str | None, Callable[[Any], None]]) -> None:
    """Write to each target that is given. One that fails does not cost the others."""
    failures = []
    for target, write in outputs:
        try:
            if target:
                write(target)
        except (CaseError, OSError, MemoryError) as error:
            failures.append(f"{target} was not written: {getattr(error, 'strerror', None) or error}")
    if failures:
        raise OSError("; ".join(failures))
