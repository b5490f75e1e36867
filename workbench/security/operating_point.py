"""The dispatch that is to be screened."""

from workbench.model.model import Model, OperatingPoint
from workbench.network.network import Network
from workbench.powerflow.flow import PowerFlow, Solved
from workbench.powerflow.intact import solved_point
from workbench.powerflow.tables import table_point


def operating_point(
    network: Network, solved: Solved, post_outage_rating: str | float = "A"
) -> tuple[Model, OperatingPoint | None]:
    """A power flow keeps the file's bus types. In an optimized dispatch every generator holds its voltage.

    There is no point if the intact grid has no power flow.
    """
    network.case.validate(limits=True)
    model = Model(network, network.regulated_in_file if isinstance(solved, PowerFlow) else None, post_outage_rating)
    given = table_point(model, solved.bus, solved.gen)
    return model, given and solved_point(model, model.controls(given), given.state)
