"""What a contingency's changes of load and generation come to in a network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from workbench.casefiles.loads import by_kind
from workbench.casefiles.validation import islands
from workbench.contingencies.lists.changes import GENERATION, Change
from workbench.network.network import Network
from workbench.network.scenario import LoadChanges, OutputChanges

_KINDS = 3  # of load: constant power, current and impedance
_PARTS = {"LOAD": (1.0, 1.0), "ACTIVE LOAD": (1.0, 0.0), "REACTIVE LOAD": (0.0, 1.0)}
_LARGEST_PMAX = 1e6  # MW; stands in for the share of a unit without a limit


def _constant_power(change: Change, load: np.ndarray, base_mva: float) -> np.ndarray:
    """A change in MW or MVAr, laid out as the `load` of its bus is in `Changing._linked_loads`."""
    added, amount = np.zeros_like(load), change.amount / base_mva
    active, reactive = load[:_KINDS].sum(axis=0)
    if change.quantity == "LOAD" and active:
        by_active, by_reactive = load[_KINDS:].T
        added[0] = amount, amount * reactive / active
        added[_KINDS:, 1] = amount * (by_reactive - by_active * reactive / active) / active
    else:
        added[0, int(change.unit == "MVAR")] = amount
    return added


class Changing:
    """Changes apply one after the other."""

    def __init__(self, network: Network) -> None:
        self._network, self._base_mva = network, network.case.base_mva

    @cached_property
    def _index(self) -> dict[int, int]:
        return {int(number): index for index, number in enumerate(self._network.bus("bus"))}

    @cached_property
    def _load(self) -> np.ndarray:
        """By bus, kind and (P, Q)."""
        parts = np.array([by_kind(self._network.case, part) for part in ("pd", "qd")])
        return parts.T[self._network.bus_rows] / self._base_mva

    def buses(self, changes: Sequence[Change]) -> list[int]:
        return list(dict.fromkeys(self._index[bus] for change in changes for bus in change.buses))

    def loads(self, changes: Sequence[Change]) -> LoadChanges:
        """Buses between which no load moves are worked out apart, which keeps the slopes sparse."""
        changes = [change for change in changes if change.quantity != GENERATION]
        if not changes:
            return LoadChanges()
        buses, ends = np.unique([(change.bus, change.buses[-1]) for change in changes], return_inverse=True)
        start, end = ends.reshape(-1, 2).T
        groups: dict[int, list[Change]] = {}
        for group, change in zip(islands(len(buses), start, end)[start].tolist(), changes, strict=True):
            groups.setdefault(group, []).append(change)
        bus, added, slopes = zip(*map(self._linked_loads, groups.values()), strict=True)
        return LoadChanges(np.concatenate(bus), np.vstack(added), sparse.csr_array(sparse.block_diag(slopes)))

    def _linked_loads(self, changes: list[Change]) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Each bus has a row of (P, Q) for each kind of load, and below them the slopes of its constant power."""
        buses = self.buses(changes)
        slopes = np.eye(2 * len(buses)).reshape(len(buses), 2, -1).transpose(0, 2, 1)
        before = np.concatenate([self._load[buses], slopes], axis=1)
        after = before.copy()
        for change in changes:
            here, *there = (after[buses.index(self._index[bus])] for bus in change.buses)
            touched = here * _PARTS[change.quantity]
            is_share = change.unit == "PERCENT"
            amount = change.amount / 100 * touched if is_share else _constant_power(change, here, self._base_mva)
            if change.verb == "MOVE":
                here -= amount
                there[0] += amount
            else:
                here += amount - touched if change.verb == "SET" else amount
        added, slopes = np.split(after - before, [_KINDS], axis=1)
        return buses, added @ [1, 1j], slopes.transpose(0, 2, 1).reshape(2 * len(buses), -1)

    def outputs(self, changes: Sequence[Change], lost: tuple[int, ...]) -> OutputChanges:
        """The units of a bus that are not `lost` share an amount in MW by their Pmax."""
        network = self._network
        rules: dict[int, tuple[float, float]] = {}
        for change in (change for change in changes if change.quantity == GENERATION):
            factor, added = rules.get(bus := self._index[change.bus], (1.0, 0.0))
            kept = 0.0 if change.verb == "SET" else 1.0
            if change.unit == "PERCENT":
                rules[bus] = factor * (kept + change.amount / 100), added * (kept + change.amount / 100)
            else:
                rules[bus] = factor * kept, added * kept + change.amount / self._base_mva
        if not rules:
            return OutputChanges()
        unit = np.setdiff1d(np.flatnonzero(np.isin(network.gen_bus, list(rules)) & ~network.is_dc_end), lost)
        bus, size = network.gen_bus[unit], np.clip(network.gen("pmax")[unit], 1 / _LARGEST_PMAX, _LARGEST_PMAX)
        rule = np.array([rules[each] for each in bus.tolist()]).reshape(-1, 2)
        rule[:, 1] *= size / np.bincount(bus, size)[bus]
        return OutputChanges(unit, rule)
