"""The tool dies before and after each of its requests, and once as a real process."""

import json
import signal
import time
from contextlib import suppress
from datetime import timedelta
from itertools import count

import pytest

from app.actors.client import Client
from app.core.clock import Clock
from app.demo.cases import timed
from app.demo.client import Party, connect
from app.demo.server import Process, Server
from tests.actors.bidder.rig import STEADY, sizes_kw
from tests.world import Cell, grid, over


class Killed(BaseException):
    pass


@pytest.fixture
def dying(monkeypatch):
    """Runs an action again and again. Each time it is killed at the first point where it has not yet been."""
    send, seen = Client._send, set()

    def point(*name):
        if name not in seen:
            seen.add(name)
            raise Killed

    def deadly(self, method, path, headers, **options):
        request = method, path, options.get("content"), str(options.get("params")), options["auth"] is None
        point("before", *request)
        response = send(self, method, path, headers, **options)
        point("after", *request)
        return response

    def run(action):
        seen.clear()
        with monkeypatch.context() as patch:
            patch.setattr(Client, "_send", deadly)
            for kills in count():
                with suppress(Killed):
                    action()
                    return kills

    return run


def test_no_crash_loses_or_doubles_a_bid_or_a_proof(rig, dying):
    rig.cell = rig.world.cell(a=None)
    above = rig.world.cell(a={"holder": rig.cell.vnb, "regelbarkeit": False})
    congestions = [rig.post(fix=40), above.post(grid(over(fix=40)))]
    rig.cell.forward(congestions[1])

    def step():
        rig.start(STEADY | {"available_kw": 150}, functions={"measurement": lambda *_: (150_000, 0)})
        rig.step()

    assert dying(step) >= 16
    assert [sizes_kw(bid) for bid in rig.bids()] == [([-40], [-60]), ([-50], [])]
    rig.world.close(congestions[0])
    rig.world.clock.time = rig.at(1)
    dying(lambda: (rig.start(), rig.step()))
    assert rig.tool.setpoints_w == {"Wind": -90_000}
    rig.world.clock.time = rig.at(15)
    dying(step)
    assert len(rig.cell.vnb.get("/Erfuellungsnachweise")) == 1


def test_no_crash_loses_a_permission(rig, dying):
    listed = [{"anschlussId": name, "knotenId": name} for name in "ba"]
    vnb = rig.world.vnb()
    cell = vnb.post("/NetzzellenDaten", {"spannungsebene": 20, "anschlussZugangsberechtigungen": listed})
    plants = [
        STEADY | {"name": f"At {c['knotenId']}", "connection": None, "permission": c["berechtigungUuid"]}
        for c in cell["anschlussZugangsberechtigungen"]
    ]
    login = "newcomer", "a-long-password"
    assert dying(lambda: rig.start(*plants, login=login).connect()) >= 8
    congestion = vnb.post("/NetzengpassDaten", timed(grid(), cell["netzzelleUuid"], rig.at(0), 15))
    rig.step()
    rig.world.close(congestion)
    assert rig.step(0) == {"At a": -100_000, "At b": 0}


def test_a_new_journal_finds_the_awards_again(rig):
    rig.start()
    rig.win(fix=40)
    rig.start(journal="new.journal")
    assert rig.step(0) == {"Wind": -40_000}
    assert len(rig.bids()) == 1


def test_a_killed_tool_keeps_its_set_points_while_the_server_is_away(tmp_path, database_url):
    def wait_for_kw(kw):
        path, until = tmp_path / "now.json", time.monotonic() + 30
        while not (path.exists() and json.loads(path.read_text())["plants"]["Wind"]["delta_kw"] == kw):
            assert time.monotonic() < until, tool.output
            time.sleep(0.02)

    with Server(tmp_path, database_url=database_url) as server, connect(server.url) as http:
        cell = Cell(None, Party(http, server.operator_token).invite(automatischeFreigabe=True), a=None)
        platform = {
            "url": server.url,
            "username": cell.a.auth[0],
            "password": cell.a.auth[1],
            "poll_seconds": 0.1,
        }
        lines = ['setpoints = "now.json"', 'measurements = "m.csv"']
        for heading, keys in (("[platform]", platform), ("[[plant]]", STEADY)):
            lines += [heading, *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
        (tmp_path / "vpp.toml").write_text("\n".join(lines))
        with Process(tmp_path, "bidder", "vpp.toml") as tool:
            tool.wait_for(r"m\.csv: cannot be read")
            start = Clock().now().replace(microsecond=0)
            body = timed(grid(), cell.id, start, 4 / 60) | {"vdeArN4140": True}
            cell.vnb.post("/NetzengpassDaten", body)
            wait_for_kw(-100)
            tool.popen.kill()
        server.popen.send_signal(signal.SIGSTOP)  # it takes requests, and answers none
        try:
            with Process(tmp_path, "bidder", "vpp.toml") as tool:
                wait_for_kw(0)
                assert Clock().now() >= start + timedelta(seconds=4)
                rows = [f"{(start + timedelta(seconds=s)).isoformat()},500,400" for s in range(4)]
                (tmp_path / "m.csv").write_text("\n".join(["time,Wind schedule,Wind actual", *rows]))
                assert "Proved" not in tool.output
                server.popen.send_signal(signal.SIGCONT)
                tool.wait_for("Proved Wind: -100 kW", 30)
        finally:
            server.popen.send_signal(signal.SIGCONT)
        assert tool.popen.returncode == 0
        assert [sizes_kw(bid) for bid in cell.a.get("/Gebote")] == [([-500], [])]
