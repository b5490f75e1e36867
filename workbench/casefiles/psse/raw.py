"""From a RAW or RAWX file to the fields of a case."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.extras import EXTRAS, IDENTIFIERS, LOADS
from workbench.casefiles.loads import load_code
from workbench.casefiles.matpower.dc_lines import add_terminals
from workbench.casefiles.psse.dc_lines import dcline_matrix, two_terminal_lines, vsc_lines
from workbench.casefiles.psse.facts import facts_devices
from workbench.casefiles.psse.grid_file import GridFile, listed
from workbench.casefiles.psse.layouts import BLOCKS
from workbench.casefiles.psse.machines import (
    SWING_BUS,
    machines,
    on_load_buses,
    swing_sources,
    with_devices,
    with_fixed_plants,
)
from workbench.casefiles.psse.omissions import JUMPER, ignored_terminals, omissions
from workbench.casefiles.psse.rawx import RawxFile
from workbench.casefiles.psse.records import Records
from workbench.casefiles.psse.sections import RawFile
from workbench.casefiles.psse.transformers import RATINGS, bus_numbers, transformers
from workbench.casefiles.psse.workload import collector_paused
from workbench.casefiles.tables import LAYOUTS, table_from_matrix
from workbench.support.errors import CaseError, CaseWarning

READERS: dict[str, type[RawFile | RawxFile]] = {".raw": RawFile, ".rawx": RawxFile, ".json": RawxFile}  # by suffix
_STAR_VOLTAGES = {"vmin": 0.5, "vmax": 1.5, "vmin_emergency": 0.5, "vmax_emergency": 1.5}  # it is no real bus


def _buses(raw: GridFile) -> pd.DataFrame:
    records = raw.records("bus")
    if not records:
        raise CaseError(f"{raw.source}: the file has no bus.")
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
            "gs": records.numbers("GL", 0),
            "bs": records.numbers("BL", 0),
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


def _loads(records: Records) -> dict[str, np.ndarray]:
    """YQ is a susceptance, so an inductive load has it negative."""
    generating = records.integers("DGENF", 0) == 1
    return {
        "pd": records.numbers("PL", 0) - generating * records.numbers("DGENP", 0),
        "qd": records.numbers("QL", 0) - generating * records.numbers("DGENQ", 0),
        "pd_current": records.numbers("IP", 0),
        "qd_current": records.numbers("IQ", 0),
        "pd_impedance": records.numbers("YP", 0),
        "qd_impedance": -records.numbers("YQ", 0),
    }


def _single_loads(records: Records, loads: dict[str, np.ndarray]) -> np.ndarray:
    """The extension "loads", by which a contingency can remove one of a bus's loads."""
    codes, live = list(map(load_code, records.texts("ID", "1"))), records.integers("STATUS", 1)
    return np.column_stack([np.abs(records.integers("I")), codes, *(live * loads[name] for name in LOADS)])


def shunt_range(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most MVAr of each switched shunt. Its first empty block ends its list."""
    blocks = np.array([records.integers(f"N{k}", 0) * records.numbers(f"B{k}", 0) for k in BLOCKS])
    blocks *= np.cumprod(blocks != 0, axis=0) * np.array([records.numbers(f"S{k}", 1) != 0 for k in BLOCKS])
    return np.minimum(blocks, 0).sum(axis=0), np.maximum(blocks, 0).sum(axis=0)


def _shunts(raw: GridFile, bus: pd.DataFrame) -> dict[str, np.ndarray]:
    """A switched shunt stands at BINIT. It has a range unless it is locked. Up to revision 30 buses have shunts too."""
    fixed, switched = raw.records("fixed shunt"), raw.records("switched shunt")
    now, is_locked = switched.numbers("BINIT", 0), switched.integers("MODSW", 1) == 0
    least, most = (np.where(is_locked, now, side) for side in shunt_range(switched))
    always = _summed(fixed, "STATUS", bus, gs=fixed.numbers("GL", 0), bs=fixed.numbers("BL", 0))
    movable = _summed(switched, "STAT", bus, bs=now, bs_min=least, bs_max=most)
    gs, bs = (bus[name].to_numpy() + always[name] for name in ("gs", "bs"))
    return {"gs": gs} | {name: bs + values for name, values in movable.items()}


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
            "x": np.where((r == 0) & (x == 0), JUMPER, x),
            "status": 1 * (records.integers("ST", 1, among=(0, 1, 2)) > 0),
            **{name: records.numbers(field, 0) for name, field in optional.items()},
        }
    )


def _switching_devices(raw: GridFile, bus: pd.DataFrame) -> pd.DataFrame:
    """From revision 36 on, they name a set of ratings."""
    devices, sets = raw.records("switching device"), raw.records("rating set")
    table, wanted = _lines(devices, bus), devices.texts("RSETNAM")
    rows = {name: row for row, name in enumerate(sets.texts("NAME")) if name}
    chosen = np.array([rows.get(name, -1) for name in wanted], dtype=int)
    for name, field in RATINGS.items():
        table.loc[chosen >= 0, name] = sets.numbers(field, 0)[chosen[chosen >= 0]]
    if missing := [name for name in wanted if name and name not in rows]:
        raw.doubts.append(f"the file lacks these rating sets, so their switches have no rating: {listed(missing)}")
    return table


def _as_run(raw: GridFile, gen: pd.DataFrame, bus: pd.DataFrame, branch: pd.DataFrame) -> pd.DataFrame:
    """The generators that PSS/E's power flow has."""
    if (ignored := on_load_buses(gen, bus)).any():
        gen = gen.assign(status=gen["status"].mask(ignored, 0))
        cause = "as in PSS/E, machines on load buses (IDE = 1) are out of service. To run one, give its bus the type 2"
        raw.doubts.append(f"{cause}: buses {listed(gen['bus'][ignored])}")
    sources = swing_sources(gen, bus, branch, raw.base_mva)
    if sources.empty:
        return gen
    cause = "a swing bus without a machine in service gets an unlimited generator, which holds its voltage at VM"
    raw.doubts.append(f"{cause}: buses {listed(sources['bus'])}")
    return pd.concat([gen, sources], ignore_index=True)


def _with_coordinates(raw: GridFile, bus: pd.DataFrame) -> pd.DataFrame:
    """Each bus has the longitude and latitude of its substation. One at (0, 0) has none."""
    stations, nodes = raw.records("substation"), raw.records("substation node")
    if not nodes:
        return bus
    with raw.dispensable("substation"):
        places = pd.DataFrame({"x": stations.numbers("LONG", 0), "y": stations.numbers("LATI", 0)})
        places = places.set_axis(stations.integers("IS"))
        places = places[places.any(axis=1) & ~places.index.duplicated()]
        station = bus["bus"].map(dict(zip(nodes.integers("I", 0), nodes.integers("IS"), strict=True)))
        if station.isin(places.index).any():
            return bus.assign(**{name: station.map(places[name]) for name in places})
    return bus


def _devices(raw: GridFile, bus: pd.DataFrame, dc_lines: bool) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """The shunt elements and the DC links, as lists of tables that are not empty. The grid is read even without."""
    shunts, links = [], []
    for section, lines in (("two-terminal DC line", two_terminal_lines), ("VSC DC line", vsc_lines)):
        if dc_lines and raw.records(section):
            with raw.dispensable(section):
                links.append(lines(raw, bus))
    if raw.records("FACTS device"):
        with raw.dispensable("FACTS device"):
            statcoms, series = facts_devices(raw, bus)
            shunts.append(statcoms)
            links.append(series)
    return [table for table in shunts if len(table)], [table for table in links if len(table)]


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


def _fields(raw: GridFile, dc_lines: bool) -> dict[str, Any]:
    """The branches are the lines, then the switching devices, then the transformers, each in the file's order.

    The generators are the machines, then the shunt elements of FACTS devices, then the ends of the DC lines.
    """
    bus = _buses(raw)
    if raw.is_change and not (bus["type"] == SWING_BUS).any():
        raise CaseError(f"{raw.source}: the file has no swing bus.")
    loads = _loads(load_records := raw.records("load"))
    bus = bus.assign(**_summed(load_records, "STATUS", bus, **loads), **_shunts(raw, bus))
    gen = machines(raw, bus)
    lines, switches = _lines(raw.records("branch"), bus), _switching_devices(raw, bus)
    windings, stars = transformers(raw, bus)
    branch = pd.concat([lines, switches, windings], ignore_index=True)
    statcoms, links = _devices(raw, bus, dc_lines)
    bus = pd.concat([bus, stars.assign(**_STAR_VOLTAGES)], ignore_index=True)
    gen, bus = with_fixed_plants(_as_run(raw, gen, bus, branch), bus)
    tables = {"bus": bus, "gen": pd.concat([gen, *statcoms]), "branch": branch}
    fields: dict[str, Any] = {kind: case_table(kind, columns, raw.source) for kind, columns in tables.items()}
    extensions = {"loads": _single_loads(load_records, loads), "ignored": ignored_terminals(raw)}
    fields |= {"base_mva": raw.base_mva, "gencost": None, "extensions": extensions}
    if links:
        add_terminals(fields, dcline_matrix(pd.concat(links, ignore_index=True)), None, raw.source)
    fields["gen"], fields["bus"] = with_devices(fields["gen"], _with_coordinates(raw, fields["bus"]), len(gen))
    return fields


@collector_paused()
def read_raw(path: Path, source: str, dc_lines: bool = True) -> dict[str, Any]:
    """PSS/E also saves whole cases with IC = 1, so such a file is refused only if it cannot stand alone."""
    raw = READERS[path.suffix.lower()](path, source)
    try:
        fields = _fields(raw, dc_lines)
    except CaseError as error:
        if not raw.is_change:
            raise
        raise CaseError(f"{error} IC is 1, so it may be that the file only changes another case.") from None
    if raw.is_change:
        raw.doubts.append("IC is 1, which marks changes to another case, but the file is read as a whole one")
    for message in (*omissions(raw), *raw.doubts):
        warnings.warn(f"{source}: {message}.", CaseWarning, stacklevel=4)
    return fields
