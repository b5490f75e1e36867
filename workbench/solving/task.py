"""What a call of `solve` asks for."""

from functools import cached_property

import numpy as np

from workbench.casefiles import Case
from workbench.contingencies.contingency_list import SPLITS, ContingencyList
from workbench.engines.options import Options
from workbench.model.goal import Goal
from workbench.model.model import Model, opf_regulated
from workbench.model.response import chosen_response
from workbench.network.linear import stiffest_slack
from workbench.network.network import Network
from workbench.powerflow.flow import Solved
from workbench.support.errors import OptionError
from workbench.terms import COST, as_form


def check_solvable(case: Case, options: Options) -> None:
    """A case needs costs only if the objective has them."""
    case.validate(opf=True, costs=COST in as_form(options.objective, "objective").factors)


class Task:
    """`outages` are the scenarios of the `solvable` contingencies. The held model cannot solve a grid that splits."""

    def __init__(
        self, network: Network, contingencies: ContingencyList, options: Options, warm_start: Solved | None
    ) -> None:
        network = network.with_free_settings() if options.transformers else network
        self.network, self.contingencies, self.options, self.warm_start = network, contingencies, options, warm_start
        self.response = chosen_response(options.response) if len(contingencies) else None
        self.goal = Goal.of(network.case, vars(options))
        scenarios = contingencies.scenarios(network)
        # The paper's model cannot lose a star bus, so under its own options such an outage is only verified.
        cuts = [bool(each.cut_off) if self.paper_only_option else each.splits for each in scenarios]
        islanded = [cut and not self.response for cut in cuts]
        self.solvable = contingencies.without([SPLITS * splits for splits in islanded])
        self.outages = [scenario for scenario, splits in zip(scenarios, islanded, strict=True) if not splits]
        self.model = self._model(network, None) if len(contingencies) else self.opf_model
        self.model.check_own_limits(self._generators_fail)
        if self.response:
            self.response.shares(network)  # refuses bad ones before any work is done
        if len(contingencies):
            options.check_actions()
        if self.outages and options.method == "full" and (missing := self._missing_in_the_full_space()):
            raise OptionError(f"{missing} needs method='reduced'.")
        if self.goes_beyond_the_paper and self.paper_only_option:
            raise OptionError(
                f"{self.paper_only_option} belongs to the paper's model: "
                "branch outages, response='held' and no violation_price."
            )

    @property
    def goes_beyond_the_paper(self) -> bool:
        """Whether generators respond, fail or are set, buses are lost, or violations have a price."""
        priced = len(self.contingencies) and self.options.is_priced
        return bool(self.response or priced or self._generators_fail or any(each.cut_off for each in self.outages))

    @property
    def _generators_fail(self) -> bool:
        return any(scenario.changes_units for scenario in self.outages)

    def _missing_in_the_full_space(self) -> str:
        options = self.options
        if self.response and self.response.by_area:
            return "A response by area"
        if options.needs_subproblems and self.network.grid.limits_current.any():
            return "A current limit, with actions after an outage or prices in blocks,"
        return "An interim rating with switched shunts" * (
            options.switched_shunts and options.interim_rating is not None
        )

    @property
    def needs_the_reduced_space(self) -> bool:
        return bool(self.outages) and self.options.needs_the_reduced_space

    @property
    def paper_only_option(self) -> str:
        """The name of one that is set, if any."""
        if self.options.lumps and not self.options.lumps.adaptive:
            return "Fixed lumping"
        return "slack_cost_all_scenarios" if self.options.slack_cost_all_scenarios else ""

    def _model(self, network: Network, regulated: np.ndarray | None) -> Model:
        emergency = self.options.emergency if len(self.contingencies) else None
        return Model(
            network,
            regulated,
            emergency,
            self.options.fixed_reference_voltage,
            self.response,
            self.goal,
            self.options.switched_shunts,
        )

    @property
    def master_model(self) -> Model:
        """The proximal master's. Every voltage that an outage depends on must be among its controls."""
        all_yield = self.response and self.response.reactive_limits and not self.response.free_swing
        return self.opf_model if all_yield else self.model

    @cached_property
    def opf_model(self) -> Model:
        """With one scenario, the choice of controls cannot change the optimum, so take the best-conditioned one.

        Its rows are those of `model`.
        """
        network = self.network
        if not self.options.fixed_reference_voltage:
            network = network.with_slack(stiffest_slack(network))
        return self._model(network, opf_regulated(network))
