"""What one account may store."""

from datetime import timedelta

import sqlalchemy as sa

from app.core import idempotency
from app.core.jobs import queue
from app.delivery.services import readings
from tests.delivery.scene import proof_body
from tests.world import fix, refused


def trade(members):
    peers = [{"teilnehmerId": f"{n}", "verbrauchKwh": [n % 2], "erzeugungKwh": [1]} for n in range(members)]
    return {"teilnehmer": peers, "bezugspreisEuroProKwh": 0.3, "einspeisepreisEuroProKwh": 0.1}


def stored_bytes(world, column):
    with world.database.read() as tx:
        return tx.scalar(sa.select(sa.func.sum(sa.func.length(column))))


def test_old_calculated_answers_make_room_and_are_calculated_again(world, monkeypatch):
    monkeypatch.setattr(idempotency, "MAX_CALCULATED_BYTES", 200_000)
    vnb = world.vnb()

    def send(key, members=100):
        world.clock.advance(seconds=1)
        return vnb.send("POST", "/P2pHandel", json=trade(members), headers={"Idempotency-Key": str(key)})

    first, *_ = [send(key) for key in range(8)]
    assert (
        len(first.content)
        <= stored_bytes(world, idempotency.answers.c.answer)
        <= 200_000
        < 8 * len(first.content)
    )
    assert send(0).content == first.content
    refused(send(1, 99), 409, "idempotency-key-reused")
    assert len(send("too large to keep", 300).content) > 200_000
    assert stored_bytes(world, idempotency.answers.c.answer) <= 200_000


def test_old_finished_jobs_make_room(world, monkeypatch):
    monkeypatch.setattr(queue, "MAX_FINISHED_BYTES", 150_000)
    vnb, other = world.vnb(), world.vnb()

    def job(party):
        answer = party.send("POST", "/P2pHandel", json=trade(100), headers={"Prefer": "respond-async"})
        world.run_jobs()
        return answer.headers["location"]

    kept, jobs = job(other), [job(vnb) for _ in range(6)]
    found = [vnb.send("GET", f"{path}/Ergebnis").status_code for path in jobs]
    assert found == sorted(found, reverse=True)
    assert (found[0], found[-1], other.get(kept)["status"]) == (404, 200, "ABGESCHLOSSEN")


def test_a_used_daily_quota_still_lets_an_account_bid_and_clean_up(world):
    cell = world.cell()
    tender = cell.a.tender(cell.post())
    world.app.state.settings.daily_quota_mb = 0.01
    made = []
    while (answer := cell.a.send("POST", "/ApiTokens", json={"name": "t"})).status_code == 200:
        made.append(answer.json())
        assert len(made) < 50
    refused(answer, 413, "daily-quota-used")
    assert len(cell.a.get("/ApiTokens")) == len(made)
    assert cell.a.bid(tender, [fix(-1, 1)])
    assert cell.a.call("DELETE", f"/ApiTokens/{made[0]['tokenUuid']}")
    assert cell.b.post("/ApiTokens", {"name": "t"})
    world.clock.advance(days=1)
    assert cell.a.post("/ApiTokens", {"name": "t"})


def test_proofs_without_an_award_have_a_quota_and_those_with_one_do_not(world, monkeypatch):
    monkeypatch.setattr(readings, "UNAWARDED_STEPS", 20)
    monkeypatch.setattr(readings, "UNAWARDED_STEPS_PER_CONNECTION", 10)
    cell = world.cell()
    congestion = cell.post()
    cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    world.close(congestion)
    world.clock.advance(hours=2)

    def prove(start):
        body = proof_body(cell, *[1] * 15, start=start)
        return cell.a.send("POST", "/Erfuellungsnachweise", json=body)

    unawarded = world.start - timedelta(hours=5)
    assert [prove(unawarded).status_code for _ in range(2)] == [200, 200]
    refused(prove(unawarded), 413, "too-many-unawarded-steps")
    assert prove(world.start).status_code == 200
