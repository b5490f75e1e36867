"""Compiled loops over scenarios first ≤ s < last.

Only each scenario's voltages are stored. Refactoring M costs less than keeping a thousand factorizations in memory.
"""

from typing import NamedTuple

import numpy as np

from workbench.adjoint.kernels import add_gradients, add_reduction, lagrangian, linearize
from workbench.network.equations import Pattern, Workspace, new_workspace, output_offsets, outputs, select_scenario
from workbench.network.grid import Grid, Outages
from workbench.powerflow.newton import newton
from workbench.support.compiled import kernel
from workbench.support.matrices import Compressed, add_row_values

SCENARIOS_PER_TASK = 16  # enough work to outweigh handing it to a thread


class Batch(NamedTuple):
    """A set of (scenario, row) pairs, packed for kernels."""

    grid: Grid
    held: np.ndarray
    outages: Outages
    on_outputs: Compressed
    pair_start: np.ndarray
    pair_row: np.ndarray
    output_pattern: Pattern
    block_pattern: Pattern


@kernel
def solve_flows(
    batch: Batch,
    setpoints: np.ndarray,
    tol: float,
    limit: int,
    states: np.ndarray,
    values: np.ndarray,
    first: int,
    last: int,
) -> bool:
    """Solve each power flow in place and add each pair's part on the outputs to `values`. False on divergence."""
    work = new_workspace(batch.grid)
    for s in range(first, last):
        select_scenario(batch.grid, batch.outages, s, work)
        if not newton(batch.grid, batch.held, setpoints, states[s], tol, limit, work, s > 0).converged:
            return False
        part = slice(batch.pair_start[s], batch.pair_start[s + 1])
        add_row_values(batch.on_outputs, batch.pair_row[part], outputs(batch.grid, states[s], work), values[part])
    return True


@kernel
def _linearize(batch: Batch, scenario: int, state: np.ndarray, work: Workspace) -> Compressed:
    select_scenario(batch.grid, batch.outages, scenario, work)
    return linearize(batch.grid, batch.held, batch.output_pattern, state, work)


@kernel
def add_scenario_gradients(
    batch: Batch,
    states: np.ndarray,
    seeds: Compressed,
    seed_start: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """`add_gradients` for seeds that are sorted by scenario."""
    work = new_workspace(batch.grid)
    for s in range(first, last):
        if seed_start[s] < seed_start[s + 1]:
            slopes = _linearize(batch, s, states[s], work)
            add_gradients(batch.grid, work.factors, slopes, seeds, seed_start[s], seed_start[s + 1], places, out)


@kernel
def scenario_lagrangian(
    batch: Batch, scenario: int, state: np.ndarray, pair_weights: np.ndarray, work: Workspace
) -> tuple[np.ndarray, np.ndarray]:
    """`lagrangian` for the weighted sum of one scenario's pairs."""
    rows = batch.on_outputs
    weights = np.zeros(output_offsets(batch.grid)[3])
    for pair in range(batch.pair_start[scenario], batch.pair_start[scenario + 1]):
        row = batch.pair_row[pair]
        for p in range(rows.start[row], rows.start[row + 1]):
            weights[rows.column[p]] += pair_weights[pair] * rows.value[p]
    slopes = _linearize(batch, scenario, state, work)
    return lagrangian(batch.grid, batch.held, batch.block_pattern, state, slopes, weights, work)


@kernel
def sum_lagrangians(
    batch: Batch, states: np.ndarray, pair_weights: np.ndarray, scenarios: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sums over `scenarios` of the adjoints and of W."""
    work = new_workspace(batch.grid)
    adjoints, curvature = np.zeros(len(batch.block_pattern.start) - 1), np.zeros(len(batch.block_pattern.column))
    for s in scenarios:
        own_adjoint, own_curvature = scenario_lagrangian(batch, s, states[s], pair_weights, work)
        adjoints += own_adjoint
        curvature += own_curvature
    return adjoints, curvature


@kernel
def add_own_reductions(
    batch: Batch,
    states: np.ndarray,
    pair_weights: np.ndarray,
    scenarios: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Add rows first ≤ j < last of Σ ZᵀWZ over `scenarios`, each with its own Z."""
    work = new_workspace(batch.grid)
    for s in scenarios:
        curvature = scenario_lagrangian(batch, s, states[s], pair_weights, work)[1]
        matrix = Compressed(batch.block_pattern.start, batch.block_pattern.column, curvature)
        add_reduction(batch.grid, work.factors, matrix, places, first, last, out)
