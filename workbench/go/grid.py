"""A scenario's RAW file as the competition reads it: fewer fields than PSS/E, and no unit codes.

A record replaces an earlier one with the same key. Powers are in MW and MVAr.
"""

import numpy as np
import pandas as pd

from workbench.casefiles.psse.raw import shunt_range
from workbench.casefiles.psse.records import Records
from workbench.casefiles.psse.sections import RawFile
from workbench.casefiles.psse.transformers import bus_numbers

BRANCH_KEY, UNIT_KEY = ["from_bus", "to_bus", "circuit"], ["bus", "id"]
UNIT_LIMITS = {"qmax": "QT", "qmin": "QB", "pmax": "PT", "pmin": "PB"}
_VOLTAGE_LIMITS = {"vmax": "NVHI", "vmin": "NVLO", "vmax_emergency": "EVHI", "vmin_emergency": "EVLO"}


def _latest(key: list[str], **columns: object) -> pd.DataFrame:
    return pd.DataFrame(columns).drop_duplicates(key, keep="last", ignore_index=True)


def _numbers(records: Records, **fields: str) -> dict[str, np.ndarray]:
    return {name: records.numbers(field) for name, field in fields.items()}


def _status(records: Records, field: str) -> np.ndarray:
    return records.integers(field, among=(0, 1))


def _by_bus(records: Records, status: str, bus: pd.DataFrame, **columns: np.ndarray) -> dict[str, np.ndarray]:
    in_service = {name: values * _status(records, status) for name, values in columns.items()}
    table = _latest(UNIT_KEY, bus=bus_numbers(records, "I", bus), id=records.texts("ID", "1"), **in_service)
    row = pd.Index(bus["bus"]).get_indexer(table["bus"])
    return {name: np.bincount(row, table[name], len(bus)) + 0.0 for name in columns}


def buses(raw: RawFile) -> pd.DataFrame:
    """`b_min` and `b_max` bound the switched susceptance."""
    records, loads, fixed, switched = map(raw.records, ("bus", "load", "fixed shunt", "switched shunt"))
    bus = _latest(
        ["bus"],
        bus=records.integers("I"),
        name=pd.array(records.texts("NAME"), dtype=str),
        base_kv=records.numbers("BASKV", 0),
        type=records.integers("IDE", 1),
        **_numbers(records, area="AREA", **_VOLTAGE_LIMITS),
    )
    least, most = shunt_range(switched)
    return bus.assign(
        **_by_bus(loads, "STATUS", bus, **_numbers(loads, pd="PL", qd="QL")),
        **_by_bus(fixed, "STATUS", bus, **_numbers(fixed, gs="GL", bs="BL")),
        **_by_bus(switched, "STAT", bus, b_min=least, b_max=most),
    )


def generators(raw: RawFile, bus: pd.DataFrame) -> pd.DataFrame:
    """One that is out of service has all its limits at zero."""
    records = raw.records("generator")
    status, names = _status(records, "STAT"), pd.array(records.texts("ID", "1"), dtype=str)
    limits = {name: status * values for name, values in _numbers(records, **UNIT_LIMITS).items()}
    return _latest(UNIT_KEY, bus=bus_numbers(records, "I", bus), id=names, status=status, **limits)


def _key(records: Records, bus: pd.DataFrame) -> dict[str, object]:
    ends = [bus_numbers(records, end, bus) for end in "IJ"]
    return dict(zip(BRANCH_KEY, [*ends, pd.array(records.texts("CKT", "1"), dtype=str)], strict=True))


def branches(raw: RawFile, bus: pd.DataFrame) -> pd.DataFrame:
    """The lines, whose ratings are currents, and then the transformers."""
    lines, heads = raw.records("branch"), raw.records("transformer")
    heads.refuse(heads.integers("K", 0) != 0, lambda _: "the competition has no three-winding transformers")
    impedances = raw.records("transformer", 1, "transformer impedance")
    first, second = (raw.records("transformer", line, "transformer winding") for line in (2, 3))
    for winding in (first, second):
        winding.refuse(winding.numbers("WINDV") <= 0, lambda _: "WINDV must be positive")
    of_lines = _numbers(lines, r="R", x="X", b="B", rate_a="RATEA", rate_c="RATEC")
    of_transformers = {
        "tap": first.numbers("WINDV") / second.numbers("WINDV"),
        **_numbers(heads, g_from="MAG1", b_from="MAG2"),
        **_numbers(impedances, r="R1-2", x="X1-2"),
        **_numbers(first, shift="ANG", rate_a="RATEA", rate_c="RATEC"),
    }
    for records, columns, status in ((lines, of_lines, "ST"), (heads, of_transformers, "STAT")):
        columns["status"] = _status(records, status)
        is_short = (columns["r"] == 0) & (columns["x"] == 0) & (columns["status"] == 1)
        records.refuse(is_short, lambda _: "the branch has no impedance")
    tables = [
        _latest(BRANCH_KEY, **_key(lines, bus), **of_lines, current_limit=1.0),
        _latest(BRANCH_KEY, **_key(heads, bus), **of_transformers, current_limit=0.0),
    ]
    return pd.concat(tables, ignore_index=True).fillna(0.0)
