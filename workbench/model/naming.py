"""Limits in the words and units of the case file."""

import numpy as np
import pandas as pd

from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network.scenario import Scenario

# By kind: the names of the lower and upper limit, the unit, and how a sentence about each side ends.
_WORDS = {
    Kind.VM: ("vmin", "vmax", "p.u.", "under its lowest voltage", "over its highest voltage"),
    Kind.PG: ("pmin", "pmax", "MW", "under its least active power", "over its greatest active power"),
    Kind.QG: ("qmin", "qmax", "MVAr", "under its lower reactive limit", "over its upper reactive limit"),
    Kind.ANGLE: ("angmin", "angmax", "degrees", "under its lower angle limit", "over its upper angle limit"),
    Kind.FLOW: ("flow_from", "flow_to", "MVA", "over its rating", "over its rating"),
    Kind.CAPABILITY: ("capability", "capability", "MVA", *["outside its capability curve"] * 2),
    Kind.POWER_FACTOR: ("power_factor", "power_factor", "MVA", *["off its power factor"] * 2),
    Kind.HINGE: ("cost_segment", "cost_segment", "MW", "", ""),
    Kind.RESERVE: ("reserve", "reserve", "MW", "under its units' least output", "beyond its units' reserve"),
    Kind.CONSTRAINT: ("", "", "", "under its lower limit", "over its upper limit"),
    Kind.OBJECTIVE: ("", "", "", "", ""),
    **dict.fromkeys(
        (Kind.SHUNT, Kind.SUSCEPTANCE),
        ("bs_min", "bs_max", "MVAr", "under its shunt's range", "over its shunt's range"),
    ),
    Kind.TAP: ("tap_min", "tap_max", "p.u.", "under its tap's range", "over its tap's range"),
    Kind.SHIFT: ("shift_min", "shift_max", "degrees", "under its shift's range", "over its shift's range"),
}
_TABLE = np.array([_WORDS[kind] for kind in Kind], dtype=object)
VOLTAGE_LIMITS, FLOW_LIMITS = _WORDS[Kind.VM][:2], _WORDS[Kind.FLOW][:2]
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
    return pd.DataFrame(
        {
            "limit": pd.array(_with_own(model, row, _TABLE[kind, side], model.rows.own.name), dtype=str),
            "element": quantity_table(model, row)["element"],
            "unit": pd.array(_units(model, row), dtype=str),
        }
    )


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
                f"bus {n} is {_rounded(a)} {u} {e}" for n, a, u, e in zip(number, amount, unit, endings, strict=True)
            ],
        }
    )
    return table.sort_values("amount", ascending=False)


def _rounded(amount: float) -> str:
    return f"{amount:.3g}" if amount < 100 else f"{amount:.0f}"


def sentences(model: Model, row: np.ndarray, upper: np.ndarray, amount: np.ndarray) -> list[str]:
    """For example "branch 12 (4–7) is 18 MVA over its rating"."""
    rows, network = model.rows, model.network
    number = network.case.bus["bus"].to_numpy()[network.bus_rows]
    sharing = np.bincount(network.n_bus + model.dispatch.reactive_variable, minlength=len(rows))

    on_bus, on_branch = rows.on_bus, rows.on_branch

    def subject(row: int) -> str:
        element = rows.element[row]
        if rows.kind[row] == Kind.CONSTRAINT:
            return f"the constraint {rows.own.name[element]!r}"
        if on_bus[row]:
            return f"bus {number[element]}"
        if on_branch[row]:
            start, end = number[network.ends[element]]
            return f"branch {network.branch_rows[element] + 1} ({start}–{end})"
        bus = number[network.gen_bus[element]]
        if rows.kind[row] == Kind.RESERVE:
            return "demand" if network.island.max() == 0 else f"demand in the island of bus {bus}"
        if sharing[row] > 1:
            return f"the plant at bus {bus}"
        if network.is_dc_end[element]:
            line = np.nonzero(network.case.dc_ends == network.gen_rows[element])[0][0]
            return f"the end of DC line {line + 1} at bus {bus}"
        return f"generator {network.gen_rows[element] + 1} (bus {bus})"

    subjects = {index: subject(index) for index in np.unique(row).tolist()}
    units, endings = _units(model, row), _TABLE[rows.kind[row], 3 + upper.astype(int)]
    return [
        f"{subjects[index]} is {f'{_rounded(size)} {unit}'.strip()} {ending}"
        for index, size, unit, ending in zip(row.tolist(), amount.tolist(), units, endings, strict=True)
    ]
