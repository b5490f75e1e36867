"""The outages' part of the Hessian of the Lagrangian, in low rank.

Its products with a few directions give a Nyström approximation. The directions are the last steps and the last
approximation's own, so the rounds are also a subspace iteration.
"""

import numpy as np

from workbench.formulations.reduced import ReducedProblem
from workbench.model.pairs import VOLTAGE_WEIGHT

_RANK = 64  # four passes over an outage's factors; a few dozen plants take up most of any redispatch
_STEPS = 8  # that stay among the directions; the next step mostly lies in their span


class Curvature:
    """All is in the free controls of `problem`.

    Negative curvature leads to better optima, but is only real while its limits bear. It counts by `trust`.
    """

    def __init__(self, problem: ReducedProblem) -> None:
        self.trust = 1.0
        self._unit = np.where(problem.model.rows.is_voltage[problem.x_rows], 1 / VOLTAGE_WEIGHT, 1.0)
        self._steps = np.zeros((0, len(self._unit)))
        self._own = self._random = np.random.default_rng(0).standard_normal((_RANK, len(self._unit)))

    def note_step(self, step: np.ndarray) -> None:
        self._steps = np.vstack([step / self._unit, self._steps])[:_STEPS]

    def directions(self) -> np.ndarray:
        spanning = np.vstack([self._steps, self._own, self._random])[: min(_RANK, len(self._unit))]
        return np.linalg.qr(spanning.T)[0].T * self._unit

    def approximation(
        self, directions: np.ndarray, products: np.ndarray, least: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Vectors v and numbers γ, none under `least`, for Σ γ·v·vᵀ. Negative curvature is only projected."""
        basis, images = directions / self._unit, products * self._unit
        inner = images @ basis.T
        along, turn = np.linalg.eigh((inner + inner.T) / 2)
        basis, images = turn.T @ basis, turn.T @ images
        size = np.linalg.norm(images, axis=1) + 1e-300
        images /= size[:, None]
        # An image that is nearly orthogonal to its direction would claim a curvature that nothing has shown.
        curvatures = np.where(along > 0, size**2 / np.maximum(along, size / 5), self.trust * along)
        kept = np.argsort(-np.abs(curvatures))[: np.count_nonzero(np.abs(curvatures) > least)]
        self._own = images[kept]
        return np.where(along[:, None] > 0, images, basis)[kept] / self._unit, curvatures[kept]
