import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from app.demo.client import Party, connect
from app.demo.server import Process, Server
from tests.world import refused

ROOT = Path(__file__).parents[2]


def run(folder, *arguments, **settings):
    with Process(folder, *arguments, **settings) as process:
        return process.popen.wait(120), process.output


def test_the_first_start_makes_the_database_and_shows_the_operators_token_once(tmp_path):
    with Server(tmp_path, "--no-worker", operator_token="") as server, connect(server.url) as http:
        token = server.wait_for(r"once: (\S+)")[1]
        assert Party(http, token).invite()
        refused(Party(http, "x").send("POST", "/AuthentifizierungsDaten"), 401)
    assert server.popen.returncode == 0
    assert (tmp_path / "vfh.db").exists()
    with Server(tmp_path, "--no-worker", operator_token="") as server, connect(server.url) as http:
        assert "token" not in server.output
        assert Party(http, token).invite()
        assert Party(http, run(tmp_path, "operator-token")[1].strip()).invite()
        refused(Party(http, token).send("POST", "/AuthentifizierungsDaten"), 401)


def test_several_processes_can_migrate_at_once(tmp_path, empty_url):
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda _: run(tmp_path, "migrate", database_url=empty_url), range(3)))
    assert [(code, "has schema" in output) for code, output in outcomes] == [(0, True)] * 3, outcomes


@pytest.mark.parametrize(
    ("setting", "word"),
    [
        ({"database_url": "mysql://localhost/vfh"}, "VFH_DATABASE_URL"),
        ({"database_url": "sqlite:///no/such/folder/vfh.db"}, "Cannot use the database"),
        ({"optimal_seconds": "soon"}, "VFH_OPTIMAL_SECONDS"),
    ],
)
def test_a_wrong_setting_gets_one_plain_line(tmp_path, setting, word):
    code, output = run(tmp_path, "serve", "--port", "0", **setting)
    assert (code, word in output, output.count("\n")) == (1, True, 1), output


def test_a_dead_worker_is_replaced_a_taken_port_is_named_and_a_stop_releases_polls(tmp_path):
    with Server(tmp_path) as server, connect(server.url) as http, ThreadPoolExecutor(1) as pool:
        os.kill(int(server.wait_for(r"running as process (\d+)")[1]), signal.SIGKILL)
        server.wait_for(r"(?s)starting it again.*The worker is running")
        code, output = run(tmp_path, "serve", "--port", server.url.rpartition(":")[2])
        assert (code, "Choose another --port" in output) == (1, True)
        poll = pool.submit(Party(http, server.operator_token).invite().get, "/ClearingErgebnisse", wait=60)
        time.sleep(1)
        server.stop()
        assert (poll.result(), server.popen.returncode) == ([], 0)


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "TZ": "Asia/Kathmandu"}

    def python(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert python("-c", "from app.core import schema; print(schema._MIGRATIONS)").startswith(str(tmp_path))
    output = python("-m", "app", "demo")
    assert "Awarded 2 of 7 bids: -156.9 kW for 3.39 EUR" in output
    assert "Awarded 4 of 36 bids: -2,795.4 kW for 65.22 EUR" in output
    assert "Bills in EUR, by price mechanism" in output
    assert "The audit finds 7 of 288" in output
    assert not list(tmp_path.glob("*.db"))


def test_the_kept_demo_serves_a_filled_console_until_it_is_stopped(tmp_path):
    with Process(tmp_path, "demo", "--keep") as demo:
        url = demo.wait_for(r"The console is at (\S+)")[1]
        logins = dict(re.findall(r"((?:vnb|bidder|gemeinschaft)-\w+) +(\S+)", demo.output))
        [bidder] = [login for login in logins.items() if login[0].startswith("bidder")]
        with connect(url) as http:
            assert (len(logins), 'name="password"' in http.get("/").text) == (4, True)
            assert Party(http, bidder).get("/Ausschreibungen", offen=True)
            assert float(Party(http, bidder).get("/Abrechnungen")["saldoEuro"]) > 0
    assert demo.popen.returncode == 0
    with connect(url) as http, pytest.raises(httpx.ConnectError):
        http.get("/")
