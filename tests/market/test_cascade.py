"""VDE-AR-N 4140."""

from datetime import datetime, timedelta

from tests.market.test_forwarding import chain
from tests.world import fix, refused


def emergency(cell):
    return cell.post(start=cell.world.clock.now(), minutes=60, vdeArN4140=True)


def ordered(party):
    [result] = party.get("/AusschreibungsErgebnisse")
    return [(entry["angenommen"], entry["deltaPWatt"]) for entry in result["ausschreibungsErgebnisEintraege"]]


def test_it_clears_when_all_have_answered_by_effect_per_watt(world):
    cell = world.cell()
    congestion = emergency(cell)
    tender = cell.b.tender(congestion)
    assert tender["vdeArN4140"]
    assert "ausschreibungsende" not in tender
    cell.b.bid(tender, [fix(-500, node="b")])
    world.work()
    assert cell.results(congestion) == []
    cell.a.bid(cell.a.tender(congestion), [fix(-70, 999)])
    world.work()
    assert (ordered(cell.a), ordered(cell.b)) == ([(True, -70_000)], [(True, -60_000)])
    assert cell.state(congestion)["kostenEuro"] == "0.00"
    refused(cell.b.send("POST", "/Gebote", json=cell.b.bid_body(tender)), 409, "closed")


def test_priority_feed_in_is_cut_only_for_the_rest(world):
    cell = world.cell(a={"einspeisevorrang": True}, b=None)
    congestion = emergency(cell)
    cell.a.bid(cell.a.tender(congestion), [fix(-900)])
    cell.b.bid(cell.b.tender(congestion), [fix(-150, node="b")])
    world.work()
    assert (ordered(cell.a), ordered(cell.b)) == ([(True, -25_000)], [(True, -150_000)])


def test_a_silent_bidder_is_waited_for_until_the_cascade_period_ends(world):
    cell = world.cell(world.vnb(kaskadenfrist="00:02:00"))
    congestion = emergency(cell)
    cell.a.bid(cell.a.tender(congestion), [fix(-900)])
    world.clock.advance(seconds=119)
    world.work()
    assert cell.results(congestion) == []
    world.clock.advance(seconds=2)
    world.work()
    assert ordered(cell.a) == [(True, -100_000)]


def test_a_forwarding_has_answered_when_its_bidders_have(world):
    top, middle, bottom = chain(world)
    congestion = emergency(top)
    answers = [
        lambda: top.b.bid(top.b.tender(congestion)),
        lambda: middle.forward(congestion),
        lambda: middle.y.bid(middle.y.tender(congestion), [fix(-30, node="y")]),
        lambda: bottom.forward(congestion),
        lambda: bottom.x.bid(bottom.x.tender(congestion), [fix(-800, node="x")]),
    ]
    for answer in answers:
        assert top.results(congestion) == []
        answer()
        world.work()
    assert (ordered(middle.y), ordered(bottom.x), ordered(top.b)) == (
        [(True, -30_000)],
        [(True, -70_000)],
        [],
    )


def test_a_neighbour_can_decline_with_an_empty_bid(world):
    top, middle, _ = chain(world)
    congestion = emergency(top)
    top.b.bid(top.b.tender(congestion), [fix(-300, node="b")])
    middle.vnb.bid(middle.vnb.tender(congestion))
    world.work()
    assert ordered(top.b) == [(True, -200_000)]


def test_silence_approves_and_the_whole_tree_ends_within_twelve_minutes(world):
    top, middle, bottom = chain(world, auto=False)
    posted, congestion = world.clock.now(), emergency(top)
    middle.forward(congestion), bottom.forward(congestion)
    bottom.x.bid(bottom.x.tender(congestion), [fix(-800, node="x")])
    for _ in range(72):
        world.clock.advance(seconds=10)
        world.work()
    assert ordered(bottom.x) == [(True, -100_000)]
    assert datetime.fromisoformat(top.results(congestion)[0]["creationTime"]) - posted < timedelta(minutes=12)


def test_without_anyone_to_ask_it_ends_at_once(world):
    cell = world.cell(c=None)
    congestion = emergency(cell)
    world.work()
    assert cell.state(congestion)["status"] == "ABGESCHLOSSEN"
