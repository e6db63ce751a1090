"""What every request passes: the quick answer to an empty poll, ids, the log and the metrics."""

import json
import random
import re
from functools import partial
from urllib.parse import urlencode

import pytest
import sqlalchemy as sa

from app.accounts.services.logins import MAX_FAILURES
from app.core.http.rates import Rates
from app.core.settings import Settings
from app.demo.client import Party, connect
from app.demo.server import Server
from tests.console.browsing import Visitor
from tests.world import Cell, fix


def queries_of_a_poll(world, party, path="/Ausschreibungen"):
    """After a few that were empty."""
    assert [party.get(path) for _ in range(3)] == [[]] * 3
    return count_queries(partial(party.get, path))


def test_an_empty_poll_takes_one_query_and_misses_nothing(world):
    cell = world.cell()
    assert queries_of_a_poll(world, cell.a) == queries_of_a_poll(world, cell.b) == 1
    congestion = cell.post()
    assert len(cell.a.get("/Ausschreibungen")) == len(cell.a.get("/Ausschreibungen")) == 1
    queries_of_a_poll(world, cell.a, "/Ausschreibungen?offen=false")
    world.clock.advance(minutes=30)
    assert len(cell.a.get("/Ausschreibungen?offen=false")) == 1
    assert queries_of_a_poll(world, cell.vnb, "/AusschreibungsErgebnisse") == 1
    world.close(congestion)
    assert len(cell.vnb.get("/AusschreibungsErgebnisse")) == 1


@pytest.mark.parametrize("end", ["password", "token", "expiry", "logout"])
def test_a_credential_that_has_ended_gets_no_quick_answer(world, end):
    bidder = world.cell().a
    token, login = bidder.post("/ApiTokens", {"name": "t"}), Party(world.http, bidder.auth)
    login.log_in()
    with Visitor(world, bidder) as visitor:
        credentials = {"password": bidder.auth, "token": token["token"], "expiry": login.auth}
        poller = Party(world.http, credentials.get(end, visitor.cookies["vfh_login"]))
        assert queries_of_a_poll(world, poller) == 1
        {
            "password": lambda: login.post(
                "/Konto/Passwort", {"altesPasswort": bidder.auth[1], "neuesPasswort": "x" * 8}
            ),
            "token": lambda: bidder.call("DELETE", f"/ApiTokens/{token['tokenUuid']}"),
            "expiry": lambda: world.clock.advance(hours=24),
            "logout": lambda: visitor.submit("/console/logout"),
        }[end]()
    assert [poller.send("GET", "/Ausschreibungen").status_code for _ in range(2)] == [401, 401]


@pytest.mark.parametrize("credentials", [None, "no-such-token", ("nobody", "wrong-password")])
def test_requests_without_an_account_count_once_for_their_address(world, credentials):
    bidder, stranger = world.cell().a, Party(world.http, credentials)
    world.app.state.rates = Rates(0.001)
    assert [stranger.send("GET", "/Konto").status_code for _ in range(2)] == [401, 429]
    assert bidder.get("/Konto")


def metrics_of(party):
    return {
        name: float(value)
        for name, value in re.findall(r"(?m)^(vfh\S+) (\S+)$", party.send("GET", "/metrics").text)
    }


def test_the_metrics_show_lag_and_uncovered_congestions(world):
    cell = world.cell()
    covered, _ = cell.post(), cell.post()
    cell.a.bid(cell.a.tender(covered), [fix(-100, 1)])
    world.clock.advance(minutes=31)
    names = [
        f"vfh_{name}" for name in ("clearing_lag_seconds", "congestions_running", "congestions_uncovered")
    ]
    assert [metrics_of(world.operator)[name] for name in names] == [60, 2, 0]
    world.work()
    assert [metrics_of(world.operator)[name] for name in names] == [0, 0, 1]


def test_two_processes_count_together_and_log_ids_but_no_secret(tmp_path):
    server = Server(tmp_path, "--workers", "2", "--no-worker", metrics_token="scraper")
    with server, connect(server.url) as http:
        cell = Cell(None, Party(http, server.operator_token).invite(), 20, a=None)
        secrets = [
            server.operator_token,
            cell.a.auth[1],
            cell.made["anschlussZugangsberechtigungen"][0]["berechtigungUuid"],
        ]
        cell.a.log_in()
        answer = cell.a.send(
            "GET", f"/nowhere/{cell.a.auth}?x={secrets[1]}", headers={"X-Request-ID": "mine-1"}
        )
        assert (answer.status_code, answer.headers["x-request-id"]) == (404, "mine-1")
        asked = 0
        while len({line["process"] for line in lines(server) if line.get("route") == "/Konto"}) < 2:
            asked += cell.a.send("GET", "/Konto", headers={"Connection": "close"}).status_code == 200
            assert asked < 20_000
        name = 'vfh_request_seconds_count{method="GET",route="/Konto",status="200"}'
        assert asked - 1 <= metrics_of(Party(http, "scraper"))[name] <= asked  # the last is counted once sent
    assert [
        (line["route"], line["status"]) for line in lines(server) if line.get("request_id") == "mine-1"
    ] == [("other", 404)]
    assert [secret for secret in (*secrets, cell.a.auth, "scraper") if secret in server.output] == []


def lines(server):
    return [json.loads(line) for line in server.output.split("\n")[1:-1]]


def count_queries(action):
    counted = []

    def count(*_):
        counted.append(1)

    sa.event.listen(sa.Engine, "after_cursor_execute", count)
    try:
        assert action() == []
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", count)
    return len(counted)


def test_the_poll_after_a_message_is_quick_although_its_cursor_is_new(world):
    cell, cursor = world.cell(), ""
    assert cell.a.get("/Ausschreibungen") == []
    for _ in range(3):
        cell.post()
        [tender] = cell.a.get("/Ausschreibungen", afterCreationTime=cursor)
        cursor = tender["creationTime"]
        poll = partial(cell.a.get, "/Ausschreibungen", afterCreationTime=cursor)
        assert count_queries(poll) == 1
        cell.a.bid(tender, [fix(-1, 1)])  # this moves its stamp, but adds no tender
        assert [count_queries(poll), count_queries(poll)] == [2, 1]


def test_quick_answers_equal_the_routes_whatever_the_cursor(world):
    """A poll with `wait` always goes to the route."""
    cell, chance = world.cell(), random.Random(3)
    cursors, congestions = ["", "2031-03-04T11:00:00.002+01:00"], []
    lists = (
        "/Ausschreibungen?offen=true&",
        "/Ausschreibungen?",
        "/Gebote?",
        "/AusschreibungsErgebnisse?limit=1&",
    )
    for _ in range(25):
        world.clock.advance(milliseconds=chance.choice((0, 1, 900)))
        if congestions and chance.random() < 0.3:
            cell.vnb.call("DELETE", f"/NetzengpassDaten/{congestions.pop()['netzengpassUuid']}")
        elif congestions and chance.random() < 0.5:
            cell.a.bid(cell.a.tender(congestions[-1]), [fix(-1, 1)])
        else:
            congestions.append(cell.post())
        for _ in range(10):
            path = chance.choice(lists) + urlencode(
                {"afterCreationTime": chance.choice(cursors[-4:] + cursors[:2])}
            )
            items = cell.a.get(path)
            assert items == cell.a.get(f"{path}&wait=0.000001"), path
            cursors += [item["creationTime"] for item in items[-2:]]


def test_a_known_password_gets_no_quick_answer_while_it_is_being_guessed(world):
    bidder = world.cell().a
    assert queries_of_a_poll(world, bidder) == 1
    for _ in range(MAX_FAILURES):
        Party(world.http, (bidder.auth[0], "a guess")).send("GET", "/Ausschreibungen")
    assert bidder.send("GET", "/Ausschreibungen").status_code == 429


def test_the_default_limits_and_a_released_setting():
    assert (Settings().requests_per_second, Settings().strangers_per_second) == (1000, 50)
    assert Settings(requests_per_second=100).strangers_per_second == 100
    assert Settings(requests_per_second=100, anonymous_requests_per_second=5).strangers_per_second == 5
