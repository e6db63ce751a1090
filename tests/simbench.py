"""pandapower as the independent judge of an award."""

import copy
import gzip
from functools import cache
from pathlib import Path

import pandapower as pp

from app.demo.cases import DATA, load

CASES = Path(__file__).parent / "cases"
NAMES = ("mv-rural", "mv-semiurban", "lv-rural")


def case_of(name):
    return load((DATA if name == "mv-rural" else CASES) / f"{name}.json.gz")


@cache
def _net(name):
    text = gzip.decompress((CASES / f"{name}.pandapower.json.gz").read_bytes()).decode()
    return pp.from_json_string(text, convert=True)


def net_of(name):
    return copy.deepcopy(_net(name))


def power_flow(name, changes=()):
    """The grid's state after changes of (node id, W, var)."""
    net = net_of(name)
    for node_id, p_w, q_var in changes:
        pp.create_sgen(net, int(node_id), p_mw=p_w / 1e6, q_mvar=q_var / 1e6)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def after(name, entries):
    return power_flow(name, [(e["knotenId"], e["deltaPWatt"], e["deltaQVar"]) for e in entries])


def volts(net, node_id):
    return net.res_bus.vm_pu[int(node_id)] * net.bus.vn_kv[int(node_id)] * 1000
