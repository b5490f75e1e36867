"""Small grids with a random combination of features, and a security problem on each."""

import math
from typing import NamedTuple

import numpy as np

import workbench as wb
from workbench import terms as t


class Outage(NamedTuple):
    label: str
    branches: tuple[int, ...]  # rows, from 1
    generators: tuple[int, ...]
    weight: float


class Limit(NamedTuple):
    """Σ factor·quantity(element) ≤ upper, in the intact grid and after outages."""

    parts: list[tuple[float, str, int]]
    upper: float


class Problem(NamedTuple):
    case: wb.Case
    lines: np.ndarray  # MATPOWER's dcline
    outages: list[Outage]
    limits: dict[str, Limit]
    options: dict

    @property
    def constraints(self):
        def term(parts):
            return sum(factor * getattr(t, quantity)(element) for factor, quantity, element in parts)

        return {name: (term(parts) <= upper).after_outages() for name, (parts, upper) in self.limits.items()}

    @property
    def contingencies(self):
        by_label = {each.label: (*each.branches, *(f"G{row}" for row in each.generators)) for each in self.outages}
        listed = wb.select_contingencies(self.case, by_label)
        return listed.weighted({each.label: each.weight for each in self.outages})


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _tables(rng, base):
    """Buses 0 to 4 are a ring, with spurs to 5, which has a unit, and to 6. Buses 7 to 9 may be a second island."""
    count = pick(rng, 7, 10)
    number = rng.permutation(40)[:count] + 1
    links = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3), (2, 5), (4, 6), (7, 8), (8, 9), (9, 7)][: count + 1]
    plants = [0, 5, 3, pick(rng, 0, 1, 3)] + [7, 8] * (count > 7)
    references = pick(rng, 0, 5), 7

    bus = []
    for k in range(count):
        kind, load = 3 if k in references else 2 if k in plants else 1, rng.uniform(10, 45)
        shunt, area, angle = pick(rng, (0, 0), (1, 5)), rng.integers(1, 3), pick(rng, 0, 10)
        bus.append([number[k], kind, load, 0.3 * load, *shunt, area, 1, angle, 230, 1, 1.06, 0.96])
    gen = []
    for k in plants:
        qmax, pmax = rng.uniform(25, 70), rng.uniform(85, 150)
        gen.append([number[k], 50, 0, qmax, -20, 1.02, 100, 1, pmax, pick(rng, 0, 10)])
    branch = []
    for start, end in links:
        x, rating = rng.uniform(0.05, 0.15) * base / 100, pick(rng, 0, rng.uniform(60, 90))
        tap = pick(rng, (0, 0), (0, 0), (0.99, 0), (1, 1))
        branch.append([number[start], number[end], x / 5, x, 2 / base, rating, 0, 0, *tap, 1, -360, 360])
    costs = [[2, 0, 0, 3, rng.uniform(0.01, 0.05), rng.uniform(10, 40), 0] for _ in gen]
    return {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch, "gencost": costs}


def _dc_lines(rng, numbers):
    lines = []
    for _ in range(pick(rng, 0, 1, 2)):
        start = pick(rng, 6, 5, 0, 2)
        end = pick(rng, *(k for k in range(len(numbers)) if k != start))
        ends = rng.permutation([numbers[start], numbers[end]])
        lines.append([*ends, 1, 10, 0, 0, 0, 1.02, 1.02, 5, 25, -8, 8, -8, 8, 0.5, 0.03])
    return np.array(lines, dtype=float).reshape(-1, 17)


def _with_zip_loads(rng, case):
    if rng.random() < 0.4:
        case = case.with_zip_loads(0.5, 0.3, 0.2)
    if rng.random() < 0.4:
        names = ("pd_current", "qd_current", "pd_impedance", "qd_impedance")
        case = case.replace(bus=case.bus.assign(**{name: rng.uniform(0, 3, len(case.bus)) for name in names}))
    return case


def _outages(rng, case):
    """One of a spur, one of a generator row and two of anything. A label may look like another outage's row."""
    branches, units = np.arange(1, len(case.branch) + 1).tolist(), np.arange(1, len(case.gen) + 1).tolist()
    failures = {((pick(rng, 7, 8),), ()), ((), (pick(rng, 1, 2, *units),))}
    while len(failures) < 4:
        rows = sorted({pick(rng, *branches) for _ in range(pick(rng, 1, 1, 2))})
        failures.add((tuple(rows), pick(rng, (), (), (pick(rng, *units),))))
    labels = rng.permutation(pick(rng, ["north", "south", "east", "west"], ["1", "7", "8", "G1"])).tolist()
    weights = pick(rng, [1.0] * 4, rng.permutation([0, 0.5, 1, 3]).tolist())
    return [Outage(label, *lost, weight) for label, lost, weight in zip(labels, sorted(failures), weights, strict=True)]


def _limits(rng, case):
    bus, k = case.bus["bus"].tolist(), pick(rng, 0.1, 1.0, case.base_mva, 5000.0)
    reference_angle = case.bus["va"][case.bus["type"] == 3].iloc[0]
    known = {
        "voltage": Limit([(-k, "vm", bus[pick(rng, 2, 4, 6)])], -k),
        "angle": Limit([(-k, "va", bus[pick(rng, 4, 6)])], k * (6 - reference_angle)),
        "across": Limit([(k, "va", bus[5]), (-k, "va", bus[4])], 6 * k),
        "tie": Limit([(k, "pf", 1), (-k / 2, "pt", 8)], 45 * k),
    }
    return {name: limit for name, limit in known.items() if rng.random() < 0.3}


def _options(rng, case):
    shares = tuple(rng.choice([0.0, 1.0, 2.0], len(case.gen) - 1).tolist())
    rules = {"reactive_limits": False}, {"participation": (1.0, *shares)}, {"participation": "slack"}, {"by_area": True}
    response = pick(rng, "held", "held", "automatic", "automatic", *(wb.Response(**each) for each in rules))
    options = {
        "response": response,
        "violation_price": pick(rng, None, 5, 200, [(2, 10), (math.inf, 100)]),
        "post_outage_rating": pick(rng, "A", 0.8, 1.2),
        "post_outage_voltage": pick(rng, 0.0, 0.02),
    }
    if response != "held":
        options["mismatch_price"] = pick(rng, None, None, 50, [(1, 20), (math.inf, 300)])
        options["switched_shunts"] = pick(rng, False, False, True)
    return options


def random_problem(seed):
    rng = np.random.default_rng(seed)
    mpc = _tables(rng, pick(rng, 100, 100, 10))
    lines = _dc_lines(rng, [row[0] for row in mpc["bus"]])
    case = wb.load_case(mpc | {"dcline": lines}, dc_lines=True if len(lines) else None)
    case = _with_zip_loads(rng, case).with_switched_shunt(case.bus["bus"][pick(rng, 4, 6)], -5, 15)
    outages, limits, options = _outages(rng, case), _limits(rng, case), _options(rng, case)
    taps, shifts = (rng.choice(len(case.branch), count, replace=False) + 1 for count in (3, 2))
    case = case.with_tap_range(taps, 0.95, 1.05).with_shift_range(shifts, -5, 5)
    return Problem(case, lines, outages, limits, options | {"transformers": pick(rng, False, True)})
