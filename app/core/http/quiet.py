"""Polls with nothing new, answered without their route. docs/architecture.md says why none misses an item."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any
from urllib.parse import unquote
from uuid import UUID

import sqlalchemy as sa
from starlette.types import Scope

from app.core.database import Database
from app.core.http.stamp_reader import StampReader

_MOST_POLLERS, _MOST_LISTS, _LONGEST_QUERY = 200_000, 16, 400
_BEGINNING = datetime.min.replace(tzinfo=UTC)
_CURSOR = re.compile(rb"(?:^|&)afterCreationTime=([^&]*)")
_PLAIN_TIME = re.compile(r"2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?(Z|\+00:00)", re.ASCII)
ListKey = tuple[str, bytes]  # a path, and its query without the cursor


@dataclass(slots=True)
class _KnownList:
    """A list that its route has answered for this credential."""

    table: sa.Table | None  # in which its items are rows
    stamp: datetime | None = None  # while the account has this stamp,
    empty_after: datetime = _BEGINNING  # the list has no item later than this


@dataclass(slots=True)
class Poller:
    """One credential. It holds until it expires, or its account's `access_version` changes."""

    account_id: UUID
    expires_at: datetime | None
    stamp: datetime | None = None  # unused, and kept as a released name, like the next
    empty: set[ListKey] = field(default_factory=set)
    access_version: int | None = None
    account: Any = None  # who it is, as the route has found out
    lists: dict[ListKey, _KnownList] = field(default_factory=dict)


def _split(path: str, query: bytes) -> tuple[ListKey, datetime]:
    """The list and the cursor. A cursor in another spelling than ours stays a part of the list's key."""
    found = _CURSOR.findall(query)
    if len(found) == 1 and _PLAIN_TIME.fullmatch(text := unquote(found[0].decode("latin-1"))):
        try:
            return (path, _CURSOR.sub(b"", query).lstrip(b"&")), datetime.fromisoformat(text)
        except ValueError:
            pass
    return (path, query), _BEGINNING


class QuietPolls:
    def __init__(self, database: Database) -> None:
        self._database, self._reader = database, StampReader(database)
        self._pollers: dict[bytes, Poller] = {}  # by the hash of the Authorization header
        self.routes: dict[str, str] = {}  # the paths that have been polled, and their routes

    async def still_empty(self, scope: Scope, authorization: bytes) -> Poller | None:
        """The poller, if its list is empty. If only its credential holds, the scope gets `vfh.account`."""
        credential = scope["vfh.credential"] = sha256(authorization).digest()
        scope["vfh.query"] = scope["query_string"]  # as it was sent; the route gets it made plain
        poller = self._pollers.get(credential) if scope["path"] in self.routes else None
        if poller is None or (poller.expires_at and poller.expires_at <= self._database.now()):
            return None
        marks = await self._reader.marks(poller.account_id)
        if (
            marks is None
            or marks.access_version != poller.access_version
            or self._database.clock_check.is_wrong
        ):
            return None
        scope["vfh.account"], scope["vfh.stamp"] = poller.account, marks.last
        key, cursor = _split(scope["path"], scope["query_string"])
        if (known := poller.lists.get(key)) is None:
            return None
        if cursor >= marks.last:
            return poller
        if known.stamp != marks.last and known.table is not None:
            if (newest := await self._reader.newest(known.table, poller.account_id)) is None:
                return None
            known.stamp, known.empty_after = marks.last, newest
        return poller if known.stamp == marks.last and cursor >= known.empty_after else None

    def note_empty(self, scope: Scope, account_id: UUID, expires_at: datetime | None) -> None:
        self.note_end(scope, account_id, expires_at, None, None)

    def note_end(
        self,
        scope: Scope,
        account_id: UUID,
        expires_at: datetime | None,
        last_item_at: datetime | None,
        table: sa.Table | None,
    ) -> None:
        """The route has answered a list up to its end."""
        if "vfh.credential" not in scope or len(scope["vfh.query"]) > _LONGEST_QUERY:
            return
        if len(self._pollers) >= _MOST_POLLERS:
            self._pollers.clear()
        account = scope["state"]["account"]
        poller = self._pollers.get(scope["vfh.credential"])
        if poller is None or poller.access_version != account.access_version:
            poller = Poller(account_id, expires_at, access_version=account.access_version, account=account)
            self._pollers[scope["vfh.credential"]] = poller
        self.routes[scope["path"]] = scope["route"].path
        key, cursor = _split(scope["path"], scope["vfh.query"])
        if len(poller.lists) >= _MOST_LISTS and key not in poller.lists:
            poller.lists.clear()
        poller.lists[key] = _KnownList(table, scope.get("vfh.stamp"), last_item_at or cursor)
