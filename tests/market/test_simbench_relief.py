"""On real grids, pandapower finds no violation whenever some set of the bids cures them."""

import copy
import os

import numpy as np
import pandapower as pp
import pytest

from app.actors.grid import Limits, congestion_body, forecast_state, from_pandapower
from app.demo.cases import GridCase
from tests import simbench

SEEDS = range(int(os.environ.get("VFH_TEST_GRIDS", 1)))


def extremes(net, kv, changes=()):
    """The lowest and the highest voltage of that level, and the highest loading, after these node bids."""
    net = copy.deepcopy(net)
    if changes:
        nodes, watts = zip(*((int(own["knotenId"]), own["deltaPWatt"]) for own in changes), strict=True)
        pp.create_sgens(net, nodes, p_mw=np.array(watts) / 1e6)
    pp.runpp(net, numba=False)
    voltage_pu = net.res_bus.vm_pu[net.bus.vn_kv == kv]
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return voltage_pu.min(), voltage_pu.max(), loading


def holds(state, limits):
    lowest_pu, highest_pu, loading_percent = state
    in_band = limits.lower_pu <= lowest_pu and highest_pu <= limits.upper_pu
    return bool(in_band and loading_percent <= limits.current_percent)


@pytest.mark.parametrize("method", ["MERIT_ORDER", "OPTIMAL"])
def test_the_meshed_110_kv_grid_is_cured(world, method):
    data = simbench.case_of("hv-meshed")
    for name, entries in data["netzengpassDaten"].items():
        data["netzengpassDaten"][name] = [{k: v for k, v in e.items() if "zeit" not in k} for e in entries]
    case = GridCase(world.operator, data, bidders=1, clearingVerfahren=method, automatischeFreigabe=True)
    world.close(case.play(world.start))
    [clearing] = case.vnb.get("/ClearingErgebnisse")
    net, limits = simbench.net_of("hv-meshed"), Limits(0.9, 1.1, 100)
    assert not holds(extremes(net, 110), limits)
    assert holds(extremes(net, 110, clearing["clearingEintraege"]), limits)
    assert clearing["vollstaendigBehoben"]
    assert float(clearing["kostenEuro"]) < sum(float(own["festpreisEuro"]) for own in data["fixGebote"]) / 3
    assert case.vnb.get(f"/ClearingErgebnisse/{clearing['clearingUuid']}/Nachrechnung")["uebereinstimmung"]


def stressed(net, driver, rng):
    """Gives the bids: each large plant or load can give up its power in three steps."""
    if driver == "load":
        net.sgen["p_mw"] *= 0.05
        net.load[["p_mw", "q_mvar"]] *= rng.uniform(1.5, 2.5, (len(net.load), 1))
    else:
        net.sgen["p_mw"] *= rng.uniform(0.8, 1, len(net.sgen))
    units, sign = (net.load, 1) if driver == "load" else (net.sgen, -1)
    bids = []
    for unit in units[units.p_mw > 1e-4].nlargest(60, "p_mw").itertuples():
        eur_per_mwh = rng.uniform(50, 300)
        for share in rng.dirichlet([3, 3, 3]):
            watt = int(unit.p_mw * 1e6 * share) + 1
            price = f"{watt * eur_per_mwh / 4e6:.6f}"
            bids.append(
                {
                    "anschlussId": str(unit.bus),
                    "knotenId": str(unit.bus),
                    "deltaPWatt": sign * watt,
                    "festpreisEuro": price,
                }
            )
    return bids


def play(world, net, driver, seed, **settings):
    """The limits are set just beyond what a random set of the bids reaches, so that set is a cure.

    Gives whether the award is one too; None if that set is not one that the platform would take.
    """
    rng = np.random.default_rng(seed)
    bids = stressed(net, driver, rng)
    grid = from_pandapower(net)
    kv, cure = grid.cell_v / 1000, [own for own in bids if rng.random() < 0.7]
    before, reached = extremes(net, kv), extremes(net, kv, cure)
    limits = Limits(reached[0] - 0.001, reached[1] + 0.001, reached[2] + 1, watch_share=0.3)
    if holds(before, limits):
        return None
    nodes = list(dict.fromkeys(own["knotenId"] for own in bids))
    connections = [{"anschlussId": node, "knotenId": node} for node in nodes]
    cell = {"spannungsebene": kv, "anschlussZugangsberechtigungen": connections}
    case = GridCase(world.operator, {"netzzellenDaten": cell}, 1, automatischeFreigabe=True, **settings)
    state, start = forecast_state(grid, limits, grid.injections_va, move_taps=False), world.start
    congestion = case.vnb.post("/NetzengpassDaten", congestion_body(state, {0: start}, case.cell_id, nodes))
    tender = case.bidders[0].tender(congestion)
    need_w = {
        n["knotenId"]: n["deltaPMaxWatt"]
        for n in tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"]
    }
    taken = [own for own in bids if own["deltaPWatt"] * need_w[own["knotenId"]] >= 0]
    if not holds(extremes(net, kv, [own for own in cure if own in taken]), limits):
        return None
    case.bidders[0].bid(tender, taken)
    world.close(congestion)
    [clearing] = case.vnb.get("/ClearingErgebnisse")
    return holds(extremes(net, kv, clearing["clearingEintraege"]), limits)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("driver", ["load", "feed-in"])
@pytest.mark.parametrize("name", ["hv-meshed", "mv-rural", "mv-semiurban", "lv-rural"])
def test_a_congestion_that_some_set_of_the_bids_cures_is_cured(world, name, driver, seed):
    assert play(world, simbench.net_of(name), driver, seed) is True


def test_the_band_is_not_widened_for_a_relief_that_only_seems_to_need_it(world):
    """Lines are at 366 % of their limit here, so the slopes at the start misjudge the voltages at the end."""
    assert play(world, simbench.net_of("hv-meshed"), "feed-in", 3) is True
