"""What goes wrong during the run."""

import asyncio
import itertools
import time
from collections import Counter
from typing import NamedTuple

from tests.soak.service import APIS, WORKERS
from tests.soak.traffic import request

PATIENCE_S = 120  # only to end a run that is stuck


class Outage(NamedTuple):
    kind: str
    began: float
    ended: float  # the server is told to start
    back: float  # it answers
    recovered: float  # both API processes do


async def until(condition, what):
    for _ in range(PATIENCE_S * 20):
        if condition():
            return
        await asyncio.sleep(0.05)
    raise AssertionError(f"Waited in vain for {what}.")


class Faults:
    def __init__(self, service, traffic, party, outage_s):
        self.outages, self.kills = [], Counter()
        self._service, self._traffic, self._outage_s = service, traffic, outage_s
        self._probe = request("GET", "/Abrechnungen?startzeit=2020-01-01T00:00:00Z", party)
        self._apis, self._workers = itertools.cycle(APIS), itertools.cycle(WORKERS)

    async def kill_api(self):
        await self._kill(next(self._apis))

    async def kill_both(self):
        """An API process and a worker, if possible while a clearing is in hand."""
        claimed = "SELECT id FROM congestions WHERE claim IS NOT NULL"
        for _ in range(50):
            if await asyncio.to_thread(self._service.postgres.column, claimed):
                break
        await asyncio.gather(self._kill(next(self._workers)), self.kill_api())

    async def restart(self):
        await self._outage("restart", self._service.postgres.stop, self._service.postgres.start)

    async def crash(self):
        await self._outage("crash", self._service.postgres.crash, self._service.postgres.start)

    async def freeze(self):
        await self._outage("freeze", self._service.postgres.freeze, self._service.postgres.thaw)

    async def _kill(self, name):
        self._service.kill(name)
        self.kills[name.split()[0]] += 1
        await asyncio.to_thread(self._service.start, name)
        await self._until_all_answer(200)

    async def _outage(self, kind, begin, end):
        """The database stays away until every request has its answer, so one that hangs fails the run."""
        await asyncio.to_thread(begin)
        began = time.monotonic()
        await asyncio.gather(asyncio.sleep(self._outage_s), self._until_all_answer(503))
        waiting = set(self._traffic.unanswered)
        await until(lambda: not waiting & self._traffic.unanswered, f"answers during a {kind}")
        ended = time.monotonic()
        await asyncio.to_thread(end)
        back = time.monotonic()
        await self._until_all_answer(200)
        self.outages.append(Outage(kind, began, ended, back, time.monotonic()))

    async def _until_all_answer(self, status):
        async def probe(port):
            while (await self._traffic.once(port, self._probe))[0].status != status:
                await asyncio.sleep(0.1)

        try:
            await asyncio.wait_for(asyncio.gather(*map(probe, self._service.ports.values())), PATIENCE_S)
        except TimeoutError:
            raise AssertionError(f"Waited in vain for {status} from each API process.") from None
