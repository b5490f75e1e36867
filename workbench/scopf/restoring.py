"""Newton's master and the smoothing master need a power flow for each outage. The proximal master finds them one."""

from workbench.engines.engine import NATIVE
from workbench.engines.solution import Start
from workbench.model.model import OperatingPoint
from workbench.outages.screen import Screen
from workbench.scopf.master import Context, Ended
from workbench.scopf.proximal import ProximalMaster
from workbench.scopf.schedule import Schedule
from workbench.scopf.working_set import WorkingSet


def restored(
    context: Context, working: WorkingSet, schedule: Schedule, point: OperatingPoint, numbers: set[int]
) -> Screen | None:
    """Those of these outages that can be led to a power flow, at a dispatch near `point` at which all have one.

    Costs are left out, so that they do not decide which outages are given up.
    """
    monitor = context.monitor
    with monitor.off_the_record():
        master = ProximalMaster(context.without_costs(NATIVE), working.only(numbers), schedule, Start(point))
        try:
            while (at := master.step().screen) and at.diverged:
                pass
        except Ended:
            if verdict := monitor.deadline():
                raise Ended(verdict) from None
            return None
    return at
