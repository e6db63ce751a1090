"""Each account's row of counters: what it has stored today, and the time of its trail's last entry.

A transaction locks this row after all others, so holding it can cause no deadlock.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from uuid import UUID

import sqlalchemy as sa

from app.core.columns import column, metadata
from app.core.database import Tx

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

ledgers = sa.Table(
    "ledgers",
    metadata,
    column("account_id", sa.Uuid, primary_key=True),  # the platform operator has one too
    column("last_ms", sa.BigInteger),  # since 1970
    column("day", sa.Integer),  # since 1970, in UTC: the day that the next two count
    column("stored_bytes", sa.BigInteger),
    column("unawarded_steps", sa.BigInteger),  # of proofs
)
_c = ledgers.c


@dataclass(frozen=True)
class Totals:
    stamp: datetime  # later than any that the account's ledger has given before
    stored_bytes: int
    unawarded_steps: int


def _plus(counter: sa.Column[int], amount: str) -> sa.ColumnElement[int]:
    """A new day starts from 0."""
    return sa.case((_c.day == sa.bindparam("today"), counter), else_=0) + sa.bindparam(amount)


_now_ms = sa.bindparam("now_ms", type_=sa.BigInteger)
_add = (
    ledgers.update()
    .where(_c.account_id == sa.bindparam("account"))
    .values(
        last_ms=sa.case((_c.last_ms < _now_ms, _now_ms), else_=_c.last_ms + 1),
        day=sa.bindparam("today"),
        stored_bytes=_plus(_c.stored_bytes, "more_bytes"),
        unawarded_steps=_plus(_c.unawarded_steps, "more_steps"),
    )
    .returning(_c.last_ms, _c.stored_bytes, _c.unawarded_steps)
)


def time_of(last_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=last_ms)


def today(tx: Tx) -> int:
    return (tx.now() - _EPOCH).days


def add(tx: Tx, account_id: UUID, stored_bytes: int = 0, unawarded_steps: int = 0) -> Totals:
    values = {
        "account": account_id,
        "now_ms": (tx.now() - _EPOCH) // timedelta(milliseconds=1),
        "today": today(tx),
        "more_bytes": stored_bytes,
        "more_steps": unawarded_steps,
    }
    while (row := tx.connection.execute(_add, values).first()) is None:
        zeros = dict.fromkeys(("last_ms", "day", "stored_bytes", "unawarded_steps"), 0)
        tx.insert_new(ledgers, {"account_id": account_id, **zeros})
    return Totals(time_of(row.last_ms), row.stored_bytes, row.unawarded_steps)
