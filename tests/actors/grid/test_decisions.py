"""Check, call and the second method. On the two feeders, node 3 is above the band."""

import pytest

from app.actors.errors import ToolError
from app.actors.grid import (
    Change,
    Limits,
    Offer,
    carriable_share,
    compare_methods,
    follow_up_bids,
    from_pandapower,
    plan_calls,
)
from tests.actors.grid.nets import grid_of, highest_pu, net_of, solved, transformer

LIMITS = Limits(0.98, 1.05)


def excluded(*bids):
    entries = [
        {
            "knotengebotUuid": str(i),
            "knotenId": node,
            "deltaPWatt": mw * 1e6,
            "deltaQVar": 0,
            "gebotsart": kind,
        }
        for i, (node, mw, kind) in enumerate(bids)
    ]
    grid = grid_of("feeders")
    return [int(id_) for id_ in follow_up_bids(grid, LIMITS, grid.injections_va, entries)]


@pytest.mark.parametrize(
    ("bids", "wanted"),
    [
        ([], []),
        ([("3", -0.5, "FIX"), ("2", -0.5, "FLEX")], []),  # partial relief is no harm
        ([("3", -2, "FIX"), ("5", -4, "FLEX"), ("5", -0.5, "FIX")], [1]),  # node 5 falls below the band
        ([("3", -2, "FIX"), ("5", -2, "FIX"), ("5", -2, "FIX")], [2]),  # one of the two may stay
        ([("2", 1, "FIX"), ("3", -2, "FLEX")], [0]),  # worse until the flex bid is called
        ([("2", 1, "FLEX"), ("3", -2, "FIX")], []),
        ([("5", -900, "FIX"), ("3", -2, "FIX"), ("4", -800, "FLEX")], [0, 2]),  # no solution at all
    ],
)
def test_only_the_bids_that_cause_a_follow_up_congestion_are_excluded(bids, wanted):
    assert excluded(*bids) == wanted


def calls(priority, wind_w=5e6, present=(), limits=LIMITS, **settings):
    measured_va = grid_of("feeders").injections_va
    measured_va[1] = wind_w
    planned = plan_calls(grid_of("feeders"), limits, measured_va, priority, present, **settings)
    return planned, {call.id: call.power_va for call in planned.calls}


def after(changes, name="feeders"):
    return solved(net_of(name), [(change.node_id, change.power_va) for change in changes])


def test_calls_go_down_the_list_and_no_further_than_needed():
    priority = [Change("no effect", "0", -1e5), Change("harmful", "3", 1e6), Change("biogas", "2", -1e6)]
    priority += [Change("wind", "3", -4e5), Change("wind", "3", -3e6), Change("last", "3", -1e6)]
    planned, called = calls(priority, margin_pu=0.001)
    assert [called[name] for name in ("no effect", "harmful", "biogas", "last")] == [0, 0, -1e6, 0]
    assert -3.4e6 < called["wind"].real < -4e5
    assert highest_pu(after(planned.calls)) == pytest.approx(1.049, abs=3e-6)
    assert (len(planned.uncalled), planned.remaining, planned.advice) == (1, [], [])


def test_calls_hold_while_needed_and_are_released_after():
    priority = [Change("wind", "3", -3e6)]
    first, called = calls(priority)
    assert calls(priority, 5e6 + called["wind"].real, first.calls)[1] == pytest.approx(called, abs=20)
    assert calls(priority, 4.5e6 + called["wind"].real, first.calls)[1]["wind"] == pytest.approx(
        called["wind"] + 5e5, abs=20
    )
    assert calls(priority, 1e6, first.calls)[1] == calls([], 1e6, first.calls)[1] == {"wind": 0}


def test_a_call_stops_before_it_breaks_another_limit():
    planned, _ = calls([Change("reactor", "3", -2e7j)], limits=Limits(0.9, 1.03, 70))
    assert after(planned.calls).res_line.loading_percent.max() == pytest.approx(70, abs=0.01)
    assert {violation.kind for violation in planned.remaining} == {"overvoltage"}


def test_voltages_and_currents_of_a_real_grid_are_cured_together():
    grid, limits = grid_of("mv-rural"), Limits(0.95, 1.055, 60)
    priority = [Change(u.id, u.node_id, -u.power_va) for u in grid.units if u.kind == "generator"]
    planned = plan_calls(grid, limits, grid.injections_va, priority)
    assert {violation.kind for violation in planned.uncalled} == {"overvoltage", "current"}
    net = after(planned.calls, "mv-rural")
    assert 1.0544 < highest_pu(net) < 1.055
    assert 59.4 < net.res_line.loading_percent.max() < 60


def test_without_a_list_plants_are_named_by_sensitivity():
    planned, _ = calls([], margin_pu=0)
    assert [advice.unit.name for advice in planned.advice][:2] == ["Wind park", "Biogas"]
    wind, biogas = planned.advice[:2]
    assert highest_pu(after([Change("", wind.unit.node_id, wind.delta_p_w)])) == pytest.approx(1.05, abs=1e-5)
    assert (wind.suffices, biogas.suffices, biogas.delta_p_w) == (True, False, -2e6)
    assert highest_pu(after([Change("", biogas.unit.node_id, biogas.delta_p_w)])) > 1.05
    exhausted, _ = calls([Change("wind", "3", -5e5)], margin_pu=0)
    assert exhausted.advice[0].delta_p_w == pytest.approx(planned.advice[0].delta_p_w + 5e5, rel=1e-3)


def test_measurements_without_a_solution_are_refused():
    with pytest.raises(ToolError, match="does not converge"):
        calls([], 5e9)


def test_a_neighbour_carries_a_change_up_to_its_own_limit():
    grid = grid_of("feeders")

    def share(change_va, plants):
        return carriable_share(grid, LIMITS, grid.injections_va, change_va, plants)

    assert (share(-1e6, ["3", "5"]), share(1e6, ["3"]), share(-1e6, [])) == (1, 0, 0)
    found = share(-8e6, {"3": 1, "5": 3})
    lowest_pu = solved(net_of("feeders"), [("3", -2e6 * found), ("5", -6e6 * found)]).res_bus.vm_pu.min()
    assert 0.98 <= lowest_pu < 0.9801


def test_the_optimal_power_flow_is_no_dearer_than_the_sensitivity_method():
    grid, limits = grid_of("mv-rural"), Limits(0.95, 1.055, 60)
    plants = [unit for unit in grid.units if unit.kind == "generator" and unit.power_va.real > 2e5]
    offers = [Offer(u.id, u.node_id, -u.power_va.real, 60 + 37 * i % 50) for i, u in enumerate(plants)]
    found = compare_methods(grid, limits, grid.injections_va, offers)
    assert found.sensitivity.remaining == found.optimal.remaining == []
    assert 0 < found.optimal.cost_eur_per_h <= found.sensitivity.cost_eur_per_h
    net = solved(net_of("mv-rural"), zip((o.node_id for o in offers), found.optimal.delta_p_w, strict=True))
    assert highest_pu(net) == pytest.approx(1.055, abs=2e-5)
    assert net.res_line.loading_percent.max() == pytest.approx(60, abs=0.02)


def test_offers_that_are_too_small_leave_the_optimal_power_flow_without_a_result():
    grid = grid_of("feeders")
    found = compare_methods(grid, LIMITS, grid.injections_va, [Offer("wind", "3", -1e5, 90)])
    assert (found.optimal, found.sensitivity.delta_p_w, found.sensitivity.cost_eur_per_h) == (
        None,
        (-1e5,),
        9,
    )
    assert "too small" in found.failure


def test_the_optimal_power_flow_relieves_a_transformer_beside_one_at_another_tap():
    net = net_of("feeders")
    net.trafo.loc[0, ["sn_mva", "pfe_kw", "i0_percent"]] = 3, 3, 0.1
    transformer(net, 0, 1, 2, 110, 20, tap_pos=1, df=0.8)
    grid, offers = from_pandapower(net), [Offer("wind", "3", -5e6, 90), Offer("biogas", "2", -2e5, 40)]
    found = compare_methods(grid, Limits(0.9, 1.1), grid.injections_va, offers)
    assert found.optimal.delta_p_w == pytest.approx(found.sensitivity.delta_p_w, rel=5e-3)
    after = solved(net, zip("32", found.optimal.delta_p_w, strict=True))
    assert after.res_trafo.loading_percent.max() == pytest.approx(100, abs=0.1)


def test_an_earlier_call_makes_up_for_a_later_ones_side_effect():
    """Shedding load on the second feeder lifts the first, which has just been brought to its limit."""
    grid, priority = grid_of("feeders"), [Change("wind", "3", -4e6), Change("load", "5", 2e6)]
    planned = plan_calls(grid, Limits(1.01, 1.05), grid.injections_va, priority)
    assert {violation.kind for violation in planned.uncalled} == {"overvoltage", "undervoltage"}
    voltages_pu = after(planned.calls).res_bus.vm_pu
    assert (voltages_pu.min(), voltages_pu.max()) == pytest.approx((1.0105, 1.0495), abs=1e-5)
