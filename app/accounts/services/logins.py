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
from app.accounts.services import credentials, tokens
from app.accounts.tables import people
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
        self.require_attempts_left(username, client)
        return self._check(username, password, slowly=False)

    def identify(self, username: str, password: str, client: str) -> Account:
        self.require_attempts_left(username, client)
        if account := self._check(username, password, slowly=True):
            return account
        self._count_failure(username, client)
        raise NotAuthenticated(Message("wrong-login"))

    def plan_password(self, tx: Tx, account: Account, body: PasswordIn, client: str) -> str:
        """A wrong old password counts as a failed login."""
        self.require_attempts_left(account.username, client)
        try:
            return plan_password(tx, account, body)
        except BadInput:
            self._count_failure(account.username, client)
            raise

    def _count_failure(self, username: str, client: str) -> None:
        with self._lock:
            self._failures[client, username[:100]] += 1

    def require_attempts_left(self, username: str, client: str) -> None:
        with self._lock:
            if time.monotonic() - self._counting_since > 60:
                self._failures, self._counting_since = Counter(), time.monotonic()
            if self._failures[client, username[:100]] >= MAX_FAILURES:
                raise TooManyAttempts(Message("too-many-failed-logins", most=MAX_FAILURES))

    def _check(self, username: str, password: str, slowly: bool) -> Account | None:
        if "\x00" in username:
            return None
        with self._database.read(any_clock=True) as tx:
            row = credentials.by_name(tx, username)
        if row is None or row.password_hash is None:
            if slowly:
                passwords.verify(password, _decoy_hash())  # an unknown name takes as long as a known one
            return None
        # The stored hash is part of the proof, so a password changed by another process voids it.
        proof = hmac.digest(self._key, f"{row.password_hash} {password}".encode(), "sha256")
        if not hmac.compare_digest(proof, self._proven.get(row.person_id, b"")):
            if not (slowly and passwords.verify(password, row.password_hash)):
                return None
            self._proven[row.person_id] = proof
        return credentials.with_password(row)


def plan_password(tx: Tx, account: Account, body: PasswordIn) -> str:
    """The new password's hash."""
    stored = tx.scalar(sa.select(people.c.password_hash).where(people.c.id == account.acting_person_id))
    if not (stored and passwords.verify(body.old, stored)):
        raise BadInput(Fault(("old",), None, Message("wrong-old-password")))
    return passwords.hashed(body.new)


def set_password(tx: Tx, account: Account, password_hash: str) -> AccountOut:
    tokens.end_logins(tx, account)
    person = people.update().where(people.c.id == account.acting_person_id)
    tx.change(person.values(password_hash=password_hash, code_hash=None, code_expires_at=None))
    return account_service.describe(tx, account)
