"""The intact grid before any power flow is solved: its rows and bus balances as functions of state and dispatch.

    rows = scale·outputs(state)[output] + on_dispatch·dispatch
    balances = injections(state) + load − C·dispatch,   where C adds up the dispatch variables of each bus

The *variables* are the flattened state followed by the dispatch, and the *functions* the rows and then the balances.
"""

import numpy as np
from scipy import sparse

from workbench.model.model import Model
from workbench.network.equations import output_offsets
from workbench.support.matrices import scattered


class Unreduced:
    def __init__(self, model: Model) -> None:
        self.model = model
        rows, place = model.rows, model.dispatch.place
        self.n_state, self.n_rows, self.n_variables = model.held.size, len(rows), model.held.size + len(place)
        _, _, first_injection, n_outputs = output_offsets(model.grid)
        self.supply = scattered(1.0, place, np.arange(len(place)), (self.n_state, len(place)))  # C
        self.by_dispatch = sparse.vstack([rows.on_dispatch, -self.supply], format="csr")

        output = np.append(rows.output, first_injection + np.arange(self.n_state))
        curved = np.flatnonzero(output >= 0)
        scale = np.append(rows.scale, np.ones(self.n_state))
        self.by_outputs = scattered(scale[curved], curved, output[curved], (len(output), n_outputs))

        # Which variable each of the first rows is.
        self.variable_of_row = np.append(np.arange(1, self.n_state, 2), self.n_state + np.arange(len(place)))
        self.angle_is_free = ~model.held[:, 0]

        # Transposing a SciPy matrix takes longer than applying it.
        self.by_dispatch_t, self.by_outputs_t = self.by_dispatch.T, self.by_outputs.T

    def functions(self, outputs: np.ndarray, dispatch: np.ndarray) -> np.ndarray:
        values = self.by_outputs @ outputs + self.by_dispatch @ dispatch
        values[self.n_rows :] += self.model.network.load.ravel()
        return values


class UnreducedJacobian:
    """∂functions/∂variables, given `slopes` = ∂outputs/∂state."""

    def __init__(self, space: Unreduced, slopes: sparse.csr_array) -> None:
        self.space, self.slopes, self._slopes_t = space, slopes, slopes.T

    def times(self, change: np.ndarray) -> np.ndarray:
        space = self.space
        state, dispatch = change[: space.n_state], change[space.n_state :]
        return space.by_outputs @ (self.slopes @ state) + space.by_dispatch @ dispatch

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        space = self.space
        return np.concatenate([self._slopes_t @ (space.by_outputs_t @ weights), space.by_dispatch_t @ weights])
