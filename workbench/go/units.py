"""What the ROP and INL files say of each generator: its cost curve and its participation factor."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from workbench.casefiles.psse.records import Line, Lines, Records, parsed_number
from workbench.support.errors import CaseError

_DISPATCH, _TABLES, _CURVES = 6, 7, 11  # sections of a ROP file


def _by_commas(line: Line) -> Line:
    """A curve's label may hold blanks without being in quotes."""
    fields = next(csv.reader([line.text.replace("\0", " ").replace("\r", " ")], quotechar="'", skipinitialspace=True))
    return line._replace(fields=[field.split("/")[0].strip() for field in fields])


def _section(lines: Lines, name: str) -> Iterator[Line]:
    while (line := lines.needed(name)).first.upper() not in ("0", "Q"):
        yield line


def _by_unit(records: Records, values: np.ndarray, gen: pd.DataFrame, source: str) -> list[float | None]:
    """None for a generator that is out of service."""
    keys = zip(records.integers("bus").tolist(), records.texts("id", "1"), strict=True)
    given = dict(zip(keys, values.tolist(), strict=True))
    units = [(bus, name) if status else None for bus, name, status in gen[["bus", "id", "status"]].to_numpy(object)]
    if missing := [unit for unit in units if unit and unit not in given]:
        raise CaseError(f"{source}: there is no record of generator {missing[0][1]!r} at bus {missing[0][0]}.")
    return [unit and given[unit] for unit in units]


def participation(path: Path, gen: pd.DataFrame) -> np.ndarray:
    lines, listed = Lines(path, str(path)), []
    while (line := lines.next()) and line.first.upper() not in ("0", "Q"):
        listed.append(line)
    records = Records(str(path), "generator", "bus id H PMAX PMIN R", listed)
    records.refuse(records.numbers("R") < 0, lambda _: "the participation factor is negative")
    return np.array([factor or 0.0 for factor in _by_unit(records, records.numbers("R"), gen, str(path))])


def _curves(lines: Lines) -> dict[float, np.ndarray]:
    """Points are read by count, since one may begin with 0. Of those with equal power the first is kept."""
    curves = {}
    for line in _section(lines, "the cost curves"):
        head = Records(lines.source, "cost curve", "number label points", [_by_commas(line)])
        head.refuse(head.integers("points") < 1, lambda _: "the curve has no points")
        listed = [lines.needed("a cost curve") for _ in range(head.integers("points")[0])]
        records = Records(lines.source, "point of a cost curve", "MW cost further", listed)
        records.refuse(np.array(records.texts("further")) != "", lambda _: "the curve has fewer points than it says")
        points = np.column_stack([records.numbers("MW"), records.numbers("cost")])
        curves[parsed_number(line.first)] = points[np.unique(points[:, 0], return_index=True)[1]]
    return curves


def _looked_up(keys: np.ndarray, among: Mapping[float, object], records: Records, what: str) -> None:
    records.refuse(~np.isin(keys, list(among)), lambda k: f"there is no {what} {keys[k]}")


def cost_curves(path: Path, gen: pd.DataFrame) -> list[np.ndarray]:
    """By generator, points of MW and $/h. One that is out of service costs nothing."""
    source = str(path)
    lines = Lines(path, source)
    sections = {number: list(_section(lines, f"section {number}")) for number in range(1, _CURVES)}
    curves = _curves(lines)
    units = Records(source, "generator dispatch", "bus id share table", sections[_DISPATCH])
    tables = Records(source, "dispatch table", "table PMAX PMIN fuel type status curve", sections[_TABLES])
    curve_of = dict(zip(tables.integers("table").tolist(), tables.integers("curve").tolist(), strict=True))
    _looked_up(units.integers("table"), curve_of, units, "dispatch table")
    _looked_up(tables.integers("curve"), curves, tables, "cost curve")
    by_unit = _by_unit(units, units.integers("table"), gen, source)
    return [np.zeros((1, 2)) if table is None else curves[curve_of[table]] for table in by_unit]
