"""For each parameter that the sweeper offers: values to start from, and the settings without which it has no effect."""

from typing import Any, NamedTuple


class Suggestion(NamedTuple):
    values: str
    needs: dict[str, Any] = {}  # noqa: RUF012 (it is never changed)


_IPOPT = {"method": "reduced", "engine": "ipopt"}
_QUASI_NEWTON = _IPOPT | {"hessian": "lbfgs"}
_OUTAGES = {"contingencies": "n-1"}
_RESPONDING = _OUTAGES | {"response": "automatic"}
_LUMPED = {"method": "reduced", "lumping": "paper"}

# These change the path and not the optimum, so their objective would be a flat line.
OF_THE_PATH = {
    "method",
    "hessian",
    "engine",
    "tol",
    "pf_tol",
    "pf_method",
    "bfgs_history",
    "barrier",
    "barrier_init",
    "stop_when_settled",
    "working_set",
    "perturbation",
    "seed",
    "step",
}

SUGGESTIONS = {
    "load_scale": Suggestion("0.8, 0.9, 1.0, 1.1"),
    "case": Suggestion("case9, case14, case30, case57"),
    "contingencies": Suggestion("none, credible, n-1"),
    "method": Suggestion("full, reduced", {"engine": "auto", "lumping": "none"}),
    "hessian": Suggestion("exact, lbfgs", {"engine": "ipopt"}),
    "engine": Suggestion("native, ipopt", {"method": "reduced", "hessian": "exact"}),
    "lumping": Suggestion("none, adaptive, paper", {"method": "reduced"}),
    "tol": Suggestion("1e-2, 1e-4, 1e-6, 1e-8"),
    "feasibility_tol": Suggestion("1e-2, 1e-4, 1e-6"),
    "pf_tol": Suggestion("1e-12, 1e-10, 1e-8, 1e-6", {"method": "reduced"}),
    "pf_method": Suggestion("newton, fast-decoupled", {"method": "reduced"}),
    "bfgs_history": Suggestion("6, 15, 30, 50", _QUASI_NEWTON),
    "barrier": Suggestion("adaptive, monotone"),
    "barrier_init": Suggestion("0.01, 0.1, 1", {"barrier": "monotone"}),
    "stop_when_settled": Suggestion("1e-3, 1e-5, 1e-7", _QUASI_NEWTON),
    "fixed_reference_voltage": Suggestion("false, true"),
    "slack_cost_all_scenarios": Suggestion("false, true", _OUTAGES | {"response": "held", "violation_price": ""}),
    "post_outage_rating": Suggestion("1.0, 1.2, 1.5", _RESPONDING),
    "drop_insecure": Suggestion("false, true", _OUTAGES),
    "working_set": Suggestion("true, false", _OUTAGES),
    "max_iterations": Suggestion("5, 10, 20, 50"),
    "time_limit": Suggestion("0.01, 0.1, 1"),
    "perturbation": Suggestion("0, 0.1, 0.3"),
    "seed": Suggestion("0, 1, 2, 3", {"perturbation": 0.1}),
    "step": Suggestion("dense, sparse", {"method": "reduced", "engine": "native", "hessian": "exact"}),
    "post_outage_voltage": Suggestion("0, 0.02, 0.05", _RESPONDING),
    "response": Suggestion("held, automatic", _OUTAGES),
    "violation_price": Suggestion("1, 10, 100", _RESPONDING),
    "mismatch_price": Suggestion("10, 100, 1000", _RESPONDING),
    "redispatch": Suggestion("0.02, 0.05, 0.1, 0.2", _RESPONDING),
    "redispatch_price": Suggestion("0, 1, 10", _RESPONDING | {"redispatch": 0.1}),
    "interim_rating": Suggestion("1.2, 1.5, 2", _RESPONDING | {"redispatch": 0.1}),
    "objective": Suggestion("cost, losses"),
    "lumping.alpha": Suggestion("0.003, 0.01, 0.03, 0.1", _LUMPED),
    "lumping.scaling": Suggestion("none, rating, max", _LUMPED),
    "lumping.rule": Suggestion("constant, initial, switch", _LUMPED),
    "lumping.threshold": Suggestion("0.1, 1, 5", _LUMPED),
    "lumping.groups": Suggestion("line, rating, all", _LUMPED),
    "lumping.limits": Suggestion("flow, voltage, reactive", _LUMPED),
    "lumping.adaptive": Suggestion("false, true", _LUMPED),
}
