"""Taps and phase shifts as variables, which are called *settings*.

They follow the flattened voltages in the *extended state*, and are held at their set-points as a regulated vm is. With
G the slopes of the bus balances by the settings, the power-flow matrix grows to

    ⎡ M  G ⎤
    ⎣ 0  I ⎦ ,   which M's own factors solve.

The power that enters a branch is S = A + T plus what a shunt at that end draws. The mutual term T goes with
exp(∓j·shift)/tap at the from and the to end. A, the own term behind the transformer, goes with 1/tap² at the from end.
So a setting's slope is ∂S = α·A + β·T, with (α, β) = (−2, −1)/tap for a tap, and (0, ∓j) for a shift.
"""

from collections.abc import Sequence

import numpy as np

from workbench.network.equations import (
    Pattern,
    Workspace,
    block_pattern,
    end_gradient,
    end_terms,
    meter_offsets,
    new_workspace,
    output_curvature,
    output_derivatives,
    output_offsets,
    output_pattern,
)
from workbench.network.grid import Grid
from workbench.support.compiled import inlined, kernel


@inlined
def move_setting(grid: Grid, k: int, value: float, work: Workspace) -> None:
    settings, stamp = grid.settings, work.stamp[grid.settings.branch[k]]
    b, shunt = settings.branch[k], settings.from_shunt[k]
    ratio = 1.0 if settings.is_shift[k] else work.settings[k] / value
    turn = np.exp(1j * (value - work.settings[k] if settings.is_shift[k] else 0.0))
    changes = (stamp[0, 0] - shunt) * (ratio**2 - 1), stamp[0, 1] * (ratio * turn - 1), stamp[1, 0] * (ratio / turn - 1)
    for entry in range(3):
        i, j = entry >> 1, entry & 1
        stamp[i, j] += changes[entry]
        work.admittance[grid.stamp_position[b, i, j]] += work.in_service[b] * changes[entry]
    work.settings[k] = value


@kernel
def add_to_setting(grid: Grid, branch: int, is_shift: bool, amount: float, work: Workspace) -> None:
    """It must be one of the grid's."""
    k = int(np.searchsorted(grid.settings.branch, branch))
    k = k if grid.settings.is_shift[k] == is_shift else grid.settings.partner[k]
    move_setting(grid, k, work.settings[k] + amount, work)


@kernel
def move_settings(grid: Grid, values: np.ndarray, work: Workspace) -> None:
    for k in range(len(values)):
        move_setting(grid, k, values[k], work)


def grid_at(grid: Grid, settings: np.ndarray) -> Grid:
    if settings.tobytes() == grid.settings.value.tobytes():
        return grid
    work = new_workspace(grid)
    move_settings(grid, np.array(settings, dtype=float).reshape(work.settings.shape), work)
    moved = grid.settings._replace(value=work.settings)
    return grid._replace(admittance=work.admittance, stamp=work.stamp, settings=moved)


@inlined
def _terms(grid: Grid, work: Workspace, k: int, e: int) -> tuple[complex, complex, complex]:
    """The whole own term, A and T, at this end of the setting's branch."""
    b = grid.settings.branch[k]
    near, far, share = work.voltage[grid.ends[b, e]], work.voltage[grid.ends[b, 1 - e]], work.in_service[b]
    own, mutual = end_terms(work.stamp[b, e, e], work.stamp[b, e, 1 - e], near, far, share)
    of_shunt = share * near * (grid.settings.from_shunt[k] * near).conjugate()
    return own, (own - of_shunt) * (1 - e), mutual


@inlined
def _factors(grid: Grid, work: Workspace, k: int, e: int) -> tuple[float, complex]:
    """α and β."""
    if grid.settings.is_shift[k]:
        return 0.0, complex(0.0, 2 * e - 1)
    return -2 / work.settings[k], complex(-1 / work.settings[k], 0.0)


@kernel
def _setting_slopes(grid: Grid, state: np.ndarray, work: Workspace) -> np.ndarray:
    """By setting and end of its branch: the slopes of P, Q and the squared flow."""
    slopes = np.empty((len(work.settings), 2, 3))
    for k, b in enumerate(grid.settings.branch):
        for e in range(2):
            (own, behind, mutual), (alpha, beta) = _terms(grid, work, k, e), _factors(grid, work, k, e)
            slope = alpha * behind + beta * mutual
            twice = 2 / state[grid.ends[b, e], 1] ** 2 if grid.limits_current[b] else 2.0
            slopes[k, e, 0], slopes[k, e, 1] = slope.real, slope.imag
            slopes[k, e, 2] = twice * ((own + mutual).conjugate() * slope).real
    return slopes


@kernel
def _setting_curvature(grid: Grid, state: np.ndarray, weights: np.ndarray, work: Workspace) -> np.ndarray:
    """Each setting's row of Σ weights·∇²outputs, at its `neighbours`. κ is that of `output_curvature`."""
    _, flow, injection, _ = output_offsets(grid)
    settings, at_ends = grid.settings, meter_offsets(grid)[0]
    rows = np.zeros((len(work.settings), 6))
    for k, b in enumerate(settings.branch):
        for e in range(2):
            i, j = grid.ends[b, e], grid.ends[b, 1 - e]
            (own, behind, mutual), (alpha, beta) = _terms(grid, work, k, e), _factors(grid, work, k, e)
            power, slope = own + mutual, alpha * behind + beta * mutual
            twice = 2 * weights[flow + 2 * b + e] / (state[i, 1] ** 2 if grid.limits_current[b] else 1.0)
            kappa = complex(weights[injection + 2 * i], -weights[injection + 2 * i + 1]) + twice * power.conjugate()
            meter = np.searchsorted(grid.metered_ends, 2 * b + e)
            if meter < len(grid.metered_ends) and grid.metered_ends[meter] == 2 * b + e:
                kappa += complex(weights[at_ends + 2 * meter], -weights[at_ends + 2 * meter + 1])

            first = end_gradient(own, mutual, state[i, 1], state[j, 1])
            second = end_gradient(alpha * behind, beta * mutual, state[i, 1], state[j, 1])
            for c in range(4):
                rows[k, c ^ (2 * e)] += (kappa * second[c] + twice * slope.conjugate() * first[c]).real
            if grid.limits_current[b]:  # the product rule for the factor 1/vm²
                rows[k, 2 * e + 1] -= 2 * twice / state[i, 1] * (power.conjugate() * slope).real

            bend = alpha * alpha * behind + beta * beta * mutual
            if not settings.is_shift[k]:  # α and β themselves go with 1/tap
                bend -= slope / work.settings[k]
            rows[k, 4] += (kappa * bend + twice * slope.conjugate() * slope).real
            if settings.partner[k] != k:
                other_alpha, other_beta = _factors(grid, work, settings.partner[k], e)
                other_slope = other_alpha * behind + other_beta * mutual
                rows[k, 5] += (kappa * beta * other_beta * mutual + twice * slope.conjugate() * other_slope).real
    return rows


@kernel
def _gathered(pattern: Pattern, of_voltages: np.ndarray, of_settings: np.ndarray) -> np.ndarray:
    data = np.empty(len(pattern.source))
    for p, source in enumerate(pattern.source):
        data[p] = of_voltages[source] if source < len(of_voltages) else of_settings[source - len(of_voltages)]
    return data


@kernel
def extended_slopes(grid: Grid, pattern: Pattern, state: np.ndarray, work: Workspace) -> np.ndarray:
    """`output_derivatives` by the extended state, as data of the `extended_output_pattern`."""
    data = output_derivatives(grid, state, work)
    return _gathered(pattern, data, _setting_slopes(grid, state, work).ravel()) if len(work.settings) else data


@kernel
def extended_curvature(
    grid: Grid, pattern: Pattern, state: np.ndarray, weights: np.ndarray, work: Workspace
) -> np.ndarray:
    """`output_curvature` by the extended state, as data of the `extended_block_pattern`."""
    data = output_curvature(grid, state, weights, work)
    if not len(work.settings):
        return data
    return _gathered(pattern, data, _setting_curvature(grid, state, weights, work).ravel())


@kernel
def extend_factors(grid: Grid, held: np.ndarray, state: np.ndarray, work: Workspace) -> None:
    """Put G behind M's factors: four numbers for each setting. A row that is `held` is no balance."""
    slopes = _setting_slopes(grid, state, work)
    for k, b in enumerate(grid.settings.branch):
        for c in range(4):
            is_held = held[grid.ends[b, c >> 1], c & 1]
            work.factors[len(grid.lu_column) + k, c] = 0.0 if is_held else slopes[k, c >> 1, c & 1]


@kernel
def substitute_settings(grid: Grid, factors: np.ndarray, x: np.ndarray, transposed: bool) -> None:
    """G's part in a solve for the columns of x. It comes before M⁻¹, or after M⁻ᵀ."""
    for k, b in enumerate(grid.settings.branch):
        for c in range(4):
            setting, balance = 2 * len(grid.shunt) + k, 2 * grid.ends[b, c >> 1] + (c & 1)
            target, source = (setting, balance) if transposed else (balance, setting)
            for lane in range(x.shape[1]):
                x[target, lane] -= factors[len(grid.lu_column) + k, c] * x[source, lane]


def neighbours(grid: Grid) -> np.ndarray:
    """By setting, in the extended state: va and vm at the from bus and at the to bus, itself, and its partner."""
    settings, first = grid.settings, 2 * len(grid.shunt)
    at_buses = (2 * grid.ends[settings.branch].astype(int)[:, :, None] + [0, 1]).reshape(-1, 4)
    return np.column_stack([at_buses, first + np.arange(len(at_buses)), first + settings.partner])


def _extended(pattern: Pattern, count: int, entries: Sequence[tuple[np.ndarray, ...]]) -> Pattern:
    """With `count` rows, and these further (rows, columns, sources). Each row keeps its entries in their order."""
    old_rows = np.repeat(np.arange(len(pattern.start) - 1), np.diff(pattern.start))
    parts = [(old_rows, pattern.column, np.arange(len(old_rows))), *(np.broadcast_arrays(*each) for each in entries)]
    row, column, source = (np.concatenate([each.ravel() for each in part]) for part in zip(*parts, strict=True))
    order = np.argsort(row, kind="stable")
    start = np.append(0, np.cumsum(np.bincount(row, minlength=count)))
    return Pattern(*(each.astype(np.int32) for each in (start, column[order], source[order])))


def extended_output_pattern(grid: Grid) -> Pattern:
    pattern, branch = output_pattern(grid), grid.settings.branch
    if not len(branch):
        return pattern
    _, flow, injection, count = output_offsets(grid)
    near = neighbours(grid)
    column, source = near[:, 4], len(pattern.column) + np.arange(6 * len(branch)).reshape(-1, 2, 3)
    ends = 2 * branch[:, None] + [0, 1]
    setting, end = np.nonzero(np.isin(ends, grid.metered_ends))
    meters = meter_offsets(grid)[0] + 2 * np.searchsorted(grid.metered_ends, ends[setting, end])
    entries = [
        (flow + ends, column[:, None], source[:, :, 2]),
        (meters[:, None] + [0, 1], column[setting, None], source[setting, end, :2]),
        (np.arange(injection - len(branch), injection), column, np.array(0)),  # the first slope, of a vm, is 1 too
        (injection + near[:, :4], column[:, None], source[:, :, :2].reshape(-1, 4)),
    ]
    return _extended(pattern, count, entries)


def extended_block_pattern(grid: Grid) -> Pattern:
    pattern, near = block_pattern(grid), neighbours(grid)
    if not len(near):
        return pattern
    own, source = near[:, 4:5], len(pattern.column) + np.arange(near.size).reshape(near.shape)
    paired = near[:, 5] != near[:, 4]
    entries = [
        (near[:, :4], own, source[:, :4]),
        (own, near[:, :5], source[:, :5]),
        (near[paired, 4], near[paired, 5], source[paired, 5]),
    ]
    return _extended(pattern, len(pattern.start) - 1 + len(near), entries)
