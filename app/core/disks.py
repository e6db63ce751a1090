"""Whether there is room to store: in the database, and in the folder that takes large requests."""

import errno
import os
import shutil
import sqlite3
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from app.core import postgres
from app.core.database import Database

# A disk counts as full below 100 MB; a small one below 2 % of its size.
_LEAST_FREE_BYTES, _LEAST_FREE_SHARE = 100_000_000, 0.02
_PROBE_BYTES = 64_000
_POSTGRES_TRUSTED_S = 5  # its probe makes a table, which a frequent health check should not do each time


def is_full(error: BaseException | None) -> bool:
    """Whether a full disk has caused this error."""
    if error is None:
        return False
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return True
    sqlite_code = getattr(error, "sqlite_errorcode", None)
    return sqlite_code == sqlite3.SQLITE_FULL or postgres.is_disk_full(error) or is_full(error.__cause__)


def _takes_files(folder: Path) -> bool:
    """A quota shows only in writing, and a nearly full disk only in its figures."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(_PROBE_BYTES))
        usage = shutil.disk_usage(folder)
    except OSError:
        return False
    return usage.free >= min(_LEAST_FREE_BYTES, _LEAST_FREE_SHARE * usage.total)


class Disks:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._postgres_had_room_at = float("-inf")
        self._folders = {Path(tempfile.gettempdir())}
        if database.is_sqlite:
            self._folders.add(Path(database.url.database or "").absolute().parent)

    def have_room(self) -> bool:
        """Raises if PostgreSQL is away."""
        return all(map(_takes_files, self._folders)) and (
            self._database.is_sqlite or self._postgres_has_room()
        )

    def _postgres_has_room(self) -> bool:
        if time.monotonic() - self._postgres_had_room_at < _POSTGRES_TRUSTED_S:
            return True
        try:
            # A role that may not make temporary tables cannot tell.
            with suppress(sa.exc.ProgrammingError), self._database.write(any_clock=True) as tx:
                postgres.try_new_file(tx.connection)
        except sa.exc.OperationalError as error:
            if is_full(error):
                return False
            raise
        self._postgres_had_room_at = time.monotonic()
        return True
