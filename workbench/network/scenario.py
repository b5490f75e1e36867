"""A scenario: one condition of the grid in which the controls must keep every limit."""

from typing import NamedTuple

from workbench.network.actions import Actions


class Scenario(NamedTuple):
    """The default is the intact grid.

    The network's `branches` and `generators` fail, and with them the buses that are `cut_off`. `splits` is false if
    no more is cut off than goes with a three-winding transformer. `weight` multiplies the price of the scenario's
    violations. The `actions` are taken after it. A restoration also has one entry of the flattened state `held`, in
    place of that bus's balance.
    """

    label: str = "intact"
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    cut_off: tuple[int, ...] = ()
    splits: bool = False
    weight: float = 1.0
    actions: Actions = Actions()
    held: int = -1

    @property
    def is_one_branch(self) -> bool:
        """Whether that is all that changes."""
        return (
            len(self.branches) == 1
            and not (self.generators or self.cut_off or len(self.actions.kind))
            and self.held < 0
        )
