"""A terminal sends Ctrl-C to all processes of a group, and so does systemd with SIGTERM."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa

from app.core.jobs.queue import Status, jobs
from app.demo.client import connect
from tests.world import OPERATOR_TOKEN, fix

soak = pytest.mark.skipif(not os.environ.get("VFH_TEST_SOAK"), reason="part of `make soak`")
WAYS = [
    (os.killpg, signal.SIGINT),
    pytest.param(os.kill, signal.SIGTERM, marks=soak),
    pytest.param(os.killpg, signal.SIGTERM, marks=soak),
]


@contextmanager
def serving(folder, **variables):
    """Gives the process and its address. At the end it must have stopped cleanly."""
    command = [sys.executable, Path(__file__).with_name("slow_vfh.py"), "serve", "--port=0", "--workers=2"]
    variables |= os.environ | {"VFH_OPERATOR_TOKEN": OPERATOR_TOKEN}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, env=variables, start_new_session=True, **pipes) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
            output = process.communicate(timeout=40)[0]  # the pipe is open while any child lives
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, re.findall("(?i)traceback|warning|error", output)) == (0, []), output


@pytest.mark.parametrize(("send", "number"), WAYS)
def test_a_stop_during_the_start_is_clean(tmp_path, send, number):
    with serving(tmp_path) as (process, _):
        time.sleep(0.3)
        send(process.pid, number)


@pytest.mark.parametrize(("send", "number"), WAYS)
def test_a_stop_finishes_a_request_and_a_clearing_and_hands_a_job_back(
    world, database_url, tmp_path, send, number
):
    world.clock.time = datetime.now(UTC) - timedelta(hours=1)  # so that the deadline has passed by now
    cell, manager = world.cell(), world.operator.invite("GEMEINSCHAFT")
    congestion = cell.post(start=world.clock.time + timedelta(minutes=80))
    bid = cell.a.bid(cell.a.tender(congestion), [fix(-100, 1)])
    later = {"headers": {"Prefer": "respond-async"}, "files": {"datei": ("file", b"x")}}
    assert manager.send("POST", "/Lastgaenge", **later).status_code == 202

    def job():
        with world.database.read() as tx:
            return tuple(tx.one(sa.select(jobs.c.status, jobs.c.attempts)))

    with serving(tmp_path, VFH_DATABASE_URL=database_url) as (process, url), connect(url) as http:

        def body():
            yield b"{"
            time.sleep(0.5)
            send(process.pid, number)
            time.sleep(1.5)
            (tmp_path / "go").touch()
            yield b"}"

        assert any("in hand" in line for line in process.stdout)
        assert http.get("/health/live").is_success
        while job() != (Status.RUNNING, 1):
            time.sleep(0.05)
        headers = {"Authorization": f"Bearer {OPERATOR_TOKEN}", "Content-Type": "application/json"}
        assert http.post("/AuthentifizierungsDaten", content=body(), headers=headers).status_code == 200
    assert (cell.outcome(congestion, bid), job()) == (["ZUSCHLAG"], (Status.WAITING, 0))
