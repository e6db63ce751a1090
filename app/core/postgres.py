"""What keeps one process from harming the others that share a PostgreSQL database.

A process can freeze while its transaction holds a lock. The server therefore ends a writer that has been
silent for `SILENCE_S`. The frozen process's other transactions may be waiting for the same lock, and each
would hold it just as long. So no statement waits for a lock longer than `LONG_WAIT_S`: a row's lock takes two
such waits at most, which are over before the silent holder is ended.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.core.errors import CannotStart

SILENCE_S, LONG_WAIT_S, SHORT_WAIT_S = 8, 3, 0.5
_WRITER = "vfh writer"
_LOCK_NOT_AVAILABLE, _DISK_FULL = "55P03", "53100"

# The settings end with the transaction, so they reach no other client of a pooler.
_begin = sa.text(
    f"SELECT clock_timestamp(), set_config('application_name', '{_WRITER}', true),"
    f" set_config('idle_in_transaction_session_timeout', '{SILENCE_S}s', true),"
    " set_config('lock_timeout', :wait, true)"
)
_end_stuck = sa.text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
    f" WHERE application_name = '{_WRITER}' AND datname = current_database() AND usename = current_user"
    " AND wait_event IN ('ClientRead', 'ClientWrite')"
    f" AND state_change < clock_timestamp() - interval '{SILENCE_S + 1} seconds'"
)


def begin_write(connection: sa.Connection, lock_wait_s: float) -> datetime:
    """Set the transaction's limits, and return the server's time."""
    return connection.execute(_begin, {"wait": f"{lock_wait_s * 1000:.0f}ms"}).scalar_one()


def time_of(connection: sa.Connection) -> datetime:
    return connection.exec_driver_sql("SELECT clock_timestamp()").scalar_one()


def end_stuck_writers(connection: sa.Connection) -> int:
    """The server's own limit misses a process that froze in the middle of a statement or of its answer."""
    return len(connection.execute(_end_stuck).all())


def is_lock_timeout(error: BaseException) -> bool:
    return getattr(getattr(error, "orig", None), "sqlstate", None) == _LOCK_NOT_AVAILABLE


def is_disk_full(error: BaseException) -> bool:
    return getattr(getattr(error, "orig", None), "sqlstate", None) == _DISK_FULL


def try_new_file(connection: sa.Connection) -> None:
    """Raises if the server's disk is full. A table that exists could still have room inside."""
    connection.exec_driver_sql(
        "CREATE TEMPORARY TABLE probe ON COMMIT DROP AS SELECT generate_series(1, 2000)"
    )


def prepare_threshold(options: Mapping[str, Any]) -> dict[str, int | None]:
    """psycopg's argument of that name, which a URL can give only as text."""
    if (text := options.get("prepare_threshold")) is None:
        return {}
    if str(text).lower() == "none":
        return {"prepare_threshold": None}
    if not str(text).isdecimal():
        raise CannotStart("VFH_DATABASE_URL: prepare_threshold must be a whole number, or None.")
    return {"prepare_threshold": int(text)}


def adapt_to_pooler(connection: Any, _record: object) -> None:
    """Behind a pooler such as PgBouncer, a prepared statement can be gone with the next transaction.

    A pooler shows in the process id that it announces, which is not the server's.
    """
    server_pid = connection.execute("SELECT pg_backend_pid()", prepare=False).fetchone()[0]
    connection.rollback()
    if server_pid != connection.info.backend_pid:
        connection.prepare_threshold = None
