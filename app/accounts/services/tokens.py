"""Bearer tokens: a login's, the long-lived ones, and the platform operator's. Only hashes are stored."""

import hashlib
import hmac
import secrets
from contextlib import suppress
from datetime import datetime, timedelta
from uuid import UUID, uuid4

import sqlalchemy as sa

from app.accounts.model import OPERATOR, Account, Role
from app.accounts.schemas.accounts import ApiTokenOut, LoginOut
from app.accounts.services import credentials
from app.accounts.tables import operator_logins, operator_token, people, tokens
from app.core import stamps
from app.core.clock import iso
from app.core.database import Select, Tx
from app.core.errors import BadInput, Fault, NotAllowed, NotAuthenticated, NotFound, TooLarge
from app.core.settings import Settings
from app.core.wire import Page
from app.messages import Message

MAX_API_TOKENS = 10_000  # of one account
_is_api_token = tokens.c.name.is_not(None)


def new_secret() -> str:
    return "vfh_" + secrets.token_urlsafe(32)


def hash_of(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _operator_hash(tx: Tx, settings: Settings) -> str:
    if settings.operator_token:
        return hash_of(settings.operator_token.get_secret_value())
    return tx.scalar(sa.select(operator_token.c.token_hash)) or ""


def is_operators(tx: Tx, token: str, settings: Settings) -> bool:
    return hmac.compare_digest(hash_of(token), _operator_hash(tx, settings))


def identify(tx: Tx, token: str, settings: Settings) -> Account:
    if row := credentials.by_token(tx, hash_of(token)):
        return credentials.with_token(tx, row)
    if is_operators(tx, token, settings):
        return OPERATOR
    raise NotAuthenticated(Message("token-unknown"))


def make_operator_token(tx: Tx, *, replace: bool = False) -> str | None:
    """A new token for the platform operator, unless there is one and it is to stay."""
    if replace:
        tx.change(operator_token.delete())
    token = new_secret()
    return token if tx.insert_new(operator_token, {"id": 1, "token_hash": hash_of(token)}) else None


def log_in(tx: Tx, account: Account, lifetime: timedelta) -> LoginOut:
    token, now = new_secret(), tx.now()
    row = {"id": uuid4(), "account_id": account.id, "token_hash": hash_of(token)}
    row["person_id"] = account.acting_person_id
    tx.insert(tokens, row | {"created_at": now, "expires_at": now + lifetime})
    return LoginOut(access_token=token, expires_in=int(lifetime.total_seconds()))


def start_login(tx: Tx, account: Account, lifetime: timedelta, settings: Settings) -> str:
    """Like `log_in`, and for the platform operator too."""
    if account.role is not Role.OPERATOR:
        return log_in(tx, account, lifetime).access_token
    token = new_secret()
    row = {"token_hash": hash_of(token), "proof": hash_of(token + _operator_hash(tx, settings))}
    tx.insert(operator_logins, row | {"expires_at": tx.now() + lifetime})
    return token


def identify_login(tx: Tx, token: str, settings: Settings) -> Account | None:
    """Only a login that still holds, and no other kind of token."""
    if (row := credentials.by_token(tx, hash_of(token))) and not row.name:
        with suppress(NotAuthenticated):
            return credentials.with_token(tx, row)
    o = operator_logins.c
    proof = tx.scalar(sa.select(o.proof).where(o.token_hash == hash_of(token), o.expires_at > tx.now()))
    return OPERATOR if proof == hash_of(token + _operator_hash(tx, settings)) else None


def log_out(tx: Tx, token: str) -> None:
    login = sa.select(tokens).where(tokens.c.token_hash == hash_of(token), ~_is_api_token)
    if row := tx.first(login):
        stamps.change_access(tx, row.account_id)
        tx.change(tokens.delete().where(tokens.c.id == row.id))
    tx.change(operator_logins.delete().where(operator_logins.c.token_hash == hash_of(token)))


def end_logins(tx: Tx, account: Account) -> None:
    """Those of the calling person."""
    stamps.change_access(tx, account.id)
    tx.change(
        tokens.delete().where(tokens.c.person_id == account.acting_person_id, _of(account), ~_is_api_token)
    )


def _of(account: Account) -> sa.ColumnElement[bool]:
    return tokens.c.account_id == account.id


def prune(tx: Tx) -> int:
    return sum(
        tx.delete_some(table, 500, table.c.expires_at < tx.now()) for table in (tokens, operator_logins)
    )


def make_api_token(
    tx: Tx, account: Account, name: str, read_only: bool = False, expires_at: datetime | None = None
) -> ApiTokenOut:
    """It is the calling person's. One that is made with an API token can do no more, and lasts no longer."""
    if expires_at and expires_at <= tx.now():
        raise BadInput(Fault(("expires_at",), iso(expires_at), Message("expiry-is-past", now=iso(tx.now()))))
    [stamp] = stamps.take(tx, [account.id])
    account = credentials.rechecked(tx, account)  # under the stamp's lock, which a revocation takes too
    if tx.scalar(sa.select(sa.func.count()).where(_of(account), _is_api_token)) >= MAX_API_TOKENS:
        raise TooLarge(Message("too-many-api-tokens", most=MAX_API_TOKENS))
    if account.api_token_id and account.expires_at:
        expires_at = min(expires_at or account.expires_at, account.expires_at)
    token = new_secret()
    row = {
        "id": uuid4(),
        "account_id": account.id,
        "person_id": account.acting_person_id,
        "parent_id": account.api_token_id,
        "name": name,
        "read_only": read_only or not account.may_act,
        "expires_at": expires_at,
        "created_at": stamp,
    }
    tx.insert(tokens, row | {"token_hash": hash_of(token)})
    return ApiTokenOut.model_validate(row | {"token": token, "username": account.username or None})


def _api_tokens(account: Account) -> Select:
    query = sa.select(tokens, people.c.username).join(people, people.c.id == tokens.c.person_id)
    return query.where(_of(account), _is_api_token)


def list_api_tokens(tx: Tx, account: Account, page: Page) -> list[ApiTokenOut]:
    rows = stamps.read_page(tx, _api_tokens(account), tokens.c.created_at, page)
    return [ApiTokenOut.model_validate(row) for row in rows]


def revoke_api_token(tx: Tx, account: Account, token_id: UUID) -> ApiTokenOut:
    """With all that were made with it. Who may only read can revoke only their own."""
    stamps.change_access(tx, account.id)
    if (row := tx.first(_api_tokens(account).where(tokens.c.id == token_id))) is None:
        raise NotFound("API token", token_id)
    if not account.may_act and row.person_id != account.acting_person_id:
        raise NotAllowed(Message("read-only"))
    ending = [token_id]
    while ending:
        tx.change(tokens.delete().where(tokens.c.id.in_(ending)))
        children = sa.select(tokens.c.id).where(_of(account), tokens.c.parent_id.in_(ending))
        ending = [child.id for child in tx.all(children)]
    return ApiTokenOut.model_validate(row)
