"""The queue: each receiver has its messages in order, and one worker at a time sends them.

A worker claims a receiver for a lease, sends outside any transaction, and then records what happened. If it
dies, the lease runs out and another worker sends the same messages again.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.tables import accounts, people
from app.core.database import Row, Tx, locked
from app.core.stamps import stamps
from app.outgoing.model import Attempt, Channel, ReceiverStatus
from app.outgoing.tables import outgoing, receivers

# Each is longer than a turn can take, including its last attempt.
LEASES = {Channel.WEBHOOK: timedelta(seconds=20), Channel.MAIL: timedelta(seconds=90)}
LONGEST_PAUSE_S, SUSPEND_AFTER, KEPT_AFTER_END = 300, timedelta(hours=24), timedelta(days=30)
_KEPT_ATTEMPTS = 10
_r = receivers.c
person_has_left = sa.exists().where(people.c.id == _r.person_id, people.c.username.is_(None))


@dataclass(frozen=True)
class Parcel:
    """One message. Its body is final, so that every attempt sends the same bytes."""

    kind: str
    body: bytes
    is_retried: bool = True
    id: UUID = field(default_factory=uuid4)


@dataclass
class Turn:
    """A worker's claim on one receiver, and what it has done with it."""

    receiver: Row
    claim: UUID
    parcels: list[Parcel] = field(default_factory=list)
    attempts: list[Attempt] = field(default_factory=list)  # one for each of the first parcels
    has_backlog: bool = False  # its lists have more items than were taken


@dataclass(frozen=True)
class News:
    """What a receiver's lists have gained."""

    parcels: list[Parcel]
    read_until: datetime
    has_backlog: bool = False


def add_receiver(tx: Tx, account_id: UUID, channel: Channel, address: str, **columns: Any) -> UUID:
    row = {
        "id": uuid4(),
        "account_id": account_id,
        "channel": channel,
        "address": address,
        "topics": [],
        "language": "de",
        "status": ReceiverStatus.ACTIVE,
        "message_count": 0,
        "failures": 0,
        "attempts": [],
        "created_at": tx.now(),
    }
    tx.insert(receivers, row | columns)
    return row["id"]  # type: ignore[return-value]


def remove_receivers(tx: Tx, *where: sa.ColumnElement[bool]) -> int:
    """With the messages that wait for them."""
    ids = [row.id for row in tx.all(sa.select(_r.id).where(*where).order_by(_r.id).with_for_update())]
    tx.change(outgoing.delete().where(tx.among(outgoing.c.receiver_id, ids)))
    return tx.change(receivers.delete().where(tx.among(_r.id, ids)))


def _rows(receiver_id: UUID, first_position: int, parcels: Sequence[Parcel]) -> list[dict[str, Any]]:
    return [
        vars(parcel) | {"receiver_id": receiver_id, "position": position}
        for position, parcel in enumerate(parcels, first_position)
    ]


def enqueue(tx: Tx, receiver_id: UUID, parcel: Parcel) -> None:
    position = tx.scalar(locked(sa.select(_r.message_count).where(_r.id == receiver_id)))
    tx.insert(outgoing, *_rows(receiver_id, position, [parcel]))
    tx.change(receivers.update().where(_r.id == receiver_id).values(message_count=position + 1))
    try_now(tx, receiver_id)


def try_now(tx: Tx, receiver_id: UUID) -> None:
    """It also resumes a suspended receiver. One that a worker holds is looked at when the turn ends."""
    this = receivers.update().where(_r.id == receiver_id)
    resumed = {"status": ReceiverStatus.ACTIVE, "failures": 0, "failing_since": None}
    tx.change(this.where(_r.status != ReceiverStatus.ACTIVE).values(resumed))
    tx.change(this.where(_r.claim.is_(None)).values(due_at=tx.now()))


# A worker asks these many times a second, so they are built only once.
_with_news = (
    sa.select(_r.id, _r.channel)
    .join(stamps, stamps.c.recipient_id == _r.account_id)
    .where(stamps.c.last > sa.bindparam("since"), stamps.c.last > _r.read_until)
    .where(_r.due_at.is_(None), _r.status == ReceiverStatus.ACTIVE)
)
# The messages of a suspended account wait.
_is_barred = sa.exists().where(accounts.c.id == _r.account_id, accounts.c.suspended)
_due_channels = sa.select(_r.channel).where(_r.due_at <= sa.bindparam("now"), ~_is_barred).distinct()


def with_news(tx: Tx, since: datetime | None) -> Sequence[Row]:
    """The idle receivers whose account has a stamp that they have not read. `since` keeps the query cheap."""
    return tx.connection.execute(_with_news, {"since": since or datetime(1970, 1, 1, tzinfo=UTC)}).all()


def wake(tx: Tx, receiver_ids: Collection[UUID], due_at: datetime) -> None:
    idle = sa.select(_r.id).where(tx.among(_r.id, receiver_ids), _r.due_at.is_(None))
    idle = idle.where(_r.status == ReceiverStatus.ACTIVE)
    tx.change(
        receivers.update().where(_r.id.in_(locked(idle, skip=True).correlate(None))).values(due_at=due_at)
    )


def due_channels(tx: Tx) -> set[Channel]:
    return set(tx.connection.execute(_due_channels, {"now": tx.now()}).scalars())


def claim(tx: Tx, channel: Channel, most: int) -> list[Turn]:
    """The receivers that have been due the longest, each with the messages that wait for it."""
    query = sa.select(receivers, person_has_left.label("person_has_left"))
    query = (
        query.where(_r.due_at <= tx.now(), ~_is_barred, _r.channel == channel).order_by(_r.due_at).limit(most)
    )
    due, claim_id = tx.all(locked(query, skip=True)), uuid4()
    if orphans := [row.id for row in due if row.person_has_left]:
        tx.change(outgoing.delete().where(outgoing.c.receiver_id.in_(orphans)))
        ended = {"status": ReceiverStatus.ENDED, "due_at": None, "claim": None}
        tx.change(receivers.update().where(_r.id.in_(orphans)).values(ended))
    turns = {row.id: Turn(row, claim_id) for row in due if not row.person_has_left}
    lease = {"claim": claim_id, "due_at": tx.now() + LEASES[channel]}
    tx.change(receivers.update().where(tx.among(_r.id, turns)).values(lease))
    waiting = sa.select(outgoing).where(tx.among(outgoing.c.receiver_id, turns)).order_by(outgoing.c.position)
    for row in tx.all(waiting):
        turns[row.receiver_id].parcels.append(Parcel(row.kind, row.body, row.is_retried, row.id))
    return list(turns.values())


def _still_held(tx: Tx, turns: Collection[Turn]) -> dict[UUID, Row]:
    """Locks the receivers that have not been deleted, or claimed by another worker, meanwhile."""
    claims = {turn.receiver.id: turn.claim for turn in turns}
    query = sa.select(_r.id, _r.claim, _r.message_count).where(tx.among(_r.id, claims)).order_by(_r.id)
    return {row.id: row for row in tx.all(locked(query)) if row.claim == claims[row.id]}


_one_receiver = receivers.update().where(_r.id == sa.bindparam("receiver_id"))


def store_news(tx: Tx, turns: Collection[Turn], news: Mapping[UUID, News]) -> set[UUID]:
    """Give the news their place in the queue before they are sent.

    Returns the receivers that are still held.
    """
    held, rows, changes = _still_held(tx, turns), [], []
    for receiver_id in held.keys() & news.keys():
        count, found = held[receiver_id].message_count, news[receiver_id]
        rows += _rows(receiver_id, count, found.parcels)
        counts = {"message_count": count + len(found.parcels), "read_until": found.read_until}
        changes.append({"receiver_id": receiver_id} | counts)
    tx.insert(outgoing, *rows)
    tx.change_each(_one_receiver, changes)
    return set(held)


def _state_after(turn: Turn, waiting_count: int, now: datetime) -> dict[str, Any]:
    receiver, status = turn.receiver, ReceiverStatus.ACTIVE
    failures, failing_since = receiver.failures, receiver.failing_since
    for attempt in turn.attempts:
        if attempt.reply.is_delivered:
            failures, failing_since = 0, None
        else:
            failures, failing_since = failures + 1, failing_since or attempt.at
    last = turn.attempts[-1].reply if turn.attempts else None
    due_at = now if waiting_count or turn.has_backlog else None
    if last and last.is_final:
        status, due_at = ReceiverStatus.ENDED, None
    elif last and not last.is_delivered:
        due_at = now + timedelta(seconds=min(2 ** min(failures - 1, 20), LONGEST_PAUSE_S))
        if now - failing_since >= SUSPEND_AFTER:
            status, due_at = ReceiverStatus.SUSPENDED, None
    return {
        "receiver_id": receiver.id,
        "status": status,
        "due_at": due_at,
        "claim": None,
        "failures": failures,
        "failing_since": failing_since,
        "attempts": [*receiver.attempts, *turn.attempts][-_KEPT_ATTEMPTS:],
    }


def finish(tx: Tx, turns: Collection[Turn]) -> None:
    """Drop what is done with, and say when each receiver is to be tried next."""
    held = _still_held(tx, turns)
    turns = [turn for turn in turns if turn.receiver.id in held]
    done = [
        parcel.id
        for turn in turns
        for parcel, attempt in zip(turn.parcels, turn.attempts, strict=False)
        if attempt.reply.is_delivered or not parcel.is_retried
    ]
    tx.change(outgoing.delete().where(tx.among(outgoing.c.id, done)))
    waiting = waiting_counts(tx, held)
    states = [_state_after(turn, waiting[turn.receiver.id], tx.now()) for turn in turns]
    tx.change_each(_one_receiver, states)
    if ended := [state["receiver_id"] for state in states if state["status"] is ReceiverStatus.ENDED]:
        tx.change(outgoing.delete().where(outgoing.c.receiver_id.in_(ended)))


def waiting_counts(tx: Tx, receiver_ids: Collection[UUID]) -> dict[UUID, int]:
    receiver_id = outgoing.c.receiver_id
    query = sa.select(receiver_id, sa.func.count()).where(tx.among(receiver_id, receiver_ids))
    return defaultdict(int, {row[0]: row[1] for row in tx.all(query.group_by(receiver_id))})


def prune(tx: Tx) -> int:
    """The addresses of people who have left, and webhooks that have ended."""
    is_old = (_r.status == ReceiverStatus.ENDED) & (_r.created_at < tx.now() - KEPT_AFTER_END)
    needless = sa.or_(
        person_has_left & (_r.channel == Channel.MAIL), is_old & (_r.channel == Channel.WEBHOOK)
    )
    return remove_receivers(tx, _r.id.in_(sa.select(_r.id).where(needless).limit(500).correlate(None)))
