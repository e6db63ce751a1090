"""One caller cannot stall the others, and a full disk is told. On real processes."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import orjson
import pytest

from app.demo.client import Party, connect
from app.demo.server import Server
from tests.community.files import record
from tests.console.browsing import Visitor
from tests.processes.real import eventually, operator_of
from tests.world import Cell, refused

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def slow_trade():
    """100 batteries × 500 steps under changing prices: just below the size of a job, and minutes of work."""
    chance = np.random.default_rng(1)

    def series(most):
        return (chance.random(500) * most).round(3).tolist()

    members = [
        {
            "teilnehmerId": f"{n}",
            "verbrauchKwh": series(1),
            "erzeugungKwh": series(1),
            "co2GewichtEuroProKg": chance.random(),
            "speicher": {"kapazitaetKwh": 1 + 9 * chance.random(), "leistungKw": 1 + 4 * chance.random()},
        }
        for n in range(100)
    ]
    retail = (np.array(series(0.4)) + 0.1).tolist()
    prices = {"bezugspreisEuroProKwh": retail, "einspeisepreisEuroProKwh": series(0.1)}
    return orjson.dumps({"teilnehmer": members, "grenzemissionenKgProKwh": series(1), **prices})


def busy_share(pid):
    """Of one core, over half a second."""

    def seconds():
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before = seconds()
    time.sleep(0.5)
    return (seconds() - before) / 0.5


@on_linux
def test_long_trades_leave_turns_to_others_and_end_when_their_clients_leave(tmp_path, stack):
    server = stack.enter_context(Server(tmp_path, "--no-worker"))
    operator = Party(stack.enter_context(connect(server.url)), server.operator_token)
    first, second, other = (operator.invite() for _ in range(3))
    body, headers = slow_trade(), {"Content-Type": "application/json"}
    with ThreadPoolExecutor(5) as pool:
        trades = [
            pool.submit(party.send, "POST", "/P2pHandel", content=body, headers=headers, timeout=12)
            for party in (first, first, first, second)
        ]
        time.sleep(2)
        assert other.upload("/Lastgaenge", record(1, "2026-06-01", [1]))
        with Visitor(other, other) as visitor:
            assert visitor.get("/console/communities").status_code == 200
        assert not any(trade.done() for trade in trades)
        assert all(isinstance(trade.exception(), httpx.ReadTimeout) for trade in trades)
    eventually(lambda: busy_share(server.popen.pid) < 0.05, 15)
    assert first.upload("/Lastgaenge", record(1, "2026-06-01", [1]))
    assert "Traceback" not in server.output


def test_one_accounts_jobs_leave_a_worker_to_the_others(serve, stack):
    operator = operator_of(serve(), stack)
    greedy, other, as_job = operator.invite(), operator.invite(), {"Prefer": "respond-async"}
    options = {"content": slow_trade(), "headers": as_job | {"Content-Type": "application/json"}}
    for _ in range(3):
        assert greedy.send("POST", "/P2pHandel", **options).status_code == 202
    job = other.send("POST", "/Lastgaenge", files={"datei": record(1, "2026-06-01", [1])}, headers=as_job)
    eventually(lambda: other.get(job.headers["location"])["status"] == "ABGESCHLOSSEN")
    assert [job["status"] for job in greedy.get("/Auftraege")] == ["LAEUFT", "WARTEND", "WARTEND"]


def test_no_header_lifts_a_strangers_limit_and_a_suspension_holds_in_every_process(serve, stack):
    operator = operator_of(serve("--no-worker"), stack)
    bidder = Cell(None, operator.invite(), 20, a=None).a
    strict = operator_of(serve("--no-worker", anonymous_requests_per_second="0.001"), stack).http
    assert strict.get("/Konto").status_code == 401  # the one request that its burst allows
    for headers in (
        {"Authorization": "junk"},
        {"Authorization": "Bearer junk"},
        {"Cookie": "vfh_login=junk"},
    ):
        for method, path in (
            ("POST", "/token"),
            ("GET", "/console/login"),
            ("GET", "/docs"),
            ("GET", "/Konto"),
        ):
            refused(strict.request(method, path, headers=headers), 429, "too-many-requests")
    assert [strict.get(f"/health/{probe}").status_code for probe in ("live", "ready")] == [200, 200]
    elsewhere = Party(strict, bidder.auth)
    assert [elsewhere.get("/Ausschreibungen") for _ in range(3)] == [[]] * 3
    operator.call("PATCH", f"/Konten/{bidder.id}", json={"gesperrt": True})
    assert elsewhere.send("GET", "/Ausschreibungen").status_code == 429  # it counts as a stranger again
    refused(bidder.send("GET", "/Ausschreibungen"), 401, "account-suspended")


@on_linux
def test_a_disk_that_takes_no_more_is_told_and_nothing_is_half_stored(serve, stack):
    import resource

    server = serve("--no-worker")
    operator = operator_of(server, stack)
    vnb, file = operator.invite(), {"datei": record(1, "2026-06-01", [1] * 30_000)}
    unlimited = resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE, (30_000, unlimited[1]))
    refused(vnb.send("GET", "/health/ready"), 503, "disk-full")
    assert "vfh_disk_full 1.0" in operator.send("GET", "/metrics").text
    refused(vnb.send("POST", "/Lastgaenge", files=file), 503, "disk-full")
    resource.prlimit(server.popen.pid, resource.RLIMIT_FSIZE, unlimited)
    assert vnb.get("/health/ready")
    assert "vfh_disk_full 0.0" in operator.send("GET", "/metrics").text
    assert vnb.get("/Zaehlpunkte") == []
    assert vnb.send("POST", "/Lastgaenge", files=file).status_code == 200
