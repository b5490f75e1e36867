"""Every quantity that has a limit or a cost, as one table of rows that are linear in outputs and dispatch.

The table begins with the variables themselves: each bus's vm, each dispatch variable, and each free tap or shift.
A flow row is |S|² / (2·rating), so that near the limit its excess is that of |S|. The goal's own rows come last.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from workbench.model.dispatch import Dispatch
from workbench.model.own_rows import OwnRows
from workbench.model.ramps import Redispatch
from workbench.network.equations import meter_offsets, output_offsets
from workbench.network.network import Network
from workbench.support.matrices import scattered


class Kind(IntEnum):
    VM = 0
    PG = 1
    QG = 2
    ANGLE = 3
    FLOW = 4
    CAPABILITY = 5
    POWER_FACTOR = 6
    HINGE = 7
    RESERVE = 8
    CONSTRAINT = 9
    OBJECTIVE = 10
    SHUNT = 11  # the reactive power that a switched shunt adds
    SUSCEPTANCE = 12  # that, less vm² times one of its limits
    TAP = 13
    SHIFT = 14


class Emergency(NamedTuple):
    """The limits after an outage: rate "A", "B", "C" or a multiple of A, and the p.u. by which voltage limits widen.

    For voltages, "emergency" takes the case's own limits of that name. A voltage that is fixed in the intact grid
    always has those. With a `redispatch` these are the limits of the corrected state, and the state before it must
    keep the `interim` rating, if there is one. If it `resets_transformers`, it also has its own free taps and shifts.
    """

    rating: str | float = "A"
    voltage: str | float = 0.0
    redispatch: Redispatch | None = None
    interim: str | float | None = None
    resets_transformers: bool = False

    def voltages(self, network: Network) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.voltage, str):
            return network.bus("vmin_emergency"), network.bus("vmax_emergency")
        is_setpoint = network.bus("vmin") == network.bus("vmax")
        lower, upper = (
            np.where(is_setpoint, network.bus(f"{name}_emergency"), network.bus(name)) for name in ("vmin", "vmax")
        )
        return lower - self.voltage, upper + self.voltage


@dataclass(frozen=True, eq=False)
class Rows:
    kind: np.ndarray
    element: np.ndarray  # the network's bus, generator or branch, or the position among the `own` rows
    lower: np.ndarray  # (2, rows): in the intact grid, and after an outage
    upper: np.ndarray
    price: np.ndarray  # of exceeding a hinge; infinite for a limit
    scale: np.ndarray  # of a flow
    on_outputs: sparse.csr_array  # the rows are on_outputs @ outputs + on_dispatch @ dispatch
    on_dispatch: sparse.csr_array
    own: OwnRows
    is_interim: np.ndarray  # a flow with the interim rating, which holds in no other state

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def on_branch(self) -> np.ndarray:
        return np.isin(self.kind, (Kind.ANGLE, Kind.FLOW, Kind.TAP, Kind.SHIFT))

    @property
    def on_bus(self) -> np.ndarray:
        return np.isin(self.kind, (Kind.VM, Kind.SHUNT, Kind.SUSCEPTANCE))

    @property
    def first_own(self) -> int:
        return len(self) - len(self.own.name)

    @property
    def first_wide(self) -> int:
        return len(self) - int(self.own.is_wide.sum())

    @cached_property
    def is_bounded_after_outage(self) -> np.ndarray:
        return np.isfinite(self.lower[1]) | np.isfinite(self.upper[1])

    @cached_property
    def on_unit(self) -> np.ndarray:
        return np.isin(self.kind, (Kind.PG, Kind.QG, Kind.CAPABILITY, Kind.POWER_FACTOR, Kind.HINGE, Kind.RESERVE))

    @cached_property
    def is_voltage(self) -> np.ndarray:
        """Magnitudes, angles and the settings that move them, which move far less than powers do."""
        kinds = Kind.VM, Kind.ANGLE, Kind.TAP, Kind.SHIFT
        return np.append(np.isin(self.kind[: self.first_own], kinds), self.own.is_voltage)

    @cached_property
    def first_end(self) -> np.ndarray:
        """For a flow, the row of its branch's from end. Any other row is its own."""
        flow = self.kind == Kind.FLOW
        return np.arange(len(self)) - flow * (np.cumsum(flow) - 1) % 2

    def is_worse_end(self, scenario: np.ndarray, row: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """False for a flow whose other end, its neighbour in these lists, exceeds the rating by more."""
        twin = np.flatnonzero((np.diff(self.first_end[row]) == 0) & (np.diff(scenario) == 0))
        worse = np.ones(len(row), dtype=bool)
        worse[twin + (excess[twin] >= excess[twin + 1])] = False
        return worse

    def physical(self, row: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Row values in per unit or radians."""
        return np.where(self.kind[row] == Kind.FLOW, np.sqrt(np.abs(value) / self.scale[row]), value)

    def excess(self, row: np.ndarray, value: np.ndarray, outaged: np.ndarray) -> np.ndarray:
        """How far each value lies beyond its nearer limit, in per unit or radians; negative inside."""
        lower, upper = self.lower[outaged.astype(int), row], self.upper[outaged.astype(int), row]
        return np.maximum(self.physical(row, value) - self.physical(row, upper), lower - value)

    def excess_slopes(self, row: np.ndarray, excess: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The derivative of each excess after an outage by its row's value."""
        flow = excess + self.physical(row, self.upper[1, row])
        by_square = 0.5 / np.where(self.kind[row] == Kind.FLOW, self.scale[row] * np.maximum(flow, 1e-9), 0.5)
        return np.where(upper, by_square, -by_square)

    def widened(self, margin: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The post-outage limits as row values, moved outwards by a physical `margin`."""
        upper = self.physical(np.arange(len(self)), self.upper[1]) + margin
        return self.lower[1] - margin, np.where(self.kind == Kind.FLOW, self.scale * upper * np.abs(upper), upper)


def build_rows(network: Network, dispatch: Dispatch, emergency: Emergency, shared_power: bool, own: OwnRows) -> Rows:
    first_angle, first_flow, first_injection, n_outputs = output_offsets(network.grid)
    unit = sparse.eye_array(len(dispatch.gen), format="csr")
    blocks: list[tuple[np.ndarray, ...]] = []
    matrices: list[sparse.csr_array] = []

    def add(
        kind: ArrayLike,
        element: np.ndarray,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        after_outage: tuple[ArrayLike, ArrayLike] | None = None,
        price: ArrayLike = np.inf,
        output: ArrayLike = -1,
        scale: ArrayLike = 1.0,
        on_dispatch: sparse.csr_array | None = None,
    ) -> None:
        low, high = after_outage or (lower, upper)
        blocks.append(np.broadcast_arrays(kind, element, lower, low, upper, high, price, output, scale))
        matrices.append(sparse.csr_array((len(element), unit.shape[1])) if on_dispatch is None else on_dispatch)

    buses = np.arange(network.n_bus)
    vmin, vmax = network.bus("vmin"), network.bus("vmax")
    add(Kind.VM, buses, vmin, vmax, after_outage=emergency.voltages(network), output=buses)
    kind, element = Kind.PG + dispatch.place % 2, dispatch.gen.copy()
    kind[dispatch.shunt_variable], element[dispatch.shunt_variable] = Kind.SHUNT, dispatch.shunt_bus
    add(kind, element, dispatch.lower, dispatch.upper, on_dispatch=unit)
    settings = network.grid.settings
    if count := len(settings.value):
        kind, output = Kind.TAP + settings.is_shift, np.arange(first_injection - count, first_injection)
        add(kind, settings.branch, *network.setting_range(), output=output)

    lower, upper = network.angle_limits()
    branch = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    add(Kind.ANGLE, branch, lower[branch], upper[branch], output=first_angle + branch)

    ratings = np.repeat(np.abs([network.rating(), network.rating(emergency.rating)]), 2, axis=1)
    end = np.flatnonzero(np.isfinite(ratings).any(axis=0))
    scale = 0.5 / np.where(np.isfinite(ratings[0]), *ratings)[end]
    intact, outaged = scale * ratings[:, end] ** 2
    add(Kind.FLOW, end // 2, -np.inf, intact, after_outage=(-np.inf, outaged), output=first_flow + end, scale=scale)
    first_interim = last_interim = sum(len(block[0]) for block in blocks)
    if emergency.interim is not None:
        rating = np.repeat(np.abs(network.rating(emergency.interim)), 2)
        end = np.flatnonzero(np.isfinite(rating))
        after, scale = (-np.inf, rating[end] / 2), 0.5 / rating[end]
        add(Kind.FLOW, end // 2, -np.inf, np.inf, after_outage=after, output=first_flow + end, scale=scale)
        last_interim += len(end)

    for rule, (gen, normal, bound) in ((Kind.CAPABILITY, dispatch.cuts), (Kind.POWER_FACTOR, dispatch.power_factors)):
        if len(gen):
            matrix = unit[gen] * normal[:, :1] + unit[dispatch.reactive_variable[gen]] * normal[:, 1:]
            add(rule, gen, bound if rule == Kind.POWER_FACTOR else -np.inf, bound, on_dispatch=matrix)

    hinges = [(variable, *hinge) for variable, cost in enumerate(dispatch.costs) for hinge in cost.hinges]
    if hinges:
        variable, position, price = map(np.array, zip(*hinges, strict=True))
        add(Kind.HINGE, dispatch.gen[variable], -np.inf, position, price=price, on_dispatch=unit[variable])

    # A limit of 0 is a bound of the variable already. After an outage, a shunt is an action.
    shunt, side = np.nonzero(dispatch.shunt_range)
    if len(shunt):
        bus = dispatch.shunt_bus[shunt]
        add(
            Kind.SUSCEPTANCE,
            bus,
            np.where(side, -np.inf, 0.0),
            np.where(side, 0.0, np.inf),
            after_outage=(-np.inf, np.inf),
            output=meter_offsets(network.grid)[1] + 2 * np.searchsorted(network.grid.metered_buses, bus) + 1,
            scale=-dispatch.shunt_range[shunt, side],
            on_dispatch=unit[dispatch.shunt_variable[shunt]],
        )

    if shared_power:  # what an island's units cannot make up after an outage
        add(Kind.RESERVE, network.first_slack_gens, -np.inf, np.inf, after_outage=(0.0, 0.0))

    kind = np.where(own.name == "", Kind.OBJECTIVE, Kind.CONSTRAINT)
    outaged = own.lower[1], own.upper[1]
    add(kind, np.arange(len(kind)), own.lower[0], own.upper[0], after_outage=outaged, on_dispatch=own.on_dispatch)

    kinds, element, *bounds, price, output, scale = map(np.concatenate, zip(*blocks, strict=True))
    direct = np.flatnonzero(output >= 0)
    on_outputs = scattered(scale[direct], direct, output[direct], (len(kinds) - len(kind), n_outputs))
    on_outputs, on_dispatch = sparse.vstack([on_outputs, own.on_outputs], "csr"), sparse.vstack(matrices, "csr")
    scale = np.where(kinds == Kind.FLOW, scale, 1.0)
    is_interim = np.isin(np.arange(len(kinds)), np.arange(first_interim, last_interim))
    lower, upper = np.array(bounds[:2]), np.array(bounds[2:])
    return Rows(kinds, element, lower, upper, price, scale, on_outputs, on_dispatch, own, is_interim)
