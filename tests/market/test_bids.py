import pytest

from tests.world import fix, flex, grid, ids, refused


@pytest.fixture
def market(world):
    cell = world.cell(a=None, b={"regelbarkeit": False})
    congestion = cell.post()
    return cell, congestion, cell.a.tender(congestion)


def test_a_bid_comes_back_as_stored(market):
    cell, _, tender = market
    sent = [fix(-60, deltaPWatt="-60000", festpreisEuro=4.89, knotengebotUuid="mine"), fix(-40, "1E+1")]
    body = cell.a.bid_body(tender, sent, [flex(-5, 96.12)]) | {"gebotUuid": None, "creationTime": "then"}
    bid = cell.a.post("/Gebote", body)
    assert [(b["deltaPWatt"], b["deltaQVar"], b["festpreisEuro"]) for b in bid["fixGebote"]] == [
        (-60_000, 0, "4.89"),
        (-40_000, 0, "10"),
    ]
    assert bid["flexGebote"][0]["arbeitspreisEuroProWattstunde"] == "0.00009612"
    assert len(set(ids(bid))) == 3
    assert cell.a.get("/Gebote", bieterUuid=cell.a.id) == [bid]
    assert not set(ids(cell.a.post("/Gebote", bid))) & set(ids(bid))


def test_every_fault_of_a_bid_is_named_at_once(world, market):
    cell, congestion, _ = market
    fixes = [fix(-1, 1, "a"), fix(0, 1, "b"), fix(5, 1, "b"), fix(-1, -1, "b"), fix(-1, None, "b")]
    body = cell.b.bid_body(cell.b.tender(congestion), fixes, [flex(-24, 96.12e6, "b")])
    before = world.contents()
    problem = refused(cell.b.send("POST", "/Gebote", json=body), 400, "EUR/MWh", "0.00009612", "regelbarkeit")
    assert [(error["field"], error["value"]) for error in problem["errors"]] == [
        ("fixGebote[0].knotenId", "a"),
        ("fixGebote[1].deltaPWatt", 0),
        ("fixGebote[2].deltaPWatt", 5000),
        ("fixGebote[3].festpreisEuro", "-1"),
        ("fixGebote[4].festpreisEuro", None),
        ("flexGebote[0].arbeitspreisEuroProWattstunde", "96.1200000"),
        ("flexGebote[0].knotenId", "b"),
    ]
    assert world.contents() == before


def test_an_empty_bid_is_refused_outside_a_cascade(market):
    cell, _, tender = market
    refused(cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender)), 400, "no power")


def test_several_connections_at_a_node_need_their_name_and_a_zero_node_takes_a_bid(world):
    cell = world.cell(a=None)
    for name, node in (("a/2", "a"), ("c", "c")):
        cell.vnb.hand_over(
            cell.vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": name, "knotenId": node}), cell.a
        )
    congestion = cell.post(grid())
    tender = cell.a.tender(congestion)
    refused(
        cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, 1)])),
        400,
        "anschlussId",
        "a, a/2",
    )
    bid = cell.a.bid(tender, [fix(-100, 1, anschlussId="a/2"), fix(7, 0, "c")])
    world.close(congestion)
    assert cell.outcome(congestion, bid) == ["ZUSCHLAG", "KEINE_WIRKUNG"]


def test_bids_and_withdrawals_end_at_the_deadline(world, market):
    cell, congestion, tender = market
    gone = cell.a.bid(tender, [fix(-100, 1)])
    world.clock.advance(minutes=30, milliseconds=-1)
    kept = cell.a.bid(tender, [fix(-100, 2)])
    withdrawn = cell.a.call("DELETE", f"/Gebote/{gone['gebotUuid']}")
    assert cell.a.call("DELETE", f"/Gebote/{gone['gebotUuid']}") == withdrawn
    assert cell.a.get("/Gebote") == [kept]
    world.clock.advance(milliseconds=1)
    refused(cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, 1)])), 409, "10:30:00")
    refused(cell.a.send("DELETE", f"/Gebote/{kept['gebotUuid']}"), 409, "closed")
    world.work()
    [result] = cell.a.get("/AusschreibungsErgebnisse", bieterUuid=cell.a.id)
    assert [e["knotengebotUuid"] for e in result["ausschreibungsErgebnisEintraege"]] == ids(kept)
    assert result["ausschreibungUuid"] == tender["ausschreibungUuid"]
    assert ids(
        *cell.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}/Protokoll")["gebote"]
    ) == ids(kept)
    assert cell.b.get("/AusschreibungsErgebnisse") == []
    assert cell.outcome(congestion, kept) == ["ZUSCHLAG"]


def test_a_process_with_a_slow_clock_takes_no_bid_after_the_worker_has_closed(world, market):
    cell, _, tender = market
    world.clock.advance(minutes=30)
    assert world.worker.claim()
    world.clock.advance(seconds=-5)
    refused(cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, 1)])), 409, "closed")


def test_a_tender_takes_a_limited_number_of_node_bids(market):
    cell, congestion, tender = market
    cell.a.bid(tender, [fix(-1, 1)] * 10_000)
    refused(cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, 1)])), 400, "at most 10000")
    assert cell.b.bid(cell.b.tender(congestion), [fix(-1, 1, "b")])
