"""VDE-AR-N 4140."""

from datetime import datetime, timedelta

from tests.market.test_forwarding import chain
from tests.world import fix, grid, over, refused, span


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


def test_a_congestion_that_ends_soon_is_not_waited_away(world):
    cell = world.cell(world.vnb(auto=False))
    congestion = cell.post(start=world.clock.now(), minutes=4, vdeArN4140=True)
    cell.a.bid(cell.a.tender(congestion), [fix(-900)])
    for _ in range(19):
        world.clock.advance(seconds=10)
        world.work()
    assert ordered(cell.a) == [(True, -100_000)]


def test_intervals_that_are_over_are_not_tendered(world):
    cell, now, hour = world.cell(), world.clock.now(), timedelta(hours=1)
    data = grid(over() | span(now - hour, 2 * hour), over(volts=90) | span(now - hour, hour))
    congestion = cell.post(data, start=now - hour, minutes=120, vdeArN4140=True)
    [need] = cell.a.tender(congestion)["flexibilitaetsbedarfe"]
    assert need | span(now, hour) == need


def test_active_power_is_ordered_without_the_reactive_that_the_coupling_does_not_take(world):
    top, middle, _ = chain(world)
    congestion = emergency(top)
    middle.forward(congestion)
    middle.y.bid(middle.y.tender(congestion), [fix(-200, node="y", deltaQVar=-20_000)])
    world.clock.advance(minutes=7)
    world.work()
    [entry] = middle.y.get("/AusschreibungsErgebnisse")[0]["ausschreibungsErgebnisEintraege"]
    assert (entry["deltaPWatt"], entry["deltaQVar"]) == (-100_000, 0)


def test_a_coupling_that_leads_back_is_not_waited_for(world):
    first, second = world.vnb(), world.vnb()
    top, other = world.cell(first, a=second), world.cell(second, back=first, y=None)
    congestion = emergency(top)
    other.forward(congestion)
    other.y.bid(other.y.tender(congestion), [fix(-200, node="y")])
    world.work()
    assert ordered(other.y) == [(True, -100_000)]
