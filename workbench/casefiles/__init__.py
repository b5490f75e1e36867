"""Cases: finding, reading, checking, changing and writing them. Each file format has a folder."""

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import available_cases, search_folders, shipped_folder
from workbench.casefiles.costs import Cost
from workbench.casefiles.loading import CaseSource, load_case
from workbench.casefiles.matpower.constants import CONSTANTS
from workbench.casefiles.matpower.mfile import read_change_table
from workbench.casefiles.text import read_text

__all__ = [
    "CONSTANTS",
    "Case",
    "CaseSource",
    "Cost",
    "available_cases",
    "load_case",
    "read_change_table",
    "read_text",
    "search_folders",
    "shipped_folder",
]
