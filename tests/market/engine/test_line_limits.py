"""A line's limit is a circle: too much Q, or too much P, overloads it again. pandapower is the judge."""

from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandapower as pp
import pytest

from app.market.engine.clearing import Rules, clear
from app.market.engine.grid import Grid, Limit, LimitKind
from app.market.engine.offers import Offer

Z, INJECTION, LIMIT_A = 2 + 1j, 3e6 - 1e6j, 80


def state(awards=()):
    """The plant's voltage and the line's current."""
    net = pp.create_empty_network()
    slack, plant = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, slack)
    pp.create_line_from_parameters(net, slack, plant, 1, Z.real, Z.imag, 0, 1)
    power = (INJECTION + sum(complex(award.p_w, award.q_var) for award in awards)) / 1e6
    pp.create_sgen(net, plant, power.real, power.imag)
    pp.runpp(net, numba=False)
    bus = net.res_bus.loc[plant]
    return bus.vm_pu * 20e3 * np.exp(1j * np.radians(bus.va_degree)), net.res_line.i_ka[0] * 1000


def current_after(rules, *bids):
    voltage, current = state()
    line = Limit(LimitKind.CURRENT, "plant", current, LIMIT_A, 100, "slack", 1 / Z)
    nodes, z = ("slack", "plant"), np.array([[0, 0], [0, Z]])
    grid = Grid(nodes, nodes, z, np.array([20e3, voltage]), np.array([0, INJECTION]), (line,))
    time = datetime(2031, 1, 1, tzinfo=UTC)
    offers = [
        Offer(
            UUID(int=i), 0, time, time, "plant", "c", kw * 1000, kvar * 1000, True, Decimal(euro), arrival=i
        )
        for i, (kw, kvar, euro) in enumerate(bids)
    ]
    return state(clear([grid], offers, rules).awards)[1]


@pytest.mark.parametrize("rules", [Rules(), Rules(optimal_seconds=10), Rules(divisible=True)], ids=str)
def test_cheap_reactive_power_is_not_bought_past_the_currents_minimum(rules):
    cheap = [(0, 1000, 1)] * 4
    assert state()[1] > 90
    assert current_after(rules, *cheap, (-500, 0, 30)) <= LIMIT_A
    assert current_after(rules, *cheap) < 86


def test_a_bid_that_overloads_the_line_the_other_way_loses():
    assert 70 < current_after(Rules(), (-6000, 0, 0), (-500, 0, 30)) <= LIMIT_A
    assert current_after(Rules(), (-7000, 0, 0)) == state()[1]
