"""MATPOWER's DC lines. As there, each becomes two generators at the end of the table: from ends, then to ends."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles.costs import PIECEWISE, POLYNOMIAL
from workbench.casefiles.data import CaseData
from workbench.casefiles.tables import LAYOUTS, table_from_matrix
from workbench.support.errors import CaseError, CaseWarning

COLUMNS = (
    "F_BUS",
    "T_BUS",
    "BR_STATUS",
    "PF",
    "PT",
    "QF",
    "QT",
    "VF",
    "VT",
    "PMIN",
    "PMAX",
    "QMINF",
    "QMAXF",
    "QMINT",
    "QMAXT",
    "LOSS0",
    "LOSS1",
)
F_BUS, T_BUS, STATUS, PF, PT, QF, QT, VF, VT, PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(len(COLUMNS))
# The columns of a line that are those of its two generators.
_SHARED = {"bus": (F_BUS, T_BUS), "qg": (QF, QT), "vg": (VF, VT), "qmin": (QMINF, QMINT), "qmax": (QMAXF, QMAXT)}
EDIT_FIELDS = ("dcline_ends", "dcline_ends_cost")
_NOT_A_LOAD = -1e-6  # MW; a Pmax of 0 would make it a dispatchable load, with a fixed power factor
MATCHING_MW = 1e-3  # ends that differ by less, beyond the line's loss, differ only by a solver's tolerance
_ENDLESS = 1e9  # MW; stands in for no limit


def _terminals(lines: np.ndarray, source: str) -> pd.DataFrame:
    """A limit holds at the end that sends."""
    least, most, sent = lines[:, PMIN], lines[:, PMAX], lines[:, PF]
    columns = {name: lines[:, list(pair)].T.ravel() for name, pair in _SHARED.items()}
    pmin = np.append(np.where(most >= 0, -most, -np.inf), np.where(least < 0, least, -np.inf))
    pmax = np.append(np.where(least >= 0, -least, np.inf), np.where(most < 0, most, np.inf))
    columns |= {
        "pg": np.append(-sent, sent - lines[:, LOSS0] - lines[:, LOSS1] * sent),
        "status": np.tile(lines[:, STATUS], 2),
        "mbase": np.full(len(pmin), 100.0),
        "pmin": pmin,
        "pmax": np.where((pmin < 0) & (pmax == 0), _NOT_A_LOAD, pmax),
    }
    return table_from_matrix("gen", np.column_stack([columns[name] for name in LAYOUTS["gen"].required]), source)


def _mirrored(costs: np.ndarray, source: str) -> np.ndarray:
    """The costs of what is sent, as those of a generator that supplies minus that."""
    mirrored = costs.copy()
    for number, row in enumerate(mirrored, 1):
        width = row[3] * (2 if row[0] == PIECEWISE else 1)
        if not (width.is_integer() and 0 <= width <= len(row) - 4):
            raise CaseError(
                f"{source}: dclinecost row {number}: NCOST is {row[3]:g}, but it has {len(row) - 4} values."
            )
        data = row[4 : 4 + int(width)]
        if row[0] == PIECEWISE:
            data[:] = (data.reshape(-1, 2)[::-1] * [-1, 1]).ravel()
        else:
            data *= (-1.0) ** np.arange(len(data))[::-1]
    return mirrored


def _check_columns(lines: np.ndarray, source: str) -> None:
    if lines.shape[1] < len(COLUMNS) or np.isnan(lines[:, : len(COLUMNS)]).any():
        raise CaseError(f"{source}: dcline needs {len(COLUMNS)} columns of numbers.")


def _can_gain(lines: np.ndarray) -> np.ndarray:
    """Whether each line's loss is negative at its set-point or a limit, as it is when the line sends backwards."""
    sent = np.nan_to_num(lines[:, [PF, PMIN, PMAX]], posinf=_ENDLESS, neginf=-_ENDLESS)
    loss = lines[:, [LOSS0]] + lines[:, [LOSS1]] * sent
    return (lines[:, STATUS] > 0) & (loss < -MATCHING_MW).any(axis=1)


def _warn_of_gains(can_gain: np.ndarray, source: str) -> None:
    if can_gain.any():
        numbers = ", ".join(map(str, np.flatnonzero(can_gain) + 1))
        warnings.warn(
            f"{source}: the loss of DC line {numbers}, LOSS0 + LOSS1·PF, can be negative, so that the line makes power "
            "from nothing. Give each direction a line of its own.",
            CaseWarning,
            stacklevel=2,
        )


def add_terminals(fields: dict[str, Any], lines: np.ndarray, costs: np.ndarray | None, source: str) -> None:
    """To the fields of a case."""
    count, units = len(lines), len(fields["gen"])
    _check_columns(lines, source)
    if costs is not None and (len(costs) != count or costs.shape[1] < 4):
        raise CaseError(f"{source}: dclinecost needs {count} rows, one for each DC line, of at least 4 columns.")
    bus, ends = fields["bus"], lines[lines[:, STATUS] > 0][:, [F_BUS, T_BUS]]
    if len(unknown := ends[~np.isin(ends, bus["bus"])]):
        raise CaseError(f"{source}: dcline names the bus {unknown[0]:g}, which is not in the bus table.")
    fields["bus"] = bus.assign(type=bus["type"].mask(bus["bus"].isin(ends.ravel()) & (bus["type"] == 1), 2))
    gen = pd.concat([fields["gen"], _terminals(lines, source)], ignore_index=True)
    fields["gen"] = gen.fillna({"id": "DC", "constant_q": 0.0, "element": ""})
    fields["extensions"]["dcline"] = lines[:, : len(COLUMNS)].copy()
    _warn_of_gains(_can_gain(lines), source)
    if (gencost := fields["gencost"]) is not None:
        free = np.tile([POLYNOMIAL, 0.0, 0.0, 0.0], (count, 1))
        blocks = [gencost[:units], free if costs is None else _mirrored(costs, source), free]
        blocks += [gencost[units:], free, free] if len(gencost) > units else []
        width = max(block.shape[1] for block in blocks)
        fields["gencost"] = np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])


def check_terminals(case: CaseData) -> None:
    if (lines := case.extensions.get("dcline")) is None:
        return
    _check_columns(lines, case.source)
    ends = lines[:, [F_BUS, T_BUS]].T.ravel()
    if not np.array_equal(case.gen["bus"].to_numpy()[max(case.n_generators, 0) :], ends):
        raise CaseError(f"{case.source}: the last {len(ends)} generators must stay the ends of the DC lines.")


def check_change(before: CaseData, after: CaseData) -> None:
    """The ends' rows say all but a line's losses, so an edit to anything else in `dcline` alone would do nothing."""
    old, new = (case.extensions.get("dcline") for case in (before, after))
    if old is None or new is None or old.shape != new.shape:
        return
    if before.gen.equals(after.gen) and len(edited := np.flatnonzero((old != new)[:, :LOSS0].any(axis=0))):
        raise CaseError(
            f"{after.source}: a change to {COLUMNS[edited[0]]} in dcline has no effect. "
            "Change the line's two rows at the end of the generator table."
        )
    _warn_of_gains(_can_gain(_as_lines(after)) & ~_can_gain(_as_lines(before)), after.source)


def _as_lines(case: CaseData) -> np.ndarray:
    """The DC lines as their ends now stand."""
    lines, units = case.extensions["dcline"].copy(), case.n_generators
    sending, receiving = case.gen.iloc[units : units + len(lines)], case.gen.iloc[units + len(lines) :]
    for name, (first, second) in _SHARED.items():
        lines[:, first], lines[:, second] = sending[name], receiving[name]
    lines[:, STATUS] = np.minimum(sending["status"].to_numpy(), receiving["status"].to_numpy())
    lines[:, PF], lines[:, PT] = -sending["pg"], receiving["pg"]
    for column, here, there in ((PMIN, "pmax", "pmin"), (PMAX, "pmin", "pmax")):
        limit = np.where(np.isfinite(sending[here]), -sending[here], receiving[there])
        lines[:, column] = np.where(np.abs(limit) == -_NOT_A_LOAD, 0.0, limit)
    return lines


def _edits(case: CaseData, lines: np.ndarray) -> np.ndarray:
    """What the ends' rows, and then the types of their buses, have that `lines` would not give them. NaN elsewhere."""
    columns, ends = LAYOUTS["gen"].columns, case.gen.iloc[case.n_generators :]
    actual, implied = (table[columns].to_numpy(dtype=float) for table in (ends, _terminals(lines, case.source)))
    is_implied, pg = actual == implied, columns.index("pg")
    is_implied[:, pg] = np.abs(actual[:, pg] - implied[:, pg]) <= MATCHING_MW
    is_on_pq_bus = ends["bus"].isin(case.bus["bus"][case.bus["type"] == 1]) & np.tile(lines[:, STATUS] > 0, 2)
    return np.column_stack([np.where(is_implied, np.nan, actual), np.where(is_on_pq_bus, 1.0, np.nan)])


def _further_cost_rows(n_costs: int, n_gen: int, n_lines: int) -> np.ndarray:
    """Those of gencost that dclinecost lacks: for the to ends' active power, and then for all ends' reactive power."""
    return np.flatnonzero(np.arange(n_costs) % n_gen >= n_gen - 2 * n_lines)[n_lines:]


def restore_edits(fields: dict[str, Any], edits: np.ndarray | None, costs: np.ndarray | None, source: str) -> None:
    """Into the fields of a case, from the `EDIT_FIELDS` that `without_terminals` wrote."""
    gen, count, columns = fields["gen"], len(fields["extensions"]["dcline"]), LAYOUTS["gen"].columns
    if edits is not None:
        if edits.shape != (2 * count, len(columns) + 1):
            raise CaseError(f"{source}: {EDIT_FIELDS[0]} needs {2 * count} rows of {len(columns) + 1} columns.")
        ends = gen.index[-2 * count :]
        for name, values in zip(columns[1:], edits.T[1:], strict=False):
            gen.loc[ends, name] = np.where(np.isnan(values), gen.loc[ends, name], values)
        fields["bus"].loc[fields["bus"]["bus"].isin(gen.loc[ends, "bus"][edits[:, -1] == 1]), "type"] = 1
    if costs is not None and (gencost := fields["gencost"]) is not None:
        rows = _further_cost_rows(len(gencost), len(gen), count)
        if costs.shape != gencost[rows].shape:
            raise CaseError(f"{source}: {EDIT_FIELDS[1]} needs {len(rows)} rows of {gencost.shape[1]} columns.")
        gencost[rows] = costs


def without_terminals(case: CaseData, mpc: dict[str, Any]) -> None:
    """Turn those generators in MATPOWER's struct back into DC lines. What a line cannot say goes into `EDIT_FIELDS`."""
    lines, units = _as_lines(case), case.n_generators
    if not np.isnan(edits := _edits(case, lines)).all():
        mpc[EDIT_FIELDS[0]] = edits
    mpc |= {"gen": mpc["gen"][:units], "dcline": lines, "dc_lines": True}
    if "gen_element" in mpc:
        mpc["dcline_element"] = mpc["gen_element"][units:]
    mpc |= {field: values[:units] for field, values in mpc.items() if field.startswith("gen_")}
    if (gencost := mpc.get("gencost")) is not None:
        mpc["dclinecost"] = _mirrored(gencost[units : units + len(lines)], case.source)
        if (further := gencost[_further_cost_rows(len(gencost), len(case.gen), len(lines))])[:, 4:].any():
            mpc[EDIT_FIELDS[1]] = further
        mpc["gencost"] = gencost[np.arange(len(gencost)) % len(case.gen) < units]
