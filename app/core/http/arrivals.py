"""Wakes the polls that wait. One query per process and tick serves all of them."""

import asyncio
import itertools
from collections import defaultdict
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

from app.core import stamps
from app.core.database import OUTAGES, Database
from app.core.http.rates import TooFast
from app.messages import Message

_TICK_S = 0.025
# A tick reads only the stamps of the last moments. Now and then one reads those of all who wait, for a
# transaction that has committed long after it took its stamps.
_RECENT, _TICKS_BETWEEN_ALL = timedelta(seconds=1), 40
_ACCOUNTS_SHARE = 10  # one account gets a tenth of the places


class Arrivals:
    def __init__(self, database: Database, most: int = 10_000) -> None:
        self._database, self._most, self.count = database, most, 0
        self._waiting: dict[UUID, dict[asyncio.Event, datetime | None]] = defaultdict(dict)
        self._watcher: asyncio.Task[None] | None = None
        self._thread = ThreadPoolExecutor(1, "arrivals")  # its own, so that no busy request delays it
        self.closing = False  # set when the server stops, so that no poll holds it up

    async def wait(self, recipient_id: UUID, seen: datetime | None, timeout_s: float) -> None:
        """Return when the recipient has a stamp other than `seen`, or the time is up."""
        each = max(self._most // _ACCOUNTS_SHARE, 1)
        if self.count >= self._most or len(self._waiting.get(recipient_id, ())) >= each:
            raise TooFast(Message("too-many-waiting-polls", most=self._most, most_per_account=each))
        event = asyncio.Event()
        self._waiting[recipient_id][event], self.count = seen, self.count + 1
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(event.wait(), timeout_s)
        finally:
            self.count -= 1
            del self._waiting[recipient_id][event]
            if not self._waiting[recipient_id]:
                del self._waiting[recipient_id]

    async def _watch(self) -> None:
        for tick in itertools.count(1):
            await asyncio.sleep(_TICK_S)
            if not self._waiting:
                return
            asked = () if tick % _TICKS_BETWEEN_ALL else [*self._waiting]
            latest = await asyncio.get_running_loop().run_in_executor(self._thread, self._latest, asked)
            if latest is None or self.closing:  # in an outage, each poll then meets it, and answers 503
                latest = dict.fromkeys(self._waiting, datetime.max.replace(tzinfo=UTC))
            for recipient_id, stamp in latest.items():
                for event, seen in self._waiting.get(recipient_id, {}).items():
                    if seen is None or stamp > seen:
                        event.set()

    def _latest(self, recipient_ids: Collection[UUID]) -> dict[UUID, datetime] | None:
        try:
            with self._database.read() as tx:
                return (
                    stamps.latest(tx, recipient_ids)
                    if recipient_ids
                    else stamps.since(tx, tx.now() - _RECENT)
                )
        except OUTAGES:
            return None
