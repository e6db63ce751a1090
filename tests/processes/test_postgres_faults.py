"""A frozen process, a wrong clock and a pooler, beside healthy processes on one PostgreSQL database."""

import os
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import sqlalchemy as sa

from app.demo.client import Party
from app.demo.server import Process, Server
from tests.processes.real import closing_in, eventually, operator_of, result_of
from tests.world import Cell, fix, ids, reasons, refused

pytestmark = pytest.mark.postgres


def faulty(kind, fault):
    return type("Faulty", (kind,), {"program": (str(Path(__file__).with_name("faulty_vfh.py")), fault)})


@pytest.mark.parametrize("fault", ["freezing", "freezing-in-statement"])
def test_a_frozen_process_delays_a_deadline_by_15_s_at_most_and_no_other_account(serve, stack, fault):
    healthy, frozen = serve(), serve("--no-worker", kind=faulty(Server, fault))
    operator = operator_of(healthy, stack)
    cell, other = (
        Cell(None, operator.invite(automatischeFreigabe=True), 20, a=None, b=None),
        operator.invite(),
    )
    doomed = Party(operator_of(frozen, stack).http, cell.a.auth)
    assert doomed.get("/Konto")
    congestion = cell.post(start=closing_in(4))
    kept = cell.b.bid(cell.b.tender(congestion), [fix(-200, 5, "b")])
    body = cell.a.bid_body(cell.a.tender(congestion), [fix(-100, 1)])
    with ThreadPoolExecutor(70) as pool, ExitStack() as ending:
        ending.callback(frozen.popen.kill)
        for _ in range(8):
            pool.submit(doomed.send, "POST", "/Gebote", json=body)
        frozen.wait_for("Freezing")
        blocked = [pool.submit(cell.a.send, "POST", "/Gebote", json=body) for _ in range(60)]
        assert other.post("/ApiTokens", {"name": "t"})
        assert other.get("/Konto")
        assert not any(bid.done() and bid.result().status_code == 200 for bid in blocked)
        assert (
            cell.state(congestion)["status"] == "AUSGESCHRIEBEN"
        )  # so the other account has not waited for it
        result = result_of(cell.vnb, congestion)
        assert {bid.result().json()["code"] for bid in blocked} == {"tender-closed"}
    assert reasons(result) == {ids(kept)[0]: "ZUSCHLAG"}
    deadline, published = map(
        datetime.fromisoformat, (congestion["ausschreibungsende"], result["creationTime"])
    )
    assert (published - deadline).total_seconds() < 15


def test_a_process_whose_clock_is_ahead_judges_no_deadline_and_says_so(serve, work, stack):
    operator = operator_of(serve("--no-worker"), stack)
    cell = Cell(None, operator.invite(automatischeFreigabe=True), 20, a=None)
    congestion = cell.post(start=closing_in(600))
    tender = cell.a.tender(congestion)
    work(faulty(Process, "ahead")).wait_for(r"clock differs from the database's by \+7,200 s")
    [worker] = eventually(lambda: operator.get("/Betrieb")["worker"])
    assert (worker["aktiv"], round(worker["uhrAbweichungSekunden"])) == (False, 7200)
    assert "vfh_workers_clock_wrong 1.0" in operator.send("GET", "/metrics").text
    at_wrong = operator_of(serve("--no-worker", kind=faulty(Server, "ahead")), stack)
    bidder = Party(at_wrong.http, cell.a.auth)
    refused(bidder.send("POST", "/Gebote", json=cell.a.bid_body(tender, [fix(-1, 1)])), 503, "clock-wrong")
    refused(bidder.send("GET", "/Ausschreibungen?offen=true"), 503, "clock-wrong")
    refused(bidder.send("GET", "/health/ready"), 503, "clock-wrong")
    assert "vfh_clock_wrong 1.0" in at_wrong.send("GET", "/metrics").text
    assert cell.state(congestion)["status"] == "AUSGESCHRIEBEN"
    unchecked = serve("--no-worker", kind=faulty(Server, "ahead"), clock_tolerance_seconds="0")
    assert Party(operator_of(unchecked, stack).http, cell.a.auth).get("/Ausschreibungen?offen=true") == []


@pytest.fixture
def pooled_url(database_url, stack):
    """PgBouncer in transaction mode, with fewer server connections than its clients have."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program and not os.environ.get("CI"):
        pytest.skip("needs pgbouncer")
    url, folder = sa.make_url(database_url), Path(stack.enter_context(TemporaryDirectory()))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    password = f"password={url.password}" if url.password else ""
    (folder / "pgbouncer.ini").write_text(
        f"[databases]\n* = host={url.host} port={url.port or 5432} user={url.username} {password}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
    )
    folder.chmod(0o755)
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    pooler = stack.enter_context(subprocess.Popen([program, "-q", folder / "pgbouncer.ini"], user=user))
    stack.callback(pooler.kill)

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    eventually(listens)
    return url.set(host="127.0.0.1", port=port).render_as_string(hide_password=False)


@pytest.mark.parametrize("option", ["", "?prepare_threshold=None"])
def test_it_works_behind_pgbouncer_in_transaction_mode(pooled_url, serve, stack, option):
    server = serve(database_url=pooled_url + option)
    cell = Cell(None, operator_of(server, stack).invite(automatischeFreigabe=True), 20, a=None)
    tender = cell.a.tender(cell.post(start=closing_in(3600)))

    def bid_and_poll(_):
        return (
            cell.a.bid(tender, [fix(-1, 1)]),
            cell.a.get("/AusschreibungsErgebnisse"),
            cell.a.get("/Gebote"),
        )

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(bid_and_poll, range(60)))
    assert len(cell.a.get("/Gebote")) == 60
    assert result_of(cell.vnb, cell.post(start=closing_in(2)))
    assert cell.a.get("/health/ready")
    assert "WARNING" not in server.output
