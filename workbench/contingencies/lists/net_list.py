"""A CSV list of a pandapower net's elements: `line,5` or `line 5+trafo 0` on each line, under any header."""

import re
from itertools import dropwhile

from workbench.casefiles import Case
from workbench.contingencies.lists.contingency import Contingency
from workbench.contingencies.lists.entries import Entry
from workbench.contingencies.lists.net_elements import NetElements, element_label, is_table
from workbench.contingencies.lists.sheet import Sheet
from workbench.support.errors import CaseError


def net_entries(sheet: Sheet, case: Case) -> list[Entry]:
    """None unless it has such a line, and no header that speaks of rows or buses."""
    texts = {number: re.sub(r'[\s,;|"]+', " ", text).strip().lower() for number, text in enumerate(sheet.texts, 1)}
    lines = [(number, text) for number, text in texts.items() if text and not text.startswith("#")]
    titles = [text for _, text in lines if not (re.search(r"\b[0-9]", text) or is_table(text.split()[0]))]
    if re.search(r"branch|\brow|bus|generator", " ".join(titles)) or not any(element_label(text) for _, text in lines):
        return []
    elements, entries = NetElements(case), []
    for number, text in dropwhile(lambda line: line[1] in titles, lines):
        place = sheet.place(number)
        if not (label := element_label(text)):
            raise CaseError(f"{place}: expected an element such as 'line 5', or several that are joined by '+'.")
        rows, generators, changes = elements.failing(label.split("+"), place)
        entries.append(Entry(Contingency.of(rows, label, generators, changes=changes), place))
    return entries
