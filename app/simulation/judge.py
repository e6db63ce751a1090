"""pandapower's verdict on the true injections. It shares no code with the tools."""

import gzip
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from app.arrays import Complexes
from app.simulation.dataset import GRID_PATH


@dataclass(frozen=True)
class Extremes:
    lowest_pu: float
    highest_pu: float
    loading_percent: float


@cache
def _grid() -> tuple[Any, Any]:
    import pandapower

    pp: Any = pandapower
    warnings.simplefilter("ignore")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    return pp, pp.from_json_string(gzip.decompress(GRID_PATH.read_bytes()).decode(), convert=True)


def write_spur(path: Path, coupling: int, nodes: Sequence[int], voltage_pu: float) -> None:
    """The grid behind a coupling, as a file of its own."""
    pp, net = _grid()
    spur = pp.toolbox.select_subnet(net, [coupling, *nodes])
    for table in ("load", "sgen", "storage"):
        spur[table] = spur[table][spur[table].bus != coupling]
    pp.create_ext_grid(spur, coupling, voltage_pu)
    pp.to_json(spur, str(path))


def extremes(unit_ids: Sequence[str], power_va: Complexes) -> Extremes:
    """Of the medium-voltage buses, and of lines and transformers. Power has the generator sign."""
    pp, net = _grid()
    by_id = dict(zip(unit_ids, power_va / 1e6, strict=True))
    for table, sign in (("load", -1), ("sgen", 1), ("storage", -1)):
        own = sign * np.array([by_id[f"{table}-{index}"] for index in net[table].index])
        net[table]["p_mw"], net[table]["q_mvar"] = own.real, own.imag
    # Only the injections differ from the run before, so the admittances are kept.
    pp.runpp(net, numba=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
    voltage_pu = net.res_bus.vm_pu[net.bus.vn_kv < 110]
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return Extremes(float(voltage_pu.min()), float(voltage_pu.max()), float(loading))
