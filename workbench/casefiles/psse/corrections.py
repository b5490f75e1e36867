"""Impedance correction: tables of a factor on a transformer's impedance, against its ratio or its phase shift."""

import numpy as np

from workbench.casefiles.psse.grid_file import GridFile, listed

_RATIOS = (0.5, 1.5)  # a table that reaches beyond these is one of angles


class Corrections:
    def __init__(self, raw: GridFile) -> None:
        self._raw, points = raw, raw.records("impedance correction")
        number, setting = points.integers("I"), points.numbers("T", 0)
        factor = points.numbers("RE", 0) + 1j * points.numbers("IM", 0)
        used = np.flatnonzero(factor)  # zeros end a table
        order = used[np.lexsort((setting[used], number[used]))]
        numbers, starts = np.unique(number[order], return_index=True)
        parts = zip(numbers.tolist(), np.split(order, starts[1:]), strict=False)
        self._tables = {key: (setting[own], factor[own]) for key, own in parts}

    def factors(self, table: np.ndarray, ratio: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """For windings that name this `table`, or 0 for none. Beyond its ends a table is constant."""
        factors, missing = np.ones(len(table), dtype=complex), []
        for k in np.flatnonzero(table).tolist():
            if table[k] not in self._tables:
                missing.append(table[k])
                continue
            settings, values = self._tables[table[k]]
            is_of_angles = settings[0] < _RATIOS[0] or settings[-1] > _RATIOS[1]
            factors[k] = np.interp(shift[k] if is_of_angles else ratio[k], settings, values)
        if missing:
            self._raw.doubts.append(
                f"the file lacks these impedance correction tables, so none applies: {listed(missing)}"
            )
        return factors
