"""What a PSS/E file holds that the case does not, in words for a warning."""

from collections.abc import Iterable, Iterator

import numpy as np

from workbench.casefiles.psse.grid_file import GridFile

JUMPER = 1e-4  # p.u.; PSS/E's own threshold for a line without impedance
_NAMED = 4
_IGNORED = (
    "two-terminal DC line",
    "VSC DC line",
    "multi-terminal DC line",
    "FACTS device",
    "GNE device",
    "induction machine",
    "voltage droop control",
    "interface",
)


def listed(names: Iterable[object]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _NAMED:,} more" if len(distinct) > _NAMED else ""
    return ", ".join(f"{name!s:.30}" for name in distinct[:_NAMED]) + more


def omissions(raw: GridFile) -> Iterator[str]:
    for section in _IGNORED:
        if records := raw.records(section):
            yield f"{section}s are not modelled, and are ignored: {listed(records.texts('NAME'))}"
    if raw.records("substation"):
        yield "substation data is ignored, so the grid is the bus-branch model of the other sections"
    units = raw.records("generator")
    at, regulated = units.integers("I"), units.integers("IREG", 0)
    if len(remote := at[(regulated != 0) & (regulated != at) & (units.integers("STAT", 1) == 1)]):
        yield f"remote voltage control is not modelled, so each unit holds its own bus at VS: buses {listed(remote)}"
    windings = [raw.records("transformer", line, "transformer winding") for line in (2, 3, 4)]
    for field, words in (("COD", "automatic control of taps and phase shifts"), ("TAB", "impedance correction")):
        if lines := [line.number for each in windings for line in each.where(each.numbers(field, 0) > 0).lines]:
            places = f"{windings[0].unit}s {listed(lines)}"
            yield f"{words} is not modelled, so these transformers stay as the file gives them: {places}"
    branches = raw.records("branch")
    if len(jumpers := np.flatnonzero((branches.numbers("R", 0) == 0) & (branches.numbers("X") == 0))):
        yield f"branches without impedance get a reactance of {JUMPER:g} p.u.: rows {listed(jumpers + 1)}"
