"""Two-terminal and VSC DC lines, as the power that their converters exchange with the grid at the stored voltages.

Each becomes a row of MATPOWER's `dcline`, fixed at its schedule. Voltages are in kV, currents in kA, powers in MW.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles.matpower.dc_lines import COLUMNS
from workbench.casefiles.psse.grid_file import GridFile, listed
from workbench.casefiles.psse.machines import UNLIMITED, held_voltage, is_flat, stored_at
from workbench.casefiles.psse.records import Records
from workbench.casefiles.psse.transformers import bus_numbers

_BRIDGE = 3 * np.sqrt(2) / np.pi  # the no-load DC voltage of a six-pulse bridge, for a line-to-line voltage of 1
_PASSES = 40  # of a fixed point for the current; each gains the ratio of the voltage drop to the voltage
_ROUNDING = 1e-3  # relative; a rectifier that is stored at its least angle may seem to fall short by this much
_LOSSES = ("ALOSS", "BLOSS", "MINLOSS")
_BY_END = {"Q": "qg", "V": "vg", "QMIN": "qmin", "QMAX": "qmax"}


class Terminal(NamedTuple):
    """One end of each line. It supplies `pg` and `qg`, and holds `vg` if it has a reactive range."""

    bus: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    qmin: np.ndarray
    qmax: np.ndarray
    vg: np.ndarray


def links(first: Terminal, second: Terminal) -> pd.DataFrame:
    """The columns of both ends, under "from" for the one that sends and "to" for the other."""
    sends = first.pg <= second.pg
    ends = {"from": np.where(sends, first, second), "to": np.where(sends, second, first)}
    return pd.concat({name: pd.DataFrame(end.T, columns=Terminal._fields) for name, end in ends.items()}, axis=1)


def dcline_matrix(table: pd.DataFrame) -> np.ndarray:
    """MATPOWER's, for these `links`. Each is fixed at what it sends and loses."""
    sending, receiving = table["from"], table["to"]
    columns = dict.fromkeys(("PF", "PMIN", "PMAX"), -sending["pg"]) | {"PT": receiving["pg"]}
    columns |= {"F_BUS": sending["bus"], "T_BUS": receiving["bus"], "LOSS0": -sending["pg"] - receiving["pg"]}
    for letter, end in (("F", sending), ("T", receiving)):
        columns |= {f"{prefix}{letter}": end[name] for prefix, name in _BY_END.items()}
    return pd.DataFrame(columns).assign(BR_STATUS=1.0, LOSS1=0.0)[list(COLUMNS)].to_numpy(float)


class _Bridges:
    """A line-commutated converter: Vd = E·cos(angle) − drop·I, with E = N·(3√2/π)·vm·EBAS·TR/TAP.

    `sign` is 1 for a rectifier, whose angle is α, and −1 for an inverter, whose angle is γ.
    """

    def __init__(self, records: Records, bus: pd.DataFrame, sign: int) -> None:
        self.bus, self._sign = bus_numbers(records, "I", bus), sign
        self._vm, count, self._tap = stored_at(bus, self.bus), records.numbers("NB"), records.numbers("TAP", 1)
        self._at_unit_tap = count * _BRIDGE * self._vm * records.numbers("EBAS") * records.numbers("TR", 1)
        records.refuse((self._at_unit_tap <= 0) | (self._tap <= 0), lambda _: "NB, EBAS, TR and TAP must be positive")
        self._taps = records.numbers("TMN", 0.51), records.numbers("TMX", 1.5)
        self._cosines = np.sort(np.cos(np.radians([records.numbers("ANMN"), records.numbers("ANMX")])), axis=0)
        self._commutation = 3 / np.pi * count * records.numbers("XC", 0)
        self._drop = self._commutation + sign * 2 * count * records.numbers("RC", 0)

    @property
    def _no_load(self) -> np.ndarray:
        return self._at_unit_tap / self._tap

    def highest_voltage(self, current: np.ndarray) -> np.ndarray:
        return self._no_load * self._cosines[1] - self._drop * current

    def adjust_tap(self, voltage: np.ndarray, current: np.ndarray) -> None:
        """As little as brings the angle into its range."""
        needed = self._at_unit_tap * self._cosines / (voltage + self._drop * current)
        self._tap = np.clip(np.clip(self._tap, *needed), *self._taps)

    def terminal(self, voltage: np.ndarray, current: np.ndarray) -> Terminal:
        """The current commutates from the angle a to b, and tan φ = (2(b − a) + sin 2a − sin 2b)/(cos 2a − cos 2b)."""
        cosine = (voltage + self._drop * current) / self._no_load
        a, b = np.arccos(np.clip([cosine, cosine - 2 * self._commutation * current / self._no_load], -1, 1))
        overlapping = (2 * (b - a) + np.sin(2 * a) - np.sin(2 * b)) / (np.cos(2 * a) - np.cos(2 * b))
        active = voltage * current
        reactive = -active * np.where(b - a > 1e-6, overlapping, np.tan(a))
        return Terminal(self.bus, -self._sign * active, reactive, reactive, reactive, self._vm)


def _possible(raw: GridFile, lines: Records, table: pd.DataFrame) -> pd.DataFrame:
    """Without the lines whose equations have no solution."""
    is_possible = table.notna().all(axis=1).to_numpy()
    if names := lines.where(~is_possible).texts("NAME"):
        raw.doubts.append(f"these DC lines cannot carry their schedule, and are ignored: {listed(names)}")
    return table[is_possible]


@np.errstate(all="ignore")
def two_terminal_lines(raw: GridFile, bus: pd.DataFrame) -> pd.DataFrame:
    """The inverter holds the voltage and the rectifier the current, each as far as its least angle allows."""
    section = "two-terminal DC line"
    is_on = raw.records(section).integers("MDC", 0, among=(0, 1, 2)) > 0
    line = raw.records(section).where(is_on)
    rectifier = _Bridges(raw.records(section, 1, "rectifier").where(is_on), bus, 1)
    inverter = _Bridges(raw.records(section, 2, "inverter").where(is_on), bus, -1)
    resistance, order, scheduled = line.numbers("RDC"), line.numbers("SETVL"), line.numbers("VSCHD")
    line.refuse((scheduled <= 0) | (resistance < 0), lambda _: "VSCHD must be positive, and RDC not negative")
    by_power, compounding = line.integers("MDC") == 1, line.numbers("RCOMP", 0)
    nominal, lowest = np.abs(order) / np.where(by_power, scheduled, 1e3), line.numbers("VCMOD", 0)

    def settled(is_limited: np.ndarray, at_any_tap: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The current and the inverter's voltage. A limited rectifier leaves the current to it, less the margin."""
        current, share = nominal, 1 - is_limited * line.numbers("DELTI", 0)
        for _ in range(_PASSES):
            highest = np.inf if at_any_tap else inverter.highest_voltage(current)
            voltage = np.minimum(scheduled - compounding * current, highest)
            voltage = np.where(is_limited, rectifier.highest_voltage(current) - resistance * current, voltage)
            metered = voltage + (order > 0) * resistance * current
            current = share * np.where(by_power & (voltage >= lowest), np.abs(order) / metered, nominal)
        return current, voltage

    never = np.zeros(len(line), dtype=bool)
    if is_flat(bus):  # no solution has set the taps
        current, voltage = settled(never, at_any_tap=True)
        rectifier.adjust_tap(voltage + resistance * current, current)
        inverter.adjust_tap(voltage, current)
    current, voltage = settled(never)
    is_limited = voltage + resistance * current > (1 + _ROUNDING) * rectifier.highest_voltage(current)
    current, voltage = settled(is_limited)
    current = np.where(voltage > 0, current, np.nan)
    ends = rectifier.terminal(voltage + resistance * current, current), inverter.terminal(voltage, current)
    return _possible(raw, line, links(*ends))


def _voltage_source(records: Records, bus: pd.DataFrame, active: np.ndarray) -> Terminal:
    """It holds a voltage or a power factor, within its reactive limits and what its ratings leave."""
    at, setting = bus_numbers(records, "I", bus), records.numbers("ACSET", 1)
    by_factor = records.integers("MODE", 1, among=(1, 2)) == 2
    records.refuse(by_factor & ~((setting != 0) & (np.abs(setting) <= 1)), lambda _: "ACSET is no power factor")
    by_current = np.sqrt(3) * stored_at(bus, at) * stored_at(bus, at, "base_kv") * records.numbers("IMAX", 0) / 1e3
    ratings = np.array([records.numbers("SMAX", 0), by_current])
    room = np.sqrt(np.maximum(np.where(ratings > 0, ratings, np.inf).min(axis=0) ** 2 - active**2, 0.0))
    lower, upper = np.clip([records.limits("MINQ", -UNLIMITED), records.limits("MAXQ", UNLIMITED)], -room, room)
    reactive = np.clip(active * np.tan(np.arccos(np.where(by_factor, setting, 1.0))), lower, upper)
    lower, upper = np.where(by_factor, reactive, [lower, upper])
    vg = np.where(by_factor, stored_at(bus, at), held_voltage(bus, at, records.integers("IREG", 0), setting))
    return Terminal(at, active, reactive, lower, upper, vg)


@np.errstate(all="ignore")
def vsc_lines(raw: GridFile, bus: pd.DataFrame) -> pd.DataFrame:
    """One converter holds the DC voltage. The other feeds DCSET into the grid, and the `current` flows towards it."""
    section = "VSC DC line"
    ends = [raw.records(section, k, f"converter {k}") for k in (1, 2)]
    kinds = np.array([end.integers("TYPE", among=(0, 1, 2)) for end in ends])
    is_on = (raw.records(section).integers("MDC", 1, among=(0, 1)) == 1) & kinds.all(axis=0)
    line, ends, holds = raw.records(section).where(is_on), [end.where(is_on) for end in ends], kinds[:, is_on] == 1
    line.refuse(holds[0] == holds[1], lambda _: "one converter must have TYPE 1, and the other TYPE 2")
    settings, resistance = np.array([end.numbers("DCSET") for end in ends]), line.numbers("RDC", 0)
    voltage, fed = (settings * holds).sum(axis=0), (settings * ~holds).sum(axis=0)
    line.refuse((voltage <= 0) | (resistance < 0), lambda _: "the DC voltage must be positive, and RDC not negative")
    fixed, per_ampere, least = (np.array([end.numbers(name, 0) for end in ends]) for name in _LOSSES)  # kW
    current = fed / voltage
    for _ in range(_PASSES):
        losses = np.maximum(fixed + per_ampere * 1e3 * np.abs(current), least) / 1e3
        drawn = fed + (losses * ~holds).sum(axis=0)
        current = 2 * drawn / (voltage + np.sqrt(voltage**2 - 4 * resistance * drawn))
    active = np.where(holds, -voltage * current - losses, fed)
    return _possible(raw, line, links(*map(_voltage_source, ends, (bus, bus), active)))
