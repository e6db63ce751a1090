"""How soon a webhook arrives, and one tender to 1,000 receivers beside a plain concurrent httpx loop.

python -m benchmarks.webhooks [DATABASE_URL]     an empty database; by default a temporary SQLite file
"""

import asyncio
import multiprocessing
import socket
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median

import httpx
import uvloop

from app.accounts.model import Account, Role
from app.accounts.schemas.cells import BidderIn
from app.accounts.services import bidders
from app.core.database import Database
from app.demo.client import Party, connect
from app.demo.server import Server
from app.links import services
from app.links.schemas import WebhookIn
from benchmarks.report import verdict
from tests.world import Cell, grid

RECEIVERS, ROUNDS = 1000, 3
WIDTHS = (10, 100)  # requests at a time in the plain loop; the quicker of them counts


def receive(listener, arrivals):
    """As cheap as a receiver can be, so that it is the senders that are measured."""

    async def answer(reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        body = await reader.readexactly(int(head.lower().split(b"content-length: ")[1].split(b"\r")[0]))
        arrivals.put((time.time(), body))
        writer.write(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
        writer.close()

    async def serve():
        await (await asyncio.start_server(answer, sock=listener, backlog=2048)).serve_forever()

    uvloop.run(serve())


def cell_with_webhooks(operator, database, url, count):
    """The bidders are made through the services, since 1,000 real passwords would take minutes to hash."""
    vnb = operator.invite(automatischeFreigabe=True)
    cell = Cell(None, vnb, 20, first={"knotenId": "a", "holder": operator.invite()})
    for number in range(count):
        made = vnb.post(f"{cell.path}/Anschluesse", {"anschlussId": str(number), "knotenId": "a"})
        login = {"benutzername": f"bidder-{count}-{number}", "passwort": "never used"}
        body = BidderIn.model_validate({"berechtigungUuid": made["berechtigungUuid"], "anmeldeDaten": login})
        with database.write() as tx:
            account = Account(bidders.redeem(tx, None, body, "no hash").id, Role.BIDDER)
            webhook = WebhookIn.model_validate({"url": f"{url}/{number}", "arten": ["Ausschreibungen"]})
            services.add_webhook(tx, account, webhook)
    return cell


def tender(cell, arrivals, count, hours):
    """The seconds from the POST's answer to the last arrival, and the bodies."""
    cell.post(grid(), datetime.now(UTC) + timedelta(hours=hours))
    committed = time.time()
    times, bodies = zip(*(arrivals.get(timeout=60) for _ in range(count)), strict=True)
    time.sleep(0.3)
    return max(times) - committed, bodies


def plain_loop(url, arrivals, bodies, width):
    async def send_all():
        async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as client:
            waiting, began = list(enumerate(bodies)), time.time()

            async def send():
                while waiting:
                    number, body = waiting.pop()
                    await client.post(f"{url}/{number}", content=body)

            await asyncio.gather(*(send() for _ in range(width)))
            return began

    began = asyncio.run(send_all())
    return max(arrivals.get(timeout=60)[0] for _ in bodies) - began


def main(folder, database_url):
    listener, arrivals = socket.create_server(("127.0.0.1", 0), backlog=2048), multiprocessing.Queue()
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    multiprocessing.Process(target=receive, args=(listener, arrivals), daemon=True).start()
    with (
        Server(folder, database_url=database_url, outbound_allow="127.0.0.1/32") as server,
        connect(server.url) as http,
    ):
        operator, database = Party(http, server.operator_token), Database(database_url)
        cell = cell_with_webhooks(operator, database, url, 1)
        delays_ms = [1000 * tender(cell, arrivals, 1, 1 + hours)[0] for hours in range(21)][1:]
        print(
            f"A webhook arrives after {median(delays_ms):.0f} ms, at worst {max(delays_ms):.0f} ms"
            f" (goal 250: {verdict(max(delays_ms) <= 250)})"
        )
        cell, ours, plain = cell_with_webhooks(operator, database, url, RECEIVERS), [], []
        for hours in range(1, ROUNDS + 1):
            seconds, bodies = tender(cell, arrivals, RECEIVERS, hours)
            ours.append(seconds)
            plain.append(min(plain_loop(url, arrivals, bodies, width) for width in WIDTHS))
        ratio = median(ours) / median(plain)
        print(
            f"{RECEIVERS:,} receivers: {median(ours):.2f} s, plain httpx {median(plain):.2f} s:"
            f" {ratio:.2f} times (goal 2: {verdict(ratio <= 2)})"
        )
        database.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), sys.argv[1] if sys.argv[1:] else f"sqlite:///{name}/bench.db")
