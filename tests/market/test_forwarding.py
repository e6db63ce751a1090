from datetime import datetime, timedelta

import pytest

from app.demo.client import forwarding_body
from tests.world import QUARTER, fix, flex, grid, ids, over, reasons, refused, span, voltages

PATH = "/AusschreibungsWeitergaben"


def chain(world, auto=True, plant=None, coupling=None, **settings):
    """Three cells: top's node a is coupled to middle, and middle's node m to bottom."""
    vnbs = [world.vnb(auto, **settings) for _ in range(3)]
    bottom = world.cell(vnbs[2], 0.4, x=plant)
    middle = world.cell(vnbs[1], m=vnbs[2], y=None)
    return world.cell(vnbs[0], a={"holder": vnbs[1]} | (coupling or {}), b=None), middle, bottom


def test_a_bid_wins_through_two_forwardings_with_both_arbitrages(world):
    top, middle, bottom = chain(world)
    congestion = top.post()
    first, second = middle.forward(congestion, 10), bottom.forward(congestion, 20)
    tender = bottom.x.tender(congestion)
    assert tender["ursprungsAusschreibungsUuid"] == second["ausschreibungUuid"]
    assert tender["ausschreibungsende"] == congestion["ausschreibungsende"]
    assert tender["flexibilitaetsbedarfe"][0]["knotenflexibilitaetsbedarfe"] == [
        {"knotenId": "x", "deltaPMaxWatt": -100_000, "deltaQMaxVar": 0}
    ]
    deep = bottom.x.bid(tender, [fix(-60, 5, "x"), fix(-60, 6, "x")])
    near = middle.y.bid(middle.y.tender(congestion), [fix(-40, 9, "y")])
    local = top.b.bid(top.b.tender(congestion), [fix(-80, "9.50", "b")])
    world.close(congestion)

    assert top.outcome(congestion, deep, near, local) == [
        "ZUSCHLAG",
        "KUPPLUNGSGRENZE",
        "NICHT_BENOETIGT",
        "ZUSCHLAG",
    ]
    assert top.state(congestion)["kostenEuro"] == "16.10"
    views = [
        top.results(congestion),
        middle.vnb.get(
            "/AusschreibungsErgebnisse", ausschreibungsWeitergabeUuid=first["ausschreibungsWeitergabeUuid"]
        ),
        bottom.vnb.get("/AusschreibungsErgebnisse", bieterUuid=bottom.vnb.id),
        bottom.x.get("/AusschreibungsErgebnisse"),
    ]
    assert [list(reasons(*view)) for view in views] == [
        ids(deep, near, local),
        ids(deep, near),
        ids(deep),
        ids(deep),
    ]
    winner = [view[0]["ausschreibungsErgebnisEintraege"][0] for view in views]
    assert [(e["knotenId"], e["kostenEuro"]) for e in winner] == [
        ("a", "6.60"),
        ("m", "6.00"),
        ("x", "5"),
        ("x", "5"),
    ]
    assert middle.vnb.get(PATH) == [first]
    record = middle.vnb.get(f"{PATH}/{first['ausschreibungsWeitergabeUuid']}/Protokoll")
    assert ids(*record["gebote"]) == ids(near)
    assert middle.vnb.get(f"/ClearingErgebnisse/{record['runden'][0]['clearingUuid']}/Nachrechnung")[
        "uebereinstimmung"
    ]


def test_levels_clear_deepest_first_and_all_end_before_delivery(world):
    top, middle, bottom = chain(world, auto=False, bewertungsfrist="PT1H")
    congestion = top.post()
    middle.forward(congestion), bottom.forward(congestion)
    bottom.x.bid(bottom.x.tender(congestion), [fix(-100, 1, "x")])
    near = middle.y.bid(middle.y.tender(congestion), [fix(-100, 2, "y")])
    world.close(congestion)
    assert middle.clearings(congestion) == top.clearings(congestion) == []
    ends = []
    for cell, answers in ((bottom, False), (middle, True), (top, True)):
        ends.append(datetime.fromisoformat(cell.clearings(congestion)[0]["bewertungsende"]))
        world.clock.time = ends[-1] - timedelta(milliseconds=answers)
        cell.judge(congestion) if answers else world.work()
    assert [world.start - end for end in ends] == [timedelta(seconds=s) for s in (1210, 620, 30)]
    assert list(reasons(*top.results(congestion)).values()) == ["KEINE_BEWERTUNG", "ZUSCHLAG"]
    assert top.outcome(congestion, near) == ["ZUSCHLAG"]


def test_a_forwarded_bid_keeps_its_own_priority(world):
    top, middle, bottom = chain(world, plant={"einspeisevorrang": True})
    congestion = top.post()
    middle.forward(congestion), bottom.forward(congestion)
    wind = bottom.x.bid(bottom.x.tender(congestion), [fix(-100, 0, "x")])
    other = top.b.bid(top.b.tender(congestion), [fix(-200, 99, "b")])
    world.close(congestion)
    assert top.outcome(congestion, wind, other) == ["EINSPEISEVORRANG", "ZUSCHLAG"]


def test_a_couplings_cap_and_controllability_count(world):
    top, middle, _ = chain(world, coupling={"flexibilitaetWatt": 70_000, "regelbarkeit": False})
    congestion = top.post()
    middle.forward(congestion)
    tender = middle.y.tender(congestion)
    refused(
        middle.y.send("POST", "/Gebote", json=middle.y.bid_body(tender, [], [flex(-1, node="y")])),
        400,
        "coupling",
    )
    bid = middle.y.bid(tender, [fix(-50, 1, "y"), fix(-50, 2, "y")])
    world.close(congestion)
    assert top.outcome(congestion, bid) == ["ZUSCHLAG", "ANSCHLUSSGRENZE"]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"deltaPMaxWatt": -100_001}, "not raised"),
        ({"deltaPMaxWatt": 5}, "forwarded-amount-raised"),
        ({"deltaQMaxVar": -1}, "deltaQMaxVar"),
        ({"deltaPMaxWatt": 0}, "nothing is forwarded"),
        ({"knotenId": "b"}, "not one of your nodes"),
        ({"flexibilitaetsbedarfUuid": "0" * 32}, "need-not-in-tender"),
    ],
)
def test_amounts_may_only_be_lowered(world, change, word):
    top, middle, _ = chain(world)
    body = forwarding_body(middle.vnb.tender(top.post()), middle.id)
    body["kupplungsFlexibilitaetsbedarfe"][0] |= change
    before = world.contents()
    refused(middle.vnb.send("POST", PATH, json=body), 400, word)
    assert world.contents() == before


def test_lowered_amounts_and_the_other_spelling_of_the_tenders_id(world):
    top, middle, _ = chain(world)
    congestion = top.post()
    body = forwarding_body(middle.vnb.tender(congestion), middle.id)
    body["ausschreibungsUuid"] = body.pop("ausschreibungUuid")
    body["kupplungsFlexibilitaetsbedarfe"][0] |= {"deltaPMaxWatt": "-70000", "fixGeboteAnteilProzent": 12.5}
    middle.vnb.post(PATH, body)
    [need] = middle.y.tender(congestion)["flexibilitaetsbedarfe"]
    assert (need["fixGeboteProzent"], need["knotenflexibilitaetsbedarfe"][0]["deltaPMaxWatt"]) == (
        12.5,
        -70_000,
    )
    refused(middle.vnb.send("POST", PATH, json=body), 409, "already forwarded")


def test_no_circles_no_way_up_and_no_late_forwarding(world):
    top, middle, bottom = chain(world)
    middle.vnb.hand_over(
        middle.vnb.post(f"{middle.path}/Anschluesse", {"anschlussId": "t", "knotenId": "t"}), top.vnb
    )
    congestion = top.post()
    middle.forward(congestion)
    back = top.vnb.tender(congestion)
    refused(
        top.vnb.send("POST", PATH, json=forwarding_body(back, top.id)),
        409,
        "cell-already-tendering",
    )
    high = world.cell(top.vnb, 110, h=None)
    refused(top.vnb.send("POST", PATH, json=forwarding_body(back, high.id)), 400, "higher voltage")
    world.clock.advance(minutes=30)
    refused(
        bottom.vnb.send("POST", PATH, json=forwarding_body(bottom.vnb.tender(congestion), bottom.id)),
        409,
        "closed",
    )


def test_a_coupling_stays_bound_until_its_vnb_frees_it(world):
    top, middle, _ = chain(world)
    middle.forward(top.post())
    other, congestion = world.cell(middle.vnb, z=None), top.post()
    refused(
        middle.vnb.send("POST", PATH, json=forwarding_body(middle.vnb.tender(congestion), other.id)),
        409,
        "bound",
    )
    top.vnb.call("PATCH", f"{top.path}/Anschluesse/a", json={"gekoppelteNetzzelleUuid": None})
    assert other.forward(congestion)["netzzelleUuid"] == other.id


def test_the_needs_of_a_tender_can_be_forwarded_one_by_one(world):
    top, middle, _ = chain(world)
    later = over(volts=25) | span(world.start + QUARTER) | {"knotenspannungen": voltages(*"abc")}
    congestion = top.post(grid(over() | span(world.start), later), minutes=30)
    body = forwarding_body(middle.vnb.tender(congestion), middle.id)
    for need in reversed(body["kupplungsFlexibilitaetsbedarfe"]):
        middle.vnb.post(PATH, body | {"kupplungsFlexibilitaetsbedarfe": [need]})
    for tender, kw in zip(middle.y.get("/Ausschreibungen"), (-50, -100), strict=True):
        middle.y.bid(tender, [fix(kw, 1, "y")])
    world.close(congestion)
    assert top.state(congestion)["vollstaendigBehoben"]


def test_a_vnb_couples_two_of_its_cells_but_never_bids(world):
    vnb = world.vnb()
    low = world.cell(vnb, 0.4, x=None)
    top = world.cell(vnb, a=vnb)
    congestion = top.post()
    refused(
        vnb.send("POST", "/Gebote", json=vnb.bid_body(vnb.tender(congestion), [fix(-1, 1)])),
        403,
        "Unbundling",
    )
    low.forward(congestion)
    bid = low.x.bid(low.x.tender(congestion), [fix(-100, 1, "x")])
    world.close(congestion)
    assert top.outcome(congestion, bid) == ["ZUSCHLAG"]
    assert len({result["creationTime"] for result in vnb.get("/AusschreibungsErgebnisse")}) == 2


def test_a_neighbours_rejection_frees_the_cap_before_the_result_is_out(world):
    neighbour = world.vnb(auto=False)
    below = world.cell(neighbour, a={"flexibilitaetWatt": 100_000})
    top = world.cell(world.vnb(auto=False), a=neighbour, b=None)
    congestion, own = top.post(), below.post(start=world.start + QUARTER / 15)
    below.forward(congestion)
    top.b.bid(top.b.tender(congestion), [fix(-200, 1, "b")])
    bids = [below.a.bid(below.a.tender(c), [fix(-100, 1)]) for c in (congestion, own)]
    world.close(congestion)
    below.judge(congestion, accept=False)
    world.close(own)
    assert top.results(congestion) == []
    assert [e["knotengebotUuid"] for e in below.clearings(own)[0]["clearingEintraege"]] == ids(bids[1])
