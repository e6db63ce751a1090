import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from app.demo.client import Party, connect
from app.demo.server import Process, Server
from tests.world import refused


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
