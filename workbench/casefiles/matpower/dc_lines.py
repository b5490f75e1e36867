"""MATPOWER's DC lines. As there, each becomes two generators at the end of the table: from ends, then to ends."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from workbench.casefiles.tables import LAYOUTS, table_from_matrix
from workbench.support.errors import CaseError

if TYPE_CHECKING:
    from workbench.casefiles.case import Case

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
_NOT_A_LOAD = -1e-6  # MW; a Pmax of 0 would make it a dispatchable load, with a fixed power factor
MATCHING_MW = 1e-3  # ends that differ by less, beyond the line's loss, differ only by a solver's tolerance
_PIECEWISE, _POLYNOMIAL = 1, 2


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
        width = row[3] * (2 if row[0] == _PIECEWISE else 1)
        if not (width.is_integer() and 0 <= width <= len(row) - 4):
            raise CaseError(
                f"{source}: dclinecost row {number}: NCOST is {row[3]:g}, but it has {len(row) - 4} values."
            )
        data = row[4 : 4 + int(width)]
        if row[0] == _PIECEWISE:
            data[:] = (data.reshape(-1, 2)[::-1] * [-1, 1]).ravel()
        else:
            data *= (-1.0) ** np.arange(len(data))[::-1]
    return mirrored


def _check_columns(lines: np.ndarray, source: str) -> None:
    if lines.shape[1] < len(COLUMNS) or np.isnan(lines[:, : len(COLUMNS)]).any():
        raise CaseError(f"{source}: dcline needs {len(COLUMNS)} columns of numbers.")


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
    fields["gen"] = pd.concat([fields["gen"], _terminals(lines, source)], ignore_index=True).fillna({"id": "DC"})
    fields["extensions"]["dcline"] = lines[:, : len(COLUMNS)].copy()
    if (gencost := fields["gencost"]) is not None:
        free = np.tile([_POLYNOMIAL, 0.0, 0.0, 0.0], (count, 1))
        blocks = [gencost[:units], free if costs is None else _mirrored(costs, source), free]
        blocks += [gencost[units:], free, free] if len(gencost) > units else []
        width = max(block.shape[1] for block in blocks)
        fields["gencost"] = np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])


def check_terminals(case: "Case") -> None:
    if (lines := case.extensions.get("dcline")) is None:
        return
    _check_columns(lines, case.source)
    ends = lines[:, [F_BUS, T_BUS]].T.ravel()
    if not np.array_equal(case.gen["bus"].to_numpy()[max(case.n_generators, 0) :], ends):
        raise CaseError(f"{case.source}: the last {len(ends)} generators must stay the ends of the DC lines.")


def without_terminals(case: "Case", mpc: dict[str, Any]) -> None:
    """Turn those generators in MATPOWER's struct back into DC lines, as they now stand."""
    lines, units = case.extensions["dcline"].copy(), case.n_generators
    sending, receiving = case.gen.iloc[units : units + len(lines)], case.gen.iloc[units + len(lines) :]
    for name, (first, second) in _SHARED.items():
        lines[:, first], lines[:, second] = sending[name], receiving[name]
    lines[:, STATUS], lines[:, PF], lines[:, PT] = sending["status"], -sending["pg"], receiving["pg"]
    for column, here, there in ((PMIN, "pmax", "pmin"), (PMAX, "pmin", "pmax")):
        limit = np.where(np.isfinite(sending[here]), -sending[here], receiving[there])
        lines[:, column] = np.where(np.abs(limit) == -_NOT_A_LOAD, 0.0, limit)
    mpc |= {"gen": mpc["gen"][:units], "dcline": lines, "dc_lines": True}
    if "gen_id" in mpc:
        mpc["gen_id"] = mpc["gen_id"][:units]
    if (gencost := mpc.get("gencost")) is not None:
        mpc["dclinecost"] = _mirrored(gencost[units : units + len(lines)], case.source)
        mpc["gencost"] = gencost[np.arange(len(gencost)) % len(case.gen) < units]
