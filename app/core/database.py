"""Connections and transactions. What differs between the databases is here, in `postgres` and in `outages`.

Writers lock rows in one order, which rules out deadlocks: idempotency key, congestion,
cell, connections (by id), stamps (by account), ledgers. A manager's writes lock its account's row before its
stamp. SQLite has one writer at a time and needs none.
"""

import logging
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from app.core import postgres
from app.core.clock import Clock
from app.core.clock_check import ClockCheck, ClockWrong
from app.core.errors import CannotStart

Row = sa.Row[*tuple[Any, ...]]
Select = sa.Select[*tuple[Any, ...]]
AnySelect = TypeVar("AnySelect", bound=Select)
TypedRow = TypeVar("TypedRow")

Result = TypeVar("Result")

# The database is away or overloaded, or this process may not use it: the same request can succeed later.
OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError, ClockWrong)
_ROW_BYTES = 200  # about what a row takes with its indexes, besides its large values
_PATIENT_WRITERS = 4
_WAIT_S = 30
_MANY_ROWS = 5
_MIGRATION_LOCK = 0x766668
_URL_HINT = "VFH_DATABASE_URL must look like sqlite:///vfh.db or postgresql://user:password@host/name."


def typed(row_type: Callable[..., TypedRow], row: Row) -> TypedRow:
    """The row as a named tuple with exactly its columns, so that mypy can check what is done with them."""
    return row_type(**row._asdict())


class Tx:
    """What a service gets: a connection and the clock. It never commits."""

    def __init__(self, connection: sa.Connection, clock: Clock) -> None:
        self.connection = connection
        self.now = clock.now
        self.inserted_bytes = 0  # an estimate, for the quotas
        self._is_postgres = connection.dialect.name == "postgresql"

    def all(self, query: sa.Executable) -> Sequence[Row]:
        return self.connection.execute(query).all()

    def first(self, query: sa.Executable) -> Row | None:
        return self.connection.execute(query).first()

    def one(self, query: sa.Executable) -> Row:
        return self.connection.execute(query).one()

    def all_as(self, row_type: Callable[..., TypedRow], query: sa.Executable) -> list[TypedRow]:
        return [typed(row_type, row) for row in self.all(query)]

    def first_as(self, row_type: Callable[..., TypedRow], query: sa.Executable) -> TypedRow | None:
        row = self.first(query)
        return None if row is None else typed(row_type, row)

    def one_as(self, row_type: Callable[..., TypedRow], query: sa.Executable) -> TypedRow:
        return typed(row_type, self.one(query))

    def scalar(self, query: sa.Executable) -> Any:
        return self.connection.execute(query).scalar()

    def change(self, statement: sa.Executable) -> int:
        """Run an UPDATE or DELETE, and count the rows that it met."""
        return self.connection.execute(statement).rowcount

    def change_each(self, statement: sa.Executable, rows: Sequence[Mapping[str, Any]]) -> None:
        """Run an UPDATE or DELETE once per row of bound parameters."""
        if rows:
            self.connection.execute(statement, rows)

    def delete_some(self, table: sa.Table, most: int, *where: sa.ColumnElement[bool]) -> int:
        """Delete up to `most` of these rows, so that the transaction stays short, and count them."""
        some = locked(sa.select(*table.primary_key).where(*where).limit(most), skip=True)
        return self.change(table.delete().where(sa.tuple_(*table.primary_key).in_(some.correlate(None))))

    def insert(self, table: sa.Table, *rows: Mapping[str, Any]) -> None:
        """PostgreSQL takes many small rows several times faster as one array per column."""
        self.inserted_bytes += _ROW_BYTES * len(rows)
        for name in _binary_columns(table):
            self.inserted_bytes += sum(len(row.get(name) or b"") for row in rows)
        if (
            len(rows) >= _MANY_ROWS
            and self._is_postgres
            and (statement := _of_arrays(table, *rows[0])) is not None
        ):
            self.connection.execute(
                statement, {f"all_{name}": [row[name] for row in rows] for name in rows[0]}
            )
        elif rows:
            self.connection.execute(table.insert(), rows)

    def among(self, column: sa.Column[Any], values: Collection[Any]) -> sa.ColumnElement[bool]:
        """`IN`, for many values. With an array, PostgreSQL's statement is the same for any number of them."""
        if self._is_postgres:
            return column == sa.any_(sa.literal(list(values), postgresql.ARRAY(column.type)))
        return column.in_(values)

    def insert_new(self, table: sa.Table, row: Mapping[str, Any]) -> bool:
        """Insert unless a unique key is taken. Waits for a racing writer of the same key."""
        dialect = postgresql if self._is_postgres else sqlite
        statement = dialect.insert(table).on_conflict_do_nothing().returning(sa.literal_column("1"))
        return self.connection.execute(statement, row).first() is not None

    @contextmanager
    def rolled_back(self) -> Iterator[None]:
        """Inside a write: what the block changes is rolled back when it ends."""
        with self.connection.begin_nested() as savepoint:
            yield
            savepoint.rollback()

    on_trial = rolled_back  # its released name


@cache
def _binary_columns(table: sa.Table) -> list[str]:
    return [column.name for column in table.c if isinstance(column.type, sa.LargeBinary)]


@cache
def _of_arrays(table: sa.Table, *keys: str) -> sa.Insert | None:
    """None for a table with bytes, which an array would send as text."""
    columns = [column for column in table.c if column.name in keys]
    if any(isinstance(getattr(c.type, "impl_instance", c.type), sa.LargeBinary) for c in columns):
        return None
    arrays = (sa.bindparam(f"all_{c.name}", type_=postgresql.ARRAY(c.type, dimensions=1)) for c in columns)
    return table.insert().from_select(columns, sa.select(*map(sa.func.unnest, arrays)))


def locked(query: AnySelect, *, skip: bool = False) -> AnySelect:
    """Hold the selected rows until commit, without blocking inserts that refer to them."""
    return query.with_for_update(key_share=True, skip_locked=skip)


def in_binary(query: AnySelect) -> AnySelect:
    """For megabytes of bytes, which PostgreSQL otherwise sends as hexadecimal text."""
    return query.execution_options(binary=True)


bulky = in_binary  # its released name


class Database:
    def __init__(self, url: str, clock: Clock | None = None, clock_tolerance_s: float = 0) -> None:
        """With a tolerance, PostgreSQL is used only while the clock agrees with the server's."""
        self.clock = clock or Clock()
        self._standing: sa.Connection | None = None
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.clock_check = ClockCheck(self.clock, 0 if self.is_sqlite else clock_tolerance_s)
        self._patient_writers = threading.BoundedSemaphore(_PATIENT_WRITERS)
        options: dict[str, Any] = {"pool_size": 10, "max_overflow": 5, "pool_timeout": _WAIT_S}
        # Threads queue here in turn; SQLite's own waiting sleeps in steps of up to 100 ms.
        self._turn: AbstractContextManager[object] = threading.Lock() if self.is_sqlite else nullcontext()
        if self.is_sqlite:
            options["connect_args"] = {"timeout": _WAIT_S, "isolation_level": None}
        else:
            options["pool_pre_ping"] = True
            options["connect_args"] = postgres.prepare_threshold(self.url.query)
        try:
            self._engine = sa.create_engine(self.url, hide_parameters=True, **options)
        except (sa.exc.ArgumentError, ValueError):  # an option after the ?
            raise CannotStart(_URL_HINT) from None
        if self.is_sqlite:
            sa.event.listen(self._engine, "connect", _configure_sqlite)
            self._reader = self._engine
        else:
            from app.core import outages  # SQLite's users need not wait for psycopg's import

            outages.watch(self._engine)
            if not options["connect_args"]:
                sa.event.listen(self._engine, "connect", postgres.adapt_to_pooler, insert=True)
            sa.event.listen(self._engine, "before_cursor_execute", _choose_format)
            self._reader = self._engine.execution_options(isolation_level="AUTOCOMMIT")

    def __str__(self) -> str:
        """Without the password, and without the options, which can hold one."""
        return str(self.url.set(drivername=self.url.get_backend_name(), query={}))

    def now(self) -> datetime:
        return self.clock.now()

    @contextmanager
    def read(self, *, any_clock: bool = False) -> Iterator[Tx]:
        """Queries outside a transaction: each sees what is committed, and blocks nobody.

        `any_clock` is for work that judges no deadline, and must go on while this process's clock is wrong.
        """
        with self._reader.connect() as connection:
            if self.clock_check.is_due:
                self.clock_check.compare(lambda: postgres.time_of(connection))
            if not any_clock:
                self.clock_check.require_right()
            yield Tx(connection, self.clock)

    @contextmanager
    def standing(self) -> Iterator[Tx]:
        """Like `read`, for one thread's very frequent query: its connection is not given back each time."""
        self._standing = self._standing or self._reader.connect()
        try:
            yield Tx(self._standing, self.clock)
        except BaseException:
            broken, self._standing = self._standing, None
            broken.invalidate()
            broken.close()
            raise

    @contextmanager
    def snapshot(self) -> Iterator[Tx]:
        """Queries that all see the same moment, and block no writer."""
        if self.is_sqlite and not Path(self.url.database or "").exists():
            raise CannotStart("There is no such database.")
        begin = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
        with self._engine.begin() as connection:
            connection.exec_driver_sql(begin)
            yield Tx(connection, self.clock)

    @contextmanager
    def write(self, *, any_clock: bool = False, lock_wait_s: float = postgres.LONG_WAIT_S) -> Iterator[Tx]:
        """One transaction, on disk when the block ends and rolled back if it raises."""
        with self._turn, self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                self.clock_check.compare(lambda: postgres.begin_write(connection, lock_wait_s))
            if not any_clock:
                self.clock_check.require_right()
            yield Tx(connection, self.clock)

    def transact(self, action: Callable[[Tx], Result]) -> Result:
        """Like `write`, and the action starts over while another transaction holds a lock that it needs.

        Only a few of these wait in the database at a time, so that connections remain for all other work.
        """
        until, is_first = time.monotonic() + _WAIT_S, True
        while True:
            line = nullcontext() if is_first else self._patient_writers
            wait_s = postgres.SHORT_WAIT_S if is_first else postgres.LONG_WAIT_S
            try:
                with line, self.write(lock_wait_s=wait_s) as tx:
                    return action(tx)
            except sa.exc.OperationalError as error:
                if not postgres.is_lock_timeout(error) or time.monotonic() > until:
                    raise
            is_first = False

    @contextmanager
    def change_schema(self) -> Iterator[Tx]:
        """Like `write`, but without its time limits, and only one process at a time is inside."""
        with self._turn, self._engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield Tx(connection, self.clock)

    def end_stuck_writers(self) -> int:
        """Free the locks of frozen processes. On SQLite nothing can."""
        if self.is_sqlite:
            return 0
        with self.read(any_clock=True) as tx:
            return postgres.end_stuck_writers(tx.connection)

    def close(self) -> None:
        if self._standing:
            self._standing.close()
            self._standing = None
        self._engine.dispose()


def log_outage(log: logging.Logger, error: BaseException) -> None:
    if not isinstance(error, ClockWrong):  # that one is logged where it is found, once a minute
        log.warning("The database did not answer: %s", error)


def cause_of(error: sa.exc.StatementError) -> str:
    """The driver's first line. Later ones give advice, or quote the row."""
    return " ".join(str(error.orig).partition("\n")[0].split())


def _parse(text: str) -> sa.URL:
    if re.match(r"postgres[^/]*//[^:/]*:[^@]*@[^=]*@", text):  # the password's end would count as the host
        raise CannotStart("VFH_DATABASE_URL: write an @ in the password as %40.")
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise CannotStart(_URL_HINT) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise CannotStart(_URL_HINT)
    return url.set(drivername="sqlite")


def _choose_format(
    _connection: object, cursor: Any, _sql: str, _values: object, context: Any, _many: bool
) -> None:
    if context.execution_options.get("binary"):
        cursor.format = 1  # libpq's number for it


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # Two processes that switch a new file to WAL at once get "locked" without any waiting.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            if not attempts_left or error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            threading.Event().wait(0.05)
    connection.execute("PRAGMA synchronous=FULL")
    connection.execute("PRAGMA foreign_keys=ON")
    # 64 MB; at 4 MB every other congestion paid for one.
    connection.execute("PRAGMA wal_autocheckpoint=16000")
