"""Grids for the tests, with pandapower as the judge."""

import copy
import gzip
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks

from app.actors.grid import from_pandapower
from tests.simbench import CASES


def path_of(name):
    return CASES / f"{name}.pandapower.json.gz"


def feeders():
    """Two feeders below 110/20 kV: 1-2-3 with a wind park at 3, and 1-4-5 with a load at 5."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 6, [110, 20, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    transformer(net, 0, 1, 25, 110, 20)
    pp.create_lines_from_parameters(net, [1, 2, 1, 4], [2, 3, 4, 5], 5, 0.3, 0.12, 200, 0.3)
    pp.create_sgens(net, [3, 2, 5], [5, 2, 0.1], name=["Wind park", "Biogas", "Roof"])
    pp.create_load(net, 5, 2, 0.4)
    return net


def transformer(net, upper, lower, mva, upper_kv, lower_kv, **more):
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0, "tap_step_percent": 1.5}
    more = {"shift_degree": 150, "tap_side": "hv", "tap_changer_type": "Ratio"} | taps | more
    pp.create_transformer_from_parameters(
        net, upper, lower, mva, upper_kv, lower_kv, 0.4, 12, mva, 0.2, **more
    )


def medley():
    """One of everything that is converted."""
    net = net_of("feeders")
    pp.create_buses(net, 10, [20, 20, 0.4, 0.4, 20, 20, 10, 20, 20, 20])  # 6 to 15
    net.bus.loc[10, "in_service"] = False
    transformer(net, 0, 1, 16, 115, 21, tap_side="lv", tap_pos=1, tap_step_degree=10, parallel=2, df=0.9)
    transformer(net, 4, 8, 0.63, 20, 0.41, tap_pos=-2, leakage_reactance_ratio_hv=0.3)
    transformer(net, 5, 8, 0.4, 20, 0.4, tap_changer_type="Ideal", tap_pos=2)
    transformer(net, 2, 9, 0.4, 20, 0.4)
    transformer(net, 10, 9, 0.4, 20, 0.4)
    net.trafo[["leakage_reactance_ratio_hv"]] = net.trafo[["leakage_reactance_ratio_hv"]].fillna(0.5)
    pp.create_lines_from_parameters(
        net, [3, 3, 8, 2, 6], [5, 10, 9, 11, 14], [2, 2, 0.1, 1, 1], 0.2, 0.1, 300, 0.2,
        g_us_per_km=5, df=0.8, parallel=2,
    )  # fmt: skip
    net.line.loc[7, "in_service"] = False
    for bus, element, kind, closed in (
        (5, 4, "l", False),
        (3, 6, "b", True),
        (3, 11, "b", False),
        (9, 4, "t", False),
    ):
        pp.create_switch(net, bus, element, kind, closed)
    pp.create_switch(net, 4, 7, "b", z_ohm=0.5)
    for side, at_star in ("mv", False), ("hv", True):
        pp.create_transformer3w_from_parameters(
            net, 0, 13, 12, 110, 21, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1, 150, 30,
            tap_side=side, tap_step_percent=1.2, tap_step_degree=0, tap_pos=2, tap_neutral=1, tap_min=-8,
            tap_max=8, tap_at_star_point=at_star, tap_changer_type="Ratio",
        )  # fmt: skip
    pp.create_impedance(net, 14, 15, 0.02, 0.05, 10, bf_pu=0.001, bt_pu=0.002)
    pp.create_ext_grid(net, 15, 1.04, -148)
    pp.create_loads(net, [6, 9, 11, 12, 13, 10], [0.3, 0.2, 1, 4, 6, 1], 0.1, scaling=0.9)
    pp.create_load(net, 7, 1, 0.5, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=60)
    pp.create_sgen(net, 2, 9, in_service=False)
    pp.create_storage(net, 4, -0.5, 1, 0.1, scaling=0.5)
    pp.create_shunt(net, 2, -0.3, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, 14, 0.1, 0.05, 0.2, 0.1)
    pp.create_motor(net, 13, 0.5, 0.85, 95, 80)
    pp.create_asymmetric_load(net, 8, 0.01, 0.02, 0.03, 0.01)
    return net


@cache
def _net(name):
    if name == "oberrhein":
        return pandapower.networks.mv_oberrhein("generation")
    if name in ("feeders", "medley"):
        return feeders() if name == "feeders" else medley()
    return pp.from_json_string(gzip.decompress(path_of(name).read_bytes()).decode())


def net_of(name):
    return copy.deepcopy(_net(name))


@cache
def grid_of(name):
    return from_pandapower(_net(name))


def solved(net, changes=(), taps=None):
    """The net after changes of (node id, VA)."""
    net = copy.deepcopy(net)
    if changes := list(changes):
        power_mva = np.array([power_va for _, power_va in changes], complex) / 1e6
        pp.create_sgens(net, [int(node_id) for node_id, _ in changes], power_mva.real, power_mva.imag)
    for name, position in (taps or {}).items():
        net.trafo.loc[int(name.split("-")[1]), ["tap_pos", "tap_changer_type"]] = position, "Ratio"
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return net


def highest_pu(net, kv=20):
    return net.res_bus.vm_pu[net.bus.vn_kv == kv].max()


def loadings(net, grid):
    """pandapower's loading of each line and two-winding transformer, by its place in the grid."""
    named = ((i, *branch.id.split("-")) for i, branch in enumerate(grid.branches))
    return {i: net[f"res_{t}"].loading_percent[int(k)] for i, t, k in named if t in ("line", "trafo")}
