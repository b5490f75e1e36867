"""Limits in the words and units of the case file."""

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.casefiles.extras import ELEMENT
from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network.scenario import Scenario

# By kind: the names of the lower and upper limit, the unit, how a sentence about each side ends, and the case's table.
_WORDS = {
    Kind.VM: ("vmin", "vmax", "p.u.", "under its lowest voltage", "over its highest voltage", "bus"),
    Kind.PG: ("pmin", "pmax", "MW", "under its least active power", "over its greatest active power", "gen"),
    Kind.QG: ("qmin", "qmax", "MVAr", "under its lower reactive limit", "over its upper reactive limit", "gen"),
    Kind.ANGLE: ("angmin", "angmax", "degrees", "under its lower angle limit", "over its upper angle limit", "branch"),
    Kind.FLOW: ("flow_from", "flow_to", "MVA", "over its rating", "over its rating", "branch"),
    Kind.CAPABILITY: ("capability", "capability", "MVA", *["outside its capability curve"] * 2, "gen"),
    Kind.POWER_FACTOR: ("power_factor", "power_factor", "MVA", *["off its power factor"] * 2, "gen"),
    Kind.HINGE: ("cost_segment", "cost_segment", "MW", "", "", "gen"),
    Kind.RESERVE: ("reserve", "reserve", "MW", "under its units' least output", "beyond its units' reserve", "gen"),
    Kind.CONSTRAINT: ("", "", "", "under its lower limit", "over its upper limit", ""),
    Kind.OBJECTIVE: ("", "", "", "", "", ""),
    **dict.fromkeys(
        (Kind.SHUNT, Kind.SUSCEPTANCE),
        ("bs_min", "bs_max", "MVAr", "under its shunt's range", "over its shunt's range", "bus"),
    ),
    Kind.TAP: ("tap_min", "tap_max", "p.u.", "under its tap's range", "over its tap's range", "branch"),
    Kind.SHIFT: ("shift_min", "shift_max", "degrees", "under its shift's range", "over its shift's range", "branch"),
}
_TABLE = np.array([_WORDS[kind] for kind in Kind], dtype=object)
VOLTAGE_LIMITS, FLOW_LIMITS = _WORDS[Kind.VM][:2], _WORDS[Kind.FLOW][:2]
INTERIM_LIMITS = tuple(f"interim_{name}" for name in FLOW_LIMITS)
_NOUNS = {words[side]: words[3 + side].partition(" its ")[2] for words in _WORDS.values() for side in (0, 1)}
_NOUNS |= dict.fromkeys(INTERIM_LIMITS, "interim rating") | {
    f"{column}_{side}": f"{extreme} {setting}"
    for column, setting in (("bs", "shunt setting"), ("tap", "tap"), ("shift", "phase shift"))
    for side, extreme in (("min", "lowest"), ("max", "highest"))
}
LIMIT_TABLES = {name: words[5] for words in _WORDS.values() for name in words[:2]} | {"balance": "bus"}
LIMIT_TABLES |= dict.fromkeys(INTERIM_LIMITS, "branch")
# No constraint may take these. One may be named as a setting's limit is, since its element, 0, tells them apart.
LIMIT_NAMES = {
    *np.delete(_TABLE, [Kind.TAP, Kind.SHIFT], axis=0)[:, :2].flat,
    "balance",
    "mismatch",
    "diverged",
    "islanded",
}


def _with_own(model: Model, row: np.ndarray, by_row: np.ndarray, by_own: np.ndarray) -> np.ndarray:
    own = row >= model.rows.first_own
    by_row[own] = by_own[row[own] - model.rows.first_own]
    return by_row


def _units(model: Model, row: np.ndarray) -> np.ndarray:
    return _with_own(model, row, _TABLE[model.rows.kind[row], 2], model.rows.own.unit)


def unit_size(model: Model, row: np.ndarray) -> np.ndarray:
    """How many of the file's units make one per unit or radian."""
    kind = model.rows.kind[row]
    is_ratio, is_angle = np.isin(kind, (Kind.VM, Kind.TAP)), np.isin(kind, (Kind.ANGLE, Kind.SHIFT))
    size = np.select([is_ratio, is_angle], [1.0, np.degrees(1.0)], model.network.case.base_mva)
    return _with_own(model, row, size, model.rows.own.size)


def quantity_table(model: Model, row: np.ndarray) -> pd.DataFrame:
    """What each row measures, and at which `element`: a 1-based row of the bus, generator or branch table.

    A constraint goes by its name, and has the element 0.
    """
    rows, network = model.rows, model.network
    kind = rows.kind[row]
    file_rows = np.concatenate([network.bus_rows, network.gen_rows, network.branch_rows])
    first = np.select([rows.on_bus[row], rows.on_branch[row]], [0, network.n_bus + network.n_gen], network.n_bus)
    names = _with_own(model, row, np.array([kind.name.lower() for kind in Kind], dtype=object)[kind], rows.own.name)
    built_in = row < rows.first_own
    element = built_in * (file_rows[built_in * (first + rows.element[row])] + 1)
    return pd.DataFrame({"quantity": pd.array(names, dtype=str), "element": element})


def limit_table(model: Model, row: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
    """The `limit`, `element` and `unit` of one side of each row."""
    kind = model.rows.kind[row]
    side = np.where(kind == Kind.FLOW, row - model.rows.first_end[row], upper).astype(int)
    names = np.where(model.rows.is_interim[row], np.array(INTERIM_LIMITS, dtype=object)[side], _TABLE[kind, side])
    return pd.DataFrame(
        {
            "limit": pd.array(_with_own(model, row, names, model.rows.own.name), dtype=str),
            "element": quantity_table(model, row)["element"],
            "unit": pd.array(_units(model, row), dtype=str),
        }
    )


def limit_buses(case: Case, limits: pd.DataFrame) -> np.ndarray:
    """For each `limit` and `element`, the number of the bus at which it lies, or −1.

    That of a branch is the end whose flow is limited, or else its from end.
    """
    element, buses = limits["element"].to_numpy(), np.full(len(limits), -1)
    for limit, own in limits[["limit"]].groupby("limit").indices.items():
        if table := LIMIT_TABLES.get(str(limit)):
            column = "bus" if table != "branch" else "to_bus" if limit == "flow_to" else "from_bus"
            buses[own] = np.append(-1, getattr(case, table)[column])[element[own]]
    return buses


def subjects(case: Case, limits: pd.DataFrame) -> list[str]:
    """What each `limit` and `element` belongs to, such as "branch 12 (4–7)"."""
    start, end = (case.branch[column].to_numpy() for column in ("from_bus", "to_bus"))

    def in_net(table: pd.DataFrame, row: int) -> str:
        return f"{table[ELEMENT].iloc[row - 1]}, " if ELEMENT in table else ""

    def subject(limit: str, element: int, bus: int) -> str:
        if not element:
            return f"the constraint {limit!r}"
        if LIMIT_TABLES[limit] == "bus":
            return f"bus {bus}"
        if LIMIT_TABLES[limit] == "branch":
            return f"branch {element} ({in_net(case.branch, element)}{start[element - 1]}–{end[element - 1]})"
        if element > case.n_generators:
            return f"the end of DC line {np.nonzero(case.dc_ends == element - 1)[0][0] + 1} at bus {bus}"
        return f"generator {element} ({in_net(case.gen, element)}bus {bus})"

    return list(map(subject, limits["limit"], limits["element"], limit_buses(case, limits)))


def limit_names(case: Case, limits: pd.DataFrame) -> list[str]:
    """Each `limit` and `element` in words, such as "the highest voltage of bus 4178"."""

    def name(limit: str, element: int, subject: str) -> str:
        if not element:
            return subject
        return f"the reserve in the island of {subject}" if limit == "reserve" else f"the {_NOUNS[limit]} of {subject}"

    return list(map(name, limits["limit"], limits["element"], subjects(case, limits)))


def named_limits(case: Case, limits: pd.DataFrame) -> pd.DataFrame:
    """With the columns `description` and `bus`."""
    return limits.assign(description=pd.array(limit_names(case, limits), dtype=str), bus=limit_buses(case, limits))


def shortfall_table(model: Model, unserved: np.ndarray, tolerance: float) -> pd.DataFrame:
    """Rows like those of a report's `violations`, for the bus balances that cannot be met."""
    network = model.network
    bus, part = np.nonzero(np.abs(unserved) > tolerance)
    amount, unit = np.abs(unserved[bus, part]) * network.case.base_mva, np.array(["MW", "MVAr"])[part]
    number = network.case.bus["bus"].to_numpy()[network.bus_rows[bus]]
    endings = np.where(unserved[bus, part] > 0, "short of its load", "in surplus")
    table = pd.DataFrame(
        {
            "outage": 0,
            "contingency": Scenario().label,
            "limit": "balance",
            "element": network.bus_rows[bus] + 1,
            "amount": amount,
            "unit": unit,
            "violation": amount / network.case.base_mva,
            "description": [
                f"bus {n} is {rounded(a)} {u} {e}" for n, a, u, e in zip(number, amount, unit, endings, strict=True)
            ],
            "bus": number,
        }
    )
    return table.sort_values("amount", ascending=False)


def rounded(amount: float) -> str:
    return f"{amount:.3g}" if amount < 100 else f"{amount:.0f}"


def sentences(model: Model, row: np.ndarray, upper: np.ndarray, amount: np.ndarray) -> list[str]:
    """For example "branch 12 (4–7) is 18 MVA over its rating"."""
    rows, network = model.rows, model.network
    distinct = np.unique(row)
    limits = limit_table(model, distinct, np.ones(len(distinct), dtype=bool))
    named = dict(zip(distinct.tolist(), subjects(network.case, limits), strict=True))
    sharing = np.bincount(network.n_bus + model.dispatch.reactive_variable, minlength=len(rows))
    for index, bus in zip(distinct.tolist(), limit_buses(network.case, limits).tolist(), strict=True):
        if rows.kind[index] == Kind.RESERVE:
            named[index] = "demand" if network.island.max() == 0 else f"demand in the island of bus {bus}"
        elif sharing[index] > 1:
            named[index] = f"the plant at bus {bus}"
    units, endings = _units(model, row), _TABLE[rows.kind[row], 3 + upper.astype(int)]
    endings[rows.is_interim[row]] = "over its interim rating"
    return [
        f"{named[index]} is {f'{rounded(size)} {unit}'.strip()} {ending}"
        for index, size, unit, ending in zip(row.tolist(), amount.tolist(), units, endings, strict=True)
    ]
