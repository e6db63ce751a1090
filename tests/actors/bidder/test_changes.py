"""Bids follow the plants and the tenders, until the deadline."""

import pytest

from tests.actors.bidder.rig import STEADY, WIND
from tests.world import grid, over


@pytest.fixture
def wind_kw(rig):
    """Sets the wind for the delivery, restarts the tool and lets it take a step."""

    def blow(kw):
        rig.write("a.csv", "Wind", {0: kw, 15: kw})
        rig.start(WIND, availability="a.csv")
        rig.step()

    rig.cell = rig.world.cell(a=None)
    return blow


def test_a_bid_follows_the_wind_down_and_up(rig, wind_kw):
    congestion, seen, bid_ids = rig.post(-100), [], set()
    for kw in (500, 300, 60, 0, 80, 82, 500):
        wind_kw(kw)
        seen.append(rig.offered_kw())
        bid_ids |= {bid["gebotUuid"] for bid in rig.bids()}
    assert len(bid_ids) == 4
    assert seen == [[-100], [-100], [-60], [], [-80], [-80], [-100]]
    rig.world.close(congestion)
    assert rig.step(0) == {"Wind": -100_000}


def test_after_the_deadline_a_bid_stands(rig, wind_kw):
    congestion = rig.post(-100)
    wind_kw(500)
    rig.world.close(congestion)
    wind_kw(0)
    assert rig.offered_kw() == [-100]


def test_a_cascade_gets_the_power_of_an_open_bid(rig):
    rig.start(STEADY | {"available_kw": 100})
    rig.post(-100)
    rig.step()
    rig.post(-70, vdeArN4140=True)
    rig.step()
    rig.world.work()
    rig.step()
    assert rig.offered_kw() == [-100, -30]
    assert rig.step(0) == {"Wind": -70_000}


@pytest.mark.parametrize(("after_the_result", "offered_kw"), [(False, [-500, -550]), (True, [-500, -50])])
def test_a_revised_forecast_gets_the_power_that_it_needs_and_no_more(rig, after_the_result, offered_kw):
    vnb = rig.world.vnb(ausschreibungsendeVorlaufzeit="00:45:00")
    rig.cell = rig.world.cell(vnb, a=None)
    rig.start(STEADY | {"available_kw": 600})
    first = rig.win(-500) if after_the_result else rig.post(-500)
    rig.step()
    vnb.call("PATCH", f"/VnbDaten/{vnb.id}", json={"ausschreibungsendeVorlaufzeit": "00:30:00"})
    revised = rig.cell.post(grid(over(volts=275)), ersetztNetzengpassUuid=first["netzengpassUuid"])
    rig.step()
    assert rig.offered_kw() == offered_kw
    rig.world.close(revised)
    assert rig.step(0) == {"Wind": -550_000}
