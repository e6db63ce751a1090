"""Polls with nothing new, answered from one look at the account's stamp.

A list that was empty stays so until its recipient gets a new stamp, and revoking a credential gives it one
too. So a poll that was empty needs no other check while the stamp, read anew each time, is the same.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from uuid import UUID

from starlette.types import Scope

from app.core import stamps
from app.core.database import OUTAGES, Database

_MOST_POLLERS, _MOST_LISTS, _LONGEST_QUERY = 200_000, 16, 400
_PATIENCE_S = 2


@dataclass(slots=True)
class Poller:
    """One credential. Its stamp was read before the credential was checked and the lists were read."""

    account_id: UUID
    expires_at: datetime | None
    stamp: datetime | None = None
    empty: set[tuple[str, bytes]] = field(default_factory=set)


class QuietPolls:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._pollers: dict[bytes, Poller] = {}  # by the hash of the Authorization header
        self.routes: dict[str, str] = {}  # the paths that have been polled, and their routes
        self._asked: dict[UUID, asyncio.Future[datetime | None]] = {}
        self._asker: asyncio.Task[None] | None = None
        self._thread = ThreadPoolExecutor(1, "stamps")

    async def still_empty(self, scope: Scope, authorization: bytes) -> Poller | None:
        """If not, the route answers, and then tells `note_empty`."""
        key = scope["vfh.credential"] = sha256(authorization).digest()
        scope["vfh.query"] = scope[
            "query_string"
        ]  # as it was sent; the route gets it without empty parameters
        poller = self._pollers.get(key) if scope["path"] in self.routes else None
        if poller is None or (poller.expires_at and poller.expires_at <= self._database.now()):
            return None
        stamp = scope["vfh.stamp"] = await self._stamp(poller.account_id)
        if stamp != poller.stamp:
            poller.stamp, poller.empty = stamp, set()
        return poller if stamp and (scope["path"], scope["query_string"]) in poller.empty else None

    def note_empty(self, scope: Scope, account_id: UUID, expires_at: datetime | None) -> None:
        if "vfh.credential" not in scope or len(scope["vfh.query"]) > _LONGEST_QUERY:
            return
        if len(self._pollers) >= _MOST_POLLERS:
            self._pollers.clear()
        poller = self._pollers.setdefault(scope["vfh.credential"], Poller(account_id, expires_at))
        self.routes[scope["path"]] = scope["route"].path
        if poller.stamp and poller.stamp == scope.get("vfh.stamp") and len(poller.empty) < _MOST_LISTS:
            poller.empty.add((scope["path"], scope["vfh.query"]))

    def _read(self, account_ids: list[UUID]) -> dict[UUID, datetime]:
        try:
            with self._database.standing() as tx:
                return stamps.latest(tx, account_ids)
        except OUTAGES:
            return {}

    async def _stamp(self, account_id: UUID) -> datetime | None:
        """None if the database does not answer. Those who ask while a query is on its way share the next."""
        if self._database.is_sqlite:  # its readers never wait, and a thread would cost more than the query
            return self._read([account_id]).get(account_id)
        if account_id not in self._asked:
            self._asked[account_id] = asyncio.get_running_loop().create_future()
        if self._asker is None or self._asker.done():
            self._asker = asyncio.create_task(self._ask())
        return await asyncio.shield(self._asked[account_id])

    async def _ask(self) -> None:
        while self._asked:
            asked, self._asked, found = self._asked, {}, {}
            try:
                async with asyncio.timeout(_PATIENCE_S):
                    found = await asyncio.get_running_loop().run_in_executor(
                        self._thread, self._read, [*asked]
                    )
            except TimeoutError:
                pass
            finally:
                for account_id, future in asked.items():
                    future.set_result(found.get(account_id))
