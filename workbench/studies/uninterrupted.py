"""`solve` and `sweep` for studies. Both return what they have on Ctrl-C, from which a study must not conclude."""

from typing import Any

from workbench.engines.solution import Status
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.studies.sweep import NOT_RUN, Sweep, sweep


def whole_solve(*arguments: Any, **options: Any) -> Result:
    result = solve(*arguments, progress=False, **options)
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def whole_sweep(*arguments: Any, **options: Any) -> Sweep:
    runs = sweep(*arguments, **options)
    if runs.table["status"].isin([NOT_RUN, str(Status.INTERRUPTED)]).any():
        raise KeyboardInterrupt
    return runs
