"""The neighbour's tool against the real platform."""

from pathlib import Path

import pytest

from app.actors.config import read_config
from app.actors.errors import ToolError
from app.actors.neighbour.config import NeighbourConfig
from app.actors.neighbour.tool import Neighbour
from tests.actors.tools import highest_pu
from tests.delivery.scene import at_minute, call
from tests.world import QUARTER, flex, grid, over, under


class Pair:
    def __init__(self, world, desk, settings):
        self.world, self.desk = world, desk
        self.below = world.cell(world.vnb(auto=False), a={"knotenId": "2"}, b={"knotenId": "1"})
        self.above = world.cell(b=None)
        coupling = {"anschlussId": "a", "knotenId": "a", "regelbarkeit": True}
        permission = self.above.vnb.post(f"{self.above.path}/Anschluesse", coupling)["berechtigungUuid"]
        self.path = desk.file(self.below.vnb, settings.replace("]", f']\npermission = "{permission}"', 1))

    def step(self):
        """Each by a new start."""
        self.desk.start(Neighbour, NeighbourConfig, self.path).step(self.world.clock.now())
        self.world.work()

    def forwarded_kw(self):
        forwardings = self.below.vnb.get("/AusschreibungsWeitergaben")
        return [
            need["deltaPMaxWatt"] / 1000 for f in forwardings for need in f["kupplungsFlexibilitaetsbedarfe"]
        ]


def test_it_forwards_within_the_coupling_approves_and_passes_calls_on(world, desk):
    pair = Pair(world, desk, "arbitrage_percent = 10\n[coupling]\nlimit_kw = 80")
    pair.step()
    congestion, below = pair.above.post(grid(over(fix=0))), pair.below
    pair.step(), pair.step()
    assert pair.forwarded_kw() == [-80]
    below.a.bid(below.a.tender(congestion), flex=[flex(-50, 200, "2")])
    below.b.bid(below.b.tender(congestion), flex=[flex(-30, 100, "1")])
    world.close(congestion)
    pair.step()
    assert pair.above.state(congestion)["kostenEuro"] == "3.575"
    for minute, kw in ((0, -40), (5, -20)):
        at_minute(world, minute)
        call(pair.above, kw)
        pair.step(), pair.step()
    sent = below.vnb.get("/FlexibilitaetsAbrufe", netzzelleUuid=below.id)
    assert [(c["anschlussId"], c["deltaPWatt"] / 1000) for c in sent] == [
        ("b", -30),
        ("a", -10),
        ("b", -20),
        ("a", 0),
    ]

    emergency = pair.above.post(vdeArN4140=True)  # the coupling is full, and the cascade need not wait
    pair.above.b.bid(pair.above.b.tender(emergency))
    pair.step()
    assert (pair.forwarded_kw(), pair.above.state(emergency)["status"]) == ([-80], "ABGESCHLOSSEN")


def test_open_forwardings_count_against_the_coupling_until_their_result(world, desk):
    pair = Pair(world, desk, "[coupling]\nlimit_kw = 130")
    pair.step()
    first = pair.above.post(start=world.start + QUARTER / 3)
    pair.above.post()
    pair.step()
    pair.above.vnb.call("DELETE", f"/NetzengpassDaten/{first['netzengpassUuid']}")
    pair.above.post()
    pair.step()
    assert pair.forwarded_kw() == [-100, -30, -100]


def test_it_forwards_only_what_its_own_grid_can_carry(world, desk):
    pair = Pair(world, desk, 'grid = "grid.json"\n[coupling]')
    pair.step()
    pair.above.post(grid(under("a", volts=1000)))  # 2 MW more
    pair.step()
    [kw] = pair.forwarded_kw()
    assert highest_pu(1000 + kw) == pytest.approx(1.05, abs=1e-4)


def test_the_example_is_read_and_a_missing_coupling_is_named(world, desk):
    example = Path(__file__).parents[2] / "examples/neighbour/neighbour.toml"
    assert read_config(example, NeighbourConfig).coupling.limit_kw == 2000
    with pytest.raises(ToolError, match="It holds none"):
        desk.start(Neighbour, NeighbourConfig, desk.file(world.cell().vnb, "")).step(world.clock.now())
