"""The AC model of a line, against pandapower."""

import numpy as np
import pytest

from app.demo.cases import timed
from app.market.schemas.congestions import CongestionIn
from app.market.services.intervals import Cutter
from tests import simbench
from tests.world import BEGINNING


@pytest.fixture(scope="module")
def grid():
    data = timed(simbench.case_of("mv-semiurban")["netzengpassDaten"], "0" * 32, BEGINNING)
    return Cutter(CongestionIn.model_validate(data), (), ()).intervals()[0].grid


def line_of(grid):
    return next(k for k, limit in enumerate(grid.limits) if limit.end_node_id and limit.excess > 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_state_after_random_changes_is_pandapowers(grid, seed):
    rng = np.random.default_rng(seed)
    changes = [(n, *rng.uniform(-2e6, 1e6, 2)) for n in [*rng.choice(grid.node_ids, 5), "120"]]
    power = np.zeros(len(grid.node_ids), complex)
    for node_id, p_w, q_var in changes:
        power[grid.column[node_id]] += complex(p_w, q_var)
    net = simbench.power_flow("mv-semiurban", changes)
    for limit, relief in zip(grid.limits, grid.relief(power), strict=True):
        after = limit.value - limit.sign * relief
        if limit.end_node_id:
            assert after == pytest.approx(net.res_line.i_ka.max() * 1000, rel=1e-3)
        else:
            assert after == pytest.approx(simbench.volts(net, limit.node_id), abs=0.01)


def test_a_lines_slope_is_the_derivative_of_its_current(grid):
    line, power = line_of(grid), np.eye(len(grid.node_ids))[grid.column["120"]] * (1000 + 0j)
    slope = grid.tangents(np.array([line]), np.zeros(1))[0][0, grid.column["120"]]
    assert slope.real == pytest.approx((grid.relief(power) - grid.relief(-power))[line] / 2000, rel=1e-5)
