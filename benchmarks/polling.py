"""An empty poll beside /health/live, with few and many stored tenders; and how soon a waiting poll hears.

python -m benchmarks.polling [DATABASE_URL]     an empty database; by default a temporary SQLite file
"""

import asyncio
import base64
import itertools
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit
from uuid import UUID, uuid4

import numpy as np
import orjson
import sqlalchemy as sa
import uvloop

from app.core.clock import iso
from app.core.database import Database
from app.demo.cases import DATA, LEAD_TIME, GridCase, load
from app.demo.client import Party, connect
from app.demo.server import Server
from app.market.tables import stages, tenders
from benchmarks.report import verdict

ROUNDS, ROUND_S, CONNECTIONS = 7, 0.4, 16


class Line:
    """One connection. An HTTP library would cost more than the server does, and hide the difference."""

    @classmethod
    async def to(cls, url):
        line, where = cls(), urlsplit(url)
        line.reader, line.writer = await asyncio.open_connection(where.hostname, where.port)
        return line

    async def get(self, path, authorization=""):
        self.writer.write(f"GET {path} HTTP/1.1\r\nHost: x\r\n{authorization}\r\n".encode())
        head = await self.reader.readuntil(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200"), head
        return await self.reader.readexactly(int(head.split(b"content-length: ")[1].split(b"\r")[0]))


def header(party):
    if isinstance(party.auth, str):
        return f"Authorization: Bearer {party.auth}\r\n"
    return f"Authorization: Basic {base64.b64encode(':'.join(party.auth).encode()).decode()}\r\n"


async def timed(lines, requests, expected):
    """Each request's seconds, with all lines sending back to back; and the requests per second."""
    seconds, began = [], time.perf_counter()

    async def send(line):
        while (before := time.perf_counter()) < began + ROUND_S:
            assert await line.get(*next(requests)) == expected
            seconds.append(time.perf_counter() - before)

    await asyncio.gather(*map(send, lines))
    return seconds, len(seconds) / (time.perf_counter() - began)


async def compare(url, bidders, title):
    """The kinds take turns, so that a busy moment meets them all."""
    later, lines = datetime.now(UTC) + timedelta(days=1), [await Line.to(url) for _ in range(CONNECTIONS)]
    same = [
        (f"/Ausschreibungen?bieterUuid={b.id}&afterCreationTime={iso(later)}", header(b)) for b in bidders
    ]
    cursors = (iso(later + timedelta(seconds=n)) for n in itertools.count())
    kinds = {
        "/health/live": (itertools.repeat(("/health/live",)), b'{"status":"ok"}'),
        "poll, nothing new": (itertools.cycle(same), b"[]"),
        "the same with a new cursor": (
            ((f"/Ausschreibungen?afterCreationTime={c}", same[0][1]) for c in cursors),
            b"[]",
        ),
    }
    for request in same * 3:
        await lines[0].get(*request)
    alone, together, rates = ({name: [] for name in kinds} for _ in range(3))
    for _, (name, kind) in itertools.product(range(ROUNDS), kinds.items()):
        alone[name] += (await timed(lines[:1], *kind))[0]
        seconds, rate = await timed(lines, *kind)
        together[name] += seconds
        rates[name].append(rate)
    print(f"{title:30}   alone  ratio | {CONNECTIONS} connections: per second  99th percentile")
    ratios = {name: np.median(alone[name]) / np.median(alone["/health/live"]) for name in kinds}
    for name in kinds:
        figures = (
            f"{np.median(alone[name]) * 1e3:5.2f} ms {ratios[name]:5.2f} | {np.median(rates[name]):26,.0f}"
        )
        print(f"  {name:28}{figures} {np.percentile(together[name], 99) * 1e3:13.1f} ms", flush=True)
    for line in lines:
        line.writer.close()
    return list(ratios.values())[1:]


async def after_messages(url, case):
    """The polls that follow a real message: with its cursor, and again after a write of the bidder's own."""
    line, bidder, cursor = await Line.to(url), case.bidders[0], iso(datetime.now(UTC))
    seconds = {"/health/live": [], "after reading a tender": [], "after its own next write": []}

    async def note(kind, *request):
        await line.get("/health/live")  # an idle process answers its first request slowly, whatever it is
        before = time.perf_counter()
        answer = await line.get(*request)
        seconds[kind].append(time.perf_counter() - before)
        return answer

    await line.get(f"/Ausschreibungen?afterCreationTime={cursor}", header(bidder))
    for _ in range(60):
        case.vnb.post("/NetzengpassDaten", case.data(datetime.now(UTC) + 3 * LEAD_TIME))
        news = await line.get(f"/Ausschreibungen?afterCreationTime={cursor}", header(bidder))
        cursor = orjson.loads(news)[-1]["creationTime"]
        poll = f"/Ausschreibungen?afterCreationTime={cursor}", header(bidder)
        assert await note("after reading a tender", *poll) == b"[]"
        await note("/health/live", "/health/live")
        bidder.post("/ApiTokens", {"name": "any write moves its stamp"})
        assert await note("after its own next write", *poll) == b"[]"
    line.writer.close()
    live, *polls = (np.median(each) for each in seconds.values())
    for kind, poll_s in zip([*seconds][1:], polls, strict=True):
        print(f"The first poll {kind}: {poll_s * 1e3:.2f} ms, {poll_s / live:.2f} × /health/live")
    return polls[0] / live


def store_tenders(database, bidders, first, last):
    """Old ones, straight into their table."""
    ids, past = [UUID(bidder.id) for bidder in bidders], datetime(2020, 1, 1, tzinfo=UTC)
    with database.write() as tx:
        stage_id = tx.scalar(sa.select(stages.c.id).limit(1))
        for part in range(first, last, 50_000):
            numbers = range(part, min(part + 50_000, last))
            own = (
                {"bidder_id": ids[n % len(ids)], "created_at": past + timedelta(seconds=n)} for n in numbers
            )
            tx.insert(tenders, *(row | {"id": uuid4(), "stage_id": stage_id} for row in own))
    if not database.is_sqlite:  # or it would do this by itself, while we measure
        with database.read() as tx:
            tx.change(sa.text("VACUUM ANALYZE"))


async def hearing_s(url, case, listener):
    """From the answer to a congestion's POST until a poll at another process has its tender; 1,000 wait."""
    idle = [await Line.to(url) for _ in range(1000)]
    others = itertools.cycle(case.bidders.values())
    waiting = [asyncio.create_task(line.get("/Gebote?wait=60", header(next(others)))) for line in idle]
    line, cursor, lags = await Line.to(url), iso(datetime.now(UTC)), []

    def post():
        small = listener.vnb.post("/NetzengpassDaten", listener.data(datetime.now(UTC) + 3 * LEAD_TIME))
        return small["creationTime"], time.perf_counter()

    async def hear(path):
        assert len(await line.get(path, header(listener.bidders[0]))) > 2
        return time.perf_counter()

    for party in (*case.bidders.values(), listener.bidders[0]):  # first logins take a slow hash each
        await line.get("/Konto", header(party))
    await asyncio.sleep(6)
    for n in range(40):
        heard = asyncio.create_task(hear(f"/Ausschreibungen?wait=10&afterCreationTime={cursor}"))
        await asyncio.sleep(0.1 + n / 1000)
        cursor, answered = await asyncio.to_thread(post)
        lags.append(await heard - answered)
    assert not any(task.done() for task in waiting)
    for task, own in zip(waiting, idle, strict=True):
        task.cancel()
        own.writer.close()
    return lags


async def measure(folder, url):
    settings = {"database_url": url, "operator_token": "benchmark", "requests_per_second": "1e6"}
    with Server(folder, "--no-worker", **settings) as server, connect(server.url) as http:
        operator, data, database = Party(http, "benchmark"), load(DATA / "mv-rural.json.gz"), Database(url)
        case, listener = GridCase(operator, data, bidders=100), GridCase(operator, data, bidders=1)
        case.vnb.post("/NetzengpassDaten", case.data(datetime.now(UTC) + 3 * LEAD_TIME))
        bidders = list(case.bidders.values())
        for bidder in bidders[::2]:  # the others send their password
            bidder.log_in()
        with Server(folder, "--no-worker", **settings) as other:
            lags = await hearing_s(other.url, case, listener)
        after_message = await after_messages(server.url, listener)
        store_tenders(database, bidders, 0, 1000)
        few = await compare(server.url, bidders, "1,000 stored tenders")
        store_tenders(database, bidders, 1000, 1_000_000)
        many = await compare(server.url, bidders, "1,000,000 stored tenders")
        database.close()
    print(
        f"A poll with nothing new: {few[0]:.2f} × /health/live (goal 3: {verdict(max(few[0], many[0]) <= 3)})"
    )
    worst = max(few[1], many[1], after_message)
    print(f"A poll with a new cursor: at worst {worst:.2f} × /health/live (goal 3: {verdict(worst <= 3)})")
    same, new = (after / before for before, after in zip(few, many, strict=True))
    goal = f"goal 1, with 15 % for noise: {verdict(max(same, new) <= 1.15)}"
    print(f"With a million: {same:.2f} ×, and with a new cursor {new:.2f} × ({goal})")
    worst = f"the worst of 40 {max(lags) * 1e3:.0f} ms (goal 100: {verdict(max(lags) <= 0.1)})"
    print(f"A waiting poll at another process hears after {np.median(lags) * 1e3:.0f} ms, {worst}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as own_folder:
        uvloop.run(
            measure(Path(own_folder), sys.argv[1] if sys.argv[1:] else f"sqlite:///{own_folder}/vfh.db")
        )
