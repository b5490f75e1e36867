"""Taps and phase shifts in the bus system.

A setting t meets only the eight unknowns y = (va, vm, λP, λQ) of its branch's two buses, by X, and the branch's other
setting, within E. Eliminating dt = E⁻¹·(force − Xᵀ·y) takes X·E⁻¹·Xᵀ from the blocks that the branch already has.
"""

import numpy as np
from scipy import sparse

from workbench.engines.native.steps.system import ROUND_OFF
from workbench.formulations.unreduced import Unreduced
from workbench.network.block_ldl import Triangle
from workbench.network.equations import output_offsets, slope_entries
from workbench.network.settings import neighbours
from workbench.support.matrices import scale_rows, scattered

_LEAST_STIFFNESS = 1e-14  # of a setting's largest slope squared; a softer pivot would drown its buses in round-off


def paired_inverse(
    own: np.ndarray, mutual: np.ndarray, partner: np.ndarray, is_paired: np.ndarray, movable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """For a matrix of 1×1 and 2×2 blocks: its inverse's `own` and `mutual` entries, and its negative eigenvalues."""
    other = np.where(is_paired, own[partner], 1.0)
    determinant = own * other - mutual * mutual
    inverse = movable * other / determinant
    alone = int(np.count_nonzero(~is_paired & (inverse < 0)))
    in_pairs = is_paired * np.where(determinant < 0, 1, 2 * (own < 0))
    return inverse, -mutual / determinant, alone + int(in_pairs.sum()) // 2


class SettingLayout:
    """Where each setting's numbers lie among the slopes, the curvature and the blocks."""

    def __init__(self, space: Unreduced, triangle: Triangle, unknown: np.ndarray) -> None:
        model, grid = space.model, space.model.grid
        slopes, curvature, near = model.output_pattern, model.block_pattern, neighbours(grid)
        self.n_state, self.variables, self.at_buses = space.n_state, near[:, 4], near[:, :4]
        self.partner, self.movable, self.moves_buses = grid.settings.partner, unknown[near[:, 4]], unknown[near[:, :4]]
        self.is_paired = (near[:, 5] != near[:, 4]) & self.movable & self.movable[self.partner]

        self.voltage_slopes = np.flatnonzero(slopes.column < space.n_state)
        self.voltage_curvature = np.flatnonzero(curvature.column[: curvature.start[space.n_state]] < space.n_state)
        self.curvature = np.minimum(curvature.start[self.variables, None] + np.arange(6), len(curvature.column) - 1)
        of_settings = np.flatnonzero(slopes.source >= len(self.voltage_slopes))
        position = np.zeros((len(near), 2, 3), dtype=int)
        position.flat[slopes.source[of_settings] - len(self.voltage_slopes)] = of_settings
        self.balance_slopes = position[:, :, :2].reshape(-1, 4)

        # BᵀDB has a product for each slope by a setting, and each slope of the same output.
        _, _, first_injection, n_outputs = output_offsets(grid)
        first = np.flatnonzero(slopes.column[: slopes.start[first_injection]] >= space.n_state)
        output = np.searchsorted(slopes.start, first, side="right") - 1
        which, second, _ = slope_entries(slopes, scattered(1.0, np.arange(len(first)), output, (len(first), n_outputs)))
        setting = slopes.column[first[which]] - space.n_state
        neighbour = np.argmax(near[setting] == slopes.column[second, None], axis=1)
        self.products = output[which], first[which], second, 6 * setting + neighbour

        # y in the order of `at_buses`: first the four voltages, and then the four multipliers.
        end, within = np.tile([0, 0, 1, 1], 2), np.array([0, 1, 0, 1, 2, 3, 2, 3])
        bus = grid.ends[grid.settings.branch][:, end]
        self.is_upper = bus[:, :, None] <= bus[:, None, :]
        block = triangle.position[grid.stamp_position[grid.settings.branch][:, end[:, None], end]].astype(int)
        self.block_entries = (16 * block + 4 * within[:, None] + within)[self.is_upper]


class SettingSystem:
    """`slopes` and `curvature` are data of the extended patterns, and `stiffness` is D by output."""

    def __init__(self, layout: SettingLayout, slopes: np.ndarray, curvature: np.ndarray, stiffness: np.ndarray) -> None:
        self._layout = layout
        output, first, second, entry = layout.products
        rows = curvature[layout.curvature]
        rows += np.bincount(entry, stiffness[output] * slopes[first] * slopes[second], rows.size).reshape(rows.shape)
        self._coupling = np.hstack([rows[:, :4] * layout.moves_buses, slopes[layout.balance_slopes]])  # Xᵀ
        self.diagonal, self._mutual = rows[:, 4], rows[:, 5] * layout.is_paired

    def eliminate(self, diagonal: np.ndarray, blocks: np.ndarray) -> int:
        """With Σ by variable. Returns the negative eigenvalues of E."""
        layout, coupling = self._layout, self._coupling
        own = self.diagonal + diagonal[layout.variables]
        own += ROUND_OFF * np.abs(own) + _LEAST_STIFFNESS * (1 + np.abs(coupling[:, 4:]).max(axis=1) ** 2)
        self._compliance, self._cross_compliance, negative = paired_inverse(
            own, self._mutual, layout.partner, layout.is_paired, layout.movable
        )
        self._follows = self._compliance[:, None] * coupling  # E⁻¹·Xᵀ
        self._follows += self._cross_compliance[:, None] * coupling[layout.partner]
        update = coupling[:, :, None] * self._follows[:, None, :]
        np.subtract.at(blocks.reshape(-1), layout.block_entries, update[layout.is_upper])
        return negative

    def pass_on(self, force: np.ndarray, on_balances: np.ndarray) -> None:
        """Move the `force` on the settings to the voltages in it, and to the balances."""
        layout = self._layout
        passed, places = self._follows * force[layout.variables, None], layout.at_buses.ravel()
        np.subtract.at(force, places, passed[:, :4].ravel())
        np.subtract.at(on_balances, places, passed[:, 4:].ravel())

    def follow(self, change: np.ndarray, multipliers: np.ndarray) -> None:
        """`change` has that of the voltages, and still the force on the settings. Replace that by their change."""
        layout = self._layout
        force, at_buses = change[layout.variables], np.hstack([change[layout.at_buses], multipliers[layout.at_buses]])
        yielding = self._compliance * force + self._cross_compliance * force[layout.partner]
        change[layout.variables] = yielding - (self._follows * at_buses).sum(axis=1)

    def passed_on(self, forces: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """For columns F of forces on the settings: X·E⁻¹·F on the voltages and then the balances, and Fᵀ·E⁻¹·F."""
        layout, count = self._layout, len(self.diagonal)
        places = np.hstack([layout.at_buses, layout.n_state + layout.at_buses]).ravel()
        follows = scattered(self._follows.ravel(), places, np.repeat(np.arange(count), 8), (2 * layout.n_state, count))
        yielding = scale_rows(forces, self._compliance) + scale_rows(forces[layout.partner], self._cross_compliance)
        return follows @ forces, forces.T @ yielding
