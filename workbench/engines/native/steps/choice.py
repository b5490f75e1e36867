"""The choice between the dense and the sparse step, by the estimated cost of an iteration."""

from typing import NamedTuple

import numpy as np

from workbench.model.model import Model

# Seconds on one core, fitted to `benchmarks/steps.py`. Only their ratios matter.
_PER_DENSE_OPERATION = 2.5e-11  # of BLAS
_PER_BLOCK_AND_COLUMN = 1e-9  # of a solve with many right-hand sides, for a 2×2 block of the factors
_PER_BLOCK_UPDATE = 1e-8  # of the 4×4 factorization
_PER_BLOCK = 1e-7  # of an iteration's single solves
_DENSE_OVERHEAD, _BORDER_OVERHEAD = 2e-3, 8e-3  # of putting small sparse matrices together

_BYTES_PER_BLOCK = 1500  # of the 2×2 factors' pattern: a solve's whole footprint, fitted to the largest grids


class Cost(NamedTuple):
    seconds: float
    bytes: float


def step_costs(model: Model, dense_rows: float, outages: int, variables: int | None = None) -> dict[str, Cost]:
    """For a problem with this many post-outage rows and lumps, from this many outages.

    By default its variables are the free controls.
    """
    grid = model.grid
    controls, blocks = float(variables or np.count_nonzero(model.lower < model.upper)), len(grid.lu_column)
    updates = float(((grid.lu_start[1:] - grid.lu_diagonal).astype(float) ** 2).sum()) / 2
    column = _PER_BLOCK_AND_COLUMN * blocks

    dense = _DENSE_OVERHEAD + 3 * controls * column * (1 + min(outages, 4) / 2)
    dense += _PER_DENSE_OPERATION * controls**2 * (controls / 2 + dense_rows)
    sparse = _PER_BLOCK_UPDATE * updates + _PER_BLOCK * blocks * (1 + outages / 2) + _BORDER_OVERHEAD * bool(dense_rows)
    sparse += 1.5 * dense_rows * (4 * column + _PER_DENSE_OPERATION * dense_rows * (controls + dense_rows / 3))

    shared = _BYTES_PER_BLOCK * blocks + 8 * 3 * dense_rows * controls
    return {"dense": Cost(dense, shared + 8 * 2.5 * controls**2), "sparse": Cost(sparse, shared + 8 * dense_rows**2)}


def cheaper_step(costs: dict[str, Cost], memory: float) -> str:
    """The faster of those that fit in `memory`, or else the smaller."""
    fitting = [name for name, cost in costs.items() if cost.bytes <= memory]
    if not fitting:
        return min(costs, key=lambda name: costs[name].bytes)
    return min(fitting, key=lambda name: costs[name].seconds)
