"""The result file: a NumPy .npz archive without pickles.

Its member `manifest` is JSON, `{"format": "opf-workbench-result", "version": 4, "fields": {...}}`. Each field is one of
`{"value": ...}`, `{"json": member}`, `{"array": member}`, `{"arrays": {name: member}}`, `{"case": fields}` or
`{"table": {column: member}}`, where `"index"` may name the column that is the table's index.
"""

import json
import math
import stat
from collections.abc import Iterator, Mapping
from dataclasses import fields as dataclass_fields
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.engines.monitor import round_table
from workbench.model.naming import limit_buses, named_limits
from workbench.results.archive import Archive, TooLarge
from workbench.results.contents import check_contents
from workbench.results.overwriting import check_replaceable
from workbench.results.price_parts import PRICE_PARTS
from workbench.support.errors import CaseError
from workbench.support.files import replaced_atomically, user_path
from workbench.support.table import numbered
from workbench.version import __version__

FORMAT, FORMAT_VERSION = "opf-workbench-result", 4
UNKNOWN = "unknown"  # a stop reason or a master that was not recorded
_LARGEST_MANIFEST = 16 * 2**20  # bytes; a real one has about 5,000, whatever the size of the grid


def _json_bytes(value: Any) -> np.ndarray:
    """A function is kept by its name alone."""

    def plain(other: Any) -> Any:
        return getattr(other, "__qualname__", type(other).__qualname__) if callable(other) else other.item()

    return np.frombuffer(json.dumps(value, default=plain).encode(), dtype=np.uint8)


def write_fields(path: str | PathLike[str], fields: Mapping[str, Any]) -> None:
    target = user_path(path)
    check_replaceable(target)
    arrays: dict[str, Any] = {}

    def member(name: str, array: np.ndarray) -> str:
        arrays[name] = array.astype(str) if array.dtype == object else array
        return name

    def encode(name: str, value: Any) -> dict[str, Any]:
        if isinstance(value, Case):
            parts = {part.name: getattr(value, part.name) for part in dataclass_fields(value)} | {"source": value.name}
            del parts["gencost_error"]  # a case that was optimized has none
            return {"case": {key: encode(f"{name}.{key}", part) for key, part in parts.items()}}
        if isinstance(value, pd.DataFrame):
            index = {"index": value.index.name} if value.index.name else {}
            flat = value.reset_index() if index else value
            return {"table": {column: member(f"{name}.{column}", flat[column].to_numpy()) for column in flat}} | index
        if name == "case.extensions":
            return {"arrays": {key: member(f"{name}.{key}", array) for key, array in value.items()}}
        if name == "options":  # with its terms, it can be as large as a table
            return {"json": member(name, _json_bytes(value))}
        return {"array": member(name, value)} if isinstance(value, np.ndarray) else {"value": value}

    encoded = {name: encode(name, value) for name, value in fields.items()}
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__, "fields": encoded}
    with replaced_atomically(target) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, manifest=_json_bytes(manifest), **arrays)


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of a whole result. Anything else raises `CaseError`."""
    source = user_path(path)
    try:
        found = source.stat()
        file = source.open("rb") if stat.S_ISREG(found.st_mode) else None
    except (OSError, ValueError) as error:
        raise CaseError(f"{path!s:.300}: cannot be read: {getattr(error, 'strerror', error)}.") from error
    if file is None:
        raise CaseError(f"{path}: cannot be read: not a regular file.")
    try:
        with file:
            archive = Archive(file, found.st_size)
            manifest = _manifest(archive)
            if manifest["version"] <= FORMAT_VERSION:
                return _fields(archive, manifest["fields"], manifest["version"])
    except (TooLarge, MemoryError) as error:
        raise CaseError(f"{path}: too large to open: {str(error) or 'the memory ran out'}.") from error
    except Exception as error:  # zipfile, zlib, NumPy and json raise a dozen types between them on damaged bytes
        raise CaseError(f"{path}: not a workbench result, or damaged ({error!s:.200}).") from error
    raise CaseError(
        f"{path}: the file is {FORMAT} version {manifest['version']!s:.20}, and this release reads up to version "
        f"{FORMAT_VERSION}. Upgrade the workbench."
    )


def _manifest(archive: Archive) -> dict[str, Any]:
    if archive.memory("manifest") > _LARGEST_MANIFEST:
        raise TooLarge(f"its manifest is larger than the limit of {_LARGEST_MANIFEST // 2**20} MiB")
    manifest = json.loads(archive.read("manifest").tobytes())
    if manifest["format"] != FORMAT or not isinstance(manifest["version"], int) or manifest["version"] < 1:
        raise ValueError("the manifest names another format")
    return manifest


def _from_format_1(fields: dict[str, Any]) -> dict[str, Any]:
    """The objective was always the cost."""
    return {"cost": fields.get("objective")} | fields


def _from_format_2(fields: dict[str, Any]) -> dict[str, Any]:
    """Nothing was recorded of the rounds, and no shortfall was measured."""
    outages = fields.get("outages")
    if not isinstance(outages, pd.DataFrame) or "status" not in outages:
        return fields  # for the check of its contents to refuse
    added = {
        "gap": math.nan,
        "stop_reason": UNKNOWN,
        "master": UNKNOWN if len(outages) else "",
        "rounds": round_table(),
    }
    shortfall = np.where(outages["status"] == "diverged", np.nan, 0.0)
    return added | fields | {"outages": outages.assign(shortfall=shortfall)}


def _from_format_3(fields: dict[str, Any]) -> dict[str, Any]:
    """Prices were not split, limits went by their rows alone, and every action was at a bus.

    It takes checked fields, with a `Case`.
    """
    case, violations = fields["case"], fields["violations"]
    if "actions" in fields:
        fields["actions"] = fields["actions"].assign(generator=0, branch=0)
    return fields | {
        "bus": numbered(fields["bus"]).assign(**dict.fromkeys(PRICE_PARTS, np.nan)),
        "violations": violations.assign(bus=limit_buses(case, violations)),
        "multipliers": named_limits(case, fields["multipliers"]),
    }


_MIGRATIONS = (_from_format_1, _from_format_2)  # each leads to the next version


def _fields(archive: Archive, encoded: Mapping[str, Any], version: int) -> dict[str, Any]:
    members = list(_members(encoded))
    if len(set(members)) < len(members):  # each use would be unpacked anew
        raise ValueError("the manifest names a member twice")
    archive.check_memory(members)
    fields = _decoded(archive, encoded)
    for migrate in _MIGRATIONS[version - 1 :]:
        fields = migrate(fields)
    check_contents(fields)
    case = fields["case"]
    fields["case"] = Case(**case | {"zip_loads": tuple(case["zip_loads"])})
    return _from_format_3(fields) if version <= 3 else fields


def _members(encoded: Mapping[str, Any]) -> Iterator[str]:
    for field in encoded.values():
        if "case" in field:
            yield from _members(field["case"])
        for kind in field.keys() & {"table", "arrays"}:
            yield from field[kind].values()
        for kind in field.keys() & {"array", "json"}:
            yield field[kind]


def _decoded(archive: Archive, encoded: Mapping[str, Any]) -> dict[str, Any]:
    def decode(field: Mapping[str, Any]) -> Any:
        if "case" in field:
            return _decoded(archive, field["case"])
        if "table" in field:
            table = pd.DataFrame({column: archive.read(name) for column, name in field["table"].items()})
            return table.set_index(field["index"]) if "index" in field else table
        if "arrays" in field:
            return {key: archive.read(name) for key, name in field["arrays"].items()}
        if "json" in field:
            return json.loads(archive.read(field["json"]).tobytes())
        return archive.read(field["array"]) if "array" in field else field["value"]

    return {name: decode(field) for name, field in encoded.items()}
