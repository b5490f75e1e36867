"""Lumps by a function of the user's, which gives a value and a gradient. Differences of that give the curvature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from workbench.support.errors import OptionError

_MOST_MEMBERS = 200  # of a group, whose curvature is taken: those nearest their limits. Each costs two calls.
_STEP = 1e-6  # h is of order one, and a lump bends over a thousandth or more
_FLAT = 1e-7  # of a group's largest curvature; each direction that bends more costs an adjoint solve


class OwnLumps:
    def __init__(self, function: Callable[[np.ndarray], Any], h: np.ndarray, group: np.ndarray) -> None:
        self._function, self._h = function, h
        self._members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        self.values, self.weights = np.empty(len(self._members)), np.empty(len(h))
        for k, members in enumerate(self._members):
            self.values[k], self.weights[members] = self._call(h[members])

    def _call(self, h: np.ndarray) -> tuple[float, np.ndarray]:
        answer = self._function(h.copy())
        try:
            lump, gradient = (np.asarray(part, dtype=float) for part in answer)
            if gradient.shape == h.shape:
                return lump.item(), gradient
        except (TypeError, ValueError):
            pass
        raise OptionError(
            f"The lumping function must return one number and its {len(h)} derivatives, not {answer!r:.80}."
        )

    def curvature(self) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
        """The eigenvectors of each lump's Hessian by h, with the group of each and its eigenvalue."""
        groups, modes, values = [], [], []
        for k, members in enumerate(self._members):
            h = self._h[members]
            near = np.argsort(-h, kind="stable")[:_MOST_MEMBERS]
            steps = _STEP * (np.arange(len(h)) == near[:, None])
            change = np.array([(self._call(h + step)[1] - self._call(h - step)[1])[near] for step in steps])
            eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(change + change.T) / (4 * _STEP))
            kept = np.abs(eigenvalues) > _FLAT * np.abs(eigenvalues).max()
            own = sparse.csr_array(vectors[:, kept].T)
            modes.append(
                sparse.csr_array((own.data, members[near][own.indices], own.indptr), (kept.sum(), len(self._h)))
            )
            groups.append(np.full(kept.sum(), k))
            values.append(eigenvalues[kept])
        return np.concatenate(groups), sparse.vstack(modes, format="csr"), np.concatenate(values)
