"""Makes every way in which PostgreSQL can be away a prompt `OperationalError`.

A server that hangs looks just like a long query, and a time limit would end both. So whoever has waited for
a second has a new connection tried. If that times out too, the server is *silent*: all waits end, and new
ones fail at once, until a try is answered.
"""

import threading
import time
from collections.abc import Generator
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa

T = TypeVar("T")

_DOUBT_S = 1
# The keepalives end a connection whose peer is gone while the address still answers, as after a failover.
_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 5,
    "tcp_user_timeout": 15_000,
}
_SILENT = "the server is silent"


class _Pulse:
    def __init__(self) -> None:
        self.silent = False
        self._trying = threading.Lock()
        self._arguments: tuple[list[Any], dict[str, Any]] = ([], {})

    def connect(self, _dialect: object, _record: object, args: list[Any], options: dict[str, Any]) -> Any:
        if self.silent:
            raise psycopg.OperationalError(_SILENT)
        self._arguments = args, options = args, _DEFAULTS | options
        try:
            connection = _Connection.connect(*args, **options)
        except psycopg.errors.ConnectionTimeout:
            self.check_again()
            raise
        connection.pulse = self
        return connection

    def check_again(self) -> None:
        if self._trying.acquire(blocking=False):
            threading.Thread(target=self._try_until_answered, daemon=True).start()

    doubt = check_again  # its released name

    def _try_until_answered(self) -> None:
        try:
            while self._times_out():
                self.silent = True
            self.silent = False
            time.sleep(_DOUBT_S)
        finally:
            self._trying.release()

    def _times_out(self) -> bool:
        """A refusal is an answer: the server may only be full, and its running queries are then sound."""
        args, options = self._arguments
        try:
            psycopg.connect(*args, **options).close()
        except psycopg.Error as error:
            return isinstance(error, psycopg.errors.ConnectionTimeout)
        return False


class _Connection(psycopg.Connection[Any]):
    pulse: _Pulse

    def wait(self, gen: Generator[Any, Any, T], *args: Any, **options: Any) -> T:
        """All of psycopg's waiting passes here, a commit's too."""
        return super().wait(self._watched(gen), *args, **options)

    def _watched(self, steps: Generator[Any, Any, T]) -> Generator[Any, Any, T]:
        began, ready = time.monotonic(), None
        while True:
            try:
                wanted = steps.send(ready)
            except StopIteration as stop:
                return stop.value
            if ready := (yield wanted):  # it is asked ten times a second
                continue
            if self.pulse.silent:
                self.pgconn.finish()
                raise psycopg.OperationalError(_SILENT)
            if time.monotonic() - began > _DOUBT_S:
                self.pulse.check_again()


def _as_outage(context: sa.engine.ExceptionContext) -> Exception | None:
    """psycopg calls it an internal error if the server ends an idle transaction, or has become a standby."""
    error = context.original_exception
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True  # a new connection may reach the new primary
    if context.is_disconnect and isinstance(error, psycopg.InternalError) and not context.is_pre_ping:
        return sa.exc.OperationalError(None, None, error, connection_invalidated=True)
    return None


def watch(engine: sa.Engine) -> None:
    sa.event.listen(engine, "do_connect", _Pulse().connect)
    sa.event.listen(engine, "handle_error", _as_outage)
