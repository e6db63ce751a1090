"""Checking and changing passwords."""

import hmac
import secrets
import threading
import time
from collections import Counter
from functools import cache
from uuid import UUID

import sqlalchemy as sa

from app.accounts.model import Account
from app.accounts.schemas.accounts import AccountOut, PasswordIn
from app.accounts.services import accounts as account_service
from app.accounts.services import tokens
from app.accounts.tables import accounts
from app.core import passwords
from app.core.database import Database, Tx
from app.core.errors import BadInput, Fault, NotAuthenticated, TooManyAttempts
from app.messages import Message

MAX_FAILURES = 30  # per name and client address, in one minute and process


@cache
def _decoy_hash() -> str:
    return passwords.hashed(secrets.token_hex())


class Logins:
    """One process's memory of passwords that it has checked, so that a poll costs no slow hash."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._key = secrets.token_bytes()
        self._proven: dict[UUID, bytes] = {}
        self._failures: Counter[tuple[str, str]] = Counter()
        self._counting_since = time.monotonic()
        self._lock = threading.Lock()

    def recognise(self, username: str, password: str, client: str) -> Account | None:
        """The account, if this process has checked this password before. It costs no slow hash."""
        self._require_attempts_left(username, client)
        return self._check(username, password, slowly=False)

    def identify(self, username: str, password: str, client: str) -> Account:
        self._require_attempts_left(username, client)
        if account := self._check(username, password, slowly=True):
            return account
        with self._lock:
            self._failures[client, username[:100]] += 1
        raise NotAuthenticated(Message("wrong-login"))

    def _require_attempts_left(self, username: str, client: str) -> None:
        with self._lock:
            if time.monotonic() - self._counting_since > 60:
                self._failures, self._counting_since = Counter(), time.monotonic()
            if self._failures[client, username[:100]] >= MAX_FAILURES:
                raise TooManyAttempts(Message("too-many-failed-logins", most=MAX_FAILURES))

    def _check(self, username: str, password: str, slowly: bool) -> Account | None:
        if "\x00" in username:
            return None
        with self._database.read() as tx:
            columns = sa.select(accounts.c.id, accounts.c.role, accounts.c.password_hash)
            row = tx.first(columns.where(accounts.c.username == username))
        if row is None:
            if slowly:
                passwords.verify(password, _decoy_hash())  # an unknown name takes as long as a known one
            return None
        # The stored hash is part of the proof, so a password changed by another process voids it.
        proof = hmac.digest(self._key, f"{row.password_hash} {password}".encode(), "sha256")
        if not hmac.compare_digest(proof, self._proven.get(row.id, b"")):
            if not (slowly and passwords.verify(password, row.password_hash)):
                return None
            self._proven[row.id] = proof
        return Account(row.id, row.role)


def plan_password(tx: Tx, account: Account, body: PasswordIn) -> str:
    if not passwords.verify(body.old, account_service.row_of(tx, account.id).password_hash):
        raise BadInput(Fault(("old",), None, Message("wrong-old-password")))
    return passwords.hashed(body.new)


def set_password(tx: Tx, account: Account, password_hash: str) -> AccountOut:
    tx.change(accounts.update().where(accounts.c.id == account.id).values(password_hash=password_hash))
    tokens.end_logins(tx, account)
    return account_service.describe(tx, account)
