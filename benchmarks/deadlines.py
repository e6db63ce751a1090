"""How late clearings, bids, polls and logins are under each load, beside an idle server in the same run.

python -m benchmarks.deadlines [DATABASE_URL]     an empty database; by default a temporary SQLite file
"""

import sys
import tempfile
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from uuid import UUID, uuid4

from app.core.database import Database
from app.delivery.model import Reading
from app.delivery.tables import live_values
from app.demo.cases import DATA, GridCase, load
from app.demo.client import Party, connect
from app.demo.server import Process, Server
from benchmarks import loads
from benchmarks.report import timed

EVERY_S = 0.5


class Market:
    """A small cell whose deadlines come twice a second, and whose bidder keeps bidding elsewhere."""

    def __init__(self, operator: Party) -> None:
        self.operator = operator
        self.case = GridCase(operator, load(DATA / "mv-rural.json.gz"), bidders=1)
        self._cursor = ""

    def watch(self, busy: loads.Load, seconds: float) -> dict[str, list[float]]:
        """The seconds that each took, while `busy` ran."""
        case, count, done = self.case, round(seconds / EVERY_S), threading.Event()
        began = time.monotonic()
        tender = case.bidders[0].tender(case.play(loads.closing_in(86_400)))
        newcomer = self.operator.invite()
        first = loads.closing_in(2 + 2 * count * (time.monotonic() - began))
        congestions = [case.play(first + timedelta(seconds=i * EVERY_S)) for i in range(count)]
        deadlines = {
            c["netzengpassUuid"]: datetime.fromisoformat(c["ausschreibungsende"]) for c in congestions
        }
        time.sleep(max(0, (first - loads.closing_in(0.2)).total_seconds()))
        with ThreadPoolExecutor(3) as pool:
            work, probes = pool.submit(busy, done), pool.submit(self._probe, tender, done)
            login = pool.submit(lambda: done.wait(seconds / 2) or timed(newcomer.log_in)[0])
            try:
                lags = self._lags(deadlines)
            finally:
                done.set()
            work.result()
            return {"clearing": lags} | probes.result() | {"first login": [login.result()]}

    def _lags(self, deadlines: dict[str, datetime]) -> list[float]:
        lags = []
        while len(lags) < len(deadlines):
            clearings = self.case.vnb.get("/ClearingErgebnisse", afterCreationTime=self._cursor, wait=60)
            self._cursor, now = clearings[-1]["creationTime"], datetime.now(UTC)
            ids = [clearing["netzengpassUuid"] for clearing in clearings]
            lags += [(now - deadlines[id_]).total_seconds() for id_ in ids if id_ in deadlines]
        return lags

    def _probe(self, tender: dict, done: threading.Event) -> dict[str, list[float]]:
        bidder, taken = self.case.bidders[0], defaultdict(list)
        node_bid = self.case.case["fixGebote"][0] | {"deltaPWatt": -1}
        probes = {
            "bid": lambda: bidder.bid(tender, [node_bid]),
            "poll": lambda: bidder.get("/Ausschreibungen", afterCreationTime="2999-01-01T00:00:00Z"),
            "login": lambda: Party(bidder.http, bidder.auth).log_in(),
        }
        while not done.wait(0.1):
            for name, probe in probes.items():
                taken[name].append(timed(probe)[0])
        return taken


def add_old_live_values(database: Database, case: GridCase, count: int) -> None:
    row = {"cell_id": UUID(case.cell_id), "vnb_id": UUID(case.vnb.id), "holder_id": UUID(case.bidders[0].id)}
    row |= {"connection_id": case.case["fixGebote"][0]["anschlussId"], "reading": Reading(0, 1)}
    times = (database.now() - timedelta(days=30, seconds=i) for i in range(count))
    with database.write() as tx:
        tx.insert(live_values, *(row | {"id": uuid4(), "created_at": at, "measured_at": at} for at in times))


def _show(title: str, taken: dict[str, list[float]]) -> None:
    cells = (f"{median(own) * 1000:.0f} / {max(own) * 1000:.0f}" for own in taken.values())
    print(f"{title:44}" + "".join(f"{cell:>15}" for cell in cells), flush=True)


def measure(folder: Path, url: str) -> None:
    with Server(folder, database_url=url) as server, connect(server.url) as http:
        operator = Party(http, server.operator_token)
        market = Market(operator)
        idle = market.watch(threading.Event.wait, 10)
        print(f"{'Median / worst, in ms':44}" + "".join(f"{name:>15}" for name in idle))
        _show("Idle", idle)
        for title, busy, seconds in loads.each(operator):
            _show(title, market.watch(busy, seconds))
        database = Database(url)
        add_old_live_values(database, market.case, 300_000)
        database.close()

        def prune(done: threading.Event) -> None:
            with Process(folder, "worker", database_url=url):  # a worker prunes when it starts
                done.wait()

        _show("A second worker prunes 300,000 live values", market.watch(prune, 10))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), sys.argv[1] if sys.argv[1:] else f"sqlite:///{folder}/vfh.db")


if __name__ == "__main__":
    main()
