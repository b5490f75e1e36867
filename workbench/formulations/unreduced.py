"""The intact grid before any power flow is solved: its rows and bus balances as functions of state and dispatch.

    rows = on_outputs·outputs(state) + on_dispatch·dispatch
    balances = injections(state) + load − C·dispatch,   where C adds up the dispatch variables of each bus

The *variables* are the extended state followed by the dispatch, and the *functions* the rows and then the balances.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.model.model import Model
from workbench.network.equations import output_offsets, slope_entries
from workbench.support.matrices import Compressed, add_transposed, multiply, scattered


class Jacobian(NamedTuple):
    """∂functions/∂variables."""

    matrix: Compressed
    n_variables: int

    def times(self, change: np.ndarray, count: int) -> np.ndarray:
        """The change of the first `count` functions."""
        out = np.empty(count)
        multiply(self.matrix, change, out)
        return out

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        out = np.zeros(self.n_variables)
        add_transposed(self.matrix, weights, out)
        return out


class Unreduced:
    def __init__(self, model: Model) -> None:
        self.model = model
        rows, place = model.rows, model.dispatch.place
        self.n_state, self.n_extended, self.n_rows = model.held.size, model.n_extended, len(rows)
        self.n_variables, self.n_functions = self.n_extended + len(place), self.n_rows + self.n_state
        _, settings, dispatch = np.split(np.arange(self.n_variables), [self.n_state, self.n_extended])
        self.variable_of_row = np.concatenate([np.arange(1, self.n_state, 2), dispatch, settings])

        _, _, first_injection, n_outputs = output_offsets(model.grid)
        self.supply = scattered(1.0, place, np.arange(len(place)), (self.n_state, len(place)))  # C
        self.by_dispatch = sparse.vstack([rows.on_dispatch, -self.supply], format="csr")
        injections = sparse.eye_array(self.n_state, n_outputs, k=first_injection, format="csr")
        self.by_outputs = sparse.vstack([rows.on_outputs, injections], format="csr")

        # Each entry of the Jacobian is a multiple of one of the outputs' slopes, or a constant. The slope of the first
        # output, a magnitude, is always 1, so a constant is a multiple of that one.
        function, slope, multiple = slope_entries(model.output_pattern, self.by_outputs)
        direct = self.by_dispatch.tocoo()
        function = np.append(function, direct.row)
        order = np.argsort(function, kind="stable")
        column = np.append(model.output_pattern.column[slope], self.n_extended + direct.col)[order]
        self._slope, self._multiple = np.pad(slope, (0, direct.nnz))[order], np.append(multiple, direct.data)[order]
        start = np.searchsorted(function[order], np.arange(self.n_functions + 1))
        self._pattern = Compressed(start.astype(np.int32), column.astype(np.int32), self._multiple)

    def functions(self, outputs: np.ndarray, dispatch: np.ndarray) -> np.ndarray:
        values = self.by_outputs @ outputs + self.by_dispatch @ dispatch
        values[self.n_rows :] += self.model.network.load.ravel()
        return values

    def jacobian(self, slopes: np.ndarray) -> Jacobian:
        """`slopes` is ∂outputs/∂state, as data of the model's output pattern."""
        return Jacobian(self._pattern._replace(value=self._multiple * slopes.take(self._slope)), self.n_variables)
