import time

import pytest

from app import calculations
from app.community.services import runs
from app.core.jobs import queue, runner
from app.demo.client import Party, connect
from app.demo.server import Server
from tests.community.files import community, sample, send_file, upload
from tests.world import refused

LATER = {"Prefer": "respond-async"}
TARIFF = {"verbrauch": {"euroProKwh": "0.10"}, "erzeugung": {"euroProKwh": "0.08"}}


def job_of(response):
    assert (response.status_code, response.json()["status"]) == (202, "WARTEND")
    return response.headers["Location"]


def small_community(manager):
    upload(manager, "2026-06-01", {1: [1, 2]}, {9: [2, 1]})
    return community(manager, 1, 9)


def test_a_job_gives_what_the_request_would_have(world, manager):
    path = small_community(manager)
    requests = [
        lambda headers: manager.send(
            "POST", f"{path}/Laeufe?format=csv", json={"aufloesung": "TAG"}, headers=headers
        ),
        lambda headers: manager.send("POST", f"{path}/Vorschlaege", json={}, headers=headers),
        lambda headers: send_file(manager, "/Zuteilungspruefungen", sample("eda-2022-autumn.xlsx"), headers),
    ]
    for request in requests:
        job, direct = job_of(request(LATER)), request({})
        refused(manager.send("GET", f"{job}/Ergebnis"), 409, "WARTEND")
        world.run_jobs()
        result = manager.send("GET", f"{job}/Ergebnis")
        assert (result.content, result.headers["content-type"]) == (
            direct.content,
            direct.headers["content-type"],
        )
        assert manager.get(job)["fortschrittProzent"] == 100


def test_a_long_run_becomes_a_job_by_itself_and_a_retry_gets_the_same_one(manager, monkeypatch):
    path, key = small_community(manager), {"Idempotency-Key": "k"}
    monkeypatch.setattr(runs, "DIRECT_VALUES", 100)
    assert len({job_of(manager.send("POST", f"{path}/Laeufe", json={}, headers=key)) for _ in range(2)}) == 1


def test_a_job_stores_once_and_a_cancelled_or_failed_one_nothing(world, manager):
    path = small_community(manager) + "/Abrechnungen"
    cancelled = job_of(manager.send("POST", path, json={"tarif": TARIFF}, headers=LATER))
    with world.database.write() as tx:
        claim = queue.claim(tx)
    assert manager.call("DELETE", cancelled)["status"] == "ABGEBROCHEN"
    runner.execute(world.database, claim, calculations.BY_NAME[claim.name])
    failed = job_of(send_file(manager, "/Lastgaenge", b"nothing of use", LATER))
    world.run_jobs()
    assert (manager.get(path), manager.get(failed)["status"]) == ([], "FEHLGESCHLAGEN")
    assert (
        manager.get(failed)["fehler"] == send_file(manager, "/Lastgaenge", b"nothing of use").json()["detail"]
    )
    done = job_of(manager.send("POST", path, json={"tarif": TARIFF}, headers=LATER))
    world.run_jobs()
    assert [own["abrechnungUuid"] for own in manager.get(path)] == [
        manager.get(f"{done}/Ergebnis")["abrechnungUuid"]
    ]
    refused(manager.send("DELETE", done), 409, "ABGESCHLOSSEN")


def test_an_account_has_few_unfinished_jobs(manager):
    path = small_community(manager) + "/Laeufe"
    for _ in range(queue.MAX_UNFINISHED):
        job_of(manager.send("POST", path, json={}, headers=LATER))
    refused(manager.send("POST", path, json={}, headers=LATER), 429, "unfinished")


def until(party, job, *statuses):
    for _ in range(1200):
        if (state := party.get(job))["status"] in statuses:
            return state
        time.sleep(0.05)
    pytest.fail(f"The job stays {state}")


def test_a_job_survives_kill_9_and_has_a_time_limit(tmp_path, database_url):
    with Server(tmp_path, database_url=database_url) as first, connect(first.url) as http:
        manager = Party(http, first.operator_token).invite("GEMEINSCHAFT")
        path = small_community(manager) + "/Laeufe"
        job = job_of(manager.send("POST", path, json={}, headers=LATER))
        until(manager, job, "LAEUFT")
        first.popen.kill()
        with Server(tmp_path, database_url=database_url) as second:
            http.base_url = second.url
            until(manager, job, "ABGESCHLOSSEN")
            assert manager.get(f"{job}/Ergebnis")["gesamt"]["eigendeckungKwh"] == 2
        with Server(tmp_path, database_url=database_url, job_seconds="0.01") as third:
            http.base_url = third.url
            job = job_of(manager.send("POST", path, json={}, headers=LATER))
            assert "limit of 0.01 s" in until(manager, job, "FEHLGESCHLAGEN", "ABGESCHLOSSEN")["fehler"]
