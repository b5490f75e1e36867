"""The options of a solve."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from workbench.lumping import PRESETS, Lumping
from workbench.model.blocks import Price, checked_price
from workbench.model.limits import Penalties
from workbench.model.model import Model
from workbench.model.naming import LIMIT_NAMES
from workbench.model.penalty_prices import PenaltyPrices
from workbench.model.ramps import Redispatch, checked_redispatch
from workbench.model.response import ResponseSource, chosen_response
from workbench.model.rows import Emergency
from workbench.powerflow.newton import ITERATION_LIMITS
from workbench.support.checks import (
    check_choice,
    check_count,
    check_jobs,
    check_not_negative,
    check_positive,
    check_rating,
)
from workbench.support.errors import OptionError, suggestion
from workbench.terms import COST, Term, as_constraint, as_form

CHOICES = {
    "method": ("auto", "full", "reduced"),
    "hessian": ("exact", "lbfgs"),
    "engine": ("auto", "ipopt", "native"),
    "barrier": ("adaptive", "monotone"),
    "step": ("auto", "dense", "sparse"),
    "pf_method": tuple(ITERATION_LIMITS),
}

_NEEDS_REDISPATCH = "belongs to corrective security. Give a redispatch too, such as redispatch=0.1."

# The options that say what the problem is. The others say how to solve it.
PROBLEM_OPTIONS = (
    "response",
    "post_outage_rating",
    "post_outage_voltage",
    "violation_price",
    "fixed_reference_voltage",
    "objective",
    "constraints",
    "switched_shunts",
    "mismatch_price",
    "redispatch",
    "redispatch_price",
    "interim_rating",
    "transformers",
)


def is_priced(options: Mapping[str, Any]) -> bool:
    """Whether security has a price, and so need not be reached."""
    return bool(options.get("violation_price") or options.get("mismatch_price"))


def has_penalty(options: Mapping[str, Any]) -> bool:
    return is_priced(options) or bool(options.get("redispatch_price") and options.get("redispatch") is not None)


def _option(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Options:
    """Every keyword of `solve` that can change its answer or its path. All are checked on construction."""

    method: str = _option("auto", "full space, reduced space, or whichever should be faster")
    hessian: str = _option("exact", "the exact Hessian, or L-BFGS")
    engine: str = _option("auto", "IPOPT, or the native feasible-path method")
    lumping: str | Lumping = field(default="none", metadata={"help": "none, paper or adaptive"})
    n_jobs: int = _option(1, "threads; -1 for all cores")
    tol: float | None = _option(None, "optimality tolerance; by default the engine's own")
    feasibility_tol: float = _option(1e-6, "largest violation, in p.u., at which a limit counts as met")
    pf_tol: float = _option(1e-10, "largest mismatch, in p.u., of the reduced method's power flows")
    pf_method: str = _option("newton", "how the reduced method solves its power flows")
    bfgs_history: int = _option(50, "number of updates that L-BFGS keeps")
    barrier: str = _option("adaptive", "how the barrier parameter is updated")
    barrier_init: float | None = _option(None, "first barrier parameter")
    stop_when_settled: float | None = _option(
        None, "stop once five feasible iterates agree on the objective to this relative amount"
    )
    fixed_reference_voltage: bool = _option(False, "hold the reference bus at its generator's set-point")
    slack_cost_all_scenarios: bool = _option(False, "average the slack's cost over all scenarios")
    post_outage_rating: str | float = _option("A", "A, B, C or a multiple of rate A")
    drop_insecure: bool = _option(False, "drop the outages that cannot be secured and solve the rest")
    working_set: bool | None = _option(
        None, "add post-outage limits as they are violated; by default, except for method=full and fixed lumping"
    )
    max_iterations: int | None = _option(None, "limit on all iterations; by default each round is limited")
    time_limit: float | None = _option(None, "limit in seconds")
    perturbation: float = _option(0.0, "move each starting control at random by up to this share of its range")
    seed: int = _option(0, "seed of the perturbation")
    ipopt_options: Mapping[str, Any] | None = _option(None, "options passed to IPOPT as they are")
    step: str = _option("auto", "how the native engine solves its Newton systems")
    post_outage_voltage: float | str = _option(
        0.0, "p.u. by which both voltage limits widen after an outage, or emergency"
    )
    response: ResponseSource = field(
        default="held", metadata={"help": "how generators meet an outage: held, automatic or swing"}
    )
    violation_price: Price | None = field(
        default=None,
        metadata={
            "help": "$/h for each MVA, MW, MVAr or 0.001 p.u. over a limit after an outage; by default hard limits"
        },
    )
    objective: Term | str | Mapping[str, Any] = field(
        default="cost", metadata={"help": "what to minimize: cost or losses"}
    )
    constraints: Mapping[str, Any] | None = _option(None, "comparisons of terms, by name")
    switched_shunts: bool = _option(False, "set the case's switched shunts, and set them again after each outage")
    mismatch_price: Price | None = field(
        default=None, metadata={"help": "$/h for each MW or MVAr that is shed at a bus after an outage"}
    )
    transformers: bool | str = _option(
        False, "set the taps and shifts that have a range; if corrective, after outages too"
    )
    redispatch: Redispatch | None = field(
        default=None,
        metadata={"help": "how far units may move after an outage: a share of Pmax, ramp_10, ramp_30, or MW for each"},
    )
    redispatch_price: float = _option(0.0, "$/h for each MW that a unit moves after an outage")
    interim_rating: str | float | None = _option(None, "A, B, C or a multiple of rate A, before any redispatch")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                others = ["contingencies", "warm_start", "callback", "progress", "cancel", "replay"]
                raise OptionError(f"Unknown option {name!r}.{suggestion(name, known + others)}")
        return cls(**keywords)

    @classmethod
    def of_problem(cls, used: Mapping[str, Any]) -> "Options":
        """The problem that a result's options state, with the default ways to solve it."""
        return cls(**{name: used[name] for name in (*PROBLEM_OPTIONS, "feasibility_tol") if name in used})

    def __post_init__(self) -> None:
        for option in fields(self):
            as_data = {"objective": _objective_data, "constraints": _constraint_data}.get(option.name, _plain)
            object.__setattr__(self, option.name, as_data(getattr(self, option.name)))
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        if isinstance(self.lumping, Mapping):
            object.__setattr__(self, "lumping", Lumping.from_keywords(self.lumping))
        if not isinstance(self.lumping, Lumping):
            check_choice("lumping", self.lumping, PRESETS)
        response = chosen_response(self.response)
        if isinstance(self.response, Mapping):
            object.__setattr__(self, "response", response)
        check_positive("feasibility_tol", self.feasibility_tol)
        check_positive("pf_tol", self.pf_tol)
        for name in ("tol", "barrier_init", "stop_when_settled", "time_limit"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        for name in ("violation_price", "mismatch_price"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked_price(name, getattr(self, name)))
        for name in (
            "switched_shunts",
            "fixed_reference_voltage",
            "slack_cost_all_scenarios",
            "drop_insecure",
            "working_set",
        ):
            value = getattr(self, name)
            if not isinstance(value, bool) and not (value is None and name == "working_set"):
                raise OptionError(f"{name} must be True or False, not {value!r}.")
        check_jobs(self.n_jobs)
        check_count("bfgs_history", self.bfgs_history)
        check_count("seed", self.seed, 0)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations, 0)
        check_not_negative("perturbation", self.perturbation)
        if not (isinstance(self.post_outage_voltage, str) and self.post_outage_voltage == "emergency"):
            check_not_negative("post_outage_voltage, unless it is 'emergency',", self.post_outage_voltage)
        if not isinstance(self.ipopt_options, Mapping | None):
            raise OptionError(f"ipopt_options must be a dict, not {self.ipopt_options!r}.")
        object.__setattr__(self, "post_outage_rating", check_rating(self.post_outage_rating))
        if not isinstance(self.transformers, bool) and not (
            isinstance(self.transformers, str) and self.resets_transformers
        ):
            raise OptionError(f"transformers must be True, False or 'corrective', not {self.transformers!r}.")
        self._check_redispatch()
        self._check_combinations()

    def _check_redispatch(self) -> None:
        """Before a redispatch the generators respond by themselves, so it has no held model."""
        check_not_negative("redispatch_price", self.redispatch_price)
        if self.interim_rating is not None:
            object.__setattr__(self, "interim_rating", check_rating(self.interim_rating, "interim_rating"))
        if self.redispatch is not None:
            object.__setattr__(self, "redispatch", checked_redispatch(self.redispatch))
            object.__setattr__(self, "response", "automatic" if self.response == "held" else self.response)
        elif self.redispatch_price or self.interim_rating is not None:
            name = "redispatch_price" if self.redispatch_price else "interim_rating"
            raise OptionError(f"{name} {_NEEDS_REDISPATCH}")
        elif self.resets_transformers:
            raise OptionError(f"transformers='corrective' {_NEEDS_REDISPATCH}")

    def _check_combinations(self) -> None:
        if self.engine == "native" and (self.method == "full" or self.hessian == "lbfgs" or self.ipopt_options):
            raise OptionError(
                "engine='native' is the reduced method with the exact Hessian. "
                "method='full', hessian='lbfgs' and ipopt_options need engine='ipopt'."
            )
        if self.method == "full" and (self.lumps or self.pf_method != "newton"):
            raise OptionError("lumping and pf_method belong to the reduced method; use method='reduced'.")

    @property
    def lumps(self) -> Lumping | None:
        return self.lumping if isinstance(self.lumping, Lumping) else PRESETS[self.lumping]

    @property
    def emergency(self) -> Emergency:
        corrective = self.redispatch, self.interim_rating, self.resets_transformers
        return Emergency(self.post_outage_rating, self.post_outage_voltage, *corrective)

    @property
    def resets_transformers(self) -> bool:
        return self.transformers == "corrective"

    @property
    def is_priced(self) -> bool:
        return is_priced(vars(self))

    @property
    def has_actions(self) -> bool:
        return self.switched_shunts or bool(self.mismatch_price) or self.redispatch is not None

    @property
    def needs_subproblems(self) -> bool:
        """Whether an outage's penalty takes more than its power flow and one price to know."""
        return self.has_actions or isinstance(self.violation_price, tuple)

    @property
    def needs_the_reduced_space(self) -> bool:
        """For a problem with outages."""
        response = chosen_response(self.response)
        return self.needs_subproblems or bool(response and response.by_area)

    def penalty_prices(self, model: Model, weights: np.ndarray) -> PenaltyPrices:
        """Hard limits begin at a price that few multipliers exceed. They have no weights, though a redispatch has."""
        of_redispatch = np.full(len(weights), self.redispatch_price * model.network.case.base_mva)
        if self.is_priced:
            prices = PenaltyPrices.priced(model, self.violation_price, weights, self.mismatch_price)
            return prices._replace(of_redispatch=of_redispatch)
        prices = PenaltyPrices.flat(model, model.typical_price * Penalties(1.0).outage, len(weights))
        return prices._replace(of_redispatch=weights * of_redispatch)

    needs_remedies, tariff = needs_subproblems, penalty_prices  # the names that they were released under

    def check_actions(self) -> None:
        """For a problem with outages."""
        if self.has_actions and chosen_response(self.response) is None:
            name = "switched_shunts" if self.switched_shunts else "mismatch_price"
            raise OptionError(f"With outages, {name} needs generators that respond: use response='automatic'.")

    @property
    def uses_working_set(self) -> bool:
        if self.working_set is not None:
            return self.working_set
        return self.lumps.adaptive if self.lumps else self.method != "full"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, which `solve` accepts as keywords."""
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {name: dict(vars(value)) if is_dataclass(value) else copy(value) for name, value in values.items()}


def _objective_data(objective: Any) -> Any:
    form = as_form(objective, "objective")
    if form.factors.get(COST, 0.0) < 0:
        raise OptionError("The objective is minimized, and cannot have the cost with a negative factor.")
    if not form.factors and not form.squares:
        raise OptionError("The objective is a constant, so there is nothing to minimize.")
    return objective if isinstance(objective, str) else "cost" if form == as_form("cost", "") else form.to_data()


def _constraint_data(constraints: Any) -> dict[str, Any] | None:
    if not isinstance(constraints, Mapping | None):
        raise OptionError(
            f"constraints must be a dict by name, as in {{'tie': t.pf(8) <= 200}}, not {constraints!r:.80}."
        )
    for name in constraints or ():
        if not isinstance(name, str) or name in LIMIT_NAMES:
            raise OptionError(
                f"A constraint cannot be named {name!r}. Its name is text, and not that of a built-in limit."
            )
    return {name: as_constraint(given, name).to_data() for name, given in constraints.items()} if constraints else None


def _plain(value: Any) -> Any:
    """Python scalars for NumPy's, which IPOPT and JSON refuse."""
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    return value.item() if isinstance(value, np.generic) else value
