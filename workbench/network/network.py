"""The in-service part of a case, in per unit and radians."""

from copy import copy
from functools import cached_property

import numpy as np

from workbench.casefiles import Case
from workbench.casefiles.extras import LOADS, column, open_ends, star_buses
from workbench.casefiles.validation import islands
from workbench.network.grid import Settings, build_grid, elimination_rank
from workbench.network.settings import grid_at
from workbench.network.topology import Forest
from workbench.support.errors import CaseError

PQ_BUS, PV_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4
_UNLIMITED_MVA = 1e10  # MATPOWER's rule


def wrapped(angle: np.ndarray) -> np.ndarray:
    """Less its whole turns, so from −π to π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


class Network:
    """Live buses (in elimination order), generators and branches (both in file order).

    `bus_rows`, `gen_rows` and `branch_rows` give their 0-based positions in the case's tables. A voltage `state` is
    an array of shape (buses, 2) with the columns va and vm, and an injection has the columns P and Q.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        topology = case.topology()
        self.gen_live, self.branch_live = topology.gen_live, topology.branch_live
        self.gen_rows, self.branch_rows = np.flatnonzero(self.gen_live), np.flatnonzero(self.branch_live)
        live, end_rows = np.flatnonzero(topology.island >= 0), topology.ends[self.branch_rows]
        self.n_bus, self.n_gen, self.n_branch = len(live), len(self.gen_rows), len(self.branch_rows)

        index = np.full(len(case.bus), -1)
        index[live] = elimination_rank(self.n_bus, np.searchsorted(live, end_rows))
        self.bus_rows = live[np.argsort(index[live])]
        self.ends = index[end_rows]
        self.gen_bus = index[topology.gen_bus[self.gen_rows]]
        self.island = np.unique(topology.island[self.bus_rows], return_inverse=True)[1]
        self.has_generator = np.bincount(self.gen_bus, minlength=self.n_bus) > 0
        self.is_dc_end = self.gen_rows >= case.n_generators
        self.dc_ends = np.flatnonzero(self.is_dc_end).reshape(2, -1).T  # by live line: its from end and its to end
        self.slack_gens = np.array([np.argmax(self.gen_bus == bus) for bus in self._first_buses(self._can_balance)])
        self.file_slack_buses = self.slack_buses  # they stay when the slacks move
        self.angle_references = self._first_buses(np.ones(self.n_bus, dtype=bool))

        tap, self.shift = self.branch("tap"), np.radians(self.branch("shift"))
        self.tap = np.where(tap == 0, 1.0, tap)
        power, current, impedance = case.zip_loads
        load = (self.bus("pd") + 1j * self.bus("qd")) / case.base_mva
        shunt = (self.bus("gs") + 1j * self.bus("bs")) / case.base_mva
        self.load = power * np.column_stack([load.real, load.imag])
        as_current, as_impedance = (
            share * load + (self.bus(f"pd_{kind}") + 1j * self.bus(f"qd_{kind}")) / case.base_mva
            for kind, share in (("current", current), ("impedance", impedance))
        )
        limits_current = self.branch("current_limit") != 0
        self.grid = build_grid(self.ends, self._stamps(), shunt + as_impedance.conj(), as_current, limits_current)

    def bus(self, field: str) -> np.ndarray:
        """A column of the bus table, for live buses, in the file's units."""
        return column(self.case.bus, "bus", field)[self.bus_rows]

    def gen(self, field: str) -> np.ndarray:
        return column(self.case.gen, "gen", field)[self.gen_rows]

    def branch(self, field: str) -> np.ndarray:
        return column(self.case.branch, "branch", field)[self.branch_rows]

    def gen_power(self, active: str, reactive: str) -> np.ndarray:
        """Two columns of the generator table in per unit, with shape (generators, 2)."""
        return np.column_stack([self.gen(active), self.gen(reactive)]) / self.case.base_mva

    def at_buses(self, power: np.ndarray) -> np.ndarray:
        """Sum the generators' (P, Q) by bus."""
        return np.column_stack([np.bincount(self.gen_bus, part, self.n_bus) for part in power.T])

    def rating(self, which: str | float = "A") -> np.ndarray:
        """Rate A, B or C, or a multiple of rate A, in per unit; infinite where there is no limit."""
        letter, multiple = (which, 1.0) if isinstance(which, str) else ("A", which)
        mva = self.branch(f"rate_{letter.lower()}")
        if letter != "A" and len(wrong := np.flatnonzero(~(mva >= 0))):  # the case has checked rate A, if it counts
            place = f"{self.case.source}: branch row {self.branch_rows[wrong[0]] + 1}"
            raise CaseError(f"{place}: rate {letter} is {mva[wrong[0]]:g}, which is no rating. 0 means unlimited.")
        return np.where((mva == 0) | (mva >= _UNLIMITED_MVA), np.inf, multiple * mva / self.case.base_mva)

    def shunt_range(self) -> np.ndarray:
        """How far switched shunts can lower and raise each bus's susceptance, in per unit."""
        return (
            np.column_stack([self.bus("bs_min"), self.bus("bs_max")]) - self.bus("bs")[:, None]
        ) / self.case.base_mva

    @cached_property
    def switched_buses(self) -> np.ndarray:
        return np.flatnonzero(self.bus("bs_min") < self.bus("bs_max"))

    def with_free_settings(self, everywhere: bool = False) -> "Network":
        """With the taps and shifts that have a range as variables, or with those of every branch."""
        has_range = [self.branch(f"{name}_min") < self.branch(f"{name}_max") for name in ("tap", "shift")]
        branch, is_shift = np.nonzero(np.column_stack(has_range) | everywhere)
        first, last = np.searchsorted(branch, branch), np.searchsorted(branch, branch, side="right") - 1
        settings = Settings(
            branch=np.ascontiguousarray(branch),
            is_shift=is_shift == 1,
            partner=np.where(is_shift, first, last),
            from_shunt=(self.branch("g_from") + 1j * self.branch("b_from"))[branch],
            value=np.where(is_shift, self.shift[branch], self.tap[branch]),
        )
        freed = copy(self)
        freed.grid = self.grid._replace(settings=settings)
        return freed

    def by_setting(self, tap: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """From a ratio and from degrees for each live branch."""
        branch, is_shift = self.grid.settings.branch, self.grid.settings.is_shift
        return np.where(is_shift, np.radians(shift[branch]), tap[branch])

    def setting_range(self) -> tuple[np.ndarray, np.ndarray]:
        """A setting without one stays at its value."""
        lower = self.by_setting(self.branch("tap_min"), self.branch("shift_min"))
        upper = self.by_setting(self.branch("tap_max"), self.branch("shift_max"))
        has_range, value = lower < upper, self.grid.settings.value
        return np.where(has_range, lower, value), np.where(has_range, upper, value)

    def at(self, settings: np.ndarray) -> "Network":
        """With its free taps and shifts at these values. Its `case` stays as it is."""
        moved, branch, is_shift = copy(self), self.grid.settings.branch, self.grid.settings.is_shift
        moved.grid, moved.tap, moved.shift = grid_at(self.grid, settings), self.tap.copy(), self.shift.copy()
        moved.tap[branch[~is_shift]], moved.shift[branch[is_shift]] = settings[~is_shift], settings[is_shift]
        return moved

    def setting_columns(self) -> dict[str, np.ndarray]:
        """The case's `tap` and `shift`, with the free ones as they are here."""
        settings, columns = self.grid.settings, {}
        for name, own, size in (("tap", ~settings.is_shift, 1.0), ("shift", settings.is_shift, np.degrees(1.0))):
            columns[name] = self.case.branch[name].to_numpy(dtype=float, copy=True)
            columns[name][self.branch_rows[settings.branch[own]]] = size * settings.value[own]
        return columns

    def angle_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on va(from) − va(to). The pair 0/0 and ±360° are free; a single zero is a bound."""
        lower, upper = self.branch("angmin"), self.branch("angmax")
        free = (lower == 0) & (upper == 0)
        return (
            np.where(free | (lower <= -360), -np.inf, np.radians(lower)),
            np.where(free | (upper >= 360), np.inf, np.radians(upper)),
        )

    def file_state(self) -> np.ndarray:
        vm = self.bus("vm")
        return np.column_stack([np.radians(self.bus("va")), np.where(vm > 0, vm, 1.0)])

    @property
    def regulated_in_file(self) -> np.ndarray:
        """The buses whose voltage is held in a power flow: PV and reference buses with a generator in service."""
        return self.has_generator & (self.bus("type") >= PV_BUS)

    @property
    def regulated_in_optimum(self) -> np.ndarray:
        """Every bus with a generator, but for a load bus whose units all hold their reactive power.

        Those are marked as `constant_q`, or are converters without a reactive range.
        """
        can_regulate = (self.gen("constant_q") == 0) & (~self.is_dc_end | (self.gen("qmin") < self.gen("qmax")))
        return self.regulated_in_file | (np.bincount(self.gen_bus, can_regulate, self.n_bus) > 0)

    def held(self, regulated: np.ndarray) -> np.ndarray:
        """Which entries of the state are set-points: vm at the `regulated` buses, and both at a slack bus."""
        held = np.column_stack([np.zeros(self.n_bus, dtype=bool), regulated])
        held[self.slack_buses] = True
        return held

    @property
    def slack_buses(self) -> np.ndarray:
        return self.gen_bus[self.slack_gens]

    def with_slack(self, gens: np.ndarray) -> "Network":
        moved = copy(self)
        moved.slack_gens = gens
        return moved

    def with_meters(self, ends: np.ndarray, buses: np.ndarray) -> "Network":
        metered = copy(self)
        ends, buses = (np.unique(each).astype(np.int64) for each in (ends, buses))
        metered.grid = self.grid._replace(metered_ends=ends, metered_buses=buses)
        return metered

    def turned(self, state: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """Turn each island until its bus among `anchors` has the file's angle."""
        turn = np.zeros((self.island.max() + 1, 2))
        turn[self.island[anchors], 0] = np.radians(self.bus("va")[anchors]) - state[anchors, 0]
        return state + turn[self.island]

    def series_angles(self, state: np.ndarray) -> np.ndarray:
        """The angle across each branch's impedance, which is what drives its flow."""
        return wrapped(self._raw_series_angles(state))

    def _raw_series_angles(self, state: np.ndarray) -> np.ndarray:
        return state[self.ends[:, 0], 0] - state[self.ends[:, 1], 0] - wrapped(self.shift)

    def unwound(self, state: np.ndarray) -> np.ndarray:
        """The same voltages without whole turns between neighbours, which would count against angle limits."""
        raw = self._raw_series_angles(state)
        turned = state.copy()
        turned[:, 0] -= self.angles_along_tree(raw - wrapped(raw))
        return turned

    def angles_along_tree(self, drop: np.ndarray) -> np.ndarray:
        """Zero at each island's slack, and falling by `drop` along the branches of a spanning tree."""
        if not drop.any():
            return np.zeros(self.n_bus)
        angles = self._forest.angles(drop)
        return angles - angles[self._one_slack_each][self.island]

    @property
    def first_slack_gens(self) -> np.ndarray:
        """One for each island, in their order."""
        return self.slack_gens[np.unique(self.island[self.slack_buses], return_index=True)[1]]

    @property
    def island_references(self) -> np.ndarray:
        """For each island, the bus that `turned` puts at the file's angle."""
        references = np.zeros(self.island.max() + 1, dtype=int)
        references[self.island[self.angle_references]] = self.angle_references
        return references

    @property
    def _one_slack_each(self) -> np.ndarray:
        return self.gen_bus[self.first_slack_gens]

    @cached_property
    def _forest(self) -> Forest:
        return Forest(self.n_bus, self.ends, self._one_slack_each)

    @cached_property
    def bridges(self) -> np.ndarray:
        """For each branch, whether its loss splits an island."""
        return self._forest.bridges()

    def cut_off_by(self, branches: tuple[int, ...]) -> tuple[int, ...]:
        """The buses that are lost with these branches.

        Of each island, the part with the most buses lives on; among equals, the one with the slack.
        """
        if len(branches) == 1 and self.bridges[branches[0]]:
            beyond = self._forest.beyond(branches[0])
            if 2 * len(beyond) <= self._island_sizes[self.island[beyond[0]]]:
                return tuple(beyond)
        elif len(branches) <= 1:
            return ()
        part = islands(self.n_bus, *np.delete(self.ends, branches, axis=0).T)
        merit = 2 * np.bincount(part)[part] + np.isin(part, part[self._one_slack_each])
        best_first = np.lexsort((self.bus_rows, -merit))
        living = part[best_first[np.unique(self.island[best_first], return_index=True)[1]]]
        return tuple(np.flatnonzero(~np.isin(part, living)).tolist())

    @cached_property
    def windings(self) -> dict[int, tuple[int, ...]]:
        """The branches of each three-winding transformer, by its star bus.

        A branch that ends at an open switch counts as one with a single winding, since that end goes with it too.
        """
        is_star = (star_buses(self.case.bus) | open_ends(self.case.bus))[self.bus_rows]
        windings: dict[int, tuple[int, ...]] = {}
        for branch, end in np.argwhere(is_star[self.ends]).tolist():
            star = int(self.ends[branch, end])
            windings[star] = (*windings.get(star, ()), branch)
        return windings

    def is_split(self, branches: tuple[int, ...], cut_off: tuple[int, ...]) -> bool:
        """Whether the loss of these branches, which cuts off those buses, splits the grid.

        A three-winding transformer takes its star bus with it, and any bus without load or generator that only it
        feeds, such as an idle tertiary. That is no split.
        """
        if not cut_off:
            return False
        of_stars = {branch for bus in cut_off for branch in self.windings.get(bus, ())}
        lost = tuple(branch for branch in branches if branch in of_stars)
        if not lost or self._has_injection[list(cut_off)].any():
            return True
        return lost != branches and set(self.cut_off_by(lost)) != set(cut_off)

    @cached_property
    def _has_injection(self) -> np.ndarray:
        return self.has_generator | np.any([self.bus(name) != 0 for name in LOADS], axis=0)

    @cached_property
    def _island_sizes(self) -> np.ndarray:
        return np.bincount(self.island)

    @cached_property
    def _can_balance(self) -> np.ndarray:
        """The buses that may have a slack. The end of a DC line is one only in an island without a unit."""
        has_unit = np.bincount(self.gen_bus[~self.is_dc_end], minlength=self.n_bus) > 0
        return np.where(np.isin(self.island, self.island[has_unit]), has_unit, self.has_generator)

    def _first_buses(self, eligible: np.ndarray) -> np.ndarray:
        """The eligible reference buses. An island with none takes its first PV bus, or first generator bus."""
        kind = self.bus("type")
        chosen = eligible & (kind == REFERENCE_BUS)
        for island in np.setdiff1d(self.island, self.island[chosen]):
            candidates = np.flatnonzero(self._can_balance & (self.island == island))
            chosen[candidates[np.lexsort((self.bus_rows[candidates], kind[candidates] != PV_BUS))[0]]] = True
        return np.flatnonzero(chosen)

    def _stamps(self) -> np.ndarray:
        """The π model behind an ideal transformer at the from end, with any shunt at either bus."""
        series = 1 / (self.branch("r") + 1j * self.branch("x"))
        own = series + (self.branch("g_shunt") + 1j * self.branch("b")) / 2
        ratio = self.tap * np.exp(1j * self.shift)
        at_from, at_to = (self.branch(f"g_{end}") + 1j * self.branch(f"b_{end}") for end in ("from", "to"))
        entries = [own / np.abs(ratio) ** 2 + at_from, -series / ratio.conj(), -series / ratio, own + at_to]
        return np.column_stack(entries).reshape(-1, 2, 2)
