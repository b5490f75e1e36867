"""The machines of a PSS/E file as generators. What they do there depends on the type of their bus."""

import numpy as np
import pandas as pd

from workbench.casefiles.extras import LOADS
from workbench.casefiles.psse.grid_file import GridFile
from workbench.casefiles.psse.transformers import bus_numbers
from workbench.casefiles.validation import islands

LOAD_BUS, PLANT_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
UNLIMITED = 9999.0  # MW or MVAr, as PSS/E has it by default


def stored_at(bus: pd.DataFrame, numbers: np.ndarray, name: str = "vm") -> np.ndarray:
    """A column of the bus table at these buses. A voltage of 0 is none, and counts as 1."""
    values = bus[name].to_numpy()[pd.Index(bus["bus"]).get_indexer(numbers)]
    return np.where(values > 0, values, 1.0) if name == "vm" else values


def is_flat(bus: pd.DataFrame) -> bool:
    """Whether the buses are at one angle, or all but the swing buses at 0, so that the file stores no solution."""
    return bus["va"].nunique() == 1 or not bus["va"][bus["type"] < SWING_BUS].any()


def held_voltage(bus: pd.DataFrame, at: np.ndarray, regulated: np.ndarray, setpoint: np.ndarray) -> np.ndarray:
    """What a device holds its own bus at. If it regulates another, that is the voltage which the file stores."""
    stored = stored_at(bus, at)
    is_blank = (stored == 1) & is_flat(bus)
    return np.where((regulated != 0) & (np.abs(regulated) != at) & ~is_blank, stored, setpoint)


def machines(raw: GridFile, bus: pd.DataFrame) -> pd.DataFrame:
    """Under WMOD = 2 a machine's power factor sets its reactive range, and under 3 its reactive power."""
    records = raw.records("generator")
    names, at, pg = records.texts("ID", "1"), bus_numbers(records, "I", bus), records.numbers("PG", 0)
    mode, factor = records.integers("WMOD", 0), records.numbers("WPF", 1)
    by_factor = np.isin(mode, (2, 3))
    records.refuse(by_factor & ~((np.abs(factor) > 0) & (np.abs(factor) <= 1)), lambda _: "WPF is no power factor")
    reactive = pg * np.tan(np.arccos(np.where(by_factor, factor, 1.0)))
    qmax, qmin = records.limits("QT", UNLIMITED), records.limits("QB", -UNLIMITED)
    return pd.DataFrame(
        {
            "bus": at,
            "id": pd.array(names, dtype=str),
            "pg": pg,
            "qg": np.where(mode == 3, reactive, records.numbers("QG", 0)),
            "qmax": np.select([mode == 2, mode == 3], [np.abs(reactive), reactive], qmax),
            "qmin": np.select([mode == 2, mode == 3], [-np.abs(reactive), reactive], qmin),
            "vg": held_voltage(bus, at, records.integers("IREG", 0), records.numbers("VS", 1)),
            "mbase": records.numbers("MBASE", raw.base_mva),
            "status": records.integers("STAT", 1, among=(0, 1)),
            "pmax": records.limits("PT", UNLIMITED),
            "pmin": records.limits("PB", -UNLIMITED),
        }
    )


def on_load_buses(gen: pd.DataFrame, bus: pd.DataFrame) -> pd.Series:
    """Which machines are in service on a load bus, where PSS/E ignores them."""
    return (gen["status"] == 1) & gen["bus"].isin(bus["bus"][bus["type"] == LOAD_BUS])


def with_fixed_plants(gen: pd.DataFrame, bus: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A plant without a reactive range cannot hold a voltage, so its bus is a load bus."""
    on = gen[gen["status"] == 1]
    has_range = bus["bus"].isin(on["bus"][on["qmin"] != on["qmax"]])
    is_fixed = (bus["type"] == PLANT_BUS) & bus["bus"].isin(on["bus"]) & ~has_range
    qg = gen["qg"].mask(gen["bus"].isin(bus["bus"][is_fixed]), gen["qmax"])
    return gen.assign(qg=qg), bus.assign(type=bus["type"].mask(is_fixed, LOAD_BUS))


def with_devices(gen: pd.DataFrame, bus: pd.DataFrame, machines: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `gen` after the `machines` are FACTS devices and converters.

    Their bus holds a voltage if anything there has a reactive range, and the first of those sets it.
    """
    is_device = np.arange(len(gen)) >= machines
    is_swing = gen["bus"].isin(bus["bus"][bus["type"] == SWING_BUS]) & ~is_device
    regulating = gen[(gen["status"] == 1) & ((gen["qmin"] != gen["qmax"]) | is_swing)]
    setpoints = gen["bus"].map(regulating.groupby("bus")["vg"].first())
    has_device = bus["bus"].isin(gen["bus"][is_device]) & (bus["type"] < SWING_BUS)
    kind = bus["type"].mask(has_device, np.where(bus["bus"].isin(regulating["bus"]), PLANT_BUS, LOAD_BUS))
    return gen.assign(vg=gen["vg"].mask(is_device & setpoints.notna(), setpoints)), bus.assign(type=kind)


def swing_sources(gen: pd.DataFrame, bus: pd.DataFrame, branch: pd.DataFrame, base_mva: float) -> pd.DataFrame:
    """An unlimited generator for each swing bus that has no machine, since it holds its voltage all the same.

    It is scheduled to make up what its island lacks, so that a response leaves the other units where they are.
    """
    index, running = pd.Index(bus["bus"]), gen[gen["status"] == 1]
    is_connected = bus["type"].to_numpy() != ISOLATED_BUS
    ends = np.array([index.get_indexer(branch[end][branch["status"] == 1]) for end in ("from_bus", "to_bus")])
    island = islands(len(bus), *ends[:, is_connected[ends].all(axis=0)])
    load = bus.filter(LOADS).fillna(0)
    has_work = (np.bincount(island)[island] > 1) | load.to_numpy().any(axis=1)
    is_bare = ((bus["type"] == SWING_BUS) & ~bus["bus"].isin(running["bus"])).to_numpy() & has_work
    supply = np.bincount(index.get_indexer(running["bus"]), running["pg"], len(bus))
    lacking = np.bincount(island, load.filter(like="pd").sum(axis=1).to_numpy() - supply)
    bare, own = bus[is_bare], island[is_bare]
    return pd.DataFrame(
        {
            "bus": bare["bus"].to_numpy(),
            "id": "swing",
            "pg": lacking[own] / np.bincount(own)[own],
            "vg": np.where(bare["vm"] > 0, bare["vm"], 1.0),
            "mbase": base_mva,
            "status": 1,
            **dict.fromkeys(("pmax", "qmax"), UNLIMITED),
            **dict.fromkeys(("pmin", "qmin"), -UNLIMITED),
        }
    )
