"""FACTS devices. A shunt element holds a voltage at bus I, and a series element a flow into bus J."""

import numpy as np
import pandas as pd

from workbench.casefiles.psse.dc_lines import Terminal, links
from workbench.casefiles.psse.grid_file import GridFile
from workbench.casefiles.psse.machines import UNLIMITED, held_voltage, stored_at
from workbench.casefiles.psse.transformers import bus_numbers


def facts_devices(raw: GridFile, bus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The shunt elements as generators without active power, and the series elements of MODE 1 as DC links.

    PDES and QDES arrive at bus J, and their current leaves bus I. The shunt element makes up the difference in active
    power, and has what SHMX leaves of its current for reactive power. All this is taken at the stored voltages.
    """
    records = raw.records("FACTS device")
    records = records.where(records.integers("MODE", 1) > 0)
    holds_flow = (records.integers("MODE", 1) == 1) & (records.integers("J", 0) != 0)
    series, at = records.where(holds_flow), bus_numbers(records, "I", bus)

    ends = at[holds_flow], bus_numbers(series, "J", bus)
    near, far = (stored_at(bus, end) * np.exp(1j * np.radians(stored_at(bus, end, "va"))) for end in ends)
    arriving = series.numbers("PDES", 0) + 1j * series.numbers("QDES", 0)
    leaving = arriving * near / far
    sending = Terminal(ends[0], -arriving.real, -leaving.imag, -leaving.imag, -leaving.imag, np.abs(near))
    receiving = Terminal(ends[1], arriving.real, arriving.imag, arriving.imag, arriving.imag, np.abs(far))

    bridged, rating = np.zeros(len(records)), records.numbers("SHMX", UNLIMITED) * stored_at(bus, at)
    bridged[holds_flow] = (arriving - leaving).real
    most = np.sqrt(np.maximum(rating**2 - bridged**2, 0.0))
    shunts = pd.DataFrame(
        {
            "bus": at,
            "id": pd.array(records.texts("NAME", "FACTS"), dtype=str),
            "qmax": most,
            "qmin": -most,
            "vg": held_voltage(bus, at, records.integers("IREG", 0), records.numbers("VSET", 1)),
            "mbase": raw.base_mva,
            "status": 1,
        }
    )
    return shunts[rating > 0], links(sending, receiving)
