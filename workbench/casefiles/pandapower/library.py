"""Calls into pandapower. Its public `to_ppc` drops what ties rows to elements, so these use the steps behind it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from workbench.support.errors import CaseError

Net = Any  # a pandapowerNet
Matrices = dict[str, Any]  # pandapower's `ppc`: MATPOWER's struct with further columns, and buses counted from 0
NET_LABEL = "the net"  # in messages, where a file has its path

# Those of a net's `user_pf_options` that say what its data means, with the defaults of `runpp`.
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "trafo_model": "t",
    "voltage_depend_loads": True,
}


def is_net(source: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def net_name(net: Net) -> str:
    name = net.get("name")
    return name if isinstance(name, str) and name else "net"


@contextmanager
def using_pandapower(source: str) -> Iterator[None]:
    """On a faulty net, pandapower and pandas raise errors of many types. They all become a `CaseError`."""
    try:
        import pandapower  # noqa: F401
    except ImportError as error:
        raise CaseError(
            f"{source}: a pandapower net needs pandapower, which the extra [pandapower] installs."
        ) from error
    with warnings.catch_warnings(action="ignore"):  # of deprecations within pandapower
        try:
            yield
        except (CaseError, MemoryError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error!s:.300}".rstrip(".")
            raise CaseError(f"{source}: the net cannot be converted ({cause}).") from error


def numbers(table: pd.DataFrame, name: str, missing: Any = np.nan) -> np.ndarray:
    """A column, with `missing` wherever it or an entry is absent."""
    values = table[name].to_numpy(dtype=float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), missing, values)


def flags(table: pd.DataFrame, name: str, missing: bool = False) -> np.ndarray:
    return numbers(table, name, missing) != 0


def matrices(net: Net) -> tuple[Matrices, Matrices]:
    """Those that `runpp` would build: with every row, and with the live ones. The net keeps the lookups."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    given = net.get("user_pf_options") or {}
    model = {name: given.get(name, default) for name, default in _MODEL_OPTIONS.items()}
    plain = {"algorithm": "nr", "init": "flat", "max_iteration": 10, "tolerance_mva": 1e-8, "check_connectivity": True}
    without = dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "numba", "lightsim2grid"), False)
    _init_runpp_options(net, **model, **plain, **without)
    net["_pd2ppc_lookups"] = {name: np.zeros(0, dtype=int) for name in ("bus", "bus_dc", "ext_grid", "gen")}
    return _pd2ppc(net)


def bus_rows(net: Net, buses: Any) -> np.ndarray:
    """In the matrices, of the buses with these indices. Buses that closed switches join share a row."""
    return net["_pd2ppc_lookups"]["bus"][np.asarray(buses, dtype=int)]


def branch_rows(net: Net, table: str) -> np.ndarray:
    """In the matrices, of all elements of one table. Three-winding transformers go by winding first."""
    return np.arange(*net["_pd2ppc_lookups"]["branch"].get(table, (0, 0)))
