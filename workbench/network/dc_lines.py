"""What ties the two ends of a DC line. They are rows of the generator table, but make no power."""

import warnings

import numpy as np

from workbench.casefiles.matpower.dc_lines import LOSS0, LOSS1, MATCHING_MW
from workbench.network.network import Network
from workbench.support.errors import CaseWarning


def with_tripped_ends(
    network: Network,
    branches: tuple[int, ...],
    generators: tuple[int, ...],
    cut_off: tuple[int, ...],
    changed: list[int],
) -> tuple[int, ...]:
    """The lost `generators`, and both ends of each line that cannot keep its power.

    That is a line with an end that fails or is cut off, or that is the slack of an island in which anything fails
    or a bus's load or generation is `changed`.
    """
    ends = network.dc_ends
    if not len(ends):
        return generators
    bus, is_slack = network.gen_bus[ends], np.isin(ends, network.slack_gens)
    is_stopped = np.isin(ends, generators) | np.isin(bus, cut_off)
    struck = np.concatenate([network.ends[list(branches)].ravel(), network.gen_bus[list(generators)], changed]).astype(
        int
    )
    for _ in range(len(ends)):  # a line that trips strikes the islands of both its ends
        struck = np.append(struck, bus[is_stopped.any(axis=1)])
        is_stranded = is_slack & np.isin(network.island[bus], network.island[struck])
        if not (is_stranded & ~is_stopped).any():
            break
        is_stopped |= is_stranded
    tripped = ends[is_stopped.any(axis=1)].ravel().tolist()
    return tuple(dict.fromkeys([*generators, *tripped]))


def _loss_terms(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """By live line: the fixed loss in per unit, and the share that arrives of what is sent."""
    case = network.case
    lines = case.extensions["dcline"][network.gen_rows[network.dc_ends[:, 0]] - case.n_generators]
    return lines[:, LOSS0] / case.base_mva, 1 - lines[:, LOSS1]


def following_slacks(network: Network, pg: np.ndarray) -> np.ndarray:
    """These active powers, but where the end of a line is a slack, its other end sends or receives what matches."""
    (sending, receiving), (fixed, arriving) = network.dc_ends.T, _loss_terms(network)
    followed = pg.copy()
    by_slack = np.isin(sending, network.slack_gens)
    followed[receiving[by_slack]] = (-pg[sending] * arriving - fixed)[by_slack]
    by_slack = np.isin(receiving, network.slack_gens)
    followed[sending[by_slack]] = -(pg[receiving] + fixed)[by_slack] / arriving[by_slack]
    return followed


def warn_of_unmatched_ends(network: Network, pg: np.ndarray) -> None:
    """A power flow takes each end's power as it is given, and an edit may have changed only one."""
    if not len(network.dc_ends):
        return
    (sending, receiving), (fixed, arriving), case = network.dc_ends.T, _loss_terms(network), network.case
    surplus = case.base_mva * (pg[receiving] + pg[sending] * arriving + fixed)
    for k in np.flatnonzero(np.abs(surplus) > MATCHING_MW):
        line = network.gen_rows[sending[k]] - case.n_generators + 1
        message = f"The ends of DC line {line} do not match: it delivers {surplus[k]:+.4g} MW beyond what it is sent"
        warnings.warn(f"{case.source}: {message} less its loss. Set the pg of both.", CaseWarning, stacklevel=3)
