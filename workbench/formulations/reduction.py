"""The layout of the reduced problem, on which both its values and its derivatives rest.

The variables x are the free controls. The constraints are the limited pairs that are not lumped, followed by the lumps.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.adjoint.scenarios import Batch
from workbench.formulations.problem import Point, Problem
from workbench.lumping import Lumping, Lumps, lumpable
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs, PairSet
from workbench.support.matrices import Compressed
from workbench.support.timings import Timings


class FlowSettings(NamedTuple):
    tol: float = 1e-10
    method: str = "newton"
    n_jobs: int = 1


class Reduction(Problem):
    """`lumping` applies to the pairs `only`, or by default to every pair that it can lump."""

    on_extras = sparse.csr_array((0, 0))  # how the last constraints depend on any variables beyond the controls

    def __init__(
        self,
        pairs: Pairs,
        flows: FlowSettings,
        timings: Timings,
        lumping: Lumping | None = None,
        only: PairSet | None = None,
    ) -> None:
        super().__init__(pairs, timings)
        self.flows, model = flows, pairs.model
        self.free = np.flatnonzero(model.lower < model.upper)
        self.lower, self.upper = model.lower[self.free], model.upper[self.free]
        self.x_rows, self.places = model.control_rows[self.free], model.control_place[self.free]

        self.lumped = np.zeros(len(pairs), dtype=bool)
        if lumping:
            self.lumped = lumpable(pairs, lumping) & (only is None or only.find(pairs.members.scenario, pairs.row) >= 0)
        self.lumps = Lumps(pairs, self.lumped, lumping) if lumping and self.lumped.any() else None
        self.explicit = np.flatnonzero(pairs.limited & ~self.lumped)
        self.intact_rows = self.explicit[self.explicit < model.rows.first_wide]  # those that fit the grid's pattern
        self.limits = pairs.limits.take(self.explicit)
        if self.lumps:
            self.limits = self.limits.joined(self.lumps.limits)

        self.intact_on_x = model.on_controls[:, self.free]
        self.intact_on_x_t = self.intact_on_x.T
        self._batch = Batch(
            model.grid,
            model.held,
            pairs.outages,
            Compressed.of(model.on_outputs),
            pairs.start,
            pairs.row,
            model.output_pattern,
            model.block_pattern,
        )

    def batch_at(self, controls: np.ndarray) -> Batch:
        """For all controls, free or not."""
        return self._batch._replace(grid=self.model.grid_at(controls)) if len(self.model.setting_rows) else self._batch

    @property
    def has_only_wide_constraints(self) -> bool:
        """Whether, beyond the `intact_rows`, there is no lump, no cut and no limit after an outage."""
        return len(self.limits.lower) == np.searchsorted(self.explicit, len(self.model.rows))

    @cached_property
    def on_outputs(self) -> sparse.csr_array:
        return self.model.on_outputs[self.pairs.row]

    @cached_property
    def on_x(self) -> sparse.csr_array:
        return self.intact_on_x[self.pairs.row]

    def x_of(self, point: OperatingPoint) -> np.ndarray:
        return self.model.controls(point)[self.free]

    def smooth_cost(self, values: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Each pair's part of the objective, or its derivative by the pair's value."""
        return self.pairs.smooth_cost(values, derivative)

    def pair_multipliers(self, point: Point, y: np.ndarray) -> np.ndarray:
        multipliers = super().pair_multipliers(point, y)
        if self.lumps and point.lumps:
            multipliers += self.lumps.jacobian(point.lumps).T @ y[len(self.explicit) :]
        return multipliers
