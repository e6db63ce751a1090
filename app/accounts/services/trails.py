"""Reading an account's trail."""

from uuid import UUID

import sqlalchemy as sa

from app.accounts.schemas.people import TrailEntryOut
from app.accounts.tables import people
from app.core import stamps
from app.core.database import Select, Tx
from app.core.trail import trail
from app.core.wire import Page


def _entries(account_id: UUID) -> Select:
    username = sa.func.coalesce(people.c.username, people.c.former_name).label("username")
    query = sa.select(trail, username, trail.c.person_id.is_(None).label("by_operator"))
    return query.outerjoin(people, people.c.id == trail.c.person_id).where(trail.c.account_id == account_id)


def list_entries(tx: Tx, account_id: UUID, page: Page) -> list[TrailEntryOut]:
    rows = stamps.read_page(tx, _entries(account_id), trail.c.created_at, page)
    return [TrailEntryOut.model_validate(row) for row in rows]


def newest(tx: Tx, account_id: UUID, count: int) -> list[TrailEntryOut]:
    query = _entries(account_id).order_by(trail.c.created_at.desc()).limit(count)
    return [TrailEntryOut.model_validate(row) for row in tx.all(query)]
