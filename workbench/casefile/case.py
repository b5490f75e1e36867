"""A grid as its file gives it."""

import dataclasses
import hashlib
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.casefile.costs import Cost, split_costs
from workbench.casefile.tables import BRANCH, BUS, GEN
from workbench.casefile.topology import bus_positions, find_topology
from workbench.casefile.validation import is_finite_number, require_costs, validate_case
from workbench.casefile.writing import write_case
from workbench.errors import CaseError, suggestion

CONSTANT_POWER = (1.0, 0.0, 0.0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Case:
    """The tables have one row per row of the file, in its order and units, offline rows included.

    They may be edited in place, so nothing derived from them is cached.
    """

    name: str
    source: str  # what error messages call the case
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: np.ndarray | None = None
    constant_power_factor: bool = True  # whether dispatchable loads keep their ratio of Q to P
    zip_loads: tuple[float, float, float] = CONSTANT_POWER  # shares of constant power, current and impedance

    @property
    def bus_live(self) -> np.ndarray:
        """Per row: not of type 4, nor in an island that has neither generation nor load."""
        return self.islands() >= 0

    @property
    def gen_live(self) -> np.ndarray:
        """Per row: in service at a live bus."""
        return find_topology(self).gen_live

    @property
    def branch_live(self) -> np.ndarray:
        """Per row: in service between live buses."""
        return find_topology(self).branch_live

    def islands(self) -> np.ndarray:
        """The island of each bus row, counted from 0; -1 for a bus that is not live."""
        return find_topology(self).island

    def bus_rows(self, numbers: ArrayLike) -> np.ndarray:
        """The 0-based positions of bus numbers in the bus table."""
        rows = bus_positions(self.bus, numbers)
        if (rows < 0).any():
            raise CaseError(f"{self.source}: unknown bus {np.asarray(numbers)[rows < 0][0]}.")
        return rows

    def validate(self, opf: bool = False) -> None:
        """Raise CaseError if the case allows no power flow or, with `opf`, no optimal power flow."""
        validate_case(self, opf)

    def costs(self) -> tuple[list[Cost], list[Cost] | None]:
        """The cost of each generator row's active power and, if it has one, reactive power. Offline rows are free."""
        return split_costs(require_costs(self), self.gen_live)

    def replace(self, **fields: Any) -> "Case":
        """A validated copy with these fields changed. It shares no table with this case or with the arguments."""
        current = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if unknown := sorted(fields.keys() - current.keys()):
            raise CaseError(f"{self.source}: a case has no field {unknown[0]!r}.{suggestion(unknown[0], current)}")
        changed = Case(**{name: _copied(value) for name, value in (current | fields).items()})
        changed.validate()
        return changed

    def scale_loads(self, factor: float) -> "Case":
        """A copy with the active and reactive load of every bus multiplied. Dispatchable loads stay as they are."""
        if not is_finite_number(factor) or factor < 0:
            raise CaseError(f"{self.source}: the load factor must be a number of at least 0, not {factor!r}.")
        return self.replace(bus=self.bus.assign(pd=self.bus["pd"] * factor, qd=self.bus["qd"] * factor))

    def with_rating(self, row: int, mva: float, rating: str = "A") -> "Case":
        """A copy with rating A, B or C of a branch set. Rows count from 1, and 0 MVA means no limit."""
        if str(rating).upper() not in ("A", "B", "C"):
            raise CaseError(f"{self.source}: rating must be 'A', 'B' or 'C', not {rating!r}.")
        if not (is_finite_number(mva) or mva == np.inf) or mva < 0:
            raise CaseError(f"{self.source}: a rating must be a number of MVA, or 0 for no limit, not {mva!r}.")
        return self._with_branch_value(row, f"rate_{rating.lower()}", mva)

    def without_branch(self, row: int) -> "Case":
        """A copy with a branch out of service. Rows count from 1 and keep their numbers."""
        return self._with_branch_value(row, "status", 0)

    def with_zip_loads(self, power: float, current: float, impedance: float) -> "Case":
        """A copy whose loads draw these shares, which sum to 1, as constant power, current and impedance."""
        return self.replace(zip_loads=(power, current, impedance))

    def _with_branch_value(self, row: int, column: str, value: float) -> "Case":
        if isinstance(row, bool) or not isinstance(row, Integral) or not 1 <= row <= len(self.branch):
            raise CaseError(f"{self.source}: there is no branch row {row!r}. Rows run from 1 to {len(self.branch)}.")
        values = self.branch[column].to_numpy(float, copy=True)
        values[row - 1] = value
        return self.replace(branch=self.branch.assign(**{column: values}))

    def fingerprint(self) -> str:
        """A SHA-256 digest of every number and switch. Names do not count."""
        digest = hashlib.sha256()
        settings = np.array([self.base_mva, self.constant_power_factor, *self.zip_loads], float)
        for part in (settings, *self._matrices().values()):
            canonical = np.where(np.isnan(part), np.nan, part + 0.0)  # one bit pattern for zero, one for NaN
            digest.update(repr(part.shape).encode() + canonical.astype("<f8").tobytes())
        return digest.hexdigest()

    def to_dict(self) -> dict[str, Any]:
        """A PYPOWER case. Bus names, and switches off their defaults, go under keys that PYPOWER ignores."""
        fields: dict[str, Any] = {"version": "2", "baseMVA": float(self.base_mva), **self._matrices()}
        if "name" in self.bus:
            fields["bus_name"] = [str(name) for name in self.bus["name"]]
        if not self.constant_power_factor:
            fields["constant_power_factor"] = False
        if tuple(self.zip_loads) != CONSTANT_POWER:
            fields["zip_loads"] = np.array(self.zip_loads, float)
        return fields

    def save(self, path: str | PathLike[str]) -> None:
        """Write a MATPOWER .m file that loads back to exactly this case."""
        self.validate()
        write_case(self.to_dict(), Path(path).expanduser())

    def _matrices(self) -> dict[str, np.ndarray]:
        matrices = {layout.name: layout.matrix(getattr(self, layout.name)) for layout in (BUS, GEN, BRANCH)}
        return matrices if self.gencost is None else matrices | {"gencost": np.array(self.gencost, float)}

    def _size(self) -> str:
        return f"{len(self.bus):,} buses, {len(self.gen):,} generators, {len(self.branch):,} branches"

    def __repr__(self) -> str:
        return f"Case({self.name}: {self._size()})"

    def _repr_html_(self) -> str:
        return (
            f'<p class="tex2jax_ignore mathjax_ignore"><strong>{escape(self.name)}</strong>: {self._size()}, '
            f"{self.bus['pd'].sum():,.1f} MW of load<br>{escape(self.source)}</p>"
        )


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, pd.DataFrame | np.ndarray) else value
