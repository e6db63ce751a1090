"""Answers kept under their `Idempotency-Key`, in the transaction that did the work."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from uuid import UUID

import sqlalchemy as sa

from app.core import passwords
from app.core.columns import UtcTime, column, metadata
from app.core.database import Tx, locked
from app.core.errors import Conflict
from app.messages import Message

KEPT_FOR = timedelta(days=7)
# A calculation that stores nothing can be made again, so an account keeps only so much of their answers.
MAX_CALCULATED_BYTES, LARGE_BYTES = 20_000_000, 10_000

answers = sa.Table(
    "idempotent_answers",
    metadata,
    column("owner_id", sa.Uuid, primary_key=True),
    column("route", sa.Text, primary_key=True),
    column("key_hash", sa.Text, primary_key=True),
    column("fingerprint", sa.Text),
    column("answer", sa.LargeBinary),
    column("created_at", UtcTime, index=True),
    column("calculated_bytes", sa.Integer, nullable=True),  # of a large answer that may be dropped
    sa.Index(None, "owner_id", "calculated_bytes"),
)


@dataclass(frozen=True)
class Attempt:
    owner_id: UUID
    route: str
    key: str
    content: bytes
    has_password: bool
    answers_token: bool
    # The content with its amounts as they were written. Keys from schema 0006 have that as their fingerprint.
    as_written: Callable[[], bytes] | None = None

    @property
    def _key_hash(self) -> str:
        return hashlib.sha256(self.key.encode()).hexdigest()

    def _masked(self, answer: bytes) -> bytes:
        """Hides or reveals an answer that holds a token, with a pad that only the key's holder can make."""
        if not self.answers_token:
            return answer
        pad = hashlib.shake_256(f"{self.owner_id} {self.route} {self.key}".encode()).digest(len(answer))
        return bytes(a ^ b for a, b in zip(answer, pad, strict=True))

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def _row(self) -> sa.ColumnElement[bool]:
        c = answers.c
        return (c.owner_id == self.owner_id) & (c.route == self.route) & (c.key_hash == self._key_hash)

    def _is_retry_of(self, fingerprint: str) -> bool:
        if self.has_password:
            return passwords.verify(self._digest, fingerprint)
        if self._digest == fingerprint:
            return True
        return self.as_written is not None and hashlib.sha256(self.as_written()).hexdigest() == fingerprint

    def earlier_answer(self, tx: Tx) -> bytes | None:
        """Empty if it was dropped."""
        row = tx.first(sa.select(answers.c.fingerprint, answers.c.answer).where(self._row))
        if row is None:
            return None
        if not self._is_retry_of(row.fingerprint):
            raise Conflict(Message("idempotency-key-reused", key=self.key))
        return self._masked(row.answer)

    def begin(self, tx: Tx) -> bytes | None:
        """Take the key, or return the answer of a twin request that took it first."""
        # A quick hash of a body with a password in it would be a shortcut to that password.
        fingerprint = passwords.hashed(self._digest) if self.has_password else self._digest
        row = {"owner_id": self.owner_id, "route": self.route, "key_hash": self._key_hash}
        if tx.insert_new(answers, row | {"fingerprint": fingerprint, "answer": b"", "created_at": tx.now()}):
            return None
        return self.earlier_answer(tx)

    def finish(self, tx: Tx, answer: bytes) -> None:
        tx.change(answers.update().where(self._row).values(answer=self._masked(answer)))

    def finish_calculation(self, tx: Tx, answer: bytes) -> None:
        """Like `finish`, and the account's oldest calculated answers make room. Their keys stay taken."""
        if len(answer) < LARGE_BYTES:
            return self.finish(tx, answer)
        if len(answer) > MAX_CALCULATED_BYTES:
            return None
        c, room = answers.c, MAX_CALCULATED_BYTES - len(answer)
        kept = sa.select(c.route, c.key_hash, c.calculated_bytes).filter_by(owner_id=self.owner_id)
        for row in tx.all(
            locked(kept.where(c.calculated_bytes > 0).order_by(c.created_at.desc()), skip=True)
        ):
            if (room := room - row.calculated_bytes) < 0:
                older = answers.update().filter_by(
                    owner_id=self.owner_id, route=row.route, key_hash=row.key_hash
                )
                tx.change(older.values(answer=b"", calculated_bytes=None))
        tx.change(answers.update().where(self._row).values(answer=answer, calculated_bytes=len(answer)))


def prune(tx: Tx) -> int:
    return tx.delete_some(answers, 200, answers.c.created_at < tx.now() - KEPT_FOR)
