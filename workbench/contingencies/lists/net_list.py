"""A CSV list of a pandapower net's elements: `line,5` or `line 5+trafo 0` on each line, under any header."""

import re

from workbench.casefiles import Case
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import Entry
from workbench.contingencies.lists.net_elements import NetElements, element_label
from workbench.contingencies.lists.sheet import Sheet
from workbench.support.errors import CaseError


def net_entries(sheet: Sheet, case: Case) -> list[Entry]:
    """None unless the list begins with such a line, under a header that does not speak of rows."""
    texts = {number: re.sub(r'[\s,;|"]+', " ", text).strip() for number, text in enumerate(sheet.texts, 1)}
    lines = [(number, text) for number, text in texts.items() if text and not text.startswith("#")]
    if lines and not re.search(r"[0-9]|branch|row", lines[0][1].lower()):
        lines = lines[1:]
    if not lines or not element_label(lines[0][1]):
        return []
    elements, entries = NetElements(case), []
    for number, text in lines:
        place = sheet.place(number)
        if not (label := element_label(text)):
            raise CaseError(f"{place}: expected an element such as 'line 5', or several that are joined by '+'.")
        rows, generators, changes = elements.failing(label.split("+"), place)
        entries.append(Entry(Contingency.of(rows, label, generators, changes=changes), place))
    return entries
