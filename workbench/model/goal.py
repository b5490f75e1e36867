"""What a problem asks beyond the grid's own limits: its objective, and the constraints of the user and of the case."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.extensions import extension_constraints
from workbench.support.errors import OptionError
from workbench.terms import COST, QUANTITIES, Constraint, Form, as_constraint, as_form, term_name

_NOUNS = {"bus": "bus", "gen": "generator row", "branch": "branch row"}


class Goal(NamedTuple):
    objective: Form = Form({COST: 1.0})
    constraints: Mapping[str, Constraint] = {}

    @classmethod
    def of(cls, case: Case, options: Mapping[str, Any]) -> "Goal":
        """From the options of a solve or of a result."""
        built_in, given = extension_constraints(case), options.get("constraints") or {}
        if taken := built_in.keys() & given.keys():
            raise OptionError(f"{case.name} has a constraint {min(taken)!r} of its own. Choose another name.")
        constraints = {name: as_constraint(constraint, name) for name, constraint in given.items()}
        return cls(as_form(options.get("objective", "cost"), "objective"), constraints | built_in)

    @property
    def cost_weight(self) -> float:
        return self.objective.factors.get(COST, 0.0)

    @property
    def is_plain_cost(self) -> bool:
        return self.objective == Goal().objective


def in_service(case: Case, form: Form) -> Form:
    """Less the quantities of what is offline or isolated."""
    topology = case.topology()
    live = {
        "bus": set(case.bus["bus"][topology.island >= 0].tolist()),
        "gen": set((np.flatnonzero(topology.gen_live) + 1).tolist()),
        "branch": set((np.flatnonzero(topology.branch_live) + 1).tolist()),
        "": {0},
    }

    def kept(form: Form) -> Form:
        factors = {key: factor for key, factor in form.factors.items() if key[1] in live[QUANTITIES[key[0]][0]]}
        return Form(factors, form.constant, tuple((weight, kept(squared)) for weight, squared in form.squares))

    return kept(form)


class Entries:
    """The quantities in some linear forms, but the cost. `place` is each element's position in its table of the case.

    Raises `OptionError` for an element that the case lacks, or that is not in service unless `offline` allows it.
    """

    def __init__(self, case: Case, forms: Iterable[Form], offline: bool = False) -> None:
        forms = list(forms)
        listed = [
            (k, *key, factor) for k, form in enumerate(forms) for key, factor in form.factors.items() if key != COST
        ]
        columns = list(zip(*listed, strict=True)) or [()] * 4
        self.form, self.element = np.array(columns[0], dtype=int), np.array(columns[2], dtype=int)
        self.quantity, self.factor = np.array(columns[1], dtype=str), np.array(columns[3], dtype=float)
        self.constant = np.array([form.constant for form in forms])
        self.place = self.element - 1
        if listed:
            self._locate(case, offline)

    def of(self, *quantities: str) -> np.ndarray:
        return np.flatnonzero(np.isin(self.quantity, quantities))

    def _locate(self, case: Case, offline: bool) -> None:
        topology = case.topology()
        for table, live in (
            ("bus", topology.island >= 0),
            ("gen", topology.gen_live),
            ("branch", topology.branch_live),
        ):
            own = self.of(*(name for name, (home, _) in QUANTITIES.items() if home == table))
            if table == "bus":
                self.place[own] = pd.Index(case.bus["bus"]).get_indexer(self.element[own])
            place = self.place[own]
            if len(wrong := own[(place < 0) | (place >= len(live))]):
                extent = "" if table == "bus" else f"; its rows are 1 to {len(live)}"
                raise self._error(wrong[0], f"{case.name} has no {_NOUNS[table]} {self.element[wrong[0]]}{extent}")
            if not offline and len(wrong := own[~live[place]]):
                fate = "isolated" if table == "bus" else "offline"
                raise self._error(wrong[0], f"{_NOUNS[table]} {self.element[wrong[0]]} of {case.name} is {fate}")

    def _error(self, entry: int, cause: str) -> OptionError:
        return OptionError(f"{term_name(self.quantity[entry], self.element[entry])}: {cause}.")
