"""Creation times that let a poller see every item exactly once.

A time read from the clock is not enough: a transaction can take it early and commit after a
poller has moved past it. So each recipient has a row with its last stamp, which a writer locks
until it commits. For one recipient, the order of stamps is then the order of commits.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple
from uuid import UUID

import sqlalchemy as sa

from app.core.clock import MILLISECOND
from app.core.columns import UtcTime, column, metadata
from app.core.database import Row, Select, Tx, locked
from app.core.wire import Page

stamps = sa.Table(
    "stamps",
    metadata,
    column("recipient_id", sa.Uuid, primary_key=True),
    column("last", UtcTime, index=True),
    # Grows whenever a credential of the account ends or loses a right, so that no process trusts its memory.
    column("access_version", sa.Integer, server_default="0"),
)


class Marks(NamedTuple):
    last: datetime
    access_version: int


def enrol(tx: Tx, recipient_id: UUID) -> None:
    tx.insert(stamps, {"recipient_id": recipient_id, "last": tx.now()})


def hold(tx: Tx, recipient_ids: Collection[UUID]) -> None:
    """Lock these recipients in the common order, for a transaction that will `take` more than once."""
    theirs = tx.among(stamps.c.recipient_id, set(recipient_ids))
    tx.all(locked(sa.select(stamps.c.last).where(theirs).order_by(stamps.c.recipient_id)))


def take(tx: Tx, recipient_ids: Sequence[UUID]) -> list[datetime]:
    """One stamp per entry, later than all that its recipient has. Call it once, or `hold` them first."""
    if not recipient_ids:
        return []
    theirs = tx.among(stamps.c.recipient_id, set(recipient_ids))
    rows = tx.all(locked(sa.select(stamps.c.last).where(theirs).order_by(stamps.c.recipient_id)))
    first = max(tx.now(), max(row.last for row in rows) + MILLISECOND)
    given: Counter[UUID] = Counter()
    times = []
    for recipient_id in recipient_ids:
        times.append(first + given[recipient_id] * MILLISECOND)
        given[recipient_id] += 1
    tx.change(stamps.update().where(theirs).values(last=max(times)))
    return times


def change_access(tx: Tx, account_id: UUID) -> None:
    """Make every process check the account's credentials again. The new stamp wakes its waiting polls."""
    take(tx, [account_id])
    theirs = stamps.update().where(stamps.c.recipient_id == account_id)
    tx.change(theirs.values(access_version=stamps.c.access_version + 1))


_of_one = sa.select(stamps).where(stamps.c.recipient_id == sa.bindparam("ids"))
_of_many = sa.select(stamps).where(stamps.c.recipient_id.in_(sa.bindparam("ids", expanding=True)))
_since = sa.select(stamps).where(stamps.c.last > sa.bindparam("moment"))


def marks(tx: Tx, recipient_ids: Collection[UUID]) -> dict[UUID, Marks]:
    """Every poll asks, so the queries are built only once."""
    ids: UUID | list[UUID] = next(iter(recipient_ids)) if len(recipient_ids) == 1 else list(recipient_ids)
    query = _of_one if len(recipient_ids) == 1 else _of_many
    return {row[0]: Marks(row[1], row[2]) for row in tx.connection.execute(query, {"ids": ids}).all()}


def latest(tx: Tx, recipient_ids: Collection[UUID]) -> dict[UUID, datetime]:
    return {recipient_id: found.last for recipient_id, found in marks(tx, recipient_ids).items()}


@cache
def _newest_query(table: sa.Table) -> Select:
    """A list's table has a unique key of (recipient, created_at) for each party that polls it."""
    keys = (list(key.columns) for key in table.constraints if isinstance(key, sa.UniqueConstraint))
    recipients = [key[0] for key in keys if key[-1] is table.c.created_at]
    newest = sa.select(sa.func.max(table.c.created_at))
    return sa.select(*(newest.where(column == sa.bindparam("id")).scalar_subquery() for column in recipients))


def newest_in(tx: Tx, table: sa.Table, recipient_id: UUID) -> datetime:
    """The stamp of the recipient's last row, or the earliest time if it has none."""
    times = tx.connection.execute(_newest_query(table), {"id": recipient_id}).one()
    return max(filter(None, times), default=datetime.min.replace(tzinfo=UTC))


def since(tx: Tx, moment: datetime) -> dict[UUID, datetime]:
    return {row[0]: row[1] for row in tx.connection.execute(_since, {"moment": moment}).all()}


def read_page(tx: Tx, query: Select, stamp: sa.Column[Any], page: Page) -> Sequence[Row]:
    """The page's rows, oldest first, and one more if there is one: it shows that the list was cut."""
    if page.after is not None:
        query = query.where(stamp > page.after)
    return tx.all(query.order_by(stamp).limit(page.limit + 1))
