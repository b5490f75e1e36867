"""An invented pandapower net with one of everything, and comparisons with pandapower's own power flow."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

CURRENT = {"max_loading_percent": 100}


def _line(net, start, end, km, **more):
    pp.create_line_from_parameters(net, start, end, km, 0.1, 0.35, 10, 0.5, g_us_per_km=0.05, **CURRENT | more)


def _units(net):
    limits = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -40, "max_q_mvar": 40}
    small = {"min_p_mw": 0, "max_p_mw": 8, "min_q_mvar": -3, "max_q_mvar": 3, "controllable": True}
    pp.create_ext_grid(net, 10, 1.02, 5.0, **{name: 5 * limit for name, limit in limits.items()} | {"min_p_mw": -300})
    pp.create_gen(net, 30, 25, 1.01, scaling=0.8, index=4, name="river", **limits)
    pp.create_gen(net, 20, 5, 1.0, in_service=False, index=2, **limits)
    pp.create_sgen(net, 50, 3, 0.5, **small)
    pp.create_sgen(net, 60, 4, -0.5, scaling=0.5, controllable=False)
    pp.create_sgen(net, 30, 1, 0.7, **small)
    pp.create_storage(net, 60, 1, 10, **small | {"min_p_mw": -2, "max_p_mw": 2, "min_q_mvar": 0, "max_q_mvar": 0})
    pp.create_load(net, 50, 2, 0.2, index=9, **small | {"min_q_mvar": 0.2, "max_q_mvar": 0.2})
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp2_eur_per_mw2=0.05)
    pp.create_poly_cost(net, 4, "gen", 30, 100, cp2_eur_per_mw2=0.15, cq2_eur_per_mvar2=0.02)
    for index, table, price in ((0, "sgen", 10), (2, "sgen", 70), (0, "storage", -20), (9, "load", -55)):
        pp.create_poly_cost(net, index, table, price)


@cache
def _town():
    net = pp.create_empty_network("town", sn_mva=10)
    for index, kv in {10: 110, 21: 110, 20: 110, 30: 110, 40: 110, 50: 20, 60: 20, 61: 20, 70: 10}.items():
        place = (7 + index / 100, 48.0)
        pp.create_bus(net, kv, f"place {index}", index, place, min_vm_pu=0.92, max_vm_pu=1.08)
    pp.create_switch(net, 20, 21, "b")
    pp.create_switch(net, 60, 61, "b", z_ohm=0.1)
    for index, ends in {5: (10, 20), 1: (21, 30), 7: (30, 40), 3: (40, 10), 8: (10, 30), 9: (20, 40)}.items():
        _line(net, *ends, 20 + index, index=index, name=f"circuit {index}")
    pp.create_switch(net, 40, 9, "l", closed=False)
    _line(net, 50, 61, 6, index=12)
    _line(net, 10, 40, 30, index=13, in_service=False)
    taps = {"tap_neutral": 0, "tap_min": -8, "tap_max": 8, "tap_step_percent": 1.25, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 20, 50, 40, 110, 20.5, 0.3, 12, 30, 0.2, 150, tap_side="lv", tap_pos=-1, **taps, **CURRENT
    )
    pp.create_transformer3w_from_parameters(
        *(net, 40, 60, 70, 110, 20, 10, 40, 30, 15, 10, 11, 12, 0.3, 0.3, 0.3, 35, 0.3, 150, 150),
        **{"tap_side": "hv", "tap_pos": 1, **taps, **CURRENT},
    )
    pp.create_impedance(net, 21, 40, 0.02, 0.2, 100, gf_pu=0.001, bt_pu=0.002)
    for bus, mw in ((21, 20), (20, 10), (40, 25), (50, 9), (61, 7), (70, 3)):
        pp.create_load(net, bus, mw, mw / 4, controllable=False)
    pp.create_motor(net, 70, 0.5, 0.9)
    pp.create_ward(net, 40, 1, 0.5, 0.4, 0.2)
    pp.create_shunt(net, 50, -0.5, step=1, max_step=6)
    _units(net)
    return net


def town():
    return deepcopy(_town())


def run(net, **options):
    """A copy with pandapower's power flow."""
    net = deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, **options)
    return net


def assert_same_state(net, judged):
    """Every result table has the values that `runpp` gave the `judged` net."""
    for name, expected in judged.items():
        if name.startswith("res_") and isinstance(expected, pd.DataFrame) and len(expected) and "3ph" not in name:
            columns = expected.columns
            for column in columns:
                tolerance = 1e-6 if "vm" in column else 1e-4
                found = net[name][column]
                np.testing.assert_allclose(found, expected[column], rtol=0, atol=tolerance, err_msg=f"{name}.{column}")


def written(solved, net):
    """The net with this solution, once `runpp` has found the same state on it."""
    net = solved.to_pandapower(net)
    assert_same_state(net, run(net))
    own = solved.bus.set_index("bus")["vm"]
    shared = own.index.intersection(net.bus.index)
    np.testing.assert_allclose(net.res_bus["vm_pu"][shared], own[shared], atol=1e-12)
    return net
