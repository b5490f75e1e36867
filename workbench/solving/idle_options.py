"""Options that were set, but can have no effect on this solve."""

import warnings
from collections.abc import Iterator

import numpy as np

from workbench.casefiles.ranges import WITHOUT_RANGES
from workbench.engines.engine import FULL, NATIVE, Route
from workbench.engines.options import Options, has_penalty
from workbench.lumping import Lumping, lumpable
from workbench.model.pairs import Pairs
from workbench.solving.task import Task
from workbench.support.errors import CaseWarning

_FOR_OUTAGES = (
    "response",
    "violation_price",
    "mismatch_price",
    "redispatch",
    "post_outage_rating",
    "post_outage_voltage",
    "drop_insecure",
    "slack_cost_all_scenarios",
    "working_set",
)


def warn_of_idle_options(task: Task, route: Route) -> None:
    for name, reason in _idle(task, route):
        warnings.warn(f"{name} has no effect {reason}.", CaseWarning, stacklevel=3)


def _idle(task: Task, route: Route) -> Iterator[tuple[str, str]]:
    options, defaults = task.options, Options()
    adaptive_ipopt = route != NATIVE and options.barrier == "adaptive"
    resumes_rounds = task.warm_start is not None and task.goes_beyond_the_paper
    unrated = isinstance(options.post_outage_rating, float) and np.isinf(task.network.rating()).all()
    for name, is_idle, reason in (
        ("bfgs_history", options.hessian == "exact", "with the exact Hessian; it needs hessian='lbfgs'"),
        ("switched_shunts", not len(task.network.switched_buses), "on a case without a range of bs_min to bs_max"),
        ("transformers", not len(task.model.setting_rows), WITHOUT_RANGES),
        ("seed", not options.perturbation, "without a perturbation"),
        ("pf_tol", route == FULL, "in the full space, which solves no power flows"),
        ("step", route != NATIVE, "on IPOPT; it belongs to engine='native'"),
        ("barrier_init", adaptive_ipopt, "on IPOPT's adaptive barrier; it needs barrier='monotone'"),
        (
            "barrier_init",
            resumes_rounds,
            "on a warm start beyond the paper's model, whose rounds set their own barrier",
        ),
        ("post_outage_rating", unrated and len(task.contingencies), "on a case without ratings"),
        *((name, not len(task.contingencies), "without outages to secure") for name in _FOR_OUTAGES),
    ):
        if is_idle and getattr(options, name) != getattr(defaults, name):
            yield name, reason
    if not has_penalty(vars(options)) and any(scenario.weight != 1 for scenario in task.outages):
        yield "A contingency's weight", "without a violation_price"
    if task.warm_start is not None and task.warm_start.gen["pg"].isna().any():
        yield "warm_start", "since it holds no operating point"
    if options.lumps:
        yield from _idle_lumping(task, options.lumps)


def _idle_lumping(task: Task, lumps: Lumping) -> Iterator[tuple[str, str]]:
    defaults = Lumping()
    if not lumpable(Pairs(task.model), lumps).any():
        yield "lumping", f"on this case, which has no {' or '.join(lumps.limits)} limit to lump"
    for name in ("alpha", "rule") if lumps.function else ():
        if getattr(lumps, name) != getattr(defaults, name):
            yield f"lumping.{name}", "with a function of your own"
    if lumps.rule == "initial" and (lumps.adaptive or lumps.scaling == "max"):
        yield "lumping.rule", "with adaptive lumps or scaling='max', which set α themselves"
    if lumps.threshold != defaults.threshold and (lumps.rule != "switch" or lumps.adaptive or lumps.scaling == "max"):
        yield "lumping.threshold", "unless α is set by rule='switch'"
