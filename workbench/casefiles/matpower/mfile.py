"""MATPOWER's .m files, and the other cases that one of them is built on."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from workbench.casefiles.catalog import is_file, search_folders
from workbench.casefiles.matpower.budget import ARRAY_STEPS, Budget
from workbench.casefiles.matpower.matfile import read_mat
from workbench.casefiles.matpower.matlab import interpreter, values
from workbench.casefiles.matpower.matlab.parser import parse
from workbench.casefiles.matpower.matlab.syntax import Assignment, Field, Function, Reference, Source
from workbench.casefiles.matpower.matlab.values import Refused, Struct, Unknown, Value
from workbench.casefiles.matpower.mpc import VERSION_1_OUTPUTS, as_version_2
from workbench.casefiles.tables import numeric_matrix
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

_PGLIB = re.compile(r"^[ \t]*(function\s+mpc\s*=\s*pglib_|%.*PES Power Grid Library)", re.MULTILINE)
_HEADING_LENGTH = 5000  # characters; PGLib's banner and header lie within them
_LOOKUP_STEPS = 30 * ARRAY_STEPS  # asking the file system about a dozen paths


def read_m(source: Source, opened: list[Path] | None = None) -> Struct:
    """The `mpc` struct. Fields that could not be interpreted are `Unknown`. `opened` gets the other files it reads."""
    files = _Files()
    with _refusals_as_errors(source):
        mpc = files.case_struct(files.parsed(source), 0)
    if opened is not None:
        opened += files.paths
    return mpc


def read_change_table(path: Path) -> np.ndarray:
    """The rows (label, probability, table, row, column, change, value) of a MATPOWER contab file."""
    files, source = _Files(), Source(str(path), read_text(path), path.parent)
    with _refusals_as_errors(source):
        function = files.parsed(source)
        final = interpreter.run(function, [], 1, files)
        table = values.known(final.get(function.outputs[0] if function.outputs else "chgtab", final.others))
    if not isinstance(table, np.ndarray) or table.shape[1] != 7:
        raise CaseError(f"{path}: this is not a change table: it must return a matrix of 7 columns.")
    return numeric_matrix(table, "the change table", str(path))


def base_files(path: Path) -> list[Path]:
    """The cases and functions that the case in this .m file is built on."""
    opened: list[Path] = []
    read_m(Source(str(path), read_text(path), path.parent), opened)
    return opened


@contextmanager
def _refusals_as_errors(source: Source) -> Iterator[None]:
    try:
        yield
    except Refused as refusal:
        cause = refusal.cause
        raise CaseError(f"{cause}." if isinstance(cause, Unknown) else f"{source.label}: {cause}.") from None
    except RecursionError:
        raise CaseError(f"{source.label}: brackets, blocks and calls together nest beyond Python's limit.") from None


@contextmanager
def _errors_as_refusals() -> Iterator[None]:
    """Another file's faults matter only if the case needs what that file gives."""
    try:
        yield
    except CaseError as error:
        raise Refused(str(error).removesuffix(".")) from None


class _Files:
    """All that one load reads."""

    def __init__(self) -> None:
        self.budget = Budget()
        self._folders: list[Path] = []
        self._found: dict[tuple[Path | None, str], Path | None] = {}
        self._functions: dict[Path, Function] = {}

    @property
    def paths(self) -> list[Path]:
        """The other files that it has looked up so far."""
        return [path for path in self._found.values() if path]

    def parsed(self, source: Source) -> Function:
        function = parse(source, self.budget)
        # PGLib's model has no constant power factor, and some of its files would break that rule.
        if _PGLIB.search(source.text[:_HEADING_LENGTH]) and len(function.outputs) <= 1 and "mpc." in source.text:
            flag = Reference("mpc", (Field("constant_power_factor"),))
            function.body.insert(0, Assignment(0, [flag], 0.0))
        return function

    def _find(self, names: list[str], caller: Source) -> Path | None:
        """Beside the caller first, and then where cases are known by name."""
        key = caller.folder, "\n".join(names)
        if key not in self._found:
            self.budget.spend(_LOOKUP_STEPS)
            self._folders = self._folders or list(search_folders())
            folders = [caller.folder, *self._folders] if caller.folder else self._folders
            self._found[key] = next(filter(is_file, (folder / name for folder in folders for name in names)), None)
        return self._found[key]

    def _function_in(self, path: Path) -> Function:
        if path not in self._functions:
            with _errors_as_refusals():
                self.budget.spend(_LOOKUP_STEPS)
                self._functions[path] = self.parsed(Source(str(path), read_text(path), path.parent))
        return self._functions[path]

    def function(self, name: str, caller: Source) -> Function | None:
        path = self._find([f"{name}.m"], caller) if name.isidentifier() else None
        return self._function_in(path) if path else None

    def load_case(self, name: str, caller: Source, position: int, depth: int) -> Struct:
        name = name[:1000]
        names = [name] if name.endswith((".m", ".mat")) else [f"{name}.mat", f"{name}.m"]  # in MATPOWER's order
        path = self._find(names, caller)
        if path is None:
            raise Refused(f"loadcase finds no case {name!r}, neither beside this file nor by name")
        if path.suffix == ".m":
            mpc = self.case_struct(self._function_in(path), depth)
        else:
            why = Unknown(f"{path} has a field of an unsupported kind", caller, position)
            with _errors_as_refusals():
                self.budget.spend(_LOOKUP_STEPS)
                mpc = self._from_mat(read_mat(path, self.budget), why)
        with _errors_as_refusals():
            self.budget.spend(4 * ARRAY_STEPS)
            return values.copied(as_version_2(mpc, str(path)), self.budget)

    def _from_mat(self, value: Any, why: Unknown) -> Value:
        if isinstance(value, dict):
            return Struct({name: self._from_mat(field, why) for name, field in value.items()})
        if isinstance(value, str):
            return value
        if not isinstance(value, np.ndarray) or value.ndim != 2:
            return why
        if value.dtype.kind in "biufc":
            return values.normalized(value)
        if values.is_cell(value) and all(isinstance(entry, str) for entry in value.flat):
            return value
        return why

    def case_struct(self, function: Function, depth: int) -> Struct:
        final = interpreter.run(function, [], max(len(function.outputs), 1), self, depth)
        if len(function.outputs) > 1:
            given = zip(VERSION_1_OUTPUTS, function.outputs, strict=False)
            mpc = Struct({field: final[name] for field, name in given if name in final}, version="1")
            mpc.others = final.others
            return mpc
        name = function.outputs[0] if function.outputs else "mpc"
        mpc = values.known(final.get(name, final))
        if not isinstance(mpc, Struct):
            raise Refused("this is not a MATPOWER case: its function returns no struct")
        return mpc
