"""What RAW and RAWX files have in common: a header, and records by section."""

from abc import ABC, abstractmethod

from workbench.casefiles.psse.layouts import FIRST_REVISION, LAST_REVISION
from workbench.casefiles.psse.records import Records
from workbench.support.errors import CaseError

KNOWN_REVISIONS = f"revisions {FIRST_REVISION} to {LAST_REVISION} are read. Save it as one of those"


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

    @abstractmethod
    def records(self, section: str, line: int = 0, layout: str = "") -> Records:
        """That line of each record that has it, as a RAW file counts them. `layout` names the kind of a later line."""
