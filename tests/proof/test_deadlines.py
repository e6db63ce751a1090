"""Deadlines, bids and logins go on beside heavy work. Figures are in benchmarks/deadlines.py.

VFH_TEST_SOAK=1 adds each load at full size, on a real server.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import httpx
import pytest
import sqlalchemy as sa

from app.community.services import blocks
from app.core import passwords
from app.delivery.tables import live_values
from app.demo.cases import DATA, GridCase, load
from app.demo.client import Party
from benchmarks import loads
from benchmarks.deadlines import Market, add_old_live_values
from tests.community.files import record, send_file
from tests.proof.capped import capped
from tests.proof.depth import SOAK
from tests.world import fix


@contextmanager
def stalled(monkeypatch, module, name, when, request, count=1):
    """Sends the request `count` times. Those calls of the function stand still until the block ends."""
    reached, released, function = threading.Event(), threading.Event(), getattr(module, name)

    def stall(*arguments):
        if when(*arguments):
            reached.set()
            released.wait()
        return function(*arguments)

    monkeypatch.setattr(module, name, stall)
    with ThreadPoolExecutor(count) as pool:
        answers = [pool.submit(request) for _ in range(count)]
        try:
            while not reached.wait(0.1):
                assert not answers[0].done(), answers[0].result()
            yield answers
            assert not any(answer.done() for answer in answers)
        finally:
            released.set()


def clear_a_tender(world, cell):
    congestion = cell.post()
    cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    world.close(congestion)
    assert cell.clearings(congestion)


def test_a_tender_clears_while_more_imports_than_threads_are_in_hand(world, monkeypatch):
    cell, manager = world.cell(), world.operator.invite("GEMEINSCHAFT")
    upload = partial(send_file, manager, "/Lastgaenge", record(1, "2026-01-01", [1, 2]))
    with stalled(monkeypatch, blocks, "merged", lambda *_: True, upload, 45) as answers:
        clear_a_tender(world, cell)
    assert sum(answer.result().json()["reihen"][0]["neu"] for answer in answers) == 2


def test_values_that_come_while_a_file_is_merged_are_kept(world, monkeypatch):
    manager = world.operator.invite("GEMEINSCHAFT")
    slow = partial(manager.upload, "/Lastgaenge", record(1, "2026-01-01", [1, 1], quality="L3"))
    with stalled(monkeypatch, blocks, "merged", lambda _, series: series.values_kwh[0] == 1, slow) as [
        answer
    ]:
        manager.upload("/Lastgaenge", record(1, "2026-01-01", [None, 2, 2]))
    [series] = answer.result()["reihen"]
    assert (series["neu"], series["verworfen"]) == (1, 1)
    assert manager.get("/Lastgaenge", zaehlpunktId=series["zaehlpunktId"])["werteKwh"][:4] == [1, 2, 2, None]


@pytest.mark.parametrize("path", ["/Konto", "/token"])
def test_guesses_hold_up_neither_a_tender_nor_a_first_login_from_elsewhere(world, monkeypatch, path):
    cell, newcomer = world.cell(), world.vnb()
    cell.a.get("/Konto")
    names = map(str, range(60))

    def guess():
        if path == "/token":
            return world.http.post(path, data={"username": next(names), "password": "wrong"})
        return world.http.get(path, auth=(next(names), "wrong"))

    elsewhere = {"headers": {"X-Forwarded-For": "127.0.0.2"}, "trust_env": False, "timeout": 60}
    with (
        stalled(
            monkeypatch, passwords, "verify", lambda password, _: password == "wrong", guess, 60
        ) as answers,
        httpx.Client(base_url=world.http.base_url, **elsewhere) as http,
    ):
        clear_a_tender(world, cell)
        Party(http, newcomer.auth).log_in()
    assert {answer.result().status_code for answer in answers} == {401}


def test_pruning_commits_a_part_at_a_time(world, monkeypatch):
    add_old_live_values(world.database, GridCase(world.operator, load(DATA / "mv-rural.json.gz"), 1), 1200)
    left, stop = [], threading.Event()

    def count(_seconds):
        with world.database.read() as tx:
            left.append(tx.scalar(sa.select(sa.func.count()).select_from(live_values)))

    monkeypatch.setattr(stop, "wait", count)
    world.worker.prune(stop)
    assert left == [700, 200, 0]


@pytest.mark.skipif(not SOAK, reason="runs in `make soak`")
def test_no_load_delays_a_deadline_by_seconds(tmp_path, database_url):
    with capped(tmp_path, database_url=database_url) as operator:
        market = Market(operator)
        for title, busy, seconds in loads.each(operator):
            taken = market.watch(busy, seconds)
            assert max(max(taken[name]) for name in ("clearing", "bid", "poll", "login")) < 15, title
