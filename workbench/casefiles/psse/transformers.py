"""The transformers of a RAW file as branches.

PSS/E puts the impedance z between two ideal transformers, t₁ : 1 and 1 : t₂, with each t in per unit of its bus's base
voltage. That is a branch with the tap t₁/t₂ and the impedance z·t₂². A three-winding transformer is three branches to a
star bus of its own. The magnetising admittance stands at the bus of winding 1.
"""

import numpy as np
import pandas as pd

from workbench.casefiles.psse.corrections import Corrections
from workbench.casefiles.psse.grid_file import GridFile
from workbench.casefiles.psse.records import Records

_LEAST_IMPEDANCE = 1e-6  # p.u.; one leg of a star can come out as zero
_OFFLINE_WINDING = (4, 2, 3)  # the STAT that takes only this winding out of service
_MOVES_RATIO, _MOVES_ANGLE = (1, 2, 4), (3, 5)  # COD; a negative one is switched off
_NEAR = 2.0  # a range of ratios that lies further than this factor from the winding's own is in other units
RATINGS = {"rate_a": "RATEA", "rate_b": "RATEB", "rate_c": "RATEC"}


class _Winding:
    def __init__(self, records: Records, code: np.ndarray, bus_kv: np.ndarray, corrections: Corrections) -> None:
        nominal = records.numbers("NOMV", 0)
        records.refuse(
            (bus_kv <= 0) & ((code == 2) | ((code == 3) & (nominal > 0))),
            lambda _: "CW needs the bus's BASKV, which is 0",
        )
        base = np.where(bus_kv > 0, bus_kv, 1.0)
        self.nominal = np.where((nominal > 0) & (bus_kv > 0), nominal / base, 1.0)  # of the bus's base
        given = records.numbers("WINDV", 0)
        given = np.where(given == 0, np.where(code == 2, base, 1.0), given)  # MATPOWER writes its tap of 0 as it is
        self._per_unit = np.select([code == 2, code == 3], [1 / base, self.nominal], 1.0)
        self._records, self.ratio = records, given * self._per_unit
        records.refuse(self.ratio <= 0, lambda _: "WINDV must not be negative")
        self.shift = records.numbers("ANG", 0)
        self.ratings = {name: records.numbers(field, 0) for name, field in RATINGS.items()}
        self.correction = corrections.factors(records.integers("TAB", 0), self.ratio, self.shift)

    def ranges(self, far_ratio: np.ndarray | float) -> dict[str, np.ndarray]:
        """Of its branch's tap and shift; NaN without such a control. RMA and RMI are in the units of WINDV or ANG."""
        mode, per_unit = self._records.integers("COD", 0), self._per_unit
        moves_angle = np.isin(mode, _MOVES_ANGLE)
        usual = {
            name: np.where(moves_angle, self.shift, ratio / per_unit) for name, ratio in (("RMI", 0.9), ("RMA", 1.1))
        }
        limits = np.sort([self._records.numbers(name, default) for name, default in usual.items()], axis=0)
        least, most = limits * per_unit
        moves_ratio = (
            np.isin(mode, _MOVES_RATIO) & (least > 0) & (least < _NEAR * self.ratio) & (self.ratio < _NEAR * most)
        )
        taps = np.where(moves_ratio & (least < most), limits * per_unit / far_ratio, np.nan)
        shifts = np.where(moves_angle & (least < most), limits, np.nan)
        return {"tap_min": taps[0], "tap_max": taps[1], "shift_min": shifts[0], "shift_max": shifts[1]}


def _own_base(records: Records, pair: str, base_mva: float) -> np.ndarray:
    own = records.numbers(f"SBASE{pair}", base_mva)
    return np.where(own > 0, own, base_mva)


def _impedance(records: Records, pair: str, code: np.ndarray, base_mva: float) -> np.ndarray:
    """On the system's base. Under CZ = 3, R is the load loss in W, and X the size of the impedance."""
    r, x, own = records.numbers(f"R{pair}", 0), records.numbers(f"X{pair}"), _own_base(records, pair, base_mva)
    r = np.where(code == 3, r / (1e6 * own), r)
    records.refuse(
        (code == 3) & (np.abs(x) < r), lambda _: f"the load loss R{pair} needs a larger impedance than X{pair}"
    )
    x = np.where(code == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
    return (r + 1j * x) * np.where(code == 1, 1.0, base_mva / own)


def _magnetising(head: Records, own_base: np.ndarray, first: _Winding, base_mva: float) -> np.ndarray:
    """Under CM = 2, MAG1 is the no-load loss in W and MAG2 the exciting current, at winding 1's nominal voltage."""
    is_measured = head.integers("CM", 1, among=(1, 2)) == 2
    loss, current = head.numbers("MAG1", 0), head.numbers("MAG2", 0)
    g, y = loss / (1e6 * base_mva), np.abs(current) * own_base / base_mva
    head.refuse(
        is_measured & (y > 0) & (y < 0.999 * g), lambda _: "the no-load loss MAG1 needs a larger current than MAG2"
    )
    measured = (g - 1j * np.sqrt(np.maximum(y**2 - g**2, 0.0))) / first.nominal**2
    return np.where(is_measured, measured, loss + 1j * current)


def _branches(
    winding: _Winding, far_ratio: np.ndarray | float, impedance: np.ndarray, shunt: np.ndarray, **columns: object
) -> pd.DataFrame:
    impedance = impedance * far_ratio**2
    impedance = np.where(np.abs(impedance) < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, impedance)
    own = {"r": impedance.real, "x": impedance.imag, "g_from": shunt.real, "b_from": shunt.imag}
    settings = {"tap": winding.ratio / far_ratio, "shift": winding.shift} | winding.ranges(far_ratio)
    return pd.DataFrame(own | winding.ratings | settings | columns)


def _legs(between: np.ndarray, factors: np.ndarray, corrects_pairs: np.ndarray) -> np.ndarray:
    """The star for the impedances 1-2, 2-3 and 3-1. The windings' factors apply to those under ZCOD = 1, or to it."""
    z12, z23, z31 = between * np.where(corrects_pairs, factors, 1.0)
    return np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2 * np.where(corrects_pairs, 1.0, factors)


def transformers(raw: GridFile, bus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Their branches in the file's order, and the star buses, which are numbered on from the highest bus."""
    every, buses = raw.records("transformer"), bus.set_index("bus")
    corrections = Corrections(raw)
    has_three, parts, stars = every.integers("K", 0) != 0, [], pd.DataFrame()
    for count, chosen in ((2, ~has_three), (3, has_three)):
        head, impedances = every.where(chosen), raw.records("transformer", 1, "transformer impedance").where(chosen)
        ends = [bus_numbers(head, name, bus) for name in "IJK"[:count]]
        cw, cz = head.integers("CW", 1, among=(1, 2, 3)), head.integers("CZ", 1, among=(1, 2, 3))
        lines = [raw.records("transformer", 2 + k, "transformer winding") for k in range(count)]
        lines[:2] = [records.where(chosen) for records in lines[:2]]
        windings = [
            _Winding(records, cw, buses["base_kv"][end].to_numpy(), corrections)
            for records, end in zip(lines, ends, strict=True)
        ]
        shunt = _magnetising(head, _own_base(impedances, "1-2", raw.base_mva), windings[0], raw.base_mva)
        status = head.integers("STAT", 1, among=range(5 if count == 3 else 2))
        shared = {"circuit": head.texts("CKT", "1"), "order": np.flatnonzero(chosen)}
        z12 = _impedance(impedances, "1-2", cz, raw.base_mva)
        if count == 2:
            first, second = windings
            own = {"from_bus": ends[0], "to_bus": ends[1], "status": status}
            parts.append(_branches(first, second.ratio, z12 * first.correction, shunt, **own, **shared))
            continue
        z23, z31 = (_impedance(impedances, pair, cz, raw.base_mva) for pair in ("2-3", "3-1"))
        star = bus["bus"].max() + 1 + np.arange(len(head))
        factors = np.array([winding.correction for winding in windings])
        for k, leg in enumerate(_legs(np.array([z12, z23, z31]), factors, head.integers("ZCOD", 0) == 1)):
            own = {"from_bus": ends[k], "to_bus": star, "status": 1 * ~np.isin(status, (0, _OFFLINE_WINDING[k]))}
            parts.append(_branches(windings[k], 1.0, leg, shunt * (k == 0), **own, **shared))
        names = [f"star of {i}-{j}-{k}" for i, j, k in zip(*ends, strict=True)]
        voltage = {"vm": impedances.numbers("VMSTAR", 1), "va": impedances.numbers("ANSTAR", 0)}
        stars = buses.loc[ends[0], ["area", "zone"]].reset_index(drop=True)
        stars = stars.assign(bus=star, name=names, type=np.where(status, 1, 4), **voltage)
    return pd.concat(parts).sort_values("order", kind="stable").drop(columns="order"), stars


def bus_numbers(records: Records, name: str, bus: pd.DataFrame) -> np.ndarray:
    """A minus sign only marks the metered end."""
    numbers = np.abs(records.integers(name))
    records.refuse(~np.isin(numbers, bus["bus"]), lambda k: f"bus {numbers[k]} is not among the buses")
    return numbers
