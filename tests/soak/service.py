"""Two API processes and two workers on one database."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from app.demo.server import Process
from tests.soak.postgres import Postgres
from tests.soak.shifted import ShiftedClock
from tests.world import OPERATOR_TOKEN

APIS, WORKERS = ("api 1", "api 2"), ("worker 1", "worker 2")


class _Shifted(Process):
    program = (str(Path(__file__).with_name("shifted.py")),)


class Service:
    def __init__(self, stack, folder):
        (folder / "shift").write_bytes(bytes(8))
        self.clock = ShiftedClock(folder)
        self.postgres = Postgres(stack, folder / "postgres.log")
        self.ports, self.processes = {}, {}  # the ports are what a load balancer would know
        self._folder = folder
        stack.callback(lambda: [self.kill(name) for name in list(self.processes)])
        with ThreadPoolExecutor() as pool:
            list(pool.map(self.start, APIS + WORKERS))

    def start(self, name):
        arguments = ("serve", "--port", "0", "--no-worker") if name in APIS else ("worker",)
        settings = {"database_url": self.postgres.url, "operator_token": OPERATOR_TOKEN}
        # Its clock skips ahead of the database's, and a thousand bidders register from one address.
        settings |= {"clock_tolerance_seconds": "0", "anonymous_requests_per_second": "1000"}
        process = self.processes[name] = _Shifted(self._folder, *arguments, fee_eur_per_mwh="0.1", **settings)
        if name in APIS:
            self.ports[name] = int(process.wait_for(r"Serving on \S+:(\d+) ")[1])
        else:
            process.wait_for("The worker is running")

    def kill(self, name):
        self.ports.pop(name, None)
        popen = self.processes.pop(name).popen
        popen.kill()
        popen.wait()
