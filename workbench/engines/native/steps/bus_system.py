"""The Newton system of the intact grid before any reduction, factored in 4×4 bus blocks.

    ⎡ W + BᵀDB + Σ      0       Jᵀ ⎤ ⎡ dw ⎤   ⎡ force on the state    ⎤
    ⎢      0            E      −Cᵀ ⎥ ⎢ dg ⎥ = ⎢ force on the dispatch ⎥
    ⎣      J           −C      −R  ⎦ ⎣ λ  ⎦   ⎣ imbalance             ⎦

w is the state, g the dispatch and λ the multipliers of the bus balances, whose Jacobian is (J, −C). B is the rows'
Jacobian by the state, and E the stiffness of the dispatch, which couples at most one unit's P and Q. R, the softness
of the balances, is zero unless they are elastic.

Eliminating dg = E⁻¹·(force + Cᵀλ) adds C·E⁻¹·Cᵀ to R, and leaves (va, vm, λP, λQ) at each bus, with the pattern of
the admittance matrix. The upper left part is positive definite along the balances exactly when the whole matrix has
as many negative eigenvalues as there are balances.

The limits of a switched shunt also tie its g to its bus's vm, by an entry X beside E. Writing dg = dg′ + κ·dvm with
κ = −X/E removes that entry, adds κ·X to W, and takes κ from J. Free taps and shifts follow w, and `transformers`
eliminates them too.
"""

import numpy as np
from scipy import sparse

from workbench.engines.native.steps.system import ROUND_OFF
from workbench.engines.native.steps.transformers import SettingLayout, SettingSystem, paired_inverse
from workbench.formulations.unreduced import Unreduced
from workbench.model.rows import Kind
from workbench.network import block_ldl
from workbench.network.block_ldl import Triangle
from workbench.network.equations import output_stiffness
from workbench.network.grid import Grid
from workbench.support.compiled import LANES, kernel
from workbench.support.matrices import Compressed, multiply_block, scattered
from workbench.support.parallel import in_threads, spans

_LEAST_STIFFNESS = 1e-20  # keeps E⁻¹ finite for a unit with neither limits nor a curved cost
_ACCURATE = 1e-9  # a residual, relative to the right-hand side, that leaves the iteration counts unchanged
_MOST_REFINEMENTS = 3  # each gains several digits, or none at all


class BusLayout:
    """What stays the same from iterate to iterate. `unknown` marks the variables that are not fixed.

    Its systems share one `storage` for their factors, so only the latest one can be used.
    """

    def __init__(self, space: Unreduced, unknown: np.ndarray) -> None:
        self.space, self.unknown = space, 1.0 * unknown
        self.pattern = Triangle.of(space.model.grid)
        self.storage = np.empty((len(self.pattern.column), 16)), np.empty((space.model.network.n_bus, 16))
        self.settings = SettingLayout(space, self.pattern, unknown) if len(space.model.setting_rows) else None
        dispatch, on_dispatch = space.model.dispatch, space.model.rows.on_dispatch
        self.place = dispatch.place

        tied = np.append(dispatch.cuts.gen, dispatch.power_factors.gen)
        self.partner = np.arange(len(self.place))  # the variable with which each shares a row, or itself
        self.partner[tied], self.partner[dispatch.reactive_variable[tied]] = dispatch.reactive_variable[tied], tied
        movable = unknown[space.n_extended :]
        self.is_tied = (self.partner != np.arange(len(self.place))) & movable & movable[self.partner]

        rows = space.model.rows
        self.shunt_rows = np.flatnonzero(rows.kind == Kind.SUSCEPTANCE)
        on_square = rows.on_outputs[self.shunt_rows]
        self.shunt_slopes, self.shunt_factors = space.model.output_pattern.start[on_square.indices], on_square.data
        self.row_shunt = np.searchsorted(dispatch.shunt_bus, rows.element[self.shunt_rows])
        self.shunt_variable, self.shunt_vm = dispatch.shunt_variable, 2 * dispatch.shunt_bus + 1

        self.squares_on_outputs = space.by_outputs[: space.n_rows].power(2).T
        self.rows_by_dispatch = on_dispatch.T
        self.squares_on_dispatch = on_dispatch.power(2).T
        self.products_on_dispatch = (on_dispatch * on_dispatch[:, self.partner]).T


@kernel
def _assemble(
    grid: Grid, pattern: Triangle, hessian: np.ndarray, jacobian: np.ndarray, unknown: np.ndarray, blocks: np.ndarray
) -> None:
    """Both matrices are data of the block pattern. A fixed variable gets an empty row and column."""
    for i in range(len(grid.shunt)):
        first, last = grid.start[i], grid.start[i + 1]
        for p in range(first, last):
            j, q = grid.column[p], pattern.position[p]
            for r in range(2):
                for c in range(2):
                    entry = 2 * ((last if r else first) + p) + c
                    slope = jacobian[entry] * unknown[2 * j + c]
                    if j >= i:
                        blocks[q, 4 * r + c] = hessian[entry] * unknown[2 * i + r] * unknown[2 * j + c]
                        blocks[q, 8 + 4 * r + c] = slope
                    if j <= i:
                        blocks[q, 4 * c + 2 + r] = slope


class BusSystem:
    """`slopes` (of the outputs) and `curvature` (W) are data of their patterns. `stiffness` is D, and `softness` R."""

    def __init__(
        self,
        layout: BusLayout,
        slopes: np.ndarray,
        curvature: np.ndarray,
        stiffness: np.ndarray,
        softness: np.ndarray | float = 0.0,
    ) -> None:
        self._layout, self._stiffness, self._softness = layout, stiffness, softness
        self._space = layout.space
        model, self._jacobian = layout.space.model, layout.space.jacobian(slopes)
        self._curvature = model.by_state(curvature)
        of_outputs, by_voltages, self._settings = layout.squares_on_outputs @ stiffness, slopes, None
        if layout.settings:
            self._settings = SettingSystem(layout.settings, slopes, curvature, of_outputs)
            by_voltages, curvature = (
                slopes[layout.settings.voltage_slopes],
                curvature[layout.settings.voltage_curvature],
            )
        self._by_state = curvature + output_stiffness(model.grid, by_voltages, of_outputs)
        self._balance_slopes = by_voltages[-len(curvature) :]
        self._by_dispatch = layout.squares_on_dispatch @ stiffness
        self._between_partners = layout.is_tied * (layout.products_on_dispatch @ stiffness)
        by_row = stiffness[layout.shunt_rows] * layout.shunt_factors * slopes[layout.shunt_slopes]
        self._shunt_tie = np.bincount(layout.row_shunt, by_row, len(layout.shunt_vm)) * layout.unknown[layout.shunt_vm]
        self._blocks, self._inverses = layout.storage

    def setting_diagonal(self) -> np.ndarray:
        assert self._settings
        return self._settings.diagonal

    def factor(self, diagonal: np.ndarray) -> int | None:
        """Factor with Σ by variable. Returns the negative eigenvalues along the balances, or None if it is singular."""
        layout, n_state = self._layout, self._space.n_state
        self._diagonal, self._needs_refinement = diagonal, True
        negative = self._invert_dispatch(diagonal[self._space.n_extended :])

        blocks, on_diagonal = self._blocks, layout.pattern.start[:-1]
        blocks.fill(0.0)
        _assemble(self._space.model.grid, layout.pattern, self._by_state, self._balance_slopes, layout.unknown, blocks)
        on_state = np.where(layout.unknown[:n_state], diagonal[:n_state], 1.0)
        give = self._softness + np.bincount(layout.place, self._compliance, n_state)
        for entry, added in ((0, on_state[::2]), (5, on_state[1::2])):
            own = blocks[on_diagonal, entry]
            blocks[on_diagonal, entry] = own + ROUND_OFF * np.abs(own) + added
        blocks[on_diagonal, 10], blocks[on_diagonal, 15] = -give[::2], -give[1::2]
        blocks[on_diagonal, 11] = -np.bincount(layout.place, self._cross_compliance, n_state)[::2]
        self._follows = -self._shunt_tie * self._compliance[layout.shunt_variable]  # κ
        at_shunts = on_diagonal[layout.shunt_vm // 2]
        blocks[at_shunts, 5] += self._follows * self._shunt_tie
        blocks[at_shunts, 7] -= self._follows
        blocks[at_shunts, 13] -= self._follows
        if self._settings:
            negative += self._settings.eliminate(diagonal, blocks)

        negative += block_ldl.factor(layout.pattern, blocks, self._inverses)
        return int(negative - n_state) if negative >= n_state and np.isfinite(self._inverses.sum()) else None

    def _invert_dispatch(self, diagonal: np.ndarray) -> int:
        """Find E⁻¹ and the softest unit of each balance. Returns the negative eigenvalues of E."""
        layout = self._layout
        movable, mutual = layout.unknown[self._space.n_extended :], self._between_partners
        own = (self._by_dispatch + diagonal) * (1 + ROUND_OFF) + _LEAST_STIFFNESS
        self._compliance, self._cross_compliance, negative = paired_inverse(
            own, mutual, layout.partner, layout.is_tied, movable
        )

        size = np.abs(self._compliance)
        largest = np.zeros(self._space.n_state)
        np.maximum.at(largest, layout.place, size)
        softest = np.full(self._space.n_state, -1)
        candidates = np.flatnonzero((size == largest[layout.place]) & (size > 1))
        softest[layout.place[candidates]] = candidates
        self._soft_units = softest[softest >= 0]
        return negative

    def _yielding(self, force: np.ndarray) -> np.ndarray:
        """E⁻¹·force."""
        return self._compliance * force + self._cross_compliance * force[self._layout.partner]

    def _substitute(
        self, force: np.ndarray, pull: np.ndarray, imbalance: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """One pass through the factors.

        A soft unit would turn round-off in force + Cᵀλ into a large step. So λ is measured from the value at which
        the softest unit of each balance feels no force, and that unit simply takes the remainder.
        """
        layout, space, n_state = self._layout, self._space, self._space.n_state
        weights = np.concatenate([pull, np.zeros(n_state)])
        origin, soft = weights[space.n_rows :], self._soft_units
        origin[layout.place[soft]] = (force[space.n_extended :] + layout.rows_by_dispatch @ pull)[soft]
        force = layout.unknown * (force + self._jacobian.transposed(weights))
        on_state, on_dispatch = force[:n_state], force[space.n_extended :]
        on_dispatch[soft] = 0.0
        on_state[layout.shunt_vm] += self._follows * on_dispatch[layout.shunt_variable]

        on_balances = imbalance - self._softness * origin
        on_balances += np.bincount(layout.place, self._yielding(on_dispatch), n_state)
        if self._settings:
            self._settings.pass_on(force, on_balances)
        block_ldl.solve(layout.pattern, self._blocks, self._inverses, on_state, on_balances)
        if self._settings:
            self._settings.follow(force, on_balances)
        on_dispatch[:] = self._yielding(on_dispatch + on_balances[layout.place])
        on_dispatch[layout.shunt_variable] += self._follows * on_state[layout.shunt_vm]
        return force, on_balances - origin

    def solve(
        self, force: np.ndarray, pull: np.ndarray, imbalance: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The change of the variables, that of the rows, and λ. The force is `force` plus the rows' gradients·`pull`.

        The solution is refined iteratively. Once one has needed no refinement, the factors are trusted.
        """
        n_state, n_extended, n_rows = self._space.n_state, self._space.n_extended, self._space.n_rows
        change, multipliers = self._substitute(force, pull, imbalance)
        functions = self._jacobian.times(change, n_rows + n_state * self._needs_refinement)
        previous = np.inf
        for refinements in range(_MOST_REFINEMENTS if self._needs_refinement else 0):
            resisted = self._diagonal * change
            resisted[:n_extended] += self._curvature @ change[:n_extended]
            left = pull - self._stiffness * functions[:n_rows]
            residual = self._layout.unknown * (
                force - resisted + self._jacobian.transposed(np.append(left, -multipliers))
            )
            unbalanced = imbalance - functions[n_rows:] + self._softness * multipliers
            size = max(np.abs(force).max(), np.abs(pull).max(), np.abs(multipliers).max())
            error = max(np.abs(residual).max(), np.abs(unbalanced).max()) / max(size, 1e-300)
            if error <= _ACCURATE or error > previous / 2:
                self._needs_refinement = refinements > 0
                break
            more_change, more_multipliers = self._substitute(residual, np.zeros(n_rows), unbalanced)
            change, multipliers, previous = change + more_change, multipliers + more_multipliers, error
            functions += self._jacobian.times(more_change, len(functions))
        return change, functions[:n_rows], multipliers

    @property
    def _gradients(self) -> sparse.csr_array:
        """Of the rows, and then of the balances."""
        start, column, value = self._jacobian.matrix
        return sparse.csr_array((value, column, start), (len(start) - 1, self._space.n_variables))

    def _to_buses(self, forces: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """`_substitute` as matrices, for the columns F of `forces`, with rigid balances.

        Returns Q and `direct`, such that Fᵀ·change = direct + QᵀK⁻¹Q. Q has the four unknowns of each bus in turn.
        """
        layout, space, n_state = self._layout, self._space, self._space.n_state
        softest = scattered(1.0, layout.place[self._soft_units], self._soft_units, (n_state, len(layout.place)))
        forces = forces + self._gradients[space.n_rows :].T @ (softest @ forces[space.n_extended :])
        on_state, on_dispatch = forces[:n_state], forces[space.n_extended :]
        if len(layout.shunt_vm):
            on_state += (
                scattered(self._follows, layout.shunt_vm, layout.shunt_variable, space.supply.shape) @ on_dispatch
            )
        yielding = sparse.diags_array(self._compliance) @ on_dispatch
        yielding += sparse.diags_array(self._cross_compliance) @ on_dispatch[layout.partner]
        stacked = sparse.vstack([sparse.diags_array(layout.unknown[:n_state]) @ on_state, space.supply @ yielding])
        direct = on_dispatch.T @ yielding
        if self._settings:
            passed, of_settings = self._settings.passed_on(forces[n_state : space.n_extended])
            stacked, direct = stacked - passed, direct + of_settings
        by_bus = np.arange(2 * n_state).reshape(2, -1, 2).swapaxes(0, 1).ravel()
        return sparse.csr_array(stacked)[by_bus], direct

    def compliance(self, rows: np.ndarray) -> np.ndarray:
        """The change of each of these rows of the model under a unit pull on each."""
        to_buses, direct = self._to_buses(self._gradients[rows].T.tocsr())
        forces = Compressed.of(to_buses.T.tocsr())
        return direct.toarray() + block_ldl.products(self._layout.pattern, self._blocks, self._inverses, forces)

    def responses(self, variables: np.ndarray, forces: np.ndarray, n_jobs: int) -> np.ndarray:
        """The change of these `variables` under each row of `forces` on them.

        Columns of `forces` beyond the variables are left for the caller to fill.
        """
        layout, space = self._layout, self._space
        spread = scattered(1.0, variables, np.arange(len(variables)), (space.n_variables, len(variables)))
        to_buses, direct = self._to_buses(spread)
        back = sparse.csr_array(sparse.hstack([to_buses.T, direct]))

        out = np.empty_like(forces)
        matrices = layout.pattern, self._blocks, self._inverses, Compressed.of(to_buses), Compressed.of(back)
        in_threads(
            lambda first, last: _respond(*matrices, forces[first:last], out[first:last]),
            spans(len(forces), 4 * LANES),
            n_jobs,
            len(forces) * space.model.grid.sweep_seconds / 2,
        )
        return out


@kernel
def _respond(
    pattern: Triangle,
    blocks: np.ndarray,
    inverses: np.ndarray,
    to_buses: Compressed,
    back: Compressed,
    forces: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each row f of `forces`, out = back·(K⁻¹·to_buses·f, f)."""
    count, size = len(forces), len(back.start) - 1
    unknowns = 4 * len(inverses)
    both, result = np.zeros((unknowns + size, LANES)), np.empty((size, LANES))
    at_buses, given = both[:unknowns], both[unknowns:]
    for head in range(0, count, LANES):
        lanes = min(LANES, count - head)
        for j in range(size):
            for lane in range(lanes):
                given[j, lane] = forces[head + lane, j]
        multiply_block(to_buses, given, at_buses)
        block_ldl.solve_block(pattern, blocks, inverses, at_buses)
        multiply_block(back, both, result)
        for j in range(size):
            for lane in range(lanes):
                out[head + lane, j] = result[j, lane]
