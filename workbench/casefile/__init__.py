"""MATPOWER cases: finding, reading, checking, changing and writing them."""

from workbench.casefile.case import Case
from workbench.casefile.catalog import available_cases, search_folders, shipped_folder
from workbench.casefile.constants import CONSTANTS
from workbench.casefile.costs import Cost
from workbench.casefile.loading import CaseSource, load_case, read_change_table
from workbench.casefile.text import read_text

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
