"""The congestion's row as the lock of its tree, and as the workers' queue.

A worker claims a due congestion for a lease, computes without any lock, and writes only if its claim
still stands. A verdict or a cancellation voids the claim, and so does another worker after the lease.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.core.clock import iso
from app.core.database import Tx, locked
from app.core.errors import Conflict
from app.market.model import Status
from app.market.rows import CongestionRow
from app.market.tables import congestions, needs, stages, tender_needs
from app.messages import Message

LEASE = timedelta(seconds=4)
_c = congestions.c


@dataclass(frozen=True)
class Claim:
    congestion_id: UUID
    token: UUID
    attempt: int  # counts claims since the last progress, so it grows only while workers die on it
    vnb_id: UUID | None = None


def update(tx: Tx, congestion_id: UUID, **values: Any) -> None:
    tx.change(congestions.update().where(_c.id == congestion_id).values(values))


def lock(tx: Tx, congestion_id: UUID) -> CongestionRow:
    return tx.one_as(CongestionRow, locked(sa.select(congestions).where(_c.id == congestion_id)))


def lock_open(tx: Tx, congestion_id: UUID) -> CongestionRow:
    """Hold the tender open until commit: what is written meanwhile is in the clearing."""
    congestion = lock(tx, congestion_id)
    if congestion.status is Status.CANCELLED and congestion.replaced_by_id:
        raise Conflict(Message("tender-revised"))
    if congestion.status is Status.CANCELLED:
        raise Conflict(Message("tender-cancelled"))
    if congestion.status is not Status.OPEN or tx.now() >= congestion.deadline:
        ended = min(congestion.deadline, congestion.closed_at or congestion.deadline)
        raise Conflict(Message("tender-closed", ended=iso(ended)))
    return congestion


def set_awaited(tx: Tx, tender_need_id: UUID, count: Any) -> None:
    tx.change(tender_needs.update().where(tender_needs.c.id == tender_need_id).values(awaited=count))


def review_cascade(tx: Tx, congestion: CongestionRow) -> None:
    """A cascade is due as soon as everyone in its tree has answered."""
    waiting = sa.select(tender_needs.c.id).select_from(tender_needs.join(needs).join(stages))
    unanswered = tx.first(
        waiting.where(stages.c.congestion_id == congestion.id, tender_needs.c.awaited > 0).limit(1)
    )
    update(tx, congestion.id, due_at=congestion.deadline if unanswered else tx.now())


def look_again(tx: Tx, congestion_id: UUID, due_at: datetime) -> None:
    update(tx, congestion_id, due_at=due_at, claim=None, attempts=0)


def next_due(tx: Tx, busy_vnbs: Collection[UUID] = ()) -> datetime | None:
    earliest = sa.select(sa.func.min(_c.due_at))
    due_at: datetime | None = tx.scalar(
        earliest.where(_c.vnb_id.not_in(busy_vnbs)) if busy_vnbs else earliest
    )
    return due_at


def claim(tx: Tx, busy_vnbs: Collection[UUID] = ()) -> Claim | None:
    """Take the congestion that is due the longest. That also closes its tender."""
    now = tx.now()
    due = sa.select(_c.id, _c.vnb_id, _c.attempts, _c.closed_at).where(_c.due_at <= now)
    if busy_vnbs:
        due = due.where(_c.vnb_id.not_in(busy_vnbs))
    row = tx.first(locked(due.order_by(_c.due_at).limit(1), skip=True))
    if row is None:
        return None
    taken = Claim(row.id, uuid4(), row.attempts + 1, row.vnb_id)
    lease = {"claim": taken.token, "attempts": taken.attempt, "due_at": now + LEASE}
    update(tx, row.id, status=Status.IN_REVIEW, closed_at=row.closed_at or now, **lease)
    return taken


def hold(tx: Tx, claim: Claim) -> bool:
    """Lock the congestion if the claim still stands."""
    mine = congestions.update().where(_c.id == claim.congestion_id, _c.claim == claim.token)
    return bool(tx.change(mine.values(attempts=0, due_at=tx.now() + LEASE)))


def renew(tx: Tx, claims: Collection[Claim]) -> None:
    mine = sa.select(_c.id).where(
        _c.id.in_([claim.congestion_id for claim in claims]), _c.claim.in_([claim.token for claim in claims])
    )
    tx.change(congestions.update().where(_c.id.in_(locked(mine, skip=True))).values(due_at=tx.now() + LEASE))
