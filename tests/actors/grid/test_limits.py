"""Which limit holds where, judged by pandapower's power flow."""

import pandapower as pp
import pandapower.networks
import pytest

from app.actors.errors import ToolError
from app.actors.grid import from_pandapower, power_flow
from app.actors.vnb.config import LimitsConfig
from tests.actors.grid.nets import net_of, solved


def violated(net, **settings):
    """Each violated element, with its limit in V or A."""
    grid = from_pandapower(net)
    found = power_flow(grid, grid.injections_va).violations(LimitsConfig(**settings).plain())
    return {violation.element_id: round(violation.limit, 3) for violation in found}


def test_a_level_below_the_highest_line_has_the_band_too():
    net = pandapower.networks.create_cigre_network_mv()
    net.ext_grid["bus"] = upstream = pp.create_bus(net, 110)
    pp.create_line_from_parameters(net, upstream, 0, 0.2, 0.06, 0.14, 140, 0.6)
    low = solved(net).res_bus.vm_pu.loc[lambda pu: pu < 0.95]
    assert len(low) > 3
    assert violated(net, current_percent=200) == {str(bus): 19_000 for bus in low.index}
    assert violated(net, current_percent=200, level=[{"kv": 20, "lower_pu": 0.9}]) == {}
    with pytest.raises(ToolError, match="the level 10 kV, but the grid's levels are 20, 110 kV"):
        violated(net, level=[{"kv": 10}])


def test_the_files_limits_count_unless_they_are_set():
    net = net_of("feeders")
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.0, [2, 2, 1.03, 1.1, 2, 2]
    net.line["max_loading_percent"] = [50, 0, None, 100]
    net.trafo["max_loading_percent"] = 10
    voltages = solved(net).res_bus.vm_pu
    assert 1.03 < voltages[2] < 1.05 < voltages[3] < 1.1
    assert violated(net).keys() == {"2", "line-0", "trafo-0"}
    assert [violated(net)[name] for name in ("2", "line-0")] == [20_600, 150]
    assert violated(net, upper_pu=1.05, current_percent=100) == {"3": 21_000}
    with pytest.raises(ToolError, match=r"Bus 2 would have the band 1\.04 to 1\.03 pu"):
        violated(net, lower_pu=1.04)
