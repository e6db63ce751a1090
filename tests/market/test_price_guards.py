"""No award at any price: the ceiling, the priority factor, and awards that work against each other."""

import pytest

from tests.toy import bid, cleared, entries_of, flex_for, toy
from tests.world import fix, flex, grid, over, refused


def test_a_sole_bid_above_the_default_ceiling_loses_and_the_bidder_is_not_told_the_ceiling(world):
    cell = world.cell()
    congestion = cell.post(toy())
    placed = bid(cell, congestion, "a", fix(-500, 1_000_000))
    assert cleared(cell, congestion, placed) == ["HOECHSTPREIS"]
    assert entries_of(cell, congestion, placed)[0]["grund"] == "MAXIMALPREIS"
    seen = "".join(
        cell.a.send("GET", path).text for path in ("/Ausschreibungen", "/AusschreibungsErgebnisse")
    )
    assert ("HOECHSTPREIS" in seen, "hoechstpreis" in seen) == (True, False)


def test_one_watt_for_a_million_does_not_fill_the_fix_share(world):
    cell = world.cell()
    congestion = cell.post(toy(fix_percent=50))
    placed = bid(cell, congestion, "a", fix(-0.001, 1_000_000), flex_for(-500, 10))
    assert cleared(cell, congestion, placed) == ["HOECHSTPREIS", -500]


@pytest.mark.parametrize(
    ("z", "node_bid", "wins"),
    [
        (2, fix(-500, "12.50"), True),  # 0.125 MWh at 100 EUR/MWh
        (2, fix(-500, "12.51"), False),
        (2, flex(-500, 100), True),
        (2, flex(-500, 100, leistungspreisEuroProWatt="0.0000001"), False),
        (2, fix(-100, "2.51", deltaQVar=-5_000_000), False),  # var without effect add nothing
        (2 + 1j, fix(-100, "7.50", deltaQVar=-400_000), True),  # they count as 200 kW
        (2 + 1j, fix(-100, "7.51", deltaQVar=-400_000), False),
        (2j, fix(0, "12.50", deltaQVar=-500_000), True),  # only var help
        (2j, fix(-900, "12.51", deltaQVar=-500_000), False),
        (2, fix(-9000, 125), True),  # ten times the need count
        (2, fix(-9000, "125.01"), False),
        (2, fix(-90_000, 2250, teilbar=True), True),  # a part of it is bought, at 100 EUR/MWh
    ],
)
def test_the_ceiling_is_per_mwh_of_equal_effect(world, z, node_bid, wins):
    cell = world.cell(world.vnb(hoechstpreisEuroProMwh=1))
    congestion = cell.post(toy(z=z), hoechstpreisEuroProMwh="100")
    [outcome] = cleared(cell, congestion, bid(cell, congestion, "a", node_bid))
    assert (outcome == "HOECHSTPREIS") != wins


@pytest.mark.parametrize(
    ("above", "below", "outcome"), [(110, 100, -500), (109, 100, "HOECHSTPREIS"), (110, 99, "HOECHSTPREIS")]
)
def test_a_forwarded_bid_must_meet_each_cells_ceiling_with_its_arbitrage(world, above, below, outcome):
    neighbour = world.vnb(hoechstpreisEuroProMwh=below)
    top, lower = (
        world.cell(world.vnb(hoechstpreisEuroProMwh=above), a=neighbour),
        world.cell(neighbour, b=None),
    )
    congestion = top.post(toy())
    lower.forward(congestion, arbitrage=10)
    assert cleared(top, congestion, bid(lower, congestion, "b", fix(-500, "12.50"))) == [outcome]


@pytest.mark.parametrize("method", ["MERIT_ORDER", "OPTIMAL"])
@pytest.mark.parametrize(
    ("factor", "outcome", "euro"),
    [
        (None, ["EINSPEISEVORRANG", -500], "100.00"),
        (11, ["NICHT_BENOETIGT", -500], "100.00"),
        (9, [-500, "NICHT_BENOETIGT"], "10.00"),
    ],
)
def test_priority_feed_in_ranks_at_its_factor_and_is_paid_its_price(world, method, factor, outcome, euro):
    vnb = world.vnb(einspeisevorrangFaktor=factor, clearingVerfahren=method)
    cell = world.cell(vnb, a={"einspeisevorrang": True}, b=None)
    congestion = cell.post(toy())
    bids = bid(cell, congestion, "a", fix(-500, 10)), bid(cell, congestion, "b", fix(-500, 100))
    assert (cleared(cell, congestion, *bids), cell.state(congestion)["kostenEuro"]) == (outcome, euro)


@pytest.mark.parametrize(("factor", "order"), [(None, ["b", "a"]), (2, ["a", "b"])])
def test_the_factor_also_orders_the_calls(world, factor, order):
    cell = world.cell(world.vnb(einspeisevorrangFaktor=factor), a={"einspeisevorrang": True}, b=None)
    congestion = cell.post(toy(fix_percent=0))
    cleared(
        cell,
        congestion,
        bid(cell, congestion, "a", flex(-250, 10)),
        bid(cell, congestion, "b", flex(-250, 90)),
    )
    listed = cell.vnb.get("/Aktorpriorisierung", netzzelleUuid=cell.id, startzeit=world.start.isoformat())
    assert [entry["anschlussId"] for entry in listed] == order


def test_settings_can_be_set_and_unset(world):
    vnb = world.vnb(einspeisevorrangFaktor=10, lieferpruefung={})
    path = f"/VnbDaten/{vnb.id}"
    assert vnb.get(path)["lieferpruefung"] == {"nachweisfrist": "336:00:00", "poenaleEuroProMwh": "0"}
    vnb.call("PATCH", path, json={"lieferpruefung": {"nachweisfrist": "P2D"}})
    changed = vnb.call("PATCH", path, json={"lieferpruefung": {"poenaleEuroProMwh": 200}})
    assert changed["lieferpruefung"] == {"nachweisfrist": "48:00:00", "poenaleEuroProMwh": "200"}
    assert changed["einspeisevorrangFaktor"] == 10
    unset = vnb.call("PATCH", path, json={"lieferpruefung": None, "einspeisevorrangFaktor": None})
    assert not {"lieferpruefung", "einspeisevorrangFaktor"} & unset.keys()
    refused(vnb.send("PATCH", path, json={"einspeisevorrangFaktor": 0.5}), 400, "einspeisevorrangFaktor")


@pytest.mark.parametrize(
    ("second", "fields", "outcome"),
    [(fix(500, 5), {}, "GEGENRICHTUNG"), (flex(500), {}, 500), (fix(500), {"vdeArN4140": True}, 500)],
)
def test_a_connection_holds_no_fix_awards_of_opposite_directions(world, second, fields, outcome):
    cell = world.cell(a=None)
    down = cell.post(toy(-500))
    first = bid(cell, down, "a", fix(-500, 5))
    assert cleared(cell, down, first) == [-500]
    up = cell.post(toy(500, 0), start=world.start.replace(minute=5), **fields)
    assert cleared(cell, up, bid(cell, up, "a", second)) == [outcome]


def test_nor_does_one_clearing_award_both_directions(world):
    """The bid that goes up helps through its var, so it is not refused as harmful."""
    cell = world.cell(a=None)
    congestion = cell.post(grid(over(), a={"a": 2 + 2j}))
    placed = bid(cell, congestion, "a", fix(-300, 1), fix(100, 1, deltaQVar=-300_000))
    assert cleared(cell, congestion, placed) == [-300, "GEGENRICHTUNG"]


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"hoechstpreisEuroProMwh": 800}, "HOECHSTPREIS"), ({"maximalpreisEuro": 100}, "MAXIMALPREIS")],
)
def test_a_bid_that_cannot_win_above_leaves_its_place_in_a_forwarding_to_one_that_can(world, limit, reason):
    below = world.cell(a=None, b=None)
    between = world.cell(c=below.vnb)
    top = world.cell(c=between.vnb)
    congestion = top.post(toy(), **limit)
    between.forward(congestion, 10)
    below.forward(congestion, 10)
    bids = bid(below, congestion, "a", fix(-500, 83)), bid(below, congestion, "b", fix(-490, 1))
    assert cleared(top, congestion, *bids) == [reason, -490]  # 83 EUR become 100.43
