"""What a PSS/E file holds that the case does not, in words for a warning."""

from collections.abc import Iterator

import numpy as np

from workbench.casefiles.psse.grid_file import GridFile, listed

JUMPER = 1e-4  # p.u.; PSS/E's own threshold for a line without impedance
_ONLY_NAMED = ("GNE device", "voltage droop control", "interface")
# What the case lacks at a bus, or has only roughly. The extension "ignored" has rows of a bus and a place in this list.
IGNORED = (
    "multi-terminal DC line",
    "series FACTS device",
    "induction machine",
    "commutating capacitor",
)


def _ignored(raw: GridFile) -> Iterator[tuple[list[str], np.ndarray]]:
    """The names and the buses of those in service, for each kind in `IGNORED`."""
    lines, converters = raw.records("multi-terminal DC line"), raw.records("multi-terminal converter")
    names = lines.where(lines.integers("MDC", 1) > 0).texts("NAME")
    yield names, converters.integers("I", 0)[np.isin(converters.texts("NAME"), names)]

    devices = raw.records("FACTS device")
    devices = devices.where((devices.integers("J", 0) != 0) & (devices.integers("MODE", 1) > 1))
    yield devices.texts("NAME"), np.append(devices.integers("I", 0), devices.integers("J"))

    machines = raw.records("induction machine")
    buses = machines.integers("I", 0)[machines.integers("STAT", 1) > 0]
    yield [f"bus {bus}" for bus in buses], buses

    lines = raw.records("two-terminal DC line")
    ends = [raw.records("two-terminal DC line", k, kind) for k, kind in ((1, "rectifier"), (2, "inverter"))]
    has_one = np.array([end.numbers("XCAP", 0) > 0 for end in ends]) & (lines.integers("MDC", 0) > 0)
    yield lines.where(has_one[0] | has_one[1]).texts("NAME"), np.array([end.integers("I", 0) for end in ends])[has_one]


def ignored_terminals(raw: GridFile) -> np.ndarray:
    return np.vstack([np.column_stack([np.abs(buses), 0.0 * buses + k]) for k, (_, buses) in enumerate(_ignored(raw))])


def _remote_buses(raw: GridFile) -> Iterator[int]:
    """Those of the devices in service that regulate another."""
    kinds = [(raw.records("generator"), "STAT"), (raw.records("FACTS device"), "MODE")]
    kinds += [(raw.records("VSC DC line", k, f"converter {k}"), "MODE") for k in (1, 2)]
    for records, switch in kinds:
        at, regulated = records.integers("I", 0), records.integers("IREG", 0)
        yield from at[(regulated != 0) & (regulated != at) & (records.integers(switch, 1) == 1)]


def omissions(raw: GridFile) -> Iterator[str]:
    named = [(kind, names) for kind, (names, _) in zip(IGNORED, _ignored(raw), strict=True)]
    for kind, names in named + [(section, raw.records(section).texts("NAME")) for section in _ONLY_NAMED]:
        if names:
            yield f"{kind}s are not modelled, and are ignored: {listed(names)}"
    if raw.records("substation"):
        yield "substation data gives only coordinates, so the grid is the bus-branch model of the other sections"
    if remote := list(_remote_buses(raw)):
        cause = "remote voltage control is not modelled, so each unit holds its own bus at the stored voltage"
        yield f"{cause}: buses {listed(remote)}"
    windings = [raw.records("transformer", line, "transformer winding") for line in (2, 3, 4)]
    if lines := [line.number for each in windings for line in each.where(each.numbers("COD", 0) > 0).lines]:
        cause = "automatic control of taps and phase shifts is not modelled"
        yield f"{cause}, so a power flow leaves these transformers as they are: {windings[0].unit}s {listed(lines)}"
    branches = raw.records("branch")
    if len(jumpers := np.flatnonzero((branches.numbers("R", 0) == 0) & (branches.numbers("X") == 0))):
        yield f"branches without impedance get a reactance of {JUMPER:g} p.u.: rows {listed(jumpers + 1)}"
