"""Files with the less usual of pandapower's data equal its power flow, and what has no effect is told."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from app.actors.errors import ToolError
from app.actors.grid import from_pandapower, power_flow, read_grid, summary
from tests.actors.grid.nets import net_of, solved, transformer


def edit(table, **columns):
    def change(net):
        for name, value in columns.items():
            net[table][name] = value

    return change


def option(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


def warm_lines(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def losses_at_the_star_point(net):
    net.trafo3w["loss_side"] = "star"
    pp.set_user_pf_options(net, trafo3w_losses="star")


def characteristic(table, index):
    def change(net):
        steps = np.arange(-9, 10)
        columns = {
            "id_characteristic": 0,
            "step": steps,
            "voltage_ratio": 1.003 + steps / 90,
            "angle_deg": steps / 5,
        }
        for side, vk in (("", 12), ("_hv", 10), ("_mv", 11), ("_lv", 12)):
            columns |= {f"vk{side}_percent": vk + steps / 3, f"vkr{side}_percent": 0.4 + steps / 100}
        net["trafo_characteristic_table"] = pd.DataFrame(columns)
        net[table]["tap_dependency_table"] = net[table].index == index
        net[table]["id_characteristic_table"] = pd.Series({index: 0}, dtype="Int64")
        net[table].loc[index, "tap_pos"] = 3

    return change


CHANGES = {
    "empty tap_neutral": (edit("trafo3w", tap_neutral=np.nan), "tap_neutral is empty: trafo3w 0, trafo3w 1."),
    "star point without degrees": (edit("trafo3w", tap_step_degree=np.nan), "tap_step_degree: trafo3w 1."),
    "loss_side star": (edit("trafo3w", loss_side="star", i0_percent=2.0), "iron losses are ignored"),
    "untyped tap": (edit("trafo", tap_changer_type=None), "tap_changer_type is empty: trafo 1, trafo 2"),
    "sgen beyond its limit": (edit("sgen", min_q_mvar=0.1), "outside min_q_mvar to max_q_mvar: sgen 0"),
    "sgen held to its limit": (
        lambda net: (edit("sgen", min_q_mvar=0.1)(net), option(enforce_q_lims=True)(net)),
        "",
    ),
    "losses at the star point": (losses_at_the_star_point, ""),
    "line temperature": (warm_lines, ""),
    "pi model": (option(trafo_model="pi"), ""),
    "constant power": (option(voltage_depend_loads=False), ""),
    "switch r/x": (option(switch_rx_ratio=0.1), ""),
    "characteristic on the upper side": (characteristic("trafo", 0), ""),
    "characteristic on the lower side": (characteristic("trafo", 1), ""),
    "characteristic of three windings": (characteristic("trafo3w", 0), ""),
    "characteristic at the star point": (characteristic("trafo3w", 1), ""),
    "switch beside a line": (lambda net: pp.create_switch(net, 2, 3, "b"), ""),
}


def assert_equals_pandapower(grid, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    flow = power_flow(grid, grid.injections_va)
    ours = [flow.voltage_v(str(bus))[0] / 1000 / kv for bus, kv in net.bus.vn_kv.items()]
    assert ours == pytest.approx(net.res_bus.vm_pu.fillna(0).tolist(), abs=1e-6)


@pytest.mark.parametrize("name", CHANGES)
def test_the_voltages_are_pandapowers(name, tmp_path):
    (change, told), net = CHANGES[name], net_of("medley")
    change(net)
    pp.to_json(net, tmp_path / "grid.json")
    grid = read_grid(tmp_path / "grid.json")
    assert_equals_pandapower(grid, net)
    assert told in " ".join(grid.ignored) if told else grid.ignored == ()


def test_a_closed_bus_switch_beside_a_line_of_cigres_grid():
    net = pandapower.networks.create_cigre_network_mv("all")
    pp.create_switch(net, 5, 6, "b")
    assert_equals_pandapower(from_pandapower(net), net)


def test_a_transformer_beside_a_closed_switch_drives_a_current_round_the_loop():
    """pandapower fails on it, so a line of almost no impedance stands in."""
    net = net_of("feeders")
    transformer(net, 2, 3, 2, 20, 22, shift_degree=0)
    switch = pp.create_switch(net, 2, 3, "b")
    grid = from_pandapower(net)
    net.switch.loc[switch, "closed"] = False
    pp.create_line_from_parameters(net, 2, 3, 1, 2e-4, 1e-4, 0, 1)
    pp.runpp(net, numba=False, tolerance_mva=1e-6, init="auto")
    flow = power_flow(grid, grid.injections_va)
    assert flow.voltage_v("3")[0] / 20_000 == pytest.approx(net.res_bus.vm_pu[3], abs=1e-5)
    assert flow.loading_percent[0, -1] == pytest.approx(net.res_trafo.loading_percent[1], rel=1e-3)


def test_a_characteristic_with_a_gap_is_refused():
    net = net_of("medley")
    characteristic("trafo", 0)(net)
    net.trafo_characteristic_table = net.trafo_characteristic_table.query("step != 7")
    with pytest.raises(ToolError, match="trafo 0: its tap characteristic has no row for the position 7"):
        from_pandapower(net)


def test_unsupplied_buses_and_options_that_are_not_followed_are_told():
    net = pandapower.networks.create_cigre_network_mv()
    assert summary.warnings(from_pandapower(net)) == []
    net.line.loc[0, "in_service"] = False
    lost_kw = net.load.p_mw[net.load.bus.between(2, 11)].sum() * 1000
    [warning] = summary.warnings(from_pandapower(net))
    assert f"their {lost_kw:,.0f} kW of load" in warning
    assert warning.endswith("2, 3, 4, 5, 6, 7, 8, 9, 10, 11.")
    pp.set_user_pf_options(net := net_of("medley"), distributed_slack=True)
    assert "distributed_slack is not followed" in summary.warnings(from_pandapower(net))[-1]


def with_generators(most_mvar):
    net = net_of("medley")
    for _ in range(2):
        pp.create_gen(net, 3, 0.4, 1.07, min_q_mvar=-most_mvar, max_q_mvar=most_mvar, scaling=0.5)
    pp.create_xward(net, 5, 0.2, 0.1, 0.1, 0.05, 2, 20, 1.01)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


@pytest.mark.parametrize(("most_mvar", "holds"), [(np.nan, True), (50, True), (0.1, False)])
def test_generators_hold_their_voltage_within_their_reactive_limits(most_mvar, holds):
    net = with_generators(most_mvar)
    grid = from_pandapower(net)
    assert_equals_pandapower(grid, net)
    assert (net.res_bus.vm_pu[3] == pytest.approx(1.07)) == holds
    flow = power_flow(grid, grid.injections_va)
    assert flow.injections_va()[0, grid.place("3")].imag / 1e6 == pytest.approx(
        net.res_gen.q_mvar.sum() - 0.09
    )
    at_node_2 = np.flatnonzero(grid.banded == grid.place("2"))
    slope = flow.slopes(at_node_2)[0, grid.place("2")]
    for change_va, rise_pu in ((1e3, slope.real), (1e3j, slope.imag)):
        after = solved(net, [("2", change_va)])
        assert (after.res_bus.vm_pu[2] - net.res_bus.vm_pu[2]) / 1e3 == pytest.approx(rise_pu, rel=0.01)


@pytest.mark.parametrize(
    "name", ["case14", "case39", "case118", "example_multivoltage", "create_cigre_network_hv"]
)
def test_public_grids_with_generators(name):
    net = getattr(pandapower.networks, name)()
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert_equals_pandapower(from_pandapower(net), net)
