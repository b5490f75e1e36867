"""MATPOWER cases: finding, reading, checking, changing and writing them."""

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import available_cases, search_folders, shipped_folder
from workbench.casefiles.constants import CONSTANTS
from workbench.casefiles.costs import Cost
from workbench.casefiles.loading import CaseSource, load_case, read_change_table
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
