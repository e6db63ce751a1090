"""Whose a credential is, and what it may do. Each is read in one query with its account's state."""

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.tables import accounts, people, tokens
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import NotAuthenticated
from app.messages import Message

_of_person = (
    sa.select(accounts.c.id, accounts.c.role, accounts.c.suspended, stamps.stamps.c.access_version)
    .add_columns(people.c.id.label("person_id"), people.c.username, people.c.may_act, people.c.password_hash)
    .join_from(people, accounts)
    .join(stamps.stamps, stamps.stamps.c.recipient_id == accounts.c.id)
    .where(people.c.username.is_not(None))
)
_of_token = _of_person.join(tokens, tokens.c.person_id == people.c.id).add_columns(
    tokens.c.id.label("token_id"), tokens.c.name, tokens.c.expires_at, tokens.c.read_only
)


def by_name(tx: Tx, username: str) -> Row | None:
    return tx.first(_of_person.where(people.c.username == username))


def by_token(tx: Tx, token_hash: str) -> Row | None:
    return tx.first(_of_token.where(tokens.c.token_hash == token_hash))


def _require_not_suspended(row: Row) -> None:
    """It is a 401, on which the participants' tools keep what they have queued."""
    if row.suspended:
        raise NotAuthenticated(Message("account-suspended"))


def with_password(row: Row) -> Account:
    """The caller, once the password has been checked."""
    _require_not_suspended(row)
    return Account(
        row.id,
        row.role,
        person_id=row.person_id,
        username=row.username,
        may_act=row.may_act,
        password_hash=row.password_hash,
        access_version=row.access_version,
    )


def with_token(tx: Tx, row: Row) -> Account:
    if row.expires_at and row.expires_at <= tx.now():
        raise NotAuthenticated(Message("token-expired"))
    _require_not_suspended(row)
    return Account(
        row.id,
        row.role,
        row.expires_at,
        person_id=row.person_id,
        username=row.username,
        may_act=row.may_act and not row.read_only,
        api_token_id=row.token_id if row.name else None,
        login_id=None if row.name else row.token_id,
        access_version=row.access_version,
    )


def rechecked(tx: Tx, account: Account) -> Account:
    """The same caller as of now. Raises if its credential has ended since it was checked."""
    if token_id := account.api_token_id or account.login_id:
        if (row := tx.first(_of_token.where(tokens.c.id == token_id))) is None:
            raise NotAuthenticated(Message("token-unknown"))
        return with_token(tx, row)
    if account.password_hash:
        if (row := by_name(tx, account.username)) is None or row.password_hash != account.password_hash:
            raise NotAuthenticated(Message("wrong-login"))
        return with_password(row)
    return account  # the platform operator
