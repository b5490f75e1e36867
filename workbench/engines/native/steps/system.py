"""The interface of the Newton system, once slacks and multipliers are eliminated:

    (H + AᵀDA + Σ)·dx = −(gradient + Aᵀ·pull)

H is the Lagrangian's Hessian, and A the constraints' Jacobian. D, the constraints' stiffness, and Σ are diagonal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

ROUND_OFF = 1e-15  # of a diagonal entry; adding it keeps the round-off of a stiff limit from passing for curvature


class Quadratic(NamedTuple):
    """What defines H + AᵀDA at an iterate: H = ∇²(cost_factor·f + y·c)."""

    derivatives: Any
    cost_factor: float
    y: np.ndarray
    stiffness: np.ndarray
    barrier: float  # how far from the optimum the iterate is


class Direction(NamedTuple):
    x: np.ndarray
    constraints: np.ndarray  # A·dx
    state: np.ndarray  # the intact state's change, flattened, from which the next power flows start

    def plus(self, multiple: float, other: "Direction") -> "Direction":
        return Direction(*(own + multiple * added for own, added in zip(self, other, strict=True)))


class NewtonSystem(Protocol):
    def factor(self, diagonal: np.ndarray) -> bool:
        """Factor with Σ = `diagonal`. Returns whether the inertia is right: the matrix is positive definite."""

    def solve(self, gradient: np.ndarray, pull: np.ndarray) -> Direction: ...

    def setting_diagonal(self) -> np.ndarray:
        """That of W + BᵀDB, before any reduction, for each free tap and shift. Only for a model that has some."""


Build = Callable[[Quadratic], NewtonSystem]
