import json
from datetime import UTC, datetime

import numpy as np
import pandapower as pp
import pytest

from app.actors.errors import ToolError
from app.actors.grid import Limits, congestion_body, follow_up_bids, forecast_state, from_pandapower
from app.actors.grid.limits import Level
from tests.actors.grid.nets import grid_of, highest_pu, net_of, solved, transformer
from tests.world import QUARTER, fix

NOON = datetime(2031, 3, 4, 12, tzinfo=UTC)


def award(world, net, limits, offers, named=False):
    """Posts the net's state and bids these (node id, kW); the clearing, and pandapower's net after it."""
    grid, vnb, bidder = from_pandapower(net), world.vnb(), None
    nodes = list(dict.fromkeys(node for node, _ in offers))
    connections = [{"anschlussId": node, "knotenId": node, "regelbarkeit": True} for node in nodes]
    cell = vnb.post("/NetzzellenDaten", {"spannungsebene": 20, "anschlussZugangsberechtigungen": connections})
    for connection in cell["anschlussZugangsberechtigungen"]:
        bidder = vnb.hand_over(connection, bidder)
    state = forecast_state(grid, limits, grid.injections_va, move_taps=False)
    body = congestion_body(state, {0: world.start}, cell["netzzelleUuid"], nodes if named else None)
    congestion = vnb.post("/NetzengpassDaten", body)
    assert congestion["warnungen"] == []
    bidder.bid(bidder.tender(congestion), [fix(kw, 1 + i, node) for i, (node, kw) in enumerate(offers)])
    world.close(congestion)
    [clearing] = vnb.get("/ClearingErgebnisse")
    assert (clearing["pruefung"], clearing["vollstaendigBehoben"]) == ("AC", True), clearing["entlastungen"]
    entries = clearing["clearingEintraege"]
    assert follow_up_bids(grid, limits, grid.injections_va, entries) == []
    return clearing, solved(net, [(entry["knotenId"], entry["deltaPWatt"]) for entry in entries])


def assert_voltages_agree(clearing, net, volts=0.01):
    reliefs = [relief for relief in clearing["entlastungen"] if relief["art"] == "UEBERSPANNUNG"]
    assert reliefs
    for relief in reliefs:
        assert relief["wertNachher"] == pytest.approx(
            net.res_bus.vm_pu[int(relief["knotenId"])] * 20e3, abs=volts
        )


def loadings_percent(clearing, limit_percent):
    currents = [relief for relief in clearing["entlastungen"] if relief["art"] == "GRENZSTROM"]
    return {
        (r["knotenId"], r["endKnotenId"]): r["wertNachher"] / r["grenzwert"] * limit_percent for r in currents
    }


@pytest.mark.parametrize("name", ["mv-rural", "oberrhein"])
def test_the_platforms_ac_check_agrees_with_pandapower(world, name):
    net = solved(net_of(name))
    limits = Limits(0.9, highest_pu(net) - 0.001, net.res_line.loading_percent.max() - 2)
    worst = net.line[net.res_line.loading_percent > limits.current_percent]
    nodes = [*net.res_bus.vm_pu.nlargest(3).index, *worst.from_bus, *worst.to_bus]
    clearing, after = award(world, net, limits, [(str(node), -100) for node in dict.fromkeys(nodes)] * 6)
    assert_voltages_agree(clearing, after)
    assert highest_pu(after) <= limits.upper_pu
    assert after.res_line.loading_percent.max() <= limits.current_percent
    assert loadings_percent(clearing, limits.current_percent)
    for ends, percent in loadings_percent(clearing, limits.current_percent).items():
        line = net.line[["from_bus", "to_bus"]].isin([int(end) for end in ends]).all(axis=1)
        trafo = net.trafo[["hv_bus", "lv_bus"]].isin([int(end) for end in ends]).all(axis=1)
        wanted = max([*after.res_line.loading_percent[line], *after.res_trafo.loading_percent[trafo]])
        assert percent == pytest.approx(wanted, abs=0.02)


@pytest.mark.parametrize(("second_tap", "upper"), [(-1, "0"), (-2, "trafo-1:0")])
def test_an_overloaded_transformer_is_cleared_like_a_line(world, second_tap, upper):
    net = net_of("feeders")
    net.trafo.loc[0, ["sn_mva", "tap_pos", "pfe_kw", "i0_percent"]] = 3, -1, 3, 0.1
    transformer(net, 0, 1, 2, 110, 20, tap_pos=second_tap, df=0.8)
    clearing, after = award(world, net, Limits(0.9, 1.15), [("3", -200)] * 10)
    percent = pytest.approx(after.res_trafo.loading_percent[1], abs=0.1)
    assert loadings_percent(clearing, 100)["1", upper] == percent
    assert 90 < after.res_trafo.loading_percent.max() <= 100


@pytest.mark.parametrize("named", [False, True])
def test_any_bus_can_be_a_connection(world, named):
    """Fused, unsupplied, or at low voltage, which has a wider band than the cell."""
    net = net_of("feeders")
    pp.create_buses(net, 4, [20, 20, 0.4, 0.4])
    pp.create_switch(net, 3, 6, "b")
    transformer(net, 3, 8, 1, 20, 0.4)
    transformer(net, 2, 9, 1, 20, 0.4)
    pp.create_loads(net, [8, 9], 0.3, [0.55, 0.1])
    limits = Limits(0.985, highest_pu(solved(net)) - 0.0045, levels=(Level(0.4, 0.9, 1.1),))
    clearing, after = award(world, net, limits, [("6", -300), ("7", -300), ("8", -400)], named)
    assert {entry["knotenId"] for entry in clearing["clearingEintraege"]} == {"6", "8"}
    assert after.res_bus.vm_pu[8] < limits.lower_pu
    assert_voltages_agree(clearing, after, 0.02)


def test_steps_share_a_matrix_and_carry_the_fix_share():
    grid = grid_of("feeders")
    fix_va = np.tile(grid.injections_va, (5, 1))
    flex_va = fix_va.copy()
    flex_va[:, 1], fix_va[:, 1] = [6e6, 6e6, 1e6, 6e6, 1e6], [5e6, 1e6, 1e6, 7e6, 5e6]
    state = forecast_state(grid, Limits(watch_share=0.7), fix_va, flex_va, move_taps=False)
    body = json.loads(json.dumps(congestion_body(state, {k: NOON + k * QUARTER for k in range(5)}, "cell")))
    spans = [
        (matrix["startzeit"][11:16], matrix["endzeit"][11:16]) for matrix in body["sensitivitaetsMatrizen"]
    ]
    assert spans == [("12:00", "12:30"), ("12:45", "13:15")]
    fix_pu, flex_pu = (highest_pu(solved(net_of("feeders"), [("3", more)])) for more in (0, 1e6))
    shares = [
        e["spannungDeltaFixGeboteProzent"] for e in body["spannungsbandverletzungen"] if e["knotenId"] == "3"
    ]
    assert shares == pytest.approx([(fix_pu - 1.05) / (flex_pu - 1.05) * 100, 0, 100, 100], abs=0.01)
    watched = {
        (e["startKnotenId"], e["endKnotenId"], e["grenzstromAmpere"]) for e in body["grenzstromverletzungen"]
    }
    assert watched == {("2", "1", 300)}
    with pytest.raises(ToolError, match="None of these steps"):
        congestion_body(state, {2: NOON}, "cell")


def test_the_band_is_watched_when_only_a_line_is_violated():
    grid = grid_of("feeders")
    state = forecast_state(grid, Limits(0.9, 1.1, 60), grid.injections_va)
    [band] = congestion_body(state, {0: NOON}, "cell")["spannungsbandverletzungen"]
    assert (band["unteresSpannungsbandVolt"], band["oberesSpannungsbandVolt"]) == (18_000, 22_000)
    assert len(band["knotenspannungen"]) == 6


@pytest.mark.parametrize("named", [False, True])
def test_an_overvoltage_at_a_lower_level_is_tendered_and_relieved(world, named):
    """Roofs at the far end of a low-voltage feeder, behind a transformer that is off its nominal ratio."""
    net = net_of("feeders")
    pp.create_buses(net, 3, 0.4)
    transformer(net, 4, 6, 0.63, 20, 0.41)
    pp.create_lines_from_parameters(net, [6, 7], [7, 8], 0.3, 0.21, 0.08, 0, 0.27)
    pp.create_sgens(net, [7, 8], [0.02, 0.1])
    limits = Limits(0.9, 1.08, levels=(Level(0.4, upper_pu=1.1),))
    assert highest_pu(solved(net)) < 1.08 < 1.1 < highest_pu(solved(net), 0.4)
    clearing, after = award(world, net, limits, [("7", -10)] * 12, named)
    assert [relief["knotenId"] for relief in clearing["entlastungen"]] == ["8"]
    assert 1.095 < highest_pu(after, 0.4) <= 1.1
