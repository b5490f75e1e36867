"""From a RAW file to the fields of a case."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.extras import EXTRAS, IDENTIFIERS
from workbench.casefiles.psse.records import Records, unquoted
from workbench.casefiles.psse.sections import BLOCKS, RawFile
from workbench.casefiles.psse.transformers import RATINGS, bus_numbers, transformers
from workbench.casefiles.tables import LAYOUTS, table_from_matrix
from workbench.support.errors import CaseWarning

_JUMPER = 1e-4  # p.u.; PSS/E's own threshold for a line without impedance
_NAMED = 4  # in a warning
_STAR_VOLTAGES = {"vmin": 0.5, "vmax": 1.5, "vmin_emergency": 0.5, "vmax_emergency": 1.5}  # it is no real bus
_IGNORED = (
    "two-terminal DC line",
    "VSC DC line",
    "multi-terminal DC line",
    "FACTS device",
    "GNE device",
    "induction machine",
)


def _buses(raw: RawFile) -> pd.DataFrame:
    records = raw.records("bus")
    names, numbers = records.texts("NAME"), records.integers("I")
    records.refuse(pd.Index(numbers).duplicated(), lambda k: f"bus {numbers[k]} is listed twice")
    normal = {"vmax": records.numbers("NVHI", 1.1), "vmin": records.numbers("NVLO", 0.9)}
    return pd.DataFrame(
        {
            "bus": numbers,
            "name": pd.array(names, dtype=str),
            "base_kv": records.numbers("BASKV", 0),
            "type": records.integers("IDE", 1, among=(1, 2, 3, 4)),
            "area": records.numbers("AREA", 1),
            "zone": records.numbers("ZONE", 1),
            "vm": records.numbers("VM", 1),
            "va": records.numbers("VA", 0),
            **normal,
            "vmax_emergency": records.numbers("EVHI", normal["vmax"]),
            "vmin_emergency": records.numbers("EVLO", normal["vmin"]),
        }
    )


def _summed(records: Records, status: str, bus: pd.DataFrame, **columns: np.ndarray) -> dict[str, np.ndarray]:
    """By bus, over the records in service."""
    records.texts("ID")
    row, live = pd.Index(bus["bus"]).get_indexer(bus_numbers(records, "I", bus)), records.integers(status, 1, (0, 1))
    return {name: np.bincount(row, live * values, len(bus)) + 0.0 for name, values in columns.items()}


def _loads(raw: RawFile, bus: pd.DataFrame) -> dict[str, np.ndarray]:
    """YQ is a susceptance, so an inductive load has it negative."""
    records = raw.records("load")
    generating = records.integers("DGENF", 0) == 1
    return _summed(
        records,
        "STATUS",
        bus,
        pd=records.numbers("PL", 0) - generating * records.numbers("DGENP", 0),
        qd=records.numbers("QL", 0) - generating * records.numbers("DGENQ", 0),
        pd_current=records.numbers("IP", 0),
        qd_current=records.numbers("IQ", 0),
        pd_impedance=records.numbers("YP", 0),
        qd_impedance=-records.numbers("YQ", 0),
    )


def shunt_range(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most MVAr of each switched shunt. Its first empty block ends its list."""
    blocks = np.array([records.numbers(f"N{k}", 0) * records.numbers(f"B{k}", 0) for k in BLOCKS])
    blocks *= np.cumprod(blocks != 0, axis=0) * np.array([records.numbers(f"S{k}", 1) != 0 for k in BLOCKS])
    return np.minimum(blocks, 0).sum(axis=0), np.maximum(blocks, 0).sum(axis=0)


def _shunts(raw: RawFile, bus: pd.DataFrame) -> dict[str, np.ndarray]:
    """A switched shunt stands at BINIT. It has a range unless it is locked."""
    fixed, switched = raw.records("fixed shunt"), raw.records("switched shunt")
    now, is_locked = switched.numbers("BINIT", 0), switched.integers("MODSW", 1) == 0
    least, most = (np.where(is_locked, now, side) for side in shunt_range(switched))
    always = _summed(fixed, "STATUS", bus, gs=fixed.numbers("GL", 0), bs=fixed.numbers("BL", 0))
    movable = _summed(switched, "STAT", bus, bs=now, bs_min=least, bs_max=most)
    return {"gs": always["gs"]} | {name: always["bs"] + values for name, values in movable.items()}


def _generators(raw: RawFile, bus: pd.DataFrame) -> pd.DataFrame:
    """Under WMOD = 2 a machine's power factor sets its reactive range, and under 3 its reactive power."""
    records = raw.records("generator")
    names, pg, mode, factor = (
        records.texts("ID", "1"),
        records.numbers("PG", 0),
        records.integers("WMOD", 0),
        records.numbers("WPF", 1),
    )
    by_factor = np.isin(mode, (2, 3))
    records.refuse(by_factor & ~((np.abs(factor) > 0) & (np.abs(factor) <= 1)), lambda _: "WPF is no power factor")
    reactive = pg * np.tan(np.arccos(np.where(by_factor, factor, 1.0)))
    return pd.DataFrame(
        {
            "bus": bus_numbers(records, "I", bus),
            "id": pd.array(names, dtype=str),
            "pg": pg,
            "qg": np.where(mode == 3, reactive, records.numbers("QG", 0)),
            "qmax": np.select([mode == 2, mode == 3], [np.abs(reactive), reactive], records.numbers("QT", 9999)),
            "qmin": np.select([mode == 2, mode == 3], [-np.abs(reactive), reactive], records.numbers("QB", -9999)),
            "vg": records.numbers("VS", 1),
            "mbase": records.numbers("MBASE", raw.base_mva),
            "status": records.integers("STAT", 1, among=(0, 1)),
            "pmax": records.numbers("PT", 9999),
            "pmin": records.numbers("PB", -9999),
        }
    )


def _with_fixed_plants(gen: pd.DataFrame, bus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A plant without a reactive range cannot hold a voltage, so its bus is a load bus."""
    on = gen[gen["status"] == 1]
    is_fixed = (bus["type"] == 2) & bus["bus"].isin(on["bus"]) & ~bus["bus"].isin(on["bus"][on["qmin"] != on["qmax"]])
    qg = gen["qg"].mask(gen["bus"].isin(bus["bus"][is_fixed]), gen["qmax"])
    return gen.assign(qg=qg), bus.assign(type=bus["type"].mask(is_fixed, 1))


def _lines(records: Records, bus: pd.DataFrame) -> pd.DataFrame:
    """Also for switching devices, which have only a reactance."""
    names, r, x = records.texts("CKT", "1"), records.numbers("R", 0), records.numbers("X")
    optional = RATINGS | {"b": "B", "g_from": "GI", "b_from": "BI", "g_to": "GJ", "b_to": "BJ"}
    return pd.DataFrame(
        {
            "from_bus": bus_numbers(records, "I", bus),
            "to_bus": bus_numbers(records, "J", bus),
            "circuit": names,
            "r": r,
            "x": np.where((r == 0) & (x == 0), _JUMPER, x),
            "status": 1 * (records.integers("ST", 1, among=(0, 1, 2)) > 0),
            **{name: records.numbers(field, 0) for name, field in optional.items()},
        }
    )


def _listed(names: Iterable[object]) -> str:
    shown = [f"{name!s:.30}" for name in dict.fromkeys(names)]
    return ", ".join(shown[:_NAMED]) + f" and {len(shown) - _NAMED:,} more" * (len(shown) > _NAMED)


def _not_modelled(raw: RawFile) -> Iterator[str]:
    for section in _IGNORED:
        if records := raw.sections[section]:
            names = _listed(unquoted(each[0].first) for each in records)
            yield f"{section}s are not modelled, and are ignored: {names}"
    if raw.sections["GNE device"]:
        yield "induction machines and substations after a GNE device are not read"
    if raw.sections["substation"]:
        yield "substation data is ignored, so the grid is the bus-branch model of the other sections"
    if not raw.is_whole:
        yield "the file ends without a Q before its switched shunts, so it may be cut short"
    units = raw.records("generator")
    at, regulated = units.integers("I"), units.integers("IREG", 0)
    if len(remote := at[(regulated != 0) & (regulated != at) & (units.integers("STAT", 1) == 1)]):
        yield f"remote voltage control is not modelled, so each unit holds its own bus at VS: buses {_listed(remote)}"
    windings = [raw.records("transformer", line, "transformer winding") for line in (2, 3, 4)]
    for field, words in (("COD", "automatic control of taps and phase shifts"), ("TAB", "impedance correction")):
        if lines := [line.number for each in windings for line in each.where(each.numbers(field, 0) > 0).lines]:
            yield f"{words} is not modelled, so these transformers stay as the file gives them: lines {_listed(lines)}"
    branches = raw.records("branch")
    if len(jumpers := np.flatnonzero((branches.numbers("R", 0) == 0) & (branches.numbers("X") == 0))):
        yield f"branches without impedance get a reactance of {_JUMPER:g} p.u.: rows {_listed(jumpers + 1)}"


def case_table(kind: str, columns: pd.DataFrame, source: str) -> pd.DataFrame:
    """MATPOWER's columns, and then those of the further ones that say something."""
    layout, columns = LAYOUTS[kind], columns.reset_index(drop=True)
    table = table_from_matrix(kind, columns.reindex(columns=layout.required).fillna(0).to_numpy(float), source)
    for name, otherwise in EXTRAS[kind].items():
        usual = table[otherwise] if isinstance(otherwise, str) else otherwise
        if name in columns and (columns[name].fillna(usual) != usual).any():
            table[name] = columns[name].fillna(usual)
    text = IDENTIFIERS.get(kind, "name")
    return table.assign(**{text: columns[text].astype(str)})


def read_raw(path: Path, source: str) -> dict[str, Any]:
    """The branches are the lines, then the switching devices, then the transformers, each in the file's order."""
    raw = RawFile(path, source)
    bus = _buses(raw)
    gen = _generators(raw, bus)
    gen, bus = _with_fixed_plants(gen, bus)
    windings, stars = transformers(raw, bus)
    branch = pd.concat([*(_lines(raw.records(section), bus) for section in ("branch", "switching device")), windings])
    bus = pd.concat([bus.assign(**_loads(raw, bus), **_shunts(raw, bus)), stars.assign(**_STAR_VOLTAGES)])
    for message in _not_modelled(raw):
        warnings.warn(f"{source}: {message}.", CaseWarning, stacklevel=3)
    tables = {"bus": bus, "gen": gen, "branch": branch}
    return {kind: case_table(kind, columns, source) for kind, columns in tables.items()} | {"base_mva": raw.base_mva}
