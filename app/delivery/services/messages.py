"""What the messages about a connection share: who may send one, its stamp, and the lists."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.services.bidders import require_own
from app.accounts.tables import cells, connections
from app.core import stamps
from app.core.clock import iso
from app.core.database import Row, Tx
from app.core.errors import Fault, NotFound
from app.core.wire import Span
from app.delivery.schemas.messages import HolderMessageIn, MessageIn, MessagePage
from app.market.tables import awards
from app.messages import Message

CLOCK_SKEW = timedelta(minutes=1)  # by which a sender's clock may be ahead


def future_faults(steps: Sequence[Span], now: datetime, what_to_do: str = "") -> Iterator[Fault]:
    """`what_to_do` is unused, and kept as a released argument."""
    for i, step in enumerate(steps):
        if step.end > now + CLOCK_SKEW:
            detail = Message("step-in-future", now=iso(now))
            yield Fault(("steps", i, "end"), iso(step.end), detail)


def overlap_faults(steps: Sequence[Span]) -> Iterator[Fault]:
    for (i, first), (j, second) in pairwise(sorted(enumerate(steps), key=lambda entry: entry[1].start)):
        if second.start < first.end:
            yield Fault(("steps", j, "start"), iso(second.start), Message("steps-overlap", other_step=i))


def at(table: sa.Table, place: MessageIn) -> sa.ColumnElement[bool]:
    return (table.c.cell_id == place.cell_id) & (table.c.connection_id == place.connection_id)


def connection_of(tx: Tx, place: MessageIn) -> Row | None:
    """With its cell's `vnb_id`."""
    query = sa.select(connections, cells.c.vnb_id).join(cells, cells.c.id == connections.c.cell_id)
    return tx.first(query.where(cells.c.id == place.cell_id, connections.c.id == place.connection_id))


def not_found(place: MessageIn) -> NotFound:
    return NotFound("connection", f"{place.connection_id} in the grid cell {place.cell_id}")


def from_holder(tx: Tx, account: Account, body: HolderMessageIn, *, former: bool = False) -> dict[str, Any]:
    """The start of a message's row. With `former`, whoever once won at the connection may send it too."""
    require_own(account, body.bidder_id)
    connection = connection_of(tx, body)
    won = sa.select(awards.c.rank).where(at(awards, body), awards.c.holder_id == account.id).limit(1)
    if connection is None:
        raise not_found(body)
    if (connection.holder_id != account.id or connection.revoked) and not (former and tx.first(won)):
        raise not_found(body)
    return stamped(tx, body, connection.vnb_id, account.id)


def stamped(tx: Tx, place: MessageIn, vnb_id: UUID, holder_id: UUID) -> dict[str, Any]:
    """The stamps' locks also put the messages of one connection in order."""
    return {
        "id": uuid4(),
        "cell_id": place.cell_id,
        "connection_id": place.connection_id,
        "vnb_id": vnb_id,
        "holder_id": holder_id,
        "created_at": stamps.take(tx, list({vnb_id, holder_id}))[0],
    }


def require_cell(tx: Tx, account: Account, cell_id: UUID) -> None:
    """It is the account's own, or one in which it holds a connection or has won."""
    ways = (
        sa.exists().where(cells.c.id == cell_id, cells.c.vnb_id == account.id),
        sa.exists().where(connections.c.cell_id == cell_id, connections.c.holder_id == account.id),
        sa.exists().where(awards.c.cell_id == cell_id, awards.c.holder_id == account.id),
    )
    if not tx.scalar(sa.select(sa.or_(*ways))):
        raise NotFound("grid cell", cell_id)


def read_page(tx: Tx, table: sa.Table, account: Account, page: MessagePage) -> Sequence[Row]:
    require_own(account, page.bidder_id)
    query = sa.select(table)
    if page.cell_id:
        require_cell(tx, account, page.cell_id)
        query = query.where(table.c.cell_id == page.cell_id)
    if page.connection_id:
        query = query.where(table.c.connection_id == page.connection_id)
    if page.after:
        query = query.where(table.c.created_at > page.after)
    held = query.where(table.c.holder_id == account.id)
    if account.role is not Role.VNB or page.bidder_id:
        return stamps.read_page(tx, held, table.c.created_at, page)
    # One statement sees one state of the database; and each side reads no further in its index than it must.
    granted = query.where(table.c.vnb_id == account.id, table.c.holder_id != account.id)
    sides = (side.order_by(table.c.created_at).limit(page.limit + 1).subquery() for side in (held, granted))
    both = sa.union_all(*map(sa.select, sides)).subquery()
    return tx.all(sa.select(both).order_by(both.c.created_at).limit(page.limit + 1))
