"""Verdicts, cancellation, failure and the record."""

import json

import pytest
import sqlalchemy as sa

from app.market.services import rounds, schedule
from app.worker import MAX_ATTEMPTS
from tests.world import fix, ids, reasons, refused


@pytest.fixture
def market(world):
    """A clearing that awaits its verdict, with the first two of three node bids."""
    cell = world.cell(world.vnb(auto=False))
    congestion = cell.post()
    bid = cell.a.bid(
        cell.a.tender(congestion), [fix(-50, 1), fix(-50, 2), fix(-50, 3, exklusivGruppe="Wind AG")]
    )
    world.close(congestion)
    return cell, congestion, bid


def test_results_wait_for_the_verdict_and_appear_together(market):
    cell, congestion, bid = market
    [clearing] = cell.clearings(congestion)
    assert clearing["bewertungsende"] == "2031-03-04T10:35:00.000Z"
    assert cell.state(congestion)["status"] == "IN_BEWERTUNG"
    assert cell.results(congestion) == cell.a.get("/AusschreibungsErgebnisse") == []
    assert cell.judge(congestion)["clearingUuid"] == clearing["clearingUuid"]
    assert cell.outcome(congestion, bid) == ["ZUSCHLAG", "ZUSCHLAG", "NICHT_BENOETIGT"]
    assert (
        cell.results(congestion)[0]["creationTime"]
        == cell.a.get("/AusschreibungsErgebnisse")[0]["creationTime"]
    )
    refused(cell.vnb.send("POST", "/ClearingBewertungen", json=cell.verdict_body(congestion)), 409, "already")


def test_rejecting_with_exclusions_clears_again_without_them(market):
    cell, congestion, bid = market
    cell.judge(congestion, accept=False, exclude=ids(bid)[:1])
    cell.judge(congestion, accept=False, exclude=ids(bid)[1:2])
    entries = [[e["knotengebotUuid"] for e in c["clearingEintraege"]] for c in cell.clearings(congestion)]
    assert entries == [ids(bid)[:2], ids(bid)[1:], ids(bid)[2:]]
    cell.judge(congestion)
    assert cell.outcome(congestion, bid) == ["AUSGESCHLOSSEN", "AUSGESCHLOSSEN", "ZUSCHLAG"]


def test_accepting_with_exclusions_is_final_and_lowers_cost_and_relief(market):
    cell, congestion, bid = market
    refused(
        cell.vnb.send("POST", "/ClearingBewertungen", json=cell.verdict_body(congestion, True, ids(bid)[2:])),
        400,
        "not-in-clearing",
    )
    cell.judge(congestion, exclude=ids(bid)[:1])
    assert cell.outcome(congestion, bid) == ["AUSGESCHLOSSEN", "ZUSCHLAG", "NICHT_BENOETIGT"]
    state = cell.state(congestion)
    assert (state["kostenEuro"], state["entlastungen"][0]["behobenProzent"]) == ("2.00", 50)


def test_a_plain_rejection_awards_nothing(market):
    cell, congestion, bid = market
    cell.judge(congestion, accept=False)
    assert cell.outcome(congestion, bid)[:2] == ["ABGELEHNT"] * 2
    assert cell.state(congestion)["kostenEuro"] == "0.00"


def test_silence_awards_nothing(world, market):
    cell, congestion, bid = market
    world.clock.advance(minutes=5, milliseconds=-1)
    world.work()
    assert cell.results(congestion) == []
    world.clock.advance(milliseconds=1)
    refused(cell.vnb.send("POST", "/ClearingBewertungen", json=cell.verdict_body(congestion)), 409, "ended")
    world.work()
    assert cell.outcome(congestion, bid)[:2] == ["KEINE_BEWERTUNG"] * 2


def test_with_nothing_to_select_the_result_goes_out_at_once(world):
    cell = world.cell(world.vnb(auto=False))
    congestion = cell.post()
    world.close(congestion)
    assert reasons(*cell.results(congestion)) == {}
    assert "bewertungsende" not in cell.clearings(congestion)[0]
    cell.judge(congestion)
    assert len(cell.results(congestion)) == 1


def test_cancelling_tells_everyone_who_got_a_tender(world, market):
    cell, congestion, bid = market
    path = f"/NetzengpassDaten/{congestion['netzengpassUuid']}"
    assert cell.vnb.call("DELETE", path)["status"] == "ABGEBROCHEN"
    refused(cell.vnb.send("DELETE", path), 409, "ABGEBROCHEN")
    refused(
        cell.vnb.send("POST", "/ClearingBewertungen", json=cell.verdict_body(congestion)), 409, "ABGEBROCHEN"
    )
    world.clock.advance(minutes=10)
    world.work()
    assert cell.outcome(congestion, bid) == ["ABGEBROCHEN"] * 3
    told = [
        [r["status"] for r in bidder.get("/AusschreibungsErgebnisse")] for bidder in (cell.a, cell.b, cell.c)
    ]
    assert told == [["ABGEBROCHEN"], ["ABGEBROCHEN"], []]


def test_a_cancellation_during_the_computation_wins(world):
    cell = world.cell()
    congestion = cell.post()
    bid = cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    world.clock.advance(minutes=30)
    claim = world.worker.claim()
    cell.vnb.call("DELETE", f"/NetzengpassDaten/{congestion['netzengpassUuid']}")
    world.worker.advance(claim)
    assert cell.outcome(congestion, bid) == ["ABGEBROCHEN"]
    assert cell.clearings(congestion) == []


def test_a_worker_whose_lease_ran_out_writes_nothing(world):
    cell = world.cell()
    congestion = cell.post()
    world.clock.advance(minutes=30)
    stale = world.worker.claim()
    assert world.worker.claim() is None
    world.clock.time += schedule.LEASE
    fresh = world.worker.claim()
    world.worker.advance(stale)
    assert cell.clearings(congestion) == []
    world.worker.advance(fresh)
    assert len(cell.results(congestion)) == 1


def test_a_tender_that_fails_is_shown_as_failed_and_holds_up_no_other(world):
    cell = world.cell()
    broken, sound = cell.post(), cell.post()
    bids = [cell.a.bid(cell.a.tender(c), [fix(-100, 1)]) for c in (broken, sound)]
    with world.database.write() as tx:  # damage that the clearing stumbles over
        tx.connection.execute(
            sa.text("UPDATE congestions SET budget_eur = 'NaN' WHERE id = :id"),
            {"id": broken["netzengpassUuid"].replace("-", "")},
        )
    world.close(broken)
    assert cell.outcome(broken, bids[0]) == ["FEHLGESCHLAGEN"]
    assert cell.outcome(sound, bids[1]) == ["ZUSCHLAG"]
    state = cell.state(broken)
    assert (state["status"], "Nothing is awarded" in state["fehler"]) == ("FEHLGESCHLAGEN", True)


def test_a_tender_that_kills_every_worker_ends_as_failed(world):
    cell = world.cell()
    congestion = cell.post()
    world.clock.advance(minutes=30)
    for _ in range(MAX_ATTEMPTS):
        assert world.worker.claim()
        world.clock.time += schedule.LEASE
    world.work()
    assert "workers in a row" in cell.state(congestion)["fehler"]


def test_nothing_is_awarded_once_delivery_has_begun(world):
    cell = world.cell()
    congestion = cell.post()
    bid = cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    world.clock.time = world.start
    world.work()
    assert cell.outcome(congestion, bid) == ["FEHLGESCHLAGEN"]


def test_the_record_explains_and_replays_every_round_without_names(market):
    cell, congestion, bid = market
    cell.judge(congestion, accept=False, exclude=ids(bid)[:1])
    cell.judge(congestion)
    cell.vnb.call("PATCH", f"{cell.path}/Anschluesse/a", json={"flexibilitaetWatt": 1})
    cell.vnb.call("PATCH", f"/VnbDaten/{cell.vnb.id}", json={"sicherheitsaufschlagProzent": 90})
    record = cell.vnb.get(f"/NetzengpassDaten/{congestion['netzengpassUuid']}/Protokoll")
    assert ids(*record["gebote"]) == ids(bid)
    assert [[c["grund"] for c in r["kandidaten"]] for r in record["runden"]] == [
        ["ZUSCHLAG", "ZUSCHLAG", "NICHT_BENOETIGT"],
        ["AUSGESCHLOSSEN", "ZUSCHLAG", "ZUSCHLAG"],
    ]
    assert [r["clearingBewertung"]["clearingAkzeptanz"] for r in record["runden"]] == [False, True]
    for secret in (cell.a.id, cell.a.auth[0], "Wind AG"):
        assert secret not in json.dumps(record)
    for round_ in record["runden"]:
        replay = cell.vnb.get(f"/ClearingErgebnisse/{round_['clearingUuid']}/Nachrechnung")
        assert (replay["uebereinstimmung"], replay["clearingEintraege"]) == (
            True,
            round_["clearingEintraege"],
        )


def test_a_replay_notices_another_outcome(market, monkeypatch):
    cell, congestion, _ = market
    clear = rounds.clear
    monkeypatch.setattr(rounds, "clear", lambda targets, offers, rules: clear(targets, offers[1:], rules))
    path = f"/ClearingErgebnisse/{cell.clearings(congestion)[0]['clearingUuid']}/Nachrechnung"
    assert cell.vnb.get(path)["uebereinstimmung"] is False


def test_bids_stay_sealed_until_the_deadline_even_after_cancelling(world):
    cell = world.cell()
    congestion = cell.post()
    cell.a.bid(cell.a.tender(congestion), [fix(-100, "1.2345")])
    path = f"/NetzengpassDaten/{congestion['netzengpassUuid']}"
    assert cell.vnb.get(f"{path}/Protokoll")["gebote"] == []
    cell.vnb.call("DELETE", path)
    assert "1.2345" not in json.dumps([cell.vnb.get(f"{path}/Protokoll"), cell.results(congestion)])


@pytest.mark.parametrize(
    "table", ["congestion_data", "grids", "stages", "needs", "bids", "clearings", "verdicts", "results"]
)
def test_the_database_refuses_to_change_the_record(world, market, table):
    market[0].judge(market[1])
    column = {"congestion_data": "document", "grids": "position"}.get(table, "id")
    for statement in (f"UPDATE {table} SET {column} = {column}", f"DELETE FROM {table}"):
        with pytest.raises(sa.exc.IntegrityError, match="append-only"), world.database.write() as tx:
            tx.change(sa.text(statement))
