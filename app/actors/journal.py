"""A tool's memory, in a file of its own: how far it has read, what it has yet to send, and its notes.

Reading a message, noting what follows from it and queueing the reply are one transaction. A reply leaves the
queue only with its answer, and is sent under one idempotency key until then. So a tool that is killed at any
moment neither loses a reply nor doubles it.
"""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from typing import Any

import orjson

from app.actors.client import Client, Json, Refused, to_json
from app.actors.errors import ToolError

log = logging.getLogger("vfh.tool")
_TABLES = """
CREATE TABLE IF NOT EXISTS notes (kind TEXT, key TEXT, value BLOB, until REAL, PRIMARY KEY (kind, key));
CREATE TABLE IF NOT EXISTS outbox (id INTEGER PRIMARY KEY, key TEXT UNIQUE, path TEXT, body BLOB, tag BLOB);
"""


@dataclass(frozen=True)
class Reply:
    """What became of a queued message: the platform's `answer`, or its `refusal`."""

    path: str
    tag: Json
    answer: Json = None
    refusal: Refused | None = None


class Journal:
    def __init__(self, path: Path, client: Client) -> None:
        self.client, self.path = client, path
        try:
            self._file = sqlite3.connect(path, timeout=1, isolation_level=None)
            try:
                pragmas = "PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;"
                self._file.executescript(f"{pragmas} BEGIN EXCLUSIVE; {_TABLES} COMMIT;")
            except sqlite3.Error:
                self._file.close()
                raise
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise ToolError(
                f"{path}: {'another tool is running on this journal' if busy else error}."
            ) from None

    def account(self, role: str | None = None) -> Json:
        """Who the tool is on the platform. A journal serves one account, since it holds its cursors."""
        account = self.client.get("/Konto")
        if role not in (None, account["rolle"]):
            raise ToolError(
                f"This tool needs a {role} account, but {account['benutzername']} is {account['rolle']}."
            )
        own = account.get("bieterUuid") or account.get("vnbUuid")
        if self.notes("account").get("id", own) != own:
            raise ToolError(f"{self.path}: is the journal of another account or platform. Name a new one.")
        self.note("account", "id", own)
        return account

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """What is noted and queued inside is kept whole, or not at all. It can be nested."""
        self._file.execute("SAVEPOINT step")
        try:
            yield
        except BaseException:
            self._file.execute("ROLLBACK TO step")
            raise
        finally:
            self._file.execute("RELEASE step")

    def notes(self, kind: str) -> dict[str, Json]:
        rows = self._file.execute("SELECT key, value FROM notes WHERE kind = ? ORDER BY rowid", (kind,))
        return {key: orjson.loads(value) for key, value in rows}

    def note(self, kind: str, key: str, value: Json, until: datetime | None = None) -> None:
        """`prune` drops it after `until`."""
        self._file.execute(
            "INSERT INTO notes VALUES (?, ?, ?, ?)"
            " ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value, until = excluded.until",
            (kind, key, to_json(value), until and until.timestamp()),
        )

    def forget(self, kind: str, key: str) -> None:
        self._file.execute("DELETE FROM notes WHERE kind = ? AND key = ?", (kind, key))

    def prune(self, now: datetime) -> None:
        self._file.execute("DELETE FROM notes WHERE until < ?", (now.timestamp(),))

    def receive(self, path: str, handle: Callable[[Json], None], **query: Any) -> None:
        """Give `handle` each item of the list that it has not had. If it raises, that item comes again."""
        name = " ".join((path, *(f"{key}={value}" for key, value in sorted(query.items()))))
        for item in self.client.items(path, self.notes("cursor").get(name), **query):
            with self.transaction():
                handle(item)
                self.note("cursor", name, item["creationTime"])

    def queue(self, key: str, path: str, body: Json, tag: Json = None) -> None:
        """Derive `key` from what is answered: then even a lost journal cannot double the message."""
        row = sha256(key.encode()).hexdigest(), path, to_json(body), to_json(tag)
        self._file.execute("INSERT OR IGNORE INTO outbox (key, path, body, tag) VALUES (?, ?, ?, ?)", row)

    def queue_deletion(self, path: str, tag: Json = None) -> None:
        """It has no body, and needs no key: the platform takes it any number of times."""
        row = sha256(f"DELETE {path}".encode()).hexdigest(), path, to_json(tag)
        self._file.execute("INSERT OR IGNORE INTO outbox (key, path, tag) VALUES (?, ?, ?)", row)

    def send(self, handle: Callable[[Reply], None] = lambda _: None) -> None:
        """Post the queue in its order. While the platform is away, this raises and keeps the rest."""
        while row := self._file.execute("SELECT key, path, body, tag FROM outbox ORDER BY id").fetchone():
            key, path, body, tag = row
            try:
                answer = self.client.delete(path) if body is None else self.client.post(path, body, key)
                reply = Reply(path, orjson.loads(tag), answer)
            except Refused as refusal:
                log.warning("Refused: %s", refusal)
                reply = Reply(path, orjson.loads(tag), refusal=refusal)
            with self.transaction():
                handle(reply)
                self._file.execute("DELETE FROM outbox WHERE key = ?", (key,))

    def close(self) -> None:
        self._file.close()
