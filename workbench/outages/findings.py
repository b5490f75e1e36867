"""Holding one solved scenario against the limits, inside a kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.model.model import Model, OperatingPoint
from workbench.model.rows import Kind
from workbench.network.equations import output_offsets
from workbench.network.grid import Grid
from workbench.support.compiled import inlined, kernel
from workbench.support.matrices import Compressed, add_row_values


class Findings(NamedTuple):
    """The first five are by scenario, and the others by each (scenario, row) beyond its threshold."""

    converged: np.ndarray
    reached: np.ndarray  # the severity up to which there is an operating point
    stray_vm: np.ndarray  # the voltage that makes the rest none, or NaN
    extremes: np.ndarray  # lowest vm, highest vm, highest loading
    change: np.ndarray  # from the intact state: flattened, and then each island's added power; or no columns
    scenario: np.ndarray
    row: np.ndarray
    excess: np.ndarray  # over the limit, in per unit or radians; negative inside it
    upper: np.ndarray  # whether that is the upper limit

    @classmethod
    def room_for(cls, scenarios: int, each: int = 0, width: int = 0) -> "Findings":
        """Memory that is never written costs nothing."""
        unknown = (np.full((scenarios, *shape), np.nan) for shape in ((), (), (3,), (width,)))
        by_pair = (np.empty(scenarios * each, kind) for kind in (np.int64, np.int64, float, bool))
        return cls(np.zeros(scenarios, bool), *unknown, *by_pair)

    def trimmed(self, count: int) -> "Findings":
        return Findings(*self[:_BY_SCENARIO], *(by_pair[:count].copy() for by_pair in self[_BY_SCENARIO:]))

    def only(self, is_kept: np.ndarray) -> "Findings":
        """These scenarios, numbered anew."""
        found = Findings(*(field[is_kept] for field in self[:_BY_SCENARIO]), *self.pairs(is_kept[self.scenario]))
        return found._replace(scenario=np.cumsum(is_kept)[found.scenario] - 1)

    def pairs(self, is_kept: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(field[is_kept] for field in self[_BY_SCENARIO:])

    def with_pairs(self, is_kept: np.ndarray, mirrored: np.ndarray | None = None) -> "Findings":
        """The `mirrored` ones are equations, and get their other side too."""
        scenario, row, excess, upper = self.pairs(is_kept & False if mirrored is None else mirrored)
        pairs = zip(self.pairs(is_kept), (scenario, row, -excess, ~upper), strict=True)
        return Findings(*self[:_BY_SCENARIO], *map(np.concatenate, pairs))

    def without_states(self) -> "Findings":
        return self._replace(change=np.zeros((len(self.change), 0)))

    @classmethod
    def gathered(cls, scenarios: int, parts: Sequence[tuple[np.ndarray, "Findings"]]) -> "Findings":
        """Each part comes with the places of its scenarios, and overrules the parts before it."""
        width = max((part.change.shape[1] for _, part in parts), default=0)
        whole, source = cls.room_for(scenarios, 0, width), np.zeros(scenarios, dtype=int)
        for k, (places, part) in enumerate(parts):
            source[places] = k
            for by_scenario, own in zip(whole[:_BY_SCENARIO], part[:_BY_SCENARIO], strict=True):
                by_scenario[places] = own
        pairs = [whole[_BY_SCENARIO:]]
        for k, (places, part) in enumerate(parts):
            scenario = places[part.scenario]
            kept = source[scenario] == k
            pairs.append((scenario[kept], part.row[kept], part.excess[kept], part.upper[kept]))
        return cls(*whole[:_BY_SCENARIO], *map(np.concatenate, zip(*pairs, strict=True)))


_BY_SCENARIO = Findings._fields.index("scenario")


class Watch(NamedTuple):
    """The rows to test after an outage."""

    rows: np.ndarray
    on_outputs: Compressed
    constant: np.ndarray  # their parts on the controls
    thresholds: np.ndarray  # (rows, 2), as row values
    limits: np.ndarray  # (rows, 2), in per unit or radians
    flow_scale: np.ndarray  # 0 unless the row is a flow
    squared_rating: np.ndarray  # by branch end

    @classmethod
    def of(cls, model: Model, point: OperatingPoint, watched: np.ndarray, margin: np.ndarray | float) -> "Watch":
        """Find the `watched` rows that exceed their limits by more than `margin`, which may be negative."""
        rows, row = model.rows, np.flatnonzero(watched)
        return cls(
            rows=row,
            on_outputs=Compressed.of(model.on_outputs),
            constant=(model.on_controls @ model.controls(point) + model.offset)[row],
            thresholds=np.column_stack(rows.widened(margin))[row],
            limits=np.column_stack([rows.lower[1, row], rows.physical(row, rows.upper[1, row])]),
            flow_scale=(rows.scale * (rows.kind == Kind.FLOW))[row],
            squared_rating=np.repeat(model.network.rating(model.emergency.rating) ** 2, 2),
        )


@inlined
def note(found: Findings, count: int, scenario: int, row: int, value: float, lower: float, upper: float) -> int:
    """Returns the new count of pairs."""
    found.scenario[count], found.row[count] = scenario, row
    found.excess[count], found.upper[count] = max(value - upper, lower - value), value - upper > lower - value
    return count + 1


@kernel
def note_extremes(grid: Grid, watch: Watch, solved: np.ndarray, out: np.ndarray) -> None:
    """Outputs that are NaN, here and below, belong to what has no limits in this scenario."""
    buses, first_flow, _, _ = output_offsets(grid)
    lowest, highest, loading, ratings = np.inf, 0.0, 0.0, watch.squared_rating
    for vm in solved[:buses]:
        lowest, highest = vm if vm < lowest else lowest, vm if vm > highest else highest
    for end in range(len(ratings)):
        if solved[first_flow + end] > loading * ratings[end]:
            loading = solved[first_flow + end] / ratings[end]
    out[0], out[1], out[2] = lowest, highest, np.sqrt(loading) if loading else np.nan


@kernel
def note_rows(watch: Watch, solved: np.ndarray, found: Findings, count: int, scenario: int) -> int:
    values, thresholds, limits = watch.constant.copy(), watch.thresholds, watch.limits
    add_row_values(watch.on_outputs, watch.rows, solved, values)
    for k in range(len(values)):
        if values[k] < thresholds[k, 0] or values[k] > thresholds[k, 1]:
            value = np.sqrt(values[k] / watch.flow_scale[k]) if watch.flow_scale[k] else values[k]
            count = note(found, count, scenario, watch.rows[k], value, limits[k, 0], limits[k, 1])
    return count
