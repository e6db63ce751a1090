"""Real `vfh` processes, with the real clock."""

import itertools
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import httpx

from tests.processes.real import closing_in, operator_of, result_of
from tests.world import Cell, fix, ids, reasons


def test_pollers_see_each_item_once_under_racing_writers(serve, stack):
    operator = operator_of(serve("--workers", "2"), stack)
    first = Cell(None, operator.invite(), 20, a=None, b=None)
    # Half of the cells list the two bidders the other way round, which invites a deadlock.
    cells = [
        Cell(None, operator.invite(), 20, **dict(zip("ab", (first.a, first.b)[::step], strict=True)))
        for step in (1, -1) * 3
    ]
    written = threading.Event()

    def write(cell):
        made = []
        for _ in range(12):
            made.append(cell.post(start=closing_in(3600))["netzengpassUuid"])
            cell.vnb.call("DELETE", f"/NetzengpassDaten/{made[-1]}")
        return made

    def poll(bidder, path, field):
        seen, cursor = [], ""
        while True:
            last_round = written.is_set()
            items = bidder.get(path, afterCreationTime=cursor, limit=5)
            seen += [item[field] for item in items]
            cursor = items[-1]["creationTime"] if items else cursor
            if last_round and not items:
                return seen

    with ThreadPoolExecutor(10) as pool:
        lists = (
            ("/Ausschreibungen", "ursprungsEngpassUuid"),
            ("/AusschreibungsErgebnisse", "netzengpassUuid"),
        )
        polls = [pool.submit(poll, bidder, *which) for bidder in (first.a, first.b) for which in lists]
        try:
            made = sorted(itertools.chain(*pool.map(write, cells)))
        finally:
            written.set()
        assert [sorted(poll.result()) for poll in polls] == [made] * 4


def test_with_two_workers_every_acknowledged_bid_is_cleared_once(serve, work, stack):
    operator = operator_of(serve("--workers", "2"), stack)
    work().wait_for("The worker is running")
    cell = Cell(
        None, operator.invite(automatischeFreigabe=True), 20, a={"flexibilitaetWatt": 100_000}, b=None
    )
    start = closing_in(7)
    congestions = [cell.post(start=start) for _ in range(6)]

    def bid_until_closed(congestion):
        tender, acknowledged = cell.a.tender(congestion), []
        while (
            response := cell.a.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-50, 1)]))
        ).is_success:
            acknowledged += ids(response.json())
        assert response.status_code == 409
        return acknowledged

    with ThreadPoolExecutor(6) as pool:
        acknowledged = list(pool.map(bid_until_closed, congestions))
    outcomes = [reasons(result_of(cell.vnb, congestion)) for congestion in congestions]
    assert [list(outcome) for outcome in outcomes] == acknowledged
    assert any(acknowledged)  # on a busy machine, a tender can close before its first bid
    assert sum(list(outcome.values()).count("ZUSCHLAG") for outcome in outcomes) == 2  # the cap, over all six
    assert len(cell.a.get("/AusschreibungsErgebnisse")) == len(cell.vnb.get("/ClearingErgebnisse")) == 6


def test_a_worker_killed_at_every_stage_leaves_one_result(serve, stack, database_url):
    """Each dying worker commits one step, and is killed inside the next, just before its commit."""
    operator = operator_of(serve("--no-worker"), stack)
    neighbour = operator.invite(bewertungsfrist="00:00:01")
    below = Cell(None, neighbour, 20, x=None)
    top = Cell(None, operator.invite(automatischeFreigabe=True), 20, a=neighbour, b=None)
    congestion = top.post(start=datetime.now(UTC), vdeArN4140=True)
    below.forward(congestion)
    bids = [
        b.bid(b.tender(congestion), [fix(kw, node=node)])
        for b, node, kw in ((below.x, "x", -60), (top.b, "b", -500))
    ]

    deaths = 0
    for commits in itertools.chain([0], itertools.repeat(1, 12)):
        command = [str(Path(__file__).with_name("dying_worker.py")), database_url, str(commits)]
        code = subprocess.run([sys.executable, *command], timeout=60, check=False).returncode
        if code == 0:
            break
        assert code == -signal.SIGKILL
        assert top.results(congestion) == below.x.get("/AusschreibungsErgebnisse") == []
        deaths += 1

    assert deaths >= 4
    assert reasons(result_of(top.vnb, congestion)) == dict.fromkeys(ids(*bids), "ZUSCHLAG")
    for party in (below.x, top.b, neighbour):
        assert len(party.get("/AusschreibungsErgebnisse")) == 1
    assert [len(vnb.get("/ClearingErgebnisse")) for vnb in (neighbour, top.vnb)] == [1, 1]


def test_killing_the_whole_service_again_and_again_loses_and_doubles_nothing(serve, stack):
    server = serve()
    operator = operator_of(server, stack)
    cell = Cell(None, operator.invite(automatischeFreigabe=True), 20, a=None, b=None)
    cell.a.log_in()  # the token outlives the restarts
    congestions = [cell.post(start=closing_in(3 + i / 2)) for i in range(20)]
    tenders, acknowledged = [cell.a.tender(congestion) for congestion in congestions], []

    def bid_with_retries():
        keys = itertools.count()
        for tender in tenders:
            body, key = cell.a.bid_body(tender, [fix(-10, 1)]), next(keys)
            while True:
                try:
                    response = cell.a.send(
                        "POST", "/Gebote", json=body, headers={"Idempotency-Key": str(key)}
                    )
                except httpx.TransportError:
                    time.sleep(0.05)
                    continue
                if response.status_code == 409:
                    break
                acknowledged.extend(ids(response.raise_for_status().json()))
                key = next(keys)

    with ThreadPoolExecutor(1) as pool:
        bidding, pauses = pool.submit(bid_with_retries), random.Random(1)
        for _ in range(3):
            time.sleep(pauses.uniform(0.8, 1.5))
            server.popen.kill()
            server = serve()
            operator.http.base_url = server.url
        bidding.result(120)
    cleared = [id_ for congestion in congestions for id_ in reasons(result_of(cell.vnb, congestion))]
    assert cleared == acknowledged
    assert len(cell.vnb.get("/AusschreibungsErgebnisse")) == len(congestions)
