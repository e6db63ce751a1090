"""All accounts with their use, for the platform operator."""

from uuid import UUID

import sqlalchemy as sa

from app.accounts.services import accounts as account_service
from app.accounts.tables import accounts, cells, connections, people, tokens
from app.community.tables import communities, points
from app.core import ledger
from app.core.database import Row, Select, Tx
from app.core.jobs.queue import jobs
from app.core.ledger import ledgers
from app.market.tables import bids, congestions
from app.operation.schemas import ManagedAccountOut, UseOut


def _count(name: str, owner: sa.Column[UUID], *where: sa.ColumnElement[bool]) -> sa.Label[int]:
    return sa.select(sa.func.count()).where(owner == accounts.c.id, *where).scalar_subquery().label(name)


def _with_use(tx: Tx) -> Select:
    stored_today = sa.case((ledgers.c.day == ledger.today(tx), ledgers.c.stored_bytes), else_=0)
    return sa.select(
        accounts,
        _count("people", people.c.account_id, people.c.username.is_not(None)),
        _count("api_tokens", tokens.c.account_id, tokens.c.name.is_not(None)),
        _count("cells", cells.c.vnb_id),
        _count("connections", connections.c.holder_id, ~connections.c.revoked),
        _count("congestions", congestions.c.vnb_id),
        _count("bids", bids.c.bidder_id),
        _count("communities", communities.c.owner_id),
        _count("points", points.c.owner_id),
        _count("jobs", jobs.c.owner_id, jobs.c.due_at.is_not(None)),
        stored_today.label("stored_today_bytes"),
        ledgers.c.last_ms,
    ).outerjoin_from(accounts, ledgers, ledgers.c.account_id == accounts.c.id)


def _shown(row: Row) -> ManagedAccountOut:
    use = UseOut.model_validate(row)
    use.last_write_at = ledger.time_of(row.last_ms) if row.last_ms else None
    return ManagedAccountOut.model_validate({**row._asdict(), "use": use})


def list_accounts(tx: Tx) -> list[ManagedAccountOut]:
    return [_shown(row) for row in tx.all(_with_use(tx).order_by(accounts.c.created_at, accounts.c.username))]


def get(tx: Tx, account_id: UUID) -> ManagedAccountOut:
    account_service.require_exists(tx, account_id)
    return _shown(tx.one(_with_use(tx).where(accounts.c.id == account_id)))


def set_suspended(tx: Tx, account_id: UUID, suspended: bool) -> ManagedAccountOut:
    account_service.set_suspended(tx, account_id, suspended)
    return get(tx, account_id)
