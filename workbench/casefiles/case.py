"""A grid as its file describes it."""

import copy
import dataclasses
import hashlib
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import validation
from workbench.casefiles.changes import converted
from workbench.casefiles.costs import Cost, read_costs
from workbench.casefiles.data import CaseData
from workbench.casefiles.extras import LOADS, write_extras
from workbench.casefiles.loads import bus_positions, drawn_load, load_factors
from workbench.casefiles.matpower.dc_lines import EDIT_FIELDS, check_change, without_terminals
from workbench.casefiles.matpower.writer import case_text, flattened
from workbench.casefiles.ranges import with_range
from workbench.casefiles.tables import LAYOUTS, one_number
from workbench.support.display import summary_html
from workbench.support.errors import CaseError, CaseWarning
from workbench.support.files import user_path, write_text


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Case(CaseData):
    """Tables have one row per row of the file, in its order and units. Every change returns a new, checked case.

    `constant_power_factor` ties each dispatchable load's Q to its P. `zip_loads` are the shares of every load that
    draw constant power, constant current and constant impedance. `source` is what error messages call the case.
    `gencost_error` says why the file's costs could not be read; an OPF is refused with it. `extensions` holds the
    matrices of the user constraints, interface limits and DC lines that apply.
    """

    def validate(self, opf: bool = False, *, limits: bool = False, costs: bool = True) -> None:
        """Raise `CaseError` unless the case suits a power flow, with `limits` a screen, or with `opf` an OPF.

        That needs `costs` only if its objective has them.
        """
        validation.validate(self, opf, limits, costs)

    def topology(self) -> validation.Topology:
        return validation.topology(self)

    def costs(self, live: np.ndarray) -> tuple[list[Cost] | None, list[Cost] | None]:
        """The active and the reactive costs by generator row, or None where the case has none."""
        return (None, None) if self.gencost is None else read_costs(self.gencost, live, self.source)

    def branches_between(self, first: int, second: int) -> pd.DataFrame:
        """The rows of the branch table that join these two buses, in either direction."""
        for bus in (first, second):
            if isinstance(bus, bool) or not isinstance(bus, Real) or not (self.bus["bus"] == bus).any():
                raise CaseError(f"{self.source}: there is no bus {bus!r}.")
        start, end = self.branch["from_bus"], self.branch["to_bus"]
        return self.branch[((start == first) & (end == second)) | ((start == second) & (end == first))]

    def branch_row(self, first: int, second: int) -> int:
        """The 1-based row of the one branch between these two buses."""
        rows = self.branches_between(first, second)["row"].tolist()
        if len(rows) != 1:
            found = f"the rows {', '.join(map(str, rows))}. Choose one" if rows else "no branch"
            raise CaseError(f"{self.source}: buses {first} and {second} are joined by {found}.")
        return rows[0]

    def replace(self, /, **fields: Any) -> "Case":
        """An independent copy with these fields changed. A table may also be a matrix in MATPOWER's columns."""
        changes = {name: converted(name, value, self.source) for name, value in fields.items()}
        if "gencost" in changes:
            changes.setdefault("gencost_error", "")
        changed = copy.deepcopy(dataclasses.replace(self, **changes))
        changed.validate()
        check_change(self, changed)
        return changed

    def scale_loads(self, factor: Any) -> "Case":
        """Multiply active and reactive loads: by a number, one for each row of the bus table, or a dict by bus."""
        factors = load_factors(self, factor)
        return self.replace(
            bus=self.bus.assign(**{name: factors * self.bus[name] for name in LOADS if name in self.bus})
        )

    def with_zip_loads(self, power: float, current: float, impedance: float) -> "Case":
        return self.replace(zip_loads=(power, current, impedance))

    def with_rating(self, row: int, mva: float, rating: str = "A") -> "Case":
        """Set rate A, B or C of the branch in this 1-based row. 0 is unlimited."""
        if rating not in ("A", "B", "C"):
            raise CaseError(f"The rating must be 'A', 'B' or 'C', not {rating!r}.")
        if not one_number(mva, "the rating", self.source) >= 0:
            raise CaseError(f"{self.source}: the rating must be at least 0 MVA, not {mva!r}.")
        return self._with_branch_value(row, f"rate_{rating.lower()}", mva)

    def with_current_limits(self, rows: Iterable[int] | None = None) -> "Case":
        """Read the ratings in these 1-based branch rows as currents, in MVA at 1 p.u. By default, of all lines."""
        if rows is None:
            is_line = (self.branch["tap"] == 0) & (self.branch["shift"] == 0)
            rows = self.branch["row"][is_line].tolist()
        limited = self.branch["row"].isin([self._checked_row(row) for row in rows])
        return self.replace(branch=self.branch.assign(current_limit=1.0 * limited))

    def with_switched_shunt(self, bus: int, least: float, most: float) -> "Case":
        """Give this bus a shunt that adds from `least` to `most` MVAr at 1 p.u., for `switched_shunts=True`."""
        here, bs = self.bus["row"] == bus_positions(self, [bus])[0] + 1, self.bus["bs"]
        limits = {"bs_min": one_number(least, "least", self.source), "bs_max": one_number(most, "most", self.source)}
        changed = {name: self.bus.get(name, bs).mask(here, bs + added) for name, added in limits.items()}
        return self.replace(bus=self.bus.assign(**changed))

    def with_tap_range(self, rows: int | Iterable[int], lower: Any, upper: Any) -> "Case":
        """Let `transformers=True` set the tap ratios in these 1-based branch rows.

        Each bound is a number, or one for each row. Equal bounds leave no choice, so they set the tap itself.
        """
        return self._with_range("tap", rows, lower, upper)

    def with_shift_range(self, rows: int | Iterable[int], lower: Any, upper: Any) -> "Case":
        """The same for phase shifts, in degrees."""
        return self._with_range("shift", rows, lower, upper)

    def _with_range(self, setting: str, rows: int | Iterable[int], lower: Any, upper: Any) -> "Case":
        listed = rows if np.iterable(rows) and not isinstance(rows, str) else [rows]
        checked = [self._checked_row(row) for row in listed]
        return self.replace(branch=with_range(self, setting, checked, lower, upper))

    def without_branch(self, row: int) -> "Case":
        """Take the branch in this 1-based row out of service. It keeps its row."""
        return self._with_branch_value(row, "status", 0.0)

    def without_generator(self, row: int) -> "Case":
        """Take the generator in this 1-based row out of service. It keeps its row."""
        is_lost = self.gen["row"] == self._checked_row(row, "generator")
        return self.replace(gen=self.gen.assign(status=self.gen["status"].mask(is_lost, 0.0)))

    def _checked_row(self, row: Any, kind: str = "branch") -> int:
        count = len(self.branch if kind == "branch" else self.gen)
        if isinstance(row, bool) or not isinstance(row, Integral) or not 1 <= int(row) <= count:
            raise CaseError(f"{self.source}: there is no {kind} row {row!r}; the rows are 1 to {count}.")
        return int(row)

    def _with_branch_value(self, row: int, column: str, value: float) -> "Case":
        values = np.where(np.arange(len(self.branch)) == self._checked_row(row) - 1, value, self.branch[column])
        return self.replace(branch=self.branch.assign(**{column: values}))

    def to_dict(self) -> dict[str, Any]:
        """The case as a PYPOWER dict, which `load_case` reads back whole."""
        mpc: dict[str, Any] = {"version": "2", "baseMVA": self.base_mva}
        mpc |= {name: np.array(getattr(self, name)[layout.columns], dtype=float) for name, layout in LAYOUTS.items()}
        if self.gencost is not None:
            mpc["gencost"] = self.gencost.copy()
        if "name" in self.bus:
            mpc["bus_name"] = self.bus["name"].tolist()
        if not self.constant_power_factor:
            mpc["constant_power_factor"] = False
        if self.zip_loads != (1, 0, 0):
            mpc["zip_loads"] = np.array(self.zip_loads)
        write_extras(vars(self), mpc)
        extensions = copy.deepcopy(self.extensions)
        if "A" in extensions:
            mpc |= {"A": extensions["A"], "l": extensions["lu"][:, :1], "u": extensions["lu"][:, 1:]}
        if "if_map" in extensions:
            mpc |= {"if": {"map": extensions["if_map"], "lims": extensions["if_lims"]}, "interface_limits": True}
        if "dcline" in extensions:
            without_terminals(self, mpc)
        return mpc

    def fingerprint(self) -> str:
        """A SHA-256 hash of the case's content, whatever its name or file."""
        digest = hashlib.sha256()
        for field, value in flattened(self.to_dict()).items():
            content = (
                repr(value.shape).encode() + value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
            digest.update(field.encode() + content)
        return digest.hexdigest()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a MATPOWER .m file. An existing file is replaced only by a complete one."""
        path = user_path(path)
        if path.suffix.lower() != ".m":
            raise CaseError(f"{path}: cases are written as MATPOWER .m files, so the name must end in .m.")
        if self.gencost_error:
            warnings.warn(f"{path} is saved without costs: {self.gencost_error}", CaseWarning, stacklevel=2)
        mpc = self.to_dict()
        if edits := " and ".join(field for field in EDIT_FIELDS if field in mpc):
            message = f"{path} keeps edits to the ends of DC lines in {edits}, which MATPOWER does not read."
            warnings.warn(message, CaseWarning, stacklevel=2)
        write_text(path, case_text(mpc, path.stem))

    def _sizes(self) -> dict[str, int]:
        sizes = {"buses": len(self.bus), "generators": self.n_generators, "branches": len(self.branch)}
        return sizes | ({"DC lines": len(self.dc_ends)} if len(self.dc_ends) else {})

    def __repr__(self) -> str:
        return f"Case({self.name}: {', '.join(f'{count} {what}' for what, count in self._sizes().items())})"

    def _repr_html_(self) -> str:
        return summary_html(self.name, {**self._sizes(), "load": f"{drawn_load(self, 'pd').sum():,.6g} MW"})
