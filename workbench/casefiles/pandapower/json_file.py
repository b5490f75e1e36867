"""pandapower's JSON files, read as data.

`pandapower.from_json` imports each module that a file names, and hands the file's arguments to `pandas.read_json`.
Here a name is only ever compared with those of the few types that a net is made of.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.pandapower.library import Net, using_pandapower
from workbench.casefiles.psse.omissions import listed
from workbench.casefiles.text import read_text
from workbench.support.errors import CaseError

_NUMBER_TYPE = re.compile(r"([uU]?[iI]nt|[fF]loat)(8|16|32|64)")
_CURVES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_OBJECT_COLUMNS = ("object", "controller")  # where users keep instances of their own classes
_COLLECTIONS: dict[str, Callable[[list[Any]], Any]] = {"tuple": tuple, "set": set, "frozenset": frozenset}


def _is_object(value: Any) -> bool:
    return isinstance(value, dict) and "_module" in value and "_class" in value


def _content(encoded: dict[str, Any]) -> Any:
    """Some objects hold theirs as JSON within a string."""
    content = encoded["_object"]
    return json.loads(content) if isinstance(content, str) else content


def _typed(column: pd.Series, dtype: Any) -> pd.Series:
    """A column of numbers or truth values that holds anything else is an error, as `astype` would make it up."""
    dtype, present = str(dtype), column.dropna()
    if dtype == "string":
        return column.astype(dtype)
    if dtype in ("bool", "boolean"):
        fits = present.isin([0, 1]).all()
    elif _NUMBER_TYPE.fullmatch(dtype):
        fits = all(isinstance(entry, int | float) for entry in present)
    else:
        return column
    if not fits:
        raise ValueError(f"the column {column.name!r:.40} holds values that are not of its type, {dtype}")
    if dtype == "bool":
        return column if column.hasnans else column.astype(bool)
    if dtype.startswith(("int", "uint")) and (column.hasnans or (present.astype(dtype) != present).any()):
        return column.astype(float)  # pandapower writes a tap between two positions into a column of integers
    return column.astype(dtype)


class _Decoder:
    def __init__(self, source: str) -> None:
        self._source = source
        self.left_out: list[str] = []

    def value(self, encoded: Any, place: str, may_be_foreign: bool = False) -> Any:
        if isinstance(encoded, list):
            return [self.value(entry, place) for entry in encoded]
        if _is_object(encoded):
            return self._object(encoded, place, may_be_foreign)
        if isinstance(encoded, dict):
            return {key: self.value(entry, place) for key, entry in encoded.items()}
        return encoded

    def _object(self, encoded: dict[str, Any], place: str, may_be_foreign: bool) -> Any:
        module, name, content = str(encoded["_module"]), str(encoded["_class"]), encoded.get("_object")
        match module.partition(".")[0], name:
            case "pandas", "DataFrame":
                return self._table(encoded, place)
            case "pandas", "Series":
                parts = _content(encoded)
                is_split = encoded.get("orient") == "split"
                return pd.Series(self.value(parts["data"], place), parts["index"]) if is_split else pd.Series(parts)
            case "pandas", "Index" | "RangeIndex" | "Int64Index":
                return pd.Index(self.value(content, place))
            case "geopandas", "GeoDataFrame":
                features = _content(encoded)["features"]
                return pd.DataFrame([each["properties"] for each in features], [int(each["id"]) for each in features])
            case "numpy", "array":
                return np.array(self.value(content, place))
            case "numpy", "bool" | "bool_":
                return content in (True, "true")
            case "numpy", _ if _NUMBER_TYPE.fullmatch(name):
                return float(encoded["_object"]) if "float" in name else int(encoded["_object"])
            case "builtins", "complex":
                return complex(encoded["_object"])
            case "builtins", _ if name in _COLLECTIONS:
                return _COLLECTIONS[name](self.value(content, place))
            case "shapely" | "networkx", _:  # shapes and graphs stay the plain data that they are written as
                return self.value(content, place)
            case "pandapower", _ if name in _CURVES:
                from pandapower.control.util import characteristic

                return getattr(characteristic, name).from_dict(self.value(_content(encoded), place))
            case package, _ if package == "pandapower" or may_be_foreign:
                self.left_out.append(name)
                return None
        raise CaseError(
            f"{self._source}: {place} names {module:.60}.{name:.60}, which is no part of a net. A file never runs code "
            "here. If you trust this one, open it with pandapower.from_json and pass the net."
        )

    def _table(self, encoded: dict[str, Any], place: str) -> pd.DataFrame:
        parts, dtypes = _content(encoded), encoded.get("dtype")
        if encoded.get("orient") == "split":
            if any(len(row) != len(parts["columns"]) for row in parts["data"]):
                raise ValueError(f"the rows of {place} do not match its columns")
            table = pd.DataFrame(parts["data"], parts["index"], parts["columns"], dtype=object)
        else:
            table = pd.DataFrame(parts, dtype=object)
        if all(str(label).isdecimal() for label in table.index):
            table.index = table.index.astype(np.int64)
        table.index.name = self.value(encoded.get("index_name"), place)
        is_kept = np.ones(len(table), dtype=bool)
        for name in table.columns:
            cells = table[name].to_numpy(copy=True)
            for row in (row for row, cell in enumerate(cells) if isinstance(cell, list | dict)):
                cells[row] = self.value(cells[row], place, name in _OBJECT_COLUMNS)
                is_kept[row] &= cells[row] is not None or name not in _OBJECT_COLUMNS
            column = pd.Series(cells, table.index, dtype=object, name=name)
            try:
                table[name] = _typed(column, dtypes.get(name)) if isinstance(dtypes, dict) else column.infer_objects()
            except ValueError as error:
                raise CaseError(f"{self._source}: in {place}, {error}.") from None
        return table if is_kept.all() else table[is_kept].copy()


def _entries(path: Path, source: str) -> dict[str, Any]:
    """Those of the net, still encoded."""
    try:
        entries = json.loads(read_text(path))
        while _is_object(entries) and entries["_class"] == "pandapowerNet" and "_object" in entries:
            entries = _content(entries)
    except json.JSONDecodeError as error:
        raise CaseError(f"{source}: not valid JSON, or cut short: {error}.") from None
    except (RecursionError, ValueError):
        raise CaseError(f"{source}: the JSON is nested too deeply, or has a number that is too long.") from None
    if not isinstance(entries, dict) or not _is_object(entries.get("bus")):
        raise CaseError(
            f"{source}: neither RAWX, nor a net as pandapower.to_json writes it. If it is from pandapower 1, open it "
            "with pandapower.from_json and pass the net."
        )
    return entries


def read_net(path: Path, source: str) -> tuple[Net, list[str]]:
    """The net, in the format of the installed pandapower, and any warning."""
    entries, decoder = _entries(path, source), _Decoder(source)
    with using_pandapower(source):
        from pandapower import convert_format, create_empty_network

        net = create_empty_network()
        net.update({key: decoder.value(entry, f"net.{key:.40}") for key, entry in entries.items() if key[:1] != "_"})
        convert_format(net)
    ignored = f"objects with code are not read from a file, and are left out: {listed(decoder.left_out)}"
    return net, [ignored] if decoder.left_out else []
