"""Redeeming a connection's permission, as a bidder or as a neighbouring VNB."""

from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import Account, Role
from app.accounts.schemas.cells import BidderIn, BidderOut
from app.accounts.services import accounts
from app.accounts.tables import cells, connections
from app.core import passwords
from app.core.database import Row, Tx, locked
from app.core.errors import BadInput, Conflict, Fault, NotAllowed


def require_own(account: Account, bidder_id: UUID | None) -> None:
    if bidder_id not in (None, account.id):
        raise NotAllowed(f"The bieterUuid {bidder_id} is not this account's.")


def _unredeemed(tx: Tx, permission_id: UUID) -> Row:
    connection = tx.first(locked(sa.select(connections).where(connections.c.permission_id == permission_id)))
    if connection is None:
        raise BadInput(Fault(("permission_id",), permission_id, "is no permission of this platform"))
    if connection.revoked or connection.holder_id:
        cause = "this permission is revoked" if connection.revoked else "this permission is already used"
        raise Conflict(Fault(("permission_id",), permission_id, cause))
    return connection


def plan_redemption(tx: Tx, account: Account | None, body: BidderIn) -> str | None:
    """The hash of a new account's password."""
    if account and body.credentials:
        cause = "must be left out when logged in; to make a new account, send no Authorization header"
        raise BadInput(Fault(("credentials",), None, cause))
    if not account and not body.credentials:
        raise BadInput(Fault(("credentials",), None, "is required, unless you are logged in"))
    _unredeemed(tx, body.permission_id)
    return passwords.hashed(body.credentials.password) if body.credentials else None


def redeem(tx: Tx, account: Account | None, body: BidderIn, password_hash: str | None) -> BidderOut:
    connection = _unredeemed(tx, body.permission_id)
    if account is None:
        assert body.credentials
        assert password_hash
        account = Account(uuid4(), Role.BIDDER)
        accounts.create(tx, account, body.credentials, password_hash)
    else:
        own_cells = tx.all(sa.select(cells.c.id).where(cells.c.vnb_id == account.id).limit(2))
        if [cell.id for cell in own_cells] == [connection.cell_id]:
            raise NotAllowed(
                "Unbundling: a VNB cannot bid in its own cell. "
                "To couple two of your cells, create the second one first."
            )
    taken = connections.update().where(connections.c.permission_id == body.permission_id)
    tx.change(taken.values(holder_id=account.id))
    return get(tx, account, account.id)


def get(tx: Tx, account: Account, bidder_id: UUID) -> BidderOut:
    require_own(account, bidder_id)
    held = sa.select(connections).where(connections.c.holder_id == account.id, ~connections.c.revoked)
    rows = tx.all(held.order_by(connections.c.cell_id, connections.c.position))
    own = accounts.row_of(tx, account.id)._asdict()
    return BidderOut.model_validate(own | {"connections": [row._asdict() for row in rows]})
