"""Loads by their bus and identifier."""

from functools import cached_property

import numpy as np

from workbench.casefiles import Case
from workbench.casefiles.loads import load_code
from workbench.contingencies.lists.changes import Change
from workbench.contingencies.lists.entries import shown
from workbench.support.errors import CaseError


class Loads:
    """A case sums the loads of a bus. One from a RAW file also lists them, and in any other each bus has the load 1."""

    def __init__(self, case: Case) -> None:
        self.case = case

    @cached_property
    def _by_bus(self) -> dict[int, list[np.ndarray]]:
        by_bus: dict[int, list[np.ndarray]] = {}
        for load in self.case.extensions["loads"]:
            by_bus.setdefault(int(load[0]), []).append(load[1:])
        return by_bus

    def removal(self, bus: int, identifiers: list[str], place: str) -> tuple[list[Change], str]:
        """The loss of these loads as a share of the bus's, so that it follows a scaled case. Or else why it is none."""
        everything = [Change("SET", bus, "LOAD", 0.0, "PERCENT")]
        if "loads" not in self.case.extensions:
            if set(identifiers) == {"1"} and "circuit" not in self.case.branch:
                return everything, ""
            return [], f"only the RAW file itself tells the loads of bus {bus} apart"
        listed = np.reshape(self._by_bus.get(bus, []), (-1, 7))
        codes, parts = listed[:, 0], listed[:, 1:].reshape(-1, 3, 2)  # by load, kind and (P, Q)
        for identifier in identifiers:
            if load_code(identifier) not in codes:
                raise CaseError(f"{place}: {self.case.name} has no load {shown(identifier)} on bus {bus}.")
        is_lost = np.isin(codes, list(map(load_code, identifiers)))
        if not parts[~is_lost].any():
            return everything, ""
        lost, whole = parts[is_lost].sum(axis=0), parts.sum(axis=0)
        share = (lost * whole).sum(axis=0) / np.where(whole.any(axis=0), (whole * whole).sum(axis=0), 1.0)
        if not np.allclose(share * whole, lost):
            return [], f"the loads of bus {bus} differ in kind, so the one that is removed is no share of their sum"
        shares = zip(("ACTIVE LOAD", "REACTIVE LOAD"), share.tolist(), strict=True)
        return [Change("CHANGE", bus, quantity, -100 * each, "PERCENT") for quantity, each in shares], ""
