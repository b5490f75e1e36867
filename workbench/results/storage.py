"""The result file: a NumPy .npz archive without pickles.

Its member `manifest` is JSON, `{"format": "opf-workbench-result", "version": 1, "fields": {...}}`. Each field is one of
`{"value": ...}`, `{"array": member}`, `{"table": {column: member}}` or `{"case": fields}`.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields as dataclass_fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.support.errors import CaseError
from workbench.support.files import replaced_atomically
from workbench.version import __version__

FORMAT, FORMAT_VERSION = "opf-workbench-result", 1


def write_fields(path: str | PathLike[str], fields: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}

    def member(name: str, array: np.ndarray) -> str:
        arrays[name] = array.astype(str) if array.dtype == object else array
        return name

    def encode(name: str, value: Any) -> dict[str, Any]:
        if isinstance(value, Case):
            parts = {part.name: getattr(value, part.name) for part in dataclass_fields(value)} | {"source": value.name}
            return {"case": {key: encode(f"{name}.{key}", part) for key, part in parts.items()}}
        if isinstance(value, pd.DataFrame):
            return {"table": {column: member(f"{name}.{column}", value[column].to_numpy()) for column in value}}
        return {"array": member(name, value)} if isinstance(value, np.ndarray) else {"value": value}

    encoded = {name: encode(name, value) for name, value in fields.items()}
    manifest = {"format": FORMAT, "version": FORMAT_VERSION, "written_by": __version__, "fields": encoded}
    text = json.dumps(manifest, default=lambda scalar: scalar.item())
    with replaced_atomically(Path(path)) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, manifest=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)


def read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    def decode(field: dict[str, Any]) -> Any:
        if "case" in field:
            parts = {key: decode(part) for key, part in field["case"].items()}
            return Case(**parts | {"zip_loads": tuple(parts["zip_loads"])})
        if "table" in field:
            return pd.DataFrame({column: archive[name] for column, name in field["table"].items()})
        return archive[field["array"]] if "array" in field else field["value"]

    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            manifest = json.loads(archive["manifest"].tobytes())
            if manifest["format"] == FORMAT and manifest["version"] == FORMAT_VERSION:
                return {name: decode(field) for name, field in manifest["fields"].items()}
    except OSError as error:
        raise CaseError(f"{path}: cannot be read: {error.strerror or error}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise CaseError(f"{path}: not a workbench result, or damaged ({error}).") from error
    raise CaseError(
        f"{path}: the file is {manifest['format']} version {manifest['version']}, and this release reads {FORMAT} "
        f"up to version {FORMAT_VERSION}. Upgrade the workbench."
    )
