"""What RAW and RAWX files have in common: a header, and records by section."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from workbench.casefiles.psse.layouts import FIRST_REVISION, LAST_REVISION
from workbench.casefiles.psse.records import Records
from workbench.support.errors import CaseError

KNOWN_REVISIONS = f"revisions {FIRST_REVISION} to {LAST_REVISION} are read. Save it as one of those"
_NAMED = 4


def listed(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _NAMED:,} more" if len(distinct) > _NAMED else ""
    return ", ".join(f"{name!s:.30}" for name in distinct[:_NAMED]) + more


class GridFile(ABC):
    """`is_change` is true if the header says that the data adds to another case. `doubts` each deserve a warning."""

    def __init__(self, source: str, header: Records, revision: int) -> None:
        if not FIRST_REVISION <= revision <= LAST_REVISION:
            raise CaseError(f"{source}: the file is of revision {revision}, and {KNOWN_REVISIONS}.")
        header.refuse(header.numbers("SBASE", 100) <= 0, lambda _: "SBASE must be positive")
        self.source, self.revision = source, revision
        self.base_mva: float = header.numbers("SBASE", 100).item()
        self.is_change = bool(header.integers("IC", 0, among=(0, 1)).item())
        self.doubts: list[str] = []

    @contextmanager
    def dispensable(self, section: str) -> Iterator[None]:
        """For a section without which the rest is still a grid. A fault in it is a doubt, and no error."""
        try:
            yield
        except CaseError as error:
            fault = str(error).removeprefix(self.source).strip(" ,:.")
            names = listed(self.records(section).texts("NAME"))
            self.doubts.append(
                f"{section}s are not modelled, as their data is faulty ({fault}), and are ignored: {names}"
            )

    @abstractmethod
    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        """That line of each record that has it, as a RAW file counts them. `layout` names the kind of a later line."""
