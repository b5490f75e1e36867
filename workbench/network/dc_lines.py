"""What becomes of DC lines in an outage. Their ends are rows of the generator table, but make no power."""

import numpy as np

from workbench.network.network import Network


def with_tripped_ends(
    network: Network, branches: tuple[int, ...], generators: tuple[int, ...], cut_off: tuple[int, ...]
) -> tuple[int, ...]:
    """The lost `generators`, and both ends of each line that cannot keep its power.

    That is a line with an end that fails or is cut off, or that is the slack of an island in which anything fails.
    """
    ends = network.dc_ends
    if not len(ends):
        return generators
    bus, is_slack = network.gen_bus[ends], np.isin(ends, network.slack_gens)
    is_stopped = np.isin(ends, generators) | np.isin(bus, cut_off)
    struck = np.append(network.ends[list(branches)], network.gen_bus[list(generators)])
    for _ in range(len(ends)):  # a line that trips strikes the islands of both its ends
        struck = np.append(struck, bus[is_stopped.any(axis=1)])
        is_stranded = is_slack & np.isin(network.island[bus], network.island[struck])
        if not (is_stranded & ~is_stopped).any():
            break
        is_stopped |= is_stranded
    tripped = ends[is_stopped.any(axis=1)].ravel().tolist()
    return tuple(dict.fromkeys([*generators, *tripped]))
