"""What a call of `solve` asks for."""

from functools import cached_property

import numpy as np

from workbench.engines.options import Options
from workbench.model.model import Model, opf_regulated
from workbench.model.rows import Emergency
from workbench.network.linear import stiffest_slack
from workbench.network.network import Network
from workbench.powerflow.flow import Solved
from workbench.security.contingencies import SPLITS, ContingencyList


class Task:
    """`outages` are the scenarios of the `solvable` contingencies: those that leave the grid whole."""

    def __init__(
        self, network: Network, contingencies: ContingencyList, options: Options, warm_start: Solved | None
    ) -> None:
        self.network, self.contingencies, self.options, self.warm_start = network, contingencies, options, warm_start
        scenarios = contingencies.scenarios(network)
        self.solvable = contingencies.without([SPLITS if scenario.cut_off else "" for scenario in scenarios])
        self.outages = [scenario for scenario in scenarios if not scenario.cut_off]
        self.model = self._model(network, None) if len(contingencies) else self.opf_model

    def _model(self, network: Network, regulated: np.ndarray | None) -> Model:
        options = self.options
        emergency = Emergency(options.post_outage_rating, options.post_outage_voltage)
        return Model(
            network, regulated, emergency if len(self.contingencies) else None, options.fixed_reference_voltage
        )

    @cached_property
    def opf_model(self) -> Model:
        """With one scenario, the choice of controls cannot change the optimum, so take the best-conditioned one.

        Its rows are those of `model`.
        """
        network = self.network
        if not self.options.fixed_reference_voltage:
            network = network.with_slack(stiffest_slack(network))
        return self._model(network, opf_regulated(network))
