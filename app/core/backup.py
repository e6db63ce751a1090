"""A backup is a SQLite file with all tables, and with a checksum in its header."""

import os
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from app.core import schema
from app.core.clock import Clock
from app.core.copying import copy
from app.core.database import Database, Tx, cause_of
from app.core.errors import CannotStart

# In SQLite's header of 100 bytes: its name; 2 if a service has run on the file; and `PRAGMA user_version`.
_MAGIC, _HEADER, _JOURNAL, _CHECKSUM = b"SQLite format 3\0", 100, 18, slice(60, 64)


def write(database: Database, path: Path) -> dict[str, int]:
    """Save one moment of the database in a new file, and count the rows by table."""
    with _explained(f"Cannot back up {database} to {path}"):
        _require_free(path)
        with (
            database.snapshot() as source,
            tempfile.TemporaryDirectory(".partial", f"{path.name}.", path.parent) as folder,
        ):
            (draft := Path(folder, "backup")).touch(0o600)
            with _opened(draft, "rw") as target:
                counts = copy(source, target)
            with draft.open("r+b") as file:
                file.seek(_CHECKSUM.start)
                file.write(_checksum(draft))
                file.flush()
                os.fsync(file.fileno())
            _require_free(path)
            draft.rename(path)
    return counts


def restore(path: Path, database: Database) -> dict[str, int]:
    """Fill an empty database and bring it to this release's schema, all or nothing."""
    with _explained(f"Cannot restore {path} into {database}"):
        _require_intact(path)
        with _opened(path, "ro") as source, database.change_schema() as target:
            if sa.inspect(target.connection).get_table_names():
                raise CannotStart("That database has tables. Name a new one in VFH_DATABASE_URL.")
            counts = copy(source, target)
            schema.upgrade(target)
    return counts


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise CannotStart("The file exists. Choose another name.")


def _require_intact(path: Path) -> None:
    """A service's own SQLite file is taken too, though it has no checksum."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) < _HEADER or not header.startswith(_MAGIC):
        raise CannotStart("It is not a backup of vfh-platform.")
    if header[_JOURNAL] != 2 and any(header[_CHECKSUM]) and header[_CHECKSUM] != _checksum(path):
        raise CannotStart("It is damaged, or no backup of vfh-platform: its checksum is wrong.")
    with _opened(path, "ro") as tx:
        if (finding := tx.scalar(sa.text("PRAGMA quick_check(1)"))) != "ok":
            raise CannotStart(f"It is damaged: {finding.splitlines()[-1]}")


def _checksum(path: Path) -> bytes:
    crc = 0
    with path.open("rb") as file:
        file.seek(_HEADER)
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc.to_bytes(4)


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[Tx]:
    """One transaction. Unlike `Database`, this leaves the file's journal mode alone."""
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    engine = sa.create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(uri, uri=True, isolation_level=None),
        poolclass=sa.NullPool,
    )
    with engine.begin() as connection:
        connection.exec_driver_sql("BEGIN")
        yield Tx(connection, Clock())


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except CannotStart as error:
        raise CannotStart(f"{what}: {error}") from None
    except OSError as error:
        raise CannotStart(f"{what}: {error.strerror}.") from None
    except sa.exc.StatementError as error:
        raise CannotStart(f"{what}: {cause_of(error)}") from None
