"""The operating point of every iteration of a run."""

from workbench.model.model import Model, OperatingPoint
from workbench.powerflow.tables import Tables, point_tables
from workbench.support.table import numbered


class Replay:
    """Pass one to `solve`. Then `replay[k]` has the tables `bus`, `gen` and `branch` of the intact grid at iteration k.

    In the full space an iterate need not solve the power flow.
    """

    def __init__(self) -> None:
        self.points: list[tuple[Model, OperatingPoint]] = []

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, iteration: int) -> Tables:
        return Tables(*map(numbered, point_tables(*self.points[iteration])))
