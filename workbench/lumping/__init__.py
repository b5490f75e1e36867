"""Constraint lumping: one smooth constraint in place of a group of limits h_i ≤ 0.

    c = α·log Σ exp(h_i/α),    max h ≤ c ≤ max h + α·log n,    ∇c = Σ w_i ∇h_i,    w = softmax(h/α)

The paper asks c ≤ 0, which is stricter than the limits. Adaptive lumping asks c ≤ α·log n, which they imply, so a
solution that meets the raw limits is a solution of the true problem.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from workbench.lumping.own import OwnLumps
from workbench.model.limits import Limits, Sides
from workbench.model.pairs import Pairs
from workbench.model.rows import Kind
from workbench.support.checks import check_choice, check_positive
from workbench.support.errors import OptionError, suggestion
from workbench.support.matrices import scattered

_KINDS = {"flow": Kind.FLOW, "voltage": Kind.VM, "reactive": Kind.QG}
_SMALLEST_MAXIMUM = 1e-2  # keeps α positive where it is proportional to max h


@dataclass(frozen=True)
class Lumping:
    """How to lump. The defaults are the paper's.

    `scaling`: h is |S|² − F² ("none"), that over F² ("rating"), or that over the group's largest ("max").
    `rule`: α is `alpha` ("constant"), `alpha`·max h at the start ("initial"), or `alpha`·max h whenever max h
    exceeds `threshold` ("switch"). `groups`: a lump for each "line", for each "rating", or for "all" lines.
    `limits`: any of "flow", "voltage" and "reactive"; the last two are scaled by their range.
    `adaptive`: give rows near their limits a constraint of their own until every raw limit is met.
    `function`: your own in place of log-sum-exp. It gets the h of one group, and returns the lump and its gradient.
    """

    alpha: float = 0.1
    scaling: str = "rating"
    rule: str = "switch"
    threshold: float = 5.0
    groups: str = "all"
    limits: tuple[str, ...] = ("flow",)
    adaptive: bool = False
    function: Callable[[np.ndarray], tuple[float, ArrayLike]] | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Lumping":
        known = [setting.name for setting in fields(cls)]
        for name in keywords:
            if name not in known:
                raise OptionError(f"Unknown lumping setting {name!r}.{suggestion(str(name), known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_positive("alpha", self.alpha)
        check_positive("threshold", self.threshold)
        check_choice("scaling", self.scaling, ("none", "rating", "max"))
        check_choice("rule", self.rule, ("constant", "initial", "switch"))
        check_choice("groups", self.groups, ("line", "rating", "all"))
        several = isinstance(self.limits, Iterable) and not isinstance(self.limits, str)
        object.__setattr__(self, "limits", tuple(self.limits) if several else (self.limits,))
        if not isinstance(self.adaptive, bool | np.bool_):
            raise OptionError(f"adaptive must be True or False, not {self.adaptive!r}.")
        for limit in self.limits:
            check_choice("limits", limit, _KINDS)
        if self.adaptive and self.scaling == "max":
            raise OptionError("Adaptive lumping needs a constant α, which scaling='max' does not give.")
        if isinstance(self.function, str):
            raise OptionError(
                f"A saved result keeps only the name of its lumping function. Pass {self.function} again."
            )
        if self.function is not None and not callable(self.function):
            raise OptionError(f"function must take h and return the lump and its gradient, and is {self.function!r}.")
        if self.function and (self.adaptive or self.scaling == "max"):
            raise OptionError("Adaptive lumping and scaling='max' are built on log-sum-exp, so they take no function.")


PRESETS = {
    "none": None,
    "paper": Lumping(),
    "adaptive": Lumping(rule="constant", limits=("flow", "voltage", "reactive"), adaptive=True),
}


def log_sum_exp(values: ArrayLike, alpha: ArrayLike, groups: ArrayLike | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The lump of each group (numbered from 0; by default there is one), and each value's weight in its lump."""
    h = np.asarray(values, dtype=float)
    group = np.zeros(len(h), dtype=int) if groups is None else np.asarray(groups)
    largest = _largest(h, group)
    alphas = np.broadcast_to(alpha, largest.shape)
    terms = np.exp((h - largest[group]) / alphas[group])  # at most 1, so nothing overflows
    totals = np.bincount(group, terms)
    return largest + alphas * np.log(totals), terms / totals[group]


def _largest(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    largest = np.full(group.max(initial=-1) + 1, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def lumpable(pairs: Pairs, settings: Lumping) -> np.ndarray:
    """Which pairs these settings lump. Equal bounds never are: their two sides would contradict a lump."""
    kinds = [_KINDS[limit] for limit in settings.limits]
    return pairs.limited & np.isin(pairs.model.rows.kind[pairs.row], kinds) & (pairs.limits.lower < pairs.limits.upper)


class LumpValues(NamedTuple):
    values: np.ndarray
    h: np.ndarray
    weights: np.ndarray
    alpha: np.ndarray
    alpha_slope: np.ndarray  # dα / d(max h)


class Outer(NamedTuple):
    rows: sparse.csr_array  # V, each a combination of the pairs of one scenario
    scenario: np.ndarray
    gamma: np.ndarray


class Lumps:
    """The lumps of the marked pairs, sorted by scenario. Each finite side of a pair is one member h."""

    def __init__(self, pairs: Pairs, lumped: np.ndarray, settings: Lumping) -> None:
        self.settings, self._n_pairs = settings, len(pairs)
        rows, limits = pairs.model.rows, pairs.limits
        sides = Sides(limits.lower, limits.upper, lumped)
        self._pair = pair = sides.index
        self._bound = sides.bound
        row = pairs.row[pair]
        flow = rows.kind[row] == Kind.FLOW
        if settings.scaling == "none":
            size = rows.scale[row]
        else:
            size = np.where(flow, self._bound, np.where(np.isfinite(sides.width), sides.width, 1.0))
        self._slope = sides.sign / size

        within = {"line": rows.element[row], "rating": flow * self._bound, "all": 0 * row}[settings.groups]
        labels = np.column_stack([pairs.scenario[pair], rows.kind[row], within])
        _, first, self._group = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        self.scenario = pairs.scenario[pair[first]]
        self._alpha = np.full(len(first), float(settings.alpha))
        self._rule = "constant" if settings.adaptive else settings.rule
        self.limits = Limits(
            lower=np.full(len(first), -np.inf),
            upper=settings.adaptive * self._alpha * np.log(np.bincount(self._group)),
            price=np.full(len(first), np.inf),
            weight=np.ones(len(first)),
            scenario=pairs.numbers[self.scenario],
        )

    def evaluate(self, pair_values: np.ndarray) -> LumpValues:
        settings = self.settings
        h = self._slope * (pair_values[self._pair] - self._bound)
        if settings.function:
            lumps = OwnLumps(settings.function, h, self._group)
            return LumpValues(lumps.values, h, lumps.weights, self._alpha, 0 * self._alpha)
        largest = _largest(h, self._group)
        size = np.maximum(np.abs(largest), _SMALLEST_MAXIMUM)
        if self._rule == "initial":
            self._alpha, self._rule = settings.alpha * size, "constant"
        follows = (settings.scaling == "max") | ((self._rule == "switch") & (largest > settings.threshold))
        alpha = np.where(follows, settings.alpha * size, self._alpha)
        alpha_slope = settings.alpha * np.sign(largest) * (follows & (size > _SMALLEST_MAXIMUM))
        values, weights = log_sum_exp(h, alpha, self._group)
        return LumpValues(values, h, weights, alpha, alpha_slope)

    def _by_pairs(self, by_members: np.ndarray) -> sparse.csr_array:
        return scattered(by_members * self._slope, self._group, self._pair, (len(self._alpha), self._n_pairs))

    def _is_largest(self, h: np.ndarray) -> np.ndarray:
        ties = h == _largest(h, self._group)[self._group]
        return ties / np.bincount(self._group, ties)[self._group]

    def jacobian(self, at: LumpValues) -> sparse.csr_array:
        """∂lumps/∂pairs. Where α follows max h, ∂c/∂α = (c − w·h)/α adds to the weight of the largest member."""
        by_alpha = (at.values - np.bincount(self._group, at.weights * at.h)) / at.alpha
        return self._by_pairs(at.weights + (by_alpha * at.alpha_slope)[self._group] * self._is_largest(at.h))

    def curvature(self, at: LumpValues, y: np.ndarray) -> tuple[np.ndarray, list[Outer]]:
        """Σ y·∇²lumps by pairs, as a diagonal d and terms that each stand for Vᵀ·diag(γ)·V.

        With constant α it is S/α, S = diag(w) − wwᵀ. Where α follows max h it is TᵀST/α, T = I − k·h·eᵀ, with
        k = α′/α and e marking the largest member. That adds −(beᵀ + ebᵀ)/α, b = k·Sh − ½k²(hᵀSh)·e.
        """
        if self.settings.function:
            group, modes, values = OwnLumps(self.settings.function, at.h, self._group).curvature()
            by_pairs = modes @ scattered(self._slope, np.arange(len(at.h)), self._pair, (len(at.h), self._n_pairs))
            return np.zeros(self._n_pairs), [Outer(by_pairs, self.scenario[group], y[group] * values)]
        group, gamma = self._group, y / at.alpha
        diagonal = np.bincount(self._pair, gamma[group] * at.weights * self._slope**2, self._n_pairs)
        terms = [(self._by_pairs(at.weights), -gamma)]
        if at.alpha_slope.any():
            k, e = (at.alpha_slope / at.alpha)[group], self._is_largest(at.h)
            spread = at.weights * (at.h - np.bincount(group, at.weights * at.h)[group])
            b = k * spread - 0.5 * k**2 * np.bincount(group, spread * at.h)[group] * e
            terms += [(self._by_pairs(b + e), -gamma / 2), (self._by_pairs(b - e), gamma / 2)]
        return diagonal, [Outer(rows, self.scenario, factor) for rows, factor in terms]
