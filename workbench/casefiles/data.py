"""The fields of a case. Checks, loads and DC lines need no more of it, and `Case` builds its methods on them."""

import dataclasses

import numpy as np
import pandas as pd

from workbench.casefiles.extras import LOADS
from workbench.support.table import number_tables


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CaseData:
    """`Case` describes the fields."""

    name: str
    source: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: np.ndarray | None = None
    constant_power_factor: bool = True
    zip_loads: tuple[float, float, float] = (1.0, 0.0, 0.0)
    gencost_error: str = ""
    extensions: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        number_tables(self)

    @property
    def n_generators(self) -> int:
        """The rows of the generator table, less its last ones that are the ends of DC lines."""
        return len(self.gen) - 2 * len(self.extensions.get("dcline", ()))

    @property
    def dc_ends(self) -> np.ndarray:
        """For each DC line, the 0-based generator rows of its from end and its to end."""
        return np.arange(self.n_generators, len(self.gen)).reshape(2, -1).T

    @property
    def has_constant_loads(self) -> bool:
        """Whether no load depends on its voltage."""
        return self.zip_loads == (1, 0, 0) and not self.bus.filter(LOADS[2:]).to_numpy().any()
