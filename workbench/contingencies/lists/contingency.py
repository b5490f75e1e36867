"""One contingency: what fails, its label and its weight."""

from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn, Self

from workbench.contingencies.lists.changes import GENERATION, Change, checked_changes, spelled_changes


class _Pair(NamedTuple):
    label: str
    rows: tuple[int, ...]


class Contingency(_Pair):
    """The loss of the branches `rows` and of `generators`, each by its 1-based row in the case's table.

    `weight` multiplies the price of its violations, and `changes` are those of loads and generation. Programs unpack a
    contingency as `label, rows`, so the others are attributes and not fields. It equals that plain pair if they have
    their defaults.
    """

    generators: tuple[int, ...] = ()
    weight: float = 1.0
    changes: tuple[Change, ...] = ()

    def __new__(
        cls,
        label: str,
        rows: tuple[int, ...],
        generators: Iterable[int] = (),
        weight: float = 1.0,
        changes: Iterable[Change | str] | str = (),
    ) -> Self:
        self = super().__new__(cls, label, rows)
        # Defaults stay on the class, which spares a long list a dict for each entry.
        if generators := tuple(generators):
            object.__setattr__(self, "generators", generators)
        if weight != 1:
            object.__setattr__(self, "weight", weight)
        if changes and (changes := checked_changes(changes)):
            object.__setattr__(self, "changes", changes)
        return self

    @classmethod
    def of(
        cls,
        rows: Iterable[int],
        label: str = "",
        generators: Iterable[int] = (),
        weight: float = 1.0,
        changes: Iterable[Change] = (),
    ) -> Self:
        """Without repeated rows, and labelled as in `12+G5` unless a label is given."""
        rows, generators, changes = tuple(dict.fromkeys(rows)), tuple(dict.fromkeys(generators)), tuple(changes)
        label = label or "+".join([*map(str, rows), *(f"G{row}" for row in generators), *map(str, changes)])
        return cls(label, rows, generators, weight, changes)

    @property
    def elements(self) -> tuple[tuple[Any, ...], ...]:
        """What fails or changes, in a form that is equal for equal outages."""
        failing = tuple(sorted(self.rows)), tuple(sorted(self.generators))
        return (*failing, self.changes) if self.changes else failing

    @property
    def changes_units(self) -> bool:
        """Whether a generator fails, or is given another output."""
        return bool(self.generators) or any(change.quantity == GENERATION for change in self.changes)

    def _replace(self, /, **given: Any) -> Self:
        attributes = {"generators": self.generators, "weight": self.weight, "changes": self.changes}
        return type(self)(**(self._asdict() | attributes | given))

    __replace__ = _replace

    def _identity(self) -> tuple[Any, ...]:
        if self.changes:
            return *self, self.generators, self.weight, self.changes
        if not self.generators and self.weight == 1:
            return tuple(self)
        return *self, self.generators, self.weight

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Contingency):
            return self._identity() == other._identity()
        if isinstance(other, tuple):
            return len(other) == len(self) and self._identity() == other
        return NotImplemented

    def __ne__(self, other: object) -> bool:  # a tuple's own would compare only the fields
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else not equal

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), self._identity()

    def __repr__(self) -> str:
        generators = f", generators={self.generators!r}" if self.generators else ""
        weight = f", weight={self.weight!r}" if self.weight != 1 else ""
        changes = f", changes={spelled_changes(self.changes)!r}" if self.changes else ""
        return f"Contingency(label={self.label!r}, rows={self.rows!r}{generators}{weight}{changes})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A contingency cannot be changed. Use _replace({name}=...).")


INTACT = Contingency("intact", (0,))
