"""Bus injections and branch flows in polar form, with their first and second derivatives.

Both are sums of terms T = conj(y) V_i conj(V_j), for which

    ∂T/∂va_i = jT,   ∂T/∂va_j = −jT,   ∂T/∂vm_i = T / vm_i,   ∂T/∂vm_j = T / vm_j.

Every limit and cost is linear in the *outputs* of a state, which are stacked as

    vm (by bus) | va_from − va_to (by branch) | |S|² (by branch and end) | meters | settings | P, Q injected (by bus).

Where a rating is one of current, |I|² = |S|²/vm² takes the place of |S|².
The *meters* are only what a problem asks for: P and Q at some branch ends, and then va and vm² at some buses.
The *settings* are the taps and phase shifts that are variables. `settings.py` has the derivatives by them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.network.grid import Grid, Outages
from workbench.support.compiled import inlined, kernel


class Workspace(NamedTuple):
    """The scenario that a kernel is working on. One thread owns it."""

    admittance: np.ndarray
    in_service: np.ndarray  # the share of each branch's admittance that remains
    added_load: np.ndarray  # by bus, as in `LoadChanges`; it counts in the injection, so no set-point changes
    voltage: np.ndarray
    terms: np.ndarray  # T for each entry of Y
    injection: np.ndarray
    jacobian: np.ndarray  # for each entry of Y: ∂P/∂va, ∂P/∂vm, ∂Q/∂va, ∂Q/∂vm
    factors: np.ndarray
    stamp: np.ndarray
    settings: np.ndarray


@kernel
def new_workspace(grid: Grid) -> Workspace:
    buses, entries, settings = len(grid.shunt), len(grid.column), grid.settings.value
    return Workspace(
        grid.admittance.copy(),
        np.ones(len(grid.ends)),
        np.zeros((buses, 3), np.complex128),
        np.empty(buses, np.complex128),
        np.empty(entries, np.complex128),
        np.empty(buses, np.complex128),
        np.empty((entries, 4)),
        np.empty((len(grid.lu_column) + len(settings), 4)),
        grid.stamp.copy() if len(settings) else grid.stamp,  # only a setting changes it
        settings.copy(),
    )


@kernel
def meter_offsets(grid: Grid) -> tuple[int, int]:
    """Where the meters of branch ends and those of buses begin among the outputs."""
    first = len(grid.shunt) + 3 * len(grid.ends)
    return first, first + 2 * len(grid.metered_ends)


@kernel
def output_offsets(grid: Grid) -> tuple[int, int, int, int]:
    """Where the angles, the flows and the injections begin among the outputs, and how many outputs there are."""
    buses, branches = len(grid.shunt), len(grid.ends)
    injection = meter_offsets(grid)[1] + 2 * len(grid.metered_buses) + len(grid.settings.value)
    return buses, buses + branches, injection, injection + 2 * buses


@inlined
def restore_branches(grid: Grid, work: Workspace) -> None:
    for p in range(len(grid.admittance)):
        work.admittance[p] = grid.admittance[p]
    work.in_service[:] = 1.0
    for k, b in enumerate(grid.settings.branch):
        work.settings[k] = grid.settings.value[k]
        for entry in range(4):
            work.stamp[b, entry >> 1, entry & 1] = grid.stamp[b, entry >> 1, entry & 1]


@inlined
def weaken(grid: Grid, branch: int, severity: float, work: Workspace) -> None:
    work.in_service[branch] = 1.0 - severity
    for i in range(2):
        for j in range(2):
            work.admittance[grid.stamp_position[branch, i, j]] -= severity * work.stamp[branch, i, j]


@kernel
def change_loads(grid: Grid, outages: Outages, scenario: int, severity: float, work: Workspace) -> None:
    """Apply this share of the scenario's changes of load, after `restore_branches`."""
    work.added_load.fill(0.0)
    for k in range(outages.load_start[scenario], outages.load_start[scenario + 1]):
        bus = outages.load_bus[k]
        for part in range(3):
            work.added_load[bus, part] = severity * outages.load_added[k, part]
        work.admittance[grid.diagonal[bus]] += work.added_load[bus, 2].conjugate()


@kernel
def select_scenario(grid: Grid, outages: Outages, scenario: int, work: Workspace) -> None:
    """Apply the scenario's branch outages and changes of load."""
    restore_branches(grid, work)
    change_loads(grid, outages, scenario, 1.0, work)
    for branch in outages.branch[outages.start[scenario] : outages.start[scenario + 1]]:
        weaken(grid, branch, 1.0, work)


@kernel
def update_injections(grid: Grid, state: np.ndarray, work: Workspace) -> None:
    """The power that the network, the voltage-dependent loads and the added loads draw from each bus."""
    voltage, terms, admittance, column = work.voltage, work.terms, work.admittance, grid.column
    for i in range(len(state)):
        voltage[i] = complex(state[i, 1] * np.cos(state[i, 0]), state[i, 1] * np.sin(state[i, 0]))
    for i in range(len(state)):
        total = work.added_load[i, 0] + (grid.current_load[i] + work.added_load[i, 1]) * state[i, 1]
        for p in range(grid.start[i], grid.start[i + 1]):
            terms[p] = term = voltage[i] * (admittance[p] * voltage[column[p]]).conjugate()
            total += term
        work.injection[i] = total


@kernel
def update_jacobian(grid: Grid, state: np.ndarray, work: Workspace) -> None:
    """Differentiate the injections that `update_injections` left in `work`."""
    jacobian, terms, column = work.jacobian, work.terms, grid.column
    inverse_vm = 1.0 / state[:, 1]
    for p in range(len(column)):
        term, scale = terms[p], inverse_vm[column[p]]
        jacobian[p, 0], jacobian[p, 1] = term.imag, term.real * scale
        jacobian[p, 2], jacobian[p, 3] = -term.real, term.imag * scale
    for i in range(len(state)):
        p, total = grid.diagonal[i], work.injection[i] - work.added_load[i, 0]
        network = total - (grid.current_load[i] + work.added_load[i, 1]) * state[i, 1]
        jacobian[p, 0] -= network.imag
        jacobian[p, 1] += total.real * inverse_vm[i]
        jacobian[p, 2] += network.real
        jacobian[p, 3] += total.imag * inverse_vm[i]


@inlined
def end_terms(own_y: complex, mutual_y: complex, near: complex, far: complex, share: float) -> tuple[complex, complex]:
    """The two terms of the power that enters a branch at its near end."""
    return share * near * (own_y * near).conjugate(), share * near * (mutual_y * far).conjugate()


@inlined
def end_gradient(own: complex, mutual: complex, near_vm: float, far_vm: float) -> tuple[complex, ...]:
    """∂S by va and vm of the near bus, then of the far bus."""
    return 1j * mutual, (2 * own + mutual) * (1 / near_vm), -1j * mutual, mutual * (1 / far_vm)


@kernel
def branch_flows(grid: Grid, work: Workspace) -> np.ndarray:
    """The complex power that enters each branch at its from and to ends."""
    ends, stamp, voltage = grid.ends, work.stamp, work.voltage
    flows = np.empty(ends.shape, np.complex128)
    for b in range(len(ends)):
        for e in range(2):
            near, far = voltage[ends[b, e]], voltage[ends[b, 1 - e]]
            own, mutual = end_terms(stamp[b, e, e], stamp[b, e, 1 - e], near, far, work.in_service[b])
            flows[b, e] = own + mutual
    return flows


@kernel
def outputs(grid: Grid, state: np.ndarray, work: Workspace) -> np.ndarray:
    """The outputs after `update_injections`. An outaged branch has no limits, so all but its meters are NaN."""
    angle, flow, injection, count = output_offsets(grid)
    values = np.empty(count)
    for i in range(len(state)):
        values[i] = state[i, 1]
        values[injection + 2 * i], values[injection + 2 * i + 1] = work.injection[i].real, work.injection[i].imag
    flows = branch_flows(grid, work)
    for b in range(len(flows)):
        absent = 0.0 if work.in_service[b] == 1.0 else np.nan
        values[angle + b] = state[grid.ends[b, 0], 0] - state[grid.ends[b, 1], 0] + absent
        for e in range(2):
            values[flow + 2 * b + e] = flows[b, e].real ** 2 + flows[b, e].imag ** 2 + absent
            if grid.limits_current[b]:
                values[flow + 2 * b + e] /= state[grid.ends[b, e], 1] ** 2
    at_ends, at_buses = meter_offsets(grid)
    for k, end in enumerate(grid.metered_ends):
        power = flows[end >> 1, end & 1]
        values[at_ends + 2 * k], values[at_ends + 2 * k + 1] = power.real, power.imag
    for k, bus in enumerate(grid.metered_buses):
        values[at_buses + 2 * k], values[at_buses + 2 * k + 1] = state[bus, 0], state[bus, 1] ** 2
    for k, value in enumerate(work.settings):
        values[injection - len(work.settings) + k] = value
    return values


def intact_outputs(grid: Grid, state: np.ndarray) -> np.ndarray:
    work = new_workspace(grid)
    update_injections(grid, state, work)
    return outputs(grid, state, work)


@kernel
def scatter_blocks(grid: Grid, blocks: np.ndarray, data: np.ndarray) -> None:
    """Rewrite 2×2 blocks on Y's pattern as the compressed-row data of `block_pattern`."""
    for i in range(len(grid.shunt)):
        first, last = grid.start[i], grid.start[i + 1]
        for p in range(first, last):
            upper, lower = 2 * (first + p), 2 * (last + p)
            data[upper], data[upper + 1] = blocks[p, 0], blocks[p, 1]
            data[lower], data[lower + 1] = blocks[p, 2], blocks[p, 3]


@kernel
def output_derivatives(grid: Grid, state: np.ndarray, work: Workspace) -> np.ndarray:
    """∂outputs/∂state after `update_jacobian`, as the compressed-row data of `output_pattern`."""
    ends, stamp, voltage = grid.ends, work.stamp, work.voltage
    buses, branches = len(state), len(ends)
    at_ends = buses + 10 * branches
    at_buses = at_ends + 8 * len(grid.metered_ends)
    blocks = at_buses + 2 * len(grid.metered_buses)
    data, meter = np.ones(blocks + 4 * len(grid.column)), 0
    for b in range(branches):
        data[buses + 2 * b + 1] = -1.0
        for e in range(2):
            i, j = ends[b, e], ends[b, 1 - e]
            own, mutual = end_terms(stamp[b, e, e], stamp[b, e, 1 - e], voltage[i], voltage[j], work.in_service[b])
            gradient = end_gradient(own, mutual, state[i, 1], state[j, 1])
            power, first = own + mutual, buses + 2 * branches + 8 * b + 4 * e
            twice = 2 / state[i, 1] ** 2 if grid.limits_current[b] else 2.0
            for k in range(4):
                data[first + k] = twice * (power.conjugate() * gradient[k]).real
            if grid.limits_current[b]:
                data[first + 1] -= twice * (power.real**2 + power.imag**2) / state[i, 1]
            if meter < len(grid.metered_ends) and grid.metered_ends[meter] == 2 * b + e:
                for k in range(4):
                    data[at_ends + 8 * meter + k] = gradient[k].real
                    data[at_ends + 8 * meter + 4 + k] = gradient[k].imag
                meter += 1
    for k, bus in enumerate(grid.metered_buses):
        data[at_buses + 2 * k + 1] = 2 * state[bus, 1]
    scatter_blocks(grid, work.jacobian, data[blocks:])
    return data


@kernel
def output_curvature(grid: Grid, state: np.ndarray, weights: np.ndarray, work: Workspace) -> np.ndarray:
    """Σ weights·∇²outputs after `update_injections`, as the compressed-row data of `block_pattern`.

    With κ = w_P − j·w_Q + 2·w_flow·conj(S), a branch end adds Re(κ ∇²S) + 2·w_flow·Re(∇S ∇Sᴴ). w_P and w_Q are
    the weights of the bus's injection and of the end's meter together.
    """
    _, flow, injection, _ = output_offsets(grid)
    ends, stamp, voltage = grid.ends, work.stamp, work.voltage
    blocks = np.zeros((len(grid.column), 4))
    for i in range(len(state)):
        shunt = grid.shunt[i] + work.added_load[i, 2].conjugate()
        weighted = weights[injection + 2 * i] * shunt.real - weights[injection + 2 * i + 1] * shunt.imag
        blocks[grid.diagonal[i], 3] = 2 * weighted
    (at_ends, at_buses), meter = meter_offsets(grid), 0
    for k, bus in enumerate(grid.metered_buses):
        blocks[grid.diagonal[bus], 3] += 2 * weights[at_buses + 2 * k + 1]
    for b in range(len(ends)):
        for e in range(2):
            i, j = ends[b, e], ends[b, 1 - e]
            near, far = 1 / state[i, 1], 1 / state[j, 1]
            own, mutual = end_terms(stamp[b, e, e], stamp[b, e, 1 - e], voltage[i], voltage[j], work.in_service[b])
            twice = 2 * weights[flow + 2 * b + e] * (near * near if grid.limits_current[b] else 1.0)
            kappa = complex(weights[injection + 2 * i], -weights[injection + 2 * i + 1])
            kappa += twice * (own + mutual).conjugate()
            if meter < len(grid.metered_ends) and grid.metered_ends[meter] == 2 * b + e:
                kappa += complex(weights[at_ends + 2 * meter], -weights[at_ends + 2 * meter + 1])
                meter += 1
            real, turned = (kappa * mutual).real, -(kappa * mutual).imag
            second = (
                (-real, turned * near, real, turned * far),
                (turned * near, 2 * (kappa * own).real * near * near, -turned * near, real * near * far),
                (real, -turned * near, -real, -turned * far),
                (turned * far, real * near * far, -turned * far, 0.0),
            )
            gradient = end_gradient(own, mutual, state[i, 1], state[j, 1])
            for r in range(4):
                for c in range(4):
                    p = grid.stamp_position[b, e ^ (r >> 1), e ^ (c >> 1)]
                    outer = gradient[r].real * gradient[c].real + gradient[r].imag * gradient[c].imag
                    blocks[p, 2 * (r & 1) + (c & 1)] += second[r][c] + twice * outer
            if grid.limits_current[b]:  # the product rule for the factor 1/vm²
                power = own + mutual
                for k in range(4):
                    cross = -2 * twice * near * (power.conjugate() * gradient[k]).real
                    blocks[grid.stamp_position[b, e, e ^ (k >> 1)], 2 + (k & 1)] += cross
                    blocks[grid.stamp_position[b, e ^ (k >> 1), e], 2 * (k & 1) + 1] += cross
                blocks[grid.diagonal[i], 3] += 3 * twice * near * near * (power.real**2 + power.imag**2)
    data = np.empty(blocks.size)
    scatter_blocks(grid, blocks, data)
    return data


@inlined
def _add_end_outer(
    grid: Grid, b: int, e: int, weight: float, slopes: np.ndarray, first: int, blocks: np.ndarray
) -> None:
    """Add weight·g·gᵀ, where g is the four slopes from `first` on, of an output at this end of this branch."""
    if weight != 0.0:
        for r in range(4):
            for c in range(4):
                p = grid.stamp_position[b, e ^ (r >> 1), e ^ (c >> 1)]
                blocks[p, 2 * (r & 1) + (c & 1)] += weight * slopes[first + r] * slopes[first + c]


@kernel
def output_stiffness(grid: Grid, slopes: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Σ stiffness·∇output·∇outputᵀ over all outputs but the injections, as the data of `block_pattern`.

    `slopes` is what `output_derivatives` returns.
    """
    buses, branches = len(grid.shunt), len(grid.ends)
    blocks = np.zeros((len(grid.column), 4))
    for i in range(buses):
        blocks[grid.diagonal[i], 3] = stiffness[i]
    (at_ends, at_buses), metered = meter_offsets(grid), buses + 10 * branches
    for k in range(2 * len(grid.metered_ends)):
        end = grid.metered_ends[k >> 1]
        _add_end_outer(grid, end >> 1, end & 1, stiffness[at_ends + k], slopes, metered + 4 * k, blocks)
    metered += 8 * len(grid.metered_ends)
    for k in range(2 * len(grid.metered_buses)):
        blocks[grid.diagonal[grid.metered_buses[k >> 1]], 3 * (k & 1)] += (
            stiffness[at_buses + k] * slopes[metered + k] ** 2
        )
    for b in range(branches):
        for e in range(2):
            blocks[grid.stamp_position[b, e, e], 0] += stiffness[buses + b]
            blocks[grid.stamp_position[b, e, 1 - e], 0] -= stiffness[buses + b]
            of_flow, first = stiffness[buses + branches + 2 * b + e], buses + 2 * branches + 8 * b + 4 * e
            _add_end_outer(grid, b, e, of_flow, slopes, first, blocks)
    data = np.empty(blocks.size)
    scatter_blocks(grid, blocks, data)
    return data


class Pattern(NamedTuple):
    """Compressed rows. Columns index the flattened state: 2·bus for va, 2·bus + 1 for vm. Settings follow."""

    start: np.ndarray
    column: np.ndarray
    source: np.ndarray = np.zeros(0, dtype=np.int32)  # with settings: each entry's place in the kernels' data


def _pattern(lengths: np.ndarray, columns: np.ndarray) -> Pattern:
    return Pattern(np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32), columns.astype(np.int32))


def block_pattern(grid: Grid) -> Pattern:
    """Y's pattern with each entry grown to a 2×2 block."""
    columns = np.empty(4 * len(grid.column))
    scatter_blocks(grid, 2.0 * grid.column[:, None] + np.array([0, 1, 0, 1]), columns)
    return _pattern(np.repeat(2 * np.diff(grid.start), 2), columns)


def output_pattern(grid: Grid) -> Pattern:
    buses, branches = len(grid.shunt), len(grid.ends)
    va, blocks = 2 * grid.ends.astype(int), block_pattern(grid)
    flows = va[:, [0, 0, 1, 1, 1, 1, 0, 0]] + np.tile([0, 1], 4)
    at_ends = np.tile(flows.reshape(-1, 4)[grid.metered_ends], 2)
    at_buses = 2 * grid.metered_buses[:, None] + [0, 1]
    counts = buses, branches, 2 * (branches + len(at_ends)), at_buses.size, len(grid.settings.value)
    lengths = np.repeat([1, 2, 4, 1, 0], counts)
    columns = 2 * np.arange(buses) + 1, va, flows, at_ends, at_buses, blocks.column
    return _pattern(np.append(lengths, np.diff(blocks.start)), np.concatenate([part.ravel() for part in columns]))


def slope_entries(pattern: Pattern, on_outputs: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The entries of ∂(on_outputs·outputs)/∂state: the row of each, its slope among the outputs', and its factor."""
    parts = on_outputs.tocoo()
    lengths = np.diff(pattern.start)[parts.col]
    slope = np.arange(lengths.sum()) + np.repeat(pattern.start[parts.col] - np.cumsum(lengths) + lengths, lengths)
    return np.repeat(parts.row, lengths), slope, np.repeat(parts.data, lengths)
