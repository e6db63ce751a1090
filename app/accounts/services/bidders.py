"""Redeeming a connection's permission, as a bidder or as a neighbouring VNB."""

from collections.abc import Sequence
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.cells import BidderIn, BidderOut
from app.accounts.services import accounts
from app.accounts.tables import cells, connections
from app.core import passwords
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotAllowed
from app.messages import Message


def require_own(account: Account, bidder_id: UUID | None) -> None:
    if bidder_id not in (None, account.id):
        raise NotAllowed(Message("foreign-bidder", bidder=bidder_id))


def _unredeemed(tx: Tx, body: BidderIn) -> Sequence[Row]:
    c, named = connections.c, body.permissions
    found = tx.all(locked(sa.select(connections).where(c.permission_id.in_(named)).order_by(c.cell_id, c.id)))
    known = {connection.permission_id for connection in found}
    if faults := [Fault(named[id_], id_, Message("permission-unknown")) for id_ in named if id_ not in known]:
        raise BadInput(*faults)
    for connection in found:
        if connection.revoked or connection.holder_id:
            cause = Message("permission-revoked") if connection.revoked else Message("permission-used")
            faults.append(Fault(named[connection.permission_id], connection.permission_id, cause))
    if faults:
        raise Conflict(*faults)
    return found


def plan_redemption(tx: Tx, account: Account | None, body: BidderIn) -> str | None:
    """The hash of a new account's password."""
    if account and body.credentials:
        cause = Message("new-account-while-logged-in")
        raise BadInput(Fault(("credentials",), None, cause))
    if not account and not body.credentials:
        raise BadInput(Fault(("credentials",), None, Message("new-account-needs-login")))
    _unredeemed(tx, body)
    return passwords.hashed(body.credentials.password) if body.credentials else None


def redeem(tx: Tx, account: Account | None, body: BidderIn, password_hash: str | None) -> BidderOut:
    wanted = _unredeemed(tx, body)
    if account is None:
        assert body.credentials
        assert password_hash
        account = Account(uuid4(), Role.BIDDER)
        accounts.create(tx, account, body.credentials, password_hash)
    else:
        own_cells = tx.all(sa.select(cells.c.id).where(cells.c.vnb_id == account.id).limit(2))
        if len(own_cells) == 1 and any(connection.cell_id == own_cells[0].id for connection in wanted):
            raise NotAllowed(Message("own-cell-permission"))
    taken = connections.update().where(connections.c.permission_id.in_(body.permissions))
    tx.change(taken.values(holder_id=account.id))
    return get(tx, account, account.id)


def get(tx: Tx, account: Account, bidder_id: UUID) -> BidderOut:
    require_own(account, bidder_id)
    held = sa.select(connections).where(connections.c.holder_id == account.id, ~connections.c.revoked)
    rows = tx.all(held.order_by(connections.c.cell_id, connections.c.position))
    own = accounts.row_of(tx, account.id)._asdict()
    return BidderOut.model_validate(own | {"connections": [row._asdict() for row in rows]})
