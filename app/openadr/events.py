"""An event is one connection's stretch of constant order: its fix awards plus the call that holds."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from itertools import pairwise
from uuid import UUID

import sqlalchemy as sa

from app.core.clock import MILLISECOND
from app.core.database import Row, Tx
from app.delivery.tables import calls
from app.market.tables import awards

LISTED_FOR = timedelta(days=14)  # after its end
_DAY, _EPOCH = timedelta(days=1), datetime(1970, 1, 1, tzinfo=UTC)
_ID = re.compile(r"([0-9a-f]{24})-([0-9]{1,14})")


@dataclass(frozen=True)
class Event:
    holder_id: UUID
    cell_id: UUID
    connection_id: str
    start: datetime
    end: datetime
    p_w: int  # with the generator sign
    created_at: datetime
    changed_at: datetime

    @property
    def place_key(self) -> str:
        return sha256(f"{self.holder_id} {self.cell_id} {self.connection_id}".encode()).hexdigest()[:24]

    @property
    def id(self) -> str:
        """It stays the same when a call shortens the event."""
        return f"{self.place_key}-{(self.start - _EPOCH) // MILLISECOND}"


def _stretches(fix_awards: Sequence[Row], own_calls: Sequence[Row]) -> list[Event]:
    """Of one connection.

    `own_calls` are in the order in which they were made, and each ends the one before.
    """
    beginning, ending = defaultdict(list), defaultdict(list)
    for award in fix_awards:
        beginning[award.start].append(award)
        ending[award.end].append(award)
    call_starts = [call.start for call in own_calls]
    moments = sorted({*beginning, *ending, *call_starts, *(call.end for call in own_calls)})
    any_order = [*fix_awards, *own_calls][0]
    place = any_order.holder_id, any_order.cell_id, any_order.connection_id
    running: list[Row] = []
    events: list[Event] = []
    for start, end in pairwise(moments):
        running = [award for award in running + beginning[start] if award.end > start]
        last_call = own_calls[: bisect_right(call_starts, start)][-1:]
        orders = running + [call for call in last_call if start < call.end]
        p_w = sum(order.p_w for order in orders)
        ordered_at = max((order.created_at for order in orders), default=None)
        if events and events[-1].end == start:
            before = events[-1]
            if ordered_at and before.p_w == p_w:
                events[-1] = replace(before, end=end, changed_at=max(before.changed_at, ordered_at))
                continue
            if last_call and last_call[0].start == start:  # this call has shortened it
                events[-1] = replace(before, changed_at=max(before.changed_at, last_call[0].created_at))
        if p_w and ordered_at:
            events.append(Event(*place, start, end, p_w, created_at=ordered_at, changed_at=ordered_at))
    return events


def _between(tx: Tx, holder_id: UUID, since: datetime, until: datetime | None = None) -> list[Event]:
    """Those that end after `since`.

    Orders of a day before are read too, since an event can begin with them.
    """
    fix_awards: dict[tuple[UUID, str], list[Row]] = defaultdict(list)
    own_calls: dict[tuple[UUID, str], list[Row]] = defaultdict(list)
    for table, by_place in ((awards, fix_awards), (calls, own_calls)):
        c = table.c
        query = sa.select(c.holder_id, c.cell_id, c.connection_id, c.start, c.end, c.p_w, c.created_at)
        query = query.where(c.holder_id == holder_id, c.end > since - _DAY).order_by(c.created_at)
        if until:
            query = query.where(c.start < until + _DAY)
        for row in tx.all(query.where(c.fix) if table is awards else query):
            by_place[row.cell_id, row.connection_id].append(row)
    places = {*fix_awards, *own_calls}
    events = (event for place in places for event in _stretches(fix_awards[place], own_calls[place]))
    return [event for event in events if event.end > since]


def list_events(tx: Tx, holder_id: UUID) -> list[Event]:
    """The unfinished ones first, the soonest on top. Then the finished ones, the latest on top."""
    now = tx.now()
    events = sorted(_between(tx, holder_id, now - LISTED_FOR), key=lambda event: (event.start, event.id))
    return [one for one in events if one.end > now] + [one for one in reversed(events) if one.end <= now]


def find(tx: Tx, holder_id: UUID, event_id: str) -> Event | None:
    """Of any age. If a later award has joined the event to the one before it, that one is found."""
    if not (parts := _ID.fullmatch(event_id)):
        return None
    start = _EPOCH + int(parts[2]) * MILLISECOND
    there = (one for one in _between(tx, holder_id, start, start) if one.place_key == parts[1])
    return next((event for event in there if event.start <= start), None)
