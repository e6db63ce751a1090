"""The study against a loop over pandapower, and against the running platform."""

import numpy as np
import pandapower as pp
import pytest

from app.actors.grid import congestion_body, forecast_state
from app.actors.grid.kinds import has_priority
from app.demo.cases import GridCase
from app.simulation import dataset
from app.study import building, play
from app.study.market import Market
from tests.actors.grid.nets import net_of, path_of
from tests.study.studies import DAY, figures, scenario_of, table

LIMITS = {
    "lv-rural": {"lower_pu": 0.9, "upper_pu": 1.033, "current_percent": 100},
    "mv-rural": {"lower_pu": 0.95, "upper_pu": 1.055, "current_percent": 100},
    "hv-meshed": {"lower_pu": 0.9, "upper_pu": 1.15, "current_percent": 100},
}


def rising_feed_in(tmp_path, name, shares):
    net = net_of(name)
    rows = [",".join(f"{kw:.3f}" for kw in net.sgen.p_mw * 1000 * share) for share in shares]
    path = table(tmp_path, ",".join(f"sgen-{i}" for i in net.sgen.index), rows)
    return net, scenario_of(path_of(name), path, limits=LIMITS[name])


def is_congested(net, units, power_va, limits):
    for unit, own_va in zip(units, power_va, strict=True):
        kind, index = unit.id.split("-")
        net[kind].at[int(index), "p_mw"] = own_va.real / 1e6 * (1 if kind == "sgen" else -1)
    pp.runpp(net, numba=False)
    voltage_pu = net.res_bus.vm_pu.drop(net.ext_grid.bus).dropna()
    loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
    return not (voltage_pu.between(limits["lower_pu"], limits["upper_pu"]).all() and loading <= 100)


@pytest.mark.parametrize("name", LIMITS)
def test_the_counts_agree_with_a_loop_over_pandapower(tmp_path, monkeypatch, name):
    net, scenario = rising_feed_in(tmp_path, name, [0.1, 0.5, 0.7, 0.85, 1])
    booked, book = [], play.Option.book
    monkeypatch.setattr(play.Option, "book", lambda *own: booked.append(own[2:4]) or book(*own))
    found, power_va = figures(scenario), scenario.profiles.power_va(np.arange(5))
    counts = [sum(is_congested(net, scenario.grid.units, own, LIMITS[name]) for own in power_va)]
    for rows, changes_w in booked:  # equal curtailment, then the market
        changed_va = power_va[rows] + changes_w
        counts.append(sum(is_congested(net, scenario.grid.units, own, LIMITS[name]) for own in changed_va))
    assert counts == [found.options[option].congested for option in ("nothing", "curtailment", "market")]
    assert 0 < found.congested_without_market < 5
    assert found.congested_with_market == 0
    assert sum(asset.cost_eur for asset in found.assets) == pytest.approx(
        found.cost_eur, abs=0.01 * len(found.assets)
    )

    for measure in found.reinforcement.measures:
        kind, index = measure.asset_id.split("-")
        size = float(measure.description.split()[0].replace(",", ""))
        if kind == "line":
            net.line.loc[int(index), "parallel"] *= 1 + int(size)
        else:
            net.trafo.loc[int(index), ["sn_mva", "pfe_kw"]] *= size / 1000 / net.trafo.sn_mva[int(index)]
    assert (
        sum(is_congested(net, scenario.grid.units, own, LIMITS[name]) for own in power_va)
        == found.reinforcement.congested
    )


def test_the_award_of_a_quarter_hour_equals_the_platforms(world):
    scenario = scenario_of(dataset.GRID_PATH, first=DAY, units={"storage": {"bids": False}})
    flow, units = scenario.flow(np.array([48])), scenario.grid.units
    [power_va] = scenario.profiles.power_va(np.array([48]))
    changes_w = Market(scenario).clear(
        flow, flow.excess(scenario.limits)[0], power_va.real, np.zeros(len(units))
    )

    plants = np.flatnonzero(scenario.is_plant)
    state = forecast_state(scenario.grid, scenario.limits, power_va, move_taps=False)
    connections = [{"anschlussId": units[i].id, "knotenId": units[i].node_id} for i in plants]
    priorities = [{"einspeisevorrang": has_priority(units[i])} for i in plants]
    data = {
        "netzzellenDaten": {
            "spannungsebene": 20,
            "anschlussZugangsberechtigungen": [a | b for a, b in zip(connections, priorities, strict=True)],
        },
        "netzengpassDaten": congestion_body(state, {0: world.start}, "", [units[i].node_id for i in plants]),
    }
    case = GridCase(world.operator, data, bidders=1, einspeisevorrangFaktor=10)
    congestion = case.vnb.post("/NetzengpassDaten", case.data(world.start))
    tender = case.bidders[0].tender(congestion)
    asked = {
        n["knotenId"]
        for n in tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"]
        if n["deltaPMaxWatt"] < 0
    }
    bids = [
        connection
        | {"deltaPWatt": -w, "festpreisEuro": f"{w * scenario.eur_per_mwh[i] / 4e6:.9f}", "teilbar": True}
        for i, connection in zip(plants, connections, strict=True)
        if connection["knotenId"] in asked and (w := int(power_va[i].real)) > 0
    ]
    case.bidders[0].bid(tender, bids)
    world.close(congestion)
    [clearing] = case.vnb.get("/ClearingErgebnisse")
    awarded = {entry["anschlussId"]: entry["deltaPWatt"] for entry in clearing["clearingEintraege"]}
    assert len(awarded) > 1
    assert {units[i].id: changes_w[i] for i in np.flatnonzero(changes_w)} == pytest.approx(awarded, abs=1)


def test_the_market_gets_no_credit_for_the_tap_changers():
    held, moved = (
        figures(scenario_of(dataset.GRID_PATH, first=DAY, tap_changer=own)) for own in (False, True)
    )
    assert (
        held.congested_without_market == moved.congested_without_market == held.congested_after_tap_changers
    )
    assert moved.congested_after_tap_changers < held.congested_after_tap_changers
    assert moved.cost_eur < held.cost_eur


def test_a_larger_transformer_is_one_of_more_power_at_the_same_short_circuit_voltage():
    scenario = scenario_of(path_of("lv-rural"), first=DAY)
    grid, net = building.reinforced(scenario.grid, {"trafo-0": 2}), net_of("lv-rural")
    net.trafo[["sn_mva", "pfe_kw"]] *= 1.6**2
    pp.runpp(net, numba=False)
    flow = forecast_state(grid, scenario.limits, grid.injections_va).flows[0]
    assert flow.loading_percent[0, -1] == pytest.approx(net.res_trafo.loading_percent[0], rel=1e-5)


def test_cheap_bids_with_a_slight_effect_do_not_bar_the_one_that_cures():
    """Storages come before the wind park, and use up the room at another feeder's end, which it needs too."""
    settings = {"limits": {"upper_pu": 1.07}, "market": {"priority_last": True}}
    found = figures(scenario_of(dataset.GRID_PATH, None, DAY.replace(day=28), DAY, **settings))
    assert found.congested_without_market > found.congested_with_market == 0
