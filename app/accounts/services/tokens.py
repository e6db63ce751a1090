"""Bearer tokens: a login's, the long-lived ones, and the platform operator's. Only hashes are stored."""

import hashlib
import hmac
import secrets
from datetime import timedelta
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import OPERATOR, Account, Role
from app.accounts.schemas.accounts import ApiTokenOut, LoginOut
from app.accounts.tables import accounts, operator_logins, operator_token, tokens
from app.core import stamps
from app.core.database import Row, Tx
from app.core.errors import NotAuthenticated, NotFound
from app.core.settings import Settings
from app.core.wire import Page
from app.messages import Message

_is_api_token = tokens.c.name.is_not(None)


def _new() -> str:
    return "vfh_" + secrets.token_urlsafe(32)


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _operator_hash(tx: Tx, settings: Settings) -> str:
    if settings.operator_token:
        return _hash(settings.operator_token.get_secret_value())
    return tx.scalar(sa.select(operator_token.c.token_hash)) or ""


def is_operators(tx: Tx, token: str, settings: Settings) -> bool:
    return hmac.compare_digest(_hash(token), _operator_hash(tx, settings))


def identify(tx: Tx, token: str, settings: Settings) -> Account:
    token_hash = _hash(token)
    query = sa.select(accounts.c.id, accounts.c.role, tokens.c.expires_at).join_from(tokens, accounts)
    if row := tx.first(query.where(tokens.c.token_hash == token_hash)):
        if row.expires_at and row.expires_at <= tx.now():
            raise NotAuthenticated(Message("token-expired"))
        return Account(row.id, row.role, row.expires_at)
    if is_operators(tx, token, settings):
        return OPERATOR
    raise NotAuthenticated(Message("token-unknown"))


def make_operator_token(tx: Tx, *, replace: bool = False) -> str | None:
    """A new token for the platform operator, unless there is one and it is to stay."""
    if replace:
        tx.change(operator_token.delete())
    token = _new()
    return token if tx.insert_new(operator_token, {"id": 1, "token_hash": _hash(token)}) else None


def log_in(tx: Tx, account: Account, lifetime: timedelta) -> LoginOut:
    token, now = _new(), tx.now()
    row = {"id": uuid4(), "account_id": account.id, "token_hash": _hash(token)}
    tx.insert(tokens, row | {"created_at": now, "expires_at": now + lifetime})
    return LoginOut(access_token=token, expires_in=int(lifetime.total_seconds()))


def start_login(tx: Tx, account: Account, lifetime: timedelta, settings: Settings) -> str:
    """Like `log_in`, and for the platform operator too."""
    if account.role is not Role.OPERATOR:
        return log_in(tx, account, lifetime).access_token
    token = _new()
    row = {"token_hash": _hash(token), "proof": _hash(token + _operator_hash(tx, settings))}
    tx.insert(operator_logins, row | {"expires_at": tx.now() + lifetime})
    return token


def identify_login(tx: Tx, token: str, settings: Settings) -> Account | None:
    """Only a login that still holds, and no other kind of token."""
    own = sa.select(accounts.c.id, accounts.c.role).join_from(tokens, accounts)
    if row := tx.first(own.where(tokens.c.token_hash == _hash(token), tokens.c.expires_at > tx.now())):
        return Account(row.id, row.role)
    o = operator_logins.c
    proof = tx.scalar(sa.select(o.proof).where(o.token_hash == _hash(token), o.expires_at > tx.now()))
    return OPERATOR if proof == _hash(token + _operator_hash(tx, settings)) else None


def _revoke(tx: Tx, which: sa.ColumnElement[bool]) -> Row | None:
    """The new stamp makes every API process check the account's credentials again, at its next poll."""
    if row := tx.first(tokens.delete().where(which).returning(tokens)):
        stamps.take(tx, [row.account_id])
    return row


def log_out(tx: Tx, token: str) -> None:
    _revoke(tx, (tokens.c.token_hash == _hash(token)) & ~_is_api_token)
    tx.change(operator_logins.delete().where(operator_logins.c.token_hash == _hash(token)))


def end_logins(tx: Tx, account: Account) -> None:
    tx.change(tokens.delete().where(tokens.c.account_id == account.id, ~_is_api_token))
    stamps.take(tx, [account.id])  # as in `_revoke`, and for the old password too


def prune(tx: Tx) -> int:
    return sum(tx.delete_some(own, 500, own.c.expires_at < tx.now()) for own in (tokens, operator_logins))


def make_api_token(tx: Tx, account: Account, name: str) -> ApiTokenOut:
    token = _new()
    row = {"id": uuid4(), "name": name, "created_at": stamps.take(tx, [account.id])[0]}
    tx.insert(tokens, row | {"account_id": account.id, "token_hash": _hash(token)})
    return ApiTokenOut.model_validate(row | {"token": token})


def list_api_tokens(tx: Tx, account: Account, page: Page) -> list[ApiTokenOut]:
    query = sa.select(tokens).where(tokens.c.account_id == account.id, _is_api_token)
    return [ApiTokenOut.model_validate(r) for r in stamps.read_page(tx, query, tokens.c.created_at, page)]


def revoke_api_token(tx: Tx, account: Account, token_id: UUID) -> ApiTokenOut:
    row = _revoke(tx, (tokens.c.id == token_id) & (tokens.c.account_id == account.id) & _is_api_token)
    if row is None:
        raise NotFound("API token", token_id)
    return ApiTokenOut.model_validate(row)
