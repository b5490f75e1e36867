"""The text of solution1.txt and solution2.txt. Each section opens with two lines that readers ignore."""

import codecs
import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from workbench.casefiles.limits import MAX_LINE_LENGTH
from workbench.casefiles.psse.records import parsed_number, unquoted
from workbench.go.problem import Problem, State
from workbench.support.errors import CaseError

NAMES = ("solution1.txt", "solution2.txt")
_DECIMALS = (12, 11, 9, 9, 9)  # by column of a state; a short line turns a voltage's last digits into mismatch


def as_written(state: State) -> State:
    """With the decimals that the files keep."""
    vm, va, b, pg, qg = (np.round(column, digits) for column, digits in zip(state[:5], _DECIMALS, strict=True))
    return State(vm, va, b, pg, qg, float(f"{state.delta:.12g}"))


class Writer:
    def __init__(self, problem: Problem) -> None:
        bus, gen = problem.bus, problem.gen
        self._switches = (bus["b_min"] < bus["b_max"]).to_numpy()
        vm, va, b, pg, qg = (f"%.{digits}f" for digits in _DECIMALS)
        shunts = np.where(self._switches, b, "0")
        buses = (f"{number}, {vm}, {va}, {shunt}\n" for number, shunt in zip(bus["bus"], shunts, strict=True))
        names = gen["id"].str.replace("%", "%%")
        units = (f"{number}, '{name}', {pg}, {qg}\n" for number, name in zip(gen["bus"], names, strict=True))
        self._buses = "--bus section\ni, v(p.u.), theta(deg), bcs(MVAR at v = 1 p.u.)\n" + "".join(buses)
        self._units = "--generator section\ni, id, p(MW), q(MVAR)\n" + "".join(units)
        self._is_written = np.column_stack([np.ones((len(bus), 2), dtype=bool), self._switches])

    def buses(self, state: State) -> str:
        return self._buses % tuple(np.column_stack(state[:3])[self._is_written].tolist())

    def units(self, state: State) -> str:
        return self._units % tuple(np.column_stack([state.pg, state.qg]).ravel().tolist())

    def contingency(self, label: str, state: State, buses: str = "") -> str:
        """`buses` may give that section, if it is known."""
        sections = (buses or self.buses(state)) + self.units(state)
        return f"--contingency\nlabel\n'{label}'\n{sections}--delta section\ndelta(MW)\n{state.delta:.12g}\n"


class _Reader:
    def __init__(self, problem: Problem, path: Path, stream: TextIO) -> None:
        self._path, self._count = path, 0
        self._lines = iter(partial(stream.readline, MAX_LINE_LENGTH), "")
        self._buses = pd.Index(problem.bus["bus"].astype(float))
        keys = zip(problem.gen["bus"].tolist(), problem.gen["id"], strict=True)
        self._units = {key: row for row, key in enumerate(keys)}

    def error(self, back: int, cause: str) -> CaseError:
        """About the line that lies so far before the latest."""
        return CaseError(f"{self._path}, line {self._count - back}: {cause}.")

    def section(self, name: str, rows: int, may_end: bool = False) -> list[str]:
        lines = list(islice(self._lines, 2 + rows))
        self._count += len(lines)
        if may_end and not "".join(lines).strip():
            return []
        if len(lines) < 2 + rows:
            raise self.error(0, f"the file ends within a {name} section, which needs {rows} rows")
        return lines[2:]

    def _numbers(self, lines: list[str], columns: Sequence[int], layout: str) -> np.ndarray:
        try:
            values = np.loadtxt(lines, delimiter=",", usecols=columns, ndmin=2, comments=None)
            if len(values) == len(lines) and (np.abs(values) < 1e30).all():
                return values
        except ValueError:
            pass
        rows = [line.split(",") + [""] * len(layout) for line in lines]
        values = np.array([[parsed_number(row[column]) for column in columns] for row in rows])
        for k in np.flatnonzero(np.isnan(values).any(axis=1))[:1]:
            raise self.error(len(lines) - 1 - k, f"{lines[k].strip()!r:.60} is not a row of {layout}")
        return values

    def _in_order(self, values: np.ndarray, rows: np.ndarray, kind: str) -> np.ndarray:
        for wrong, cause in ((rows < 0, "is not in the scenario"), (pd.Index(rows).duplicated(), "is listed twice")):
            if wrong.any():
                raise self.error(len(rows) - 1 - int(wrong.argmax()), f"this {kind} {cause}")
        return values[np.argsort(rows)].T

    def state(self) -> State:
        values = self._numbers(self.section("bus", len(self._buses)), range(4), "bus, voltage, angle and shunt")
        vm, va, b = self._in_order(values[:, 1:], self._buses.get_indexer(values[:, 0]), "bus")
        lines = self.section("generator", len(self._units))
        values = self._numbers(lines, (0, 2, 3), "bus, id, MW and MVAr")
        names = [unquoted(line.split(",")[1].strip()) for line in lines]
        rows = np.array([self._units.get(key, -1) for key in zip(values[:, 0].tolist(), names, strict=True)])
        pg, qg = self._in_order(values[:, 1:], rows, "generator")
        return State(vm, va, b, pg, qg)

    def delta(self) -> float:
        return float(self._numbers(self.section("delta", 1), (0,), "one number")[0, 0])


@contextmanager
def _reading(problem: Problem, folder: Path, name: str) -> Iterator[_Reader]:
    path = next((path for path in (folder / name, folder / f"{name}.gz") if path.exists()), None)
    if path is None:
        raise CaseError(f"{folder}: there is no {name}, nor {name}.gz.")
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "rb") as start:
            is_wide = start.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with opener(path, "rt", encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as stream:
            yield _Reader(problem, path, stream)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise CaseError(f"{path}: the compressed file is damaged: {error}.") from None


def read_base(problem: Problem, folder: Path) -> State:
    with _reading(problem, folder, NAMES[0]) as reader:
        return reader.state()


def read_contingencies(problem: Problem, folder: Path) -> Iterator[tuple[str, State]]:
    """One at a time, in the file's order."""
    missing = dict(problem.outages)
    with _reading(problem, folder, NAMES[1]) as reader:
        while heading := reader.section("contingency", 1, may_end=True):
            label = unquoted(heading[0].strip())
            if missing.pop(label, None) is None:
                cause = "is listed twice" if label in problem.outages else "is not in the scenario"
                raise reader.error(0, f"contingency {label!r:.60} {cause}")
            yield label, reader.state()._replace(delta=reader.delta())
        if missing:
            raise reader.error(0, f"the file lacks {len(missing)} contingencies, such as {next(iter(missing))!r:.60}")
