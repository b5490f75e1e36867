"""The dispatch that is to be screened."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.model.model import Model
from workbench.network.network import PV_BUS, Network
from workbench.powerflow.flow import PowerFlow
from workbench.powerflow.tables import table_state
from workbench.security.screening import intact_state


@runtime_checkable
class Solved(Protocol):
    """A power flow or a result."""

    @property
    def case(self) -> Case: ...
    @property
    def bus(self) -> pd.DataFrame: ...
    @property
    def gen(self) -> pd.DataFrame: ...


class Operating(NamedTuple):
    model: Model
    controls: np.ndarray
    state: np.ndarray | None  # None if the intact grid's power flow diverges


def table_power(network: Network, gen: pd.DataFrame) -> np.ndarray:
    return gen[["pg", "qg"]].to_numpy()[network.gen_rows] / network.case.base_mva


def operating_point(network: Network, solved: Solved, post_outage_rating: str | float = "A") -> Operating:
    """A power flow keeps the file's bus types. In an optimized dispatch every generator holds its voltage."""
    is_flow = isinstance(solved, PowerFlow)
    regulated = network.has_generator & (network.bus("type") >= PV_BUS) if is_flow else None
    model = Model(network, regulated, post_outage_rating)
    near = table_state(network, solved.bus)
    controls = model.controls(near, table_power(network, solved.gen))
    return Operating(model, controls, intact_state(model, controls, near))
