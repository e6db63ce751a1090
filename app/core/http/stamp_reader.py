"""The quick queries that every poll makes, on one connection that is kept for them."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from typing import TypeVar
from uuid import UUID

import sqlalchemy as sa

from app.core import stamps
from app.core.database import OUTAGES, Database, Tx
from app.core.stamps import Marks

Found = TypeVar("Found")
_PATIENCE_S = 2


class StampReader:
    """Its methods give None if the database does not answer."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._asked: dict[UUID, asyncio.Future[Marks | None]] = {}
        self._asker: asyncio.Task[None] | None = None
        self._thread = ThreadPoolExecutor(1, "stamps")

    async def marks(self, account_id: UUID) -> Marks | None:
        """Those who ask while a query is on its way share the next one."""
        if self._database.is_sqlite:
            return (await self._run(lambda tx: stamps.marks(tx, [account_id])) or {}).get(account_id)
        if account_id not in self._asked:
            self._asked[account_id] = asyncio.get_running_loop().create_future()
        if self._asker is None or self._asker.done():
            self._asker = asyncio.create_task(self._ask())
        return await asyncio.shield(self._asked[account_id])

    async def newest(self, table: sa.Table, account_id: UUID) -> datetime | None:
        return await self._run(lambda tx: stamps.newest_in(tx, table, account_id))

    async def _ask(self) -> None:
        while self._asked:
            asked, self._asked, found = self._asked, {}, None
            try:
                found = await self._run(partial(stamps.marks, recipient_ids=[*asked]))
            finally:
                for account_id, future in asked.items():
                    future.set_result((found or {}).get(account_id))

    async def _run(self, query: Callable[[Tx], Found]) -> Found | None:
        def read() -> Found:
            with self._database.standing() as tx:
                return query(tx)

        try:
            if (
                self._database.is_sqlite
            ):  # its readers never wait, and a thread would cost more than the query
                return read()
            async with asyncio.timeout(_PATIENCE_S):
                return await asyncio.get_running_loop().run_in_executor(self._thread, read)
        except (TimeoutError, *OUTAGES):
            return None
