"""The dispatch that is to be screened."""

from workbench.model.goal import Goal
from workbench.model.model import Model, OperatingPoint
from workbench.model.response import Response
from workbench.model.rows import Emergency
from workbench.network.network import Network
from workbench.powerflow.flow import PowerFlow, Solved
from workbench.powerflow.intact import solved_point
from workbench.powerflow.tables import table_point


def operating_point(
    network: Network,
    solved: Solved,
    emergency: Emergency | None = None,
    response: Response | None = None,
    goal: Goal | None = None,
) -> tuple[Model, OperatingPoint | None]:
    """A power flow keeps the file's bus types. In an optimized dispatch every generator regulates its voltage.

    There is no point if the intact grid has no power flow.
    """
    regulated = network.regulated_in_file if isinstance(solved, PowerFlow) else None
    model = Model(network, regulated, emergency, response=response, goal=goal)
    given = table_point(model, solved.bus, solved.gen)
    return model, given and solved_point(model, model.controls(given), given.state)
