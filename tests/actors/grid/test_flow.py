import numpy as np
import pytest

from app.actors.errors import ToolError
from app.actors.grid import Limits, power_flow
from tests.actors.grid.nets import grid_of, loadings, net_of, solved

NAMES = ("mv-rural", "mv-semiurban", "lv-rural", "oberrhein", "medley")


@pytest.mark.parametrize("name", NAMES)
def test_voltages_currents_and_sensitivities_are_pandapowers(name):
    grid, net = grid_of(name), solved(net_of(name))
    flow = power_flow(grid, grid.injections_va)
    volts = (net.res_bus.vm_pu * net.bus.vn_kv * 1000).fillna(0)
    assert [flow.voltage_v(str(bus))[0] for bus in volts.index] == pytest.approx(list(volts), rel=1e-7)
    angles = net.res_bus.va_degree.dropna()
    own = flow.voltage_pu[0, [grid.nodes[str(bus)] for bus in angles.index]]
    assert np.angle(own, deg=True) == pytest.approx(list(angles), abs=1e-5)
    before = loadings(net, grid)
    assert flow.loading_percent[0, list(before)] == pytest.approx(list(before.values()), abs=1e-4)

    node, count = grid.banded[flow.cell_voltage_pu.argmax()], len(grid.banded)
    change_va = (2 - 1j) * grid.cell_v**2 / 1e6
    after = solved(net, [(grid.names[node], change_va)])
    effects = (flow.slopes(np.arange(2 * count + len(grid.branches)))[:, node] * change_va.conjugate()).real
    rise = (after.res_bus.vm_pu - net.res_bus.vm_pu)[[int(grid.names[i]) for i in grid.banded]].to_numpy()
    assert effects[: 2 * count] == pytest.approx([*rise, *-rise], abs=2e-3 * abs(rise).max())
    growth = {i: percent - before[i] for i, percent in loadings(after, grid).items() if before[i] > 5}
    wanted = pytest.approx(list(growth.values()), abs=5e-3 * max(map(abs, growth.values())))
    assert effects[2 * count :][list(growth)] * 1000 == wanted


def test_three_windings_are_loaded_as_in_pandapower():
    grid = grid_of("medley")
    percent = power_flow(grid, grid.injections_va).loading_percent[0]
    own = [percent[[b.transformer_id == f"trafo3w-{k}" for b in grid.branches]].max() for k in (0, 1)]
    assert own == pytest.approx(list(solved(net_of("medley")).res_trafo3w.loading_percent))


def test_changes_and_taps_apply_to_each_step():
    grid, taps = grid_of("mv-rural"), {"trafo-0": 2, "trafo-1": 1}
    flow = power_flow(grid, [grid.injections_va] * 2, {"40": [0, -1e6 + 2e5j], "50": 3e5}, taps)
    net = solved(net_of("mv-rural"), [("40", -1e6 + 2e5j), ("50", 3e5)], taps)
    first, second = flow.voltage_v("40")
    assert second == pytest.approx(net.res_bus.vm_pu[40] * 20_000, rel=1e-8)
    assert first > second + 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"injections_va": [1, 2]}, "for 4 units"),
        ({"injections_va": [[0] * 4, [0, np.nan, 0, 0]]}, "sgen-0 in step 1"),
        ({"changes": {"77": 1}}, "no node '77'"),
        ({"changes": {"3": np.inf}}, "at node 3"),
        ({"taps": {"trafo-0": 10}}, "-9 to 9"),
        ({"taps": {"trafo-5": 1}}, "no tap changer 'trafo-5'"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ToolError, match=words):
        power_flow(grid_of("feeders"), **{"injections_va": np.zeros(4)} | arguments)


@pytest.mark.parametrize("setting", [{"upper_pu": 21_000}, {"current_percent": 0}, {"watch_share": 80}])
def test_impossible_limits_are_refused(setting):
    with pytest.raises(ToolError, match=str(*setting.values())):
        Limits(**setting)
