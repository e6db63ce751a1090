import numpy as np
import pytest

from app.actors.errors import ToolError
from app.actors.grid import Light, Limits, forecast_state
from tests.actors.grid.nets import grid_of, highest_pu, net_of, solved


def winds(*megawatts):
    """Steps of the two feeders, with this much from the wind park."""
    steps = np.tile(grid_of("feeders").injections_va, (len(megawatts), 1))
    steps[:, 1] = np.array(megawatts) * 1e6
    return steps


def test_lights_follow_both_forecasts_and_the_time_left():
    state = forecast_state(
        grid_of("feeders"), Limits(), winds(1, 1, 5, 1), winds(1, 5, 1, 5000), move_taps=False
    )
    assert [state.light(step, True) for step in range(4)] == ["green", "yellow", "yellow", "red"]
    assert [state.light(step, False) for step in range(2)] == [Light.GREEN, Light.RED]
    assert (state.congested, state.diverged) == ([1, 2], [3])
    [violation] = state.violations(1)
    assert state.violations(2) == [violation]
    assert (violation.kind, violation.element_id, violation.limit) == ("overvoltage", "3", 21_000)
    assert violation.value == pytest.approx(highest_pu(solved(net_of("feeders"))) * 20_000)
    with pytest.raises(ToolError, match="step 3 does not converge"):
        state.violations(3)


def test_the_current_limit_is_a_share_of_the_thermal_current():
    [violation] = forecast_state(grid_of("feeders"), Limits(0.9, 1.1, 60), winds(5)).violations(0)
    assert (violation.element_id, violation.limit) == ("line-0", pytest.approx(180))
    assert violation.value == pytest.approx(solved(net_of("feeders")).res_line.i_ka[0] * 1000)


def test_the_tap_moves_as_little_as_cures_both_forecasts():
    grid, limits = grid_of("feeders"), Limits(0.96, 1.05, 200)
    fix, flex = winds(1, 5, 5, -8.5, -7, 14), winds(1, 5, 7, -8.5, 7, 14)
    state = forecast_state(grid, limits, fix, flex)
    assert [taps["trafo-0"] for taps in state.taps] == [0, 1, 2, -1, 0, 0]
    assert state.congested == [4, 5]  # one position cannot serve both; the spread is too wide
    assert state.flows[2].voltage_v("3")[1] == pytest.approx(
        highest_pu(solved(net_of("feeders"), [("3", 2e6)], state.taps[2])) * 20_000
    )
    assert forecast_state(grid, limits, fix, flex, taps=state.taps[1], move_taps=False).congested == [
        2,
        3,
        4,
        5,
    ]


def test_a_tap_changer_stops_at_its_end():
    state = forecast_state(grid_of("feeders"), Limits(0.5, 0.9), winds(5))
    assert (state.taps[0], state.congested) == ({"trafo-0": 0}, [0])


def test_parallel_transformers_move_together_and_substations_apart():
    grid = grid_of("mv-rural")
    assert forecast_state(grid, Limits(), grid.injections_va).taps[0] == {"trafo-0": 2, "trafo-1": 2}
    grid, net = grid_of("oberrhein"), net_of("oberrhein")
    limits = Limits(0.95, highest_pu(solved(net)) - 0.001)
    [taps] = forecast_state(grid, limits, grid.injections_va).taps
    assert sorted(taps[f"trafo-{k}"] - position for k, position in net.trafo.tap_pos.items()) == [0, 1]
    assert highest_pu(solved(net, taps=taps)) < limits.upper_pu


def test_a_distribution_transformers_tap_stays():
    grid = grid_of("lv-rural")
    state = forecast_state(grid, Limits(0.9, 1.03), grid.injections_va)
    assert (state.taps[0], state.congested) == ({}, [0])


def test_awards_count_in_both_forecasts():
    grid = grid_of("feeders")
    state = forecast_state(grid, Limits(), winds(5, 5), winds(6, 6), {"3": [-1e6, -3e6]}, move_taps=False)
    assert state.congested == [0]
