"""A market from congestion to statement, on real processes, while they and their database fail."""

import asyncio
import itertools
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial

import uvloop

from app.demo.client import Party, connect
from tests.proof.depth import CHANCE
from tests.soak.checks import STORED, seen
from tests.soak.faults import Faults, until
from tests.soak.market import CLEARINGS, CONGESTIONS, DELIVERY, Market
from tests.soak.service import APIS, Service
from tests.soak.traffic import Traffic
from tests.world import OPERATOR_TOKEN


@dataclass(frozen=True)
class Size:
    vnbs: int
    bidders: int  # in tens
    congestions: int
    per_second: float  # congestions; fewer while the service is behind
    bidding_s: float
    poll_s: float
    outage_s: float  # at least
    faults: tuple[str, str, str]  # while the market runs, during the calls, and during the proofs
    limit_s: float


SHORT = Size(2, 20, 32, 10, 3, 0.5, 0.2, ("kill_both crash", "freeze", "restart"), 600)
_ROUND = "kill_both crash kill_both restart kill_both freeze "
FULL = Size(20, 1000, 5000, 14, 25, 20, 3, (_ROUND * 2, "kill_api crash", "kill_api restart"), 5400)


async def _each(jobs):
    """Eight at a time."""
    jobs = iter(jobs)

    async def work():
        return [await job() for job in jobs]

    return list(itertools.chain(*await asyncio.gather(*(work() for _ in range(8)))))


class Run:
    """Plays the scenario, and keeps what the checks need. The processes' logs are left in `folder`."""

    def __init__(self, size, folder, say=lambda _: None):
        self.size, self._say, began = size, say, time.monotonic()
        with ExitStack() as stack:
            self._service = service = Service(stack, folder)
            self._traffic = traffic = Traffic(service.ports)
            with connect(f"http://127.0.0.1:{service.ports[APIS[0]]}") as http:
                self.market = Market(Party(http, OPERATOR_TOKEN), size, traffic, service.clock)
            self.faults = Faults(service, traffic, self.market.vnbs[0], size.outage_s)
            uvloop.run(asyncio.wait_for(self._play(), size.limit_s))
            self.answers = traffic.answers
            self.stored = {
                path: service.postgres.column(f"SELECT id FROM {rows}") for path, (_, rows) in STORED.items()
            }
            ended = [name for name, process in service.processes.items() if process.popen.poll() is not None]
            assert not ended, f"Ended by itself: {ended}"
        self.seconds = time.monotonic() - began

    async def _play(self):
        market, clock = self.market, self._service.clock
        places = [(cell, node) for cell in market.cells.values() for node in "ab"]
        CHANCE.shuffle(places)
        with closing(self._traffic):
            async with asyncio.TaskGroup() as market.tasks:
                pollers = [market.tasks.create_task(market.follow(*feed)) for feed in market.feeds()]
                began = time.monotonic()
                await self._under(self.size.faults[0], [self._post] * self.size.congestions, self._paced)
                while True:
                    await until(lambda: not market.unfinished and not market.reactions, "the results")
                    if market.has_seen_all():
                        break
                    await self._paced([self._post] * 8)
                self.market_seconds = time.monotonic() - began
                last_start = market.last_start()
                clock.skip_to(last_start)
                await self._under(self.size.faults[1], [partial(market.call, *at) for at in places], _each)
                clock.skip_to(last_start + DELIVERY)
                await self._under(self.size.faults[2], [partial(market.prove, *at) for at in places], _each)
                for poller in pollers:
                    poller.cancel()
                await _each(partial(market.catch_up, party, path) for party, path, *_ in market.feeds())
            await self._read_back()

    async def _under(self, faults, jobs, run):
        """Each fault gets an equal part of the jobs, and strikes when half of them have begun."""
        names = faults.split()
        for i, name in enumerate(names):
            part, half = jobs[i :: len(names)], asyncio.Event()

            async def strike(name=name, half=half):
                await half.wait()
                await getattr(self.faults, name)()

            async def mark(half=half):
                half.set()

            part.insert(len(part) // 2, mark)
            await asyncio.gather(run(part), strike())
            self._say(f"{name}: {len(self.market.acknowledged[CONGESTIONS])} congestions so far")

    async def _paced(self, jobs):
        most = self.size.per_second * (self.size.bidding_s + 2)
        running = set()
        async with asyncio.TaskGroup() as tasks:
            for job in jobs:
                await until(lambda: len(running) < 8 and len(self.market.unfinished) < most, "results")
                running.add(task := tasks.create_task(job()))
                task.add_done_callback(running.remove)
                await asyncio.sleep(1 / self.size.per_second)

    async def _post(self):
        """An outage can outlast the time for bids. The VNB then posts it anew."""
        while not await self.market.post(CHANCE.choice(self.market.congested)):
            pass

    async def _read_back(self):
        market, get = self.market, self._traffic.get
        parties = {party.id: party for party in (market.operator, *market.vnbs, *market.bidders)}

        async def statement(who):
            return who, await get(parties[who], "/Abrechnungen")

        self.statements = dict(await _each(partial(statement, who) for who in parties))
        clearings = seen(market, CLEARINGS)
        CHANCE.shuffle(clearings)
        self.replays = await _each(
            partial(get, parties[who], f"{CLEARINGS}/{clearing['clearingUuid']}/Nachrechnung")
            for who, clearing in clearings
        )
