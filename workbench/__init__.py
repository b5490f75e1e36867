"""AC optimal power flow and N-1 security by reduced-space interior-point methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from workbench.support.errors import CaseError, CaseWarning, OptionError
from workbench.version import __version__

if TYPE_CHECKING:
    from workbench import go, plots, terms, widgets
    from workbench.casefiles import Case, available_cases, load_case
    from workbench.contingencies.contingency_list import ContingencyList
    from workbench.diagnosis import diagnose
    from workbench.engines.ipopt.driver import Diverged
    from workbench.engines.monitor import Iteration, Round
    from workbench.engines.options import Options
    from workbench.engines.replay import Replay
    from workbench.engines.solution import Status
    from workbench.gradients import Slopes, gradient
    from workbench.lumping import Lumping, log_sum_exp
    from workbench.model.response import Response
    from workbench.outages.report import SecurityReport, screen
    from workbench.outages.selection import select_contingencies
    from workbench.powerflow.flow import PowerFlow, power_flow
    from workbench.reduced_space import ReducedSpace
    from workbench.reinforcing.ranking import reinforcements
    from workbench.results.result import Result, load_result
    from workbench.sensitivities import Moves, sensitivity
    from workbench.solving.solve import solve
    from workbench.stepping import Stepper
    from workbench.studies.reproduce import report, reproduce
    from workbench.studies.scenarios import Scenarios, solve_scenarios
    from workbench.studies.sweep import Sweep, sweep

# Modules load on first use, which keeps `import workbench` quick.
_HOMES = {
    "casefiles": ("Case", "available_cases", "load_case"),
    "diagnosis": ("diagnose",),
    "gradients": ("Slopes", "gradient"),
    "sensitivities": ("Moves", "sensitivity"),
    "studies.scenarios": ("Scenarios", "solve_scenarios"),
    "lumping": ("Lumping", "log_sum_exp"),
    "model.response": ("Response",),
    "powerflow.flow": ("PowerFlow", "power_flow"),
    "reduced_space": ("ReducedSpace",),
    "reinforcing.ranking": ("reinforcements",),
    "results.result": ("Result", "load_result"),
    "outages.selection": ("select_contingencies",),
    "contingencies.contingency_list": ("ContingencyList",),
    "outages.report": ("SecurityReport", "screen"),
    "engines.solution": ("Status",),
    "engines.ipopt.driver": ("Diverged",),
    "engines.monitor": ("Iteration", "Round"),
    "engines.options": ("Options",),
    "engines.replay": ("Replay",),
    "solving.solve": ("solve",),
    "stepping": ("Stepper",),
    "studies.reproduce": ("report", "reproduce"),
    "studies.sweep": ("Sweep", "sweep"),
}

__all__ = [
    "Case",
    "CaseError",
    "CaseWarning",
    "ContingencyList",
    "Diverged",
    "Iteration",
    "Lumping",
    "Moves",
    "OptionError",
    "Options",
    "PowerFlow",
    "ReducedSpace",
    "Replay",
    "Response",
    "Result",
    "Round",
    "Scenarios",
    "SecurityReport",
    "Slopes",
    "Status",
    "Stepper",
    "Sweep",
    "__version__",
    "available_cases",
    "diagnose",
    "go",
    "gradient",
    "load_case",
    "load_result",
    "log_sum_exp",
    "plots",
    "power_flow",
    "reinforcements",
    "report",
    "reproduce",
    "screen",
    "select_contingencies",
    "sensitivity",
    "solve",
    "solve_scenarios",
    "sweep",
    "terms",
    "widgets",
]


def __getattr__(name: str) -> Any:
    if name in ("go", "plots", "terms", "widgets"):
        return import_module(f"workbench.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"workbench.{module}"), name)
    raise AttributeError(f"module 'workbench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
