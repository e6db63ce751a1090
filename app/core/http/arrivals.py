"""Wakes the polls that wait. One query per process and tick serves all of them."""

import asyncio
from contextlib import suppress
from datetime import datetime
from uuid import UUID

from fastapi.concurrency import run_in_threadpool

from app.core import stamps
from app.core.database import OUTAGES, Database

_TICK_S = 0.03


class Arrivals:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[asyncio.Event, tuple[UUID, datetime | None]] = {}
        self._watcher: asyncio.Task[None] | None = None
        self.closing = False  # set when the server stops, so that no poll holds it up

    async def wait(self, recipient_id: UUID, seen: datetime | None, timeout_s: float) -> None:
        """Return when the recipient has a stamp other than `seen`, or the time is up."""
        event = asyncio.Event()
        self._waiting[event] = (recipient_id, seen)
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(event.wait(), timeout_s)
        finally:
            del self._waiting[event]

    async def _watch(self) -> None:
        await asyncio.sleep(_TICK_S)
        while waiting := dict(self._waiting):
            latest = await run_in_threadpool(self._latest, {recipient for recipient, _ in waiting.values()})
            for event, (recipient_id, seen) in waiting.items():
                if self.closing or latest is None or latest.get(recipient_id) != seen:
                    event.set()
            await asyncio.sleep(_TICK_S)

    def _latest(self, recipient_ids: set[UUID]) -> dict[UUID, datetime] | None:
        try:
            with self._database.read() as tx:
                return stamps.latest(tx, recipient_ids)
        except OUTAGES:
            return None  # each poll then meets the outage itself, and answers 503
